"""From an estimator's settings and a panel to fitted models."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxcast.engine.models import Models
from jaxcast.engine.runtime import Runtime, find_devices
from jaxcast.engine.series import SeriesSet
from jaxcast.errors import InputError
from jaxcast.estimate.layout import Layout
from jaxcast.estimate.orders import checked_period, has_constant
from jaxcast.estimate.status import Status
from jaxcast.models.design import Design
from jaxcast.select.automatic import select_best
from jaxcast.select.ensemble import select_ensemble
from jaxcast.select.extension import carry_over
from jaxcast.select.fallbacks import fit_given, report_fits, report_lost_terms
from jaxcast.select.outcome import Outcome, Report
from jaxcast.select.screening import TimeLabel, set_transform, usable_series
from jaxcast.select.search import Rules, has_roots_outside
from jaxcast.tables.panel import Panel

if TYPE_CHECKING:
    from jaxcast.api.estimators import ARIMA, AutoARIMA, EnsembleARIMA, Estimator

# A search keeps its candidates until it ends, so it takes fewer series at a time.
_MODELS_AT_ONCE = 2**17
_LONG_PERIOD = 24
_STARTS_FOR_A_HARD_CONSTRAINT = 64


class Plan(NamedTuple):
    """How an estimator treats the series of one panel."""

    template: Models  # one row, which every series starts from
    season: int
    select: Callable[[SeriesSet, Models, Runtime, Report], Outcome]
    models_a_series: int


@dataclass(frozen=True)
class State:
    """All that a fitted estimator knows."""

    estimator: "Estimator"
    design: Design
    outcome: Outcome
    season: int

    @property
    def name(self) -> str:
        return column_name(self.estimator)

    def runtime(self) -> Runtime:
        return runtime_for(self.estimator)

    @property
    def has_model(self) -> np.ndarray:
        return self.outcome.report.status != Status.FAILED

    def future(self, X_df: Any, h: int) -> np.ndarray:
        """The future regressors, which a failed series need not have."""
        return self.design.future(X_df, h, self.has_model)

    def extended(self, panel: Panel) -> "State":
        """The same models on `panel`, which holds these series with further observations."""
        design = replace(self.design, panel=panel)
        outcome = carry_over(design.series, self.outcome, self.runtime(), design.panel.time_label)
        return replace(self, design=design, outcome=outcome)

    def take(self, series: np.ndarray) -> "State":
        """The state of these series, in this order."""
        design = replace(self.design, panel=self.design.panel.take(series))
        return replace(self, design=design, outcome=self.outcome.take(series))


def column_name(estimator: "Estimator") -> str:
    return estimator.alias or type(estimator).__name__


def runtime_for(estimator: "Estimator") -> Runtime:
    return Runtime(find_devices(estimator.device), np.dtype(estimator.dtype), estimator.progress)


def fit_panel(estimator: "Estimator", panel: Panel) -> State:
    design = Design(panel, estimator.fourier)
    outcome = choose_models(estimator, design, design.series, panel.time_label)
    return State(estimator, design, outcome, estimator._plan(design).season)


def choose_models(
    estimator: "Estimator", design: Design, series: SeriesSet, when: TimeLabel
) -> Outcome:
    """Screen, transform, select and fit `series`, which are stretches of the design's own."""
    plan, runtime, parts = estimator._plan(design), runtime_for(estimator), []
    step = max(_MODELS_AT_ONCE // plan.models_a_series, 1)
    for first in range(0, len(series), step):
        part = series.take(slice(first, first + step))
        if len(part) < len(series):
            runtime.stage = f"Series {first + 1:,} to {first + len(part):,} of {len(series):,}. "

        def at(i: int, position: int, first: int = first) -> str:
            return when(first + i, position)

        report = Report(len(part))
        usable = usable_series(part, report, at)
        base = replace(plan.template.take(np.zeros_like(usable)), series=usable)
        set_transform(part, base, estimator.transform, plan.season, report, at)
        parts.append(plan.select(part, base, runtime, report))
        asked = plan.template.free[0, base.layout.size + 1 :]
        report_fits(parts[-1].leading(), design.names, asked, report)
    return Outcome.join(parts)


def _season(period: int | None, design: Design) -> int:
    """The given period, or the calendar's unless Fourier terms already stand for it."""
    default = design.panel.default_period
    return period or (1 if default in (design.fourier or {}) else default)


def _template(layout: Layout, orders: tuple[int, ...], constant: bool, design: Design) -> Models:
    if clash := {*layout.names, "mean", "drift", "sigma2"}.intersection(design.names):
        raise InputError(f"The regressor {clash.pop()!r} has a model term's name. Rename it.")
    return Models.unfitted(layout, np.zeros(1), orders, constant, len(design.names))


def given_plan(estimator: "ARIMA", design: Design) -> Plan:
    p, _, q, P, _, Q = orders = *estimator.order, *estimator.seasonal_order
    season, starts = _season(estimator.period, design), estimator.starts
    layout = Layout((p, q, P, Q), (1, checked_period(orders, season)))
    template = _template(layout, orders, has_constant(orders, estimator.constant), design)
    names = [*layout.names, "drift" if template.lost[0] else "mean", *design.names]
    held = {names.index(name): name for name in estimator.fixed or () if name in names}
    if estimator.fixed:
        template = _hold(template, estimator.fixed, names)
        starts = _starts_within_constraints(template, starts)
    with_mean = bool(template.free[0, layout.size])

    def select(series: SeriesSet, base: Models, runtime: Runtime, report: Report) -> Outcome:
        outcome = Outcome.of(fit_given(series, base, starts, runtime, report, with_mean), report)
        report_lost_terms(outcome.models, template, held, report)
        return outcome

    return Plan(template, season, select, starts or 1)


def _hold(template: Models, fixed: Mapping[str, float], names: list[str]) -> Models:
    layout = template.layout
    for name, value in fixed.items():
        if name not in names:
            raise InputError(f"{name!r} cannot be fixed: the terms are {', '.join(names)}.")
        template.values[0, names.index(name)], template.free[0, names.index(name)] = value, False
    direct = tuple(j for j, at in enumerate(layout.slices) if not template.free[0, at].all())
    return replace(template, layout=layout._replace(direct=direct))


def _starts_within_constraints(template: Models, starts: int | None) -> int | None:
    """Where zeros beside the held AR terms are not stationary, random starts must find a way in."""
    for where in template.layout.slices[::2]:
        if not has_roots_outside(template.coefficients[:, where], 1.0).all():
            if not template.free[0, where].any():
                raise InputError(
                    "The fixed AR coefficients are not stationary. Give unit roots as d or D."
                )
            return max(starts or 1, _STARTS_FOR_A_HARD_CONSTRAINT)
    return starts


def _search_template(
    estimator: "AutoARIMA | EnsembleARIMA", design: Design, D: int | None = None
) -> tuple[Models, int]:
    season = _season(estimator.period, design)
    default = 1 if season > _LONG_PERIOD else 2
    P, Q = (
        (default if x is None else x) * (season > 1) for x in (estimator.max_P, estimator.max_Q)
    )
    checked_period((estimator.max_p, 0, estimator.max_q, P, D or int(season > 1), Q), season)
    layout = Layout((estimator.max_p, estimator.max_q, P, Q), (1, season))
    return _template(layout, (0,) * 6, False, design), season


def automatic_plan(estimator: "AutoARIMA", design: Design) -> Plan:
    template, season = _search_template(estimator, design, estimator.D)
    given = estimator.d, estimator.D, estimator.max_d, estimator.criterion, estimator.drift
    rules = Rules(*given, exhaustive=not estimator.stepwise)

    def select(series: SeriesSet, base: Models, runtime: Runtime, report: Report) -> Outcome:
        return select_best(series, base, rules, runtime, report)

    grid = 2 * int(np.prod(np.add(template.layout.orders, 1)))
    return Plan(template, season, select, 32 if estimator.stepwise else grid)


def ensemble_plan(estimator: "EnsembleARIMA", design: Design) -> Plan:
    template, season = _search_template(estimator, design)
    logs = estimator.log and estimator.transform is None

    def select(series: SeriesSet, base: Models, runtime: Runtime, report: Report) -> Outcome:
        return select_ensemble(series, base, logs, runtime, report)

    return Plan(template, season, select, 64)
