"""The outliers and holidays that a chart marks."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from jaxcast.design.effects import Kind
from jaxcast.models import reports
from jaxcast.models.extents import time_text
from jaxcast.models.state import State

_DAY = np.timedelta64(1, "D")
_WORDS = {
    Kind.ADDITIVE: "an outlier",
    Kind.LEVEL_SHIFT: "a level shift",
    Kind.TEMPORARY_CHANGE: "a temporary change",
}


class Mark(NamedTuple):
    time: Any  # of the step
    kind: Kind
    text: str


class Outliers(NamedTuple):
    """Those of a state, by series and then by their `position` in the panel."""

    series: np.ndarray
    position: np.ndarray
    kind: np.ndarray
    effect: np.ndarray

    @classmethod
    def of(cls, state: State) -> "Outliers":
        effects = state.repairs.effects
        found = effects.take(effects.is_outlier)
        found = found.take(np.lexsort((found.at, found.series)))
        position = state.design.position(found.series, found.at)
        return cls(found.series, position, found.kind, reports.in_units(state, found))

    def mark(self, state: State, row: int) -> Mark:
        time = state.design.panel.times(self.series[row], self.position[row])[()]
        kind = Kind(self.kind[row])
        effect = self.effect[row]
        size = f"{effect:+,.0f}" if 100 <= abs(effect) < 1e15 else f"{effect:+.3g}"
        return Mark(time, kind, f"{time_text(time)}: {_WORDS[kind]} of {size}")


def marks_of(one: State, positions: np.ndarray) -> tuple[Mark, ...]:
    """For a state's only series, at these consecutive positions."""
    outliers = Outliers.of(one)
    shown = np.flatnonzero(outliers.position >= positions[0]).tolist()
    return (*_holidays(one, positions), *(outliers.mark(one, row) for row in shown))


def _holidays(one: State, positions: np.ndarray) -> list[Mark]:
    """Most months hold some holiday, so long steps show only those with an effect of their own.

    So do all steps, of holidays that the user did not give.
    """
    if one.design.holidays is None:
        return []
    panel = one.design.panel
    start, end = panel.wall_times(0, positions)
    effects = one.repairs.effects
    with_effect = effects.name[effects.kind == Kind.HOLIDAY]
    dates, names = one.design.holidays.days(start[0], end[-1], with_effect)
    steps = np.minimum(np.searchsorted(end, dates, side="right"), len(end) - 1)
    is_shown = (start[steps] < dates + _DAY) & (end[steps] > dates)
    if end[0] - start[0] > 7 * _DAY or one.design.guesses_holidays:
        is_shown &= np.isin(names, with_effect)
    texts = defaultdict(list)
    for step, date, name in zip(steps[is_shown], dates[is_shown], names[is_shown], strict=True):
        texts[step].append(f"{date}: {name}")
    times = panel.times(0, positions)
    return [Mark(times[step], Kind.HOLIDAY, "; ".join(x)) for step, x in texts.items()]
