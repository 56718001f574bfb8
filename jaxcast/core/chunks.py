"""Run a function of independent lanes chunk by chunk, so that temporaries stay in the CPU's cache.

A plain loop over chunks would lose that under JAX's transformations: `vmap` would widen every
chunk, and `grad` would store the history of all of them before it went back. So the loop is a
primitive, and each of its rules is the same loop around another function:

- `vmap` adds lanes;
- `jvp` pushes tangents through each chunk;
- `grad` runs each chunk forward again and straight back, and keeps nothing between chunks.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

Answer = TypeVar("Answer")


class _Task(NamedTuple):
    """What the loop does with each chunk."""

    function: Callable[..., Sequence[Array]]
    outputs: tuple[jax.ShapeDtypeStruct, ...]  # of one lane
    width: int


def in_chunks(function: Callable[..., Answer], width: int, *arguments: Any) -> Answer:
    """`function(*arguments)`, for at most `width` lanes at a time.

    Lanes are the first axis of every array that goes in or comes out. An argument that they share
    has one lane. `function` must broadcast, and must not close over traced values.
    """
    leaves, structure = jax.tree.flatten(arguments)
    if types_carry_sharding():
        lanes = _count_lanes(leaves)
        return jax.tree.map(lambda x: _widened([x], lanes)[0], function(*arguments))
    function = jax.jit(function)
    one_chunk = [jax.ShapeDtypeStruct((min(len(x), width), *x.shape[1:]), x.dtype) for x in leaves]
    answer = jax.eval_shape(function, *jax.tree.unflatten(structure, one_chunk))
    outputs, answer_structure = jax.tree.flatten(answer)

    def flat(*chunk: Array) -> list[Array]:
        return jax.tree.leaves(function(*jax.tree.unflatten(structure, chunk)))

    task = _Task(flat, tuple(map(_one_lane, outputs)), width)
    return jax.tree.unflatten(answer_structure, _chunks.bind(*leaves, task=task))


def types_carry_sharding() -> bool:
    """As they do under `shard_map`. The rules here would lose that, and so a sum across devices."""
    mesh = jax.sharding.get_abstract_mesh()
    return bool(mesh.manual_axes or mesh.explicit_axes)


def _one_lane(x: Any) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(x.shape[1:], x.dtype)


def _count_lanes(arrays: Sequence[Any]) -> int:
    return next((x.shape[0] for x in arrays if x.shape[0] != 1), 1)


def _widened(arrays: Sequence[Array], lanes: int) -> list[Array]:
    return [jnp.broadcast_to(x, (lanes, *x.shape[1:])) for x in arrays]


def _at_once(*arrays: Array, task: _Task) -> list[Array]:
    """An accelerator wants as many lanes as there are."""
    return _widened(task.function(*arrays), _count_lanes(arrays))


def _loop(*arrays: Array, task: _Task) -> list[Array]:
    lanes = _count_lanes(arrays)
    width = task.width
    if 0 < lanes <= width:
        return _at_once(*arrays, task=task)

    def fill(i: Array, whole: list[Array]) -> list[Array]:
        # The last chunk overlaps the one before it, so one shape serves them all.
        first = jnp.minimum(i * width, lanes - width)
        chunk = [x if len(x) == 1 else lax.dynamic_slice_in_dim(x, first, width) for x in arrays]
        parts = zip(whole, _widened(task.function(*chunk), width), strict=True)
        return [lax.dynamic_update_slice_in_dim(x, part, first, 0) for x, part in parts]

    empty = [jnp.zeros((lanes, *x.shape), x.dtype) for x in task.outputs]
    return lax.fori_loop(0, -(-lanes // width), fill, empty) if lanes else empty


def _shapes(*arrays: Any, task: _Task) -> list[Any]:
    return [jax.core.ShapedArray((_count_lanes(arrays), *x.shape), x.dtype) for x in task.outputs]


def _add_lanes(
    arrays: Sequence[Array], axes: Sequence[int | None], *, task: _Task
) -> tuple[list[Array], list[int]]:
    """The rule for `vmap`."""
    stacked = [
        x[None] if axis is None else jnp.moveaxis(x, axis, 0)
        for x, axis in zip(arrays, axes, strict=True)
    ]
    batch = jnp.broadcast_shapes(*(x.shape[:2] for x in stacked))
    answers = _chunks.bind(*(as_lanes(x, batch, x.ndim - 2) for x in stacked), task=task)
    return [x.reshape(batch + x.shape[1:]) for x in answers], [0] * len(answers)


def as_lanes(x: Array, batch: tuple[int, ...], core_axes: int) -> Array:
    """`x` with its batch axes made into lanes; into one lane, if the whole batch shares it."""
    own = x.shape[: x.ndim - core_axes]
    core = x.shape[x.ndim - core_axes :]
    if all(size == 1 for size in own):
        return x.reshape(1, *core)
    return lax.collapse(jnp.broadcast_to(x, batch + core), 0, len(batch))


def _partially(
    task: _Task, arrays: Sequence[Any], varied: Sequence[int], wanted: Sequence[int], lanes: int
) -> Callable[..., list[Array]]:
    """The `wanted` outputs, as a function of the `varied` arguments alone."""

    def function(*values: Array) -> list[Array]:
        given = dict(enumerate(arrays)) | dict(zip(varied, values, strict=True))
        answers = task.function(*(given[i] for i in sorted(given)))
        return _widened([answers[j] for j in wanted], lanes)

    return function


def _push(arrays: Sequence[Array], tangents: Sequence[Any], *, task: _Task) -> tuple[list, list]:
    """The rule for `jvp`."""
    moving = [i for i, x in enumerate(tangents) if not isinstance(x, ad.Zero)]
    floats = [j for j, x in enumerate(task.outputs) if jnp.issubdtype(x.dtype, jnp.floating)]
    count = len(arrays)

    def push(*chunk: Array) -> list[Array]:
        lanes = _count_lanes(chunk)
        function = _partially(task, chunk[:count], moving, floats, lanes)
        at = _widened([chunk[i] for i in moving], lanes)
        return jax.jvp(function, at, _widened(chunk[count:], lanes))[1]

    answers = _chunks.bind(*arrays, task=task)
    pushing = _Task(push, tuple(task.outputs[j] for j in floats), task.width)
    pushed = iter(_chunks.bind(*arrays, *(tangents[i] for i in moving), task=pushing))
    return answers, [
        next(pushed) if j in floats else ad.Zero(jax.typeof(x).to_tangent_aval())
        for j, x in enumerate(answers)
    ]


def _pull(cotangents: Sequence[Any], *arrays: Any, task: _Task) -> list[Array | None]:
    """The rule for transposition, by which `grad` turns the tangents' loop round."""
    linear = [i for i, x in enumerate(arrays) if ad.is_undefined_primal(x)]
    known = [i for i in range(len(arrays)) if i not in linear]
    wanted = [j for j, x in enumerate(cotangents) if not isinstance(x, ad.Zero)]
    if not wanted:
        return [None] * len(arrays)
    outputs = tuple(_one_lane(arrays[i].aval) for i in linear)
    count = len(arrays)

    def pull(*chunk: Array) -> list[Array]:
        lanes = _count_lanes(chunk)
        held = dict(zip(known, chunk, strict=False))
        function = _partially(task, [held.get(i) for i in range(count)], linear, wanted, lanes)
        _, back = jax.vjp(function, *(jnp.zeros((lanes, *x.shape), x.dtype) for x in outputs))
        return list(back(_widened(chunk[len(known) :], lanes)))

    given = [arrays[i] for i in known] + [cotangents[j] for j in wanted]
    pulled = _chunks.bind(*given, task=_Task(pull, outputs, task.width))
    by_place = {
        i: x.sum(0, keepdims=True) if arrays[i].aval.shape[0] == 1 else x
        for i, x in zip(linear, pulled, strict=True)
    }
    return [by_place.get(i) for i in range(count)]


_chunks = Primitive("jaxcast_chunks")
_chunks.multiple_results = True
_chunks.def_impl(_loop)
_chunks.def_abstract_eval(_shapes)
mlir.register_lowering(_chunks, mlir.lower_fun(_at_once, multiple_results=True))
mlir.register_lowering(_chunks, mlir.lower_fun(_loop, multiple_results=True), platform="cpu")
batching.primitive_batchers[_chunks] = _add_lanes
ad.primitive_jvps[_chunks] = _push
ad.primitive_transposes[_chunks] = _pull
