"""The variance of the error of a running total of forecasts."""

from typing import Any

import numpy as np
from jax import Array

from jaxcast.core.filtering import filter_complete, filter_gaps
from jaxcast.core.lags import Rows
from jaxcast.engine.models import Models
from jaxcast.engine.prediction import map_models, padded_future
from jaxcast.engine.runtime import Runtime
from jaxcast.engine.series import SeriesSet
from jaxcast.estimate.layout import Layout
from jaxcast.estimate.regression import History, split


def _variance_of_totals(layout: Layout, gaps: bool, values: Rows, history: History) -> Array:
    model, mean, errors, future = split(layout, values, history)
    run = filter_gaps if gaps else filter_complete
    return run(model, mean, errors, future.shape[0], cumulative=True).forecast_variance


def errors_of_totals(series: SeriesSet, models: Models, h: int, runtime: Runtime) -> np.ndarray:
    """Each model's standard error for the total over leads 1 to k, on its own scale."""
    variance = np.empty((len(models), h))

    def keep(rows: np.ndarray, out: Any) -> None:
        variance[rows] = out[:, :h]

    future = padded_future(series, None, h)
    map_models(_variance_of_totals, series, models, future, keep, runtime, "Totals")
    leads = np.arange(1, h + 1)
    variance += models.spikes[:, None] * leads + models.doubt[:, None] * leads**2
    return np.sqrt(variance) * models.sigma[:, None]
