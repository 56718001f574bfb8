"""The size of forecast errors: in theory, under another true model, and on data."""

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxcast.core import kalman, schur
from jaxcast.core.calls import Call, as_process, checked
from jaxcast.core.differencing import extra_differences
from jaxcast.core.factors import Factor, Factors
from jaxcast.core.filtering import filter_complete, filter_gaps
from jaxcast.core.forecasting import prepare
from jaxcast.core.inputs import Numbers, as_series, horizon
from jaxcast.core.lags import Rows, convolve, divide, down, monic, pad, row_numbers, up
from jaxcast.core.moments import autocovariances
from jaxcast.core.process import Process
from jaxcast.core.routing import known_gaps, route
from jaxcast.core.weights import impulse_response


def forecast_mse(m: Process, h: int, truth: Process | None = None) -> Float[Array, "*batch {h}"]:
    """The mean squared error at leads 1 to `h` of forecasts made with `m` from an infinite past.

    The data follow `truth`, by default `m` itself. The bias from a wrong mean is included.
    """
    if truth is None:
        return _own_mse(as_process(m), h=horizon(h))
    return _mse_under(as_process(m), as_process(truth, "truth"), h=horizon(h))


def error_covariance(m: Process, h: int) -> Float[Array, "*batch {h} {h}"]:
    """The covariances of the errors at leads 1 to `h`, from one origin and an infinite past."""
    return _error_covariance(as_process(m), h=horizon(h))


def empirical_mse(m: Process, y: Numbers, h: int) -> Float[Array, "*batch {h}"]:
    """The mean squared error of exact forecasts at leads 1 to `h`, over all origins in `y`.

    The first origin follows the d + D·s values that differencing uses.
    """
    y = as_series("y", y)
    return _empirical_mse(as_process(m), y, h=horizon(h), gaps=known_gaps(y))


def squared_errors(
    model: Factors, mean: Array, y: Rows, h: int, gaps: bool | None
) -> tuple[Rows, Rows]:
    """For each lead, the sum over origins of the squared errors, and their number. Time first."""
    seen, start = ~jnp.isnan(y), schur.stationary_start(model)

    def run(gaps: bool) -> tuple[Rows, Array, Array]:
        out = (filter_gaps if gaps else filter_complete)(model, mean, y, 1, start=start)
        gains = _general_gains(model, start, seen) if gaps else _complete_gains(start, out.used, h)
        gains = jnp.broadcast_to(pad(gains.swapaxes(0, 1), h - 1), (h - 1, *out.used.shape))
        return out.innovations, out.used, gains

    innovations, used, gains = route(run, y, gaps)
    # How each innovation revises the forecasts of itself and of the h - 1 values after it.
    revisions = divide(monic(gains) * innovations, model.integrated_polynomial()[:, None], h)
    still_starting = lax.cummax((seen & ~used).astype(jnp.int8), 0, reverse=True) > 0
    is_origin = kalman.since_first(seen) & ~still_starting

    # Row t holds the error, at the current lead, of the forecast made just before time t.
    def step(carry: tuple[Rows, Array], revision: Rows) -> tuple[tuple, tuple[Array, Array]]:
        errors, target_seen = up(carry[0]) + revision, carry[1]
        counted = is_origin & target_seen
        sums = (jnp.where(counted, errors, 0) ** 2).sum(0), counted.sum(0, dtype=errors.dtype)
        return (errors, up(target_seen)), sums

    return lax.scan(step, (jnp.zeros_like(revisions[0]), used), revisions)[1]


def _general_gains(model: Factors, start: schur.Generators, seen: Array) -> Array:
    return kalman.run(model, start, jnp.zeros(seen.shape, start.gain.dtype), seen)[1].gain


def _complete_gains(start: schur.Generators, used: Array, h: int) -> Array:
    """At every time, the first `h` gains. They depend only on how many values came before."""

    def step(now: schur.Generators, _: None) -> tuple[schur.Generators, Rows]:
        return schur.rotate(now)[0], now.gain[:h] / now.variance

    by_age = lax.scan(step, start, length=used.shape[0])[1]
    age = jnp.maximum(row_numbers(used) - (~used).sum(0), 0)
    return jnp.take_along_axis(by_age, age[:, None], 0)


@checked
def _empirical_mse(call: Call, m: Process, y: Array, *, h: int, gaps: bool | None) -> Array:
    (model, mean, _), y = prepare(call, m, y)
    sums, counts = squared_errors(model, mean, y, h, gaps)
    call.require(
        (counts > 0).all(0),
        "y has too few observations to score every lead: this needs at least d + D·period + h. "
        "Give a longer series, or lower h.",
    )
    return call.answer(sums / jnp.maximum(counts, 1))


@checked
def _own_mse(call: Call, m: Process, *, h: int) -> Array:
    model, _, sigma2 = call.model(m)
    return call.answer(sigma2 * jnp.cumsum(impulse_response(model, h) ** 2, 0))


@checked
def _mse_under(call: Call, m: Process, truth: Process, *, h: int) -> Array:
    used, used_mean, _ = call.model(m, invertible=True)
    true, true_mean, sigma2 = call.model(truth, stationary=True)
    quotient = extra_differences(m, truth)
    call.require(
        quotient is not None,
        "m lacks a difference that truth has, so its errors grow without bound. "
        "Give m at least the differences of truth, as d and D.",
    )
    extra = call.rows([1.0] if quotient is None else quotient)
    # The residuals of m are an ARMA process, and its errors are their sums weighted by its ψ.
    ar, ma, one = used.ar_polynomial(), used.ma_polynomial(), call.rows([1.0])
    residual_ma = convolve(extra, used.apply_ar(true.ma_polynomial()))
    gamma = autocovariances(Factors((Factor(true.apply_ar(ma), residual_ma, one, 1),)), h)
    psi = impulse_response(used, h)
    with_earlier = divide(convolve(ma, gamma, rows=h), used.integrated_polynomial())
    variance = sigma2 * jnp.cumsum(psi * (2 * with_earlier - psi * gamma[0]), 0)
    residual_mean = (extra.sum(0) * true_mean - used_mean) * ar.sum(0) / ma.sum(0)
    return call.answer(variance + (residual_mean * jnp.cumsum(psi, 0)) ** 2)


@checked
def _error_covariance(call: Call, m: Process, *, h: int) -> Array:
    model, _, sigma2 = call.model(m)
    psi = impulse_response(model, h)

    def step(previous: Rows, weight: Array) -> tuple[Rows, Rows]:
        row = down(previous) + weight * psi
        return row, row

    return call.answer(sigma2 * lax.scan(step, jnp.zeros_like(psi), psi)[1])
