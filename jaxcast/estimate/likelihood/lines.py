"""Lines of one series' precision matrix Q at its gaps, and those of its forecasts' weights.

Each line is the last one moved along, plus multiples of the error filter and of its reversal. A
window moves along a tape instead. docs/adjoint.md derives it.
"""

import sys
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcast.core.lags import Rows, Values
from jaxcast.core.ring import size_for, stored
from jaxcast.estimate.likelihood.sparse import Sparse
from jaxcast.estimate.vectorised import framed, get, in_pieces, piece_size, put, window

# Series are padded up to fourfold, so the loops of O(n²) go only as far as needed, in such pieces.
_TIMES_A_PIECE = 128
_EPS = sys.float_info.epsilon
# With no more `rounding` than this, a result is as good as the general filter's.
MOST_ROUNDING = 1e-9

Pair = tuple[Rows, ...]  # an error filter and its reversal, or what belongs to each


class Gaps(NamedTuple):
    """Those of one series."""

    places: Array  # their times in order, and then zeros
    length: Array  # of the differenced series
    differences: Sparse

    @property
    def number(self) -> Array:
        return (self.places > 0).sum(dtype=jnp.int32)

    @property
    def stop(self) -> Array:
        """The row after the last that the error filter or a gap reaches."""
        return jnp.maximum(self.length, self.places.max()) + 1

    @property
    def last(self) -> Array:
        """The series' last time."""
        lags = jnp.array(self.differences.lags, jnp.int32)
        return self.length - 1 + jnp.where(self.differences.taps != 0, lags, 0).max(initial=0)

    @property
    def sign(self) -> Array:
        """Of the differences' last term."""
        lags = jnp.array(self.differences.lags, jnp.int32)
        is_last = lags == self.last + 1 - self.length
        return jnp.where((is_last & (self.differences.taps < 0)).any(), -1, 1)

    def reversal(self, x: Rows, last: Array | None = None) -> Rows:
        """Of the rows up to the `last`, by default `length`."""
        size = len(x)
        first = size - 1 - (self.length if last is None else last)
        return stored(lambda: window(framed(x[::-1], 0, 2 * size), first, size))


def rounding(filter_rounding: Values, condition: Values) -> Values:
    """About a result's relative error, from the error filter's and Q's condition at the gaps."""
    return filter_rounding * condition**0.5 + _EPS * condition


def as_line(x: Rows, width: int) -> Rows:
    """Cut or filled to the size of the lines for series of this `width`."""
    size = size_for(width + 1, 1)
    size += -size % piece_size(size, _TIMES_A_PIECE)
    return framed(x[:size], 0, size)


def _with_terms(tape: Rows, first: Array, weights: Pair, t: Array, pair: Pair, stop: Array) -> Rows:
    """The line at `first` gains the first of the `pair` less the second, weighted by row t."""

    def add(j: Array, rows: int, tape: Rows) -> Rows:
        x, z = (get(y, t) * window(own, j, rows) for y, own in zip(weights, pair, strict=True))
        place = stored(lambda: first + j)  # unless read and write share it, XLA copies
        return put(tape, window(tape, place, rows) + x - z, place)

    return in_pieces(add, tape, _TIMES_A_PIECE, len(pair[0]), stop)


def precisions(pair: Pair, differenced: Pair, gaps: Gaps, columns: Array) -> tuple[Array, Array]:
    """Each gap's precisions times the `columns`, (column, time), and its precisions with the gaps.

    Both are times the variance of the `pair`'s errors, unless the `differenced` pair is over it.
    """
    size = len(pair[0])
    origin = size + gaps.differences.degree
    stop = gaps.last + 1
    # Q is the same read from its last entry back. So is the line of a late gap, and half the tape
    # serves all the gaps, taken by their distance from the nearer end.
    reversed_columns = jnp.stack([gaps.reversal(x, gaps.length - 1) for x in columns])
    both_columns = stored(lambda: jnp.stack([columns, gaps.sign * reversed_columns]))
    both_places = stored(lambda: jnp.stack([gaps.places, gaps.last - gaps.places]))

    def step(t: Array, tape: Rows) -> Rows:
        return _with_terms(tape, origin - t, differenced, t, pair, stop)

    def to_gap(done: Array, carry: tuple) -> tuple:
        t, early, tape, line, pulls, at_gaps = carry
        late = gaps.number - 1 - (done - early)
        is_late = get(both_places[1], late) < get(gaps.places, early)
        side, i = stored(lambda: jnp.where(is_late, jnp.stack([1, late]), jnp.stack([0, early])))
        places = get(both_places, side)
        place = stored(lambda: get(places, i))
        tape = lax.fori_loop(t, place + 1, step, tape)

        def read(j: Array, rows: int, found: tuple[Rows, Array]) -> tuple[Rows, Array]:
            first = origin - place + j
            part = gaps.differences.weigh(lambda lag: window(tape, first - lag, rows))
            own = lax.dynamic_slice_in_dim(
                get(both_columns, side), j, rows, 1, allow_negative_indices=False
            )
            return put(found[0], part, j), found[1] + (own * window(tape, first, rows)).sum(1)

        line, pull = in_pieces(read, (line, 0 * columns[:, 0]), _TIMES_A_PIECE, size, stop)
        entries = jnp.where(gaps.places > 0, _take(line, places), 0)
        return (
            place + 1,
            early + 1 - side,
            tape,
            line,
            put(pulls, pull, i),
            put(at_gaps, entries, i),
        )

    room = len(gaps.places)
    shapes = origin + size, size, (room, len(columns)), (room, room)
    empty = map(partial(zeros, pair[0]), shapes)
    return lax.fori_loop(0, gaps.number, to_gap, (jnp.int32(0), jnp.int32(0), *empty))[4:]


def reach(covariances: Pair, differenced: Pair, gaps: Gaps, leads: Array) -> Array:
    """The weights of the first `leads` forecasts on the gaps' values, (lead, gap).

    `covariances` are those of each lead's value with the errors of the pair. The `differenced`
    pair is as in `precisions`, and there too a dummy has the sign of the differences' last term.
    """
    horizon = len(covariances[0])
    stop = gaps.stop

    def step(lead: Array, carry: tuple[Rows, Array]) -> tuple[Rows, Array]:
        first = horizon - lead
        tape = _with_terms(carry[0], first, covariances[::-1], lead, differenced, stop)
        return tape, put(carry[1], _take(tape, first + gaps.places), lead)

    shapes = horizon + len(differenced[0]), (horizon, len(gaps.places))
    empty = tuple(zeros(differenced[0], shape) for shape in shapes)
    return lax.fori_loop(0, leads, step, empty)[1]


def pull(inverse: Array, differenced: Pair, gaps: Gaps) -> Pair:
    """C times each vector. C sums the `inverse`, set at the gaps' times, up its diagonals."""
    size = len(differenced[0])
    count = gaps.number
    stop = gaps.stop

    def from_gap(done: Array, carry: tuple) -> tuple:
        tape, totals = carry
        i = count - 1 - done
        place = get(gaps.places, i)
        first = jnp.where(i > 0, get(gaps.places, i - 1) + 1, 0)
        targets = stored(lambda: size - place + gaps.places)
        sums = stored(lambda: _take(tape, targets) + get(inverse, i))
        later = scatter(tape, targets, sums, count)

        def step(t: Array, totals: Pair) -> Pair:
            def add(j: Array, rows: int, totals: Pair) -> Pair:
                line = window(later, size - t + j, rows)
                pairs = zip(totals, differenced, strict=True)
                return tuple(put(x, window(x, j, rows) + get(y, t) * line, j) for x, y in pairs)

            return in_pieces(add, totals, _TIMES_A_PIECE, size, stop)

        return later, lax.fori_loop(first, place + 1, step, totals)

    tape = zeros(differenced[0], 2 * size)
    return lax.fori_loop(0, count, from_gap, (tape, (tape[:size],) * len(differenced)))[1]


def zeros(like: Rows, shape: Any) -> Array:
    """See `vectorised.zeros_like`."""
    return jnp.broadcast_to(0 * like[0], shape)


def _take(x: Rows, places: Array) -> Rows:
    return x.at[places].get(mode="promise_in_bounds", wrap_negative_indices=False)


def scatter(x: Rows, places: Array, values: Rows, count: Array) -> Rows:
    """Write the first `count` values. XLA spends less on clamping an unsigned index."""

    def step(i: Array, x: Rows) -> Rows:
        return put(x, get(values, i), get(places, i).astype(jnp.uint32))

    return lax.fori_loop(jnp.uint32(0), count.astype(jnp.uint32), step, x)
