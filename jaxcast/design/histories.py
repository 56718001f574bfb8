"""A panel as the engine sees it: histories on the wall clock, with all their shared regressors.

The panel counts rows, by their position in elapsed time. The engine counts steps. The two differ
only where clocks change: an hour that is skipped gets a step, filled from its neighbours, and one
that is repeated has a single step, which takes the first of its two values.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jaxcast.calendars.fourier import fourier_terms
from jaxcast.calendars.holidays import Holidays
from jaxcast.design.closed_holidays import ClosedHolidays, find_closed_holidays
from jaxcast.design.exclusion import Stretches, is_excluded
from jaxcast.design.shut_weekdays import ShutWeekdays
from jaxcast.engine.series import SeriesSet
from jaxcast.engine.table import Index, ranges
from jaxcast.errors import InputError
from jaxcast.limits import check_answer_size
from jaxcast.tables.panel import Panel

_EASTERS_APART = 0.95  # years, at the least


class Ahead(NamedTuple):
    """The `h` leads after each history."""

    h: int
    regressors: np.ndarray  # (history, step, k), as far as the last lead's step
    steps: np.ndarray | None = None  # (history, lead), if a clock changes on the way
    covered: np.ndarray | None = None  # how many leads have regressors, if not all

    @property
    def reach(self) -> int:
        """How many steps the leads need."""
        return self.regressors.shape[1]

    def at_leads(self, x: np.ndarray, owner: Index = slice(None)) -> np.ndarray:
        """From (row, step, ...) to (row, lead, ...). Each row belongs to the history `owner`."""
        if self.steps is None:
            return x
        return x[np.arange(len(x))[:, None], self.steps[owner]]


class _Whole(NamedTuple):
    series: SeriesSet
    places: np.ndarray | None  # of the panel's rows among the steps, if clocks change


class _Cut(NamedTuple):
    whole: _Whole
    source: np.ndarray
    known: np.ndarray


@dataclass(frozen=True)
class Design:
    """A history for each series of `panel`, or after `windows` for each window of a backtest."""

    panel: Panel
    fourier: Mapping[float, int] | None = None
    holidays: Holidays | None = None
    exclude: Stretches | None = None
    sets_zeros_aside: bool = False  # those of shut weekdays, and those that would rule out logs
    cut: _Cut | None = None

    def __len__(self) -> int:
        return self.panel.n_series if self.cut is None else len(self.source)

    @cached_property
    def source(self) -> np.ndarray:
        """The panel's series behind each history."""
        return np.arange(len(self)) if self.cut is None else self.cut.source

    @property
    def known(self) -> np.ndarray:
        """How many of that series' rows the history holds."""
        return self.panel.lengths if self.cut is None else self.cut.known

    def windows(self, source: np.ndarray, known: np.ndarray) -> "Design":
        """The first `known` rows of these series of the panel. No data are copied."""
        return replace(self, cut=_Cut(self._whole, source, known))

    def take(self, rows: Index) -> "Design":
        return self.windows(self.source[rows], self.known[rows])

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Of the regressors that all histories share."""
        return self.panel.regressor_names + fourier_terms(np.zeros(0), self.fourier or {})[0]

    @cached_property
    def positions(self) -> np.ndarray:
        """Of every row of the panel, within its series."""
        return ranges(np.zeros_like(self.panel.lengths), self.panel.lengths)

    @property
    def owners(self) -> np.ndarray:
        """The series of every row of the panel."""
        return np.repeat(np.arange(self.panel.n_series), self.panel.lengths)

    @cached_property
    def excluded(self) -> np.ndarray:
        """Which rows of the panel the user has excluded."""
        if not self.exclude:
            return np.zeros(len(self.panel.values), bool)
        return is_excluded(self.exclude, self.panel.times(self.owners, self.positions))

    @cached_property
    def series(self) -> SeriesSet:
        whole, places = self._whole
        if self.cut is None:
            return whole
        steps = self.known
        if places is not None:
            last = np.maximum.accumulate(places)[self.panel.offsets[self.source] + self.known - 1]
            steps = np.where(self.known > 0, last + 1 - whole.begin[self.source], 0)
        return whole.take(self.source).between(0, steps)

    @property
    def guesses_holidays(self) -> bool:
        return self.holidays is not None and self.holidays.is_guess

    @property
    def may_keep_holidays(self) -> np.ndarray:
        """All may keep the user's. A guess is for daily and weekly histories."""
        if not self.guesses_holidays:
            return np.full(len(self), bool(self.holidays))
        return self._can_have_seen_twice(self.panel.is_daily | self.panel.is_weekly)

    @cached_property
    def may_have_anniversaries(self) -> np.ndarray:
        if self.holidays is None or not self.holidays.admits_anniversaries:
            return np.zeros(len(self), bool)
        return self._can_have_seen_twice(self.panel.is_daily)

    def _can_have_seen_twice(self, of_panel: np.ndarray) -> np.ndarray:
        """The histories of these series that are long enough to hold a yearly day twice."""
        year = self.panel.seasons["year"][self.source]
        return of_panel[self.source] & (self.series.span > year * _EASTERS_APART)

    @cached_property
    def closed(self) -> dict[int, ClosedHolidays]:
        """For the histories that are zero on some holidays."""
        if not self.holidays:
            return {}
        series = self.series
        found = {}
        may_close = self.may_keep_holidays & series.reaches_beyond(1e-300, np.inf)
        for row in np.flatnonzero(may_close).tolist():
            y = series.values[series.begin[row] : series.end[row]]
            if not (y == 0).any():
                continue
            start, end = self.spans(row, np.arange(len(y)))
            if (end - start).min() <= np.timedelta64(1, "D"):
                found[row] = find_closed_holidays(
                    self.holidays, start, y, self.may_have_anniversaries[row]
                )
        return {row: x for row, x in found.items() if len(x.past)}

    @cached_property
    def shut_weekdays(self) -> ShutWeekdays:
        # A regressor may say that a shop opens after all.
        may_shut = self.panel.is_daily & self.sets_zeros_aside & (not self.panel.regressor_columns)
        period = np.where(may_shut, self.panel.default_periods, 1)
        return ShutWeekdays.of(self.series, period[self.source])

    @cached_property
    def while_open(self) -> SeriesSet:
        """The `series`, with gaps where they were closed; see also `ShutWeekdays.set_aside`."""
        if not (self.closed or self.shut_weekdays.past.any()):
            return self.series
        series = self.series.copied()
        self.shut_weekdays.set_aside(series)
        for row, closed in self.closed.items():
            series.values[series.begin[row] + closed.past] = np.nan
        return series.with_values(series.values)

    @property
    def was_closed(self) -> np.ndarray:
        """For every step of the histories, whether it holds a zero that `while_open` leaves out."""
        return (self.series.values == 0) & ~(self.while_open.values == 0)

    def closed_ahead(self, steps: int) -> np.ndarray:
        """(history, step): whether it will be closed for a holiday."""
        found = np.zeros((len(self), steps), bool)
        for row in self.closed:
            found[row] = self.closes_at(row, self.series.lengths[row] + np.arange(steps))
        return found

    def closes_at(self, row: int, steps: np.ndarray) -> np.ndarray:
        """Whether the rising `steps` of a `closed` history lie in holidays that it closes on."""
        assert self.holidays is not None
        return self.closed[row].covers(self.holidays, self.spans(row, steps)[0])

    def at_rows(self, x: np.ndarray) -> np.ndarray:
        """From an entry for each step of the whole panel to one for each of its rows."""
        return x if self._whole.places is None else x[self._whole.places]

    def position(self, row: Any, step: Any) -> np.ndarray:
        """In the panel, of a history's steps."""
        position = np.asarray(step)
        for _ in range(2 * self.panel.has_clock_changes):
            ahead = self.panel.wall_steps(self.source[row], position) - step
            position = np.maximum(position - ahead, 0)
        return position

    def label(self, row: Any) -> str:
        return self.panel.label(self.source[row])

    def time_label(self, row: Any, step: Any) -> str:
        return self.panel.time_label(self.source[row], int(self.position(row, step)))

    def spans(self, row: int | np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The local times at which a history's steps start and end."""
        return self.panel.wall_times(self.source[row], self.position(row, steps))

    def phase(self, season: str, row: int, steps: np.ndarray) -> np.ndarray:
        """How far into the calendar's `season` a history's steps lie, from 0 to 1."""
        return self.panel.phase(season, self.source[row], self.position(row, steps))

    def future(self, X_df: Any, h: int, needed: np.ndarray) -> Ahead:
        """The next `h` leads. Histories that are not `needed` may lack regressors."""
        check_answer_size(len(self), h, len(self.names))
        if X_df is not None and not self.panel.regressor_columns:
            raise InputError(
                "X_df was given, but the model has no regressors. "
                "Name them when fitting, as in fit(df, regressors=['price'])."
            )
        given = self.panel.future_regressors(X_df, h, needed)
        covered = np.full(len(self), h) if X_df is None else self.panel.leads_covered(X_df, h)
        if (covered == h).all():
            return self._ahead(given)
        given = np.where((np.arange(h) < covered[:, None])[..., None], given, 0)
        return self._ahead(given)._replace(covered=covered)

    def held_back(self, h: int) -> tuple[np.ndarray, np.ndarray, Ahead]:
        """After each window: `h` values, where the regressors allow no forecast, and the leads."""
        panel = self.panel
        rows = (panel.offsets[self.source] + self.known)[:, None] + np.arange(h)
        inside = np.minimum(rows, panel.offsets[self.source + 1, None] - 1)
        actual = np.where(rows == inside, panel.values[inside], np.nan)
        given = panel.regressors[inside]
        is_new = self._first_seen()[inside] >= rows[:, :1] if given.size else False
        return actual, np.isnan(given).any(2) | is_new, self._ahead(np.nan_to_num(given))

    def _first_seen(self) -> np.ndarray:
        """For each row, the one by which its series had a value at each of its categories."""
        panel = self.panel
        latest = np.zeros(len(panel.values), int)
        observed = np.flatnonzero(~np.isnan(panel.values))
        for column, terms in panel.category_terms:
            level = (panel.regressors[:, terms] == 1) @ np.arange(1, len(column.terms) + 1)
            key = self.owners * (len(column.terms) + 1) + level
            first = np.full(key.max() + 1, len(key))
            np.minimum.at(first, key[observed], observed)
            latest = np.maximum(latest, first[key] + 1)
        return latest - 1

    def _ahead(self, given: np.ndarray) -> Ahead:
        n, h, k = given.shape
        steps = None
        if self.panel.has_clock_changes:
            wall = self.panel.wall_steps(self.source[:, None], self.known[:, None] + np.arange(h))
            steps = np.maximum(wall - self.series.lengths[:, None], 0)
            spread = np.zeros((n, steps.max() + 1, k))
            spread[np.arange(n)[:, None], steps[:, ::-1]] = given[:, ::-1]
            given = spread
            steps = None if given.shape[1] == h and (steps == np.arange(h)).all() else steps
        if self.fourier:
            times = self.series.lengths[:, None] + np.arange(given.shape[1])
            given = np.concatenate([given, fourier_terms(times, self.fourier)[1]], axis=2)
        return Ahead(h, given, steps)

    @cached_property
    def _whole(self) -> _Whole:
        if self.cut is not None:
            return self.cut.whole
        panel = self.panel
        values = np.where(self.excluded, np.nan, panel.values) if self.exclude else panel.values
        regressors = panel.regressors
        lengths = panel.lengths
        places = None
        if panel.has_clock_changes:
            steps = np.maximum(panel.wall_steps(self.owners, self.positions), 0)
            lengths = np.maximum.reduceat(steps, panel.offsets[:-1]) + 1
            places = steps + (np.cumsum(lengths) - lengths)[self.owners]
            values = _on_steps(values[:, None], places)[:, 0]
            regressors = _on_steps(regressors, places)
        if self.fourier:
            steps = ranges(np.zeros_like(lengths), lengths)
            regressors = np.hstack([regressors, fourier_terms(steps, self.fourier)[1]])
        ends = np.cumsum(lengths)
        return _Whole(SeriesSet.of(values, regressors, ends - lengths, ends), places)


def _on_steps(rows: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The first row at each place, and a straight line across the places that have none."""
    taken, first = np.unique(places, return_index=True)
    result = np.empty((taken[-1] + 1, rows.shape[1]))
    result[taken] = rows[first]
    skipped = np.setdiff1d(np.arange(len(result)), taken, assume_unique=True)
    after = np.searchsorted(taken, skipped)
    share = ((skipped - taken[after - 1]) / (taken[after] - taken[after - 1]))[:, None]
    result[skipped] = (1 - share) * result[taken[after - 1]] + share * result[taken[after]]
    return result
