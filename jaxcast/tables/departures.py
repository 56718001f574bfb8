"""Series whose times show another step than their table's usual one, or closed times."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from jaxcast.calendars.clock import Clock
from jaxcast.calendars.closures import find_closures, find_month_days
from jaxcast.calendars.grid import unit_index
from jaxcast.calendars.schedule import Schedule
from jaxcast.calendars.steps import Calendar
from jaxcast.calendars.timeline import Timeline
from jaxcast.tables import frequency
from jaxcast.tables.rows import GroupedRows

# What shows a step to be a series' own: a few of them and no other, or many among some gaps.
STEPS_WITHOUT_GAPS = 3
_STEPS_AMONG_GAPS = 6
_LEAST_SHARE_OF_STEPS = 0.1
# Uneven times, such as Mondays and Thursdays, must fill their open steps, or they are mistakes.
_LEAST_UNEVEN_ROWS = 8
_LEAST_UNEVEN_FILL = 0.7
_MOST_STEPS_A_ROW = 200

_Finder = Callable[[np.ndarray, np.ndarray, Clock, Calendar], tuple[list[Schedule], np.ndarray]]


class Departures:
    """The series that leave the usual grid, each for the first schedule that suits it."""

    def __init__(self, rows: GroupedRows, usual: Timeline) -> None:
        self.is_changed = np.zeros(len(rows.counts), dtype=bool)
        self._rows = rows
        self._usual = usual
        self._parts: list[tuple[np.ndarray, Timeline]] = []

    def timeline(self) -> Timeline:
        """Of all series. The usual calendar gives way if no series has kept it."""
        unchanged = np.flatnonzero(~self.is_changed)
        parts = [(unchanged, self._usual.take(unchanged)), *self._parts]
        order = np.argsort(np.concatenate([series for series, _ in parts]))
        timeline = Timeline.concat([part for _, part in parts]).take(order)
        calendars = [schedule.calendar for schedule in timeline.schedules]
        if timeline.calendar in calendars:
            return timeline
        return replace(timeline, calendar=calendars[np.bincount(timeline.schedule_of).argmax()])

    def try_own_calendars(self, series: np.ndarray) -> None:
        """Even steps, from the coarsest unit; then uneven ones, as on Mondays and Thursdays."""
        finer = ("day",) if self._rows.clock.unit == "D" else ("day", "nanosecond")
        for unit in ("month", *finer):
            for calendar, group in self._by_step(series, unit, is_even=True):
                self._adopt(group, calendar, find_closures)
        for unit in finer:
            for calendar, group in self._by_step(series, unit, is_even=False):
                self._adopt(group, calendar, find_closures, must_fill=True)
                if unit == "day":
                    self._adopt(group, Calendar("day"), find_month_days, must_fill=True)

    def try_other_calendars(self, series: np.ndarray, is_inherited: bool) -> None:
        """For series that are too short to show a calendar, and do not fit the usual one."""
        calendars = list(dict.fromkeys(part.calendar for _, part in self._parts))
        if is_inherited and len(self._unchanged(series)):
            calendars.append(frequency.best_fit(self._rows, None).grid.calendar)
        for calendar in sorted(calendars, key=lambda calendar: -calendar.length):
            self._adopt(series, calendar, find_closures)

    def close_usual_steps(self, series: np.ndarray) -> None:
        series = self._unchanged(series)
        if len(series):
            rows = self._rows.take(series)
            timeline = _with_closures(rows, self._usual.take(series), find_closures)
            self._keep(series, timeline, timeline.skips_usual_steps)

    def _unchanged(self, series: np.ndarray) -> np.ndarray:
        return series[~self.is_changed[series]]

    def _keep(self, series: np.ndarray, timeline: Timeline, suits: np.ndarray) -> None:
        if suits.any():
            self._parts.append((series[suits], timeline.take(np.flatnonzero(suits))))
            self.is_changed[series[suits]] = True

    def _adopt(
        self, series: np.ndarray, calendar: Calendar, find: _Finder, must_fill: bool = False
    ) -> None:
        """Move the series that lie on `calendar` to it, with the closed times that `find` finds."""
        series = self._unchanged(series)
        if not len(series):
            return
        rows = self._rows.take(series)
        grid, _, off_grid = frequency.best_fit(rows, calendar)
        timeline = _with_closures(rows, Timeline.regular(grid, is_found=True), find)
        suits = ~rows.any_in_series(off_grid)
        if must_fill:
            last = timeline.locate(np.arange(len(series)), rows.ticks[rows.offsets[1:] - 1])[0]
            suits &= timeline.skips_usual_steps & (rows.counts >= _LEAST_UNEVEN_FILL * (last + 1))
            suits &= ~_has_lone_time_of_day(rows)
        self._keep(series, timeline, suits)

    def _by_step(
        self, series: np.ndarray, unit: str, is_even: bool
    ) -> Iterator[tuple[Calendar, np.ndarray]]:
        """Group series by the longest step, in `unit`, that their times all fall on.

        With `is_even`, only those that often take that very step.
        """
        series = self._unchanged(series)
        if not len(series):
            return
        rows = self._rows.take(series)
        starts = rows.offsets[:-1]
        steps = np.diff(unit_index(rows.ticks, rows.clock, unit), prepend=0)
        steps[starts] = 0
        step = np.gcd.reduceat(steps, starts)
        n_steps = rows.counts - 1
        suits = np.add.reduceat(steps > 0, starts, dtype=np.int64) == n_steps
        if is_even:
            taken = np.add.reduceat(steps == rows.for_each_row(step), starts, dtype=np.int64)
            among_gaps = np.maximum(_STEPS_AMONG_GAPS, _LEAST_SHARE_OF_STEPS * n_steps)
            suits &= taken >= np.where(taken == n_steps, STEPS_WITHOUT_GAPS, among_gaps)
        else:
            span = np.add.reduceat(steps, starts) / np.maximum(step, 1)
            suits &= (rows.counts >= _LEAST_UNEVEN_ROWS) & (span <= _MOST_STEPS_A_ROW * n_steps)
        scale = rows.clock.tick_length if unit == "nanosecond" else 1
        for size in np.unique(step[suits]).tolist():
            yield Calendar(unit, size * scale), series[suits & (step == size)]


def _has_lone_time_of_day(rows: GroupedRows) -> np.ndarray:
    """Whether each series has a time of day that occurs only once, as a mistyped one does."""
    time_of_day = rows.clock.to_wall(rows.ticks) % rows.clock.ticks_a_day
    distinct, number = np.unique(time_of_day, return_inverse=True)
    cell = rows.series * len(distinct) + number
    _, place, counts = np.unique(cell, return_inverse=True, return_counts=True)
    return rows.any_in_series(counts[place] == 1)


def _with_closures(rows: GroupedRows, timeline: Timeline, find: _Finder) -> Timeline:
    schedules, schedule_of = find(rows.ticks, rows.offsets, rows.clock, timeline.calendar)
    return replace(timeline, schedules=tuple(schedules), schedule_of=schedule_of)
