"""Unfolding a grid, in which a row gives one part of a cell's time and a heading the other."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from jaxcast.errors import InputError
from jaxcast.files.reading.date_forms import season_of, year_of
from jaxcast.files.reading.dates import forms_of, read_times
from jaxcast.files.reading.grid_axes import (
    as_clock,
    as_seasons,
    as_weekdays,
    as_years,
    run_in_turn,
)
from jaxcast.files.reading.options import ReadOptions
from jaxcast.files.reading.sheet import UNNAMED, Sheet, listed
from jaxcast.files.reading.time_columns import kind_of, part_named
from jaxcast.files.reading.totals import names_a_total
from jaxcast.tables.rows import DEFAULT_TARGET, DEFAULT_TIME

_MOST_HEADINGS = 400
_FEWEST_HOURS = 8  # down the side; fewer may be shifts, each a series
_MIDNIGHT = r" 00:00:00(\.0+)?$"
_SIDE = pl.col("side")
_TOP = pl.col("top")


@dataclass(frozen=True)
class _Grid:
    side: pl.Series  # each row's part of the time, under the name of its column
    top: dict[str, str]  # each heading's part
    time: pl.Expr  # joins the two
    runs_down: bool = False  # time passes down each column, and not along each row


def unfold_grid(sheet: Sheet, options: ReadOptions) -> ReadOptions | None:
    """Give each cell a row. Return the options that then hold, or None if there is no grid."""
    if options.layout in ("wide", "rows") or options.target_col or options.regressors:
        return None
    grid = next(filter(None, _candidates(sheet, options)), None)
    if grid is None:
        return None
    headings = list(grid.top)
    names = sheet.cells.columns
    others = [x for x in names if x not in (*headings, grid.side.name) and part_named(x) != "year"]
    labels = [name for name in others if names.index(name) < names.index(headings[0])]
    labels = [x for x in labels if x not in (DEFAULT_TIME, DEFAULT_TARGET) and not names_a_total(x)]
    height = sheet.cells.height
    cell = np.arange(height * len(headings))  # down each column in turn
    if not grid.runs_down:
        cell = cell.reshape(-1, height).T.ravel()
    column, row = np.divmod(cell, height)
    parts = pl.DataFrame({"side": grid.side[row], "top": pl.Series([*grid.top.values()])[column]})
    columns = [sheet.cells[name].to_frame(DEFAULT_TARGET) for name in headings]
    values = pl.concat(columns, how="vertical_relaxed").to_series()[cell]
    times = parts.select(grid.time.alias(DEFAULT_TIME)).to_series()
    sheet.keep(row)
    sheet.cells = pl.DataFrame([*(sheet.cells[name] for name in labels), times, values])
    if times.dtype == pl.String:
        sheet.keep(~_is_spare(times, values))
    sheet.is_grid = True
    sheet.short_lines = ()
    rest = [name for name in others if name not in labels]
    left_out = f"; left out {listed(rest, 4)}" if rest else ""
    sheet.assume(f"grid: {grid.side.name!r} by {listed(headings, 2)} is unfolded in time{left_out}")
    return replace(options, time_col=DEFAULT_TIME, target_col=DEFAULT_TARGET)


def _is_spare(times: pl.Series, values: pl.Series) -> pl.Series:
    """A grid has room for 31 days in every month, and for 53 weeks in every year."""
    lacks_day = times.str.to_date("%Y/%m/%d", strict=False).is_null()
    lacks_week = (times + "-1").str.to_date("%G-W%V-%u", strict=False).is_null()
    is_spare_day = lacks_day & times.str.contains(r"^\d+/\d+/(29|3.)$")
    return is_spare_day | lacks_week & times.str.ends_with("W53") & values.is_null()


def _candidates(sheet: Sheet, options: ReadOptions) -> Iterator[_Grid | None]:
    """Each kind of grid, with each column that may be its side."""
    names = sheet.cells.columns
    years = [name for name in names if part_named(name) == "year"]
    if years:
        yield _months_and_days(sheet, sheet.cells[years[0]])
    ids = sheet.require_all(options.id_col, "--id-col")
    for name in dict.fromkeys([*names[:6], *years]):
        side = sheet.cells[name]
        top = [x for x in names if x != name] if name in years else names[names.index(name) + 1 :]
        if not 2 <= len(top) <= _MOST_HEADINGS or side.null_count() or side.dtype.is_nested():
            continue
        yield _years_by_seasons(side, top)
        yield _days_by_hours(side, top)
        yield _weeks_by_days(sheet, side, top, options)
        if name not in ids:
            yield _seasons_by_years(side, top)
            yield _hours_by_days(side, top)


def _distinct(side: pl.Series) -> list[str]:
    return side.cast(pl.String).unique(maintain_order=True).to_list()


def _translated(side: pl.Series, parts: dict[str, str]) -> pl.Series:
    return side.cast(pl.String).replace(parts)


def _years_by_seasons(side: pl.Series, top: list[str]) -> _Grid | None:
    is_bare = len(top) in (12, 13) and all(map(UNNAMED.fullmatch, [side.name, *top]))
    if is_bare and side.n_unique() == len(side):
        seasons = {name: f"{month:02}" for month, name in enumerate(top[:12], start=1)}
    else:
        headings = [name for name in top if not names_a_total(name)]
        seasons = as_seasons(headings, may_be_numbers=part_named(side.name) == "year")
    if not seasons or not all(map(year_of, cells := _distinct(side))):
        return None
    years = _translated(side, {cell: str(year_of(cell)) for cell in cells})
    return _Grid(years, seasons, _SIDE + "-" + _TOP)


def _seasons_by_years(side: pl.Series, top: list[str]) -> _Grid | None:
    years = as_years(top)
    if len(years) < 2 or not 2 < len(cells := _distinct(side)) <= 53:
        return None
    code = {"month": "M{:0>2}", "quarter": "Q{}", "week": "W{}"}.get(part_named(side.name) or "")
    coded = [code.format(cell) if code and cell.isdecimal() else cell for cell in cells]
    seasons = as_seasons(coded, may_be_numbers=False)
    if len(seasons) < len(cells) or not run_in_turn([*seasons.values()]):
        return None
    down = _translated(side, dict(zip(cells, seasons.values(), strict=True)))
    return _Grid(down, years, _TOP + "-" + _SIDE, runs_down=True)


def _days_by_hours(side: pl.Series, top: list[str]) -> _Grid | None:
    hours = as_clock(top)
    if not hours or kind_of(side) != "date":
        return None
    return _Grid(side.cast(pl.String).str.replace(_MIDNIGHT, ""), hours, _SIDE + " " + _TOP)


def _hours_by_days(side: pl.Series, top: list[str]) -> _Grid | None:
    days = {name: re.sub(_MIDNIGHT, "", name) for name in top}
    days = {name: day for name, day in days.items() if re.search("day|dd", " ".join(forms_of(day)))}
    if len(days) < 2 or not _FEWEST_HOURS <= len(cells := _distinct(side)) <= _MOST_HEADINGS:
        return None
    hours = as_clock(cells)
    may_be_ids = cells[0].isdecimal() and part_named(side.name) != "clock"
    if len(hours) < len(cells) or may_be_ids:
        return None
    return _Grid(_translated(side, hours), days, _TOP + " " + _SIDE, runs_down=True)


def _weeks_by_days(
    sheet: Sheet, side: pl.Series, top: list[str], options: ReadOptions
) -> _Grid | None:
    weekdays = as_weekdays(top[:20])
    if not weekdays or kind_of(side) != "date":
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
    time = _SIDE + pl.duration(days=_TOP.cast(pl.Int64))
    return _Grid(dates.cast(pl.Date).alias(side.name), {x: str(k) for x, k in days.items()}, time)


def _months_and_days(sheet: Sheet, years: pl.Series) -> _Grid | None:
    """Beside a column of years, months by days or days by months."""
    names = sheet.cells.columns
    sides = {part_named(name): sheet.cells[name] for name in reversed(names[:6])}
    days = {name: name for name in names if name.isdecimal()}
    months = as_seasons(names, may_be_numbers=False)
    if "month" in sides and [*map(int, days)] == [*range(1, 32)]:
        side = sides["month"]
        down = _translated(side, {x: season_of(x) or x for x in _distinct(side.drop_nulls())})
        down = years.cast(pl.String) + "/" + down
        return _Grid(down.alias(side.name), days, _SIDE + "/" + _TOP)
    if "day" in sides and len(months) == 12:
        side = sides["day"]
        down = years.cast(pl.String) + "//" + side.cast(pl.String)
        time = _SIDE.str.split("//").list.join("/" + _TOP + "/")
        return _Grid(down.alias(side.name), months, time, runs_down=True)
    return None
