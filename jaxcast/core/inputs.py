"""Turn users' numbers into arrays, without changing the precision of their other arrays."""

from collections.abc import Sequence
from math import prod
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcast.errors import InputError
from jaxcast.limits import MAX_HORIZON, MAX_ROWS, MAX_SERIES_LENGTH, whole_number

Numbers: TypeAlias = ArrayLike | Sequence[Any]

_SHORTEST_CLASS = 64
_SMALL_PANEL = 2**13  # values


def is_traced(tree: Any) -> bool:
    """Whether any leaf belongs to a JAX transformation, so that its value cannot be read."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def value_of(x: Any) -> Any:
    """The numbers in `x`, which `grad` alone does not hide; None under `jit` or `vmap`."""
    return x.to_concrete_value() if isinstance(x, jax.core.Tracer) else x


@jax.jit
def _weaken(x: Array) -> Array:
    # An update keeps the weak type of the array that it writes into.
    return jnp.full(x.shape, 0.0).at[...].set(x.astype(float))


def _is_weak(leaf: Any) -> bool:
    return type(leaf) in (int, float) or getattr(leaf, "weak_type", False)


def _convert(value: Any) -> Array | np.ndarray:
    if isinstance(value, Array):
        return value
    if isinstance(value, list | tuple) and is_traced(value):
        return jnp.asarray(value)
    array = np.ma.filled(value.astype(float), np.nan) if np.ma.isMA(value) else np.asarray(value)
    return array.astype(float) if array.dtype == object and value is not None else array


def as_floats(name: str, value: Any) -> Any:
    """A float array. Python numbers are weakly typed: they adopt the other arguments' precision.

    NumPy arrays stay on the host, where their values can be read even during a trace.
    """
    array, weak = _real_numbers(name, value)
    return _weaken(array.astype(float)) if weak else array


def _real_numbers(name: str, value: Any) -> tuple[Any, bool]:
    """An array of floats or integers, and whether it is to be weakly typed."""
    try:
        array = _convert(value)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} must be numbers in rows of equal length. Pad shorter series with leading NaN "
            "and shorter lists of coefficients with trailing zeros."
        ) from error
    floating = jnp.issubdtype(array.dtype, jnp.floating)
    if not floating and array.dtype.kind not in "iub":
        found = type(value).__name__ if array.dtype == object else array.dtype
        raise InputError(f"{name} must be real numbers, not {found}.")
    plain = isinstance(value, float | list | tuple) and all(map(_is_weak, jax.tree.leaves(value)))
    return array, plain or not floating


def as_series(name: str, value: Any) -> Any:
    """As `as_floats`, for values with time or lag on the last axis."""
    array, weak = _series(name, value)
    return _weaken(array.astype(float)) if weak else array


def as_history(value: Any, *others: Any, name: str = "y") -> tuple[Any, int]:
    """As `as_series`, for a function to which leading NaN are padding; also the length given.

    A series in hand is padded to its class of lengths, so that one compilation serves the class.
    That is done on the host, since padding on a device would itself compile for each length. If it
    or the call's `others` are traced, the caller's own compilation is what counts: it stays.
    """
    array, weak = _series(name, value)
    n = array.shape[-1]
    padding = _length_class(n, array.size) - n
    on_device = isinstance(array, Array)
    if padding and not is_traced((array, others)) and not (on_device and len(array.devices()) > 1):
        weak |= _is_weak(array)
        padded = np.asarray(array, float if weak else None)
        edges = [(0, 0)] * (array.ndim - 1) + [(padding, 0)]
        array = beside(array, np.pad(padded, edges, constant_values=np.nan))
    return (_weaken(array.astype(float)) if weak else array), n


def last_values(answer: Array, n: int) -> Array:
    """An answer for each time, without the padding that `as_history` added."""
    if is_traced(answer) or answer.shape[-1] == n:
        return answer[..., -n:]
    return jax.device_put(beside(answer, np.asarray(answer)[..., -n:]))


def _length_class(n: int, values: int) -> int:
    """A power of two. A large panel, whose running time counts too, grows by at most an eighth."""
    step = max(1 << (n - 1).bit_length(), _SHORTEST_CLASS)
    if values > _SMALL_PANEL:
        step //= 16
    return n + -n % step


def beside(original: Any, array: Any) -> Any:
    """`array`, on the device that `original` is tied to, if there is one."""
    tied = getattr(original, "committed", False) and len(original.devices()) == 1
    return jax.device_put(array, original.device) if tied else array


def _series(name: str, value: Any) -> tuple[Any, bool]:
    if hasattr(value, "columns"):  # its rows would silently become the series
        raise InputError(
            f"{name} is a table, but this function takes arrays with time on the last axis. Give "
            "one column, or table.to_numpy().T for a series in each. jc.ARIMA takes tables."
        )
    array, weak = _real_numbers(name, value)
    if array.ndim == 0 or array.shape[-1] == 0:
        raise InputError(
            f"{name} needs at least one value on its last axis, but has shape {array.shape}."
        )
    length(f"The length of {name}", array.shape[-1])
    return array, weak


def horizon(h: Any) -> int:
    """A checked number of leads."""
    return whole_number("h", h, 1, MAX_HORIZON)


def length(name: str, n: Any) -> int:
    """A checked number of times or lags."""
    return whole_number(name, n, 1, MAX_SERIES_LENGTH)


def check_size(shape: tuple[int, ...]) -> None:
    """Refuse an answer that is too large to allocate."""
    if prod(shape) > MAX_ROWS:
        raise InputError(
            f"The answer would have shape {shape}, above the limit of {MAX_ROWS:,} values. "
            "Ask for it in parts."
        )


def common_batch(*shapes: tuple[int, ...]) -> tuple[int, ...]:
    """The shape that these batch shapes broadcast to."""
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        listed = " and ".join(str(shape) for shape in dict.fromkeys(shapes) if shape)
        raise InputError(
            f"The batch shapes {listed} do not broadcast. Put time or lag on the last axis, and "
            "give the axes before it equal lengths or length 1."
        ) from None
