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


def needs_own_sample(models: Models) -> np.ndarray:
    """Whether each model's sample differs from that of the model before it."""
    size = models.layout.size
    free = models.free[:, size:]
    held = np.where(free, 0, models.values[:, size:])
    is_new = np.arange(len(models)) == 0
    for x in (models.series, models.orders.d, free, held, *models.transform.columns().values()):
        differs = (x[1:] != x[:-1]) & ~(np.isnan(x[1:]) & np.isnan(x[:-1]))
        is_new[1:] |= differs.any(1) if x.ndim > 1 else differs
    return is_new


def build_sample(
    series: SeriesSet, models: Models, shape: Shape, width: int
) -> tuple[Sample, Scaling]:
    """One row for each model. Held values are taken out of the target, and their columns zeroed."""
    series = series.take(models.series)
    used = width if shape.gaps else max(int(series.span.max()), int(models.lost.max()) + 1)
    y = series.transformed(models.transform, used)
    x = series.left_aligned(series.regressors, used)
    magnitude = peak(y)
    dummies = places = None
    if shape.places:
        y, x, places = _bridged(y, x, series.span, shape.places)
    elif shape.dummies:
        y, x, times_of_gaps = _bridged(y, x, series.span, shape.dummies)
        dummies = _dummies(times_of_gaps, series.span, models.orders, width)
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
        np.divide(target.values, scaling.scale[rows, None], out=target.values)
        columns[rows, times, 0] = target.values
        if shape.with_mean:
            columns[rows, times, 1] = target.constant * free_mean[rows, None]
        for j in range(models.n_regressors):
            found = _regressor(x[rows, :, j], lags, shape.gaps, free_mean[rows], free_beta[rows, j])
            columns[rows, times, first + j] = found.values
            scaling.regressor_centres[rows, j] = found.centre
            scaling.regressor_scales[rows, j] = found.scale
    length = (series.span - (0 if shape.gaps else models.lost)).astype(np.int32)
    # Room for a seasonal difference costs interpolation little, and saves compiling a kernel.
    seasonal = shape.places > 0 and models.layout.periods[1] > 1
    differences = models.differences(seasonal) if shape.has_differences else None
    return Sample(columns, length, differences, dummies, places), scaling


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


def bridge_sources(is_gap: np.ndarray) -> np.ndarray:
    """For each row and time, the latest time so far that is no gap."""
    return np.maximum.accumulate(np.where(is_gap, 0, np.arange(is_gap.shape[1])), axis=1)


def gap_times(is_gap: np.ndarray, room: int) -> np.ndarray:
    """Those of each row in order, and then zeros."""
    times = np.zeros((len(is_gap), room), np.int32)
    times[np.arange(room) < is_gap.sum(1)[:, None]] = np.nonzero(is_gap)[1]
    return times


def _bridged(
    y: np.ndarray, x: np.ndarray, span: np.ndarray, room: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The target and regressors with each gap repeating the row before, and the gaps' times."""
    is_gap = np.isnan(y) & (np.arange(y.shape[1]) < span[:, None])
    source = bridge_sources(is_gap)
    rows = np.arange(len(y))[:, None]
    return y[rows, source], x[rows, source], gap_times(is_gap, room)


def _dummies(places: np.ndarray, span: np.ndarray, orders: Orders, width: int) -> np.ndarray:
    """A differenced column for each gap."""
    time = np.arange(width)[:, None]
    dummies = np.where(time < span[:, None, None], (time == places[:, None]) & (time > 0), np.nan)
    return np.nan_to_num(difference(dummies, orders))
