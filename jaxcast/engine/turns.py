"""Run a kernel for one lane on many series, in a single call."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcast.estimate.vectorised import get, put


@cache
def in_turn(kernel: Callable[..., Any]) -> Callable[..., Any]:
    """A kernel of `(*static, count, args)`, which runs `kernel` on each of `count` rows alone.

    Its arguments and results have a row a job, which spares transposing them.
    """

    def each(*given: Any) -> Any:
        *static, count, args = given
        alone = jax.jit(partial(kernel, *static))
        rows = len(args[0])

        def of_row(row: Array) -> Any:
            own = jax.tree.map(lambda x: get(x, row)[..., None], args)
            return jax.tree.map(lambda x: x[..., 0], alone(*own))

        def step(row: Array, done: Any) -> Any:
            return jax.tree.map(lambda x, y: put(x, y, row), done, of_row(row))

        results = jax.eval_shape(of_row, count)
        blank = jax.tree.map(lambda x: jnp.zeros((rows, *x.shape), x.dtype), results)
        return lax.fori_loop(0, count, step, blank)

    # A kept kernel is found by its name.
    each.__module__ = kernel.__module__
    each.__qualname__ = f"{kernel.__qualname__} in turn"
    return each
