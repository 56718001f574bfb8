"""Screen, repair and fit the histories that share their periods, a portion at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from jaxcast.design.borrowing import Loans
from jaxcast.design.company import company_of
from jaxcast.design.detection import Detector
from jaxcast.design.histories import Design
from jaxcast.design.joint import JointFit
from jaxcast.design.panel_index import panel_indices
from jaxcast.design.repairs import Repairs, launches
from jaxcast.design.seasons import most_harmonics, steps_searched
from jaxcast.engine.head_start import get_head_start
from jaxcast.engine.models import Models
from jaxcast.engine.runtime import Runtime
from jaxcast.engine.series import SeriesSet
from jaxcast.engine.table import batches, groups
from jaxcast.models.settings import Settings
from jaxcast.select.ensemble.pooling import Company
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
    of_indices: bool = False  # whether the histories are a panel's indices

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
        get_head_start(series, base, self.runtime)

        detector = self._detector(series)
        if plan.pooled:
            company = company_of(design)
            plan = plan._replace(select=plan.pooled(company))
            loans = self._loans(design.series.since(repairs.histories.launch), company)
            detector = replace(detector, loans=loans)
            repairs = loans.lent_to_the_shortest(series, base, repairs)
        outcome, repairs = JointFit(detector, plan, base).fit(repairs, report)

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
        detector = self._outlier_detector(earliest)
        return JointFit(detector, self.plan, base).find_effects(repairs, choose_scale=False)[0]

    def _base_models(self, series: SeriesSet, rows: np.ndarray) -> Models:
        base = replace(self.plan.template.take(np.zeros_like(rows)), series=rows)
        if not self.estimator._follows_calendar:
            return base
        longest = steps_searched(self.design, self.periods)
        start = np.where(series.span > longest, series.stop - series.begin - longest, 0)
        return base.set(start=start[rows])

    def _outlier_detector(self, earliest: np.ndarray | None) -> Detector:
        n = len(self.design)
        no_holidays = np.zeros(n, bool)
        return Detector(
            self.design, self.runtime, self.periods[0], {}, no_holidays, earliest, Loans.none(n)
        )

    def _detector(self, series: SeriesSet) -> Detector:
        estimator = self.estimator
        earliest = np.zeros(len(series), int) if estimator.outliers else None
        detector = replace(self._outlier_detector(earliest), of_indices=self.of_indices)
        if estimator._follows_calendar and not estimator.fourier:
            harmonics = most_harmonics(self.design, series.span, self.periods, self.of_indices)
            detector = replace(detector, harmonics=harmonics)
        return detector.with_holidays(series)

    def _loans(self, series: SeriesSet, company: Company) -> Loans:
        """The calendar of the panel's indices, which is found as that of any history is."""
        may_have_one = replace(self, of_indices=True)._detector(series).has_calendar.any()
        indices = panel_indices(self.design, series, company) if may_have_one else None
        if indices is None:
            return Loans.none(len(series))
        design = indices.design
        plan = self.estimator._plan(self.periods, regressors=())
        own = replace(self, plan=plan, design=design, of_indices=True)
        detector = own._detector(design.series)
        base = own._base_models(design.series, np.flatnonzero(detector.has_calendar))
        joint = JointFit(detector, plan, base)
        found, _ = joint.find_effects(Repairs.none(len(design)), choose_scale=False)
        return Loans.of(self.design, series, found.effects.of_series(indices.group))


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
