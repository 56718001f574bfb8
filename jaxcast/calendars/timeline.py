"""The times of every series in a panel: positions to times, and times to positions."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jaxcast.calendars.clock import Clock
from jaxcast.calendars.grid import Grid
from jaxcast.calendars.schedule import SEASONS, Schedule
from jaxcast.calendars.steps import Calendar
from jaxcast.errors import InputError

PER_SERIES = ("origin", "anchor", "time_of_day", "schedule_of")

# Open steps are found by listing a stretch of the grid. Series whose origins lie within the first
# number of steps share a list, and the second bounds its length.
_NEARBY_STEPS = 2**20
_MOST_LISTED_STEPS = 2**26


@dataclass(frozen=True, eq=False)
class Timeline:
    """Position `p` of series `s` lies `p` open steps after its origin.

    Its steps are those of `schedules[schedule_of[s]]`, and `origin`, `anchor` and `time_of_day`
    place them as in `Grid`.
    """

    clock: Clock
    calendar: Calendar  # the usual one, which a series takes unless it shows another
    is_found: bool  # False if the user gave the calendar, so that every step counts
    schedules: tuple[Schedule, ...]
    origin: np.ndarray
    anchor: np.ndarray
    time_of_day: np.ndarray
    schedule_of: np.ndarray

    @classmethod
    def regular(cls, grid: Grid, is_found: bool) -> "Timeline":
        """Every step of one grid."""
        schedules = (Schedule(grid.calendar),)
        places = (grid.origin, grid.anchor, grid.time_of_day, np.zeros(len(grid.origin), np.int64))
        return cls(grid.clock, grid.calendar, is_found, schedules, *places)

    @classmethod
    def counting(cls, n_series: int) -> "Timeline":
        """The timeline of arrays, on which times are positions."""
        zeros = np.zeros(n_series, dtype=np.int64)
        return cls.regular(Grid(Clock("integer"), Calendar("integer"), zeros, zeros, zeros), False)

    @classmethod
    def concat(cls, parts: Sequence["Timeline"]) -> "Timeline":
        """The series of all parts, which share a clock, with the first one's usual calendar."""
        numbers: dict[Schedule, int] = {}
        renumbered = []
        for part in parts:
            new = np.array([numbers.setdefault(x, len(numbers)) for x in part.schedules])
            renumbered.append(replace(part, schedule_of=new[part.schedule_of]))
        arrays = (np.concatenate([getattr(part, x) for part in renumbered]) for x in PER_SERIES)
        first = parts[0]
        return cls(first.clock, first.calendar, first.is_found, tuple(numbers), *arrays)

    def take(self, series: np.ndarray) -> "Timeline":
        arrays = {name: getattr(self, name)[series] for name in PER_SERIES}
        if len(self.schedules) == 1 or not len(arrays["origin"]):
            return replace(self, **arrays)
        used, arrays["schedule_of"] = np.unique(arrays["schedule_of"], return_inverse=True)
        return replace(self, schedules=tuple(self.schedules[k] for k in used), **arrays)

    def per_series(self, of_schedules: Sequence[object], dtype: type) -> np.ndarray:
        """Turn a value a schedule into a value a series."""
        return np.array(of_schedules, dtype=dtype)[self.schedule_of]

    @property
    def default_periods(self) -> np.ndarray:
        return self.per_series([schedule.default_period for schedule in self.schedules], np.int64)

    @property
    def seasons(self) -> dict[str, np.ndarray]:
        lengths = {name: [x.seasons.get(name, np.nan) for x in self.schedules] for name in SEASONS}
        return {
            name: self.per_series(values, float)
            for name, values in lengths.items()
            if not np.isnan(values).all()
        }

    @property
    def notes(self) -> np.ndarray:
        return self.per_series([x.note(self.calendar) for x in self.schedules], object)

    @property
    def skips_usual_steps(self) -> np.ndarray:
        """Whether each series has closed times or a calendar of its own."""
        usual = (self.calendar.unit, self.calendar.step)
        skips = [
            x.has_closures or (x.calendar.unit, x.calendar.step) != usual for x in self.schedules
        ]
        return self.per_series(skips, bool)

    def ticks(self, series: np.ndarray, position: np.ndarray) -> np.ndarray:
        """The times at these positions of these series."""
        if self._is_one_grid:
            return self._grid(self.schedules[0]).ticks(series, position)
        ticks = np.empty(len(series), dtype=np.int64)
        for schedule, rows in self.groups(series):
            grid = self._grid(schedule).take(series[rows])
            steps = position[rows]
            if schedule.has_closures:
                steps = _steps_at(grid, schedule, steps)
            ticks[rows] = grid.ticks(np.arange(len(steps)), steps)
        return ticks

    def locate(self, series: np.ndarray, ticks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The position of each time, and whether it is an open step of its series at all."""
        if self._is_one_grid:
            return self._grid(self.schedules[0]).locate(series, ticks)
        position = np.empty(len(series), dtype=np.int64)
        is_step = np.empty(len(series), dtype=bool)
        for schedule, rows in self.groups(series):
            grid = self._grid(schedule).take(series[rows])
            steps, on_grid = grid.locate(np.arange(len(grid.origin)), ticks[rows])
            if schedule.has_closures:
                steps, is_open = _positions_at(grid, schedule, steps)
                on_grid &= is_open
            position[rows] = steps
            is_step[rows] = on_grid
        return position, is_step

    def without_closures(self) -> "Timeline":
        return replace(self, schedules=tuple(Schedule(x.calendar) for x in self.schedules))

    def groups(self, series: np.ndarray) -> Iterator[tuple[Schedule, np.ndarray]]:
        """Split the places in `series` into groups that share a schedule and a list of steps."""
        if not len(series):
            return
        group = self._group_of[series]
        order = np.argsort(group, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(group[order])) + 1):
            yield self.schedules[self.schedule_of[series[rows[0]]]], rows

    @cached_property
    def _group_of(self) -> np.ndarray:
        stride = self.per_series([x.calendar.stride(self.clock) for x in self.schedules], np.int64)
        is_listed = self.per_series([x.has_closures for x in self.schedules], bool)
        steps, shift = np.divmod(self.origin * is_listed, stride)
        group = self.schedule_of
        for key in (shift, steps // _NEARBY_STEPS):
            distinct, number = np.unique(key, return_inverse=True)
            group = np.unique(group * len(distinct) + number, return_inverse=True)[1]
        return group.astype(np.min_scalar_type(group.max()))  # small integers sort fastest

    @property
    def _is_one_grid(self) -> bool:
        return len(self.schedules) == 1 and not self.schedules[0].has_closures

    def _grid(self, schedule: Schedule) -> Grid:
        return Grid(self.clock, schedule.calendar, self.origin, self.anchor, self.time_of_day)


def _open_steps(grid: Grid, schedule: Schedule, first: int, last: int) -> np.ndarray:
    """The open ones among the steps `first` to `last`, counted from the earliest origin."""
    steps = np.arange(first, last + 1)
    return steps[schedule.is_open(grid.origin.min() + steps * grid.stride, grid.clock)]


def _steps_at(grid: Grid, schedule: Schedule, position: np.ndarray) -> np.ndarray:
    """How many steps of the grid, open or closed, lead from each origin to its position."""
    start = (grid.origin - grid.origin.min()) // grid.stride
    reach = 2 * int(np.abs(position).max()) + 8
    while reach <= _MOST_LISTED_STEPS:
        first = -reach if position.min() < 0 else 0
        steps = _open_steps(grid, schedule, first, int(start.max()) + reach)
        wanted = np.searchsorted(steps, start) + position
        if wanted.min() >= 0 and wanted.max() < len(steps):
            return steps[wanted] - start
        reach *= 2
    raise InputError(
        f"The series would span over {_MOST_LISTED_STEPS:,} steps, closed ones included. "
        "Use a shorter horizon, or a later part of the series."
    )


def _positions_at(
    grid: Grid, schedule: Schedule, steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Invert `_steps_at`, and say which steps are open. Absurdly far steps stay as they are."""
    start = (grid.origin - grid.origin.min()) // grid.stride
    is_far = np.abs(steps) > _MOST_LISTED_STEPS
    wanted = start + np.where(is_far, 0, steps)
    last = int(max(wanted.max(), start.max()))
    listed = _open_steps(grid, schedule, min(int(wanted.min()), 0), last)
    found = np.searchsorted(listed, wanted)
    is_open = np.append(listed, last + 1)[found] == wanted
    return np.where(is_far, steps, found - np.searchsorted(listed, start)), is_open | is_far
