"""Jacobians in lanes. Lanes are independent, so one pass gives a row or column for all of them."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcast.core.lags import Rows, row_numbers


def _unit(like: Rows, row: Array) -> Rows:
    return jnp.broadcast_to(row_numbers(like) == row, like.shape).astype(like.dtype)


def by_input(function: Callable[[Rows], Any], x: Rows, with_value: bool = False) -> Any:
    """The derivatives of `function`'s outputs in each row of `x`, stacked on a new first axis.

    `with_value` puts `function(x)` before them, without compiling the function again.
    """
    if not with_value:
        return lax.map(lambda row: jax.jvp(function, (x,), (_unit(x, row),))[1], jnp.arange(len(x)))
    rows = jnp.arange(max(len(x), 1))
    values, changes = lax.map(lambda row: jax.jvp(function, (x,), (_unit(x, row),)), rows)
    return jax.tree.map(lambda y: y[0], values), jax.tree.map(lambda y: y[: len(x)], changes)


def by_output(function: Callable[[Rows], Rows], x: Rows) -> Array:
    """The gradient in `x` of each row of `function`'s output, stacked on a new first axis."""
    out, pull = jax.vjp(function, x)
    return lax.map(lambda row: pull(_unit(out, row))[0], jnp.arange(len(out)))
