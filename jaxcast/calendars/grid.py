"""The regular time grid of each series: positions to times, and times to positions."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from jaxcast.calendars.clock import Clock
from jaxcast.calendars.steps import FIRST_BUSINESS_DAY, LAST_BUSINESS_DAY, MONTH_END, Calendar
from jaxcast.errors import InputError

EPOCH_WEEKDAY = 3  # 1970-01-01 was a Thursday


@dataclass(frozen=True, eq=False)
class Grid:
    """Position `p` of series `s` lies `p` steps after `origin[s]`.

    An origin is an index: it counts the calendar's units (months, days or business days) from
    1970-01-01, or ticks if steps are integers or elapsed time. `anchor` places a series within
    the month, and `time_of_day`, in ticks, within the day.
    """

    clock: Clock
    calendar: Calendar
    origin: np.ndarray
    anchor: np.ndarray
    time_of_day: np.ndarray

    @property
    def stride(self) -> int:
        """One step, as a difference of indices."""
        return self.calendar.stride(self.clock)

    def take(self, series: np.ndarray) -> "Grid":
        return replace(
            self,
            origin=self.origin[series],
            anchor=self.anchor[series],
            time_of_day=self.time_of_day[series],
        )

    def ticks(self, series: np.ndarray, position: np.ndarray) -> np.ndarray:
        """The times at these positions of these series."""
        self._check_range(series, position)
        index = self.origin[series] + position * self.stride
        return self.ticks_at(index, lambda values: values[series])

    def locate(self, series: np.ndarray, ticks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The position of each time, and whether it lies on its series' grid at all."""
        index = unit_index(ticks, self.clock, self.calendar.unit)
        position, rest = np.divmod(index - self.origin[series], self.stride)
        exact = self.ticks_at(index, lambda values: values[series]) == ticks
        return position, exact & (rest == 0)

    def ticks_at(
        self, index: np.ndarray, for_each_index: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """The times at indices. `for_each_index` turns a value a series into a value an index."""
        if self.calendar.unit in ("integer", "nanosecond") or not len(index):
            return index
        if np.ptp(self.anchor) == 0 and np.ptp(self.time_of_day) == 0:
            anchor = self.anchor[0]
            time = self.time_of_day[0]
            return by_lookup(lambda values: self._compose(values, anchor, time), index)
        return self._compose(index, for_each_index(self.anchor), for_each_index(self.time_of_day))

    def _compose(self, index: np.ndarray, anchor: np.ndarray, time: np.ndarray) -> np.ndarray:
        days = day_at(index, self.calendar.unit, anchor)
        return self.clock.from_wall(days * self.clock.ticks_a_day + time)

    def _check_range(self, series: np.ndarray, position: np.ndarray) -> None:
        last_tick = self.clock.last_tick
        if self.calendar.unit in ("integer", "nanosecond"):
            last = last_tick
        else:  # nanoseconds end within a day and a month, so stop short of both
            naive = replace(self.clock, zone=None)
            partial = self.clock.unit == "ns"
            last = int(unit_index(np.array([last_tick]), naive, self.calendar.unit)[0]) - partial
        if not len(position) or int(self.origin.max()) + int(position.max()) * self.stride <= last:
            return
        room = np.array([min((last - int(first)) // self.stride, 2**62) for first in self.origin])
        if (position > room[series]).any():
            end = replace(self.clock, zone=None).label(last_tick)[:20].rstrip(".")
            raise InputError(
                f"Future times would pass {end}, the latest that the time column can hold. "
                "Use a shorter horizon, or a wider type for the times."
            )


def unit_index(ticks: np.ndarray, clock: Clock, unit: str) -> np.ndarray:
    """The index of the month, day or business day in which each time falls."""
    if unit in ("integer", "nanosecond"):
        return ticks
    days = clock.to_wall(ticks) // clock.ticks_a_day
    if unit == "month":
        return month_of(days)
    if unit == "business_day":
        weeks, weekday = np.divmod(days + EPOCH_WEEKDAY, 7)
        return 5 * weeks + np.minimum(weekday, 4) - EPOCH_WEEKDAY
    return days


def day_at(index: np.ndarray, unit: str, anchor: np.ndarray | int) -> np.ndarray:
    """The day, counted from 1970-01-01, of each index of months, business days or days."""
    if unit == "month":
        return day_in_month(index, anchor)
    if unit == "business_day":
        weeks, weekday = np.divmod(index + EPOCH_WEEKDAY, 5)
        return 7 * weeks + weekday - EPOCH_WEEKDAY
    return index


def weekday_of(days: np.ndarray) -> np.ndarray:
    """From 0 for Monday to 6 for Sunday."""
    return (days + EPOCH_WEEKDAY) % 7


def month_of(days: np.ndarray) -> np.ndarray:
    """The month of each day, counted from January 1970."""
    return by_lookup(lambda values: _recount(values, "D", "M"), days)


def day_in_month(month: np.ndarray, anchor: np.ndarray | int) -> np.ndarray:
    """The day, counted from 1970-01-01, of each month's anchor."""
    first = by_lookup(lambda values: _recount(values, "M", "D"), month)
    last = by_lookup(lambda values: _recount(values + 1, "M", "D") - 1, month)
    days = np.minimum(first + anchor - 1, last)
    if np.max(anchor) > MONTH_END:
        days = np.where(
            anchor == LAST_BUSINESS_DAY, last - np.maximum(weekday_of(last) - 4, 0), days
        )
        to_monday = np.array([0, 0, 0, 0, 0, 2, 1])[weekday_of(first)]
        days = np.where(anchor == FIRST_BUSINESS_DAY, first + to_monday, days)
    return days


def by_lookup(function: Callable[[np.ndarray], np.ndarray], values: np.ndarray) -> np.ndarray:
    """Apply a costly elementwise function once to each integer in the range of `values`."""
    if len(values) < 512:
        return function(values)
    low = int(values.min())
    high = int(values.max())
    if high - low >= len(values):
        return function(values)
    return function(np.arange(low, high + 1)).take(values - low)


def offsets_of(lengths: np.ndarray) -> np.ndarray:
    return np.append(0, np.cumsum(lengths, dtype=np.int64))


def _recount(values: np.ndarray, unit: str, new_unit: str) -> np.ndarray:
    return values.astype(f"M8[{unit}]").astype(f"M8[{new_unit}]").view(np.int64)
