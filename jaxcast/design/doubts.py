"""Outliers that are significant, yet more likely a part of the series' own behaviour."""

import numpy as np

from jaxcast.design.effects import Effects, Kind
from jaxcast.engine.series import SeriesSet
from jaxcast.engine.table import groups
from jaxcast.select.filling import has_seasonal_pilot

# Beyond this |t|, nothing but an outlier explains a value.
_BEYOND_DOUBT = 12
_WILD_EPISODES = 5  # of outliers, which make a series wild
_MOSTLY = 0.75
_LEAST_ECHO = 1 / 3
_LEAST_LIKENESS = 0.5  # the ratio of two sizes
_SLIP_OF_A_YEAR = 0.02  # about a week
_SHARE_THAT_RECURS = 2 / 3
_FEWEST_RECENT_STEPS = 3
_STEPS_OF_A_DAY = 24
_STEPS_THAT_A_SHIFT_LASTS = 12  # at least, in whole seasons
_PARTS_OF_A_HISTORY = 8  # a slower return shows in the changes over one of these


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
    is_in_doubt = is_mild & (found.at >= since[found.series])
    return repeats | is_burst | is_in_doubt


def comes_again(found: Effects, series: SeriesSet, period: int) -> np.ndarray:
    """Which outliers are a season, in `series` too short for a model that could show one.

    Their jump from the value before is there in another cycle too, at a third of its size or more.
    """
    own = series.take(found.series)
    places = own.begin + found.at + period * np.arange(-2, 3)[:, None]
    before = np.where(places[2] > own.first, -1, 1)  # a first value has only one after it
    pairs = np.stack([places, places + before])
    is_inside = ((pairs >= own.first) & (pairs < own.stop)).all(0)
    jumps = np.subtract(*series.values.take(pairs, mode="clip")) * is_inside
    others = np.delete(jumps, 2, axis=0) * np.sign(jumps[2])
    is_short = (period > 1) & ~has_seasonal_pilot(own.observed, period)
    return is_short & (others > _LEAST_ECHO * np.abs(jumps[2])).any(0)


def is_undone(
    found: Effects, repaired: np.ndarray, first: np.ndarray, length: np.ndarray, period: int
) -> np.ndarray:
    """The mild shifts of series that have several, and wander less with them left in.

    A differenced model takes any large step for a lasting one. If the series comes back by itself,
    taking such steps out would turn it into a random walk. `repaired` has a row a series, which
    begins at its step `first`, in the units of the effects.
    """
    is_shift = (found.kind == Kind.LEVEL_SHIFT) & (np.abs(found.t) < _BEYOND_DOUBT)
    is_shift &= np.bincount(found.series, is_shift)[found.series] > 1
    shifts = found.take(is_shift)
    steps = np.zeros(repaired.shape)
    steps[shifts.series, shifts.at - first[shifts.series]] = shifts.effect
    both = np.stack([repaired + steps.cumsum(1), repaired])
    short = np.full(len(length), period * -(-_STEPS_THAT_A_SHIFT_LASTS // period))
    long = length // (_PARTS_OF_A_HISTORY * period) * period
    is_calmer = np.zeros(len(length), bool)
    for lag in short, np.where(long > 2 * short, long, short):
        is_calmer |= np.less(*_wandering(both, length, lag))
    return is_shift & is_calmer[found.series]


def _wandering(y: np.ndarray, length: np.ndarray, lag: np.ndarray) -> np.ndarray:
    """The scatter of the changes over each row's `lag`, for `y` of (version, row, time)."""
    later = np.arange(y.shape[2]) + lag[:, None]
    changes = np.take_along_axis(y, np.minimum(later, y.shape[2] - 1)[None], axis=2) - y
    changes *= later < length[:, None]
    return (changes**2).sum(2) - changes.sum(2) ** 2 / np.maximum(length - lag, 1)


def is_yearly_shift(effects: Effects, series: SeriesSet, year: np.ndarray) -> np.ndarray:
    """The shifts and changes that are the edges of a season, such as a summer break.

    Most of a series' must have their like a `year` away, of those that could have.
    """
    found = np.zeros(len(effects), bool)
    lasting = np.flatnonzero(effects.is_outlier & (effects.kind != Kind.ADDITIVE))
    for alike in groups(effects.series[lasting]):
        own = effects.take(lasting[alike])
        row = own.series[0]
        years_apart = np.abs(own.at - own.at[:, None]) / year[row]
        is_alike = own.effect / own.effect[:, None] > _LEAST_LIKENESS
        recurs = (is_alike & is_alike.T & (np.abs(years_apart - 1) <= _SLIP_OF_A_YEAR)).any(1)
        place = series.begin[row] + own.at
        could = np.maximum(place - series.first[row], series.stop[row] - place) > year[row]
        if recurs.any() and recurs.sum() >= _SHARE_THAT_RECURS * could.sum():
            found[lasting[alike]] = recurs | ~could
    return found


def resolution(series: SeriesSet) -> np.ndarray:
    """The least distance between two values of each, which is their last digit if rounded."""
    y = np.sort(series.left_aligned(series.values, int(series.span.max(initial=1))), axis=1)
    distances = np.diff(y)
    return np.where(distances > 0, distances, np.inf).min(1, initial=np.inf)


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
