"""Seasons in which a series is always zero, as where a shop records the days that it is shut.

Such zeros are no sign of intermittent sales, and their errors say nothing of the others' scale.
"""

import numpy as np

from jaxcast.design.marks import Marks
from jaxcast.engine.series import SeriesSet
from jaxcast.engine.table import joined_ranges

_FEWEST_ZEROS = 3


def shut_seasons(series: SeriesSet, period: int) -> np.ndarray:
    """(series, season), with seasons counted from each series' first step."""
    is_shut = np.zeros((len(series), period), bool)
    if not Marks.zeros(series).count.any():
        return is_shut
    places, owner = joined_ranges(series.first, series.span)
    y = series.values[places]
    season = owner * period + (places - series.begin[owner]) % period
    zeros, others = (np.bincount(season, x, is_shut.size) for x in (y == 0, np.abs(y) > 0))
    return ((zeros >= _FEWEST_ZEROS) & (others == 0)).reshape(is_shut.shape)


def without_shut_seasons(series: SeriesSet, period: int) -> SeriesSet:
    """With gaps in their place."""
    is_shut = shut_seasons(series, period)
    if not is_shut.any():
        return series
    series = series.copied()
    places, owner = joined_ranges(series.begin, series.lengths)
    series.values[places[is_shut[owner, (places - series.begin[owner]) % period]]] = np.nan
    return series.with_values(series.values)
