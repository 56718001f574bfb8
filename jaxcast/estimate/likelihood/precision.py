"""Many gaps on the fast filter, through the precision matrix Q of the complete series.

The observed values' likelihood is that of the series with its gaps interpolated, plus the
log-determinant of Q at the gaps. For m gaps in n values that takes O(n² + m³), whatever the
model's lags. docs/adjoint.md derives it.

Lanes have their gaps at different times, so they take their turns, and each is vectorised along
time. That suits only a CPU. The numbers must be float64, and the MA part invertible: a repeated
unit root costs digits.
"""

from collections.abc import Callable
from functools import partial, reduce
from operator import sub
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcast.core.lags import Rows, row_numbers
from jaxcast.core.ring import size_for, stored
from jaxcast.core.schur import Generators
from jaxcast.estimate.layout import Layout
from jaxcast.estimate.likelihood.passes import forward
from jaxcast.estimate.likelihood.predictor import error_filter
from jaxcast.estimate.likelihood.profile import Sample
from jaxcast.estimate.likelihood.sparse import Sparse
from jaxcast.estimate.vectorised import framed, get, in_pieces, piece_size, put, window

_PIVOTS_AT_ONCE = 4
# Series are padded up to fourfold, so the loops of O(n²) go only as far as needed, in such pieces.
_TIMES_A_PIECE = 128
_ROWS_A_PIECE = 32
# What is left of a column whose squares shrink so much may be rounding. A second solution removes
# that, so that an exact fit is seen to be exact.
_NEARLY_EXACT = 1e-8


class Filled(NamedTuple):
    """A sample's columns with their gaps interpolated, and what those add to the likelihood."""

    columns: Array
    size: Array  # gaps that the data determine
    log_determinant: Array
    slopes: Rows  # of that, in the error filter


class _Gaps(NamedTuple):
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


def interpolate(
    layout: Layout, coefficients: Rows, start: Generators, sample: Sample, rows: int
) -> tuple[Filled, Callable[[Array], tuple[Rows, Generators]]]:
    """Also returns the map from a weight of the log-determinant to the derivatives of that term.

    They are in the coefficients, and in the last generators of a pass over this many `rows`.
    """
    _, trail = forward(start, framed(sample.columns[:, :1], 0, rows), sample.length)
    end = Generators(trail.variance, trail.gain, trail.changes)
    errors, pull_errors = error_filter(layout, coefficients, end, sample.length)
    size = size_for(len(sample.columns) + 1, 1)
    size += -size % piece_size(size, _TIMES_A_PIECE)
    differences = Sparse.of(layout.factors(coefficients, sample.differences), "diff")
    gaps = _Gaps(sample.places, sample.length, differences)
    found = _each_lane(framed(errors[:size], 0, size), sample.columns, gaps)

    def pull(weight: Array) -> tuple[Rows, Generators]:
        bar, end_bar = pull_errors(weight * found.slopes[: len(errors)])
        variance_bar = end_bar.variance - weight * found.size / end.variance
        return bar, end_bar._replace(variance=variance_bar)

    # The lanes work with Q times the last variance.
    log_determinant = found.log_determinant - found.size * jnp.log(end.variance)
    return found._replace(log_determinant=log_determinant), pull


def _each_lane(errors: Rows, columns: Array, gaps: _Gaps) -> Filled:
    """`_fill` for each lane that is not idle."""

    def step(lane: Array, done: Filled) -> Filled:
        own = jax.tree.map(
            lambda x: stored(lambda: get(x, lane, axis=x.ndim - 1)), (errors, columns, gaps)
        )
        return jax.tree.map(lambda x, y: put(x, y, lane, axis=x.ndim - 1), done, _fill(*own))

    def unless_idle(lane: Array, done: Filled) -> Filled:
        return lax.fori_loop(lane, lane + (get(gaps.length, lane) > 0), step, done)

    zero = 0 * columns[0, 0]
    nothing = Filled(columns, zero, zero, 0 * errors)
    return lax.fori_loop(jnp.int32(0), jnp.int32(len(zero)), unless_idle, nothing)


def _fill(errors: Rows, columns: Array, gaps: _Gaps) -> Filled:
    """For one series, from its error filter."""
    size = len(errors)

    def reversal(x: Rows) -> Rows:
        return stored(lambda: window(framed(x[::-1], 0, 2 * size), size - 1 - gaps.length, size))

    pair = errors, reversal(errors)
    differenced = tuple(map(gaps.differences.times, pair))
    solved, inverse, scales = _solve(pair, differenced, gaps, framed(columns, 0, size))
    first, second = (gaps.differences.times(x, -1) for x in _pull(inverse, differenced, gaps))
    logs = jnp.log(jnp.where(scales > 0, scales, 1))
    kept = (scales > 0).sum(dtype=logs.dtype)
    return Filled(solved[: len(columns)], kept, -logs.sum(), 2 * (first - reversal(second)))


def _solve(
    pair: tuple[Rows, ...], differenced: tuple[Rows, ...], gaps: _Gaps, columns: Array
) -> tuple[Array, Array, Rows]:
    """The interpolated `columns`, and what `_invert` makes of the precisions at the gaps."""

    def solution(state: tuple) -> tuple:
        _, done, before, *_ = state
        pulls, at_gaps = _precisions(pair, differenced, gaps, before)
        inverse, scales = _invert(at_gaps, gaps.number)
        after = lax.map(lambda x: _interpolated(x[0], inverse @ x[1], gaps), (before, pulls.T))
        has_vanished = (after**2).sum(1) < _NEARLY_EXACT * (before**2).sum(1)
        return has_vanished.any() & (done == 0), done + 1, after, inverse, scales

    room = len(gaps.places)
    blanks = (_zeros(pair[0], x) for x in ((room, room), room))
    state: tuple = True, 0, stored(lambda: columns.T), *blanks
    *_, solved, inverse, scales = lax.while_loop(lambda x: x[0], solution, state)
    return solved.T, inverse, scales


def _precisions(
    pair: tuple[Rows, ...], differenced: tuple[Rows, ...], gaps: _Gaps, columns: Array
) -> tuple[Array, Array]:
    """Each gap's precisions times the `columns`, (column, time), and its precisions with the gaps.

    Each time's line is the last one moved along, plus two terms. A window moves instead.
    """
    size = len(pair[0])
    origin = size + gaps.differences.degree
    along = partial(in_pieces, piece=_TIMES_A_PIECE, size=size, stop=gaps.stop)

    def step(t: Array, tape: Rows) -> Rows:
        def add(j: Array, rows: int, tape: Rows) -> Rows:
            pairs = zip(differenced, pair, strict=True)
            x, z = (get(y, t) * window(own, j, rows) for y, own in pairs)
            first = stored(lambda: origin - t + j)  # unless read and write share it, XLA copies
            return put(tape, window(tape, first, rows) + x - z, first)

        return along(add, tape)

    def to_gap(i: Array, carry: tuple) -> tuple:
        t, tape, line, pulls, at_gaps = carry
        place = get(gaps.places, i)
        tape = lax.fori_loop(t, place + 1, step, tape)

        def read(j: Array, rows: int, found: tuple[Rows, Array]) -> tuple[Rows, Array]:
            first = origin - place + j
            part = gaps.differences.weigh(lambda lag: window(tape, first - lag, rows))
            own = lax.dynamic_slice_in_dim(columns, j, rows, 1, allow_negative_indices=False)
            return put(found[0], part, j), found[1] + (own * window(tape, first, rows)).sum(1)

        line, pull = along(read, (line, 0 * columns[:, 0]))
        entries = jnp.where(gaps.places > 0, _take(line, gaps.places), 0)
        return place + 1, tape, line, put(pulls, pull, i), put(at_gaps, entries, i)

    room = len(gaps.places)
    shapes = origin + size, size, (room, len(columns)), (room, room)
    empty = (_zeros(pair[0], x) for x in shapes)
    return lax.fori_loop(0, gaps.number, to_gap, (jnp.int32(0), *empty))[3:]


def _invert(matrix: Array, rows: Array) -> tuple[Array, Rows]:
    """As `profile.sweep` over the first `rows`, but with the pivots' reciprocals.

    With 1 taken from the pivot's own entry, a sweep is an update of rank one but for a 2 on the
    diagonal. So several can share a pass over the matrix.
    """
    floor = float(jnp.finfo(matrix.dtype).eps) ** 0.5
    index = row_numbers(matrix[0])

    def term(swept: Array, j: Array, pending: list) -> tuple[Rows, Rows, Array]:
        line = stored(lambda: get(swept, j) - sum(get(x, j) * y for x, y in pending))
        pivot = get(line, j)
        scale = stored(lambda: jnp.where(pivot > floor * get(get(matrix, j), j), 1 / pivot, 0))
        edge = stored(lambda: line - (index == j))
        return stored(lambda: edge * scale), edge, scale

    def step(block: Array, carry: tuple[Array, Rows]) -> tuple[Array, Rows]:
        swept, scales = carry
        pending: list[tuple[Rows, Rows]] = []
        for k in range(_PIVOTS_AT_ONCE):
            j = block * _PIVOTS_AT_ONCE + k
            scaled, edge, scale = term(swept, j, pending)
            pending.append((scaled, edge))
            scales = put(scales, scale, j)

        def update(i: Array, count: int, swept: Array) -> Array:
            terms = (window(x, i, count)[:, None] * y for x, y in pending)
            return put(swept, reduce(sub, terms, window(swept, i, count)), i)

        return in_pieces(update, swept, _ROWS_A_PIECE, len(matrix), rows), scales

    blocks = lax.div(rows + _PIVOTS_AT_ONCE - 1, jnp.int32(_PIVOTS_AT_ONCE))
    swept, scales = lax.fori_loop(0, blocks, step, (matrix, 0 * matrix[0]))
    kept = stored(lambda: (scales > 0).astype(matrix.dtype))
    return stored(lambda: (2 * (index[:, None] == index) - swept) * kept * kept[:, None]), scales


def _interpolated(column: Rows, errors: Rows, gaps: _Gaps) -> Rows:
    """A differenced column, less the effects on it of these errors at the gaps."""
    empty = _zeros(column, len(column) + gaps.differences.degree)
    effects = _scatter(empty, gaps.places, errors, gaps.number)
    rest = column - gaps.differences.times(effects, -1)[: len(column)]
    return jnp.where(row_numbers(column) < gaps.length, rest, 0)


def _pull(inverse: Array, differenced: tuple[Rows, ...], gaps: _Gaps) -> tuple[Rows, ...]:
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
        later = _scatter(tape, targets, sums, count)

        def step(t: Array, totals: tuple[Rows, ...]) -> tuple[Rows, ...]:
            def add(j: Array, rows: int, totals: tuple[Rows, ...]) -> tuple[Rows, ...]:
                line = window(later, size - t + j, rows)
                pairs = zip(totals, differenced, strict=True)
                return tuple(put(x, window(x, j, rows) + get(y, t) * line, j) for x, y in pairs)

            return in_pieces(add, totals, _TIMES_A_PIECE, size, stop)

        return later, lax.fori_loop(first, place + 1, step, totals)

    tape = _zeros(differenced[0], 2 * size)
    return lax.fori_loop(0, count, from_gap, (tape, (tape[:size],) * len(differenced)))[1]


def _zeros(like: Rows, shape: Any) -> Array:
    """See `vectorised.zeros_like`."""
    return jnp.broadcast_to(0 * like[0], shape)


def _take(x: Rows, places: Array) -> Rows:
    return x.at[places].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _scatter(x: Rows, places: Array, values: Rows, count: Array) -> Rows:
    """Write the first `count` values. XLA spends less on clamping an unsigned index."""

    def step(i: Array, x: Rows) -> Rows:
        return put(x, get(values, i), get(places, i).astype(jnp.uint32))

    return lax.fori_loop(jnp.uint32(0), count.astype(jnp.uint32), step, x)
