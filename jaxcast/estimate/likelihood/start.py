"""The filters' stationary start, with a written adjoint. docs/adjoint.md derives it."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxcast.core import lattice, ring, schur
from jaxcast.core.factors import Factors
from jaxcast.core.lags import Rows, pad
from jaxcast.core.schur import Generators
from jaxcast.estimate.vectorised import get, inner, window


def _margin(x: Array) -> float:
    """The least precision of the AR part: nearer a unit root, rounding could fake a good fit."""
    return float(jnp.finfo(x.dtype).eps) ** 0.65


def start_filter(model: Factors) -> Generators:
    """The stationary start, NaN too near a unit AR root. It is differentiable to any order."""
    return schur.stationary_start(model, _margin(model.parts[0].ar))


def start_for_gradient(model: Factors) -> Generators:
    """As `start_filter`, for use under `jax.vjp`, where it is quicker to compile and to run."""
    return _start(model.ar_polynomial(), model.ma_polynomial(), model.ma_autocovariance())


@jax.custom_vjp
def _start(ar: Rows, ma: Rows, autocovariance: Rows) -> Generators:
    return _forward(ar, ma, autocovariance)[0]


def _forward(ar: Rows, ma: Rows, autocovariance: Rows) -> tuple[Generators, tuple]:
    padded, halved = schur.spectral_equation(ar, autocovariance)
    if len(ar) == 1:
        halved = ring.stored(lambda: halved + 0)
        return Generators(2 * halved[0], halved[1:], halved[1:]), (ar, ma, None)
    numerator, steps = lattice.solve(padded, halved)
    start = schur.from_numerator(padded, numerator, steps.precision > _margin(ar))
    return start, (ar, ma, (padded, numerator, steps))


def _backward(saved: tuple, bar: Generators) -> tuple[Rows | None, Rows, None]:
    """The autocovariance's derivatives are passed on as the MA polynomial's."""
    ar, ma, solved = saved
    if solved is None:
        return (
            None,
            _toeplitz_times(_stacked(2 * bar.variance, bar.gain + bar.change), ma, ma),
            None,
        )
    padded, numerator, steps = solved
    apart = bar.gain - bar.change
    numerator_bar = _stacked(2 * bar.variance + inner(apart, padded[1:]), bar.gain + bar.change)
    weights = lattice.solve_transposed(steps, numerator_bar)
    directly = pad(numerator[0] * apart, len(ar), 1)
    return (
        directly - _toeplitz_times(weights, numerator, ar),
        _toeplitz_times(weights, ma, ma),
        None,
    )


_start.defvjp(_forward, _backward)


def _stacked(top: Array, rest: Rows) -> Rows:
    return ring.stored(lambda: jnp.concatenate([top[None], rest]))


def _toeplitz_times(weights: Rows, x: Rows, like: Rows) -> Rows:
    """Σᵢ xᵢ weights[|i - j|], for each row j of `like`."""
    centre = len(weights) - 1
    two_sided = ring.stored(lambda: jnp.concatenate([weights[:0:-1], weights]))
    return ring.sum_of(lambda i: get(x, i) * window(two_sided, centre - i, len(like)), len(x))
