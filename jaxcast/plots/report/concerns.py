"""Why a series needs a look."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import polars as pl

from jaxcast.design.effects import UNSETTLED_STEPS
from jaxcast.design.repairs import has_stopped
from jaxcast.engine.table import groups
from jaxcast.errors import counted
from jaxcast.estimate.status import Status
from jaxcast.models.extents import time_text
from jaxcast.models.state import State
from jaxcast.plots.marks import Outliers
from jaxcast.plots.report.markup import number

_MOST_NAMED = 3
_LEAST_VALUES = 8
_LARGE_CHANGE = 0.5

# The most pressing first.
TITLES = {
    "failed": "No forecast",
    "fit": "A simpler or unfinished model",
    "early": "Ends early",
    "stopped": "May have stopped",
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
        "stopped": Concern(
            has_stopped(state.design.series),
            lambda _: "It ends in a run of zeros, unlike its past. The forecast may not stay at 0.",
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
            lambda i: f"It has only {counted(observed[i], 'value')}.",
        ),
        "exact": Concern(status == Status.DETERMINISTIC, message.__getitem__),
    } | _outliers(state, extents["stop"].to_numpy())


def explain_early(last: object, latest: object) -> str:
    return f"Its last value is at {time_text(last)}, while others reach {time_text(latest)}."


def _large_change(state: State, point: np.ndarray, never_negative: np.ndarray) -> Concern:
    """The first forecasts differ from the same steps a season ago by half, and beyond noise."""
    panel = state.design.panel
    before, after, noise = np.empty((3, panel.n_series))
    back = np.where(state.season > 1, state.season, _LEAST_VALUES)
    steps = np.minimum(back, point.shape[1])
    for rows in groups(state.season):
        i = rows[0]
        position = panel.lengths[rows, None] - back[i] + np.arange(back[i])
        recent = panel.values[panel.offsets[rows, None] + np.maximum(position, 0)]
        recent[position < 0] = np.nan
        compared = recent[:, : steps[i]] if state.season[i] > 1 else recent[:, -steps[i] :]
        with np.errstate(all="ignore"):
            before[rows] = compared.mean(1)
            after[rows] = point[rows, : steps[i]].mean(1)
            noise[rows] = recent.std(1)
    applies = never_negative & (abs(after - before) > np.maximum(_LARGE_CHANGE * before, 2 * noise))

    def explain(i: int) -> str:
        span = "the next step" if steps[i] == 1 else f"the next {steps[i]} steps"
        when = "a season earlier" if state.season[i] > 1 else "just before"
        return f"It averages {number(after[i])} over {span}, against {number(before[i])} {when}."

    return Concern(applies, explain)


def _outliers(state: State, stop: np.ndarray) -> dict[str, Concern]:
    found = Outliers.of(state)
    is_recent = found.position >= stop[found.series] - UNSETTLED_STEPS

    def concern(chosen: np.ndarray) -> Concern:
        def explain(i: int) -> str:
            rows = np.flatnonzero(chosen & (found.series == i))
            texts = [found.mark(state, row).text for row in rows[-_MOST_NAMED:]]
            earlier = len(rows) - _MOST_NAMED
            return "; ".join(texts) + (f"; and {earlier:,} earlier." if earlier > 0 else ".")

        return Concern(np.bincount(found.series[chosen], minlength=len(stop)) > 0, explain)

    return {"recent": concern(is_recent), "outliers": concern(~is_recent)}
