"""Where the roots of a lag polynomial lie."""

from collections.abc import Sequence
from functools import partial, reduce

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Complex, Float

from jaxcast.core.lags import Rows, monic, to_reflections


def is_stable(polynomial: Rows) -> Bool[Array, "..."]:
    """Whether every root is outside the unit circle, by arithmetic alone."""
    polynomial = lax.stop_gradient(polynomial)
    reflections = polynomial[1:] if polynomial.shape[0] <= 2 else to_reflections(polynomial)
    # Rounding can put an exact unit root just outside, as in 1 - 0.7B - 0.3B².
    limit = 1 - 4 * polynomial.shape[0] * jnp.finfo(polynomial.dtype).eps
    return (jnp.abs(reflections) < limit).all(0)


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
