"""The general filter's loop for one series with a deep state, whose matrix is most of the work.

Several steps share one pass over the matrix. A lap of the ring that lies wholly before the series
is skipped, since it would leave the state as it was.
"""

from collections.abc import Callable
from functools import partial, reduce
from operator import sub
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcast.core import ring
from jaxcast.core.lags import Rows, pad, recomputed

_STEPS_A_PASS = 4  # divides the size of a ring in one lane
_SHALLOWEST = 40


def suits(matrix: Array) -> bool:
    """Whether this covariance is of one series, and deep enough to repay the longer code."""
    return matrix[0, 0].size == 1 and len(matrix) >= _SHALLOWEST


class Deferred(NamedTuple):
    """A matrix of `ring.less_gain`, and the terms that are still to be taken from it."""

    matrix: Array
    kept: Rows  # 0 for a column that has been cleared since, and else 1
    gains: Array  # a row for each step
    halves: Array

    @classmethod
    def of(cls, matrix: Array) -> "Deferred":
        """With no terms yet."""
        zeros = jnp.zeros_like(matrix[:_STEPS_A_PASS])
        return cls(matrix, zeros[0] + 1, zeros, zeros)

    def _less_terms(self, lines: Array, pick: Callable[[Rows], Array]) -> Array:
        pairs = zip((*self.gains, *self.halves), (*self.halves, *self.gains), strict=True)
        return reduce(sub, (pick(x) * y for x, y in pairs), lines * self.kept)

    def head_line(self, head: Array) -> Rows:
        """As `ring.head_line`."""
        return self._less_terms(ring.at(self.matrix, head), lambda x: ring.at(x, head))

    def settled(self) -> Array:
        """The matrix, with all the terms taken from it."""
        return self._less_terms(self.matrix, lambda x: x[:, None])

    def less_gain(self, column: Rows, gain: Rows, head: Array) -> "Deferred":
        """As `ring.less_gain`."""
        newest = lax.rem(head, jnp.int32(_STEPS_A_PASS))
        write = partial(lax.dynamic_update_index_in_dim, allow_negative_indices=False)
        half = ring.half_term(column, gain, head)

        def joined(rows: Array, row: Rows) -> Array:
            return write(write(rows, row, newest, 0), jnp.zeros_like(rows[:, 0]), head, 1)

        kept = ring.cleared(self.kept, head)
        return Deferred(self.matrix, kept, joined(self.gains, gain), joined(self.halves, half))


def scan(step: Callable[..., Any], first: Any, rows: tuple) -> tuple[Any, Any]:
    """As `lax.scan`, with zeros for the results of the steps that are skipped.

    The `rows` begin with the ring's clock, which counts whole laps, and end with whether the series
    has started. Those shorter than the clock get zeros first, and the results are as long as they.
    """
    size = len(first.covariance)
    total = len(rows[0])
    spare = total - len(rows[-1])

    def one_pass(now: Any, rows: tuple) -> tuple[Any, Any]:
        later, steps = lax.scan(step, now._replace(covariance=Deferred.of(now.covariance)), rows)
        return later._replace(covariance=later.covariance.settled()), steps

    work = partial(lax.scan, recomputed(one_pass))

    def skip(now: Any, rows: tuple) -> tuple:
        return now, jax.tree.map(jnp.zeros_like, jax.eval_shape(work, now, rows)[1])

    def lap(now: Any, rows: tuple) -> tuple[Any, Any]:
        return lax.cond(rows[-1].any(), work, skip, now, rows)

    def folded(x: Array) -> Array:
        whole = pad(x, total, total - len(x))
        return whole.reshape(total // size, size // _STEPS_A_PASS, _STEPS_A_PASS, *x.shape[1:])

    end, steps = lax.scan(lap, first, jax.tree.map(folded, rows))
    return end, jax.tree.map(lambda x: lax.collapse(x, 0, 3)[spare:], steps)
