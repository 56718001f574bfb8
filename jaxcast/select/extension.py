"""Carry fitted models over to longer series, and flag those that the new values do not suit."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxcast.engine.prediction import each_past
from jaxcast.engine.runtime import Runtime
from jaxcast.engine.series import SeriesSet
from jaxcast.estimate.preparation import ROUNDING, peak
from jaxcast.estimate.status import Status
from jaxcast.select.outcome import Outcome
from jaxcast.select.screening import TimeLabel, describe_not_positive, usable_series

_BROKEN = "New values broke the exact pattern, so the intervals are too narrow. Fit again."


def carry_over(
    series: SeriesSet, outcome: Outcome, added: np.ndarray, runtime: Runtime, when: TimeLabel
) -> Outcome:
    """The same coefficients, for `series` that extend the `outcome`'s by `added` steps each."""
    report = outcome.report.take(np.arange(len(series)))
    usable = usable_series(series, report, when)
    models = outcome.models.take(np.isin(outcome.models.series, usable))
    models = replace(models, membership=models.membership.aged(added[models.series], models.count))

    transformed = models.transform.needs_positive
    rows, causes = describe_not_positive(series, np.unique(models.series[transformed]), when)
    models = models.take(~(transformed & np.isin(models.series, rows))).normalised()
    causes = np.array([f"The transform no longer applies: {x}. Fit again." for x in causes], object)
    has_others = np.isin(rows, models.series)
    report.add(rows[has_others], Status.FALLBACK, causes[has_others])
    report.add(rows[~has_others], Status.FAILED, causes[~has_others])

    exact = models.take(models.sigma == 0)
    surprise = np.zeros(len(exact))

    def measure(rows: np.ndarray, out: Any) -> None:
        surprise[rows] = peak(out.innovations) - 100 * ROUNDING * peak(out.forecast)

    each_past(series, exact, measure, runtime)
    newly = [i for i in np.unique(exact.series[surprise > 0]) if _BROKEN not in report.message[i]]
    report.add(np.array(newly, int), Status.FALLBACK, _BROKEN)
    return replace(outcome, models=models, report=report)
