"""The exact O(r) filter for a stationary ARMA without gaps, r being the larger whole order.

The covariance matrix of u = φ(B)Φ(Bˢ)w (zeros before the sample) is fixed by two polynomials of
degree r, its generators. Each step of Schur's algorithm rotates them to give the next column of
the Cholesky factor. This is the Chandrasekhar recursion with the AR part taken out of the loop.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcast.core.factors import Factors
from jaxcast.core.lags import Rows, pad, recomputed, row_numbers, up
from jaxcast.core.lattice import one_sided_numerator


class Generators(NamedTuple):
    """What the filter knows about second moments, for unit shock variance."""

    variance: Array  # of the next innovation
    gain: Array  # its covariances with the next r values of u
    change: Array  # decays to zero as the filter settles

    def numerators(self) -> tuple[Rows, Rows]:
        """Polynomials a, b: the errors in u have covariance (L(a)L(a)' - L(b)L(b)') / variance.

        L is the lower-triangular Toeplitz matrix of a polynomial.
        """
        a = jnp.concatenate([self.variance[None], self.gain])
        return a, pad(self.change, a.shape[0], 1)


def spectral_equation(ar: Rows, autocovariance: Rows) -> tuple[Rows, Rows]:
    """What `lattice.solve` takes, from the AR polynomial and the MA part's autocovariances."""
    rows = max(len(ar), len(autocovariance), 2)
    halved = jnp.where(row_numbers(autocovariance) == 0, autocovariance / 2, autocovariance)
    ar, halved = jnp.broadcast_arrays(pad(ar, rows), pad(halved, rows))
    return ar, halved


def from_numerator(ar: Rows, numerator: Rows, is_stationary: Array) -> Generators:
    """The generators before any data, if numerator / ar is the autocovariance with lag 0 halved."""
    half = jnp.where(is_stationary, numerator[0], jnp.nan)
    return Generators(2 * half, numerator[1:] + half * ar[1:], numerator[1:] - half * ar[1:])


def stationary_start(model: Factors, margin: float = 0.0) -> Generators:
    """The generators before any data; `numerators()[0] / ar_polynomial` is the autocovariance.

    They are NaN unless the AR part alone is stationary with a variance below 1 / margin.
    """
    polynomial = model.ar_polynomial()
    ar, halved = spectral_equation(polynomial, model.ma_autocovariance())
    if len(polynomial) == 1:
        return Generators(2 * halved[0], halved[1:], halved[1:])
    numerator, precision = one_sided_numerator(ar, halved)
    return from_numerator(ar, numerator, precision > margin)


def rotate(now: Generators) -> tuple[Generators, Array]:
    """The generators one observation later, and the reflection coefficient that led there."""
    k = now.change[0] / now.variance
    shrink = 1 - k * k
    change = up(now.change)
    gain = now.gain - k * change
    return Generators(now.variance * shrink, gain, change * shrink - k * gain), k


def absorb(now: Generators, expected: Rows, u: Array) -> tuple[Rows, Array]:
    """Update the expected next r values with `u`; also return its innovation over its variance.

    `u` may have an extra first axis, for several columns of data under one model.
    """
    weighted = (u - expected[0]) / now.variance
    gain = now.gain if expected.ndim == now.gain.ndim else now.gain[:, None]
    return up(expected) + weighted * gain, weighted


def run(
    start: Generators, u: Rows, started: Array | None = None
) -> tuple[Generators, Rows, Rows, Rows]:
    """Filter `u`, which is zero until it has `started`, if that is not at once.

    Returns the last generators, the next r expected values, the innovations and their variances.
    """

    def step(carry: tuple[Generators, Array], row: tuple) -> tuple[tuple, tuple]:
        now, expected = carry
        value, has_started = row
        expected, weighted = absorb(now, expected, value)
        later, _ = rotate(now)
        if has_started is not None:
            later = jax.tree.map(partial(jnp.where, has_started), later, now)
        return (later, expected), (weighted * now.variance, now.variance)

    batch = jnp.broadcast_shapes(start.variance.shape, () if started is None else started.shape[1:])
    start = Generators(
        jnp.broadcast_to(start.variance, batch),
        *(jnp.broadcast_to(x, x.shape[:1] + batch) for x in start[1:]),
    )
    expected = jnp.zeros(start.gain.shape[:1] + jnp.broadcast_shapes(u.shape[1:], batch), u.dtype)
    (end, expected), (innovations, variances) = lax.scan(
        recomputed(step), (start, expected), (u, started)
    )
    return end, expected, innovations, variances
