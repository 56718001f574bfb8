"""The kinds of prediction interval."""

import math
import warnings
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np
import scipy

from jaxcast import limits
from jaxcast.design.histories import Ahead
from jaxcast.engine.mixture import Mixture
from jaxcast.engine.models import Models
from jaxcast.engine.paths import simulate_models
from jaxcast.engine.table import batches
from jaxcast.engine.totals import errors_of_totals
from jaxcast.engine.transform import Finish, Transform
from jaxcast.engine.uncertainty import centred_covariances, forecast_slopes, widened
from jaxcast.errors import StatusWarning
from jaxcast.limits import check_answer_size
from jaxcast.models import options
from jaxcast.models.conformal import conformal_bounds
from jaxcast.models.forecasts import (
    Bounds,
    Forecasts,
    distribution_of,
    quantile_bounds,
    tails,
    upper_end,
)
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
    cumulative: bool

    @classmethod
    def checked(
        cls,
        h: Any,
        level: Any,
        intervals: Any,
        paths: Any = 1000,
        seed: Any = 0,
        cumulative: Any = False,
    ) -> "Wanted":
        h = options.horizon(h)
        return cls(
            h,
            options.levels(level),
            options.choice("intervals", intervals, INTERVALS),
            limits.whole_number("paths", paths, 2, limits.MAX_ANSWER // h),
            limits.whole_number("seed", seed, 0, 2**63),
            options.flag("cumulative", cumulative),
        )


def predict(
    state: State,
    h: Any,
    level: Any,
    X_df: Any,
    intervals: Any,
    paths: Any,
    seed: Any,
    cumulative: Any = False,
) -> Forecasts:
    """Check the arguments of `Fitted.predict`, and forecast."""
    wanted = Wanted.checked(h, level, intervals, paths, seed, cumulative)
    rows = max(len(state.design), len(state.outcome.models))
    check_answer_size(rows, wanted.h, 3 + 2 * len(wanted.levels))
    forecasts = forecast(state, state.future(X_df, wanted.h), wanted)
    _warn_of_overflow(state, forecasts)
    return forecasts


def forecast(state: State, ahead: Ahead, wanted: Wanted) -> Forecasts:
    mixture = distribution_of(state, ahead)
    if wanted.cumulative:
        point = ahead.at_leads(mixture.summands(state.estimator.bias_adjust)).cumsum(1)
    else:
        point = mixture.point(state.estimator.bias_adjust)
    if wanted.levels and wanted.kind == "bootstrap":
        everyone = np.arange(len(point))
        bounds = _from_paths(state, ahead, wanted, mixture.finish, everyone)
        _warn_of_few_residuals(state, wanted.levels[-1])
    elif wanted.cumulative:
        bounds = _bounds_of_totals(state, ahead, wanted, mixture) if wanted.levels else {}
    else:
        if wanted.levels and wanted.kind == "estimation":
            mixture = _with_estimation_error(state, mixture, ahead, cumulative=False)
        bounds = quantile_bounds(mixture, wanted.levels)
        bounds = Forecasts(point, bounds).map(ahead.at_leads).bounds
    point = point if wanted.cumulative else ahead.at_leads(point)
    if wanted.levels and wanted.kind == "conformal":
        bounds = conformal_bounds(state, point, bounds, wanted.cumulative)

    if wanted.cumulative:  # a total of medians need not lie between the total's quantiles
        bounds = {x: (np.fmin(a, point), np.fmax(b, point)) for x, (a, b) in bounds.items()}
    forecasts = Forecasts(point, bounds, ahead.covered)
    if wanted.cumulative or wanted.kind == "conformal":
        low, high = (_limit(x, ahead, wanted) for x in (mixture.finish.low, mixture.finish.high))
        return forecasts.map(lambda x: np.clip(x, low, high))
    return forecasts


def _limit(of_steps: np.ndarray, ahead: Ahead, wanted: Wanted) -> np.ndarray:
    """A bound on the values at each step, as one on the forecasts that are wanted."""
    of_leads = ahead.at_leads(np.broadcast_to(of_steps, (len(of_steps), ahead.reach)))
    return of_leads.cumsum(1) if wanted.cumulative else of_leads


def _bounds_of_totals(state: State, ahead: Ahead, wanted: Wanted, mixture: Mixture) -> Bounds:
    """From the errors' covariance where a total is Gaussian, and from paths elsewhere."""
    models = mixture.models
    finish = mixture.finish
    mean = finish.take(models.series).add(mixture.curve.inverse(mixture.mean))
    is_gaussian = (models.weight == 1) & models.transform.is_linear & (ahead.steps is None)
    is_gaussian &= ~models.membership.is_calibrated & (state.spikes.count == 0)[models.series]
    is_gaussian &= ~state.repairs.histories.scale.needs_positive[models.series]
    is_gaussian &= ((mean >= finish.low[models.series]) & (mean <= finish.high[models.series])).all(
        1
    )
    others = np.unique(models.series[~is_gaussian])
    if len(others) and wanted.kind == "estimation":
        bounds = _stretched(state, ahead, wanted, finish, models.take(~is_gaussian))
    else:
        bounds = _from_paths(state, ahead, wanted, finish, others)
    if not is_gaussian.any():
        return bounds
    totals = _errors_of_totals(state, ahead, models.take(is_gaussian))
    totals = replace(totals, mean=mean[is_gaussian].cumsum(1))
    if wanted.kind == "estimation":
        totals = _with_estimation_error(state, totals, ahead, cumulative=True)
    rows = totals.models.series
    for level, pair in quantile_bounds(totals, wanted.levels).items():
        for bound, exact in zip(bounds[level], pair, strict=True):
            bound[rows] = exact[rows]
    return bounds


def _errors_of_totals(state: State, ahead: Ahead, models: Models) -> Mixture:
    """On each model's own scale, at known coefficients."""
    sd = errors_of_totals(state.series, models, ahead.reach, state.runtime())
    plain = Finish.none(len(state.design))
    return Mixture(models, np.zeros_like(sd), sd, plain.scale.take(models.series), plain)


def _stretched(
    state: State, ahead: Ahead, wanted: Wanted, finish: Finish, models: Models
) -> Bounds:
    """Bounds of totals from paths, moved away from their median to allow for estimation.

    They move by the factor by which the models' own Gaussian totals widen, averaged by weight.
    """
    among = np.unique(models.series)
    bounds = _from_paths(state, ahead, wanted._replace(levels=[0, *wanted.levels]), finish, among)
    median = bounds.pop(0)[0]
    known = _errors_of_totals(state, ahead, models)
    wider = _with_estimation_error(state, known, ahead, cumulative=True)
    growth = np.divide(wider.sd, known.sd, out=np.ones_like(known.sd), where=known.sd > 0)
    # Each series moves on the scale of its leading model, as its mean over the steps.
    leading = state.outcome.leading()
    scale = Transform.identity(len(median)).set(
        leading.series, power=leading.transform.power, unit=leading.transform.unit
    )
    curve = scale.over(np.zeros(len(median), int), 1)
    curve = curve._replace(unit=curve.unit * np.arange(1, wanted.h + 1))

    def moved(bound: np.ndarray, level: float) -> np.ndarray:
        p = tails(level)[1]
        factors = growth * scipy.special.stdtrit(wider.freedom, p) / scipy.special.ndtri(p)
        factor = ahead.at_leads(known.total(models.weight[:, None] * factors))
        with np.errstate(all="ignore"):
            centre = curve.forward(median)
            curved = curve.inverse(centre + factor * (curve.forward(bound) - centre))
        is_outside = curve.is_below_range(np.minimum(bound, median))
        return np.where(is_outside, median + factor * (bound - median), curved)

    return {x: (moved(low, x), moved(high, x)) for x, (low, high) in bounds.items()}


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


def _with_estimation_error(
    state: State, mixture: Mixture, ahead: Ahead, cumulative: bool
) -> Mixture:
    series = state.series
    runtime = state.runtime()
    sd, freedom = np.empty((2, *mixture.sd.shape))
    step = _NUMBERS_AT_ONCE // (ahead.reach * mixture.models.values.shape[1])
    for rows in batches(np.arange(len(sd)), step):
        models = mixture.models.take(rows)
        slopes = forecast_slopes(series, models, ahead.regressors, ahead.reach, runtime)
        if cumulative:  # only the degrees of freedom rest on the second, so a rough one serves
            slopes = slopes[0].cumsum(2), slopes[1].cumsum(2)
        estimates = centred_covariances(series, models, runtime)
        sd[rows], freedom[rows] = widened(models, mixture.sd[rows], slopes, estimates)
    return replace(mixture, sd=sd, freedom=freedom)


def _from_paths(
    state: State, ahead: Ahead, wanted: Wanted, finish: Finish, among: np.ndarray
) -> Bounds:
    """Quantiles of simulated leads or totals, for the series `among`; NaN for the others."""
    is_bootstrap = wanted.kind == "bootstrap"
    # All series use the same draws, so that none depends on its place in the panel.
    rng = np.random.default_rng(wanted.seed)
    draws = rng.random((ahead.reach, wanted.paths)).T
    of_spikes = rng.spawn(1)[0].random((ahead.reach, 1, wanted.paths)).T
    draws = draws if is_bootstrap else scipy.special.ndtri(draws)
    found = np.full((len(wanted.levels), 2, len(state.design), wanted.h), np.nan)
    for rows in batches(among, _NUMBERS_AT_ONCE // draws.size):
        series = state.series.take(rows)
        models = state.forecasters.of_series(rows)
        own = np.broadcast_to(draws, (len(rows), *draws.shape))
        future = ahead.regressors[rows]
        own_finish = finish.take(rows)
        floor = state.floor_under(own_finish, rows)
        drawn = simulate_models(series, models, future, own, is_bootstrap, floor, state.runtime())
        drawn = drawn.swapaxes(0, 1)
        spikes = state.spikes.jumps(rows, series.lengths, ahead.reach).drawn(of_spikes)
        if wanted.cumulative and state.is_censored[rows].any():
            # As in a Gaussian total, only a step that is expected on a bound is clipped, or a
            # spike, which the models have not learned.
            is_inside = (own_finish.slope(drawn.mean(0)) > 0) & (spikes == 0)
            is_inside &= is_bootstrap | ~state.has_floor[rows, None]  # those allow for clipping
            own_finish = own_finish.unbounded_at(state.is_censored[rows, None] & is_inside)
        effect = own_finish.effect + spikes
        paths = own_finish._replace(effect=effect).apply(drawn).transpose(1, 2, 0)
        paths = ahead.at_leads(paths, rows)
        paths = paths.cumsum(1) if wanted.cumulative else paths
        found[:, :, rows] = np.quantile(paths, [tails(x) for x in wanted.levels], axis=2)
        if (marked := state.has_floor[rows]).any():
            found[:, 1, rows[marked]] = _upper_ends(paths[marked], wanted.levels)
    return {x: (low, high) for x, (low, high) in zip(wanted.levels, found, strict=True)}


def _upper_ends(paths: np.ndarray, levels: list[float]) -> list[np.ndarray]:
    """Of the intervals of (series, lead, path) that may be one-sided."""
    at_floor = (paths <= 0).mean(2)
    ranked = np.sort(paths)
    ends = []
    for level in levels:
        share, rank = np.modf(upper_end(level, at_floor) * (paths.shape[2] - 1))
        ranks = np.minimum(rank.astype(int)[..., None] + [0, 1], paths.shape[2] - 1)
        pair = np.take_along_axis(ranked, ranks, 2)
        ends.append((1 - share) * pair[..., 0] + share * pair[..., 1])
    return ends
