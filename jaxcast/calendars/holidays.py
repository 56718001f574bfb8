"""Named days: from the `holidays` package, from the user's table, or a few common ones."""

import datetime
import re
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import polars as pl

from jaxcast.calendars.anniversaries import anniversaries
from jaxcast.calendars.clock import read_times
from jaxcast.errors import InputError
from jaxcast.libraries import Library, library_of

_FORMS = "a country such as 'DE', a part of one such as 'US-CA', or a table of 'ds' and 'name'"
_LANGUAGE = "en_US"
_EASTER = "Easter Sunday"
_DAYS_AFTER_EASTER = {"Good Friday": -2, "Easter Monday": 1}
_COMMON = {
    "every 1 January": "New Year's Day",
    "every day 2 before Easter": "Good Friday",
    "every day 1 after Easter": "Easter Monday",
    "every Black Friday": "Black Friday",
    "every 25 December": "Christmas Day",
}
MOVING_FEASTS = ("Good Friday", "Easter Monday", "Black Friday")
_ESTIMATED = re.compile(r" \(estimated\)|, estimated(?=\))")
_MOVED_DAY_OFF = re.compile(r"^Day off \(substituted from .*\)$")


@dataclass(frozen=True, repr=False)
class Holidays:
    """The public holidays of a `region`, the `listed` days as (ISO date, name), or a guess.

    The guess is the days that many countries keep. Each may be an ordinary day to a given series.
    If it `admits_anniversaries`, a series may also have yearly days of its own.
    """

    region: str | None = None
    listed: tuple[tuple[str, str], ...] = ()
    is_guess: bool = False
    admits_anniversaries: bool = False

    def __repr__(self) -> str:
        if self.is_guess:
            return "<common holidays>"
        return repr(self.region) if self.region else f"<table of {len(self.listed):,} days>"

    @classmethod
    def checked(cls, value: Any) -> "Holidays":
        """From a code such as "DE" or "US-CA", or a table of `ds` and `name`."""
        if isinstance(value, Holidays):
            return value
        if isinstance(value, str):
            return cls(region=_checked_region(value))
        library = library_of(value)
        if library is None or getattr(value, "ndim", 2) != 2:
            raise InputError(f"holidays must be {_FORMS}, not a {type(value).__name__}.")
        table = value.collect() if isinstance(value, pl.LazyFrame) else value
        return cls(listed=_read_table(table, library))

    def to_json(self) -> dict[str, Any]:
        return {"region": self.region, "listed": [list(pair) for pair in self.listed]}

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> "Holidays":
        """Invert `to_json`. A region is looked up only when its days are asked for."""
        listed = [(datetime.date.fromisoformat(day), name) for day, name in saved["listed"]]
        region = None if saved["region"] is None else str(saved["region"])
        return cls(region, tuple((day.isoformat(), str(name)) for day, name in listed))

    def days(
        self, first_day: Any, last_day: Any, also: Iterable[str] = ()
    ) -> tuple[np.ndarray, np.ndarray]:
        """The dates and names from `first_day` to `last_day` inclusive, in order of date.

        The anniversaries among the names `also` follow them.

        A date occurs once for each of its names. The day off for a holiday that falls on a weekend
        has a name of its own, such as "Christmas Day (observed)".
        """
        first, last = np.array([first_day, last_day]).astype("M8[D]")
        pairs = list(self.listed)
        if self.is_guess:
            dates, rules = anniversaries(_COMMON, first, last)
            pairs += zip(dates, map(_COMMON.__getitem__, rules), strict=True)
        if self.region:
            years = np.array([first, last]).astype("M8[Y]").astype(int) + 1970
            for year in range(max(years[0], 2), min(years[1], 9998) + 1):
                pairs += _public_holidays(self.region, year)
        dates = np.array([day for day, _ in pairs], dtype="M8[D]")
        names = np.array([name for _, name in pairs], dtype=object)
        within = (dates >= first) & (dates <= last)
        more_dates, more_names = anniversaries(also, first, last)
        return np.r_[dates[within], more_dates], np.r_[names[within], more_names]


def _checked_region(code: str) -> str:
    import holidays  # slow to import, and seldom needed

    country, _, part = code.strip().partition("-")
    country = country.upper()
    try:
        if not re.fullmatch("[A-Z]{2,3}", country):
            raise NotImplementedError
        known = holidays.country_holidays(country)
    except NotImplementedError:
        raise InputError(
            f"There are no holidays for the country {code!r}. Give an ISO 3166 code: {_FORMS}."
        ) from None
    if not part:
        return country
    for name in (*known.subdivisions, *known.subdivisions_aliases):
        if name.upper() == part.upper():
            return f"{country}-{name}"
    parts = f"Its parts are {', '.join(known.subdivisions)}. " if known.subdivisions else ""
    raise InputError(
        f"The country {country!r} has no part {part!r} with holidays of its own. "
        f"{parts}Give {country!r} for the whole country."
    )


@lru_cache(maxsize=4096)
def _public_holidays(region: str, year: int) -> tuple[tuple[str, str], ...]:
    import holidays

    country, _, part = _checked_region(region).partition("-")
    # Unless a language that the country has is named, the machine's locale chooses one.
    known = holidays.country_holidays(country)
    language = _LANGUAGE if _LANGUAGE in known.supported_languages else known.default_language
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about years beyond the package's tables
        found = holidays.country_holidays(country, part or None, year, language=language)
    pairs = {(day, _lasting_name(name)) for day in sorted(found) for name in found.get_list(day)}
    pairs = {(day, name) for day, name in pairs if name != "Sunday" and day.year == year}
    return tuple(sorted((day.isoformat(), name) for day, name in pairs | _easter(pairs)))


def _lasting_name(name: str) -> str:
    """Without the parts that differ from year to year, so that one effect serves all years."""
    return _MOVED_DAY_OFF.sub("Day off (substituted)", _ESTIMATED.sub("", name))


def _easter(pairs: set[tuple[datetime.date, str]]) -> set[tuple[datetime.date, str]]:
    """Easter Sunday, which many lists leave out because Sundays are free anyway."""
    named = {day for day, name in pairs if "Easter" in name}
    sundays = {
        day - datetime.timedelta(days=offset)
        for day, name in pairs
        for ending, offset in _DAYS_AFTER_EASTER.items()
        if name.endswith(ending)
    }
    return {(day, _EASTER) for day in sundays - named}


def _read_table(table: Any, library: Library) -> tuple[tuple[str, str], ...]:
    columns = library.column_names(table)
    if columns.count("ds") != 1 or columns.count("name") != 1:
        raise InputError(
            f"A table of holidays needs one column 'ds' and one column 'name', but has {columns}. "
            "Add or rename a column."
        )
    if not len(table):
        raise InputError("The table of holidays has no rows. Fill it, or leave holidays out.")
    given = {name: library.column(table, name) for name in ("ds", "name")}
    for name, column in given.items():
        if (row := library.first_null(column)) is not None:
            raise InputError(f"The holidays' {name!r} is empty in row {row}. Fill it in.")
    ticks, clock = read_times(given["ds"], "ds", library)
    if clock.unit == "integer":
        raise InputError("The holidays' column 'ds' holds numbers. Convert it to dates.")
    days = clock.to_numpy(ticks).astype("M8[D]").astype(str).tolist()
    return tuple(sorted(set(zip(days, map(str, library.to_list(given["name"])), strict=True))))
