"""From an estimator's settings and a panel to fitted models."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from jaxcast.design.extrapolation import warn_of_far_regressors
from jaxcast.design.histories import Ahead, Design
from jaxcast.design.marks import Marks
from jaxcast.design.recurrence import with_doubt
from jaxcast.design.repairs import Repairs, launches
from jaxcast.design.shut_seasons import surely_shut
from jaxcast.design.spikes import Spikes
from jaxcast.engine.jumps import Jumps
from jaxcast.engine.models import Models
from jaxcast.engine.runtime import Runtime
from jaxcast.engine.series import SeriesSet
from jaxcast.engine.table import Index, groups
from jaxcast.engine.transform import Finish
from jaxcast.estimate.status import Status
from jaxcast.models.portions import portions
from jaxcast.models.settings import Settings
from jaxcast.select.extension import carry_over
from jaxcast.select.outcome import Outcome
from jaxcast.tables.panel import Panel

# With fewer values on a bound, counting it twice moves a normal's mean by under 0.02 sd.
_SHARE_THAT_CENSORS = 0.05


@dataclass(frozen=True)
class State:
    """All that a fitted estimator knows."""

    estimator: Settings
    design: Design
    outcome: Outcome
    season: np.ndarray  # each series' main period
    repairs: Repairs

    @property
    def name(self) -> str:
        return self.estimator._column

    @cached_property
    def series(self) -> SeriesSet:
        """What the models describe: the histories less their effects."""
        return self.repairs.repaired(self.design)

    @cached_property
    def forecasters(self) -> Models:
        """The models, allowing for the outliers at the end of their series."""
        return with_doubt(self.outcome.models, self.repairs.effects, self.design.series)

    @cached_property
    def spikes(self) -> Spikes:
        series = self.repairs.launched(self.design)
        return Spikes.of(self.repairs, series, self.outcome.models, self.season)

    def spikes_ahead(self, steps: int) -> Jumps:
        return self.spikes.jumps(np.arange(len(self.design)), self.design.series.lengths, steps)

    @property
    def has_model(self) -> np.ndarray:
        return self.outcome.report.status != Status.FAILED

    @cached_property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and highest forecast of each series."""
        n = len(self.design)
        given = self.estimator.bounds
        if isinstance(given, str):
            was_negative = self.design.series.reaches_beyond(0, np.inf)
            return np.where(was_negative, -np.inf, 0), np.full(n, np.inf)
        low, high = given or (None, None)
        lows = np.full(n, -np.inf if low is None else low)
        return lows, np.full(n, np.inf if high is None else high)

    @cached_property
    def is_censored(self) -> np.ndarray:
        """Whether each history often lies on its bounds, outliers apart, and never beyond.

        Its models have then learned a mean that the bounds have moved. Clipping their errors would
        move it again: for sparse sales, by half or more.
        """
        series = self.repairs.launched(self.design)
        ends = [x.max() for x in self.bounds]  # all that have a bound have the same one
        outliers = self.repairs.effects.take(self.repairs.effects.is_outlier)
        is_repaired = np.isin(series.values[series.begin[outliers.series] + outliers.at], ends)
        count = Marks.of(series, lambda y: np.isin(y, ends)).count
        count -= np.bincount(outliers.series[is_repaired], minlength=len(series))
        return (count > _SHARE_THAT_CENSORS * series.observed) & ~series.reaches_beyond(*ends)

    @cached_property
    def _keeps_zeros(self) -> np.ndarray:
        """Whether each series has a calibrated ensemble, and 0 as its lower bound."""
        models = self.outcome.models
        calibrated = np.bincount(models.series, models.membership.is_calibrated, len(self.design))
        return (calibrated > 0) & (self.bounds[0] == 0) if calibrated.any() else calibrated > 0

    @cached_property
    def has_floor(self) -> np.ndarray:
        """Whether each series is often 0, meets no other bound, and an ensemble allows for that."""
        if not self._keeps_zeros.any():
            return self._keeps_zeros
        below_ceiling = np.nextafter(self.bounds[1].max(), 0)
        is_sparse = self._keeps_zeros & self.design.while_open.is_intermittent
        return is_sparse & self.is_censored & ~self.design.series.reaches_beyond(0, below_ceiling)

    @cached_property
    def shut_seasons(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each period, the series with seasons that an ensemble forecasts as 0, and those."""
        # A regressor may say that it opens after all.
        able = np.flatnonzero(self._keeps_zeros & (not self.design.panel.regressor_columns))
        found = []
        for alike in groups(self.season[able]):
            rows = able[alike]
            series = self.repairs.launched(self.design).take(rows)
            is_shut = surely_shut(series, int(self.season[rows[0]]))
            has_any = is_shut.any(1)
            found.append((rows[has_any], is_shut[has_any]))
        return found

    def _shut_ahead(self, steps: int) -> np.ndarray:
        """(series, step): whether it lies on a shut weekday, or in one of the `shut_seasons`."""
        design = self.design
        found = np.zeros((len(design), steps), bool)
        rows = np.flatnonzero(design.shut_weekdays.ahead.any(1))[:, None]
        found[rows[:, 0]] = design.shut_weekdays.closes_at(
            rows, design.series.lengths[rows] + np.arange(steps)
        )
        for rows, is_shut in self.shut_seasons:
            season = (design.series.lengths[rows, None] + np.arange(steps)) % is_shut.shape[1]
            found[rows] |= np.take_along_axis(is_shut, season, 1)
        return found

    def floor_under(self, finish: Finish, rows: Index = slice(None)) -> np.ndarray | None:
        """What the `finish` of these series takes to 0; -inf without a floor, None if none has."""
        has_floor = self.has_floor[rows, None]
        if not has_floor.any():
            return None
        return np.where(has_floor, finish.remove(np.zeros(has_floor.shape)), -np.inf)

    def runtime(self) -> Runtime:
        return self.estimator._runtime()

    def future(self, X_df: Any, h: int) -> Ahead:
        """The next `h` leads, with the regressors that a failed series need not have."""
        ahead = self.design.future(X_df, h, self.has_model)
        warn_of_far_regressors(self.design, self.outcome.models, ahead)
        return ahead

    def finish(self, steps: int) -> Finish:
        """From the models' forecasts of the next `steps` to the data's."""
        return self.finish_if_open(steps).zero_at(self.design.closed_ahead(steps))

    def finish_if_open(self, steps: int) -> Finish:
        """Without the holidays on which series close."""
        low, high = (x[:, None] for x in self.bounds)
        finish = self.repairs.future(self.design, steps)._replace(low=low, high=high)
        return finish.zero_at(self._shut_ahead(steps))

    def past_finish(self) -> Finish:
        """The same for every step of the histories, in one flat array."""
        finish = self.repairs.past(self.design)
        if self.estimator.bounds is None:
            return finish
        low, high = (np.repeat(x, self.design.series.lengths) for x in self.bounds)
        return finish._replace(low=low, high=high)

    def carried_to(self, design: Design, rows: np.ndarray) -> "State":
        """The models of `rows` on `design`, whose histories extend those, with any new outliers."""
        state = replace(self._rows(rows), design=design)
        if self.estimator.outliers:
            state = _with_later_outliers(state, self.design.series.lengths[rows])
        added = design.series.lengths - self.design.series.lengths[rows]
        outcome = carry_over(state.series, state.outcome, added, self.runtime(), design.time_label)
        return replace(state, outcome=outcome)

    def updated(self, new_rows: Any, regressors: Any = None, refit: bool = False) -> "State":
        """With these rows taken in."""
        panel = self.design.panel.append(new_rows, regressors, new_levels=refit)
        return fit_panel(self.estimator, panel) if refit else self.extended(panel)

    def extended(self, panel: Panel) -> "State":
        """The same models on `panel`, which holds these series and then any new ones.

        New series are fitted. So are those in which new rows show another calendar, a launch, other
        shut weekdays, or too many zeros for logs.
        """
        design = self.estimator._design(panel)
        kept = np.setdiff1d(np.arange(len(self.design)), panel.moved_since(self.design.panel))
        if self.estimator.outliers:
            launch = launches(design.series.take(kept))
            kept = kept[launch <= self.repairs.histories.launch[kept]]
            kept = kept[design.shut_weekdays.agree(self.design.shut_weekdays, kept)]
            kept = kept[~self.repairs.take(kept).has_outlived_logs(design.take(kept))]
        fresh = np.setdiff1d(np.arange(len(design)), kept)
        if not len(fresh):
            return self.carried_to(design, kept)
        parts = [fit_design(self.estimator, design.take(fresh))]
        message = "New rows changed the series' calendar, start or zeros, so it was fitted again."
        parts[0].outcome.report.add(np.flatnonzero(fresh < len(self.design)), Status.OK, message)
        if len(kept):
            parts.append(self.carried_to(design.take(kept), kept))
        return _assembled(parts, np.concatenate([fresh, kept]), design)

    def take(self, series: np.ndarray) -> "State":
        """The state of these series, in this order."""
        design = replace(self.design, panel=self.design.panel.take(series))
        return replace(self._rows(series), design=design)

    @classmethod
    def join(cls, states: Sequence["State"], panel: Panel) -> "State":
        """The states of one estimator, whose series `panel` holds one after another."""
        return _assembled(states, np.arange(panel.n_series), states[0].estimator._design(panel))

    def _rows(self, rows: np.ndarray) -> "State":
        return replace(
            self,
            outcome=self.outcome.take(rows),
            season=self.season[rows],
            repairs=self.repairs.take(rows),
        )


def _assembled(parts: Sequence[State], rows: np.ndarray, design: Design) -> State:
    """The state of `design`, whose histories `rows` the `parts` hold in turn."""
    state = State(
        parts[0].estimator,
        design,
        Outcome.join([part.outcome for part in parts]),
        np.concatenate([part.season for part in parts]),
        Repairs.join([part.repairs for part in parts]),
    )
    return state._rows(np.argsort(rows)) if (np.diff(rows) < 0).any() else state


def fit_panel(estimator: Settings, panel: Panel) -> State:
    return fit_design(estimator, estimator._design(panel))


def fit_design(estimator: Settings, design: Design) -> State:
    """Screen, repair, select and fit each history."""
    runtime = estimator._runtime()
    parts = []
    order = []
    done = 0
    for rows, portion in portions(estimator, design, runtime):
        if len(rows) < len(design):
            runtime.stage = f"Series {done + 1:,} to {done + len(rows):,} of {len(design):,}. "
        outcome, repairs = portion.fit()
        season = np.full(len(rows), portion.periods[0])
        parts.append(State(estimator, portion.design, outcome, season, repairs))
        order.append(rows)
        done += len(rows)
    return _assembled(parts, np.concatenate(order), design)


def _with_later_outliers(state: State, earlier_lengths: np.ndarray) -> State:
    """Look among the new steps and the last few old ones. The models stay as they are."""
    series = state.repairs.launched(state.design)
    is_open = (series.lengths > earlier_lengths) & state.has_model & (series.infinite < 0)
    is_open &= ~(
        state.repairs.histories.scale.needs_positive & series.reaches_beyond(1e-300, np.inf)
    )
    if not is_open.any():
        return state
    unsettled = state.repairs.effects.unsettled_since(earlier_lengths)
    earliest = np.where(is_open, unsettled, series.lengths)
    parts = []
    order = []
    for rows, portion in portions(state.estimator, state.design, state.runtime()):
        parts.append(portion.with_later_outliers(state.repairs.take(rows), earliest[rows]))
        order.append(rows)
    return replace(state, repairs=Repairs.join(parts).take(np.argsort(np.concatenate(order))))
