"""From an estimator's settings and a panel to fitted models."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxcast.design.histories import Design
from jaxcast.engine.runtime import Runtime
from jaxcast.engine.series import SeriesSet
from jaxcast.engine.table import batches, groups
from jaxcast.engine.transform import Finish
from jaxcast.estimate.status import Status
from jaxcast.models.settings import Settings
from jaxcast.select.extension import carry_over
from jaxcast.select.fallbacks import report_fits
from jaxcast.select.outcome import Outcome, Report
from jaxcast.select.plans import Plan
from jaxcast.select.screening import usable_series, with_transform
from jaxcast.tables.panel import Panel

# A search keeps its candidates until it ends, so it takes fewer series at a time.
_MODELS_AT_ONCE = 2**17


@dataclass(frozen=True)
class State:
    """All that a fitted estimator knows."""

    estimator: Settings
    design: Design
    outcome: Outcome
    season: np.ndarray  # each series' main period

    @property
    def name(self) -> str:
        return self.estimator._column

    @property
    def series(self) -> SeriesSet:
        """What the models describe."""
        return self.design.series

    @property
    def has_model(self) -> np.ndarray:
        return self.outcome.report.status != Status.FAILED

    def runtime(self) -> Runtime:
        return self.estimator._runtime()

    def future(self, X_df: Any, h: int) -> np.ndarray:
        """The future regressors, which a failed series need not have."""
        return self.design.future(X_df, h, self.has_model)

    def finish(self, h: int) -> Finish:
        """From the models' next `h` forecasts to the data's."""
        return Finish.none(len(self.design))

    def carried_to(self, design: Design, rows: np.ndarray | None = None) -> "State":
        """The same models, of all series or of `rows`, on histories with further observations."""
        state = replace(self if rows is None else self._rows(rows), design=design)
        outcome = carry_over(state.series, state.outcome, self.runtime(), design.time_label)
        return replace(state, outcome=outcome)

    def extended(self, panel: Panel) -> "State":
        """The same models on `panel`, which holds these series with further observations."""
        return self.carried_to(replace(self.design, panel=panel))

    def take(self, series: np.ndarray) -> "State":
        """The state of these series, in this order."""
        design = replace(self.design, panel=self.design.panel.take(series))
        return replace(self._rows(series), design=design)

    @classmethod
    def join(cls, states: Sequence["State"], panel: Panel) -> "State":
        """The states of one estimator, whose series `panel` holds one after another."""
        estimator = states[0].estimator
        outcome = Outcome.join([state.outcome for state in states])
        season = np.concatenate([state.season for state in states])
        return cls(estimator, estimator._design(panel), outcome, season)

    def _rows(self, rows: np.ndarray) -> "State":
        return replace(self, outcome=self.outcome.take(rows), season=self.season[rows])


def fit_panel(estimator: Settings, panel: Panel) -> State:
    return fit_design(estimator, estimator._design(panel))


def fit_design(estimator: Settings, design: Design) -> State:
    """Screen, transform, select and fit each history."""
    periods = estimator._periods(design)
    runtime = estimator._runtime()
    parts = []
    done = 0
    work = list(_portions(estimator, design, periods))
    for plan, rows in work:
        if len(work) > 1:
            runtime.stage = f"Series {done + 1:,} to {done + len(rows):,} of {len(design):,}. "
        part = design if len(work) == 1 else design.take(rows)
        parts.append(_fit_portion(estimator, plan, part, int(periods[rows[0], 0]), runtime))
        done += len(rows)
    outcome = Outcome.join(parts)
    order = np.concatenate([rows for _, rows in work])
    if (np.diff(order) < 0).any():
        outcome = outcome.take(np.argsort(order))
    return State(estimator, design, outcome, periods[:, 0])


def _portions(
    estimator: Settings, design: Design, periods: np.ndarray
) -> Iterator[tuple[Plan, np.ndarray]]:
    """Histories that share their seasons, few enough to fit at once."""
    for alike in groups(*periods.T):
        plan = estimator._plan(tuple(int(x) for x in periods[alike[0]] if x), design.names)
        for rows in batches(alike, _MODELS_AT_ONCE // plan.models_a_series):
            yield plan, rows


def _fit_portion(
    estimator: Settings, plan: Plan, design: Design, season: int, runtime: Runtime
) -> Outcome:
    series = design.series
    report = Report(len(series))
    usable = usable_series(series, report, design.time_label)
    base = replace(plan.template.take(np.zeros_like(usable)), series=usable)
    base = with_transform(series, base, estimator.transform, season, report, design.time_label)
    outcome = plan.select(series, base, runtime, report)
    asked = plan.template.free[0, base.layout.size + 1 :]
    report_fits(outcome.leading(), design.names, asked, report)
    return outcome
