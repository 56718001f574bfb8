"""Series of different lengths, as stretches of one flat array."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jaxcast.engine.table import joined_ranges, ranges
from jaxcast.engine.transform import Curve, Transform

_MOST_ZEROS = 0.25


@dataclass(frozen=True)
class SeriesSet:
    """Series `i` is `values[begin[i]:end[i]]`. Stretches may overlap, as a backtest's do."""

    values: np.ndarray
    regressors: np.ndarray  # (len(values), k)
    begin: np.ndarray
    end: np.ndarray
    first: np.ndarray  # the first observed value, or `end` if there is none
    stop: np.ndarray  # one past the last observed value
    observed: np.ndarray  # how many are not NaN
    infinite: np.ndarray  # position of the first infinite value, or -1

    @classmethod
    def of(
        cls, values: np.ndarray, regressors: np.ndarray, begin: np.ndarray, end: np.ndarray
    ) -> "SeriesSet":
        low = begin.min(initial=len(values))
        unusual = low + np.flatnonzero(~np.isfinite(values[low : end.max(initial=0)]))
        missing = unusual[np.isnan(values[unusual])]
        observed = end - begin - (np.searchsorted(missing, end) - np.searchsorted(missing, begin))
        # The j-th observed value lies at j plus the number of missing values before it.
        observed_before = missing - np.arange(len(missing))
        rank = begin - np.searchsorted(missing, begin)
        first, last = (
            j + np.searchsorted(observed_before, j, side="right")
            for j in (rank, rank + observed - 1)
        )
        first, stop = (np.where(observed > 0, x, end) for x in (first, last + 1))
        infinite = first_between(unusual[np.isinf(values[unusual])], begin, end)
        return cls(values, regressors, begin, end, first, stop, observed, infinite)

    def __len__(self) -> int:
        return len(self.begin)

    @property
    def span(self) -> np.ndarray:
        """Steps from the first observation to the last."""
        return self.stop - self.first

    @property
    def lengths(self) -> np.ndarray:
        return self.end - self.begin

    @property
    def has_gaps(self) -> np.ndarray:
        return self.observed < self.span

    @property
    def is_intermittent(self) -> np.ndarray:
        """Whether each series is 0 more than a quarter of the time."""
        zeros = self.places_where(lambda y: y == 0)
        count = np.searchsorted(zeros, self.stop) - np.searchsorted(zeros, self.first)
        return count > _MOST_ZEROS * self.observed

    def is_sporadic(self, period: int) -> np.ndarray:
        """Whether each is intermittent, unless its season or a late start explains the zeros.

        Then clearly under a quarter of the values other than 0 are followed by a 0 one `period`
        later, which takes more than 16 of them.
        """
        found = self.is_intermittent
        own = self.take(np.flatnonzero(found))
        places, owner = joined_ranges(own.first, np.maximum(own.span - period, 0))
        later = np.where(np.abs(self.values[places]) > 0, self.values[places + period], np.nan)
        zeros = np.bincount(owner, later == 0, len(own))
        expected = _MOST_ZEROS * np.bincount(owner, ~np.isnan(later), len(own))
        found[found] = zeros >= expected - 2 * np.sqrt(expected)
        return found

    def covers_every_season(self, period: int) -> np.ndarray:
        """Whether each has a value at every step of the season."""
        cycles = -(-int(self.span.max(initial=1)) // period)
        seen = ~np.isnan(self.left_aligned(self.values, cycles * period))
        return seen.reshape(len(self), cycles, period).any(1).all(1)

    def between(self, start: np.ndarray | int, stop: np.ndarray) -> "SeriesSet":
        """Each series from its step `start` to before its step `stop`, renumbered from 0."""
        begin = self.begin + start
        end = self.begin + stop
        # Values before `first` may have been masked, and must stay so.
        low = np.clip(self.first, begin, end)
        part = SeriesSet.of(self.values, self.regressors, low, end)
        infinite = np.where(part.infinite < 0, -1, part.infinite + low - begin)
        return replace(part, begin=begin, infinite=infinite)

    def since(self, start: np.ndarray) -> "SeriesSet":
        """Without the values before each series' step `start`. The steps keep their numbers."""
        if not start.any():
            return self
        first = np.maximum(self.first, np.minimum(self.begin + start, self.end))
        return replace(self, first=first).between(0, self.lengths)

    def copied(self) -> "SeriesSet":
        """In arrays of their own, series after series, so that each can be changed alone."""
        places = ranges(self.begin, self.lengths)
        moved = np.cumsum(self.lengths) - self.end
        values = self.values[places]
        values[places < np.repeat(self.first, self.lengths)] = np.nan
        return SeriesSet.of(values, self.regressors[places], self.begin + moved, self.end + moved)

    def with_values(self, values: np.ndarray) -> "SeriesSet":
        return replace(self, values=values).between(0, self.lengths)

    def places_where(self, test: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Among the `values`, those that pass, from the first series' start to the last's end."""
        low = self.first.min(initial=len(self.values))
        return low + np.flatnonzero(test(self.values[low : self.stop.max(initial=0)]))

    def reaches_beyond(self, low: float, high: float) -> np.ndarray:
        """Whether each series has a value below `low` or above `high`."""
        marked = self.places_where(lambda y: (y < low) | (y > high))
        return first_between(marked, self.first, self.end) >= 0

    def transformed(self, transform: Transform, width: int) -> np.ndarray:
        """The `left_aligned` values, each series under its own transform."""
        return self.left_curve(transform, width).forward(self.left_aligned(self.values, width))

    def left_curve(self, transform: Transform, width: int) -> Curve:
        """A transform a series, along the rows of `left_aligned`."""
        return transform.over(self.first - self.begin, width)

    def right_curve(self, transform: Transform, width: int) -> Curve:
        """A transform a series, along the rows of `right_aligned`."""
        return transform.over(self.lengths - width, width)

    def future_curve(self, transform: Transform, h: int) -> Curve:
        """A transform a series, at the next `h` steps."""
        return transform.over(self.lengths, h)

    def take(self, rows: np.ndarray | slice) -> "SeriesSet":
        names = "begin", "end", "first", "stop", "observed", "infinite"
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def head(self, count: np.ndarray) -> "SeriesSet":
        """Each series as far as its `count`-th observation."""
        seen = np.flatnonzero(~np.isnan(self.values))
        end = seen[np.searchsorted(seen, self.first) + count - 1] + 1
        return replace(self, end=end, stop=end, observed=count)

    def left_aligned(self, flat: np.ndarray, width: int) -> np.ndarray:
        """Each series' part of `flat` from its first observation to its last, then NaN."""
        return _windows(flat, self.first, width, 0, self.span)

    def right_aligned(self, flat: np.ndarray, width: int) -> np.ndarray:
        """NaN, then each series' part of `flat` from its first observation to its end."""
        start = self.end - width
        return _windows(flat, start, width, self.first - start, width)


def first_between(marked: np.ndarray, begin: np.ndarray, end: np.ndarray) -> np.ndarray:
    """The position within each stretch of the first of the sorted `marked` indices, or -1."""
    found = np.append(marked, np.iinfo(np.int64).max)[np.searchsorted(marked, begin)]
    return np.where(found < end, found - begin, -1)


def _windows(
    flat: np.ndarray, start: np.ndarray, width: int, low: np.ndarray | int, high: np.ndarray | int
) -> np.ndarray:
    """A row of `flat` from each start, NaN but from `low` to `high`, which lie within it."""
    if not flat.size:
        return np.full((len(start), width, *flat.shape[1:]), np.nan)
    if len(flat) < width:
        rows = flat.take(start[:, None] + np.arange(width), axis=0, mode="clip")
    else:
        inside = np.clip(start, 0, len(flat) - width)
        rows = np.moveaxis(sliding_window_view(flat, width, axis=0), -1, 1)[inside]
        edge = np.flatnonzero(inside != start)
        rows[edge] = flat.take(start[edge, None] + np.arange(width), axis=0, mode="clip")
    time = np.arange(width, dtype=np.int32)
    low, high = (np.asarray(x, np.int32)[..., None] for x in (low, high))
    blank = (time < low) | (time >= high)
    np.copyto(rows, np.nan, where=blank if flat.ndim == 1 else blank[..., None])
    return rows
