"""Reading, writing and summing rows of lanes, in forms that XLA vectorises on a CPU.

It compiles a reduction over any axis but the last to scalar code, so these sums avoid one.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from operator import add
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata

from jaxcast.core.fusion import fused_if_safe
from jaxcast.core.ring import MOST_ROWS_UNROLLED, stored
from jaxcast.estimate.loops import for_accelerator

# LLVM unrolls a loop over fewer lanes and then fails to vectorise it; more spill from L1.
CPU_LANES = 40
_ROWS_A_WINDOW = 14

get = partial(lax.dynamic_index_in_dim, axis=0, keepdims=False, allow_negative_indices=False)


def put(x: Array, rows: Array, first: Array | int, axis: int = 0) -> Array:
    """`x` with one row, or a window of rows, written from `first` on."""
    if isinstance(first, int) and axis == 0:  # unlike a write in place, this fuses with its readers
        rows = rows.reshape(-1, *x.shape[1:])
        return jnp.concatenate([x[:first], rows, x[first + len(rows) :]])
    return lax.dynamic_update_index_in_dim(x, rows, first, axis, allow_negative_indices=False)


def window(x: Array, first: Array | int, size: int) -> Array:
    """`size` rows of an array that is about to be written in place."""
    return x[first : first + size] if isinstance(first, int) else _window(x, first, size)


@partial(jax.custom_jvp, nondiff_argnums=(2,))
def _window(x: Array, first: Array, size: int) -> Array:
    return lax.dynamic_slice_in_dim(x, first, size, allow_negative_indices=False)


@_window.defjvp
def _window_jvp(size: int, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    # Fused into a tangent's update, the read would keep the old array alive, and so copy it all.
    read = jax.jit(partial(_window, size=size))
    x, dx = (read(y, primals[1]) for y in (primals[0], tangents[0]))
    return set_xla_metadata(x, inlineable="false"), set_xla_metadata(dx, inlineable="false")


def row(x: Array, t: Array | int) -> Array:
    """One row of an array that is about to be written in place."""
    return window(x, t, 1)[0]


def piece_size(size: int, usual: int) -> int:
    """The rows in each of `in_pieces`. A short array is taken whole."""
    return size if size < 2 * usual else usual


def in_pieces(update: Callable[..., Any], x: Any, piece: int, size: int, stop: Array) -> Any:
    """`x = update(first, rows, x)` for pieces that divide `size` rows, as far as row `stop`."""
    rows = piece_size(size, piece)
    assert size % rows == 0  # else JAX would move the last piece back, over rows that are done
    if rows == size:
        return update(jnp.int32(0), rows, x)
    count = lax.div(jnp.minimum(stop, size) + rows - 1, jnp.int32(rows))
    return lax.fori_loop(0, count, lambda i, x: update(i * rows, rows, x), x)


def apart(compute: Callable[[], Array]) -> Array:
    """`compute()`, which on a CPU is not fused with anything. An accelerator wants few launches."""
    return compute() if for_accelerator() else stored(compute)


def once(x: Array) -> Array:
    """`x`, which a CPU then reads from memory rather than computes anew for each of its uses."""
    return apart(lambda: x + 0)


def flags(condition: Array, like: Array) -> Array:
    """`once` for a condition. Kept in the type of `like`, it selects without being widened."""
    return once(condition.astype(like.dtype)) > 0


def fused_in_lanes(function: Callable[..., Any], lanes: int, *args: Any) -> Any:
    """`function(*args)`, as one routine where its lanes are few enough to suit a CPU."""
    suits = lanes <= CPU_LANES and not for_accelerator()
    return fused_if_safe(function, *args) if suits else function(*args)


def _reduces_well(x: Array) -> bool:
    """One lane is contiguous, and wider batches are not compiled as one routine."""
    return for_accelerator() or not 1 < x.shape[-1] <= CPU_LANES


def inner(a: Array, b: Array) -> Array:
    """Σᵢ aᵢ bᵢ over a few rows."""
    if not 0 < len(a) <= MOST_ROWS_UNROLLED or (_reduces_well(a) and not for_accelerator()):
        return (a * b).sum(0)
    return reduce(add, (a[i] * b[i] for i in range(len(a))))


def window_inner(x: Array, first: Array | int, weights: Array) -> Array:
    """`inner` of a `window` of `x`. XLA would copy one whose rows it reads in too many places."""
    if len(weights) > MOST_ROWS_UNROLLED or _reduces_well(x):
        return inner(window(x, first, len(weights)), weights)
    parts = ((j, weights[j : j + _ROWS_A_WINDOW]) for j in range(0, len(weights), _ROWS_A_WINDOW))
    return reduce(add, (inner(window(x, first + j, len(part)), part) for j, part in parts))


def sum_rows(term: Callable[..., Array], *arrays: Array, stop: Array | None = None) -> Array:
    """The sum of `term` over the arrays' rows. From row `stop` on, the terms must be zero."""
    if _reduces_well(arrays[0]):
        return jax.vmap(term)(*arrays).sum(0)

    def step(t: Array, total: Array) -> Array:
        return total + term(*(get(x, t) for x in arrays))

    zero = jnp.zeros_like(jax.eval_shape(step, 0, 0.0))
    return lax.fori_loop(0, len(arrays[0]) if stop is None else stop, step, zero)


def shifted_inner(a: Array, b: Array, shifts: Sequence[int], stop: Array) -> Array:
    """Σₜ aₜ bₜ₊ⱼ for each shift j, also summed over the columns; `a` is zero from row `stop` on."""
    if not shifts:
        return jnp.zeros((0, a.shape[-1]), a.dtype)

    def at(shift: Array) -> Array:
        if _reduces_well(a):
            return (a * window(b, shift, len(a))).sum((0, 1))

        def step(t: Array, total: Array) -> Array:
            return total + get(a, t) * get(b, t + shift)

        return lax.fori_loop(0, stop, step, jnp.zeros_like(a[0])).sum(0)

    return lax.map(at, jnp.array(shifts, stop.dtype))


def zeros_like(x: Array) -> Array:
    """For a finite `x`. XLA writes constant zeros, and padding, one number at a time."""
    first = x[:1] if x.ndim > 1 else x  # never another lane's, which may be NaN
    return jnp.broadcast_to(0 * lax.stop_gradient(first), x.shape)


def framed(x: Array, before: int, rows: int) -> Array:
    """`before` rows of zeros, then `x` filled with zeros to `rows` rows."""
    zero = zeros_like(x[:1])
    top, bottom = (jnp.broadcast_to(zero, (n, *x.shape[1:])) for n in (before, rows - len(x)))
    return stacked(top, x, bottom)


def stacked(*parts: Array) -> Array:
    """The rows of each in turn. Fused with arithmetic, joining would stop its being vectorised."""
    return apart(lambda: jnp.concatenate(parts))
