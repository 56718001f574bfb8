"""Widen the models of series whose outliers will recur, or may be of another kind."""

from typing import NamedTuple

import numpy as np
import scipy

from jaxcast.design.effects import LONGEST_EVENT, UNSETTLED_STEPS, Effects, Kind
from jaxcast.engine.models import Models
from jaxcast.engine.series import SeriesSet
from jaxcast.engine.table import lowest_in_each

_EPISODES_THAT_RECUR = 3
_MILD_T = 6.0
_MOST_LOG_SHOCK_VARIANCE = 0.1
_MOST_LOG_SPIKE_VARIANCE = 1.0
_MOST_LOG_DOUBT = 0.25
_DOUBT_OF_A_SPIKE = 1 / 3  # of its square, so that a 95% interval reaches past its size
_LEVEL = 0.95


class Episodes(NamedTuple):
    """Outliers in order of time, of which those a few steps apart belong together."""

    outliers: Effects
    episode: np.ndarray  # each one's number
    lasts: np.ndarray  # whether its episode holds a shift or a temporary change
    recurs: np.ndarray  # whether its series keeps having episodes that do so, or do not

    @classmethod
    def of(cls, effects: Effects) -> "Episodes":
        outliers = effects.outliers_in_order()
        is_new = outliers.begins_episode
        episode = np.cumsum(is_new) - 1
        lasts = np.bincount(episode, outliers.kind != Kind.ADDITIVE)[episode] > 0
        alike = 2 * outliers.series + lasts
        recurs = np.bincount(alike, is_new)[alike] >= _EPISODES_THAT_RECUR
        return cls(outliers, episode, lasts, recurs)

    @property
    def is_recurring_spike(self) -> np.ndarray:
        return self.recurs & ~self.lasts


def allowing_for_effects(models: Models, effects: Effects, n: int) -> Models:
    """With variances that count each effect as a coefficient, and recurring outliers as noise.

    From three episodes of them on, spikes add the variance that keeps 95% of all errors inside the
    95% interval, and shifts and temporary changes count as shocks again, except in the largest
    episode. An outlier that a heavy tail could explain always counts as a shock.
    """
    if not len(effects):
        return models
    owner = models.series
    spare = np.maximum(models.count - models.estimated, 1)
    fitted = np.bincount(effects.series, effects.freedom, n)[owner]
    variance = spare / np.maximum(spare - fitted, spare / 2)

    outliers, episode, lasts, recurs = episodes = Episodes.of(effects)
    size = np.bincount(episode, lasts * outliers.in_sigmas**2)
    is_largest = np.isin(episode, lowest_in_each(outliers.series[outliers.begins_episode], -size))
    shifts = (outliers.kind != Kind.ADDITIVE) & ~is_largest & recurs
    spikes = episodes.is_recurring_spike
    is_mild = ~spikes & (np.abs(outliers.t) < _MILD_T)

    count = np.ones(n)
    np.maximum.at(count, owner, models.count)
    squares = np.where(shifts, outliers.in_sigmas**2, is_mild * outliers.t**2)
    shocks = 1 + np.bincount(outliers.series, squares, n) / count
    values = np.ones(n)  # a spike may also fall on those that differencing uses up
    np.maximum.at(values, owner, models.count + models.lost)
    noise = _spike_variance(outliers.take(spikes), values) / shocks
    room = _log_room(models)
    growth = np.minimum(shocks[owner], 1 + _MOST_LOG_SHOCK_VARIANCE * room)
    noise = np.minimum(noise[owner], _MOST_LOG_SPIKE_VARIANCE * room / growth)
    return models.set(sigma=models.sigma * np.sqrt(variance * growth), spikes=noise)


def with_doubt(models: Models, effects: Effects, series: SeriesSet) -> Models:
    """A shift or change at the very end may last or not, so the level is as uncertain as its size.

    That variance is divided by the number of values that show it. It shrinks too if the series'
    earlier outliers mostly lasted, or mostly faded, as this one is taken to.
    """
    is_late = effects.is_unsettled(series)
    if not is_late.any():
        return models
    late = effects.take(is_late & (effects.kind != Kind.ADDITIVE))
    earlier = effects.take(effects.is_outlier & ~is_late)
    count = np.bincount(earlier.series, minlength=len(series))[late.series]
    shifts = np.bincount(earlier.series, earlier.kind == Kind.LEVEL_SHIFT, len(series))[late.series]
    unlike = np.where(late.kind == Kind.LEVEL_SHIFT, count - shifts, shifts)
    share = np.minimum((2 * unlike + 1) / (count + 1), 1) / (late.age(series) + 1)
    doubt = np.bincount(late.series, share * late.in_sigmas**2, len(series))
    torn = _spikes_that_may_last(effects, series)
    doubt = doubt + np.bincount(torn.series, _DOUBT_OF_A_SPIKE * torn.in_sigmas**2, len(series))
    return models.set(doubt=np.minimum(doubt[models.series], _MOST_LOG_DOUBT * _log_room(models)))


def _spikes_that_may_last(effects: Effects, series: SeriesSet) -> Effects:
    """Those at the last step that end a run of three, or take back a recent shift."""
    age = effects.age(series)
    is_spike = effects.kind == Kind.ADDITIVE
    is_last = is_spike & (age == 0)
    last = np.bincount(effects.series, is_last * effects.effect, len(series))[effects.series]
    with np.errstate(all="ignore"):
        ratio = effects.effect / last
    in_run = is_spike & (age < UNSETTLED_STEPS) & (ratio > 0.5)
    is_undone = (effects.kind == Kind.LEVEL_SHIFT) & (age < LONGEST_EVENT) & (ratio < -0.5)
    may_last = np.bincount(effects.series, in_run) == UNSETTLED_STEPS
    may_last[effects.series[is_undone]] = True
    return effects.take(is_last & may_last[effects.series])


def _log_room(models: Models) -> np.ndarray:
    """A variance of 1 in logs, over σ². A size in σ from another scale means little there."""
    with np.errstate(all="ignore"):
        return np.where(models.transform.power == 0, 1 / models.sigma**2, np.inf)


def _spike_variance(spikes: Effects, count: np.ndarray) -> np.ndarray:
    """Over σ². Bisect for the half width that holds `_LEVEL` of the errors, spikes included."""
    n = len(count)
    size = np.abs(spikes.in_sigmas)
    normal = scipy.special.ndtri(0.5 + _LEVEL / 2)
    share = np.minimum(np.bincount(spikes.series, minlength=n) / count, 1)
    low = np.full(n, normal)
    high = low + np.bincount(spikes.series, size, n)
    for _ in range(40):
        width = (low + high) / 2
        inside = scipy.special.ndtr(width[spikes.series] - size)
        held = np.bincount(spikes.series, inside, n) / count
        is_wide = held + (1 - share) * (2 * scipy.special.ndtr(width) - 1) > _LEVEL
        low = np.where(is_wide, low, width)
        high = np.where(is_wide, width, high)
    return (high / normal) ** 2 - 1
