"""Why a series needs a look."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import polars as pl

from jaxcast.estimate.status import Status
from jaxcast.models.extents import time_text
from jaxcast.models.state import State
from jaxcast.plots.marks import describe_outlier, outliers_of
from jaxcast.plots.report.markup import number

_RECENT_STEPS = 3
_LEAST_VALUES = 8
_LARGE_CHANGE = 0.5

# The most pressing first.
TITLES = {
    "failed": "No forecast",
    "fit": "A simpler or unfinished model",
    "early": "Ends early",
    "recent": "Unusual latest values",
    "change": "Forecast far from the recent past",
    "negative": "Forecast below zero",
    "outliers": "Outliers or level shifts",
    "gaps": "Gaps",
    "short": "Short history",
    "exact": "No uncertainty",
}


class Concern(NamedTuple):
    applies: np.ndarray  # to each series
    explain: Callable[[int], str]  # for one of them


def find_concerns(state: State, point: np.ndarray, extents: pl.DataFrame) -> dict[str, Concern]:
    """All but "early", which depends on the series of other batches."""
    status = state.outcome.report.status
    message = state.outcome.report.message
    observed = extents["observed"].to_numpy()
    missing = extents["missing"].to_numpy()
    panel = state.design.panel
    never_negative = np.fmin.reduceat(panel.values, panel.offsets[:-1]) >= 0
    lowest = point.min(1)
    return {
        "failed": Concern(status == Status.FAILED, message.__getitem__),
        "fit": Concern(
            np.isin(status, [Status.FALLBACK, Status.NOT_CONVERGED]), message.__getitem__
        ),
        "change": _large_change(state, point, never_negative),
        "negative": Concern(
            never_negative & (lowest < 0),
            lambda i: f"It falls to {number(lowest[i])}, though no value was below zero.",
        ),
        "gaps": Concern(
            missing > 0,
            lambda i: f"It lacks {missing[i]:,} of {missing[i] + observed[i]:,} values.",
        ),
        "short": Concern(
            state.has_model & (observed < _LEAST_VALUES),
            lambda i: f"It has only {observed[i]} value{'s' * int(observed[i] > 1)}.",
        ),
        "exact": Concern(status == Status.DETERMINISTIC, message.__getitem__),
    } | _outliers(state, extents["stop"].to_numpy())


def explain_early(last: object, latest: object) -> str:
    return f"Its last value is at {time_text(last)}, while others reach {time_text(latest)}."


def _large_change(state: State, point: np.ndarray, never_negative: np.ndarray) -> Concern:
    """The first forecasts differ from the same steps a season ago by half, and beyond noise."""
    panel = state.design.panel
    back = int(np.clip(state.season, _LEAST_VALUES if state.season < 2 else 2, panel.lengths.max()))
    steps = min(point.shape[1], back)
    position = panel.lengths[:, None] - back + np.arange(back)
    recent = panel.values[panel.offsets[:-1, None] + np.maximum(position, 0)]
    recent[position < 0] = np.nan
    is_seasonal = back == state.season > 1
    with np.errstate(all="ignore"):
        before = (recent[:, :steps] if is_seasonal else recent[:, -steps:]).mean(1)
        after = point[:, :steps].mean(1)
        limit = np.maximum(_LARGE_CHANGE * before, 2 * recent.std(1))
        applies = never_negative & (np.abs(after - before) > limit)
    span = "the next step" if steps == 1 else f"the next {steps} steps"
    when = "a season earlier" if is_seasonal else "just before"

    def explain(i: int) -> str:
        return f"It averages {number(after[i])} over {span}, against {number(before[i])} {when}."

    return Concern(applies, explain)


def _outliers(state: State, stop: np.ndarray) -> dict[str, Concern]:
    found = outliers_of(state)
    is_recent = found.position >= stop[found.series] - _RECENT_STEPS

    def concern(chosen: np.ndarray) -> Concern:
        def explain(i: int) -> str:
            rows = np.flatnonzero(chosen & (found.series == i))
            rows = rows[np.argsort(-found.position[rows])]
            texts = [
                describe_outlier(
                    state.design.panel.times(i, found.position[k]), found.kind[k], found.effect[k]
                )
                for k in rows[:3]
            ]
            return "; ".join(texts) + (f"; and {len(rows) - 3:,} more." if len(rows) > 3 else ".")

        return Concern(np.bincount(found.series[chosen], minlength=len(stop)) > 0, explain)

    return {"recent": concern(is_recent), "outliers": concern(~is_recent)}
