"""Run a long batch of processes piece by piece, so that temporaries stay in the CPU's cache."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcast.core.batch import Batch, batch_of
from jaxcast.core.inputs import check_size
from jaxcast.core.process import Process

Answer = TypeVar("Answer")

WIDTH = 512


def in_chunks(run: Callable[..., Answer], *arguments: Any) -> Answer:
    """`run(*arguments)`, every leaf of which has the batch axes first."""
    batch = Batch(*arguments).batch
    # Under one shared process, every piece would repeat the same work on its covariances.
    long_list = len(batch) == 1 and batch[0] > 4 * WIDTH and batch_of(arguments[0]) == batch
    if not long_list or jax.default_backend() != "cpu":
        return run(*arguments)
    run = jax.jit(run)

    def piece(first: Array | int) -> Answer:
        return run(*(_cut(x, first) if batch_of(x) == batch else x for x in arguments))

    def allocate(like: jax.ShapeDtypeStruct) -> Array:
        check_size(batch + like.shape[1:])
        return jnp.zeros(batch + like.shape[1:], like.dtype)

    def fill(i: Array, whole: Answer) -> Answer:
        # The last piece overlaps the one before it, so one shape serves them all.
        first = jnp.minimum(i * WIDTH, batch[0] - WIDTH)
        return jax.tree.map(
            lambda x, part: lax.dynamic_update_slice_in_dim(x, part, first, 0), whole, piece(first)
        )

    empty = jax.tree.map(allocate, jax.eval_shape(piece, 0))
    return lax.fori_loop(0, -(-batch[0] // WIDTH), fill, empty)


def _cut(argument: Any, first: Array | int) -> Any:
    whole = argument.broadcast() if isinstance(argument, Process) else argument
    return jax.tree.map(lambda x: lax.dynamic_slice_in_dim(x, first, WIDTH), whole)
