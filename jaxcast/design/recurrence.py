"""Widen the models of series whose outliers will recur, or may be of another kind."""

import numpy as np
import scipy

from jaxcast.design.effects import Effects, Kind
from jaxcast.engine.models import Models
from jaxcast.engine.series import SeriesSet
from jaxcast.engine.table import lowest_in_each

_EPISODES_THAT_RECUR = 3
_MILD_T = 6.0
_MOST_LOG_SHOCK_VARIANCE = 0.1
_MOST_LOG_SPIKE_VARIANCE = 1.0
_MOST_LOG_DOUBT = 0.25
_LEVEL = 0.95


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
    fitted = np.bincount(effects.series, minlength=n)[owner]
    variance = spare / np.maximum(spare - fitted, spare / 2)

    outliers = effects.take(effects.is_outlier)
    outliers = outliers.take(np.lexsort((outliers.at, outliers.series)))
    is_spike = outliers.kind == Kind.ADDITIVE
    is_new = outliers.begins_episode
    episode = np.cumsum(is_new) - 1
    size = np.bincount(episode, outliers.in_sigmas**2)
    lasts = np.bincount(episode, ~is_spike) > 0
    is_largest = np.isin(episode, lowest_in_each(outliers.series[is_new], -size * lasts))
    lasting, fleeting = (np.bincount(outliers.series[is_new], x, n) for x in (lasts, ~lasts))
    shifts = ~is_spike & ~is_largest & (lasting >= _EPISODES_THAT_RECUR)[outliers.series]
    spikes = ~lasts[episode] & (fleeting >= _EPISODES_THAT_RECUR)[outliers.series]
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
    late = effects.take(is_late & (effects.kind != Kind.ADDITIVE))
    if not len(late):
        return models
    earlier = effects.take(effects.is_outlier & ~is_late)
    count = np.bincount(earlier.series, minlength=len(series))[late.series]
    shifts = np.bincount(earlier.series, earlier.kind == Kind.LEVEL_SHIFT, len(series))[late.series]
    unlike = np.where(late.kind == Kind.LEVEL_SHIFT, count - shifts, shifts)
    share = np.minimum((2 * unlike + 1) / (count + 1), 1) / (late.age(series) + 1)
    doubt = np.bincount(late.series, share * late.in_sigmas**2, len(series))
    return models.set(doubt=np.minimum(doubt[models.series], _MOST_LOG_DOUBT * _log_room(models)))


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
