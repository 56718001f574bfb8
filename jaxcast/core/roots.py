"""Where the roots of a lag polynomial lie."""

from collections.abc import Sequence
from functools import partial, reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Complex, Float

from jaxcast.core.lags import Values, monic


def is_stable(polynomial: Values) -> Values:
    """Whether every root is outside the unit circle, by the Schur-Cohn test; lags run down.

    A NumPy array is tested in NumPy, so that the host compiles nothing.
    """
    xp = polynomial.__array_namespace__()
    degree = len(polynomial) - 1
    # Rounding can put an exact unit root just outside, as in 1 - 0.7B - 0.3B².
    limit = 1 - 4 * len(polynomial) * xp.finfo(polynomial.dtype).eps
    if degree <= 1:
        return (abs(polynomial[1:]) < limit).all(0)

    def lower(state: tuple, _: int) -> tuple:
        forward, backward, stable = state
        stable = stable & (abs(backward[0]) < limit)
        k = xp.where(stable, backward[0], 0)
        scale = 1 / (1 - k * k)
        reversal = xp.roll(backward - k * forward, -1, axis=0)
        return (forward - k * backward) * scale, reversal * scale, stable

    first = polynomial, polynomial[::-1], xp.ones(polynomial.shape[1:], bool)
    if xp is np:
        return reduce(lower, range(degree), first)[-1]
    return lax.fori_loop(0, degree, lambda i, x: lower(x, i), lax.stop_gradient(first))[-1]


def has_roots_outside(coefficients: np.ndarray, radius: np.ndarray | float) -> np.ndarray:
    """Whether each row's 1 - c₁z - c₂z² - ... has no root within `radius`."""
    scaled = coefficients * radius ** np.arange(1, coefficients.shape[1] + 1)
    return is_stable(np.vstack([np.ones(len(scaled)), -scaled.T]))


@jax.jit
def all_stable(factors: Sequence[Float[Array, "... _order"]]) -> Bool[Array, "..."]:
    """`is_stable` for every factor 1 + c₁B + ..., given its coefficients on the last axis."""
    return reduce(jnp.logical_and, (is_stable(monic(jnp.moveaxis(c, -1, 0))) for c in factors))


def _inverse_roots(coefficients: Float[Array, "... p"]) -> Complex[Array, "... p"]:
    p = coefficients.shape[-1]
    if p <= 1:
        return lax.complex(-coefficients, jnp.zeros_like(coefficients))
    shift = jnp.eye(p, k=-1, dtype=coefficients.dtype)
    return jnp.linalg.eigvals(jnp.where(jnp.arange(p)[:, None], shift, -coefficients[..., None, :]))


def _roots(coefficients: Float[Array, "... p"], period: int) -> Complex[Array, "... roots"]:
    """Those of 1 + c₁Bˢ + ...: each root in Bˢ gives s roots in B, evenly spaced on a circle."""
    inverse = _inverse_roots(coefficients)[..., None]
    roots = 1 / jnp.where(inverse == 0, 1, inverse)
    if period > 1:
        turns = jnp.exp(2j * jnp.pi * jnp.arange(period, dtype=coefficients.dtype) / period)
        roots = roots ** (1 / period) * turns
    # A last coefficient of zero sends a root to infinity.
    roots = jnp.where(inverse == 0, jnp.inf, roots)
    return roots.reshape(*coefficients.shape[:-1], coefficients.shape[-1] * period)


@partial(jax.jit, static_argnames=("periods", "batch"))
def all_roots(
    factors: Sequence[Float[Array, "... _order"]], periods: tuple[int, ...], batch: tuple[int, ...]
) -> Complex[Array, "... roots"]:
    """The roots of the product of the factors 1 + c₁Bˢ + ..., nearest to the origin first."""
    whole = [jnp.broadcast_to(c, batch + c.shape[-1:]) for c in factors]
    roots = jnp.concatenate(list(map(_roots, whole, periods)), -1)
    return jnp.take_along_axis(roots, jnp.argsort(jnp.abs(roots), -1), -1)
