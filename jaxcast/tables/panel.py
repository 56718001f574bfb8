"""The panel: what models ask of many series, their calendars and their regressors."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from jaxcast.calendars import wall
from jaxcast.calendars.clock import DAY
from jaxcast.errors import InputError
from jaxcast.libraries import library_named
from jaxcast.tables import appending, future, saved
from jaxcast.tables.flat import FlatSeries
from jaxcast.tables.ids import Ids


class Panel(FlatSeries):
    """Series as `FlatSeries` holds them. Arguments named `series` and `position` broadcast."""

    def __repr__(self) -> str:
        return f"Panel({self.n_series:,} series, {len(self.values):,} steps, {self.frequency})"

    @cached_property
    def default_periods(self) -> np.ndarray:
        """Open steps in each series' main season, or 1."""
        return self.timeline.default_periods

    @property
    def default_period(self) -> int:
        """The commonest of the `default_periods`."""
        return int(np.bincount(self.default_periods).argmax())

    @cached_property
    def seasons(self) -> dict[str, np.ndarray]:
        """Each series' open steps in an "hour", "day", "week", "month" and "year".

        Only seasons that a calendar suggests are listed; a series that lacks one has NaN.
        """
        return self.timeline.seasons

    @cached_property
    def is_daily(self) -> np.ndarray:
        """Whether each series has a step a day, on the days that it is open."""
        return self.timeline.per_series([x.is_daily for x in self.timeline.schedules], bool)

    @cached_property
    def is_weekly(self) -> np.ndarray:
        each = [x.calendar.length == 7 * DAY for x in self.timeline.schedules]
        return self.timeline.per_series(each, bool)

    @cached_property
    def calendar_notes(self) -> np.ndarray:
        """For each series, text such as "closed on Sundays", or ""."""
        return self.timeline.notes

    @cached_property
    def has_clock_changes(self) -> bool:
        """Whether `wall_steps` differ from positions anywhere, in the past or the future."""
        return wall.has_clock_changes(self.timeline, self.lengths)

    def index_of(self, ids: Any) -> np.ndarray:
        return self.ids.index_of(ids)

    def times(self, series: Any, position: Any) -> np.ndarray:
        """Integers, or datetime64 in local wall time."""
        series, position, shape = _pairs(series, position)
        return self.timeline.clock.to_numpy(self.timeline.ticks(series, position)).reshape(shape)

    def wall_times(self, series: Any, position: Any) -> tuple[np.ndarray, np.ndarray]:
        """The local datetime64[us] at which the span of each step starts and, exclusively, ends."""
        series, position, shape = _pairs(series, position)
        start, end = wall.spans(self.timeline, series, position)
        return start.reshape(shape), end.reshape(shape)

    def phase(self, name: str, series: Any, position: Any) -> np.ndarray:
        """How far into the season `name` each step starts, in [0, 1), by the true calendar."""
        series, position, shape = _pairs(series, position)
        return wall.phase(self.timeline, name, series, position).reshape(shape)

    def wall_steps(self, series: Any, position: Any) -> np.ndarray:
        """Positions as the wall clock counts them: they jump in spring and repeat in autumn."""
        series, position, shape = _pairs(series, position)
        return wall.wall_steps(self.timeline, series, position).reshape(shape)

    def table(
        self,
        series: np.ndarray,
        columns: dict[str, Any],
        position: np.ndarray | None = None,
        extra_times: dict[str, np.ndarray] | None = None,
    ) -> Any:
        """Build a table in the input's library: ids, times, further times, then `columns`."""
        times = [] if position is None else [(self.time_col, position)]
        times += (extra_times or {}).items()
        names = [self.id_col, *(name for name, _ in times), *columns]
        if len(set(names)) < len(names):
            clash = next(name for name in names if names.count(name) > 1)
            raise InputError(
                f"The result would have two columns named {clash!r}. "
                "Rename that column of the input, or choose another alias."
            )
        library = self.ids.library
        series = np.asarray(series, dtype=np.int64)
        table = {self.id_col: self.ids.take(series).column}
        for name, where in times:
            ticks = self.timeline.ticks(*_pairs(series, where)[:2])
            table[name] = self.timeline.clock.column(ticks, library)
        return library.frame(table | {name: np.asarray(data) for name, data in columns.items()})

    def future_regressors(self, X_df: Any, h: int, needed: Any = True) -> np.ndarray:
        """Each series' next `h` regressors, (n_series, h, k).

        They may be NaN for series that are not `needed`, and after the `leads_covered`.
        """
        return future.future_regressors(self, X_df, h, needed)

    def leads_covered(self, X_df: Any, h: int) -> np.ndarray:
        """How many of its `h` leads each series can forecast.

        That is fewer only where `X_df` lasts for `h` steps of the usual calendar, and the series
        is closed at some of those.
        """
        return future.leads_covered(self, X_df, h)

    def append(self, new_rows: Any, regressors: Any = None, new_levels: bool = False) -> "Panel":
        """Take in rows, skipping those that are here already. New series come after the old ones.

        `regressors` holds their regressors if they are arrays. Unseen levels of a category are
        refused, unless `new_levels` lets them add regressors.
        """
        panel = appending.append(self, new_rows, regressors, new_levels)
        panel.check_regressors()
        return panel

    def moved_since(self, earlier: "Panel") -> np.ndarray:
        """The series of `earlier` whose positions `append` has changed, so that models are void.

        A value at a closed time, or before a series' first row, does that.
        """
        now = self.timeline
        then = earlier.timeline
        numbers = {schedule: number for number, schedule in enumerate(now.schedules)}
        schedule_of = then.per_series([numbers.get(x, -1) for x in then.schedules], np.int64)
        old = slice(earlier.n_series)
        is_moved = (now.schedule_of[old] != schedule_of) | (now.origin[old] != then.origin)
        return np.flatnonzero(is_moved)

    def with_library(self, name: str) -> "Panel":
        """The same panel, answering in "polars", "pandas" or "pyarrow"."""
        if name == self.ids.library.name:
            return self
        timeline = replace(self.timeline, clock=replace(self.timeline.clock, dtype=None))
        return replace(self, ids=Ids.of(library_named(name), self.ids.values), timeline=timeline)

    def presented_like(self, other: "Panel") -> "Panel":
        """These series, which begin with those of `other`, in its names, types and library."""
        ids = other.ids
        if self.n_series > other.n_series:
            ids = ids.extended(self.ids.values[other.n_series :])
        return replace(
            other,
            values=self.values,
            offsets=self.offsets,
            regressors=self.regressors,
            regressor_columns=self.regressor_columns,
            timeline=replace(self.timeline, clock=other.timeline.clock),
            ids=ids,
            is_single=other.is_single and self.n_series == 1,
        )

    def to_state(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """Plain data for a model file, in the format that `jaxcast.tables.saved` describes."""
        return saved.to_state(self)

    @classmethod
    def from_state(cls, meta: dict[str, Any], arrays: dict[str, np.ndarray]) -> "Panel":
        return cls(**saved.fields_from_state(meta, arrays))


def _pairs(series: Any, position: Any) -> tuple[np.ndarray, np.ndarray, tuple[int, ...]]:
    """Both as flat arrays, and the shape that they broadcast to."""
    pair = np.broadcast_arrays(np.asarray(series, np.int64), np.asarray(position, np.int64))
    return pair[0].ravel(), pair[1].ravel(), pair[0].shape
