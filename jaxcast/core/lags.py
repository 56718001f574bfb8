"""Arithmetic on lag polynomials and series, with lag or time on the FIRST axis.

The batch trails, so each step of a recursion is a few vector operations over whole rows.
Arguments have equally many axes, and their batch axes broadcast.
"""

from collections.abc import Callable
from typing import TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

Rows = Float[Array, "_rows ..."]
# For code that serves the host and JAX alike.
Values = TypeVar("Values", np.ndarray, Array)
Step = TypeVar("Step", bound=Callable[..., tuple])

# More taps than this go through a scan, so that the graph stays small.
UNROLLED_TAPS = 12


def recomputed(step: Step) -> Step:
    """A filter's step of which a gradient keeps only the state. Storing more takes longer."""
    return cast(Step, jax.checkpoint(step, prevent_cse=False))


def pad(x: Array, rows: int, before: int = 0) -> Array:
    """Move `x` down by `before` rows, then fill with zeros or cut to `rows` rows."""
    edges = [(before, rows - before - x.shape[0], 0)] + [(0, 0, 0)] * (x.ndim - 1)
    return lax.pad(x, np.zeros((), x.dtype), edges)


def up(x: Array) -> Array:
    """Drop the first row and append a zero row: division by B."""
    return pad(x, x.shape[0], -1)


def down(x: Array) -> Array:
    """Prepend a zero row and drop the last: multiplication by B."""
    return pad(x, x.shape[0], 1)


def row_numbers(x: Array) -> Array:
    """0, 1, 2, ... down the rows of `x`, shaped to broadcast against it."""
    return lax.broadcasted_iota(jnp.int32, (x.shape[0],) + (1,) * (x.ndim - 1), 0)


def push(top: Array, x: Array) -> Array:
    """Prepend the row `top` and drop the last."""
    return jnp.where(row_numbers(x) == 0, top, down(x))


def monic(coefficients: Rows) -> Rows:
    """The polynomial 1 + c₁B + c₂B² + ..."""
    if not len(coefficients):
        return lax.full((1, *coefficients.shape[1:]), 1, coefficients.dtype)
    return push(jnp.ones((), coefficients.dtype), pad(coefficients, coefficients.shape[0] + 1))


def convolve(
    taps: Rows, x: Rows, stride: int = 1, rows: int | None = None, is_monic: bool = False
) -> Rows:
    """The first `rows` terms of taps(B^stride) x(B); by default the whole product.

    To know that the first tap is 1 saves a product, and in a gradient a sum.
    """
    reach = stride * (taps.shape[0] - 1)
    rows = x.shape[0] + reach if rows is None else rows
    if taps.shape[0] <= UNROLLED_TAPS:
        shape = (rows, *np.broadcast_shapes(taps.shape[1:], x.shape[1:]))
        shifts = range(0, min(reach + 1, max(rows, 1)), stride)
        # XLA would compile a padding for each shift apart, but fuses slices of a single one.
        framed = pad(x, shifts[-1] + rows, shifts[-1])
        own, *earlier = (framed[first : first + rows] for first in reversed(shifts))
        total = jnp.broadcast_to(own, shape) if is_monic else taps[:1] * own
        for lag, shifted in enumerate(earlier, 1):
            total += taps[lag : lag + 1] * shifted
        return total

    def horner(total: Array, tap: Array) -> tuple[Array, None]:
        return pad(total, rows, min(stride, rows)) + tap * padded, None

    padded = pad(x, rows)
    return lax.scan(horner, jnp.zeros_like(taps[0] * padded), taps, reverse=True)[0]


def divide(x: Rows, polynomial: Rows, rows: int | None = None) -> Rows:
    """The first `rows` terms of x(B) / polynomial(B), whose leading coefficient is 1."""
    x = x if rows is None else pad(x, rows)
    if polynomial.shape[0] == 1:
        return x * polynomial
    tail = polynomial[1:]

    # `owed` is what the quotient so far contributes to the terms still to come.
    def step(owed: Array, value: Array) -> tuple[Array, Array]:
        quotient = value - owed[0]
        return up(owed) + tail * quotient, quotient

    return lax.scan(step, jnp.zeros_like(tail * x[:1].sum(0)), x)[1]


def divide_seasonally(x: Rows, polynomial: Rows, stride: int) -> Rows:
    """x(B) / polynomial(B^stride), as many terms as `x` has. Each season divides on its own."""
    rows = x.shape[0]
    if stride >= rows:
        return x * polynomial[0]
    by_season = pad(x, rows + -rows % stride).reshape(-1, stride, *x.shape[1:])
    return lax.collapse(divide(by_season, polynomial[:, None]), 0, 2)[:rows]


def lagged_products(polynomial: Rows, is_monic: bool = False) -> Rows:
    """Σⱼ cⱼ cⱼ₊ₖ for k from minus the degree to the degree."""
    return convolve(polynomial, polynomial[::-1], is_monic=is_monic)


def from_reflections(reflections: Rows) -> Rows:
    """The polynomial 1 - φ₁B - ... whose partial autocorrelations are `reflections`."""

    def step_up(pair: tuple[Array, Array], k: Array) -> tuple[tuple[Array, Array], None]:
        forward = pair[0]
        backward = down(pair[1])
        return (forward - k * backward, backward - k * forward), None

    if reflections.shape[0] <= 1:
        return monic(-reflections)
    one = monic(jnp.zeros_like(reflections))
    return lax.scan(step_up, (one, one), reflections)[0][0]
