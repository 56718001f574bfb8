"""Seasons in which a series is always zero, as where a shop records the days that it is shut.

Such zeros are no sign of intermittent sales, and their errors say nothing of the others' scale.
"""

from dataclasses import replace

import numpy as np

from jaxcast.design.marks import Marks
from jaxcast.engine.models import Models
from jaxcast.engine.series import SeriesSet
from jaxcast.engine.table import joined_ranges

_FEWEST_ZEROS = 3
_MOST_CHANCE = 1e-3


def _counts(series: SeriesSet, period: int) -> np.ndarray:
    """Of zeros and of other values, each (series, season), from each series' first step."""
    shape = len(series), period
    if not Marks.zeros(series).count.any():
        return np.zeros((2, *shape))
    places, owner = joined_ranges(series.first, series.span)
    y = series.values[places]
    season = owner * period + (places - series.begin[owner]) % period
    counts = [np.bincount(season, x, np.prod(shape)) for x in (y == 0, np.abs(y) > 0)]
    return np.reshape(counts, (2, *shape))


def _are_shut(zeros: np.ndarray, others: np.ndarray) -> np.ndarray:
    return (zeros >= _FEWEST_ZEROS) & (others == 0)


def shut_seasons(series: SeriesSet, period: int) -> np.ndarray:
    """(series, season), with seasons counted from each series' first step."""
    return _are_shut(*_counts(series, period))


def surely_shut(series: SeriesSet, period: int) -> np.ndarray:
    """The `shut_seasons` that have too many zeros for chance, at the other seasons' rate."""
    zeros, others = _counts(series, period)
    elsewhere = (zeros * (others > 0)).sum(1) + 1
    rate = elsewhere / (elsewhere + others.sum(1) + 1)
    return _are_shut(zeros, others) & (rate[:, None] ** zeros < _MOST_CHANCE)


def allowing_for_shut_seasons(models: Models, series: SeriesSet, period: int) -> Models:
    """With an ensemble's members widened, since their errors all fall in the open seasons."""
    membership = models.membership
    if not membership.is_calibrated.any():
        return models
    open_share = np.maximum(1 - surely_shut(series, period).mean(1), 1 / period)
    wider = -np.log(open_share[models.series]) / 2 * membership.is_calibrated
    log_spread = membership.log_spread + wider[:, None]
    return replace(models, membership=replace(membership, log_spread=log_spread))


def without_shut_seasons(series: SeriesSet, period: int) -> SeriesSet:
    """With gaps in their place."""
    is_shut = shut_seasons(series, period)
    if not is_shut.any():
        return series
    series = series.copied()
    places, owner = joined_ranges(series.begin, series.lengths)
    series.values[places[is_shut[owner, (places - series.begin[owner]) % period]]] = np.nan
    return series.with_values(series.values)
