"""Rules that name one day in every year: by its date, by its weekday, or from a moving feast."""

import datetime
from collections.abc import Iterable
from functools import lru_cache

import numpy as np
from dateutil.easter import easter

from jaxcast.calendars.grid import weekday_of
from jaxcast.calendars.schedule import MONTHS, WEEKDAYS

_WEEKS = ("first", "second", "third", "fourth")
_WEEKDAYS_OF_MONTHS = [f"{day} of {month}" for month in MONTHS for day in WEEKDAYS]
_AROUND_EASTER = range(-52, 65)  # from the carnival to Corpus Christi
_AROUND_BLACK_FRIDAY = range(-4, 5)


def _around(feast: str, offsets: range) -> list[str]:
    sides = ("before" if x < 0 else "after" for x in offsets)
    pairs = zip(offsets, sides, strict=True)
    return [f"day {abs(x)} {side} {feast}" if x else feast for x, side in pairs]


# Where a few years cannot tell two rules apart, the earlier one is the likelier.
_FAMILIES = (
    _around("Black Friday", _AROUND_BLACK_FRIDAY),
    [f"{day} {month}" for month in MONTHS for day in range(1, 32)],
    [f"last {day}" for day in _WEEKDAYS_OF_MONTHS],
    [f"{week} {day}" for week in _WEEKS for day in _WEEKDAYS_OF_MONTHS],
    _around("Easter", _AROUND_EASTER),
)
# Model files hold these names.
RULES = np.array([f"every {name}" for family in _FAMILIES for name in family])
_NUMBERS = {name: number for number, name in enumerate(RULES.tolist())}


def rule_number(name: str) -> int:
    """The place of `name` in `RULES`, or -1."""
    return _NUMBERS.get(name, -1)


def is_anniversary(names: Iterable[str]) -> np.ndarray:
    return np.array([name in _NUMBERS for name in names], bool)


def rules_of(days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each pair of a place in `days`, and the place in `RULES` of a rule that names that day."""
    months = days.astype("M8[M]")
    month = months.astype(int) % 12
    date = (days - months).astype(int)
    days_left = (months + np.timedelta64(1, "M") - days).astype(int)
    weekday_of_month = 7 * month + weekday_of(days.astype(np.int64))
    years, year = np.unique(days.astype("M8[Y]"), return_inverse=True)
    in_family = np.stack(
        [
            (days - _black_fridays(years)[year]).astype(int) - _AROUND_BLACK_FRIDAY.start,
            31 * month + date,
            np.where(days_left <= 7, weekday_of_month, -1),
            date // 7 * len(_WEEKDAYS_OF_MONTHS) + weekday_of_month,
            (days - _easters(years)[year]).astype(int) - _AROUND_EASTER.start,
        ]
    )
    sizes = np.array([len(x) for x in _FAMILIES])
    place, family = np.nonzero((in_family.T >= 0) & (sizes > in_family.T))
    return place, (np.cumsum(sizes) - sizes)[family] + in_family[family, place]


def anniversaries(
    names: Iterable[str], first: np.datetime64, last: np.datetime64
) -> tuple[np.ndarray, np.ndarray]:
    """The dates and names, from `first` to `last`, of those `names` that are rules."""
    wanted = [_NUMBERS[name] for name in names if name in _NUMBERS]
    if not wanted:
        return np.zeros(0, "M8[D]"), RULES[:0]
    days, rule = _days_of_years(*np.array([first, last]).astype("M8[Y]"))
    is_wanted = np.isin(rule, wanted) & (days >= first) & (days <= last)
    return days[is_wanted], RULES[rule[is_wanted]]


@lru_cache(maxsize=64)
def _days_of_years(first: np.datetime64, last: np.datetime64) -> tuple[np.ndarray, np.ndarray]:
    days = np.arange(first, last + np.timedelta64(1, "Y"), dtype="M8[D]")
    place, rule = rules_of(days)
    return days[place], rule


def _black_fridays(years: np.ndarray) -> np.ndarray:
    """The day after the fourth Thursday of November."""
    november = years + np.timedelta64(10, "M")
    return np.busday_offset(november, 3, "forward", "Thu") + np.timedelta64(1, "D")


def _easters(years: np.ndarray) -> np.ndarray:
    numbers = np.clip(years.astype(int) + 1970, datetime.MINYEAR, datetime.MAXYEAR)
    return np.array([easter(x) for x in numbers.tolist()], "M8[D]")
