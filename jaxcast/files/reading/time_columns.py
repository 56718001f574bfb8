"""Telling what a column holds, and finding the one with the times."""

import re

import polars as pl

from jaxcast.files.reading.dates import looks_like_date
from jaxcast.files.reading.numbers import is_missing, looks_like_number
from jaxcast.files.reading.sheet import Sheet, listed, plain

_TIME_NAMES = (  # the surest first
    "ds",
    "date|datetime|timestamp|datum|fecha|timeperiod",
    "time|period|zeit|periode|yearmonth",
    "month|week|quarter|year|day|hour|monat|woche|quartal|jahr|t|step|timestep|timeidx",
)
_DATE_PARTS = (  # columns that together give a time, and how to join them
    (("date", "time"), "{} {}"),
    (("date", "hour"), "{} {}:00"),
    (("year", "month", "day", "hour"), "{}-{}-{} {}:00"),
    (("year", "month", "day"), "{}-{}-{}"),
    (("year", "week"), "{}-W{}"),
    (("year", "month"), "{}-{}"),
    (("year", "quarter"), "{}-Q{}"),
)
_SAMPLE_CELLS = 12


def kind_of(column: pl.Series) -> str:
    """What most cells hold: "date", "number" or "text". An empty column counts as numbers."""
    if column.dtype in (pl.Date, pl.Datetime):
        return "date"
    if column.dtype != pl.String:
        return "number" if column.dtype.is_numeric() or column.dtype == pl.Null else "text"
    column = column.drop_nulls()
    sample = column.gather_every(max(len(column) // _SAMPLE_CELLS, 1)).to_list()
    cells = [cell.strip() for cell in sample if not is_missing(cell)]
    numbers = sum(map(looks_like_number, cells))
    if 2 * numbers >= len(cells):
        return "number"
    return "date" if 2 * sum(map(looks_like_date, cells)) >= len(cells) else "text"


def is_row_counter(sheet: Sheet, name: str, others: tuple[str, ...] = ()) -> bool:
    """Whether this is the index that pandas and R write before the data."""
    is_named_so = plain(name) in ("column1", "index", "rownames", *others)
    return is_named_so and sheet.cells.width > 1 and _counts_rows(sheet.cells[name])


def _counts_rows(column: pl.Series) -> bool:
    if column.dtype != pl.String and not column.dtype.is_integer():
        return False
    numbers = column.cast(pl.Int64, strict=False)
    return len(numbers) > 1 and not numbers.null_count() and (numbers.diff()[1:] == 1).all()


def find_time(sheet: Sheet, free: list[str], time_col: str | None) -> list[str]:
    """The column of times, or the columns of their parts, or nothing."""
    if time_col:
        return [sheet.require(time_col, "--time-col")]
    names = {plain(name): name for name in free}
    if "ds" in names:
        return [names["ds"]]
    dated = [name for name in free if kind_of(sheet.cells[name]) == "date"]
    if parts := _date_parts(sheet, names, dated):
        return parts
    for pool in (dated, free):
        for pattern in _TIME_NAMES:
            if found := [name for name in pool if re.fullmatch(pattern, plain(name))]:
                return _only(sheet, found)
        if dated:
            return _only(sheet, dated)
    if len(free) < 2 or sum(looks_like_date(name) or name.isdecimal() for name in free) > 1:
        return []
    packed = [name for name in free[:2] if _holds_packed_dates(sheet.cells[name])]
    return packed[:1] or ([free[0]] if _counts_rows(sheet.cells[free[0]]) else [])


def _holds_packed_dates(column: pl.Series) -> bool:
    return not column.null_count() and all(looks_like_date(str(cell)) for cell in column.head(50))


def _only(sheet: Sheet, names: list[str]) -> list[str]:
    if len(names) > 1:
        raise sheet.error(f"any of {listed(names)} could be the time. Pass --time-col.")
    return names


def _date_parts(sheet: Sheet, names: dict[str, str], dated: list[str]) -> list[str]:
    for parts, _ in _DATE_PARTS:
        if not all(part in names for part in parts):
            continue
        columns = [names[part] for part in parts]
        first, last = (str(sheet.cells[name][0]) for name in (columns[0], columns[-1]))
        if parts[0] == "year" and not dated:
            return columns
        is_time_of_day = re.match(r"\d\d?:\d\d" if "time" in parts else r"\d\d?$", last)
        if parts[0] == "date" and is_time_of_day and not re.search(r":(?!00:00$|00$)", first):
            return columns
    return []


def time_column(sheet: Sheet, names: list[str]) -> pl.Series:
    """The column that `find_time` found, or its parts joined into text."""
    if len(names) == 1:
        return sheet.cells[names[0]]
    template = dict(_DATE_PARTS)[tuple(map(plain, names))]
    # Spreadsheets add midnight to a date, and a day of their own to a time.
    parts = [
        pl.col(name).cast(pl.String).str.replace(r" 00:00:00(\.0+)?$|^[QqWw]", "") for name in names
    ]
    return sheet.cells.select(pl.format(template, *parts).alias(" + ".join(names))).to_series()
