"""Solve N(z) a(1/z) + N(1/z) a(z) = c(z) for N, in O(r²): the autocovariances of an ARMA model.

Here a is the AR polynomial, c is symmetric and holds the MA part's autocovariances, and N / a is
then the process's, from lag 0 (halved) on. The Schur-Cohn recursion lowers the degree of a one
step at a time; N is built on the way back up. All polynomials have r + 1 rows.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcast.core.lags import Rows, convolve, row_numbers
from jaxcast.core.ring import stored


class Lattice(NamedTuple):
    """The AR polynomial at degrees 1 to r, a row each."""

    reflections: Rows  # its last coefficient
    scales: Rows  # 1 / (1 - reflection²)
    reversals: Array  # its coefficients, last first

    @property
    def precision(self) -> Array:
        """Π(1 - reflection²): 1 over the AR part's variance, or 0 if it is not stationary."""
        return jnp.maximum(1 - self.reflections**2, 0).prod(0)


def _up(x: Rows) -> Rows:
    """As `lags.up`, but kept from fusing with arithmetic, which XLA would then not vectorise."""
    return stored(lambda: jnp.concatenate([x[1:], jnp.zeros_like(x[:1])]))


def _down(x: Rows) -> Rows:
    return stored(lambda: jnp.concatenate([jnp.zeros_like(x[:1]), x[:-1]]))


def solve(ar: Rows, halved: Rows) -> tuple[Rows, Lattice]:
    """N, given c₀/2, c₁, ..., and the lattice that led to it."""
    r = len(ar) - 1

    def lower(carry: tuple, _: None) -> tuple[tuple, tuple[Lattice, Array]]:
        forward, backward, rest = carry
        k = backward[0]
        top = rest[0]
        scale = 1 / (1 - k * k)
        # Both come from the old pair. Reusing the new one loses every digit near a unit root.
        lowered = (
            (forward - k * backward) * scale,
            _up((backward - k * forward) * scale),
            _up(rest - top * forward),
        )
        return lowered, (Lattice(k, scale, backward), top)

    def lift(carry: tuple[Rows, Rows], step: tuple) -> tuple[tuple[Rows, Rows], None]:
        k, scale, top, degree = step
        forward = carry[0]
        backward = _down(carry[1])
        lag = row_numbers(forward)
        raised = jnp.where(lag == degree, top, 0) + (forward - k * backward) * scale
        return (raised, jnp.where(lag == 0, top, 0) + (backward - k * forward) * scale), None

    whole = (ar, ar[::-1], halved[::-1])
    (_, _, constant), (lattice, tops) = lax.scan(lower, whole, length=r, reverse=True)
    constant = jnp.where(row_numbers(constant) == 0, constant, 0)
    steps = (lattice.reflections, lattice.scales, tops, jnp.arange(1, r + 1, dtype=jnp.int32))
    (numerator, _), _ = lax.scan(lift, (constant, constant), steps)
    return numerator, lattice


def solve_transposed(lattice: Lattice, right: Rows) -> Rows:
    """μ such that Σᵢ aᵢ μ[|i - j|] = right[j] for each j: the transpose of `solve`'s equation."""

    def lower(carry: tuple[Rows, Rows], step: tuple[Array, Array]) -> tuple[tuple, Array]:
        forward, backward = carry
        k, scale = step
        lowered = (forward - k * backward) * scale, _up((backward - k * forward) * scale)
        return lowered, backward[0]

    def extend(known: Rows, step: tuple[Array, Rows, Array]) -> tuple[Rows, None]:
        top, reversal, degree = step
        newest = top - (reversal * known).sum(0)
        return lax.dynamic_update_index_in_dim(known, newest, degree, 0), None

    (constant, _), tops = lax.scan(lower, (right, right[::-1]), lattice[:2], reverse=True)
    steps = (tops, lattice.reversals, jnp.arange(1, len(right), dtype=jnp.int32))
    return lax.scan(extend, jnp.where(row_numbers(right) == 0, constant, 0), steps)[0]


@jax.custom_jvp
def one_sided_numerator(ar: Rows, halved: Rows) -> tuple[Rows, Array]:
    """N and the lattice's `precision`, differentiable to any order."""
    numerator, lattice = solve(ar, halved)
    return numerator, lattice.precision


@one_sided_numerator.defjvp
def _numerator_jvp(primals: tuple[Rows, Rows], tangents: tuple[Rows, Rows]) -> tuple[tuple, tuple]:
    """Differentiating the equation is far cheaper than differentiating the recursion."""
    ar, halved = primals
    r = len(ar) - 1
    numerator, precision = one_sided_numerator(ar, halved)
    products = convolve(numerator[::-1], tangents[0])
    moved = products[r:] + jnp.where(row_numbers(ar) == 0, 0, products[r::-1])
    # Through the plain solver: JAX 0.12 cannot transpose one with a custom rule.
    change, _ = solve(ar, tangents[1] - moved)
    return (numerator, precision), (change, jnp.zeros_like(precision))
