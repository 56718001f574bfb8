"""Turn the series of a block of models into what the likelihood kernel takes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxcast.engine.models import Models, Orders
from jaxcast.engine.series import SeriesSet
from jaxcast.engine.shapes import Shape
from jaxcast.engine.table import Index, groups
from jaxcast.estimate.likelihood.profile import Sample
from jaxcast.estimate.preparation import ROUNDING, centred, differenced, peak, scale_of


class Scaling(NamedTuple):
    """How to read the kernel's results in the data's own units. Each has a row a model."""

    centre: np.ndarray  # taken from the target's mean
    scale: np.ndarray  # what the target was divided by
    regressor_centres: np.ndarray
    regressor_scales: np.ndarray  # infinite for a regressor that is not estimated
    magnitude: np.ndarray  # of the undifferenced target


def _difference_lags(orders: Orders) -> Iterator[tuple[Index, list[int]]]:
    """Rows that are differenced alike, with the lag of each difference."""
    for rows in groups(*orders.d.T, *(orders.period * (orders.d > 0)).T):
        lags = np.repeat(orders.period[rows[0]], orders.d[rows[0]]).tolist()
        yield rows if len(rows) < len(orders) else slice(None), lags


def difference(x: np.ndarray, orders: Orders) -> np.ndarray:
    """Difference each left-aligned row by its own orders, and fill its end with NaN."""
    result = np.empty(x.shape)
    for rows, lags in _difference_lags(orders):
        part = differenced(x[rows], lags)
        result[rows, : part.shape[1]] = part
        result[rows, part.shape[1] :] = np.nan
    return result


def build_sample(
    series: SeriesSet, models: Models, shape: Shape, width: int
) -> tuple[Sample, Scaling]:
    """One row for each model. Held values are taken out of the target, and their columns zeroed."""
    series = series.take(models.series)
    y = series.left_curve(models.transform, width).forward(
        series.left_aligned(series.values, width)
    )
    x = series.left_aligned(series.regressors, width)
    magnitude = peak(y)
    dummies = None
    if shape.dummies:
        y, x, dummies = _bridged(y, x, series.span, shape.dummies)
        dummies = np.nan_to_num(difference(dummies, models.orders))
    free_mean = models.free[:, models.layout.size]
    free_beta = models.free[:, models.layout.size + 1 :]
    if models.n_regressors:
        x = np.where(np.isnan(y[..., None]), np.nan, x)
        y = y - (x * np.where(free_beta, 0, models.beta)[:, None]).sum(2)

    first = 1 + shape.with_mean
    columns = np.zeros((len(models), width, first + models.n_regressors))
    scaling = Scaling(
        centre=np.empty(len(models)),
        scale=np.empty(len(models)),
        regressor_centres=np.empty(free_beta.shape),
        regressor_scales=np.empty(free_beta.shape),
        magnitude=magnitude,
    )
    for rows, lags in _difference_lags(models.orders):
        target = centred(y[rows], lags, shape.gaps, free_mean[rows], models.mean[rows])
        times = slice(target.values.shape[1])
        scaling.centre[rows] = target.centre
        scaling.scale[rows] = scale_of(target)
        columns[rows, times, 0] = target.values / scaling.scale[rows, None]
        if shape.with_mean:
            columns[rows, times, 1] = target.constant * free_mean[rows, None]
        for j in range(models.n_regressors):
            found = _regressor(x[rows, :, j], lags, shape.gaps, free_mean[rows], free_beta[rows, j])
            columns[rows, times, first + j] = found.values
            scaling.regressor_centres[rows, j] = found.centre
            scaling.regressor_scales[rows, j] = found.scale
    length = (series.span - (0 if shape.gaps else models.lost)).astype(np.int32)
    return Sample(columns, length, models.differences() if shape.gaps else None, dummies), scaling


class _Regressor(NamedTuple):
    values: np.ndarray
    centre: np.ndarray
    scale: np.ndarray


def _regressor(
    x: np.ndarray, lags: list[int], gaps: bool, free_mean: np.ndarray, free: np.ndarray
) -> _Regressor:
    """Centred beside a free mean, which a large offset would otherwise make it resemble."""
    column = centred(x, lags, gaps, free_mean, 0.0)
    spread = peak(column.values)
    # The centre's own rounding error grows with the trend that it multiplies.
    growth = np.maximum(peak(column.constant * (column.centre[:, None] != 0)), 1) if gaps else 1
    scale = np.where(free & (spread > ROUNDING * peak(x) * growth), spread, np.inf)
    values = np.where(np.isnan(column.values), 0, column.values) / scale[:, None]
    return _Regressor(values, column.centre, scale)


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
