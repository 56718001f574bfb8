"""Making a row an observation out of tables that are laid out for the eye."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from jaxcast.errors import InputError, counted
from jaxcast.files.reading.date_forms import season_of, year_of
from jaxcast.files.reading.dates import looks_like_date, read_times
from jaxcast.files.reading.header import names_are_times
from jaxcast.files.reading.numbers import looks_like_number
from jaxcast.files.reading.options import ReadOptions
from jaxcast.files.reading.sheet import UNNAMED, Sheet, listed
from jaxcast.files.reading.time_columns import is_time_name, kind_of, part_named
from jaxcast.files.reading.totals import names_a_total
from jaxcast.tables.rows import DEFAULT_TARGET, DEFAULT_TIME

_HOUR = re.compile(r"(?:h|he|hr|hour)?[ _]?(\d\d?)(?::(\d\d))?(?::00)?(?: ?[-–] ?[\d:]+)?", re.I)
_NUMBERED = re.compile(r"(?:(m|month|p|period)|(w|wk|kw|week))?[ _]?(\d\d?)", re.I)
_ROMAN_QUARTERS = {"I": "Q1", "II": "Q2", "III": "Q3", "IV": "Q4"}
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_MOST_GROUPED_ROWS = 5000
_MOST_OUTLINE_ROWS = 1_000_000


def fill_down(sheet: Sheet) -> None:
    """Repeat the outer labels that a pivot table or merged cells show only once."""
    outer: list[pl.Series] = []
    for column in sheet.cells:
        if not column.null_count():
            is_inner = kind_of(column) != "number" or is_time_name(column.name)
            if outer and is_inner and column.n_unique() < len(column):
                names = [label.name for label in outer]
                sheet.assume(f"labels: empty cells of {listed(names)} repeat the one above")
                sheet.cells = sheet.cells.with_columns(label.forward_fill() for label in outer)
            return
        is_label = kind_of(column) != "number" or is_time_name(column.name)
        is_sparse = 2 * column.null_count() >= len(column) and column[0] is not None
        if not (is_label and is_sparse) or (column == column.shift()).any():
            return
        outer.append(column)


def unfold_outline(sheet: Sheet) -> None:
    """Split a first column that nests months under years, or times under the names of series."""
    first = sheet.cells.to_series()
    if first.dtype != pl.String or first.null_count() or len(first) > _MOST_OUTLINE_ROWS:
        return
    innermost = _level(first[-1])
    if (
        _level(first[0]) == innermost
        or sheet.cells.width < 2
        or names_are_times(sheet.cells.columns)
    ):
        return
    if any(is_time_name(other.name) or kind_of(other) == "date" for other in sheet.cells[:, 1:20]):
        return
    level = first.replace_strict({cell: _level(cell) for cell in first.unique()})
    levels = level.unique(maintain_order=True).to_list()
    is_inner = level == innermost
    if not _is_outline(sheet, level, levels) or 2 * is_inner.sum() < len(first):
        return
    columns = [
        first.set(level != name, None).forward_fill().alias(name)
        for name in levels
        if name != "quarter" or "month" not in levels
    ]
    sheet.cells = pl.DataFrame([*columns, *sheet.cells[:, 1:]])
    sheet.keep(is_inner)
    outer = counted(int((~is_inner).sum()), "row")
    sheet.assume(f"outline: {first.name!r} nests {' > '.join(levels)}; {outer} only head the rest")


def _level(cell: str) -> str:
    if season := season_of(cell):
        return "quarter" if season.startswith("Q") else "month"
    if year_of(cell):
        return "year"
    if looks_like_number(cell):  # such as a decimal year
        return "number"
    return "date" if looks_like_date(cell) else "series"


def _is_outline(sheet: Sheet, level: pl.Series, levels: list[str]) -> bool:
    times = set(levels) - {"series"}
    if "year" in times and times <= {"year", "quarter", "month"}:
        is_whole_time = len(times) > 1 or "series" in levels
    else:
        is_whole_time = times == {"date"}
    outer = level.filter(level == level.shift())
    heads_nothing = (outer != level[-1]).any()
    # Among rows of one other kind, a lone label or a lone year is more likely a mistake.
    is_lone = len(levels) == 2 and "series" in levels and (level == level[0]).sum() == 1
    is_spoilt = is_lone and (level[0] != "series" or any(sheet.cells.row(0)[1:]))
    clashes = set(levels) & set(sheet.cells.columns[1:])
    return is_whole_time and not (heads_nothing or is_spoilt or clashes)


def unfold_subtotals(sheet: Sheet) -> None:
    """Where rows come in groups, each under a row with its sums, make that row's name a label."""
    first = sheet.cells.to_series()
    if not 3 < len(first) <= _MOST_GROUPED_ROWS or sheet.cells.width < 4 or first.null_count():
        return
    if kind_of(first) != "text" or "group" in sheet.cells.columns:
        return
    numbers = (
        sheet.cells[:, 1:].select(pl.all().cast(pl.Float64, strict=False).fill_null(0)).to_numpy()
    )
    sums = np.cumsum(numbers, axis=0)
    is_head = np.zeros(len(first), dtype=bool)
    head = 0
    while head < len(first):
        fits = np.isclose(sums[head + 1 :] - sums[head], numbers[head], rtol=1e-9).all(axis=1)
        if not fits.any() or np.count_nonzero(numbers[head]) < 2:
            return
        is_head[head] = True
        head += 2 + int(np.flatnonzero(fits)[-1])
    if not 1 < is_head.sum() < len(first) / 2:
        return
    groups = first.set(pl.Series(~is_head), None).forward_fill().alias("group")
    sheet.cells = pl.DataFrame([groups, *sheet.cells])
    sheet.keep(pl.Series(~is_head))
    heads = listed(first.filter(is_head).to_list(), 3)
    sheet.assume(f"totals: left out {heads}, which sum up the rows under them")


def unfold_grid(sheet: Sheet, options: ReadOptions) -> ReadOptions | None:
    """Unfold years by months, quarters or weeks, months or weeks by days, or days by hours.

    Return the options that then hold, or None if the sheet is no grid.
    """
    if options.layout in ("wide", "rows") or options.target_col or options.regressors:
        return None
    names = sheet.cells.columns
    for name in [*names[:6], *(name for name in names[6:] if part_named(name) == "year")]:
        side = sheet.cells[name]
        if grid := _grid_beside(sheet, side) or _weeks_by_days(sheet, side, options):
            break
    else:
        return None
    headings, template, cells = grid
    labels = [name for name in names[: names.index(next(iter(headings)))] if name != side.name]
    labels = [name for name in labels if name not in (DEFAULT_TIME, DEFAULT_TARGET)]
    labels = [name for name in labels if not names_a_total(name) and part_named(name) != "year"]
    rest = [name for name in names if name not in {*headings, *labels, side.name}]
    rest = [name for name in rest if part_named(name) != "year"]
    row, column = np.divmod(np.arange(len(side) * len(headings)), len(headings))
    if template.startswith("{1}"):  # the years run across, so go down each column
        column, row = np.divmod(np.arange(len(row)), len(side))
    parts = pl.DataFrame({"0": cells.gather(row), "1": pl.Series([*headings.values()])[column]})
    if "-" in template:
        parts = _with_fiscal_years(sheet, parts, *re.findall(r"\d", template))
    time = pl.format(re.sub(r"\d", "", template), *re.findall(r"\d", template))
    if "+" in template:
        time = pl.col("0") + pl.duration(days=pl.col("1").cast(pl.Int64))
    values = [sheet.cells[name].to_frame(DEFAULT_TARGET) for name in headings]
    stacked = pl.concat(values, how="vertical_relaxed").to_series()
    sheet.keep(row)
    sheet.cells = pl.DataFrame(
        [
            *(sheet.cells[name] for name in labels),
            parts.select(time.alias(DEFAULT_TIME)).to_series(),
            stacked.gather(column * len(side) + row),
        ]
    )
    if "/" in template:  # a row has room for 31 days, whatever its month
        days = sheet.cells[DEFAULT_TIME]
        is_spare = days.str.to_date("%Y/%m/%d", strict=False).is_null() & days.str.contains(
            "/(29|3.)$"
        )
        sheet.keep(~is_spare)
    if "W53" in headings.values():  # which most years lack
        mondays = (sheet.cells[DEFAULT_TIME] + "-1").str.to_date("%G-W%V-%u", strict=False)
        sheet.keep(mondays.is_not_null() | sheet.cells[DEFAULT_TARGET].is_not_null())
    sheet.is_grid = True
    sheet.short_lines = ()
    left_out = f"; left out {listed(rest, 4)}" if rest else ""
    sheet.assume(f"grid: {side.name!r} by {listed([*headings], 2)} is unfolded in time{left_out}")
    return replace(options, time_col=DEFAULT_TIME, target_col=DEFAULT_TARGET)


def _with_fiscal_years(sheet: Sheet, parts: pl.DataFrame, year: str, season: str) -> pl.DataFrame:
    """If the months run on from December to January, the later ones are in the next year."""
    seasons = parts[season].unique(maintain_order=True).to_list()
    if seasons[0] == min(seasons) or not _run_in_turn(seasons):
        return parts
    sheet.warn(
        f"each year is taken to begin in its month {seasons[0]} and to run into the next. "
        "If years are named for their end, the times are a year late: renumber them."
    )
    return parts.with_columns(pl.col(year).cast(pl.Int64) + (pl.col(season) < seasons[0]))


def _run_in_turn(seasons: list[str]) -> bool:
    turn = seasons.index(min(seasons))
    return seasons[turn:] + seasons[:turn] == sorted(seasons)


def _grid_beside(sheet: Sheet, side: pl.Series) -> tuple[dict[str, str], str, pl.Series] | None:
    """The part of a time in each heading, how it joins that in `side`, and the latter."""
    names = sheet.cells.columns
    if part_named(side.name) == "year":
        names.remove(side.name)
    else:
        names = names[names.index(side.name) + 1 :]
    if len(names) < 2 or len(names) > 400 or side.null_count() or side.dtype.is_nested():
        return None
    years = {name: str(year) for name in names if (year := year_of(name))}
    seasons = _seasons(names, side)
    hours = _hours(names)
    days = {name: name for name in names if name.isdecimal()}
    if [*map(int, days)] == [*range(1, 32)] and (months := _months_down(sheet, side)) is not None:
        return days, "{0}/{1}", months
    if not (len(years) > 1 or seasons or hours):
        return None
    text = side.cast(pl.String)
    distinct = text.unique(maintain_order=True).to_list()
    if seasons and all(map(year_of, distinct)):
        years_down = text.replace_strict({cell: str(year_of(cell)) for cell in distinct})
        return seasons, "{0}-{1}", years_down
    if hours and kind_of(side) == "date":
        return hours, "{0} {1}", text.str.replace(r" 00:00:00(\.0+)?$", "")
    if len(years) > 1 and len(distinct) > 2:
        numbered = part_named(side.name) == "month" and all(map(str.isdecimal, distinct))
        down = {cell: season_of(f"M{cell:0>2}" if numbered else cell) for cell in distinct}
        if all(down.values()) and _run_in_turn([str(season) for season in down.values()]):
            return years, "{1}-{0}", text.replace_strict(down)
    return None


def _weeks_by_days(
    sheet: Sheet, side: pl.Series, options: ReadOptions
) -> tuple[dict[str, str], str, pl.Series] | None:
    """As `_grid_beside`, with each weekday's distance from the date that names its week."""
    weekdays = {
        name: number
        for name in sheet.cells.columns[:20]
        for number, weekday in enumerate(_WEEKDAYS, start=1)
        if len(name) > 2 and weekday.startswith(name.lower().removesuffix("."))
    }
    if len(set(weekdays.values())) < max(len(weekdays), 5) or kind_of(side) != "date":
        return None

    def complain(row: int, problem: str) -> InputError:
        return sheet.error(f"column {side.name!r} {problem}", row)

    dates = read_times(side, options.date_format, complain)[0]
    if not dates.dtype.is_temporal() or dates.dt.weekday().n_unique() > 1:
        return None
    own = dates.dt.weekday()[0]
    is_end = own == [*weekdays.values()][-1] or re.search("(?i)end|^w/?e$", side.name)
    sheet.assume(f"times: each week {'ends' if is_end else 'starts'} on its date in {side.name!r}")
    days = {name: -((own - x) % 7) if is_end else (x - own) % 7 for name, x in weekdays.items()}
    return {name: str(x) for name, x in days.items()}, "{0}+{1}", dates.cast(pl.Date)


def _months_down(sheet: Sheet, side: pl.Series) -> pl.Series | None:
    years = [name for name in sheet.cells.columns if part_named(name) == "year"]
    if not years or part_named(side.name) != "month":
        return None
    text = side.cast(pl.String)
    month = text.replace({cell: season_of(cell) or cell for cell in text.unique()})
    return sheet.cells[years[0]].cast(pl.String) + "/" + month


def _seasons(names: list[str], side: pl.Series) -> dict[str, str]:
    """The headings that are months, or else those that are quarters or weeks."""
    if numbered := _numbered_seasons(names, side):
        return numbered
    seasons = {name: season for name in names if (season := season_of(name))}
    months = {name: season for name, season in seasons.items() if not season.startswith("Q")}
    if len(months or seasons) > 2:
        return months or seasons
    return _ROMAN_QUARTERS if names[:4] == [*_ROMAN_QUARTERS] and "V" not in names else {}


def _numbered_seasons(names: list[str], side: pl.Series) -> dict[str, str]:
    """Headings that count through a whole year. Alone, M1 to M3 might be measures of money."""
    is_bare = len(names) in (12, 13) and all(map(UNNAMED.fullmatch, [side.name, *names]))
    if is_bare and side.n_unique() == len(side):
        return {name: f"{month:02}" for month, name in enumerate(names[:12], start=1)}
    found = [
        match for name in names if not names_a_total(name) if (match := _NUMBERED.fullmatch(name))
    ]
    if not found or [int(match[3]) for match in found] != [*range(1, len(found) + 1)]:
        return {}
    month, week = found[0].group(1, 2)
    if not (month or week or part_named(side.name) == "year"):
        return {}
    if len(found) == 12 and not week:
        return {match[0]: match[3].zfill(2) for match in found}
    is_weekly = len(found) in (52, 53) and not month
    return {match[0]: f"W{match[3]:0>2}" for match in found} if is_weekly else {}


def _hours(names: list[str]) -> dict[str, str]:
    """The headings that are times of day. Bare numbers must be all 24 hours."""
    found = {name: _HOUR.fullmatch(name.removeprefix("1899-12-31 ")) for name in names}
    clock = {name: match for name, match in found.items() if match}
    hours = [int(match[1]) for match in clock.values()]
    has_minutes = len(clock) > 2 and all(match[2] for match in clock.values())
    if not (has_minutes or hours in ([*range(24)], [*range(1, 25)])):
        return {}
    return {name: f"{match[1]}:{match[2] or '00'}" for name, match in clock.items()}
