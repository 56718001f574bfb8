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
    """A kernel of `(*static, count, args)`, which runs `kernel` on each of `count` lanes alone."""

    def each(*given: Any) -> Any:
        *static, count, args = given
        alone = jax.jit(partial(kernel, *static))
        lanes = args[0].shape[-1]

        def of_lane(lane: Array) -> Any:
            own = jax.tree.map(lambda x: get(x, lane, axis=x.ndim - 1, keepdims=True), args)
            return jax.tree.map(lambda x: x[..., 0], alone(*own))

        def step(lane: Array, done: Any) -> Any:
            return jax.tree.map(lambda x, y: put(x, y, lane), done, of_lane(lane))

        results = jax.eval_shape(of_lane, count)
        blank = jax.tree.map(lambda x: jnp.zeros((lanes, *x.shape), x.dtype), results)
        return jax.tree.map(lambda x: jnp.moveaxis(x, 0, -1), lax.fori_loop(0, count, step, blank))

    # A kept kernel is found by its name.
    each.__module__ = kernel.__module__
    each.__qualname__ = f"{kernel.__qualname__} in turn"
    return each
