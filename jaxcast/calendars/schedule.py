"""A calendar less the times at which a series is closed, and the seasons that remain."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxcast.calendars.clock import DAY, HOUR, Clock
from jaxcast.calendars.grid import day_at, day_in_month, month_of, weekday_of
from jaxcast.calendars.steps import (
    DAYS_A_YEAR,
    LONGEST_DEFAULT_PERIOD,
    MONTH_END,
    UNIT_LENGTHS,
    Calendar,
)

SEASONS = ("hour", "day", "week", "fortnight", "four-week cycle", "monthly cycle", "month", "year")
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
MONTHS = (
    "January", "February", "March", "April", "May", "June",
    "July", "August", "September", "October", "November", "December",
)  # fmt: skip
_MONTH_LENGTHS = np.array([31, DAYS_A_YEAR - 337, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])


@dataclass(frozen=True)
class Schedule:
    """The steps of `calendar` at which a series can have a value, by the wall clock."""

    calendar: Calendar
    closed_slots: bytes = b""  # a flag for each day or shorter step of the week, from Monday 00:00
    closed_months: tuple[int, ...] = ()  # 0 is January
    month_days: tuple[int, ...] = ()  # if there are any, all other days of the month are closed
    is_rounded: bool = False  # the times as given lay slightly off the steps

    @property
    def has_closures(self) -> bool:
        return bool(self.closed_slots or self.closed_months or self.month_days)

    def is_open(self, index: np.ndarray, clock: Clock) -> np.ndarray:
        """Whether the series is open at each index of its calendar: see `Grid`."""
        if self.calendar.unit == "nanosecond":
            days, time = np.divmod(clock.to_wall(index), clock.ticks_a_day)
        else:
            days = day_at(index, self.calendar.unit, anchor=1)
            time = np.zeros_like(days)
        is_open = np.ones(len(index), dtype=bool)
        if self.closed_slots:
            slot_length = clock.ticks_a_day // self._week.shape[1]
            is_open &= self._week[weekday_of(days), time // slot_length]
        if self.closed_months:
            is_open &= ~np.isin(month_of(days) % 12, self.closed_months)
        if self.month_days:
            months = month_of(days)
            is_open &= np.any([day_in_month(months, day) == days for day in self.month_days], 0)
        return is_open

    @cached_property
    def seasons(self) -> dict[str, float]:
        """The length in open steps of each season that the step suggests."""
        calendar = self.calendar
        if calendar.unit == "integer":
            return {}
        if calendar.unit == "month":
            lengths = {"year": 12 / calendar.step - len(self.closed_months)}
        elif self.month_days:
            lengths = {"month": len(self.month_days), "year": 12 * len(self.month_days)}
        else:
            week = self._week.sum() if self.closed_slots else 7 * DAY / calendar.length
            open_days = np.delete(_MONTH_LENGTHS, self.closed_months).sum()
            lengths = {"week": week, "year": week * open_days / 7}
            if calendar.length < DAY:
                lengths["hour"] = self._mean_open_steps(HOUR)
                lengths["day"] = self._mean_open_steps(DAY)
            elif self.is_daily:
                lengths["fortnight"] = 2 * week
                lengths["month"] = week * DAYS_A_YEAR / 12 / 7
            elif week == 1:
                lengths["four-week cycle"] = 4
                lengths["monthly cycle"] = DAYS_A_YEAR / 12 / 7
        return {name: float(lengths[name]) for name in SEASONS if lengths.get(name, 0) >= 2}

    @property
    def is_daily(self) -> bool:
        return DAY <= self.calendar.length <= UNIT_LENGTHS["business_day"] and not self.month_days

    @cached_property
    def default_period(self) -> int:
        """Open steps in the main season, or 1."""
        if self.closed_slots:
            by_day = self._week.sum(axis=1)
            days_are_alike = np.ptp(by_day[by_day > 0]) == 0
            day = by_day.max() if days_are_alike else 0
            periods = [day, by_day.sum(), self.seasons.get("hour", 0)]
            usable = (x for x in periods if 1 < x <= LONGEST_DEFAULT_PERIOD and x == int(x))
            return int(next(usable, 1))
        has_shorter_year = self.closed_months and self.calendar.length >= 7 * DAY
        if self.month_days or has_shorter_year:
            return round(self.seasons.get("year", 1))
        return self.calendar.default_period

    def note(self, usual: Calendar) -> str:
        """In words, how this differs from every step of the `usual` calendar."""
        notes = []
        if self.month_days:
            days = ["the last day" if x == MONTH_END else f"day {x}" for x in self.month_days]
            notes.append(f"on {listed(days)} of each month")
        elif (self.calendar.unit, self.calendar.step) != (usual.unit, usual.step):
            notes.append(f"on its own calendar of {self.calendar.description}")
        if self.closed_slots:
            notes += self._week_notes()
        if self.closed_months:
            notes.append(f"closed in {listed([MONTHS[month] for month in self.closed_months])}")
        if self.is_rounded:
            notes.append("times rounded to the nearest step")
        return "; ".join(notes)

    @cached_property
    def _week(self) -> np.ndarray:
        """Which slots are open, (7, slots a day)."""
        return ~np.frombuffer(self.closed_slots, dtype=bool).reshape(7, -1)

    def _mean_open_steps(self, span: int) -> float:
        """Open steps in an hour or a day, among the hours or days that have any."""
        steps = span / self.calendar.length
        if not self.closed_slots or steps != int(steps):
            return steps
        counts = self._week.reshape(-1, int(steps)).sum(axis=1)
        return counts[counts > 0].mean()

    def _week_notes(self) -> list[str]:
        notes = []
        is_open_day = self._week.any(axis=1)
        if not is_open_day.all():
            days = [f"{WEEKDAYS[day]}s" for day in np.flatnonzero(~is_open_day)]
            notes.append(f"closed on {listed(days)}")
        if not self._week[is_open_day].all():
            counts = self._week[is_open_day].sum(axis=1)
            steps = " to ".join(map(str, sorted({counts.min(), counts.max()})))
            notes.append(f"open for {steps} of a day's {self._week.shape[1]} steps")
        return notes


def listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
