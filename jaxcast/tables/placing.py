"""Giving each series its schedule, and each row its place on it.

A series takes the table's usual calendar unless its own times clearly show another. Then the times
at which it never has a row are closed.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxcast.calendars.grid import offsets_of
from jaxcast.calendars.rounding import roundings
from jaxcast.calendars.steps import Calendar, parse_freq
from jaxcast.calendars.timeline import Timeline
from jaxcast.errors import InputError
from jaxcast.tables import frequency, sparseness
from jaxcast.tables.departures import STEPS_WITHOUT_GAPS, Departures
from jaxcast.tables.rows import GroupedRows

_ROWS_TO_JUDGE_ALONE = 8


class Placed(NamedTuple):
    """Series with a value at every open step, as a panel holds them."""

    values: np.ndarray
    offsets: np.ndarray
    regressors: np.ndarray
    timeline: Timeline


def lay_out(rows: GroupedRows, freq: Any) -> Placed:
    """Put rows on their series' steps, with NaN where a step has no row.

    `freq` is None, the usual `Calendar` that was found in other rows, or the user's own `freq`,
    which keeps every step.
    """
    is_found = freq is None or isinstance(freq, Calendar)
    given = freq if is_found else parse_freq(freq, rows.clock)
    if (grid := frequency.complete_grid(rows, given)) is not None:
        return Placed(rows.values, rows.offsets, rows.regressors, Timeline.regular(grid, is_found))
    frequency.check_distinct_times(rows)
    timeline, position, off_grid = _place(rows, given, is_found)
    if off_grid.any():
        if (rounded := _place_rounded(rows, given, is_found, off_grid)) is None:
            raise _off_grid_error(rows, timeline, int(off_grid.argmax()))
        timeline, position = rounded
    lengths = position[rows.offsets[1:] - 1] + 1
    if np.array_equal(lengths, rows.counts):
        return Placed(rows.values, rows.offsets, rows.regressors, timeline)
    sparseness.check_span(rows, position)
    if is_found:
        sparseness.check_plausible(rows, position)
    sparseness.check_grid_size(lengths, len(position))
    offsets = offsets_of(lengths)
    slots = rows.for_each_row(offsets[:-1]) + position
    values = np.full(offsets[-1], np.nan)
    values[slots] = rows.values
    regressors = np.full((offsets[-1], rows.regressors.shape[1]), np.nan)
    regressors[slots] = rows.regressors
    return Placed(values, offsets, regressors, timeline)


def _place(
    rows: GroupedRows, given: Calendar | None, is_found: bool
) -> tuple[Timeline, np.ndarray, np.ndarray]:
    """The timeline, each row's position on it, and the rows that have none."""
    grid, position, off_grid = frequency.best_fit(rows, given)
    timeline = Timeline.regular(grid, is_found)
    if not is_found or rows.clock.unit == "integer":
        return timeline, position, off_grid
    is_off = rows.any_in_series(off_grid)
    has_gaps = position[rows.offsets[1:] - 1] != rows.counts - 1
    if not (is_off | has_gaps).any():
        return timeline, position, off_grid

    is_next = np.diff(position, prepend=0) == 1
    is_next[rows.offsets[:-1]] = False
    is_doubtful = is_off | (has_gaps & ~rows.any_in_series(is_next))
    departures = Departures(rows, timeline)
    departures.try_own_calendars(np.flatnonzero(is_doubtful))
    departures.try_other_calendars(np.flatnonzero(is_off), is_inherited=given is not None)
    departures.close_usual_steps(np.flatnonzero(has_gaps & ~is_off))

    changed = np.flatnonzero(departures.is_changed)
    if len(changed):
        timeline = departures.timeline()
        moved = rows.rows_of(changed)
        series = np.repeat(changed, rows.counts[changed])
        position[moved] = timeline.locate(series, rows.ticks[moved])[0]
        off_grid[moved] = False
    return timeline, position, off_grid


def _off_grid_error(rows: GroupedRows, timeline: Timeline, row: int) -> InputError:
    """A long series may have a calendar of its own, on which another row is the stray one."""
    alone = rows.take(np.array([rows.series_of(row)]))
    if timeline.is_found and len(alone.ticks) >= _ROWS_TO_JUDGE_ALONE:
        grid, _, off_grid = frequency.best_fit(alone, None)
        if off_grid.any():
            return frequency.off_grid_error(alone, grid.calendar, int(off_grid.argmax()))
    return frequency.off_grid_error(rows, timeline.calendar, row)


def _place_rounded(
    rows: GroupedRows, given: Calendar | None, is_found: bool, off_grid: np.ndarray
) -> tuple[Timeline, np.ndarray] | None:
    """As `_place`, after rounding the times of series that are off their grids; None if in vain."""
    if rows.clock.unit == "integer":
        return None
    is_off = rows.any_in_series(off_grid)
    uneven = rows.take(np.flatnonzero(is_off))
    step = np.median(frequency.steps_within_series(uneven, uneven.ticks)) * rows.clock.tick_length
    may_move = rows.for_each_row(is_off | (rows.counts <= STEPS_WITHOUT_GAPS))
    for ticks in roundings(rows.ticks, rows.clock, step):
        rounded = replace(rows, ticks=np.where(may_move, ticks, rows.ticks))
        is_moved = rows.any_in_series(rounded.ticks != rows.ticks)
        if not is_moved.any() or not frequency.steps_within_series(rows, rounded.ticks).all():
            continue
        timeline, position, still_off = _place(rounded, given, is_found)
        if not still_off.any():
            marked = tuple(replace(x, is_rounded=True) for x in timeline.schedules)
            schedule_of = timeline.schedule_of + len(marked) * is_moved
            both = replace(timeline, schedules=timeline.schedules + marked, schedule_of=schedule_of)
            return both.take(np.arange(len(is_moved))), position
    return None
