"""Estimate effects and models together, by turns.

A pilot model finds the effects, and is fitted again without them, until they settle. The
estimator then chooses its models for the repaired series. Where that is one model, it has the
last word on the effects.
"""

from dataclasses import dataclass, replace

import numpy as np

from jaxcast.design.detection import Detector, Stage
from jaxcast.design.doubts import is_yearly_shift
from jaxcast.design.effects import Effects
from jaxcast.design.masking import FAR_BETTER
from jaxcast.design.recurrence import allowing_for_effects
from jaxcast.design.repairs import Repairs, has_stray_zeros, with_low_values_for_zeros
from jaxcast.design.season_errors import allowing_for_seasons
from jaxcast.engine.fitting import TOLERANCE, fit_models, is_sound, warm_starts
from jaxcast.engine.models import Models
from jaxcast.engine.runtime import Runtime
from jaxcast.engine.series import SeriesSet
from jaxcast.engine.table import joined_ranges
from jaxcast.select.fallbacks import fit_given
from jaxcast.select.filling import ROUGH_TOLERANCE, filled, pilots
from jaxcast.select.outcome import Outcome, Report
from jaxcast.select.plans import Plan
from jaxcast.select.screening import first_not_positive
from jaxcast.select.search import quicker_rooms

_ROUNDS = 4
# In log-likelihood: half the square of a usual critical t. Any other term costs 1, as in AIC.
_COST_OF_AN_OUTLIER = 9.0


@dataclass(frozen=True)
class JointFit:
    """`base` has a model for each usable history, whose `start` is the first step to fit."""

    detector: Detector
    plan: Plan
    base: Models

    def _recent(self, series: SeriesSet) -> SeriesSet:
        start = np.zeros(len(series), np.int64)
        start[self.base.series] = self.base.start
        return series.since(start)

    def _refitted(self, series: SeriesSet, models: Models, rough: bool) -> Models:
        """From their own coefficients. A model stays as it is if the new fit is not sound."""
        series = self._recent(series)
        tolerance = ROUGH_TOLERANCE if rough else TOLERANCE
        rooms = quicker_rooms(self.base) if self.plan.searches else []
        starts = warm_starts(models)
        runtime = self.detector.runtime
        with_mean = self.plan.with_mean
        new = fit_models(
            series, models, starts, runtime, with_mean, tolerance, rooms=rooms, exact=not rough
        )
        rows = np.flatnonzero(is_sound(series, new))
        return models.with_rows(rows, new.take(rows))

    def _pilots(self, series: SeriesSet, base: Models, steady: bool = False) -> Models:
        """Fitted. A history that follows an exact pattern has none."""
        series = self._recent(series)
        models = pilots(series, base, steady) if self.plan.searches else base
        rooms = quicker_rooms(self.base) if self.plan.searches else []
        runtime = self.detector.runtime
        unheard = Report(len(series))
        with_mean = self.plan.with_mean
        parts = fit_given(series, models, 1, runtime, unheard, with_mean, rooms, exact=False)
        models = Models.join(parts).by_series()
        return models.take((models.sigma > 0) & np.isfinite(models.loglik))

    def _likelier_in_logs(
        self, series: SeriesSet, repairs: Repairs, plain: Models, able: np.ndarray
    ) -> tuple[Repairs, Models]:
        """Find the effects of the `able` histories again in logs, and keep those that win.

        One wrong digit would favour logs, and repairs favour their own scale. So each scale is
        judged with its own effects, and pays for them. Logs that need two more outliers, and two
        more episodes of them, never win: many can patch up a model that does not suit.
        """
        base = self.base.take(np.isin(self.base.series, able))
        positive = with_low_values_for_zeros(series, np.isin(np.arange(len(series)), able))
        logged = self._pilots(positive, replace(base, transform=base.transform.set(power=0)))
        in_logs, logged = self._settled(repairs.with_effects(logged.series, Effects.none()), logged)
        jacobian = _sum_of_logs(self._recent(series).take(logged.series), logged.lost)
        rows = np.searchsorted(plain.series, logged.series)
        extra = _terms(in_logs.effects, len(series)) - _terms(repairs.effects, len(series))
        outliers, episodes, others = extra[:, logged.series]
        cost = _COST_OF_AN_OUTLIER * outliers + others
        wins = logged.loglik - jacobian - cost > plain.loglik[rows]
        wins &= (logged.count == plain.count[rows]) & (np.minimum(outliers, episodes) < 2)
        chosen = np.arange(len(series))
        chosen[logged.series[wins]] += len(series)
        models = plain.with_rows(rows[wins], logged.take(wins))
        return Repairs.join([repairs, in_logs]).take(chosen), models

    def _found_again(
        self, repairs: Repairs, series: SeriesSet, models: Models, stage: Stage
    ) -> Repairs:
        detector = self.detector
        observed = repairs.launched(detector.design)
        complete, models = _filled_by(series, models, detector.runtime)
        effects = detector.effects(observed, complete, models, repairs.effects, stage)
        return repairs.with_effects(models.series, effects)

    def _settled(self, repairs: Repairs, models: Models) -> tuple[Repairs, Models]:
        """Find effects on the scale of these pilots, and fit them again, until nothing changes."""
        detector = self.detector
        scale = repairs.histories.scale.with_rows(models.series, models.transform)
        repairs = replace(repairs, histories=replace(repairs.histories, scale=scale))
        series = repairs.repaired(detector.design)
        rows = np.flatnonzero(
            (detector.has_calendar | detector.seeks_outliers(series))[models.series]
        )
        for stage in [Stage.FIRST] + [Stage.LATER] * (_ROUNDS - 1):
            if not len(rows):
                break
            earlier = repairs.effects
            repairs = self._found_again(repairs, series, models.take(rows), stage)
            series = repairs.repaired(detector.design)
            rows = rows[_differ(earlier, repairs.effects, len(series))[models.series[rows]]]
            models = models.with_rows(rows, self._refitted(series, models.take(rows), rough=True))
        return self._unmasked(repairs, models)

    def _with_hidden_years(self, repairs: Repairs, models: Models) -> tuple[Repairs, Models]:
        """Try the year again where none was found, or where shifts may have taken its place."""
        is_tried = self.detector.may_hide_year[models.series]
        if not is_tried.any():
            return repairs, models
        design = self.detector.design
        effects = repairs.effects
        year = design.panel.seasons["year"][design.source]
        is_edge = is_yearly_shift(effects, repairs.launched(design), year)
        settled = np.setdiff1d(effects.series[effects.is_of_the_year], effects.series[is_edge])
        trial = replace(repairs, effects=effects.take(~is_edge & ~effects.is_of_the_year))
        waves = self._steady_years(trial, models.take(is_tried & ~np.isin(models.series, settled)))
        if not len(waves):
            return repairs, models
        repairs = repairs.with_effects_of(waves.series, trial.adding(waves))
        rows = np.flatnonzero(np.isin(models.series, waves.series))
        refitted = self._refitted(repairs.repaired(design), models.take(rows), rough=True)
        return repairs, models.with_rows(rows, refitted)

    def _steady_years(self, repairs: Repairs, models: Models) -> Effects:
        """The years that steady pilots show, once fitted without the year that `models` suggest.

        The usual pilot takes swings of a few days, such as the weather's, for a wandering level.
        """
        if not len(models):
            return Effects.none()
        detector = self.detector.of_the_year_alone()
        observed = repairs.launched(detector.design)

        def found(series: SeriesSet, models: Models, waves: Effects, stage: Stage) -> Effects:
            complete, models = _filled_by(series, models, detector.runtime)
            return detector.effects(observed, complete, models, waves, stage)

        waves = found(repairs.repaired(detector.design), models, Effects.none(), Stage.FIRST)
        if not len(waves):
            return waves
        series = repairs.adding(waves).repaired(detector.design)
        steady = self._pilots(series, self._base_on_scale(repairs, waves.series), steady=True)
        return found(series, steady, waves, Stage.LATER)

    def _base_on_scale(self, repairs: Repairs, rows: np.ndarray) -> Models:
        base = self.base.take(np.isin(self.base.series, rows))
        return replace(base, transform=repairs.histories.scale.take(base.series))

    def _unmasked(self, repairs: Repairs, models: Models) -> tuple[Repairs, Models]:
        """Start again from medians where they fit far better than the pilots, if that holds up."""
        design = self.detector.design
        calendar = replace(repairs, effects=repairs.effects.take(~repairs.effects.is_outlier))
        masked = self.detector.masked_outliers(calendar.repaired(design), models)
        if not len(masked):
            return repairs, models
        trial = calendar.adding(masked)
        series = trial.repaired(design)
        others = self._pilots(series, self._base_on_scale(repairs, masked.series))
        if not len(others):
            return repairs, models
        trial = self._found_again(trial, series, others, Stage.SEEDED)
        others = self._refitted(trial.repaired(design), others, rough=True)
        rows = np.searchsorted(models.series, others.series)
        wins = FAR_BETTER * others.sigma < models.sigma[rows]
        models = models.with_rows(rows[wins], others.take(wins))
        return repairs.with_effects_of(others.series[wins], trial), models

    def find_effects(self, repairs: Repairs, choose_scale: bool) -> tuple[Repairs, Models]:
        """The `repairs` with the effects that pilot models find, and those models."""
        detector = self.detector
        series = repairs.repaired(detector.design)
        needs_pilot = detector.has_calendar | detector.seeks_outliers(series)
        needs_pilot |= series.has_gaps & self.plan.searches
        base = self.base.take(np.flatnonzero(needs_pilot[self.base.series]))
        if not len(base):
            return repairs, base
        repairs, models = self._settled(repairs, self._pilots(series, base))
        able = np.isin(models.series, repairs.effects.series) | series.has_gaps[models.series]
        able |= detector.has_calendar[models.series]  # a season may show in logs alone
        is_positive = first_not_positive(series) < 0
        if detector.design.sets_zeros_aside:
            is_positive |= has_stray_zeros(series)
        able &= is_positive[models.series]
        if choose_scale and able.any():
            repairs, models = self._likelier_in_logs(series, repairs, models, models.series[able])
        return self._with_hidden_years(repairs, models)

    def fit(self, repairs: Repairs, report: Report, mixes: bool) -> tuple[Outcome, Repairs]:
        """`mixes` says whether the plan may give a series several models."""
        design = self.detector.design
        runtime = self.detector.runtime
        repairs, pilot = self.find_effects(repairs, self.plan.tries_logs)
        series = repairs.repaired(design)
        recent = self._recent(series)
        complete = filled(recent, pilot, runtime) if self.plan.searches else recent
        outcome = self.plan.select(recent, complete, self.base, runtime, report)

        if not len(repairs.effects):
            return outcome, repairs
        models = outcome.models
        has_effects = np.isin(models.series, repairs.effects.series)
        rows = np.flatnonzero(has_effects & (models.sigma > 0) & (not mixes))
        if len(rows):
            repairs = self._found_again(repairs, series, models.take(rows), Stage.LAST)
            refitted = self._refitted(repairs.repaired(design), models.take(rows), rough=False)
            models = models.with_rows(rows, refitted)
        effects = repairs.effects
        if mixes:
            models = allowing_for_seasons(models, pilot, effects, design)
            effects = effects.take(~effects.is_season)
        models = allowing_for_effects(models, effects, len(series))
        return replace(outcome, models=models), repairs


def _filled_by(series: SeriesSet, models: Models, runtime: Runtime) -> tuple[SeriesSet, Models]:
    """The `filled` series, and the models that could fill all of their gaps."""
    complete = filled(series, models, runtime)
    return complete, models.take(~complete.has_gaps[models.series])


def _sum_of_logs(series: SeriesSet, lost: np.ndarray) -> np.ndarray:
    """Past the `lost` values. A zero counts as a typical one, lest its stand-in decide."""
    places, owner = joined_ranges(series.first + lost, series.span - lost)
    y = series.values[places]
    terms = y >= 0, y > 0, np.log(np.where(y > 0, y, 1))
    seen, positive, total = (np.bincount(owner, x, len(series)) for x in terms)
    return total * (seen / np.maximum(positive, 1))


def _terms(effects: Effects, n: int) -> np.ndarray:
    """Each history's outliers, their episodes, and the degrees of freedom of its other effects."""
    outliers = effects.outliers_in_order()
    counts = (np.bincount(outliers.series, x, n) for x in (None, outliers.begins_episode))
    return np.stack(
        [*counts, np.bincount(effects.series, ~effects.is_outlier * effects.freedom, n)]
    )


def _differ(earlier: Effects, later: Effects, n: int) -> np.ndarray:
    """Whether each history's terms have changed, by their number and a sum over them."""

    def totals(x: Effects) -> np.ndarray:
        keys = 8 * x.at + x.kind
        return np.stack([np.bincount(x.series, key, n) for key in (1 + 0 * keys, keys, keys**2)])

    return (totals(earlier) != totals(later)).any(0)
