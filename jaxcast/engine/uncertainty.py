"""What estimation leaves uncertain: the coefficients' covariance, and its effect on forecasts."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from jaxcast.engine import kernels, shapes
from jaxcast.engine.fitting import kernel_layout, shape_groups
from jaxcast.engine.models import Models
from jaxcast.engine.prediction import map_models, padded_future
from jaxcast.engine.runtime import Runtime
from jaxcast.engine.samples import build_sample
from jaxcast.engine.series import SeriesSet
from jaxcast.engine.shapes import Shape
from jaxcast.engine.table import batches
from jaxcast.estimate.likelihood.information import covariance
from jaxcast.estimate.regression import value_slopes


def covariances(
    series: SeriesSet, models: Models, runtime: Runtime
) -> tuple[np.ndarray, np.ndarray]:
    """The covariance of each model's values over their units, and those units.

    They are kept apart because their product can overflow.
    """
    n = models.values.shape[1]
    matrices = np.zeros((len(models), n, n))
    units = np.ones((len(models), n))
    uncertain = np.flatnonzero((models.sigma > 0) & models.free.any(1))
    series = series.take(models.series).since(models.start)
    models = replace(models, series=np.arange(len(models)))
    at_fit = np.clip(models.count + models.lost, 1, series.observed)
    if (at_fit < series.observed).any():  # values from an update took no part in the estimates
        series = series.head(at_fit)
    blocks = [
        (shape, alike, block)
        for _, alike in models.take(uncertain).by_kernel()
        for shape, same in shape_groups(series, alike, True, runtime)
        for block in batches(same, shape.lanes)
    ]

    def run(work: tuple[Shape, Models, np.ndarray], device: Any) -> None:
        shape, alike, block = work
        part = alike.take(block)
        sample, scaling = build_sample(series, part, shape)
        free = part.free[:, : part.layout.size]
        args = shapes.in_lanes((part.coefficients, free, sample), shape.lanes)
        result = kernels.call(covariance, (kernel_layout(part, shape.gaps),), device, *args)
        places = part.places_in(models.room)
        matrices[np.ix_(part.series, places, places)] = shapes.from_lanes(result, len(part))
        units[part.series, models.layout.size :] = scaling.scale[:, :1] / scaling.scale[:, 1:]

    runtime.each(run, blocks, "Standard errors")
    return matrices, units


def forecast_slopes(
    series: SeriesSet, models: Models, future: np.ndarray | None, h: int, runtime: Runtime
) -> tuple[np.ndarray, np.ndarray]:
    """The derivatives of the forecasts, and of their variances over σ², (model, value, lead)."""
    slopes = np.zeros((2, len(models), models.values.shape[1], h))
    future = padded_future(series, future, h)

    def keep(own: np.ndarray, places: np.ndarray, rows: np.ndarray, out: Any) -> None:
        slopes[:, own[rows, None], places] = np.stack(out)[..., :h]

    for own, alike in models.by_kernel():
        consume = partial(keep, own, alike.places_in(models.room))
        map_models(value_slopes, series, alike, future, consume, runtime, "Derivatives", copies=4)
    return slopes[0], slopes[1]


def widened(
    models: Models,
    sd: np.ndarray,
    slopes: tuple[np.ndarray, np.ndarray],
    estimates: tuple[np.ndarray, np.ndarray],
) -> tuple[np.ndarray, np.ndarray]:
    """Standard errors and Student-t degrees of freedom that allow for estimation.

    By the delta method, the forecast's own variance is added to the error's. The estimated MSE
    is uncertain too; the degrees of freedom match the variance of its logarithm (Satterthwaite).
    """
    matrices, units = estimates
    safe = np.where(sd > 0, sd, 1)[:, None]
    relative = (
        slopes[0] * units[..., None] / safe,
        slopes[1] * (models.sigma[:, None, None] / safe) ** 2,
    )
    of_forecast, of_log_mse = (np.einsum("mih,mij,mjh->mh", x, matrices, x) for x in relative)
    spare = np.maximum(models.count - models.estimated, 1)[:, None]
    # Near a boundary the delta method overshoots, so the tails stop at those of t with 3.
    freedom = np.maximum(2 / (2 / spare + of_log_mse), np.minimum(spare, 3))
    return sd * np.sqrt(1 + of_forecast), freedom
