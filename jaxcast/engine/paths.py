"""Simulate the future of fitted series."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxcast.engine import floors
from jaxcast.engine.membership import ErrorShape
from jaxcast.engine.models import Models
from jaxcast.engine.prediction import each_past, forecast_models, map_models, padded_future
from jaxcast.engine.runtime import Runtime
from jaxcast.engine.series import SeriesSet
from jaxcast.engine.table import joined_ranges
from jaxcast.estimate.regression import draw_paths

_PATHS_A_LANE = 32


def _resampler(series: SeriesSet, models: Models, runtime: Runtime) -> Callable[..., np.ndarray]:
    """A function from model rows and uniform numbers to centred residuals of unit variance."""
    sizes = series.observed[models.series]
    offsets = np.cumsum(sizes) - sizes
    counts = np.zeros(len(models), int)
    pool = np.zeros(sizes.sum())

    def keep(rows: np.ndarray, out: Any) -> None:
        count = out.used.sum(1, keepdims=True)
        errors = out.innovations / np.sqrt(out.variances)
        errors /= np.where(models.sigma[rows] > 0, models.sigma[rows], 1)[:, None]
        errors = np.where(out.used, errors - errors.sum(1, keepdims=True) / np.maximum(count, 1), 0)
        scale = np.sqrt((errors**2).sum(1, keepdims=True) / np.maximum(count, 1))
        places = offsets[rows, None] + np.cumsum(out.used, axis=1) - 1
        pool[places[out.used]] = (errors / np.where(scale > 0, scale, 1))[out.used]
        counts[rows] = np.where(scale > 0, count, 0)[:, 0]

    def resample(rows: np.ndarray, uniform: np.ndarray) -> np.ndarray:
        count = counts[rows, None, None]
        offset = offsets[rows, None, None]
        picked = pool[offset + (uniform * count).astype(int)]
        # Without two different residuals, shocks of ±1 at least keep the variance.
        return np.where(count > 0, picked, np.where(uniform < 0.5, -1.0, 1.0))

    each_past(series, models, keep, runtime)
    return resample


def _calibrator(
    series: SeriesSet,
    models: Models,
    future: np.ndarray | None,
    h: int,
    bootstrap: bool,
    floor: np.ndarray | None,
    runtime: Runtime,
) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """A function from model rows and their paths to paths with the intervals' place and shape."""
    if not models.membership.is_calibrated.any():
        return lambda rows, z: z
    mean, sd = forecast_models(series, models, future, h, runtime)
    shape = models.membership.error_shape(h)
    if bootstrap:  # resampled residuals bring their own shape
        shape = shape._replace(skew=0 * shape.skew)
    elif floor is not None:
        curve = series.take(models.series).future_curve(models.transform, h)
        shape = floors.on_floor(shape, floors.heights(floor[models.series], curve, mean, sd))

    def calibrate(rows: np.ndarray, z: np.ndarray) -> np.ndarray:
        z = z + models.membership.offset[rows, None]
        score = (z - mean[rows]) / np.where(sd[rows] > 0, sd[rows], 1)
        return mean[rows] + sd[rows] * ErrorShape(*(x[rows] for x in shape)).error(score)

    return calibrate


def simulate_models(
    series: SeriesSet,
    models: Models,
    future: np.ndarray | None,
    draws: np.ndarray,
    bootstrap: bool,
    floor: np.ndarray | None,
    runtime: Runtime,
    offset: np.ndarray | float = 0.5,
) -> np.ndarray:
    """Paths of the shape of `draws`, (series, path, lead), in the data's units.

    `draws` are standardised shocks, or for a `bootstrap` uniform numbers that pick residuals.
    A series' paths are shared among its models in proportion to their weights. Shares are rounded
    down after adding the series' `offset`: a uniform one makes even a lone path a fair draw.
    Spikes are left to the caller, who knows their sizes. The `floor` is as in `Mixture`.
    """
    models = models.set(spikes=0)
    paths, h = draws.shape[1:]
    total = np.cumsum(models.weight)
    first = np.searchsorted(models.series, models.series)
    shares = np.round(total - (total - models.weight)[first], 6)
    ends = (shares * paths + np.broadcast_to(offset, len(series))[models.series]).astype(int)
    begins = np.where(first == np.arange(len(models)), 0, np.roll(ends, 1))
    lanes = -(-(ends - begins) // _PATHS_A_LANE)
    nth, owner = joined_ranges(np.zeros_like(lanes), lanes)
    path = (begins[owner] + nth * _PATHS_A_LANE)[:, None] + np.arange(_PATHS_A_LANE)
    wanted = path < ends[owner, None]
    units = models.take(owner)

    calibrate = _calibrator(series, models, future, h, bootstrap, floor, runtime)
    future = padded_future(series, future, h)
    result = np.full(draws.shape, np.nan)
    resample = _resampler(series, models, runtime) if bootstrap else None

    def shocks(rows: np.ndarray) -> tuple[np.ndarray]:
        drawn = draws[units.series[rows, None], np.minimum(path[rows], paths - 1)]
        drawn = resample(owner[rows], drawn) if resample else drawn
        drawn = np.pad(drawn, ((0, 0), (0, 0), (0, future.shape[1] - h)))
        return ((drawn * units.sigma[rows, None, None]).swapaxes(1, 2),)

    def keep(rows: np.ndarray, out: np.ndarray) -> None:
        part = units.take(rows)
        z = out[:, :h].transpose(2, 0, 1)
        if part.doubt.any():
            noise = np.random.default_rng(1).normal(size=(paths, 1))
            size = part.sigma * np.sqrt(part.doubt)
            z = z + size[:, None] * noise[np.minimum(path[rows], paths - 1).T]
        z = calibrate(owner[rows], z)
        y = series.take(part.series).future_curve(part.transform, h).inverse(z).swapaxes(0, 1)
        lane, column = np.nonzero(wanted[rows])
        result[units.series[rows[lane]], path[rows[lane], column]] = y[lane, column]

    map_models(draw_paths, series, units, future, keep, runtime, "Simulating", shocks, copies=8)
    return result
