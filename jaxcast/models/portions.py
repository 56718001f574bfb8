"""Screen, repair and fit the histories that share their periods, a portion at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from jaxcast.design.borrowing import Loans
from jaxcast.design.company import company_of
from jaxcast.design.detection import Detector
from jaxcast.design.effects import Effects
from jaxcast.design.histories import Design
from jaxcast.design.joint import JointFit
from jaxcast.design.panel_index import panel_indices
from jaxcast.design.repairs import Repairs, launches
from jaxcast.design.seasons import (
    most_harmonics,
    steps_searched,
    undetermined_waves,
    weekday_terms,
)
from jaxcast.design.shut_seasons import allowing_for_shut_seasons
from jaxcast.engine.head_start import get_head_start
from jaxcast.engine.models import Models
from jaxcast.engine.runtime import Runtime
from jaxcast.engine.series import SeriesSet
from jaxcast.engine.table import batches, groups
from jaxcast.estimate.status import Status
from jaxcast.models.settings import Settings
from jaxcast.select.ensemble.pooling import Company, has_pattern
from jaxcast.select.fallbacks import report_fits
from jaxcast.select.outcome import Outcome, Report
from jaxcast.select.plans import Plan
from jaxcast.select.screening import usable_series, with_transform

# A search keeps its candidates until it ends, so it takes fewer series at a time.
_MODELS_AT_ONCE = 2**17


@dataclass(frozen=True)
class Portion:
    """Histories that share their periods, few enough to fit at once."""

    estimator: Settings
    plan: Plan
    periods: tuple[int, ...]
    design: Design
    runtime: Runtime

    def fit(self) -> tuple[Outcome, Repairs]:
        design = self.design
        plan = self.plan
        report = Report(len(design))
        usable = usable_series(design.series, report, design.time_label)
        repairs = Repairs.none(len(design))
        if self.estimator.outliers:
            histories = repairs.histories.set(launch=launches(design.series))
            repairs = replace(repairs, histories=histories)
        series = repairs.repaired(design)
        base = self._base_models(series, usable)
        transform = self.estimator.transform
        base = with_transform(series, base, transform, self.periods[0], report, design.time_label)
        if plan.searches and design.fourier:
            is_known = ~undetermined_waves(design, series.span)[base.series]
            base = base.set(np.s_[:, base.layout.size + 1 :], free=is_known)
        get_head_start(series, base, self.runtime)

        if plan.pooled:
            company = company_of(design)
            plan = plan._replace(select=plan.pooled(company))
            detector = self._borrowing_detector(series, repairs.histories.launch, company)
            repairs = detector.loans.lent_to_the_shortest(series, base, repairs)
        else:
            detector = self._detector(series, has_pattern=np.zeros(len(design), bool))
        outcome, repairs = JointFit(detector, plan, base).fit(
            repairs, report, self.estimator._mixes
        )
        models = allowing_for_shut_seasons(
            outcome.models, repairs.launched(design), self.periods[0]
        )
        outcome = replace(outcome, models=models)
        _report_stand_ins(detector, repairs.effects, report)

        asked = plan.template.free[0, base.layout.size + 1 :].copy()
        for _, terms in design.panel.category_terms:  # a series need not have every level
            asked[terms] = False
        report_fits(outcome.leading(), design.names, asked, report)
        return outcome, repairs

    def with_later_outliers(self, repairs: Repairs, earliest: np.ndarray) -> Repairs:
        """Sought in each history from its `earliest` step. The calendar's effects stay."""
        design = self.design
        usable = np.flatnonzero(earliest < design.series.lengths)
        base = self._base_models(design.series, usable)
        base = replace(base, transform=repairs.histories.scale.take(usable))
        detector = Detector.of_outliers(self.design, self.runtime, self.periods[0], earliest)
        return JointFit(detector, self.plan, base).find_effects(repairs, choose_scale=False)[0]

    def _base_models(self, series: SeriesSet, rows: np.ndarray) -> Models:
        base = replace(self.plan.template.take(np.zeros_like(rows)), series=rows)
        if not self.estimator._follows_calendar:
            return base
        longest = steps_searched(self.design, self.periods)
        start = np.where(series.span > longest, series.stop - series.begin - longest, 0)
        return base.set(start=start[rows])

    def _detector(self, series: SeriesSet, has_pattern: np.ndarray) -> Detector:
        estimator = self.estimator
        earliest = np.zeros(len(series), int) if estimator.outliers else None
        detector = Detector.of_outliers(self.design, self.runtime, self.periods[0], earliest)
        if estimator._follows_calendar and not estimator.fourier:
            mixes = estimator._mixes
            harmonics = most_harmonics(self.design, series, self.periods, has_pattern, mixes)
            weekdays = weekday_terms(self.design, series, mixes)
            detector = replace(detector, harmonics=harmonics, weekdays=weekdays)
        return detector.with_holidays(series)

    def _borrowing_detector(
        self, series: SeriesSet, launch: np.ndarray, company: Company
    ) -> Detector:
        """With loans of the calendar that the panel's indices show."""
        patterned = has_pattern(series, self.periods[0], company)
        detector = self._detector(series, patterned)
        # An index would take the effects of regressors for the calendar's.
        if not detector.has_calendar.any() or self.design.panel.regressor_columns:
            return detector
        whole = self.design.series.since(launch)
        if (indices := panel_indices(self.design, whole, company)) is None:
            return detector
        plan = self.estimator._plan(self.periods, regressors=())
        own = replace(self, plan=plan, design=indices.design)
        found = own._effects_of_indices(patterned[indices.leader])
        loans = Loans.of(self.design, whole, *(x.of_series(indices.group) for x in found))
        return replace(detector, loans=loans)

    def _effects_of_indices(self, has_pattern: np.ndarray) -> Iterator[Effects]:
        """On their own scale, and then in logs. They are found as any history's are."""
        series = self.design.series
        detector = replace(self._detector(series, has_pattern), of_indices=True)
        base = self._base_models(series, np.flatnonzero(detector.has_calendar))
        for power in (np.nan, 0):
            scaled = replace(base, transform=base.transform.set(power=power))
            joint = JointFit(detector, self.plan, scaled)
            yield joint.find_effects(Repairs.none(len(series)), choose_scale=False)[0].effects


def _report_stand_ins(detector: Detector, effects: Effects, report: Report) -> None:
    """Say where a season rests on less than two cycles of the series' own."""
    design = detector.design
    seasons = design.panel.seasons
    for name, lengths in (seasons | {"weekend": seasons.get("week", np.zeros(0))}).items():
        rows = np.unique(effects.series[effects.is_season & (effects.name == name)])
        rows = rows[design.series.observed[rows] < 2 * np.floor(lengths[design.source[rows]])]
        lent = "the other series, as far as its own data agree"
        source = np.where(detector.loans.is_offered[rows], lent, "under two cycles")
        report.add(rows, Status.OK, [f"It takes the shape of its {name} from {x}." for x in source])


def portions(
    estimator: Settings, design: Design, runtime: Runtime
) -> Iterator[tuple[np.ndarray, Portion]]:
    """Each portion, after its rows of `design`."""
    each = estimator._periods(design)
    for alike in groups(*each.T):
        periods = tuple(int(x) for x in each[alike[0]] if x)
        plan = estimator._plan(periods, design.names)
        for rows in batches(alike, _MODELS_AT_ONCE // plan.models_a_series):
            part = design if len(rows) == len(design) else design.take(rows)
            yield rows, Portion(estimator, plan, periods, part, runtime)
