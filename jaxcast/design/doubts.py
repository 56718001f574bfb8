"""Outliers that are significant, yet more likely a part of the series' own behaviour."""

import numpy as np

from jaxcast.design.effects import Effects, Kind

# Beyond this |t|, nothing but an outlier explains a value.
_BEYOND_DOUBT = 12
_WILD_EPISODES = 5  # of outliers, which make a series wild
_MOSTLY = 0.75
_FEWEST_RECENT_STEPS = 3
_STEPS_OF_A_DAY = 24


def is_doubtful(found: Effects, stop: np.ndarray, period: int) -> np.ndarray:
    """Which outliers to leave to the model. `stop` is the step after each series' last value.

    Spikes of one sign in the same season of consecutive cycles are a season that has changed. In a
    series that often has outliers, a shift within the last cycle has too little behind it to be
    told from another of those, and would move every forecast. Nor can one in the last cycle of
    hourly data be told from an unusual day.
    """
    is_mild = np.abs(found.t) < _BEYOND_DOUBT
    is_spike = (found.kind == Kind.ADDITIVE) & is_mild
    key = (2 * found.series + (found.effect > 0)) * 2**32 + found.at
    is_spike &= ~np.isin(key - 1, key) & ~np.isin(key + 1, key)  # not within a disruption
    spikes = key[is_spike]
    repeats = (
        is_spike & (period > 1) & (np.isin(key - period, spikes) | np.isin(key + period, spikes))
    )

    is_wild = np.bincount(found.series, found.begins_episode, len(stop)) >= _WILD_EPISODES
    is_wild |= period >= _STEPS_OF_A_DAY
    is_recent = found.at >= stop[found.series] - max(period, _FEWEST_RECENT_STEPS)
    is_unproven = (found.kind == Kind.LEVEL_SHIFT) & is_mild & is_recent & is_wild[found.series]
    since = stop.copy()
    np.minimum.at(since, found.series[is_unproven], found.at[is_unproven])
    is_burst = (found.kind == Kind.LEVEL_SHIFT) & (is_mild | is_recent) & _has_bursts(found)
    return repeats | is_burst | (is_mild & (found.at >= since[found.series]))


def _has_bursts(found: Effects) -> np.ndarray:
    """Whether each outlier's series keeps jumping up and fading, as page views do.

    A burst that fades slowly passes for a shift. With the jumps taken out and the fading left in,
    the series would seem to drift down, and the last burst would never end.
    """
    is_new = found.begins_episode
    episode = np.cumsum(is_new) - 1
    owner = found.series[is_new]
    lasting = np.bincount(owner, np.bincount(episode, found.kind != Kind.ADDITIVE) > 0)
    rising = np.bincount(owner, np.bincount(episode, found.in_sigmas) > 0)
    mostly_rises = rising >= _MOSTLY * np.bincount(owner)
    return ((lasting >= _WILD_EPISODES) & mostly_rises)[found.series]
