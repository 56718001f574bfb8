"""Regression with ARIMA errors, in lanes: forecasts as a function of one vector of values.

The values are the ARMA coefficients as in the layout, then the mean, then the regressors'.
"""

from typing import Any, NamedTuple

import jax
from jax import Array

from jaxcast.core.factors import Factors
from jaxcast.core.filtering import Filtered, filter_complete, filter_gaps, interpolate
from jaxcast.core.lags import Rows
from jaxcast.core.simulation import conditional_paths
from jaxcast.estimate.jacobians import by_input, by_output
from jaxcast.estimate.layout import Layout


class History(NamedTuple):
    """A series after leading NaN. The regressors run on past its end, as far as the horizon."""

    y: Any
    regressors: Any
    differences: tuple[Any, ...]


def split(layout: Layout, values: Rows, history: History) -> tuple[Factors, Array, Rows, Rows]:
    """The errors' model, mean and values, and the regression's part of the forecasts."""
    model = layout.factors(values[: layout.size], history.differences)
    explained = (history.regressors * values[layout.size + 1 :]).sum(1)
    n = history.y.shape[0]
    return model, values[layout.size], history.y - explained[:n], explained[n:]


def run_filter(layout: Layout, gaps: bool, values: Rows, history: History) -> Filtered:
    """Innovations and forecasts."""
    model, mean, errors, future = split(layout, values, history)
    out = (filter_gaps if gaps else filter_complete)(model, mean, errors, future.shape[0])
    return out._replace(forecast=out.forecast + future)


def fill_gaps(layout: Layout, gaps: bool, values: Rows, history: History) -> Rows:
    """The ARIMA errors, with their gaps interpolated."""
    model, mean, errors, _ = split(layout, values, history)
    return interpolate(model, mean, errors) if gaps else errors


def value_slopes(layout: Layout, gaps: bool, values: Rows, history: History) -> tuple[Array, Array]:
    """The derivatives of the forecasts and of their variances, (value, lead, lane)."""
    return by_input(lambda x: run_filter(layout, gaps, x, history)[-2:], values)


def observation_slopes(layout: Layout, gaps: bool, values: Rows, history: History) -> Array:
    """The derivatives of the forecasts in the observations, (lead, time, lane)."""

    def forecast(y: Rows) -> Rows:
        return run_filter(layout, gaps, values, history._replace(y=y)).forecast

    return by_output(forecast, history.y)


def draw_paths(layout: Layout, gaps: bool, values: Rows, history: History, shocks: Array) -> Array:
    """Continuations from shocks of shape (lead, path, lane), already multiplied by σ."""
    model, mean, errors, future = split(layout, values, history)
    model, errors = jax.tree.map(lambda x: x[:, None], (model, errors))
    return future[:, None] + conditional_paths(model, mean[None], errors, shocks, gaps)
