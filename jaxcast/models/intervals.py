"""The kinds of prediction interval."""

import math
import warnings
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np

from jaxcast import limits
from jaxcast.engine.mixture import Mixture
from jaxcast.engine.paths import simulate_models
from jaxcast.engine.table import batches
from jaxcast.engine.uncertainty import centred_covariances, forecast_slopes, widened
from jaxcast.errors import StatusWarning
from jaxcast.limits import check_answer_size
from jaxcast.models import options
from jaxcast.models.conformal import conformal_bounds
from jaxcast.models.forecasts import Bounds, Forecasts, distribution_of, quantile_bounds, tails
from jaxcast.models.state import State

INTERVALS = ("normal", "estimation", "bootstrap", "conformal")
Intervals = Literal["normal", "estimation", "bootstrap", "conformal"]
_NUMBERS_AT_ONCE = 2**23


class Wanted(NamedTuple):
    """What a forecast is asked for, checked."""

    h: int
    levels: list[float]
    kind: str
    paths: int
    seed: int

    @classmethod
    def checked(
        cls, h: Any, level: Any, intervals: Any, paths: Any = 1000, seed: Any = 0
    ) -> "Wanted":
        h = options.horizon(h)
        return cls(
            h,
            options.levels(level),
            options.choice("intervals", intervals, INTERVALS),
            limits.whole_number("paths", paths, 2, limits.MAX_ANSWER // h),
            limits.whole_number("seed", seed, 0, 2**63),
        )


def predict(
    state: State, h: Any, level: Any, X_df: Any, intervals: Any, paths: Any, seed: Any
) -> Forecasts:
    """Check the arguments of `Fitted.predict`, and forecast."""
    wanted = Wanted.checked(h, level, intervals, paths, seed)
    rows = max(len(state.design), len(state.outcome.models))
    check_answer_size(rows, wanted.h, 3 + 2 * len(wanted.levels))
    forecasts = forecast(state, state.future(X_df, wanted.h), wanted)
    _warn_of_overflow(state, forecasts)
    return forecasts


def forecast(state: State, future: np.ndarray, wanted: Wanted) -> Forecasts:
    _, levels, kind, paths, seed = wanted
    mixture = distribution_of(state, future)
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
    return Forecasts(point, bounds)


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
        warnings.warn(message, StatusWarning, stacklevel=5)


def _with_estimation_error(state: State, mixture: Mixture, future: np.ndarray) -> Mixture:
    series = state.series
    runtime = state.runtime()
    h = future.shape[1]
    sd, freedom = np.empty((2, *mixture.sd.shape))
    step = max(_NUMBERS_AT_ONCE // (h * mixture.models.values.shape[1]), 1)
    for rows in batches(np.arange(len(sd)), step):
        models = mixture.models.take(rows)
        slopes = forecast_slopes(series, models, future, h, runtime)
        estimates = centred_covariances(series, models, runtime)
        sd[rows], freedom[rows] = widened(models, mixture.sd[rows], slopes, estimates)
    return replace(mixture, sd=sd, freedom=freedom)


def _bootstrap(
    state: State, future: np.ndarray, levels: list[float], paths: int, seed: int
) -> Bounds:
    n, h = future.shape[:2]
    runtime = state.runtime()
    finish = state.finish(h)
    # All series use the same draws, so that none depends on its place in the panel.
    draws = np.random.default_rng(seed).random((h, paths)).T
    found = np.empty((len(levels), 2, n, h))
    step = _NUMBERS_AT_ONCE // draws.size
    for rows in batches(np.arange(n), step):
        models = state.outcome.models.of_series(rows)
        own = np.broadcast_to(draws, (len(rows), paths, h))
        drawn = simulate_models(state.series.take(rows), models, future[rows], own, True, runtime)
        simulated = finish.take(rows).apply(drawn.swapaxes(0, 1))
        found[:, :, rows] = np.quantile(simulated, [tails(x) for x in levels], axis=0)
    return {x: (low, high) for x, (low, high) in zip(levels, found, strict=True)}
