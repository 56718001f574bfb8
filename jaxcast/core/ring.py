"""Vectors and symmetric matrices over a moving window of times, kept without shifting them.

What belongs to time t lies in row t mod size, the `head` at time t. When that time has passed, its
row is cleared and serves for time t + size. A matrix is thus updated in place, and only vectors
are turned between this order and that of their leads. The forms here are those that XLA vectorises.
"""

import math
from collections.abc import Callable
from functools import reduce
from operator import add

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata

from jaxcast.core.drafts import is_drafting
from jaxcast.core.lags import Rows, row_numbers

_ROWS_AT_ONCE = 4
MOST_ROWS_UNROLLED = 32
_NUMBERS_A_REGISTER = 8


def size_for(rows: int, lanes: int) -> int:
    """One lane is vectorised along its rows, which should fill whole registers."""
    return rows + -rows % _NUMBERS_A_REGISTER if lanes == 1 else rows


def at(x: Array, index: Array) -> Array:
    """One row, for an index that is known not to be negative."""
    return lax.dynamic_index_in_dim(x, index, keepdims=False, allow_negative_indices=False)


def head(t: Array, size: int) -> Array:
    """The row of time t."""
    return lax.rem(t, jnp.asarray(size, t.dtype))


def twice(x: Rows) -> Rows:
    """`x` followed by itself, of which every turn is a slice."""
    return jnp.concatenate([x, x])


def from_leads(doubled: Rows, head: Array) -> Rows:
    """A vector by lead, given `twice`, in ring order."""
    size = len(doubled) // 2
    return lax.dynamic_slice_in_dim(doubled, size - head, size, allow_negative_indices=False)


def by_lead(x: Rows, head: Array) -> Rows:
    """A vector in ring order, by lead."""
    return from_leads(stored(lambda: twice(x)), len(x) - head)


def cleared(x: Rows, head: Array) -> Rows:
    """`x` with zeros in row `head`."""
    return jnp.where(row_numbers(x) == head, 0, x)


def stored(compute: Callable[[], Array]) -> Array:
    """`compute()`, written to memory once, from operands that are in memory too.

    Left to itself, XLA computes a vector anew for each entry of a matrix that depends on it, and
    copies a matrix rather than update it in place if that vector was read from it.
    """
    if is_drafting.get():
        return compute()
    return set_xla_metadata(jax.jit(compute)(), inlineable="false")


def sum_of(term: Callable[[Array], Array], count: int) -> Array:
    """term(0) + ... + term(count - 1). Unlike a reduction over rows, XLA vectorises this."""
    first = term(jnp.int32(0))
    rest = jnp.arange(1, count, dtype=jnp.int32)
    return lax.scan(lambda total, i: (total + term(i), None), first, rest, unroll=_ROWS_AT_ONCE)[0]


def times(matrix: Array, x: Rows) -> Rows:
    """A symmetric matrix times a vector."""
    if x[0].size > 1 or len(x) > MOST_ROWS_UNROLLED:
        return sum_of(lambda i: at(matrix, i) * at(x, i), len(x))
    # Each addition waits for the one before, so several sums run side by side.
    shares = (range(first, len(x), _ROWS_AT_ONCE) for first in range(min(len(x), _ROWS_AT_ONCE)))
    return stored(lambda: reduce(add, (reduce(add, (matrix[i] * x[i] for i in y)) for y in shares)))


def with_edge(matrix: Array, edge: Rows, head: Array) -> Array:
    """A symmetric matrix with `edge` as its row and its column `head`."""
    for axis in (0, 1):
        matrix = lax.dynamic_update_index_in_dim(
            matrix, edge, head, axis, allow_negative_indices=False
        )
    return matrix


def _in_lanes(matrix: Array) -> bool:
    return math.prod(matrix.shape[2:]) > 1


def head_line(matrix: Array, head: Array) -> Rows:
    """The covariances with the head, from a matrix that `less_gain` has kept."""
    axis = int(_in_lanes(matrix))
    return lax.dynamic_index_in_dim(matrix, head, axis, False, allow_negative_indices=False)


def half_term(column: Rows, gain: Rows, head: Array) -> Rows:
    """The b for which `less_gain` takes away gain b' + b gain'."""
    return column - at(column, head) / 2 * gain


def less_gain(covariance: Array, column: Rows, gain: Rows, head: Array) -> Array:
    """From the covariance of x, that of x - gain x[head], given x's covariances with x[head].

    Only the head's row or its column is cleared, whichever is quicker. So of an entry and its
    mirror image only one holds, which `head_line` and `symmetric` read.
    """
    half = stored(lambda: half_term(column, gain, head))
    updated = covariance - gain[:, None] * half - half[:, None] * gain
    return jnp.where(row_numbers(updated if _in_lanes(updated) else gain) == head, 0, updated)


def symmetric(matrix: Array, head: int) -> Array:
    """The whole of a matrix that `less_gain` has kept, by lead."""
    matrix = jnp.roll(matrix, (-head, -head), (0, 1))
    lead = row_numbers(matrix[0])
    holds = lead[:, None] >= lead if _in_lanes(matrix) else lead[:, None] <= lead
    return jnp.where(holds, matrix, matrix.swapaxes(0, 1))
