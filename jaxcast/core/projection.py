"""Prediction from autocovariances alone, by Levinson's recursion."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxcast.core.calls import Call, checked
from jaxcast.core.forecasting import Forecast
from jaxcast.core.inputs import Numbers, as_floats, as_series, horizon, length
from jaxcast.core.lags import Rows, divide, down, pad, row_numbers
from jaxcast.errors import InputError

_INDEFINITE = (
    "acvf is not an autocovariance sequence: it gives some combination of values a negative "
    "variance. Start it at lag 0, and estimate it with the same divisor at every lag."
)


class Projection(NamedTuple):
    """What `project` returns.

    Attributes:
        mean: The best linear forecasts.
        variance: Their mean squared errors.
        weights: Those of each lead on the observations, newest first.
    """

    mean: Float[Array, "*batch h"]
    variance: Float[Array, "*batch h"]
    weights: Float[Array, "*batch h n"]

    def interval(self, level: float = 95) -> tuple[Array, Array]:
        """The lower and upper ends that cover `level` percent, as in `Forecast.interval`."""
        return Forecast(self.mean, self.variance).interval(level)


class Wold(NamedTuple):
    """What `wold` returns: a series as a moving average of its own innovations.

    Attributes:
        psi: The weights ψ₀ = 1, ψ₁, ...
        sigma2: The variance of the innovations.
    """

    psi: Float[Array, "*batch n"]
    sigma2: Float[Array, "*batch"]


def project(acvf: Numbers, y: Numbers, h: int, mean: Numbers = 0.0) -> Projection:
    """Forecast from autocovariances alone, in O(n²) time and O(n) memory a lead.

    Args:
        acvf: Autocovariances at lags 0 to n + h - 1.
        y: Series of n values, with time on the last axis. They may have leading NaN, but no gaps.
        h: The number of leads.
        mean: The mean of the series.

    Returns:
        The best linear forecasts, as `mean`, `variance` and `interval(level)`, and the `weights`
        of each lead on the n values, newest first.

    Example:
        >>> import jaxcast as jc
        >>> p = jc.project([1, 0.5, 0.25, 0.125], [3, 8], 2)
        >>> print(p.mean, p.variance)
        [4. 2.] [0.75   0.9375]
    """
    acvf = as_series("acvf", acvf)
    y = as_series("y", y)
    h = horizon(h)
    if acvf.shape[-1] < y.shape[-1] + h:
        raise InputError(
            f"acvf has {acvf.shape[-1]:,} values, but {h:,} leads from {y.shape[-1]:,} values need "
            f"{y.shape[-1] + h:,}. Give more lags, with zeros where the autocovariance has ended."
        )
    return _project(acvf, y, as_floats("mean", mean)[..., None], h=h)


def wold(acvf: Numbers, n: int) -> Wold:
    """Write a series with given autocovariances as a moving average of its innovations.

    Args:
        acvf: Autocovariances from lag 0. The past is taken to be as long as they are, so give
            lags, zeros included, until the π-weights have died out.
        n: The number of weights.

    Returns:
        The weights `psi` and the innovation variance `sigma2`. A perfectly predictable series,
        such as a sinusoid, has a variance of 0 and the weights 1, 0, 0, ...

    Example:
        >>> import jaxcast as jc
        >>> psi, sigma2 = jc.wold([5, 2] + [0] * 50, 2)
        >>> print(f"{psi[1]:.3f} {sigma2:.3f}")
        0.500 4.000
    """
    return _wold(as_series("acvf", acvf), n=length("n", n))


class _Predictor(NamedTuple):
    """The errors of predicting a window's newest and oldest value from the others in it."""

    forward: Rows
    backward: Rows
    variance: Array  # of either error; 0 once the prediction is perfect
    valid: Array  # the autocovariances so far are positive semidefinite

    def per_variance(self, x: Array) -> Array:
        return x / jnp.where(self.variance > 0, self.variance, jnp.inf)


def _first_predictor(gamma: Rows) -> _Predictor:
    one = pad(jnp.ones_like(gamma[:1]), gamma.shape[0])
    return _Predictor(one, one, gamma[0], gamma[0] >= 0)


def _widen(now: _Predictor, gamma: Rows) -> _Predictor:
    """Add one value to the window."""
    backward = down(now.backward)
    covariance = (backward * gamma).sum(0)
    k = now.per_variance(covariance)
    forward = now.forward - k * backward
    variance = now.variance - k * covariance
    eps = jnp.finfo(gamma.dtype).eps
    valid = now.valid & (jnp.abs(covariance) <= now.variance + eps**0.5 * gamma[0])
    rounding = 16 * eps * gamma[0] * (forward**2).sum(0)
    variance = jnp.where(valid & (variance > rounding), variance, 0)
    return _Predictor(forward, backward - k * now.forward, variance, valid)


@checked
def _project(call: Call, acvf: Array, y: Array, mean: Array, *, h: int) -> Projection:
    n = y.shape[-1]
    gamma = call.finite(acvf[..., : n + h], "acvf")
    mean = call.finite(mean, "mean")[0]
    newest_first = call.series(y, gaps=False)[::-1]
    seen = ~jnp.isnan(newest_first)
    targets = gamma[jnp.arange(1, h + 1)[:, None] + jnp.arange(n)]

    # Backward errors of growing windows are uncorrelated, so each adds its own term.
    def step(carry: tuple, observed: Array) -> tuple[tuple, Array]:
        now, weights, variance = carry
        covariance = (targets * now.backward[:n]).sum(1)
        slope = jnp.where(observed, now.per_variance(covariance), 0)
        later = _widen(now, gamma[: n + 1])
        weights += slope[:, None] * now.backward[:n]
        return (later, weights, variance - slope * covariance), later.valid | ~observed

    weights = jnp.zeros_like(targets * seen)
    first = _first_predictor(gamma[: n + 1]), weights, weights[:, 0] + gamma[0]
    (_, weights, variance), valid = lax.scan(step, first, seen)
    rounding = jnp.finfo(gamma.dtype).eps ** 0.5 * gamma[0]
    call.require(valid.all(0) & (variance >= -rounding).all(0), _INDEFINITE)
    forecast = mean + (weights * jnp.where(seen, newest_first - mean, 0)).sum(1)
    return Projection(*map(call.answer, (forecast, jnp.maximum(variance, 0), weights)))


@checked
def _wold(call: Call, acvf: Array, *, n: int) -> Wold:
    gamma = call.finite(acvf, "acvf")
    last, _ = lax.scan(
        lambda now, _: (_widen(now, gamma), None), _first_predictor(gamma), length=len(gamma) - 1
    )
    call.require(last.valid, _INDEFINITE)
    # A perfectly predictable series has no innovations to weight.
    pi = jnp.where((last.variance > 0) | (row_numbers(gamma) == 0), last.forward, 0)[:n]
    return Wold(call.answer(divide(pi[:1], pi, n)), call.answer(last.variance))
