"""A sheet's times: joined from their parts, of one frequency, and in their zone."""

import re

import numpy as np
import polars as pl

from jaxcast.errors import InputError, counted
from jaxcast.files.reading.date_forms import year_of
from jaxcast.files.reading.dates import among, forms_of, read_cells, read_times
from jaxcast.files.reading.numbers import Complaint
from jaxcast.files.reading.options import ReadOptions
from jaxcast.files.reading.periods import calendar_of
from jaxcast.files.reading.sheet import Sheet, first_true, plain
from jaxcast.files.reading.time_columns import HOUR_RANGE, Parts, part_numbers
from jaxcast.tables.rows import DEFAULT_TIME

_PERIOD_MONTHS = {"months": 1, "quarters": 3, "years": 12}
_PERIOD_FREQS = {"months": "MS", "quarters": "QS", "years": "YS"}
_MOST_PERIODS = 20_000
_WITH_OFFSET = r"(?i)(\d:\d\d[\d:.,]*(?: ?[ap]m)?) ?(?:z|utc|gmt|[-+]\d\d(?::?\d\d)?)"


def times_of_rows(sheet: Sheet, parts: Parts, options: ReadOptions) -> pl.Series:
    """Each row's time. Rows of another frequency than the one that is read leave the sheet."""
    column = _joined(sheet, parts)
    date_format = options.date_format
    if "clock" in parts and date_format and not re.search("%[HIRT]", date_format):
        date_format += " %H:%M:%S" if column.str.contains(r":\d\d:").all() else " %H:%M"

    def complain(row: int, problem: str) -> InputError:
        return sheet.error(f"column {column.name!r} {problem}", row)

    times, kept = one_frequency(sheet, column, date_format, options, complain)
    if kept is not None:
        sheet.keep(kept)
    if isinstance(times.dtype, pl.Datetime):
        by_days = _has_periods_of_days(options, times)
        if by_days and times.dtype.time_zone == "UTC" and not options.timezone:
            times = _as_written(sheet, column, times, date_format, complain)
        return _with_late_midnights(sheet, column, times, by_days)
    if not (sheet.is_grid or set(parts) in ({"year", "month"}, {"year", "quarter"})):
        return times
    moved = in_calendar_years(sheet, times)
    if moved is times and re.match("fisc|fin|fy|gesch", plain(parts.get("year", ""))):
        sheet.assume(f"times: the years of {parts['year']!r} are read as starting in January")
    return moved


def _has_periods_of_days(options: ReadOptions, times: pl.Series) -> bool:
    if not options.aggregate or options.freq is None:
        return False
    return calendar_of(options.freq, times).unit in ("day", "business_day", "month")


def _with_late_midnights(
    sheet: Sheet, column: pl.Series, times: pl.Series, by_days: bool
) -> pl.Series:
    """Meters stamp a reading by its end, so a day's last one is at 24:00, or at a final 00:00."""
    if column.dtype != pl.String or times.dtype != pl.Datetime("us", None):
        return times
    distinct = times.unique(maintain_order=True)
    is_midnight = distinct == distinct.dt.truncate("1d")
    steps_back = -distinct.diff().filter(is_midnight).dt.total_hours()
    is_final = (len(steps_back) > 1 or is_midnight[-1]) and steps_back.eq_missing(23).all()
    if is_final:
        sheet.assume("times: 00:00 follows the other times of its date, so it ends that day")
        times = times.dt.offset_by("1d").zip_with(times == times.dt.truncate("1d"), times)
    if by_days and len(distinct) > 1 and (is_final or column.str.contains(r"[ T]24:00").any()):
        sheet.assume("aggregate: the reading that ends a day counts for that day")
        return times - times.unique().sort().diff().drop_nulls().mode().min()
    return times


def _as_written(
    sheet: Sheet, column: pl.Series, utc: pl.Series, date_format: str | None, complain: Complaint
) -> pl.Series:
    """An order at 23:00 on the 31st belongs to that month, whatever the day is in UTC."""
    sheet.assume("aggregate: each time counts for the day that it names; --timezone gives a zone")
    if column.dtype != pl.String:
        return utc
    local = column.str.replace(_WITH_OFFSET, "${1}")
    local_format = date_format and re.sub(" ?%:?z", "", date_format)
    return read_times(local, local_format, complain)[0].alias(DEFAULT_TIME)


def in_calendar_years(sheet: Sheet, times: pl.Series) -> pl.Series:
    """If each year's months run on from December to January, the later ones are in the next."""
    if times.dtype != pl.Date or (times.dt.day() != 1).any():
        return times
    runs = times.rle().struct.field("value")
    distinct = runs.unique(maintain_order=True)
    days = distinct.to_physical().diff()
    if (days < 0).sum() > (days > 0).sum():  # the latest comes first
        distinct = distinct.reverse()
    year = distinct.dt.year().to_numpy()
    month = distinct.dt.month().to_numpy()
    is_within = year[1:] == year[:-1]
    first = month[0] if is_within.all() else month[1 + is_within.argmin()]
    # Series that begin at different times may pass for a single fiscal year.
    if is_within.all() and len(runs) % len(distinct):
        return times
    turns = (np.diff(month) < 0)[is_within]
    if not turns.any() or (np.diff((month - first) % 12) <= 0)[is_within].any():
        return times
    sheet.warn(
        f"each year is taken to begin in its month {first:02} and to run into the next. "
        "If years are named for their end, the times are a year late: renumber them."
    )
    return times.dt.offset_by("1y").zip_with(times.dt.month() < first, times)


def one_frequency(
    sheet: Sheet,
    column: pl.Series,
    date_format: str | None,
    options: ReadOptions,
    complain: Complaint,
) -> tuple[pl.Series, pl.Series | None]:
    """Read times. If they mix years, quarters and months, also return the mask of those read."""
    kept = None
    is_workbook = sheet.separator is None and sheet.lines is not None
    try:
        times, form = (read_cells if is_workbook else read_times)(column, date_format, complain)
    except InputError:
        kept = _choose_frequency(sheet, column, options)
        if kept is None:
            raise
        rows = kept.arg_true()
        times, form = read_times(column.filter(kept), date_format, among(rows, complain))
    if "range" in form or "read as" in form:
        sheet.assume(f"times: {form}")
    elif form:
        sheet.note(f"times: {form}")
    if form == "Unix time" and options.timezone and times.dtype == pl.Datetime:
        times = times.dt.replace_time_zone("UTC")
    if column.dtype not in (pl.Date, pl.Datetime):
        times = _without_drift(sheet, times)
    return times.alias(DEFAULT_TIME), kept


def _joined(sheet: Sheet, parts: Parts) -> pl.Series:
    """The column of times, or its parts joined into text."""
    if len(parts) == 1:
        return sheet.cells[next(iter(parts.values()))]
    text = {part: sheet.cells[name].cast(pl.String) for part, name in parts.items()}
    text = {part: cells.str.replace(r"^(\d+)\.0$", "${1}") for part, cells in text.items()}
    if "date" in text:  # spreadsheets add midnight to a date
        time = text["date"].str.replace(r"[ T]00:00(:00(\.0+)?)?$", "")
    else:
        years = {cell: str(year_of(cell) or cell) for cell in text["year"].drop_nulls().unique()}
        time = text["year"].replace(years)
    for part, mark in {"quarter": "-Q", "month": "-", "week": "-W", "day": "-"}.items():
        if part in text:
            time = time + mark + part_numbers(text[part])
    if "ordinal" in text:
        time = time + "-" + text["ordinal"].str.zfill(3)
    if "clock" in text:
        time = time + " " + _clock(sheet, text["clock"], text.get("minute"))
    return time.alias(" + ".join(parts.values()))


def _clock(sheet: Sheet, cells: pl.Series, minutes: pl.Series | None) -> pl.Series:
    """Times of day as h:mm, from text, hours, half hours, hhmm or fractions of a day."""
    numbers = cells.cast(pl.Float64, strict=False)
    if 2 * numbers.count() < len(cells):
        if cells.str.contains(rf":\d\d ?[-–] ?\d|{HOUR_RANGE}").any():
            sheet.assume("times: a range is stamped by its start")
        cells = cells.str.replace(HOUR_RANGE, "${1}:00")
        cells = cells.str.replace(r"^1899-12-3[01] | ?[-–] ?\d\d?:\d\d$", "")
        cells = cells.str.replace(r"^(\d\d)\.(\d\d)\.", "${1}:${2}:")
        cells = cells.str.replace(r"(?i)^(\d\d?) ?([ap]m)$", "${1}:00 ${2}")
        return cells.str.replace(r"^1900-01-01 00", "24")
    if "period" in plain(cells.name) and (numbers > 25).any():
        sheet.assume(f"times: {cells.name!r} counts the half hours of a day from 1")
        elapsed = 30 * (numbers - 1)
    elif (numbers >= 100).any():
        elapsed = 60 * (numbers // 100) + numbers % 100
    elif (numbers <= 1).all() and (numbers % 1 != 0).any():
        elapsed = 1440 * numbers
    else:
        elapsed = 60 * numbers
    if minutes is not None:
        elapsed = elapsed + minutes.cast(pl.Float64, strict=False)
    if (elapsed == 1440).any():
        sheet.assume("times: hour 24 is midnight at the end of its day")
    elapsed = elapsed.round().cast(pl.Int64, strict=False)
    clock = (elapsed // 60).cast(pl.String) + ":" + (elapsed % 60).cast(pl.String).str.zfill(2)
    return clock.fill_null(cells)


def _choose_frequency(sheet: Sheet, column: pl.Series, options: ReadOptions) -> pl.Series | None:
    """The rows of the finest step, or of that asked for, if the others cover the same years."""
    if column.dtype != pl.String or column.null_count() or column.n_unique() > _MOST_PERIODS:
        return None
    periods = {cell: _period_of(cell) for cell in column.unique()}
    cells = {name: [cell for cell in periods if periods[cell] == name] for name in _PERIOD_MONTHS}
    found = [name for name in _PERIOD_MONTHS if cells[name]]
    if len(found) < 2 or None in periods.values():
        return None
    # One stray year among months is a mistake, unless it sums up a year that is all there.
    if any(len(cells[name]) < 2 for name in found) and not _sums_a_whole_year(cells, found):
        return None
    chosen = found[0]
    if options.freq is not None and not options.aggregate:
        calendar = calendar_of(options.freq, pl.Series([0]).cast(pl.Date))
        asked = [
            name
            for name in found
            if (calendar.unit, calendar.step) == ("month", _PERIOD_MONTHS[name])
        ]
        chosen = (asked or found)[0]
    kept = column.is_in(cells[chosen])
    others = [name for name in found if name != chosen]
    skipped = counted(int((~kept).sum()), "time")
    sheet.assume(
        f"frequencies: read the {chosen}, and skipped {skipped} that are "
        f"{' or '.join(others)}; --freq {_PERIOD_FREQS[others[0]]} reads the {others[0]}"
    )
    return kept


def _sums_a_whole_year(cells: dict[str, list[str]], found: list[str]) -> bool:
    lone = [name for name in found if len(cells[name]) < 2]
    if lone != ["years"]:
        return False
    year = str(year_of(cells["years"][0]))
    return sum(year in cell for cell in cells[found[0]]) == 12 // _PERIOD_MONTHS[found[0]]


def _period_of(cell: str) -> str | None:
    forms = " ".join(forms_of(cell))
    if "quarter" in forms:
        return "quarters"
    if re.search("month|yyyy.?mm", forms) and not re.search("day|dd", forms):
        return "months"
    return "years" if year_of(cell) else None


def _without_drift(sheet: Sheet, times: pl.Series) -> pl.Series:
    """A spreadsheet that adds 1/24 to each row slowly falls behind, as in 20:59:59.999."""
    if times.dtype != pl.Datetime or not times.dt.microsecond().cast(pl.Boolean).any():
        return times
    step = (
        np.median(np.diff(times.dt.epoch("ms").unique().sort().to_numpy())) if len(times) > 1 else 0
    )
    unit, slack = ("1m", 2000) if step > 58_000 else ("1s", 20)
    rounded = times.dt.round(unit)
    if step < 900 or ((rounded - times).dt.total_milliseconds().abs() > slack).any():
        return times
    sheet.assume(f"times: rounded to the {'minute' if unit == '1m' else 'second'}, as they drift")
    return rounded


def in_zone(sheet: Sheet, keys: pl.DataFrame, zone: str) -> pl.Series:
    """The times of `keys` in a zone; null where the clocks skip them.

    When the clocks go back, a series' first row with a time is the earlier one, unless the file
    runs backwards.
    """
    times = keys[DEFAULT_TIME]
    if not isinstance(times.dtype, pl.Datetime):
        sheet.note("time zone: not used, as the times have no time of day")
        return times
    sheet.note(f"time zone: {zone}")
    if times.dtype.time_zone:
        return times.dt.convert_time_zone(zone)
    earlier, later = (
        times.dt.replace_time_zone(zone, ambiguous=which, non_existent="null")
        for which in ("earliest", "latest")
    )
    twice = (earlier != later).fill_null(False).arg_true()
    if not len(twice):
        return earlier
    steps = times.to_physical().diff()
    rows = pl.struct(pl.all())
    is_earlier = (
        rows.is_first_distinct()
        if (steps > 0).sum() >= (steps < 0).sum()
        else rows.is_last_distinct()
    )
    repeats = twice.filter(~keys[twice].select(is_earlier).to_series())
    return later.zip_with(pl.int_range(len(times), eager=True).is_in(repeats.implode()), earlier)


def check_times_exist(
    sheet: Sheet, local: pl.Series, is_lost: pl.Series, zone: str, in_header: bool = False
) -> None:
    if (row := first_true(is_lost)) is not None:
        raise sheet.error(
            f"there is no {local[row]} in {zone}, where the clocks skip it. If the file's times "
            "never change for summer, leave out --timezone.",
            None if in_header else row,
        )
