"""What the user says about a file, and what reading it gives."""

import zoneinfo
from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from jaxcast.errors import InputError
from jaxcast.files.reading.sheet import LateStart
from jaxcast.limits import whole_number

LAYOUTS = ("long", "wide", "rows", "single")
AGGREGATES = ("sum", "mean", "last")
ABSENT = ("zero", "missing")


@dataclass(frozen=True)
class ReadOptions:
    """One field for each flag. Whatever is None is detected."""

    id_col: str | None = None  # several columns, separated by commas, are joined into one id
    time_col: str | None = None
    target_col: str | None = None
    regressors: Sequence[str] = ()
    layout: str | None = None
    encoding: str | None = None
    separator: str | None = None  # one character, "tab", "space" or "none"
    decimal: str | None = None
    thousands: str | None = None
    date_format: str | None = None  # strftime codes, "excel", "unix" or "integer"
    sheet: str | None = None  # a name, or a number from 1
    header_row: int | None = None  # from 1; 0 if there is no header
    freq: str | int | None = None
    aggregate: str | None = None  # how the rows of one period become one value
    absent: str | None = None  # what a period without a row means; None is "missing"
    na_values: Sequence[str] = ()
    timezone: str | None = None

    def __post_init__(self) -> None:
        for name, choices in {"layout": LAYOUTS, "aggregate": AGGREGATES, "absent": ABSENT}.items():
            if (choice := getattr(self, name)) not in (None, *choices):
                raise InputError(f"--{name} must be one of {', '.join(choices)}, not {choice!r}.")
        if self.timezone is not None:
            _check_zone(self.timezone)
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal must be '.' or ',', not {self.decimal!r}.")
        if self.thousands not in (None, "", ".", ",", " ", "'"):
            raise InputError(
                "--thousands must be a point, a comma, a space, an apostrophe or empty, "
                f"not {self.thousands!r}."
            )
        if self.decimal and self.decimal == self.thousands:
            raise InputError("--decimal and --thousands must differ.")
        if self.header_row is not None:
            whole_number("--header-row", self.header_row, 0, 1_000_000)

    def check_period(self) -> None:
        if self.aggregate and self.freq is None:
            raise InputError("--aggregate needs the length of a period. Add --freq MS, W, D or h.")


def _check_zone(name: str) -> None:
    try:
        zoneinfo.ZoneInfo(name)
        pl.Series([0]).cast(pl.Datetime).dt.replace_time_zone(name)
    except (KeyError, ValueError, OSError, TypeError, pl.exceptions.PolarsError):
        raise InputError(
            f"--timezone takes a name such as Europe/Berlin, Asia/Kolkata or UTC, not {name!r}."
        ) from None


@dataclass(frozen=True)
class Reading:
    """A long table of id, time, target and regressors, with notes on how the file was read."""

    table: pl.DataFrame
    notes: tuple[str, ...]
    total_rows: int  # in all batches of the file together
    rows_read: int  # this batch's share of those; its table may have more or fewer
    layout: str
    has_times: bool  # if not, the times count each series' rows from 1
    assumptions: tuple[str, ...] = ()  # those of the notes that tell of skipping or assuming
    warnings: tuple[str, ...] = ()  # doubts that even a quiet run must voice
    id_parts: pl.DataFrame | None = None  # a row a series: a joined id, then its columns
    late_start: LateStart | None = None
