"""Widen the models of series that keep having outliers, since more will come."""

import numpy as np
from scipy import special

from jaxcast.design.effects import Effects, Kind
from jaxcast.engine.models import Models
from jaxcast.engine.table import lowest_in_each

_EPISODES_THAT_RECUR = 3
_STEPS_WITHIN_AN_EPISODE = 3
_LEVEL = 0.95


def allowing_for_effects(models: Models, effects: Effects, n: int) -> Models:
    """With variances that count each effect as a coefficient, and recurring outliers as noise.

    Outliers a few steps apart are one episode. From three episodes on, spikes add the variance
    that keeps 95% of all errors inside the 95% interval. Shifts and temporary changes, except in
    the largest episode, count as shocks again.
    """
    if not len(effects):
        return models
    owner = models.series
    spare = np.maximum(models.count - models.estimated, 1)
    fitted = np.bincount(effects.series, minlength=n)[owner]
    variance = spare / np.maximum(spare - fitted, spare / 2)

    outliers = effects.take(effects.is_outlier)
    outliers = outliers.take(np.lexsort((outliers.at, outliers.series)))
    is_new = np.diff(outliers.series, prepend=-1) != 0
    is_new |= np.diff(outliers.at, prepend=0) > _STEPS_WITHIN_AN_EPISODE
    episode = np.cumsum(is_new) - 1
    recurs = np.bincount(outliers.series, is_new, n)[outliers.series] >= _EPISODES_THAT_RECUR
    size = np.bincount(episode, outliers.in_sigmas**2)
    is_largest = np.isin(episode, lowest_in_each(outliers.series[is_new], -size))
    is_spike = outliers.kind == Kind.ADDITIVE

    count = np.ones(n)
    np.maximum.at(count, owner, models.count)
    shocks = outliers.take(recurs & ~is_spike & ~is_largest)
    jumps = 1 + np.bincount(shocks.series, shocks.in_sigmas**2, n) / count
    spikes = _spike_variance(outliers.take(recurs & is_spike), count)
    return models.set(
        sigma=models.sigma * np.sqrt(variance * jumps[owner]), spikes=(spikes / jumps)[owner]
    )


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
