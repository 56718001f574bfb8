"""Telling what a column holds, and finding the one with the times or those with their parts."""

import re

import numpy as np
import polars as pl

from jaxcast.files.reading.date_forms import MONTHS, ROMAN, season_of, year_of
from jaxcast.files.reading.dates import looks_like_date
from jaxcast.files.reading.decimal_years import are_decimal_years
from jaxcast.files.reading.numbers import is_missing, looks_like_number
from jaxcast.files.reading.sheet import UNNAMED, Sheet, listed, plain

_TIME_NAMES = (  # the surest first
    "ds",
    "date|datetime|timestamp|datum|fecha|timeperiod|decimal(date|year)|yyyymm(dd)?",
    "time|period|zeit|periode|yearmonth",
    "month|week|quarter|year|day|hour|monat|woche|quartal|jahr|t|step|timestep|timeidx",
    "mois|mes|mese|maand|kw|semaine|semana|trimestre|yymm(dd)?",
)
_PART_NAMES = {
    "year": "year|yr|yyyy|yy|fy|jahr|année|annee|año|ano|anno|jaar|år|rok",
    "quarter": "quarter|qtr|quartal|trimestre",
    "month": "month|mo|mon|mm|mnth|monat|mois|mes|mês|mese|maand",
    "week": "week|wk|isoweek|weekofyear|weekno|woche|kw|semaine|semana",
    "ordinal": "doy|dayofyear|yday|jday|julianday",
    "day": "day|dy|dd|dayofmonth|tag|jour|dia|día|giorno|dag",
    "clock": "(hour|hr|hh|he|stunde|heure|hora|uur|(start|local)?time|(uhr)?zeit|tijd)"
    "(ending|beginning|ofday|start|utc|gmt|local|lst|[a-z]{1,2}[sd]?t)?|hours|(settlement)?period",
    "minute": "minute|min|mi|mn|mm",
}
# Words round the name of a year or of a part of it, as in "Fiscal Year" or "Month of Order Date".
_QUALIFIED = re.compile(
    r"(?:fiscal|fin|financial|cal|calendar|iso|order|invoice|posting|report(?:ing)?|sales?|ref"
    r"|date|geschäfts|kalender)?(?P<name>year|quarter|month|week|period|jahr|monat|woche)"
    r"(?:(?<=[rh])s|name|no|nr|num|number|of.*date)?|(?P<day>day)of.*date"
)
HOUR_RANGE = r"^(\d\d?)\s?[-–]\s?\d\d?$"
_HIGHEST = {"quarter": 4, "month": 12, "week": 53, "ordinal": 366, "day": 31, "minute": 59}
_CALENDARS = (  # the parts that name a day or a longer period, the finest first
    ("year", "month", "day"),
    ("year", "ordinal"),
    ("year", "week"),
    ("year", "month"),
    ("year", "quarter"),
)
_SAMPLE_CELLS = 12
_FEWEST_SLOTS = 8  # fewer times of day may be shifts or departures, each a series

Parts = dict[str, str]  # a part of a time, or "date" for all of it: its column


def kind_of(column: pl.Series) -> str:
    """What most cells hold: "date", "number" or "text". An empty column counts as numbers."""
    if column.dtype in (pl.Date, pl.Datetime):
        return "date"
    if column.dtype != pl.String:
        return "number" if column.dtype.is_numeric() or column.dtype == pl.Null else "text"
    column = column.drop_nulls()
    sample = column.gather_every(max(len(column) // _SAMPLE_CELLS, 1)).to_list()
    cells = [cell.strip() for cell in sample if not is_missing(cell.strip())]
    numbers = sum(map(looks_like_number, cells))
    if 2 * numbers >= len(cells):
        return "number"
    return "date" if 2 * sum(map(looks_like_date, cells)) >= len(cells) else "text"


def is_time_name(name: str) -> bool:
    return re.fullmatch("|".join([*_TIME_NAMES, _PART_NAMES["year"]]), _bare(name)) is not None


def part_named(name: str) -> str | None:
    bare = _bare(name)
    return next((part for part, names in _PART_NAMES.items() if re.fullmatch(names, bare)), None)


def _bare(name: str) -> str:
    match = _QUALIFIED.fullmatch(plain(name))
    return match["name"] or match["day"] if match else plain(name)


def part_numbers(cells: pl.Series) -> pl.Series:
    """Months, quarters, weeks or days as digits, however they are named. Other text stays."""
    numerals = {numeral: str(number) for number, numeral in enumerate(ROMAN, start=1)}
    named = {x: season_of(x) or numerals.get(x, x) for x in cells.drop_nulls().unique()}
    return cells.replace(named).str.replace(r"(?i)^(?:[qmp]|[ck]?w|wk|week|period) ?|\.0$", "")


def is_row_counter(sheet: Sheet, name: str, others: tuple[str, ...] = ()) -> bool:
    """Whether this is the index that pandas and R write before the data."""
    is_named_so = plain(name) in ("column1", "index", "rownames", *others)
    return is_named_so and sheet.cells.width > 1 and _counts_rows(sheet.cells[name])


def _counts_rows(column: pl.Series) -> bool:
    if column.dtype != pl.String and not column.dtype.is_integer():
        return False
    numbers = column.cast(pl.Int64, strict=False)
    return len(numbers) > 1 and not numbers.null_count() and (numbers.diff()[1:] == 1).all()


def find_time(sheet: Sheet, free: list[str], time_col: str | None) -> Parts:
    """The column of times, or the columns of their parts, or nothing."""
    if time_col:
        return _named_parts(sheet, sheet.require_all(time_col, "--time-col"))
    if standard := [name for name in free if plain(name) == "ds"]:
        return {"date": standard[0]}
    dated = [name for name in free if kind_of(sheet.cells[name]) == "date"]
    dated = [name for name in dated if not _is_time_of_day(sheet.cells[name])]
    is_whole = any(not _holds_years(sheet.cells[name]) for name in dated)
    parts = {} if is_whole else _calendar_parts(sheet, free) or _unnamed_parts(sheet, free)
    if not parts and (name := _time_column(sheet, free, dated)):
        parts = {"date": name}
    return parts | _clock_parts(sheet, [name for name in free if name not in parts.values()], parts)


def _named_parts(sheet: Sheet, names: list[str]) -> Parts:
    """Columns that the user lists are a day and its time, or run from the year downwards."""
    first = sheet.cells[names[0]]
    if len(names) == 1 or _holds_dates(first) and not _holds_years(first):
        order = ["date", "clock", "minute"]
    else:
        second = part_named(names[1])
        calendar = next((parts for parts in _CALENDARS if parts[1] == second), _CALENDARS[0])
        order = [*calendar, "clock", "minute"]
    if len(names) > len(order):
        raise sheet.error(f"--time-col names more columns than a time has parts: {listed(names)}.")
    return dict(zip(order, names, strict=False))


def _time_column(sheet: Sheet, free: list[str], dated: list[str]) -> str | None:
    for pool in (dated, free):
        for pattern in _TIME_NAMES:
            if found := [name for name in pool if re.fullmatch(pattern, plain(name))]:
                return _only(sheet, found)
        if dated:
            return _only(sheet, dated)
    if len(free) < 2 or sum(looks_like_date(name) or name.isdecimal() for name in free) > 1:
        return None
    for name in free[:3]:
        column = sheet.cells[name]
        if name in free[:2] and _holds_dates(column) or _holds_decimal_years(column):
            return name
    first = sheet.cells[free[0]]
    starts_with_years = year_of(str(first[0])) and looks_like_date(str(first[-1]))
    return free[0] if starts_with_years or _counts_rows(first) else None


def _holds_dates(column: pl.Series) -> bool:
    return not column.null_count() and all(looks_like_date(str(cell)) for cell in column.head(50))


def _holds_years(column: pl.Series) -> bool:
    """Such as FY2024 or 2023-24. One of a run of months, 2010-11, may look like the latter."""
    return all(year_of(str(cell)) for cell in column.drop_nulls().head(2000).unique())


def _holds_decimal_years(column: pl.Series) -> bool:
    """Prices may lie in the same range, but do not rise by even steps."""
    if (
        column.null_count()
        or len(column) < 4
        or not (column.dtype.is_float() or column.dtype == pl.String)
    ):
        return False
    text = column.head(50).cast(pl.String)
    if not are_decimal_years(text):
        return False
    steps = np.diff(text.str.replace(",", ".").cast(pl.Float64).to_numpy())
    usual = np.median(steps)
    return 0 < abs(usual) <= 1 and np.mean(np.abs(steps / usual - 1) < 0.4) > 0.7


def _only(sheet: Sheet, names: list[str]) -> str:
    if len(names) == 2 and sheet.cells.height > 2:
        start, end = sheet.cells[names].head(50).cast(pl.String)
        if (start[1:] == end[:-1]).sum() > 0.7 * (len(start) - 1):
            sheet.assume(f"times: {listed(names)} bound a range, which is stamped by its start")
            return names[0]
    if len(names) > 1:
        raise sheet.error(f"any of {listed(names)} could be the time. Pass --time-col.")
    return names[0]


def _calendar_parts(sheet: Sheet, free: list[str]) -> Parts:
    found: Parts = {}
    for name in free:
        part = part_named(name)
        if _bare(name) == "period":
            part = _kind_of_period(sheet.cells[name])
        if part in ("year", *_HIGHEST) and _could_be(sheet.cells[name], part):
            found.setdefault(part, name)
    if "year" in found and "month" not in found:  # a pivot table heads them as it did the dates
        months = [name for name in free[:6] if _names_months(sheet.cells[name])]
        found |= {"month": months[0]} if months else {}
    if "day" not in found and "year" in found:  # a column "day" may count through the year
        days = [name for name in free if part_named(name) == "day"]
        if days and _could_be(sheet.cells[days[0]], "ordinal"):
            found.setdefault("ordinal", days[0])
    parts = next((parts for parts in _CALENDARS if set(parts) <= set(found)), ())
    return {part: found[part] for part in parts}


def _names_months(column: pl.Series) -> bool:
    if column.dtype != pl.String or not 3 < column.n_unique() <= 12:
        return False
    return all(str(cell).lower().removesuffix(".") in MONTHS for cell in column.unique())


def _kind_of_period(column: pl.Series) -> str | None:
    """What the periods of a year are, by their names or by how many there are."""
    if column.dtype.is_nested():
        return None
    if season := season_of(str(column[0])):
        return "quarter" if season.startswith("Q") else "month"
    numbers = part_numbers(column.unique().head(60).cast(pl.String)).cast(pl.Int64, strict=False)
    return {4: "quarter", 12: "month", 52: "week", 53: "week"}.get(numbers.unique().count())


def _unnamed_parts(sheet: Sheet, free: list[str]) -> Parts:
    """Years and months, and perhaps days, that open each row but have no headings."""
    if len(free) < 3 or not all(map(UNNAMED.fullmatch, free[:2])):
        return {}
    years, months, days = (column.cast(pl.String) for column in sheet.cells[free[:3]].head(400))
    if years.null_count() or not all(map(year_of, years)) or not _could_be(months, "month"):
        return {}
    if years.n_unique() > len(years) / 3 or months.n_unique() < 3:
        return {}
    parts = {"year": free[0], "month": free[1]}
    has_days = months.rle().len() < len(months) / 5 and _could_be(days, "day")
    return parts | {"day": free[2]} if has_days else parts


def restates_time(column: pl.Series) -> bool:
    """Whether a column beside the times is a decimal year, or the likes of the year or month."""
    part = part_named(column.name)
    if part == "year" and kind_of(column) == "number":
        return (
            all(year_of(str(cell)) for cell in column.head(20)) and column.head(20).n_unique() < 20
        )
    if part in ("quarter", "month", "week", "ordinal") and plain(column.name) != "mm":
        return _could_be(column, part)
    if re.fullmatch("day|weekday|dow|dayof(week|month)|(wochen)?tag", plain(column.name)):
        return _counts_days(column)
    may_be_time = re.search("dec|date|year|time|column", plain(column.name)) is not None
    return may_be_time and _holds_decimal_years(column)


def _counts_days(column: pl.Series) -> bool:
    """The sales of a day shift do not rise by one from each day to the next."""
    if kind_of(column) != "number":
        return False
    days = column.head(2000).cast(pl.Int64, strict=False).rle().struct.field("value")
    return len(days) > 3 and (days <= 31).all() and (days.diff().abs() == 1).sum() > 0.7 * len(days)


def _could_be(column: pl.Series, part: str) -> bool:
    """Whether most cells suit this part: "mm" may be rainfall, and "min" a temperature."""
    if column.dtype.is_temporal():
        return False
    cells = column.drop_nulls().head(500).cast(pl.String)
    if part == "year":
        return sum(year_of(cell) is not None or len(cell) == 2 for cell in cells) > 0.8 * len(cells)
    numbers = part_numbers(cells).cast(pl.Int64, strict=False)
    suits = numbers.is_between(0 if part == "minute" else 1, _HIGHEST[part]).sum()
    return suits > 0.8 * len(cells)


def _is_time_of_day(column: pl.Series) -> bool:
    """Workbooks put a day of their own before a time of day."""
    first = str(column.head(1000).drop_nulls().first())
    if first.startswith(("1899-12-30 ", "1899-12-31 ")):
        return str(column[-1]).startswith(("1899-12", "1900-01-01"))
    return re.match(r"\d\d?:\d\d|\d\d\.[0-5]\d\.00$|\d\d? ?[AaPp][Mm]$", first) is not None


def _clock_parts(sheet: Sheet, free: list[str], parts: Parts) -> Parts:
    """The columns that give the time of day, if the days found so far have none."""
    if not {"date", "day", "ordinal"} & set(parts):
        return {}
    clocks = [name for name in free if part_named(name) == "clock"]
    clocks = [name for name in clocks if _could_be_clock(sheet.cells[name])]
    clocks = clocks or _slots(sheet, free, list(parts.values()))
    if not clocks:
        return {}
    if "date" in parts:
        dates = sheet.cells[parts["date"]].head(50).cast(pl.String)
        has_clock = dates.str.replace(r" 00:00(:00(\.0+)?)?$", "").str.contains(":|^\\d{10}").any()
        if has_clock or not looks_like_date(dates[0] or ""):
            return {}
    clock = sheet.cells[clocks[0]]
    is_sure = plain(clock.name) == "hour" or _is_time_of_day(clock) or kind_of(clock) == "text"
    if not is_sure and _has_a_row_a_day(sheet, free, list(parts.values())):
        return {}
    found = {"clock": clocks[0]}
    minutes = [name for name in free if re.fullmatch(_PART_NAMES["minute"], plain(name))]
    if minutes and not _is_time_of_day(clock) and _could_be(sheet.cells[minutes[0]], "minute"):
        found["minute"] = minutes[0]
    return found


def _slots(sheet: Sheet, free: list[str], days: list[str]) -> list[str]:
    """Times of day under any heading, which would otherwise pass for the ids of daily series."""
    clocks = [name for name in free if _is_time_of_day(sheet.cells[name])]
    if (
        not clocks
        or not _FEWEST_SLOTS <= sheet.cells[clocks[0]].n_unique() <= sheet.cells.height / 2
    ):
        return []
    others = [name for name in free if name not in clocks]
    tells_rows_apart = _has_a_row_a_day(sheet, free, days) and not _has_a_row_a_day(
        sheet, others, days
    )
    return clocks if tells_rows_apart else []


def _has_a_row_a_day(sheet: Sheet, free: list[str], days: list[str]) -> bool:
    """Whether the days, with the columns that may name a series, already tell the rows apart."""
    labels = [
        name
        for name in free
        if kind_of(sheet.cells[name]) == "text" or re.search("(id|sku|store|item)$", plain(name))
    ]
    labels = [name for name in labels if 2 * sheet.cells[name].n_unique() <= sheet.cells.height]
    return sheet.cells.select(*days, *labels).n_unique() == sheet.cells.height


def _could_be_clock(column: pl.Series) -> bool:
    """Times of day; or hours, half hours or hhmm that run through it. Hours worked do not."""
    if _is_time_of_day(column):
        return True
    if not (column.dtype.is_numeric() or column.dtype == pl.String):
        return False
    if column.dtype == pl.String and column.head(100).str.contains(HOUR_RANGE).all():
        return column.n_unique() == 24
    numbers = column.head(100_000).cast(pl.Float64, strict=False).drop_nulls()
    if not len(numbers) or (numbers < 0).any():
        return False
    if "period" in plain(column.name):
        return numbers.max() in (24, 48, 50)
    if plain(column.name) == "hours":
        return numbers.n_unique() == 24 and numbers.max() in (23, 24)
    is_whole = (numbers == numbers.floor()).all()
    is_hhmm = (numbers <= 2400).all() and (numbers % 100 < 60).all() and (numbers % 5 == 0).all()
    return (
        is_whole
        and ((numbers <= 25).all() or is_hhmm)
        or "time" in plain(column.name)
        and (numbers < 1).all()
    )
