"""The kinds of prediction interval."""

import math
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from jaxcast import limits
from jaxcast.engine.mixture import Mixture
from jaxcast.engine.paths import simulate_models
from jaxcast.engine.uncertainty import covariances, forecast_slopes, widened
from jaxcast.errors import StatusWarning
from jaxcast.models import options
from jaxcast.models.conformal import conformal_bounds
from jaxcast.models.design import check_answer_size
from jaxcast.models.forecasts import Bounds, Forecasts, distribution, quantile_bounds, tails
from jaxcast.models.state import State

INTERVALS = ("normal", "estimation", "bootstrap", "conformal")
_NUMBERS_AT_ONCE = 2**23


def predict(
    state: State, h: Any, level: Any, X_df: Any, intervals: Any, paths: Any, seed: Any
) -> Forecasts:
    """Check the arguments of `Fitted.predict`, and forecast."""
    h, levels = options.horizon(h), options.levels(level)
    kind, series = options.choice("intervals", intervals, INTERVALS), state.design.series
    paths = limits.whole_number("paths", paths, 2, limits.MAX_ANSWER // h)
    seed = limits.whole_number("seed", seed, 0, 2**63)
    check_answer_size(max(len(series), len(state.outcome.models)), h, 3 + 2 * len(levels))
    future = state.future(X_df, h)
    mixture = distribution(series, state.outcome.models, future, state.runtime())
    point = mixture.point(state.estimator.bias_adjust)
    if not levels or kind == "normal":
        bounds = quantile_bounds(mixture, levels)
    elif kind == "estimation":
        bounds = quantile_bounds(_with_estimation_error(state, mixture, future), levels)
    elif kind == "bootstrap":
        bounds = _bootstrap(state, future, levels, paths, seed)
        _warn_of_few_residuals(state, levels[-1])
    else:
        bounds = conformal_bounds(state, point, quantile_bounds(mixture, levels))
    forecasts = Forecasts(point, bounds)
    _warn_of_overflow(state, forecasts)
    return forecasts


def _warn_of_overflow(state: State, forecasts: Forecasts) -> None:
    finite = np.all([np.isfinite(x).all(1) for x in forecasts.columns(None).values()], axis=0)
    rows = np.flatnonzero(~finite & state.has_model)
    if len(rows):
        message = (
            f"{len(rows):,} series, first {state.design.panel.label(rows[0])!r}, have forecasts or "
            "bounds that are not finite. Shorten the horizon, or use a milder transform."
        )
        warnings.warn(message, StatusWarning, stacklevel=4)


def _warn_of_few_residuals(state: State, level: float) -> None:
    """The range of n residuals holds the next with probability (n - 1) / (n + 1)."""
    models, needed = state.outcome.leading(), math.ceil((100 + level) / (100 - level) - 1e-9)
    if few := int(((models.count < needed) & (models.sigma > 0)).sum()):
        message = (
            f"{few:,} series had fewer than {needed:,} residuals at the fit, so bootstrap "
            f"intervals of {level:g}% are too narrow there. Use 'estimation' intervals for them."
        )
        warnings.warn(message, StatusWarning, stacklevel=4)


def _with_estimation_error(state: State, mixture: Mixture, future: np.ndarray) -> Mixture:
    series, runtime, h = state.design.series, state.runtime(), future.shape[1]
    sd, freedom = np.empty((2, *mixture.sd.shape))
    step = max(_NUMBERS_AT_ONCE // (h * mixture.models.values.shape[1]), 1)
    for first in range(0, len(sd), step):
        rows = np.arange(first, min(first + step, len(sd)))
        models = mixture.models.take(rows)
        slopes = forecast_slopes(series, models, future, h, runtime)
        estimates = covariances(series, models, runtime)
        sd[rows], freedom[rows] = widened(models, mixture.sd[rows], slopes, estimates)
    return replace(mixture, sd=sd, freedom=freedom)


def _bootstrap(
    state: State, future: np.ndarray, levels: list[float], paths: int, seed: int
) -> Bounds:
    (n, h), runtime = future.shape[:2], state.runtime()
    # All series use the same draws, so that none depends on its place in the panel.
    draws = np.random.default_rng(seed).random((h, paths)).T
    found, step = np.empty((len(levels), 2, n, h)), max(_NUMBERS_AT_ONCE // draws.size, 1)
    for first in range(0, n, step):
        rows = np.arange(first, min(first + step, n))
        series, models = state.design.series.take(rows), state.outcome.take(rows).models
        own = np.broadcast_to(draws, (len(rows), paths, h))
        simulated = simulate_models(series, models, future[rows], own, True, runtime)
        found[:, :, rows] = np.quantile(simulated, [tails(x) for x in levels], axis=1)
    return {x: (low, high) for x, (low, high) in zip(levels, found, strict=True)}
