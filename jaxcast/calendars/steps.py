"""Frequencies: their aliases, readable names and default seasonal periods."""

import re
from dataclasses import dataclass
from typing import Any

from jaxcast.calendars.clock import DAY, HOUR, MINUTE, SECOND, Clock
from jaxcast.errors import InputError
from jaxcast.limits import whole_number

# Anchors within a month. 1 to 30 are days, moved back to the last day of a shorter month.
MONTH_END = 31
LAST_BUSINESS_DAY = 32
FIRST_BUSINESS_DAY = 33

DAYS_A_YEAR = 365.2425
UNIT_LENGTHS = {  # mean nanoseconds; plain integers have no length
    "integer": 0,
    "nanosecond": 1,
    "day": DAY,
    "business_day": 7 * DAY // 5,
    "month": round(DAYS_A_YEAR * 86_400 / 12) * SECOND,
}

_DURATIONS = {  # alias: (name, nanoseconds)
    "h": ("hour", HOUR),
    "min": ("minute", MINUTE),
    "s": ("second", SECOND),
    "ms": ("millisecond", 10**6),
    "us": ("microsecond", 10**3),
    "ns": ("nanosecond", 1),
}
_SYNONYMS = {"H": "h", "T": "min", "m": "min", "S": "s", "L": "ms", "U": "us", "N": "ns"}
_WORDS = {
    "hourly": "h",
    "daily": "D",
    "weekly": "W",
    "monthly": "mo",
    "quarterly": "q",
    "yearly": "y",
}
_MONTHS = {"mo": 1, "q": 3, "y": 12, "M": 1, "Q": 3, "Y": 12, "A": 12}
_MONTH_NAMES = {1: "month", 3: "quarter", 12: "year"}
_UNIT_NAMES = {"D": "day", "W": "week", "B": "business day", "mo": "month"}
_ANCHORS = {  # anchor: (alias, name)
    1: ("MS", "{} starts"),
    MONTH_END: ("ME", "{} ends"),
    FIRST_BUSINESS_DAY: ("BMS", "first business days of {}s"),
    LAST_BUSINESS_DAY: ("BME", "last business days of {}s"),
}
LONGEST_DEFAULT_PERIOD = 288  # a day of five-minute steps


@dataclass(frozen=True)
class Calendar:
    """The step from one observation to the next.

    Days, business days and months are counted on the wall clock, nanoseconds in elapsed time.
    """

    unit: str  # "integer", "nanosecond", "day", "business_day" or "month"
    step: int = 1
    anchor: int | None = None  # for months: the usual anchor, which settles unclear series

    @property
    def length(self) -> int:
        """Nanoseconds in a step, on average."""
        return self.step * UNIT_LENGTHS[self.unit]

    def stride(self, clock: Clock) -> int:
        """One step, as a difference of indices: see `Grid`."""
        return self.step // (clock.tick_length if self.unit == "nanosecond" else 1)

    @property
    def alias(self) -> str | int:
        """A value of `freq=` that gives this calendar."""
        if self.unit == "integer":
            return self.step
        count, name = self._in_largest_unit()
        if self.unit == "month":
            name = _ANCHORS.get(self.anchor or 0, ("mo",))[0]
        return name if count == 1 and name != "mo" else f"{count}{name}"

    @property
    def description(self) -> str:
        if self.unit == "integer":
            return "integer steps" if self.step == 1 else f"integer steps of {self.step}"
        if self.unit == "month" and self.step in _MONTH_NAMES:
            form = _ANCHORS[self.anchor][1] if self.anchor in _ANCHORS else "{}s"
            return form.format(_MONTH_NAMES[self.step])
        count, alias = self._in_largest_unit()
        name = _DURATIONS[alias][0] if alias in _DURATIONS else _UNIT_NAMES[alias]
        return f"{name}s" if count == 1 else f"steps of {count} {name}s"

    @property
    def default_period(self) -> int:
        """Steps in the natural cycle: a year, a week, a day, an hour, a minute or a second."""
        cycles = {
            "integer": (),
            "month": (12,),
            "business_day": (5,),
            "day": (7, 364) if self.step == 1 or self.step % 7 == 0 else (),
            "nanosecond": (7 * DAY, 364 * DAY)
            if self.step % DAY == 0
            else (DAY, HOUR, MINUTE, SECOND),
        }[self.unit]
        periods = (cycle // self.step for cycle in cycles if cycle % self.step == 0)
        return next((period for period in periods if 1 < period <= LONGEST_DEFAULT_PERIOD), 1)

    def _in_largest_unit(self) -> tuple[int, str]:
        """The step as a count and an alias, such as (2, "W") for 14 days."""
        if self.unit == "day" and self.step % 7 == 0:
            return self.step // 7, "W"
        if self.unit != "nanosecond":
            return self.step, {"day": "D", "business_day": "B", "month": "mo"}[self.unit]
        return next(
            (self.step // length, alias)
            for alias, (_, length) in _DURATIONS.items()
            if self.step % length == 0
        )


def parse_freq(freq: Any, clock: Clock) -> Calendar:
    """The calendar that a pandas or polars alias, or an integer step, gives to these times."""
    calendar = _parse(getattr(freq, "freqstr", freq))
    if clock.unit == "integer":
        if calendar.unit == "month" and calendar.step % 12 == 0:  # plain years
            return Calendar("integer", calendar.step // 12)
        if calendar.unit != "integer":
            raise InputError(
                f"The frequency {freq!r} needs dates, but the times are whole numbers. "
                "Give a whole step such as 1, and set the season with the period."
            )
    elif calendar.unit == "integer":
        raise InputError(
            f"The frequency {freq!r} is a plain number, but the times are dates. "
            "Give an alias such as 'MS', 'W', 'D' or 'h'."
        )
    elif calendar.unit == "nanosecond" and calendar.step % clock.tick_length:
        raise InputError(
            f"The frequency {freq!r} is finer than the time column can hold. "
            "Convert the column to datetimes, or give a longer step."
        )
    return calendar


def _parse(freq: Any) -> Calendar:
    if not isinstance(freq, str):
        return Calendar("integer", whole_number("freq", freq, 1, 2**62))
    parts = re.fullmatch(r"([1-9]\d{0,17})?([A-Za-z]*)(?:-[A-Za-z]{3})?", freq.strip())
    if parts and any(parts.groups()):
        count = int(parts[1] or 1)
        name = _WORDS.get(parts[2].lower(), parts[2])
        if name in ("", "i"):
            return Calendar("integer", count)
        if calendar := _dated(count, _SYNONYMS.get(name, name)):
            longest = 2**62 if calendar.unit == "nanosecond" else 50_000
            if calendar.step > longest:
                raise InputError(f"The frequency {freq!r} is too long a step. Give a shorter one.")
            return calendar
    raise InputError(
        f"Unknown frequency {freq!r}. Use an alias such as 'YS', 'QS', 'MS', 'ME', 'W', 'B', 'D', "
        "'h' or '15min', or a whole step for integer times. Uneven times, such as twice a month, "
        "are found when no frequency is given."
    )


def _dated(count: int, name: str) -> Calendar | None:
    if name in _DURATIONS:
        return Calendar("nanosecond", count * _DURATIONS[name][1])
    if name.upper() in ("D", "W"):
        return Calendar("day", count * (7 if name.upper() == "W" else 1))
    if name.upper() == "B":
        return Calendar("business_day", count)
    if name in _MONTHS:
        return Calendar("month", count * _MONTHS[name])
    if parts := re.fullmatch(r"(B?)([MQYA])([SE]?)", name):
        start, end = (FIRST_BUSINESS_DAY, LAST_BUSINESS_DAY) if parts[1] else (1, MONTH_END)
        return Calendar("month", count * _MONTHS[parts[2]], start if parts[3] == "S" else end)
    return None
