"""Days of the week on which a daily series is nearly always zero, as a shop's sales on Sundays.

Such zeros follow neither the level nor the year, and they rule out logs. So they count as gaps, and
are forecast as 0.
"""

from typing import NamedTuple

import numpy as np
import scipy

from jaxcast.design.marks import Marks
from jaxcast.engine.series import SeriesSet
from jaxcast.engine.table import groups

_DAYS = 7
_LEAST_SHARE = 0.9
_MOST_CHANCE = 1e-3
_MOST_OTHER_ZEROS = 0.25  # sparser sales take no logs anyway, so the gaps would only cost time
_FEWEST_WEEKS = 3
_WEEKS_THAT_REOPEN = 2
_WEEKS_IN_ANY_SEARCH = 500


class ShutWeekdays(NamedTuple):
    """A row a history, whose weekdays are counted from its first step."""

    period: np.ndarray
    past: np.ndarray  # (history, weekday)
    ahead: np.ndarray  # the same, less those that have opened of late

    @classmethod
    def of(cls, series: SeriesSet, period: np.ndarray) -> "ShutWeekdays":
        """Of the series whose week has `period` steps, where that is over 1."""
        past, ahead = np.zeros((2, len(series), _DAYS), bool)
        if not (period > 1).any():
            return cls(period, past, ahead)
        may_shut = (period > 1) & (Marks.zeros(series).count >= _FEWEST_WEEKS)
        able = np.flatnonzero(may_shut & ~series.reaches_beyond(0, np.inf))
        for alike in groups(period[able], np.log2(series.lengths[able]).astype(int)):
            rows = able[alike]
            days = int(period[rows[0]])
            past[rows, :days], ahead[rows, :days] = _shut(_by_week(series.take(rows), days))
        return cls(period, past, ahead)

    def agree(self, other: "ShutWeekdays", rows: np.ndarray) -> np.ndarray:
        """Whether each of these histories has the same ones in both."""
        alike = (self.past[rows] == other.past[rows]) & (self.ahead[rows] == other.ahead[rows])
        return alike.all(1)

    def closes_at(self, rows: np.ndarray | int, steps: np.ndarray) -> np.ndarray:
        """Whether these histories are expected to be shut at these steps, which broadcast."""
        return self.ahead[rows, steps % self.period[rows]]

    def set_aside(self, series: SeriesSet) -> None:
        """In place, with gaps for their zeros.

        A season that is never seen would leave a seasonal model undetermined. So one early day of
        such a weekday gets a typical value.
        """
        for row in np.flatnonzero(self.past.any(1)).tolist():
            y = series.values[series.begin[row] : series.end[row]]
            days = self.period[row]
            start = max(np.argmax(y > 0), len(y) - _WEEKS_IN_ANY_SEARCH * days)
            typical = np.median(y[start:][y[start:] > 0][:days])
            for weekday in np.flatnonzero(self.past[row]):
                own = y[weekday::days]
                own[own == 0] = np.nan
                later = y[start + (weekday - start) % days :: days]
                if np.isnan(later).all():
                    later[0] = typical


def _by_week(series: SeriesSet, days: int) -> np.ndarray:
    """(series, week, weekday), with NaN before each one's first sale."""
    steps = np.arange(-(-series.lengths.max() // days) * days)
    y = series.values.take(series.begin[:, None] + steps, mode="clip")
    counts = (steps < series.lengths[:, None]) & np.logical_or.accumulate(y > 0, axis=1)
    return np.where(counts, y, np.nan).reshape(len(series), -1, days)


def _shut(y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`past` and `ahead`. Most weekdays must be open, with a rate of zeros that explains few."""
    zeros = (y == 0).sum(1)
    seen = (~np.isnan(y)).sum(1)
    is_shut = (zeros >= _LEAST_SHARE * seen) & (zeros >= _FEWEST_WEEKS)
    rate = ((zeros * ~is_shut).sum(1) + 1) / ((seen * ~is_shut).sum(1) + 2)
    is_shut &= scipy.special.bdtrc(zeros - 1, seen, rate[:, None]) < _MOST_CHANCE
    is_shut &= rate[:, None] < _MOST_OTHER_ZEROS
    is_shut &= 2 * is_shut.sum(1, keepdims=True) < y.shape[2]
    later_zeros = np.cumsum(y[:, ::-1] == 0, axis=1)[:, ::-1]
    has_reopened = ((y > 0) & (later_zeros == 0)).sum(1) >= _WEEKS_THAT_REOPEN
    return is_shut, is_shut & ~has_reopened
