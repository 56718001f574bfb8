"""Spectral factorisation: the invertible moving average with given autocovariances."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcast.core import lattice
from jaxcast.core.lags import Rows, lagged_products, pad, row_numbers

# Newton's method takes about ten steps, but gains only a bit a step at a root on the unit circle.
MAX_STEPS = 100


def products(polynomial: Rows) -> Rows:
    """Σⱼ cⱼ cⱼ₊ₖ for k from 0 to the degree."""
    return lagged_products(polynomial)[polynomial.shape[0] - 1 :]


def factorise(gamma: Rows) -> tuple[Rows, Array]:
    """The polynomial with a leading 1, and the shock variance, that give these autocovariances."""
    if gamma.shape[0] == 1:
        return jnp.ones_like(gamma), gamma[0]
    scale = jnp.where(gamma[0] > 0, gamma[0], 1)
    root = _square_root(jnp.where(row_numbers(gamma) == 0, 1, gamma / scale))
    return root / root[0], gamma[0] * root[0] ** 2


def _linear_solve(root: Rows, change: Rows) -> Rows:
    """The change in `root` that changes its products by `change`, to first order."""
    halved = change * jnp.where(row_numbers(change) == 0, 0.5, 1)
    return lattice.solve(root / root[0], halved)[0] / root[0]


class _Search(NamedTuple):
    steps: Array | int
    root: Rows
    best: Rows
    least_error: Array


@jax.custom_jvp
def _square_root(rho: Rows) -> Rows:
    """Solve products(root) = rho by Wilson's Newton iteration, which keeps `root` invertible."""
    tolerance = 4 * jnp.finfo(rho.dtype).eps

    def unfinished(now: _Search) -> Array:
        improving = (now.least_error > tolerance) & jnp.isfinite(now.root[0])
        return (now.steps < MAX_STEPS) & improving.any()

    def step(now: _Search) -> _Search:
        shortfall = rho - products(now.root)
        error = jnp.abs(shortfall).max(0)
        # Near a unit root rounding can throw the iteration off, so the best point is kept.
        better = (error < now.least_error) & (now.least_error > tolerance)
        return _Search(
            steps=now.steps + 1,
            root=now.root + _linear_solve(now.root, shortfall),
            best=jnp.where(better, now.root, now.best),
            least_error=jnp.where(better, error, now.least_error),
        )

    one = pad(rho[:1], rho.shape[0])
    first = _Search(0, one, one, jnp.full_like(rho[0], jnp.inf))
    return lax.while_loop(unfinished, step, first).best


@_square_root.defjvp
def _square_root_jvp(primals: tuple[Rows], tangents: tuple[Rows]) -> tuple[Rows, Rows]:
    root = _square_root(*primals)
    return root, _linear_solve(root, *tangents)
