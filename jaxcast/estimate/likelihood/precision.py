"""Many gaps on the fast filter, through the precision matrix Q of the complete series.

The observed values' likelihood is that of the series with its gaps interpolated, plus the
log-determinant of Q at the gaps. For m gaps in n values that takes O(n² + m³), whatever the
model's lags. docs/adjoint.md derives it.

Lanes have their gaps at different times, so they take their turns, and each is vectorised along
time. That suits only a CPU. The numbers must be float64, and the MA part invertible: a repeated
unit root costs digits.
"""

from collections.abc import Callable
from functools import reduce
from operator import sub
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcast.core.lags import Rows, row_numbers
from jaxcast.core.ring import stored, sum_of, times
from jaxcast.core.schur import Generators
from jaxcast.estimate.layout import Layout
from jaxcast.estimate.likelihood import lines
from jaxcast.estimate.likelihood.lines import Gaps, Pair
from jaxcast.estimate.likelihood.passes import forward
from jaxcast.estimate.likelihood.predictor import error_filter
from jaxcast.estimate.likelihood.profile import Sample
from jaxcast.estimate.likelihood.sparse import Sparse
from jaxcast.estimate.vectorised import framed, get, in_pieces, put, window

_PIVOTS_AT_ONCE = 4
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
    condition: Array  # roughly, the condition number of Q at the gaps


def interpolate(
    layout: Layout, coefficients: Rows, start: Generators, sample: Sample, rows: int
) -> tuple[Filled, Array, Callable[[Array], tuple[Rows, Generators]]]:
    """Also returns its `lines.rounding`, and a map from a weight of the log-determinant.

    The map gives that term's derivatives in the coefficients, and in the last generators of a pass
    over this many `rows`.
    """
    _, trail = forward(start, framed(sample.columns[:, :1], 0, rows), sample.length)
    end = Generators(trail.variance, trail.gain, trail.changes)
    errors, filter_rounding, pull_errors = error_filter(layout, coefficients, end, sample.length)
    differences = Sparse.of(layout.factors(coefficients, sample.differences), "diff")
    gaps = Gaps(sample.places, sample.length, differences)
    found = _each_lane(lines.as_line(errors, len(sample.columns)), sample.columns, gaps)

    def pull(weight: Array) -> tuple[Rows, Generators]:
        bar, end_bar = pull_errors(weight * found.slopes[: len(errors)])
        variance_bar = end_bar.variance - weight * found.size / end.variance
        return bar, end_bar._replace(variance=variance_bar)

    # The lanes work with Q times the last variance.
    log_determinant = found.log_determinant - found.size * jnp.log(end.variance)
    found = found._replace(log_determinant=log_determinant)
    return found, lines.rounding(filter_rounding, found.condition), pull


def _each_lane(errors: Rows, columns: Array, gaps: Gaps) -> Filled:
    """`_fill` for each lane that is not idle."""

    def step(lane: Array, done: Filled) -> Filled:
        own = jax.tree.map(
            lambda x: stored(lambda: get(x, lane, axis=x.ndim - 1)), (errors, columns, gaps)
        )
        return jax.tree.map(lambda x, y: put(x, y, lane, axis=x.ndim - 1), done, _fill(*own))

    def unless_idle(lane: Array, done: Filled) -> Filled:
        return lax.fori_loop(lane, lane + (get(gaps.length, lane) > 0), step, done)

    zero = 0 * columns[0, 0]
    nothing = Filled(columns, zero, zero, 0 * errors, zero)
    return lax.fori_loop(jnp.int32(0), jnp.int32(len(zero)), unless_idle, nothing)


def _fill(errors: Rows, columns: Array, gaps: Gaps) -> Filled:
    """For one series, from its error filter."""
    pair = errors, gaps.reversal(errors)
    differenced = tuple(map(gaps.differences.times, pair))
    solved, inverse, scales = _solve(pair, differenced, gaps, framed(columns, 0, len(errors)))
    first, second = (gaps.differences.times(x, -1) for x in lines.pull(inverse, differenced, gaps))
    logs = jnp.log(jnp.where(scales > 0, scales, 1))
    kept = (scales > 0).sum(dtype=logs.dtype)
    slopes = 2 * (first - gaps.reversal(second))
    largest_pivot = 1 / jnp.where(scales > 0, scales, jnp.inf).min()
    norm = sum_of(lambda i: jnp.abs(get(inverse, i)), len(inverse)).max()
    condition = jnp.where(kept < gaps.number, jnp.inf, largest_pivot * norm)
    return Filled(solved[: len(columns)], kept, -logs.sum(), slopes, condition)


def _solve(pair: Pair, differenced: Pair, gaps: Gaps, columns: Array) -> tuple[Array, Array, Rows]:
    """The interpolated `columns`, and what `_invert` makes of the precisions at the gaps."""

    def solution(state: tuple) -> tuple:
        _, done, before, *_ = state
        pulls, at_gaps = lines.precisions(pair, differenced, gaps, before)
        inverse, scales = _invert(at_gaps, gaps.number)
        pairs = before, pulls.T
        after = lax.map(lambda x: _interpolated(x[0], times(inverse, x[1]), gaps), pairs)
        has_vanished = (after**2).sum(1) < _NEARLY_EXACT * (before**2).sum(1)
        return has_vanished.any() & (done == 0), done + 1, after, inverse, scales

    room = len(gaps.places)
    blanks = (lines.zeros(pair[0], x) for x in ((room, room), room))
    state: tuple = True, 0, stored(lambda: columns.T), *blanks
    *_, solved, inverse, scales = lax.while_loop(lambda x: x[0], solution, state)
    return solved.T, inverse, scales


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


def _interpolated(column: Rows, errors: Rows, gaps: Gaps) -> Rows:
    """A differenced column, less the effects on it of these errors at the gaps."""
    empty = lines.zeros(column, len(column) + gaps.differences.degree)
    effects = lines.scatter(empty, gaps.places, errors, gaps.number)
    rest = column - gaps.differences.times(effects, -1)[: len(column)]
    return jnp.where(row_numbers(column) < gaps.length, rest, 0)
