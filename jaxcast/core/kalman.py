"""The exact O(r²) filter and smoother for series with gaps, from an exactly diffuse start.

The state z has y = z[0] and moves as z ← up(z) + a y + θ e, where 1 - a(B) is the AR polynomial
with the differences multiplied in. Its covariance is `known` + κ `diffuse`, with κ → ∞.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcast.core.factors import Factors
from jaxcast.core.lags import Rows, convolve, pad, push, row_numbers, up
from jaxcast.core.schur import Generators


class State(NamedTuple):
    """The prediction of the next state."""

    mean: Array
    known: Array
    diffuse: Array
    unresolved: Array  # the rank of `diffuse`


class Steps(NamedTuple):
    """What happened at each time."""

    predicted: Array
    known: Array  # first columns of the covariances
    diffuse: Array
    gain: Array
    used: Array  # observed, and predicted with finite variance
    resolving: Array  # observed, and spent on the diffuse start

    def variances(self) -> Rows:
        """Each time's factor of the likelihood's determinant.

        Those of the diffuse start multiply to 1 unless a gap falls within it.
        """
        spent = jnp.where(self.resolving, self.diffuse[:, 0], 1)
        return jnp.where(self.used, self.known[:, 0], spent)


def is_diffuse(variance: Array, unresolved: Array) -> Array:
    """Whether the diffuse part of a variance is more than rounding error."""
    return (variance > jnp.finfo(variance.dtype).eps ** 0.5) & (unresolved > 0)


def _outer(x: Array, y: Array) -> Array:
    return x[:, None] * y[None]


def _shift(matrix: Array, by: int) -> Array:
    edges = [(by, -by, 0)] * 2 + [(0, 0, 0)] * (matrix.ndim - 2)
    return lax.pad(matrix, jnp.zeros((), matrix.dtype), edges)


def _sum_diagonals(matrix: Array) -> Array:
    """Σⱼ Zʲ M Z'ʲ for the down-shift Z, by doubling."""
    for power in range((matrix.shape[0] - 1).bit_length()):
        matrix += _shift(matrix, 2**power)
    return matrix


def _first_state(model: Factors, start: Generators, size: int) -> State:
    a, b = (pad(x, size) for x in start.numerators())
    later_shocks = pad(model.ma_polynomial(), size, 1)
    displacement = (_outer(a, a) - _outer(b, b)) / start.variance
    known = _sum_diagonals(displacement - _outer(later_shocks, later_shocks))
    # The d + D·s values before the sample reach the state through the AR polynomial.
    lost, lag = model.lost(), row_numbers(a)
    reach = model.apply_ar((lag == 0).astype(a.dtype), size)
    beyond = model.apply_ar((lag == lost).astype(a.dtype), size)
    diffuse = _sum_diagonals(_outer(reach, reach) - _outer(beyond, beyond))
    return State(jnp.zeros_like(a), known, diffuse, lost)


def _advance(matrix: Array, gain: Array) -> Array:
    """L M L' for L = up - gain e₀'."""
    column = up(matrix[0])
    return _shift(matrix, -1) - _outer(gain, column) - _outer(column - matrix[0, 0] * gain, gain)


def run(model: Factors, start: Generators, y: Rows, seen: Array) -> tuple[State, Steps]:
    """Filter `y`, which has zero mean and is zero where not `seen`."""
    ar, ma = model.integrated_polynomial(), model.ma_polynomial()
    size = max(ar.shape[0] - 1, ma.shape[0])
    a, ma = -pad(ar, size, -1), pad(ma, size)

    def step(now: State, row: tuple[Array, Array, Array]) -> tuple[State, Steps]:
        value, observed, started = row
        resolving = observed & is_diffuse(now.diffuse[0, 0], now.unresolved)
        column = jnp.where(resolving, now.diffuse[0], now.known[0])
        gain = jnp.where(observed, up(column) / column[0], -a)
        later = State(
            up(now.mean) + a * value + gain * (value - now.mean[0]),
            jnp.where(started, _advance(now.known, gain) + _outer(ma, ma), now.known),
            jnp.where(started, _advance(now.diffuse, gain), now.diffuse)
            if model.is_integrated
            else now.diffuse,
            now.unresolved - resolving,
        )
        used = observed & ~resolving
        return later, Steps(now.mean[0], now.known[0], now.diffuse[0], gain, used, resolving)

    first = _first_state(model, start, size)
    batch = jnp.broadcast_shapes(first.known.shape[2:], first.diffuse.shape[2:], seen.shape[1:])
    first = State(
        jnp.zeros((size, *jnp.broadcast_shapes(batch, y.shape[1:])), y.dtype),
        jnp.broadcast_to(first.known, (size, size, *batch)),
        jnp.broadcast_to(first.diffuse, (size, size, *batch)),
        jnp.broadcast_to(first.unresolved, batch),
    )
    return lax.scan(step, first, (y, seen, since_first(seen)))


def since_first(seen: Array) -> Array:
    """True from the first observation on."""
    time = row_numbers(seen)
    return time >= jnp.where(seen, time, seen.shape[0]).min(0, initial=seen.shape[0])


def spread(covariance: Array, impulse: Rows) -> Rows:
    """The variance, lead by lead, of a state with this covariance sent through `impulse`."""

    def step(window: Array, newest: Array) -> tuple[Array, Array]:
        window = push(newest, window)
        return window, ((covariance * window[None]).sum(1) * window).sum(0)

    window = jnp.zeros(covariance.shape[:1] + impulse.shape[1:], impulse.dtype)
    return lax.scan(step, window, impulse)[1]


def error_variances(model: Factors, end: State, impulse: Rows) -> Rows:
    """Forecast error variances, NaN where the data leave the forecast undetermined."""
    psi = convolve(model.ma_polynomial(), impulse, rows=impulse.shape[0])
    later_shocks = jnp.cumsum(psi**2, 0) - psi**2
    undetermined = is_diffuse(spread(lax.stop_gradient(end.diffuse), impulse), end.unresolved)
    return jnp.where(undetermined, jnp.nan, spread(end.known, impulse) + later_shocks)


def smooth(y: Rows, steps: Steps) -> Rows:
    """The mean of each value given all the observed ones."""

    def step(scores: tuple[Array, Array], row: tuple[Array, Steps]) -> tuple[tuple, Array]:
        (known, diffuse), (value, at) = scores, row
        innovation = value - at.predicted
        correction = ((up(at.known) - at.known[0] * at.gain) * known).sum(0)
        resolved = (innovation - correction) / jnp.where(at.resolving, at.diffuse[0], jnp.inf)
        learnt = jnp.where(at.used, innovation / at.known[0], 0)
        known = push(learnt - (at.gain * known).sum(0), known)
        diffuse = push(resolved - (at.gain * diffuse).sum(0), diffuse)
        return (known, diffuse), at.predicted + (at.known * known + at.diffuse * diffuse).sum(0)

    zero = jnp.zeros_like(steps.gain[0] * steps.predicted[0])
    return lax.scan(step, (zero, zero), (y, steps), reverse=True)[1]
