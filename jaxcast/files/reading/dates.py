"""Reading a column of times. The whole column decides the format."""

import re
from functools import lru_cache

import numpy as np
import polars as pl

from jaxcast.errors import InputError
from jaxcast.files.reading.date_forms import FORMS, LAST_RESORTS, RANGE_END, parse_form, year_of
from jaxcast.files.reading.decimal_years import from_decimal_years
from jaxcast.files.reading.numbers import Complaint
from jaxcast.files.reading.sheet import first_true, plain

_PATTERNS = {name: re.compile(pattern) for name, pattern in FORMS.items()}
_ORDINAL = r"^((?:19|20)\d\d)([0-3]\d\d)$"  # a year and its day
_WEEK_NAME = "week|woche|^(kw|cw|wk)$|semaine|semana"
_EXCEL_DAYS_TO_1970 = 25_569
_ADVICE = "Correct it, delete the row, or pass --date-format, such as '%d/%m/%Y', or --time-col."

_SWAPPED = (
    "seems to have its day and month swapped, as a spreadsheet does to dates of another "
    "country's form. Export the file again, and do not save it from a spreadsheet."
)
_DATE_CELL = r"^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d(\.\d+)?$"
_MOST_YEARS = 600
_EVEN = 5  # the longest of even steps over the shortest, as when a weekend joins two holidays
_FEWEST_TO_JUDGE = 8  # times, to tell by their steps what they are

Times = tuple[pl.Series, str]  # with the name of their format


@lru_cache(maxsize=4096)  # finding the header asks of the same cells many times
def looks_like_date(cell: str) -> bool:
    if len(cell) > 100 or not re.search(r"\d\d", cell):
        return False
    lower = cell.lower()
    is_form = any(pattern.match(lower) for pattern in _PATTERNS.values())
    return is_form or year_of(cell) is not None and not re.fullmatch(r"[\d.]+", cell)


def forms_of(cell: str) -> list[str]:
    cell = cell.lower()
    return [name for name, pattern in _PATTERNS.items() if pattern.match(cell)]


def read_times(column: pl.Series, date_format: str | None, complain: Complaint) -> Times:
    """Return dates, datetimes or integers. `complain` makes the error for a row."""
    if (row := first_true(column.is_null())) is not None:
        raise complain(row, "is empty. Fill in the time or delete the row.")
    if column.dtype in (pl.Date, pl.Datetime):
        return column, ""
    if not (column.dtype.is_numeric() or column.dtype in (pl.String, pl.Categorical, pl.Enum)):
        advice = "Save the times as dates; pandas periods need to_timestamp()."
        raise complain(0, f"has type {column.dtype.base_type()}. {advice}")
    distinct = column.unique(maintain_order=True)

    def complain_of_distinct(index: int, problem: str) -> InputError:
        row = first_true(column.eq_missing(distinct[index : index + 1])) or 0
        return complain(row, f"holds {distinct[index]!r}, which {problem}")

    text = distinct.cast(pl.String).str.strip_chars().str.replace_all(r"\s+", " ")
    times, name = _parse(text, date_format, complain_of_distinct)
    if times.dtype.is_integer() and column.dtype.is_integer():
        return column, name
    return column.replace_strict(distinct, times, return_dtype=times.dtype), name


def read_cells(column: pl.Series, date_format: str | None, complain: Complaint) -> Times:
    """As `read_times`, for a workbook. Its date cells have no format, whatever the text beside."""
    if column.dtype != pl.String:
        return read_times(column, date_format, complain)
    is_cell = column.str.contains(_DATE_CELL).fill_null(False)
    if is_cell.all() or not is_cell.any():
        return read_times(column, None if is_cell.all() else date_format, complain)
    cell_rows = is_cell.arg_true()
    text_rows = (~is_cell).arg_true()
    cells = read_times(column[cell_rows], None, among(cell_rows, complain))[0]
    texts, form = read_times(column[text_rows], date_format, among(text_rows, complain))
    if texts.dtype not in (pl.Date, pl.Datetime("us", None)):
        return read_times(column, date_format, complain)  # which names the row that differs
    if len(texts) > 2 and (cells.dt.day() <= 12).all() and (texts.dt.day() > 12).all():
        raise among(cell_rows, complain)(0, f"holds a date cell that {_SWAPPED}")
    times = pl.concat([x.cast(pl.Datetime("us")) for x in (cells, texts)])
    return _dates_if_midnight(times[pl.concat([cell_rows, text_rows]).arg_sort()]), form


def among(rows: pl.Series, complain: Complaint) -> Complaint:
    """The complaint for a column of only these rows."""
    return lambda row, problem: complain(rows[row], problem)


def _parse(text: pl.Series, date_format: str | None, complain: Complaint) -> Times:
    numbers = text.cast(pl.Float64, strict=False).fill_nan(None)
    if date_format in ("excel", "unix", "integer"):
        _require_all(numbers, "is not a number. Correct it, or change --date-format.", complain)
        return _from_numbers(text, numbers, date_format, complain)
    if date_format:
        return _with_format(text, date_format, complain), date_format
    if text.str.contains(r"^\d{4}-\d\d-\d\d$").all():
        dates = text.str.to_date("%Y-%m-%d", strict=False)
        return _require_all(dates, f"is not a date. {_ADVICE}", complain), "year-month-day"
    if re.search(_WEEK_NAME, plain(text.name)):  # 202405 is then a week, not May
        text = text.str.replace(r"^((?:19|20)\d\d)[-/.]?(\d\d)$", "${1}W${2}")
        text = text.str.replace(r"^(\d\d?)[-/.](\d{4})$", "${2}W${1}")
    if re.search("dat[eu]|jul|ddd", plain(text.name)) and text.str.contains(_ORDINAL).all():
        text = text.str.replace(_ORDINAL, "${1}-${2}")
    if (years := _year_labels(text)) is not None:
        return years, "years"
    if (decimal := from_decimal_years(text)) is not None:
        return decimal
    forms = {form for cell in text.head(50) for form in forms_of(cell)}
    readings = {form: parse_form(text, FORMS[form]) for form in FORMS if form in forms}
    complete = {form: parts for form, parts in readings.items() if not parts["wall"].null_count()}
    if rare := _in_rare_form(text, complete, numbers):
        return rare
    if complete:
        form = _choose(complete, complain)
        parts = complete[form]
        if form in ("day-month-year", "month-day-year"):
            _check_not_swapped(parts["wall"], complain)
        if _offsets_end_ranges(parts):
            parts = parts.with_columns(offset=pl.lit(None, pl.Int64))
        elif not re.search(RANGE_END, text[0].lower()):
            return _settle_zone(parts, complain), form
        return _settle_zone(parts, complain), f"{form}; a range is stamped by its start"
    if not numbers.null_count():
        return _from_numbers(text, numbers, _kind_of_number(numbers), complain)
    closest = min(
        [*(parts["wall"] for parts in readings.values()), numbers], key=pl.Series.null_count
    )
    problem = "is not a time like the others" if closest.count() else "is not a known form of date"
    raise complain(first_true(closest.is_null()) or 0, f"{problem}. {_ADVICE}")


def _in_rare_form(
    text: pl.Series, usual: dict[str, pl.DataFrame], numbers: pl.Series
) -> Times | None:
    """The dates in a rare form, if their steps are then even and in no usual reading are."""
    if len(text) < _FEWEST_TO_JUDGE or any(_is_even(x["wall"]) for x in usual.values()):
        return None
    if not numbers.null_count():
        steps = np.diff(np.unique(numbers.to_numpy()))
        if not len(steps) or steps.max() <= _EVEN * steps.min():
            return None
    for form, pattern in LAST_RESORTS.items():
        if not text.str.contains(pattern).all():
            continue
        dates = parse_form(text, pattern)["wall"].dt.date()
        # Taking years for months would spread a long gap thinly, but upset the rows' order.
        if not dates.null_count() and _is_even(dates) and (_is_in_order(dates) or not usual):
            return dates, f"read as {form}, as that gives even steps"
    return None


def _is_in_order(times: pl.Series) -> bool:
    return times.is_sorted() or times.is_sorted(descending=True)


def _check_not_swapped(times: pl.Series, complain: Complaint) -> None:
    """A spreadsheet in another locale swaps day and month where it can, and leaves the rest."""
    if len(times) < _FEWEST_TO_JUDGE or _is_even(times):
        return
    swapped = times.dt.strftime("%Y-%d-%m").str.to_date("%Y-%m-%d", strict=False)
    mended = swapped.fill_null(times.dt.date())
    if swapped.null_count() and _is_even(mended) and _is_in_order(mended):
        raise complain(
            first_true(mended != times.dt.date()) or 0,
            f"{_SWAPPED} If the dates are right, pass --date-format, such as '%d/%m/%Y'.",
        )


def _year_labels(text: pl.Series) -> pl.Series | None:
    """Years that are not all plain numbers. A lone 2010-11 is a month."""
    if len(text) > _MOST_YEARS or text.str.contains(r"^[\d.]+$").all():
        return None
    years = pl.Series(text.name, [year_of(cell) for cell in text], pl.Int64)
    return None if years.null_count() or len(text) == 1 and forms_of(text[0]) else years


def _offsets_end_ranges(parts: pl.DataFrame) -> bool:
    """In 09:00-10:00, what looks like an offset from UTC moves with the time."""
    if parts["offset"].n_unique() < 3 or parts["offset"].null_count():
        return False
    end = -parts["offset"]
    start = 60 * parts["wall"].dt.hour().cast(pl.Int64)
    return ((end - start) % 1440 <= 120).all()


def _require_all(times: pl.Series, problem: str, complain: Complaint) -> pl.Series:
    if (index := first_true(times.is_null())) is not None:
        raise complain(index, problem)
    return times


def _with_format(text: pl.Series, date_format: str, complain: Complaint) -> pl.Series:
    problem = f"does not fit --date-format {date_format!r}. Correct the one or the other."
    # The parser needs a whole date, so supply the parts that the format lacks.
    if re.search("%[VWU]", date_format):
        lacking = {} if re.search("%[uwaA]", date_format) else {"%u": "1"}
    else:
        lacking = {} if re.search("%-?[mbBhjFDsc+]", date_format) else {"%m": "1"}
        lacking |= {} if re.search("%-?[dejFDsc+]", date_format) else {"%d": "1"}
    if re.search("%[HI]", date_format) and "%M" not in date_format:
        lacking["%M"] = "00"
    text = text + "".join(f"|{value}" for value in lacking.values())
    full_format = "|".join([date_format.replace(".%f", "%.f"), *lacking])
    try:
        times = text.str.to_datetime(full_format, time_unit="us", strict=False)
    except pl.exceptions.PolarsError:
        raise complain(0, problem) from None
    return _dates_if_midnight(_require_all(times, problem, complain))


def _choose(readings: dict[str, pl.DataFrame], complain: Complaint) -> str:
    """Of several forms that fit every value, take the one that alone gives even steps."""
    unevenness = {form: _unevenness(parts["wall"]) for form, parts in readings.items()}
    best, *others = sorted(readings, key=unevenness.__getitem__)
    for other in others:
        settled = unevenness[best] <= _EVEN < unevenness[other] / unevenness[best]
        index = first_true(readings[best]["wall"] != readings[other]["wall"])
        if index is not None and not settled:
            raise complain(
                index,
                f"can be read as {best} or as {other}. "
                "Pass --date-format, such as '%d/%m/%Y' or '%m/%d/%Y'.",
            )
    if best == "month-yy" and np.median(_day_steps(readings[best]["wall"])) > 300:
        raise complain(0, "may end in a day or in a year. Write the year in full.")
    return best


def _day_steps(times: pl.Series) -> np.ndarray:
    steps = np.diff(np.unique(times.cast(pl.Date).to_physical().to_numpy()))
    return steps if len(steps) else np.ones(1)


def _unevenness(times: pl.Series) -> float:
    steps = _day_steps(times)
    return steps.max() / steps.min()


def _is_even(times: pl.Series) -> bool:
    return _unevenness(times) <= _EVEN


def _settle_zone(parts: pl.DataFrame, complain: Complaint) -> pl.Series:
    """Offsets matter only within the day; daily and longer steps follow the wall clock."""
    wall, offset = parts["wall"], parts["offset"]
    if not offset.count() or wall.dt.time().n_unique() == 1:
        return _dates_if_midnight(wall)
    _require_all(offset, "has no UTC offset, unlike other times. Write all alike.", complain)
    utc = pl.col("wall") - pl.duration(minutes="offset")
    return parts.select(utc.dt.replace_time_zone("UTC")).to_series()


def _dates_if_midnight(times: pl.Series) -> pl.Series:
    return times.dt.date() if (times.dt.truncate("1d") == times).all() else times


def _kind_of_number(numbers: pl.Series) -> str:
    """Numbers count steps, unless their size and their steps or heading say they are dates."""
    steps = np.diff(np.sort(numbers.to_numpy()))
    is_dated = re.search("dat[eu]|fecha|timestamp", plain(numbers.name)) is not None
    counts = not len(steps) or np.median(steps) == 1
    monthly = len(set(steps)) > 1 and set(steps) <= {28, 29, 30, 31, 90, 91, 92, 365, 366}
    if numbers.is_between(10_000, 80_000).all() and (is_dated or monthly):
        return "excel"
    # No count of days, weeks or months keeps to the day numbers of the years 1982 to 2064.
    is_named = plain(numbers.name) in ("day", "week", "month")
    if (is_named or (numbers % 1 != 0).any()) and numbers.is_between(3e4, 6e4).all():
        return "excel"
    seconds = numbers.is_between(1e8, 4e9).all() or numbers.is_between(1e11, 4e12).all()
    return "unix" if seconds and (is_dated or not counts) else "integer"


def _from_numbers(text: pl.Series, numbers: pl.Series, kind: str, complain: Complaint) -> Times:
    if kind == "integer":
        whole = text.str.replace(r"\.0*$", "").cast(pl.Int64, strict=False)
        return _require_all(whole, f"is not a whole number. {_ADVICE}", complain), "whole numbers"
    if kind == "excel":
        seconds, name = ((numbers - _EXCEL_DAYS_TO_1970) * 86_400).round(), "Excel day numbers"
    else:
        seconds, name = numbers / (1000 if (numbers.abs() >= 1e11).all() else 1), "Unix time"
    ticks = (seconds * 1000).round().set(seconds.abs() > 2.5e11, None).cast(pl.Int64) * 1000
    times = _require_all(ticks, f"is out of range for {name}.", complain).cast(pl.Datetime("us"))
    return _dates_if_midnight(times), name
