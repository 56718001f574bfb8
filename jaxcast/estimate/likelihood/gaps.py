"""The filter of `core.kalman` and its adjoint, for series with gaps, written to work in place.

The adjoint needs no covariance matrix from the way forward, only vectors. Both passes stop at the
longest lane's end. Arrays end in (column, lane). docs/adjoint.md derives the equations.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcast.core import kalman, ring
from jaxcast.core.diffuse import diffuse_columns, unknown_shape
from jaxcast.core.factors import Factors
from jaxcast.core.kalman import Prediction, System
from jaxcast.core.lags import Rows, row_numbers
from jaxcast.estimate.loops import Tapes, along_time, for_accelerator
from jaxcast.estimate.vectorised import get, inner, put, window, zeros_like


class Pattern(NamedTuple):
    """What follows from the differences and the places of the gaps alone."""

    seen: Array
    first: Array  # each lane's first observed row
    stop: Array  # the row after the last one observed in any lane
    differences: Rows
    diffuse: Array  # see `diffuse_columns`

    @classmethod
    def of(cls, model: Factors, seen: Array) -> "Pattern":
        """For the rows that are `seen`, and the differences of `model`."""

        def step(t: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
            first, stop = ends
            observed = get(seen, t)
            return jnp.where(observed & (stop == 0), t, first), jnp.where(observed, t + 1, stop)

        zero = jnp.zeros(seen.shape[1:], jnp.int32)
        first, stop = lax.fori_loop(jnp.int32(0), jnp.int32(len(seen)), step, (zero, zero))
        diffuse = diffuse_columns(model, seen, None if for_accelerator() else stop)
        return cls(seen, first, stop.max(), model.diff_polynomial(), diffuse)

    @property
    def used(self) -> Array:
        """Observed, and not spent on the diffuse start."""
        return self.seen & (self.diffuse[:, 0] == 0)

    def shape(self, t: Array) -> Rows:
        """The `unknown_shape` at time t."""
        column = get(self.diffuse, t)
        return unknown_shape(self.differences, column, get(self.seen, t), t >= self.first)


class Trail(NamedTuple):
    """What the forward pass leaves for the backward one, a row for each time."""

    variances: Rows
    gains: Array  # in ring order
    surprises: Array | None = None  # covariances with u that the gain leaves, for an AR part


def forward(
    system: System, lags: tuple[int, ...], pattern: Pattern, y: Array
) -> tuple[Array, Trail]:
    """The innovations of `y`, (time, column, lane), at used and unused times alike."""
    size = len(system.first)
    used = pattern.used

    def step(t: Array, at: Array | int, now: Prediction, tapes: Tapes) -> tuple[Prediction, Tapes]:
        value = get(y, t)
        blind = _unless_all(
            get(used, t),
            lambda _: kalman.blind_gain(system, lags, pattern.shape(t), t),
            now.covariance[0],
        )
        later, predicted, column, gain = kalman.advance(system, now, t, value, get(used, t), blind)
        variance = get(column, ring.head(t, size))
        rows = (value - predicted, variance, gain, column - variance * gain)
        return later, tuple(put(tape, row, at) for tape, row in zip(tapes, rows, strict=False))

    zeros = zeros_like(y[:, :1])
    vectors = jnp.broadcast_to(zeros[:, None], (len(y), size, *zeros.shape[1:]))
    tapes: Tapes = (zeros_like(y), zeros + 1, vectors)
    if len(lags) > 1:
        tapes += (vectors,)
    first = kalman.first_prediction(system, pattern.seen, y)
    errors, *trail = along_time(step, first, tapes, [0] * len(tapes), pattern.stop)[1]
    return errors, Trail(*trail)


def backward(
    system: System, pattern: Pattern, trail: Trail, y: Array, errors: Array, per_log: Array
) -> System:
    """The derivatives in the system of Σ (error² / 2 variance + per_log · log variance).

    `y` and its `errors` are one column. With `score` the derivative in the predicted mean, and
    `information` the second derivative times `per_log`, that in the covariance is information -
    score score' / 2.
    """
    size = len(system.first)
    used = pattern.used
    precisions = jnp.where(used, 1 / trail.variances, 0)

    def pull_gain(t: Array, surprise: Rows, score: Rows, information: Array) -> Rows:
        """The AR polynomial's derivatives through the gain of a time that is not used."""
        surprise = ring.stored(lambda: ring.cleared(surprise, ring.head(t, size)))
        unknown = ring.stored(lambda: get(errors, t) + inner(score, surprise))
        pulled = ring.times(information, surprise)
        doubled = ring.stored(lambda: ring.twice(score * unknown - 2 * pulled))
        shape = pattern.shape(t)

        def term(lead: Array) -> Rows:
            return get(shape, lead) * window(doubled, ring.head(t + lead, size), len(system.ar))

        return jnp.where(get(precisions, t) == 0, ring.sum_of(term, len(shape)), 0)

    def step(t: Array, _: Array | int, state: tuple, tapes: Tapes) -> tuple[tuple, Tapes]:
        later_score, (information, autocovariance_bar, integrated_bar, ar_bar) = state
        head = ring.head(t, size)
        is_head = row_numbers(later_score) == head
        score = ring.stored(lambda: ring.cleared(later_score, head))
        if (surprises := trail.surprises) is not None:
            integrated_bar = _add_turned(integrated_bar, -score * get(y, t), head)
            ar_bar = _unless_all(
                get(used, t),
                lambda total: total + pull_gain(t, get(surprises, t), score, information),
                ar_bar,
            )

        gain = ring.stored(lambda: ring.cleared(get(trail.gains, t), head))
        precision = get(precisions, t)
        error_bar = ring.stored(lambda: get(errors, t) * precision + inner(gain, score))
        pulled = ring.times(information, gain)
        corner = ring.stored(lambda: inner(gain, pulled) + per_log * precision)
        edge = ring.stored(lambda: jnp.where(is_head, corner, -pulled))
        earlier_score = jnp.where(is_head, -error_bar, score)
        column_bar = (2 * edge + error_bar * earlier_score) * jnp.where(is_head, 0.5, 1)
        bar = System(
            ring.with_edge(information, edge, head),
            _add_turned(autocovariance_bar, column_bar, head),
            integrated_bar,
            ar_bar,
        )
        return (earlier_score, bar), tapes

    zero = zeros_like(per_log)
    nothing = System(*(jnp.broadcast_to(zero, x.shape) for x in system))
    state = (nothing.first[0], nothing)
    # The precisions are a tape only to give the loop its length.
    (score, bar), _ = along_time(step, state, (precisions,), [0], pattern.stop, reverse=True)
    return bar._replace(first=bar.first - score[:, None] * score / 2)


def _unless_all(used: Array, change: Callable[[Array], Array], x: Array) -> Array:
    """`change(x)`, which is needed only where not `used`. One lane on a CPU can often skip it."""
    if used.size > 1 or for_accelerator():
        return change(x)
    return lax.cond(used.all(), lambda x: x, change, x)


def _add_turned(doubled: Rows, x: Rows, head: Array) -> Rows:
    """The transpose of `ring.from_leads`."""
    first = len(x) - head
    return put(doubled, window(doubled, first, len(x)) + x, first)
