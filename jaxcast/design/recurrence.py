"""Widen the models of series that keep having outliers, since more will come."""

import numpy as np
from scipy import special

from jaxcast.design.effects import Effects, Kind
from jaxcast.engine.models import Models
from jaxcast.engine.table import lowest_in_each

_EPISODES_THAT_RECUR = 3
_MILD_T = 6.0
_MOST_LOG_SHOCK_VARIANCE = 0.1
_MOST_LOG_SPIKE_VARIANCE = 1.0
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
    noise = _spike_variance(outliers.take(spikes), count) / shocks
    # A size in σ means little to a member in logs when it was measured on another scale.
    with np.errstate(all="ignore"):
        room = np.where(models.transform.power == 0, 1 / models.sigma**2, np.inf)
    growth = np.minimum(shocks[owner], 1 + _MOST_LOG_SHOCK_VARIANCE * room)
    noise = np.minimum(noise[owner], _MOST_LOG_SPIKE_VARIANCE * room / growth)
    return models.set(sigma=models.sigma * np.sqrt(variance * growth), spikes=noise)


def _spike_variance(spikes: Effects, count: np.ndarray) -> np.ndarray:
    """Over σ². Bisect for the half width that holds `_LEVEL` of the errors, spikes included."""
    n = len(count)
    size = np.abs(spikes.in_sigmas)
    normal = special.ndtri(0.5 + _LEVEL / 2)
    share = np.minimum(np.bincount(spikes.series, minlength=n) / count, 1)
    low = np.full(n, normal)
    high = low + np.bincount(spikes.series, size, n)
    for _ in range(40):
        width = (low + high) / 2
        held = np.bincount(spikes.series, special.ndtr(width[spikes.series] - size), n) / count
        is_wide = held + (1 - share) * (2 * special.ndtr(width) - 1) > _LEVEL
        low = np.where(is_wide, low, width)
        high = np.where(is_wide, width, high)
    return (high / normal) ** 2 - 1
