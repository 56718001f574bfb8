"""Time columns as int64 ticks, and back."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from jaxcast.errors import InputError
from jaxcast.libraries import Dtype, Library

SECOND = 10**9  # nanoseconds
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
_TICK_LENGTH = {"D": DAY, "ms": 10**6, "us": 10**3, "ns": 1}
_LAST_DAY = 2_932_896  # 9999-12-31
_LARGEST = int(np.iinfo(np.int64).max)
_ISO_FORMS = {
    r"\d{4}-\d\d": "%Y-%m",
    r"\d{4}-\d\d-\d\d": "%Y-%m-%d",
    r"\d{4}-\d\d-\d\d \d\d:\d\d": "%Y-%m-%d %H:%M",
    r"\d{4}-\d\d-\d\dT\d\d:\d\d": "%Y-%m-%dT%H:%M",
    r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d": "%Y-%m-%d %H:%M:%S",
    r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d": "%Y-%m-%dT%H:%M:%S",
}


@dataclass(frozen=True)
class Clock:
    """What the ticks of a time column mean.

    Ticks are plain integers, or count days or fractions of a second from 1970-01-01. With a time
    zone they count in UTC.
    """

    unit: str  # "integer", "D", "ms", "us" or "ns"
    zone: str | None = None  # an IANA name or a fixed offset such as "+05:30"
    text_format: str | None = None  # set if the column held text
    dtype: Dtype | None = None  # the column's type in its own library

    @property
    def tick_length(self) -> int:
        """Nanoseconds in a tick."""
        return _TICK_LENGTH[self.unit]

    @property
    def ticks_a_day(self) -> int:
        return DAY // self.tick_length

    @property
    def last_tick(self) -> int:
        """The latest time that the column's type can hold."""
        if self.unit != "integer":
            return min((_LAST_DAY + 1) * self.ticks_a_day - 1, _LARGEST)
        name = (self.dtype or {}).get("values", self.dtype or {}).get("name", "").lower()
        if re.fullmatch(r"u?int(8|16|32)", name):
            return int(np.iinfo(name).max)
        return {"float32": 2**24, "float": 2**24}.get(name, _LARGEST)

    @property
    def may_change(self) -> bool:
        """Whether the zone is one whose clocks could be put forward or back."""
        return self._offset is None

    def to_wall(self, ticks: np.ndarray) -> np.ndarray:
        """What a clock on the wall shows at these ticks."""
        if self._offset is not None:
            return ticks + self._offset if self._offset else ticks
        local = self._datetimes(ticks, "UTC").dt.convert_time_zone(str(self.zone))
        return local.dt.replace_time_zone(None).to_physical().to_numpy()

    def from_wall(self, wall: np.ndarray) -> np.ndarray:
        """Invert `to_wall`. A repeated time is its first occurrence; a skipped one moves on."""
        if self._offset is not None:
            return wall - self._offset if self._offset else wall
        local = self._datetimes(wall, None).dt.replace_time_zone(
            self.zone, ambiguous="earliest", non_existent="null"
        )
        ticks = local.to_physical()
        if ticks.null_count():
            day_before = wall - 2 * self.ticks_a_day
            ticks = ticks.fill_null(pl.Series(wall - (self.to_wall(day_before) - day_before)))
        return ticks.to_numpy()

    def to_numpy(self, ticks: np.ndarray) -> np.ndarray:
        """Integers, or datetime64 in wall time."""
        return ticks if self.unit == "integer" else self.to_wall(ticks).view(f"M8[{self.unit}]")

    def label(self, tick: int) -> str:
        time = self.to_numpy(np.array([tick], dtype=np.int64))[0]
        if self.unit == "integer":
            return str(time)
        return str(np.datetime_as_string(time, unit="auto")).replace("T", " ")

    def column(self, ticks: np.ndarray, library: Library) -> Any:
        """A column like the one this clock was read from."""
        if self.unit == "integer":
            return library.restore(pl.Series(ticks), self.dtype)
        if self.unit == "D":
            times = pl.Series(ticks).cast(pl.Date)
        else:
            is_named = self.zone is not None and self.zone[0] not in "+-"
            times = self._datetimes(ticks, self.zone and "UTC")
            times = times.dt.convert_time_zone(str(self.zone)) if is_named else times
        if self.text_format:
            times = times.dt.to_string(self.text_format)
        return library.restore(times, self.dtype)

    def convert(self, ticks: np.ndarray, source: "Clock") -> tuple[np.ndarray, np.ndarray]:
        """Express another clock's ticks on this one, and say which of them are exact."""
        if self._kind != source._kind:
            raise InputError(
                f"The new times are {source._kind}, but the series' times are {self._kind}. "
                "Give both the same type."
            )
        if self.unit == source.unit:
            return ticks, np.ones(len(ticks), dtype=bool)
        if source.tick_length > self.tick_length:
            factor = source.tick_length // self.tick_length
            return ticks * factor, np.abs(ticks) <= _LARGEST // factor
        converted, rest = np.divmod(ticks, self.tick_length // source.tick_length)
        return converted, rest == 0

    @property
    def _kind(self) -> str:
        if self.unit == "integer":
            return "whole numbers"
        return "dates with a time zone" if self.zone else "dates without a time zone"

    @property
    def _offset(self) -> int | None:
        """Wall time less UTC in ticks, if that never changes."""
        if self.zone in (None, "UTC"):
            return 0
        fixed = re.fullmatch(r"([+-])(\d\d):?(\d\d)", str(self.zone))
        if not fixed:
            return None
        minutes = int(fixed[1] + "1") * (60 * int(fixed[2]) + int(fixed[3]))
        return minutes * MINUTE // self.tick_length

    def _datetimes(self, ticks: np.ndarray, zone: str | None) -> pl.Series:
        return pl.Series(ticks).cast(pl.Datetime(self.unit, zone))  # type: ignore[arg-type]


def read_times(column: Any, name: str, library: Library) -> tuple[np.ndarray, Clock]:
    """Turn a time column that has no missing value into ticks."""
    times = library.to_polars(column)
    text_format = None
    dtype: Dtype | None = library.describe(column)
    assert dtype is not None
    zone = dtype.get("values", dtype).get("zone") or getattr(times.dtype, "time_zone", None)
    if "categories" in dtype:  # future times are not among the categories
        dtype = dtype.get("values")
    if times.dtype in (pl.String, pl.Categorical, pl.Enum):
        times, text_format = _parse_iso(times.cast(pl.String), name)
    if times.null_count():
        raise InputError(f"Column {name!r} mixes kinds of value. Convert it to dates.")
    if isinstance(times.dtype, pl.Datetime):
        unit: str = times.dtype.time_unit
    elif times.dtype == pl.Date:
        unit = "D"
    else:
        unit = "integer"
        times = _whole_numbers(times, name)
    ticks = times.to_physical().to_numpy().astype(np.int64, copy=False)
    clock = Clock(unit, zone, text_format, dtype)
    try:
        clock.to_wall(ticks[:1])
    except pl.exceptions.ComputeError:
        raise InputError(
            f"Column {name!r} has the unknown time zone {zone!r}. Convert it to an IANA zone, such "
            "as 'Europe/Berlin', or to a fixed offset."
        ) from None
    return ticks, clock


def _whole_numbers(times: pl.Series, name: str) -> pl.Series:
    if times.dtype == pl.Int64:
        return times
    advice = "Times must be dates, datetimes or whole numbers."
    if not times.dtype.is_numeric():
        raise InputError(f"Column {name!r} has type {times.dtype}. {advice}")
    whole = times.cast(pl.Int64, strict=False)
    wrong = times.filter(whole.ne_missing(times))
    if len(wrong):
        raise InputError(f"Column {name!r} holds {wrong[0]}. {advice}")
    return whole


def _parse_iso(text: pl.Series, name: str) -> tuple[pl.Series, str]:
    wrong = text[0]
    for pattern, form in _ISO_FORMS.items():
        if re.fullmatch(pattern, text[0]):
            parse = text.str.to_datetime if "%H" in form else text.str.to_date
            times = parse(form, strict=False)
            if not times.null_count():
                return times, form
            wrong = text.filter(times.is_null())[0]
    raise InputError(
        f"Column {name!r} holds the text {wrong!r}. Text times must all have one ISO form, such as "
        "2024-01-31. Convert the column to dates, for example with pandas.to_datetime."
    )
