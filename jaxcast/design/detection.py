"""Given a model for each history, find its effects: the calendar's first, then the outliers."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxcast.design.blips import GROSS, find_blips
from jaxcast.design.borrowing import Loans, taken
from jaxcast.design.calendar_fit import fit_calendar
from jaxcast.design.doubts import comes_again, is_doubtful, is_undone, resolution
from jaxcast.design.effects import Effects, Kind
from jaxcast.design.histories import Design
from jaxcast.design.marks import Marks
from jaxcast.design.masking import find_masked
from jaxcast.design.outliers import MOST_GAPS
from jaxcast.design.passing import with_passing_events
from jaxcast.design.recurring_days import recurring_days
from jaxcast.design.repairs import has_stopped
from jaxcast.design.residuals import Errors, Searched
from jaxcast.design.scale import robust_scale
from jaxcast.design.shut_seasons import shut_seasons, without_shut_seasons
from jaxcast.design.terms import holiday_terms, is_near_a_holiday, season_terms, summed_effects
from jaxcast.engine.models import Models
from jaxcast.engine.runtime import Runtime
from jaxcast.engine.series import SeriesSet
from jaxcast.engine.table import batches, groups
from jaxcast.engine.transform import Transform
from jaxcast.estimate.preparation import ROUNDING

_NUMBERS_A_BLOCK = 2**15
_GAPS_LIKE_A_SERIES = 16  # in the memory that they take
_FEWEST_FOR_OUTLIERS = 12
# Beyond these shares of zeros, or of repeated values, any other value would look like an outlier.
_MOST_ZEROS = 0.2
_MOST_REPEATS = 0.5
_MOST_GAP_NUMBERS = 2**20
_LEAST_DIGITS = 1.5  # an outlier of one last digit may be mere rounding
_LONGEST_YEAR = 367  # in steps
_STEPS_TO_TRUST_A_YEAR = 104  # of fewer, its harmonics would leave too little to test them by
_LASTING = 0.7  # of a shock, one step later
_WIDEST_SHIFT = 2  # the factor beyond which a last value is taken to be wrong


class Stage(Enum):
    FIRST = "the model was fitted with the outliers in, so what it finds is tentative"
    LATER = "outliers are sought anew"
    SEEDED = "the known outliers are estimated again, and others are sought beside them"
    LAST = "the known outliers are estimated again, and no others are sought"


@dataclass(frozen=True)
class Detector:
    """What to look for in the histories of `design`."""

    design: Design
    runtime: Runtime
    period: int
    harmonics: Mapping[str, np.ndarray]  # the most for each long season and history
    weekdays: Effects  # the terms of weekends and trading days that the histories may have
    holidays: np.ndarray  # whether each history may have effects of them
    # The step from which outliers are sought in each history. Earlier ones stay as they are.
    earliest: np.ndarray | None
    loans: Loans
    of_indices: bool = False  # in which what is seen once has happened to many series

    @classmethod
    def of_outliers(
        cls, design: Design, runtime: Runtime, period: int, earliest: np.ndarray | None
    ) -> "Detector":
        """One that looks for nothing of the calendar's."""
        return cls(
            design,
            runtime,
            period,
            harmonics={},
            weekdays=Effects.none(),
            holidays=np.zeros(len(design), bool),
            earliest=earliest,
            loans=Loans.none(len(design)),
        )

    @property
    def has_calendar(self) -> np.ndarray:
        count = np.bincount(self.weekdays.series, minlength=len(self.design))
        return sum(self.harmonics.values(), count + self.holidays + self.loans.is_offered) > 0

    @cached_property
    def may_hide_year(self) -> np.ndarray:
        """The daily and weekly histories that may have harmonics of a year, but no polynomial.

        A model fitted with the year in takes it for a wandering level, beside which no wave stands
        out. So their year is first taken on trust, and tested under a model fitted without it.
        """
        if "year" not in self.harmonics:
            return np.zeros(len(self.design), bool)
        length = self.design.panel.seasons["year"][self.design.source]
        suits = (self.harmonics["year"] > 0) & (self.design.series.span >= _STEPS_TO_TRUST_A_YEAR)
        return suits & (length > self.period + 1) & (length < _LONGEST_YEAR)

    def of_the_year_alone(self) -> "Detector":
        """Where it may be hidden."""
        bare = Detector.of_outliers(self.design, self.runtime, self.period, earliest=None)
        return replace(bare, harmonics={"year": self.harmonics["year"] * self.may_hide_year})

    def with_holidays(self, series: SeriesSet) -> "Detector":
        """Looking for the design's holidays too.

        A guess is tried only where outliers are sought, as else any spike could pass for a holiday.
        """
        wanted = self.design.may_keep_holidays
        if self.design.guesses_holidays:
            wanted = wanted & self._open_to_outliers(series)[0]
        return replace(self, holidays=wanted)

    def seeks_outliers(self, series: SeriesSet) -> np.ndarray:
        """In histories that vary, and in flat ones that have a blip."""
        seeks, is_flat = self._open_to_outliers(series)
        if len(flat := np.flatnonzero(is_flat)):
            found = find_blips(series.take(flat), Transform.identity(len(flat)), self.period)
            seeks[flat[found.series]] = True
        return seeks

    def _open_to_outliers(self, series: SeriesSet) -> tuple[np.ndarray, np.ndarray]:
        """The histories that vary, and the flat ones. Short or intermittent ones are neither.

        Nor is one that has stopped: no sum of effects takes a season away, and the attempt would
        leave narrow intervals round a forecast above zero.
        """
        if self.earliest is None:
            return np.zeros(len(series), bool), np.zeros(len(series), bool)
        goes_on = (self.earliest < series.stop - series.begin) & ~has_stopped(series)
        series = without_shut_seasons(series, self.period)
        is_open = goes_on & (series.observed >= _FEWEST_FOR_OUTLIERS) & (series.infinite < 0)
        is_open &= Marks.zeros(series).count <= _MOST_ZEROS * series.observed
        repeats = Marks.of(series, lambda y: y == np.roll(y, 1)).in_last(series.span - 1)
        is_flat = repeats > _MOST_REPEATS * series.observed
        return is_open & ~is_flat, is_open & is_flat

    def masked_outliers(self, series: SeriesSet, models: Models) -> Effects:
        """Those that the `models` show signs of having missed, in histories that are all open.

        `series` holds the histories with their outliers in.
        """
        if self.earliest is None:
            return Effects.none()
        seeks = self._open_to_outliers(series)[0] & (self.earliest <= 0)
        return find_masked(series, models.take(seeks[models.series]), self.period)

    def effects(
        self,
        observed: SeriesSet,
        complete: SeriesSet,
        models: Models,
        earlier: Effects,
        stage: Stage,
    ) -> Effects:
        """The effects of each model's history.

        `complete` holds the histories less the `earlier` effects and with gaps filled, on which the
        `models` were fitted. `observed` holds them as they were.
        """
        seeks, is_flat = self._open_to_outliers(observed)
        found: dict[int, Effects] = {-1: Effects.none()}
        span = complete.span[models.series]
        gaps = np.minimum(observed.span - observed.observed, MOST_GAPS)[models.series]
        size = span * (1 + gaps // _GAPS_LIKE_A_SERIES)
        blocks = [
            block
            for alike in groups(np.ceil(np.log2(span)), gaps // _GAPS_LIKE_A_SERIES)
            for block in batches(alike, _NUMBERS_A_BLOCK // size[alike].max())
        ]

        def run(rows: np.ndarray) -> None:
            part = models.take(rows)
            own = earlier.of_series(part.series)
            whole = complete.take(part.series)
            errors = Errors.of(whole, part) if self.has_calendar[part.series].any() else None
            block = _Block(self, part.series, observed.take(part.series), whole, errors)
            own = block.outliers(part, *block.calendar(part, own, stage), seeks[part.series], stage)
            found[rows[0]] = replace(own, series=part.series[own.series])

        self.runtime.each(run, blocks, "Finding effects")
        effects = Effects.join([found[key] for key in sorted(found)])
        return self._with_blips(effects, observed, models.take(is_flat[models.series])).by_series()

    def _with_blips(self, effects: Effects, observed: SeriesSet, flat: Models) -> Effects:
        """With the blips of the `flat` models' histories in place of their open outliers."""
        if self.earliest is None or not len(flat):
            return effects
        blips = find_blips(observed.take(flat.series), flat.transform, self.period)
        blips = replace(blips, series=flat.series[blips.series])
        is_open = effects.is_outlier & (effects.at >= self.earliest[effects.series])
        kept = effects.take(~(is_open & np.isin(effects.series, flat.series)))
        return Effects.join([kept, blips.take(blips.at >= self.earliest[blips.series])])


class _Block(NamedTuple):
    """Some histories, numbered from 0, each with one model."""

    detector: Detector
    rows: np.ndarray
    observed: SeriesSet
    complete: SeriesSet
    errors: Errors | None  # of the whole histories, if any has a calendar

    def _values(self, effects: Effects, errors: Errors) -> np.ndarray:
        """The effects, as they stand in the `errors`."""
        design = self.detector.design.take(self.rows)
        length = errors.precision.length
        values = np.zeros(errors.y.shape)
        values[errors.precision.inside] = summed_effects(design, effects, errors.first, length)
        return values / errors.unit[:, None]

    def calendar(self, models: Models, earlier: Effects, stage: Stage) -> tuple[Effects, Effects]:
        """The `earlier` effects, and the same with new estimates of the calendar's."""
        if (errors := self.errors) is None:
            return earlier, earlier
        design = self.detector.design.take(self.rows)
        has_holidays = self.detector.holidays[self.rows]
        is_rival = (earlier.kind == Kind.ADDITIVE) & has_holidays[earlier.series]
        y = errors.y + self._values(earlier.take(~earlier.is_outlier | is_rival), errors)
        parts = [earlier.take(earlier.is_outlier)]
        anniversaries = self._anniversaries(design, earlier, errors)
        is_zero = self._zeros_in_logs(models, errors)
        has_year = np.isin(np.arange(len(self.rows)), earlier.series[earlier.is_of_the_year])
        trusts_the_year = (stage == Stage.FIRST) | (has_year & (stage == Stage.LAST))
        trusts_the_year &= self.detector.may_hide_year[self.rows]
        weekdays = self.detector.weekdays.of_series(self.rows)
        offers = self.detector.loans.offered(self.rows, models.transform)
        offers = offers.set(effect=offers.effect / errors.unit[offers.series])
        for i in np.flatnonzero(self.detector.has_calendar[self.rows]).tolist():
            steps = errors.first[i] + np.arange(y.shape[1])
            seasons = self.detector.harmonics.items()
            tried = [weekdays.take(weekdays.series == i)]
            tried += [season_terms(i, x, k[self.rows[i]]) for x, k in seasons]
            if has_holidays[i]:
                past = steps[: errors.precision.length[i]]
                tried.append(holiday_terms(design, i, past, anniversaries[i]))
            spare = float(self.observed.observed[i] - models.lost[i])
            precision = errors.precision.take(np.array([i]))
            gaps = self._gap_columns(i, steps)
            spare += len(gaps)
            regressors = np.vstack([errors.regressors[:, i], gaps])
            before = None if stage == Stage.FIRST else earlier.take(earlier.series == i)
            rivals = earlier.at[is_rival & (earlier.series == i), None] == steps
            if len(offered := offers.take(offers.series == i)):
                sigma = models.sigma[i] / errors.unit[i]
                beside = np.vstack([regressors, steps[is_zero[i], None] == steps])
                borrowed, values = taken(design, offered, steps, precision, y[i], beside, sigma)
                parts.append(borrowed.set(effect=borrowed.effect * errors.unit[i]))
                y[i] -= values
            terms = fit_calendar(
                design,
                steps,
                Effects.join(tried),
                models.take(np.array([i])),
                precision,
                y[i],
                regressors,
                rivals,
                spare,
                before,
                doubts_guesses=not self.detector.of_indices,
                trusts_the_year=trusts_the_year[i],
            )
            parts.append(terms.set(effect=terms.effect * errors.unit[i]))
        return earlier, Effects.join(parts).by_series()

    def _anniversaries(self, design: Design, earlier: Effects, errors: Errors) -> list[set[str]]:
        """The names worth a trial in each history: the `earlier` ones, and what they leave."""
        found: list[set[str]] = [set() for _ in self.rows]
        may_guess = design.may_have_anniversaries & self.detector.holidays[self.rows]
        if design.holidays is None or not may_guess.any():
            return found
        passing = earlier.take(earlier.is_outlier & (earlier.kind != Kind.LEVEL_SHIFT))
        surprises = errors.precision.times(errors.y + self._values(passing, errors))
        steps = errors.first[:, None] + np.arange(surprises.shape[1])
        seen = self._gaps_and_seen(errors, steps)[1]
        scale = robust_scale(surprises, seen, self.detector.period)
        seen &= scale > 0
        for i in np.flatnonzero(may_guess & seen.any(1)).tolist():
            days = design.spans(i, steps[i, seen[i]])[0].astype("M8[D]")
            is_free = ~is_near_a_holiday(design.holidays, days)
            scores = surprises[i, seen[i]] / scale[i, seen[i]]
            found[i].update(earlier.name[earlier.series == i])
            found[i].update(recurring_days(days[is_free], scores[is_free]))
        return found

    def _gaps_and_seen(self, errors: Errors, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which of the `errors` lie in gaps, and which neither there nor in a shut season."""
        places = np.minimum(self.observed.begin[:, None] + steps, self.observed.end[:, None] - 1)
        period = self.detector.period
        is_gap = errors.precision.inside & np.isnan(self.observed.values[places])
        is_shut = np.take_along_axis(shut_seasons(self.observed, period), steps % period, axis=1)
        return is_gap, errors.precision.inside & ~is_gap & ~is_shut

    def _gap_columns(self, i: int, steps: np.ndarray) -> np.ndarray:
        """A dummy for each gap, so that a filled value says nothing of a day, if few enough."""
        own = self.observed
        places = own.begin[i] + steps
        gaps = np.flatnonzero(np.isnan(own.values[places[places < own.stop[i]]]))
        row = self.rows[i]
        gaps = gaps[~self.detector.design.shut_weekdays.closes_at(row, steps[gaps])]  # too many
        is_worth_it = len(gaps) * len(steps) <= _MOST_GAP_NUMBERS
        is_worth_it &= bool(self.detector.holidays[row]) or row in self.detector.weekdays.series
        return gaps[: len(gaps) * is_worth_it, None] == np.arange(len(steps))

    def outliers(
        self, models: Models, earlier: Effects, current: Effects, seeks: np.ndarray, stage: Stage
    ) -> Effects:
        """The `current` effects, with their outliers estimated again."""
        if self.detector.earliest is None or not seeks.any():
            return current
        earliest = self.detector.earliest[self.rows]
        is_open = current.is_outlier & (current.at >= earliest[current.series])
        is_open &= seeks[current.series]
        kept = current.take(~is_open)
        errors = self.errors
        if errors is None or models.start.any():
            errors = Errors.of(self.complete.since(models.start), models)
        y = errors.y + self._values(Effects.join([earlier, kept.set(effect=-kept.effect)]), errors)

        steps = errors.first[:, None] + np.arange(y.shape[1])
        period = self.detector.period
        is_gap, seen = self._gaps_and_seen(errors, steps)
        is_searched = seen & (steps >= earliest[:, None]) & seeks[:, None]
        is_zero = is_searched & self._zeros_in_logs(models, errors)  # gaps first, then spikes
        allowed = is_searched & ~is_zero & (stage != Stage.LAST)
        spare = seen.sum(1) - models.lost - models.free[:, : models.layout.size].sum(1)
        whole = Searched(errors._replace(y=y), is_gap, seen, spare, period, stage == Stage.FIRST)
        sample = whole._replace(is_gap=is_gap | is_zero, seen=seen & ~is_zero)
        known = current.take(is_open) if stage in (Stage.SEEDED, Stage.LAST) else None
        new = sample.outliers(allowed, known)
        new = self._with_last_kind(new, models, errors.precision.persistence)
        if len(passing := with_passing_events(new, kept.take(kept.is_outlier), self.observed)):
            others = new.take(~np.isin(new.series, passing.series))
            passing = passing.take(passing.at >= earliest[passing.series])
            passing = sample.outliers(np.zeros_like(allowed), passing)
            new = Effects.join([others, passing]).by_series()
        stop = self.observed.stop - self.observed.begin
        new = new.take(~is_doubtful(new, stop, period) & ~comes_again(new, self.observed, period))
        new = self._lasting(new, y, errors)
        if is_zero.any():
            zeros = Effects.of(np.nonzero(is_zero)[0], Kind.ADDITIVE, at=steps[is_zero])
            rest = whole._replace(errors=errors._replace(y=y - self._values(new, errors)))
            new = Effects.join([new, rest.outliers(np.zeros_like(allowed), zeros)])
        return Effects.join([kept, new.outliers_in_order()]).by_series()

    def _zeros_in_logs(self, models: Models, errors: Errors) -> np.ndarray:
        """Where a low value stands in for a zero, and so says nothing of an effect's size."""
        given = self.detector.design.while_open
        places = (given.begin[self.rows] + errors.first)[:, None] + np.arange(errors.y.shape[1])
        is_zero = errors.precision.inside & (given.values.take(places, mode="clip") == 0)
        return is_zero & models.transform.needs_positive[:, None]

    def _lasting(self, found: Effects, y: np.ndarray, errors: Errors) -> Effects:
        """The outliers that were `found` in `y`, less the shifts that it undoes by itself."""
        if (found.kind == Kind.LEVEL_SHIFT).sum() < 2:
            return found
        scaled = found.set(effect=found.effect / errors.unit[found.series])
        repaired = y - self._values(found, errors)
        length = errors.precision.length
        return found.take(~is_undone(scaled, repaired, errors.first, length, self.detector.period))

    def _with_last_kind(self, found: Effects, models: Models, persistence: np.ndarray) -> Effects:
        """At the last step all kinds look alike.

        An outlier there is a shift if the series' shocks tend to last, unless it looks like a wrong
        digit or an incomplete period. A series that has shifted before must fall further for that.
        Mere rounding errors are dropped.
        """
        own = self.observed.take(found.series)
        y = own.values[own.begin + found.at, None]
        curve = models.transform.take(found.series).over(found.at, 1)
        expected = curve.inverse(curve.forward(y) - found.effect[:, None])
        is_last = found.age(self.observed) == 0
        has_shifted = np.isin(found.series, found.series[(found.kind != Kind.ADDITIVE) & ~is_last])
        with np.errstate(all="ignore"):
            ratio = (y / expected)[:, 0]
        least = np.where(has_shifted, 1 / _WIDEST_SHIFT, 1 - GROSS)
        lasts = (ratio > least) & (ratio < _WIDEST_SHIFT) & (persistence[found.series] > _LASTING)
        found = found.set(is_last, kind=np.where(lasts, Kind.LEVEL_SHIFT, Kind.ADDITIVE)[is_last])
        rows, owner = np.unique(found.series, return_inverse=True)
        digits = _LEAST_DIGITS * resolution(self.observed.take(rows))[owner, None]
        least = np.maximum(100 * ROUNDING * np.abs(y), digits)
        return found.take(~(np.abs(y - expected) < least)[:, 0])
