"""Exact innovations and forecasts, time first, by whichever filter the data allow."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcast.core import kalman, schur
from jaxcast.core.factors import Factors
from jaxcast.core.lags import Rows, divide, pad, row_numbers


class Filtered(NamedTuple):
    """One pass over a series. Variances are in units of the shock variance."""

    innovations: Array  # one-step errors; 0 where not `used`
    variances: Array  # their product is the likelihood's determinant
    used: Array  # observed, and not spent on differencing
    forecast: Array
    forecast_variance: Array


class Completed(NamedTuple):
    """A pass over a complete series, with what else it has found."""

    filtered: Filtered
    differences: Rows  # less their mean; 0 where not used
    end: schur.Generators
    covariances: tuple[Rows, Rows]  # of each lead with the last forward and backward errors


def filter_complete(
    model: Factors,
    mean: Array,
    y: Rows,
    h: int,
    cumulative: bool = False,
    start: schur.Generators | None = None,
) -> Filtered:
    """Filter series whose only NaN are leading, and forecast `h` values or their running totals."""
    start = schur.stationary_start(model) if start is None else start
    return complete_pass(model, start, mean, y, h, cumulative).filtered


def complete_pass(
    model: Factors, start: schur.Generators, mean: Array, y: Rows, h: int, cumulative: bool = False
) -> Completed:
    """As `filter_complete`."""
    n = y.shape[0]
    seen = ~jnp.isnan(y)
    count = seen.sum(0, dtype=jnp.int32) - model.lost()
    used = row_numbers(y) >= n - count
    # Rows past n hold what the sample's end contributes to the future of each filter.
    differenced = model.apply_diff(jnp.where(seen, y, 0), n + h)
    centred = jnp.where(used, differenced[:n] - mean, 0)
    u = model.apply_ar(centred, n + h)
    end, expected, innovations, variances = schur.run(start, u[:n], used)

    stationary = mean + divide(pad(expected, h) - u[n:], model.ar_polynomial())
    forecast = divide(stationary - differenced[n:], model.diff_polynomial())
    # The errors of the u to come have the last generators' covariance; these are the same for y.
    a, b = (divide(x, model.integrated_polynomial(), h) for x in end.numerators())
    if cumulative:
        forecast, a, b = (jnp.cumsum(x, 0) for x in (forecast, a, b))
    variance = jnp.cumsum((a - b) * (a + b), 0) / end.variance
    forecast, variance = (jnp.where(count >= 0, x, jnp.nan) for x in (forecast, variance))
    filtered = _filtered(innovations, jnp.where(used, variances, 1), used, forecast, variance)
    return Completed(filtered, centred, end, (a, b))


def filter_gaps(
    model: Factors,
    mean: Array,
    y: Rows,
    h: int,
    cumulative: bool = False,
    start: schur.Generators | None = None,
) -> Filtered:
    """As `filter_complete`, with NaN anywhere. A forecast that the data leave open is NaN."""
    start = schur.stationary_start(model) if start is None else start
    n = y.shape[0]
    centred, trend = _remove_trend(model, mean, y, h)
    end, steps = kalman.run(model, start, centred, ~jnp.isnan(y), h)
    ar = model.integrated_polynomial()
    forecast = trend[n:] + divide(end.mean, ar, h)
    impulse = divide(jnp.ones_like(ar[:1]), ar, h)
    excess = model.integrate_columns(pad(end.excess, h))
    undetermined = end.undetermined
    if cumulative:
        forecast, impulse, excess = (jnp.cumsum(x, 0) for x in (forecast, impulse, excess))
        undetermined = jnp.cumsum(undetermined, 0) > 0
    forecast = jnp.where(undetermined, jnp.nan, forecast)
    variance = jnp.where(undetermined, jnp.nan, kalman.error_variances(end, impulse, excess))
    return _filtered(centred - steps.predicted, steps.variance, steps.used, forecast, variance)


def interpolate(model: Factors, mean: Array, y: Rows) -> Rows:
    """`y` with each NaN after the first observation replaced by its mean given the rest."""
    seen = ~jnp.isnan(y)
    centred, trend = _remove_trend(model, mean, y, 0)
    _, steps = kalman.run(model, schur.stationary_start(model), centred, seen)
    return jnp.where(kalman.since_first(seen) & ~seen, trend + kalman.smooth(centred, steps), y)


def _remove_trend(model: Factors, mean: Array, y: Rows, h: int) -> tuple[Rows, Rows]:
    """The series less its trend (0 in gaps), and the trend up to `h` steps past the end."""
    seen = ~jnp.isnan(y)
    started = kalman.since_first(jnp.concatenate([seen, jnp.ones((h, *y.shape[1:]), bool)]))
    trend = mean * divide(started.astype(y.dtype), model.diff_polynomial())
    return jnp.where(seen, y - trend[: y.shape[0]], 0), trend


def _filtered(
    innovations: Rows, variances: Rows, used: Array, forecast: Rows, variance: Rows
) -> Filtered:
    """Mask the unused rows and give every field the whole batch shape."""
    past = jnp.where(used, innovations, 0), variances, used
    batch = past[0].shape[1:]
    return Filtered(
        *(jnp.broadcast_to(x, x.shape[:1] + batch) for x in (*past, forecast, variance))
    )
