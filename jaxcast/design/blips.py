"""Outliers in series that mostly repeat their last value, such as a price or a standing order.

Their errors have no scale for a t test, so a blip is known by its shape: one value between two
equal ones, far larger than the series' usual changes.
"""

import numpy as np

from jaxcast.design.effects import Effects, Kind
from jaxcast.engine.series import SeriesSet
from jaxcast.engine.table import joined_ranges
from jaxcast.engine.transform import Transform

GROSS = 0.25  # of the expected value: a wrong digit or an incomplete period, and no shift
_TIMES_THE_USUAL = 5
_VALUES_FOR_A_SECOND_BLIP = 48
_LARGEST_T = 1e7


def find_blips(series: SeriesSet, scale: Transform, period: int) -> Effects:
    """At most two in each series, with their effects on its `scale`. Each has 3 values or more."""
    places, owner = joined_ranges(series.first, series.span)
    seen = np.isfinite(series.values[places])
    owner = owner[seen]
    y = series.values[places[seen]]
    step = places[seen] - series.begin[owner]
    is_first = np.diff(owner, prepend=-1) != 0
    is_last = np.diff(owner, append=-1) != 0
    here = np.arange(len(y))
    usual = y[here + np.where(is_first, 2, -1)]
    size = np.abs(y - usual)

    # A blip makes two changes. The largest that blips cannot account for is the yardstick.
    changes = np.abs(np.diff(y, prepend=0)) * ~is_first
    most = 1 + (series.observed >= _VALUES_FOR_A_SECOND_BLIP)
    yardstick = changes[np.lexsort((-changes, owner))][here[is_first] + 2 * most]
    is_blip = usual == y[here + np.where(is_last, -2, 1)]
    is_blip &= size > _TIMES_THE_USUAL * yardstick[owner]
    is_blip &= ~is_last | (size > GROSS * np.abs(usual))
    is_blip &= (np.bincount(owner, is_blip) <= most)[owner]
    if period > 1:  # two in one season are a seasonal peak
        season = owner * period + step % period
        is_blip &= np.bincount(season, is_blip)[season] == 1

    rows = owner[is_blip]
    curve = scale.take(rows).over(step[is_blip], 1)
    effect = (curve.forward(y[is_blip, None]) - curve.forward(usual[is_blip, None]))[:, 0]
    others = np.diff(np.where(is_blip, usual, y), prepend=0) * ~is_first
    spread = np.bincount(owner, np.abs(others)) / series.observed
    t = np.sign(effect) / np.maximum(spread[rows] / size[is_blip], 1 / _LARGEST_T)
    return Effects.of(rows, Kind.ADDITIVE, at=step[is_blip], effect=effect, t=t, in_sigmas=t)
