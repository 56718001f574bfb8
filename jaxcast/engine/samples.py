"""Turn series into what the likelihood kernel takes: transformed, differenced and scaled."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxcast.engine.models import Models, Orders
from jaxcast.engine.series import SeriesSet
from jaxcast.engine.shapes import Shape
from jaxcast.engine.table import groups
from jaxcast.estimate.likelihood.profile import Sample

# Variation this small, relative to the data, is rounding error.
ROUNDING = 32 * np.finfo(float).eps


class Scaling(NamedTuple):
    """How to read the kernel's results in the data's own units."""

    centre: np.ndarray  # subtracted from the mean
    scale: np.ndarray  # (models, columns): divisors of the target, the mean's and the regressors'
    magnitude: np.ndarray  # of the undifferenced target


def _difference_lags(orders: Orders) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Rows that are differenced alike, with the lag of each difference."""
    for rows in groups(*orders.d.T, *(orders.period * (orders.d > 0)).T):
        yield rows, np.repeat(orders.period[rows[0]].astype(int), orders.d[rows[0]])


def difference(x: np.ndarray, orders: Orders) -> np.ndarray:
    """Difference each left-aligned row by its own orders, and fill its end with NaN."""
    result = np.empty(x.shape)
    for rows, lags in _difference_lags(orders):
        where = rows if len(rows) < len(x) else slice(None)
        part = x[where]
        for lag in lags:
            part = part[:, lag:] - part[:, :-lag]
        result[where, : part.shape[1]], result[where, part.shape[1] :] = part, np.nan
    return result


def _trend(models: Models, width: int) -> np.ndarray:
    """The series whose differences are all 1."""
    trend = np.empty((len(models), width))
    for rows, lags in _difference_lags(models.orders):
        x = np.ones(width)
        for lag in lags:
            x = np.pad(x, (0, -width % lag)).reshape(-1, lag).cumsum(0).ravel()[:width]
        trend[rows] = x
    return trend


def _zero_filled(x: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(x), 0, x)


def peak(x: np.ndarray) -> np.ndarray:
    """The largest absolute value in each row, ignoring NaN."""
    return np.fmax(np.fmax.reduce(x, axis=1, initial=0), -np.fmin.reduce(x, axis=1, initial=0))


def _bridged(
    y: np.ndarray, x: np.ndarray, span: np.ndarray, room: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The target and regressors with each gap repeating the row before, and a dummy for each."""
    time = np.arange(y.shape[1])
    inside = time < span[:, None]
    gap = np.isnan(y) & inside
    source = np.maximum.accumulate(np.where(gap, 0, time), axis=1)
    dummies = np.where(gap, gap.cumsum(1), 0)[..., None] == np.arange(1, room + 1)
    rows = np.arange(len(y))[:, None]
    return y[rows, source], x[rows, source], np.where(inside[..., None], dummies, np.nan)


def _centred_target(y: np.ndarray, models: Models, gaps: bool) -> tuple[np.ndarray, ...]:
    """The target as its filter takes it, less a first guess at the mean; its column; the guess."""
    w = difference(y, models.orders)
    missing, free = np.isnan(w), models.free[:, models.layout.size]
    # Any value near the data serves as a centre; the first keeps a constant exactly constant.
    centre = np.where(free, _zero_filled(w[np.arange(len(w)), missing.argmin(1)]), models.mean)
    if gaps:
        constant = _trend(models, y.shape[1])
        w = y - centre[:, None] * constant
        # The diffuse start absorbs a level.
        return w - np.where(models.lost > 0, w[:, 0], 0)[:, None], constant, centre
    if centre.any():
        w -= centre[:, None]
    np.copyto(w, 0, where=missing)
    return w, ~missing, centre


def build_sample(series: SeriesSet, models: Models, shape: Shape) -> tuple[Sample, Scaling]:
    """One row for each model. Held values are taken out of the target, and their columns zeroed."""
    series, free = series.take(models.series), models.free[:, models.layout.size :]
    curve = series.left_curve(models.transform, shape.width)
    y = curve.forward(series.left_aligned(series.values, shape.width))
    x, magnitude, dummies = series.left_aligned(series.regressors, shape.width), peak(y), None

    def differenced(z: np.ndarray) -> np.ndarray:
        return _zero_filled(z if shape.gaps else difference(z, models.orders))

    if shape.dummies:
        y, x, dummies = _bridged(y, x, series.span, shape.dummies)
        dummies = differenced(dummies)
    first = 1 + shape.with_mean
    columns = np.empty((len(models), shape.width, first + models.n_regressors))
    scale = np.ones((len(models), columns.shape[2]))
    if models.n_regressors:
        x = np.where(np.isnan(y[..., None]), np.nan, x)
        y = y - (x * np.where(free[:, 1:], 0, models.beta)[:, None]).sum(2)
        noise, x = ROUNDING * peak(x), differenced(x)
        scale[:, first:] = np.where(free[:, 1:] & (peak(x) > noise), peak(x), np.inf)
        columns[..., first:] = x / scale[:, None, first:]

    w, constant, centre = _centred_target(y, models, shape.gaps)
    spread = peak(w)
    scale[:, 0] = np.where(spread > 0, spread, 1)
    np.divide(w, scale[:, :1], out=columns[..., 0])
    if shape.with_mean:
        columns[..., 1] = constant * free[:, :1]
    length = (series.span - (0 if shape.gaps else models.lost)).astype(np.int32)
    sample = Sample(columns, length, models.differences() if shape.gaps else None, dummies)
    return sample, Scaling(centre, scale, magnitude)
