"""Holidays on which a series is zero, as a shop's sales are when it shuts.

No effect of one size gives zero in every year. So those days count as gaps, and are forecast as 0.
"""

from typing import NamedTuple

import numpy as np

from jaxcast.calendars.grid import weekday_of
from jaxcast.calendars.holidays import Holidays
from jaxcast.design.recurring_days import recurring_days

_CHANCE = 1e-3
_DAY = np.timedelta64(1, "D")


class ClosedHolidays(NamedTuple):
    """Of one history."""

    past: np.ndarray  # the steps that it was closed on
    names: list[str]  # the holidays that it will be closed on; "" stands for all that were given

    def covers(self, holidays: Holidays, times: np.ndarray) -> np.ndarray:
        """Whether each of the rising `times` lies in one of the holidays named."""
        days = times.astype("M8[D]")
        dates, names = holidays.days(days[0], days[-1] + _DAY, self.names)
        return np.isin(days, dates[np.isin(names, self.names) | ("" in self.names)])


def find_closed_holidays(
    holidays: Holidays, times: np.ndarray, y: np.ndarray, may_guess: bool
) -> ClosedHolidays:
    """From values at steps of a day or less. If it `may_guess`, anniversaries count as holidays.

    A holiday's zeros must be unlikely at the rate of other days on the same weekdays.
    """
    steps = np.flatnonzero(~np.isnan(y))
    days, day = np.unique(times[steps].astype("M8[D]"), return_inverse=True)
    is_zero = np.bincount(day, y[steps] != 0) == 0
    launched = np.logical_or.accumulate(~is_zero)
    is_holiday = np.isin(days, holidays.days(days[0], days[-1])[0])
    rate = _chance_of_zero(days, is_zero, launched & ~is_holiday)
    usually_open = launched & ~is_holiday & (rate < 0.5)
    guessed = recurring_days(days[usually_open], 1 * is_zero[usually_open]) if may_guess else []
    dates, names = holidays.days(days[0], days[-1], guessed)
    rate = np.where(launched, _chance_of_zero(days, is_zero, launched & ~np.isin(days, dates)), 1)

    def is_beyond_chance(own: np.ndarray) -> bool:
        if holidays.is_guess and (own & launched & is_zero).sum() < 2:
            return False  # once, it cannot be told from an outage
        return bool(rate[own & is_zero].prod() < _CHANCE and is_zero[own & launched].mean() >= 0.5)

    each = {str(name): np.isin(days, dates[names == name]) for name in np.unique(names)}
    if not holidays.is_guess and is_zero[is_holiday].all() and is_beyond_chance(is_holiday):
        each = {"": is_holiday} | {name: each[name] for name in guessed}
    each = {name: own for name, own in each.items() if is_beyond_chance(own)}
    was_closed = np.any([*each.values(), np.zeros_like(is_zero)], axis=0) & is_zero
    return ClosedHolidays(steps[was_closed[day]], [x for x, on in each.items() if is_zero[on][-1]])


def _chance_of_zero(days: np.ndarray, is_zero: np.ndarray, ordinary: np.ndarray) -> np.ndarray:
    """On each of the `days`, by the `ordinary` ones of its weekday."""
    weekday = weekday_of(days.astype(np.int64))
    zeros, count = (np.bincount(weekday, x, 7) for x in (ordinary & is_zero, ordinary))
    return ((zeros + 1) / (count + 2))[weekday]
