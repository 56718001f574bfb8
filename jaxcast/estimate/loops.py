"""Loops over time, in the form that suits the device. Each step is written once, for both.

A CPU updates whole arrays in place and stops at the longest lane's end. An accelerator waits for
the host at every turn of a loop whose length is data, and pays for each launch. So there the loop
has a fixed length and is partly unrolled, and all that a step changes lies in one array, which
one launch can write.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

State = TypeVar("State")
Tapes = tuple[Array, ...]
Step = Callable[[Array, Array | int, State, Tapes], tuple[State, Tapes]]

# With this many, what a step reads and writes still fits a GPU's cache.
ACCELERATOR_LANES = 8192
# More steps in a turn save few launches, and take longer to compile.
_STEPS_A_TURN = 16

# Making a context changes every `jit`'s key, so all would compile again. It is made only if needed.
_override: Any = None


def accelerator_form(accelerated: bool) -> AbstractContextManager:
    """Within this, code takes the accelerator's form or the CPU's, whatever the default device."""
    global _override
    if _override is None:
        _override = jax.make_user_context(None)
    return _override(accelerated)


def given_form() -> bool | None:
    """The argument of the innermost `accelerator_form`, if there is one."""
    return None if _override is None else _override.value


def for_accelerator() -> bool:
    """Whether the code being traced takes the accelerator's form."""
    if (given := given_form()) is not None:
        return given
    device = jax.default_device.value or jax.default_backend()
    return getattr(device, "platform", device) != "cpu"


def along_time(
    step: Step[State],
    state: State,
    tapes: Tapes,
    reach: Sequence[int],
    stop: Array,
    reverse: bool = False,
) -> tuple[State, Tapes]:
    """Run `state, tapes = step(time, at, state, tapes)` for each time below `stop`.

    Args:
        step: finds row `time` of each tape at row `at`. Arrays that it only reads it may close
            over, and index by `time`. It must be harmless from `stop` on.
        state: arrays of one floating-point type, with lanes last.
        tapes: arrays of that type and of one length, time first, that the steps write.
        reach: how many rows after `at` a step touches, for each tape. The tapes must have that
            many rows to spare.
        stop: the longest lane's length.
        reverse: whether time runs down.
    """
    if for_accelerator():
        return _in_windows(step, state, tapes, reach, reverse)
    last = stop - 1

    def turn(count: Array, carry: tuple[State, Tapes]) -> tuple[State, Tapes]:
        time = last - count if reverse else count
        return step(time, time, *carry)

    return lax.fori_loop(0, stop, turn, (state, tapes))


def _in_windows(
    step: Step[State], state: State, tapes: Tapes, reach: Sequence[int], reverse: bool
) -> tuple[State, Tapes]:
    """Each step sees only the rows that it reaches. One row enters that window and one leaves."""
    steps = len(tapes[0]) - max(reach)
    leaving = -1 if reverse else 0
    staying = slice(None, -1) if reverse else slice(1, None)

    def joined(kept: Array, new: Array) -> Array:
        return jnp.concatenate([new, kept] if reverse else [kept, new])

    def slide(window: Array, tape: Array, time: Array) -> Array:
        entering = time if reverse else time + len(window) - 1
        new = lax.dynamic_slice_in_dim(tape, entering, 1, allow_negative_indices=False)
        return joined(window[staying], new)

    def turn(packed: Array, time: Array) -> tuple[Array, Tapes]:
        state, windows = unpack(packed)
        windows = tuple(slide(x, tape, time) for x, tape in zip(windows, tapes, strict=True))
        # Without the barrier, XLA splits a step into pieces to share them with the next.
        packed = lax.optimization_barrier(_packed(step(time, 0, state, windows)))
        return packed, tuple(x[leaving] for x in unpack(packed)[1])

    # The first slide drops a row, so any will do there.
    first = (
        state,
        tuple(
            tape[steps - 1 : steps + rows][np.r_[1 : rows + 1, 0]]
            if reverse
            else tape[np.r_[0, :rows]]
            for tape, rows in zip(tapes, reach, strict=True)
        ),
    )
    unpack = _unpacker(first)
    times = jnp.arange(steps, dtype=jnp.int32)
    packed, left = lax.scan(turn, _packed(first), times, reverse=reverse, unroll=_STEPS_A_TURN)
    state, windows = unpack(packed)
    written = (joined(rows, x[staying]) for rows, x in zip(left, windows, strict=True))
    pairs = zip(written, tapes, strict=True)
    return state, tuple(jnp.concatenate([x, tape[len(x) :]]) for x, tape in pairs)


def _packed(tree: Any) -> Array:
    """All of the arrays' rows, as one array of lanes."""
    return jnp.concatenate([x.reshape(-1, x.shape[-1]) for x in jax.tree.leaves(tree)])


def _unpacker(like: Any) -> Callable[[Array], Any]:
    """The inverse of `_packed`, for trees of this shape."""
    leaves, structure = jax.tree.flatten(like)
    edges = np.cumsum([0] + [math.prod(x.shape[:-1]) for x in leaves])

    def unpack(packed: Array) -> Any:
        parts = zip(edges, edges[1:], leaves, strict=False)
        return jax.tree.unflatten(structure, [packed[a:b].reshape(x.shape) for a, b, x in parts])

    return unpack
