"""Shifts near the end of a series that will not last, such as a promotion or a stock-out.

The search sees such an event begin, but one or two values are too few to show that it has ended,
and nothing shows that it will. Taken for a shift, it would move every forecast.
"""

import numpy as np
import scipy

from jaxcast.design.effects import LONGEST_EVENT, Effects, Kind
from jaxcast.design.terms import summed_outliers
from jaxcast.engine.series import SeriesSet

_WINDOW = 2 * LONGEST_EVENT + 1
_STEPS_SINCE_AN_END = 7  # after which the search can judge that end by itself
_FEWEST_PRECEDENTS = 2
_SHORTEST_PLATEAU = 3  # fewer steps may be the rise of a burst, which fades slowly


def with_passing_events(found: Effects, settled: Effects, series: SeriesSet) -> Effects:
    """For the series with such an event: the outliers `found`, with additive ones in its place.

    Their sizes are still to be estimated. The `settled` outliers came before them.
    """
    last = series.stop - series.begin - 1
    is_late = (found.kind == Kind.LEVEL_SHIFT) & (last[found.series] - found.at < LONGEST_EVENT)
    is_late &= np.bincount(np.r_[found.series, settled.series])[found.series] > 1
    parts = [Effects.none()]
    for row in np.unique(found.series[is_late]).tolist():
        own = found.take(found.series == row)
        outliers = Effects.join([settled.take(settled.series == row), own]).set(series=0)
        curve = summed_outliers(outliers, np.zeros(1, int), last[[row]] + 1)
        if len(steps := _passing_steps(own, curve, series.values[series.stop[row] - 2] == 0)):
            is_spike = (own.kind == Kind.ADDITIVE) & (own.at > steps[-1])
            parts.append(own.take((own.at < steps[0]) | is_spike))
            parts.append(Effects.of(row, Kind.ADDITIVE, at=steps))
    return Effects.join(parts)


def _passing_steps(found: Effects, curve: np.ndarray, was_zero: bool) -> range:
    """Those of the event that a series' latest shift began, if it has just ended or soon will.

    An event is a run in which the outliers' `curve` is over half of that shift from its usual
    level. It will end if most of those before it did, unless it has outlasted them all. One value
    back at the usual level may be an accident, unless the one before it `was_zero`.
    """
    padded = np.pad(curve, LONGEST_EVENT, "median", stat_length=_WINDOW)
    usual = scipy.ndimage.median_filter(padded, _WINDOW)[LONGEST_EVENT:-LONGEST_EVENT]
    shifts = found.take(found.kind == Kind.LEVEL_SHIFT)
    shifts = shifts.take((curve - usual)[shifts.at] / shifts.effect > 0.5)
    if not len(shifts):
        return range(0)
    size = shifts.effect[-1]
    share = (curve - usual) / size
    starts, ends = np.flatnonzero(np.diff(share > 0.5, prepend=0, append=0)).reshape(-1, 2).T
    lengths = ends - starts
    if starts[-1] > shifts.at[-1]:
        return range(0)
    precedents = (lengths[:-1] >= max(lengths[-1] / 2, _SHORTEST_PLATEAU)).sum()
    if back := len(curve) - ends[-1]:
        is_credible = back > 1 or was_zero or precedents or lengths[-1] <= _SHORTEST_PLATEAU
        # Sales may catch up after a drop, but a value far below the usual one may be incomplete.
        passes = is_credible and back <= _STEPS_SINCE_AN_END and (size < 0 or share[-1] > -0.5)
    else:
        passes = precedents >= max(_FEWEST_PRECEDENTS, (usual[-1] - usual[0]) / size)
        passes &= _SHORTEST_PLATEAU <= lengths[-1] <= lengths[:-1].max(initial=0)
    return range(starts[-1], ends[-1]) if passes else range(0)
