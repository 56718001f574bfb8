"""Deciding a table's layout, and which column holds the id, the time and the values."""

import re
from dataclasses import dataclass, field

import polars as pl

from jaxcast.files.reading.date_forms import season_of, year_of
from jaxcast.files.reading.dates import looks_like_date
from jaxcast.files.reading.header import counts_up
from jaxcast.files.reading.id_columns import detect_ids, has_repeats, is_id_name
from jaxcast.files.reading.options import ReadOptions
from jaxcast.files.reading.sheet import UNNAMED, Sheet, listed, plain
from jaxcast.files.reading.time_columns import (
    Parts,
    find_time,
    is_row_counter,
    kind_of,
    restates_time,
)
from jaxcast.files.reading.totals import names_a_total

_SURE_TARGETS = ("y", "target", "value")
_LIKELY_TARGETS = ("values", "sales", "demand", "quantity", "qty", "units", "obsvalue", "wert")
_NUMBERED = re.compile(r"([A-Za-z]{1,6}[_ ]?)(\d{1,9})")  # such as d_1 or V2


@dataclass
class Roles:
    """In the layout "rows", the names of the `values` columns give the times."""

    layout: str
    ids: list[str] = field(default_factory=list)
    time_parts: Parts = field(default_factory=dict)  # if there are none, rows count as steps
    values: list[str] = field(default_factory=list)
    regressors: dict[str, str] = field(default_factory=dict)  # name in the result: column

    @property
    def times(self) -> list[str]:
        return list(self.time_parts.values())


def assign_roles(sheet: Sheet, options: ReadOptions, has_target: bool = True) -> Roles:
    regressors = {name: sheet.require(name, "--regressors") for name in options.regressors}
    target = [sheet.require(options.target_col, "--target-col")] if options.target_col else []
    ids = sheet.require_all(options.id_col, "--id-col")
    named = [*ids, *target, *regressors.values()]
    free = [name for name in sheet.cells.columns if name not in named]
    if options.layout == "rows":
        return _rows_layout(sheet, ids, free, options)
    time_parts = find_time(sheet, free, options.time_col)
    times = list(time_parts.values())
    if (
        len(times) == 1
        and not options.time_col
        and kind_of(sheet.cells[times[0]]) == "text"
        and _across_the_top(free)
    ):
        times = []  # the heading, such as "Time", speaks of those beside it
        time_parts = {}
    if twice := [name for name in named if [*named, *times].count(name) > 1]:
        raise sheet.error(f"column {twice[0]!r} is given two roles. Give each flag its own column.")
    if not (times or options.layout or target) and has_target and _across_the_top(free):
        return _rows_layout(sheet, ids, free, options)
    free = [name for name in free if name not in times and not is_row_counter(sheet, name)]
    if times and options.layout != "wide":
        rest = [name for name in free if not _is_aside(sheet, name)]
        numbers = (name for name in rest if kind_of(sheet.cells[name]) == "number")
        has_values = target or not has_target or any(not is_id_name(name) for name in numbers)
        free = rest if has_values else free
    if not ids and options.layout in (None, "long"):
        ids = detect_ids(sheet, free, times, options)
        free = [name for name in free if name not in ids]
    if not times:
        _check_steps_are_meant(sheet, free, ids, has_target)
    roles = Roles("long" if ids else "single", ids, time_parts, target, regressors)
    if has_target and not target:
        roles.values = _detect_values(sheet, free, roles, options)
    if options.layout == "wide" or len(roles.values) > 1:
        if ids:
            raise sheet.error("--layout wide has no id column. Leave out --id-col.")
        roles.layout = "wide"
    return roles


def _is_aside(sheet: Sheet, name: str) -> bool:
    """Whether a column only numbers the file's one station, restates the time, or holds flags.

    So are a few figures jotted beside the table, with no heading.
    """
    is_jotted = UNNAMED.fullmatch(name) and 4 * sheet.cells[name].count() < sheet.cells.height
    if is_jotted and not all(map(UNNAMED.fullmatch, sheet.cells.columns)):
        return True
    if re.fullmatch("(stations|stn|site)(id|no|nr)|stn", plain(name)):
        column = sheet.cells[name]
        return kind_of(column) == "number" and column.n_unique() == 1
    flagged = re.fullmatch(r"(.+?)[ _.]?(flags?|cd|qc|status|attributes)", name, re.IGNORECASE)
    return bool(flagged and flagged[1] in sheet.cells.columns) or restates_time(sheet.cells[name])


def _check_steps_are_meant(sheet: Sheet, free: list[str], ids: list[str], has_target: bool) -> None:
    """Count rows as steps only if no column is left that could be the time."""
    texts = [name for name in free if kind_of(sheet.cells[name]) == "text"]
    texts = [name for name in texts if sheet.cells[name].n_unique() > 1]
    if len(free) > 1 and (texts or ids) or not has_target:
        raise sheet.error(
            f"no column of times was found among {listed(sheet.cells.columns)}. Pass --time-col, "
            "with --date-format if need be, or --layout rows if each row is a series."
        )


def _detect_values(sheet: Sheet, free: list[str], roles: Roles, options: ReadOptions) -> list[str]:
    layout = options.layout
    free = [name for name in free if not is_row_counter(sheet, name, ("id", "row", "no"))]
    kinds = {name: kind_of(sheet.cells[name]) for name in free}
    sure = [name for name in free if plain(name) in _SURE_TARGETS]
    numeric = [name for name in free if kinds[name] == "number" or name in sure] or free
    if not numeric:
        raise sheet.error(
            f"no column of values is left among {listed(sheet.cells.columns)}. "
            "Check the file, or pass --separator or --target-col."
        )
    if len(numeric) == 1 or layout == "wide":
        return numeric
    one_target = bool(roles.ids or roles.regressors or layout)
    if (
        options.aggregate
        and roles.times
        and not one_target
        and has_repeats(sheet.cells[roles.times])
    ):
        one_target = True  # order lines, whose other numbers are prices and the like
    is_standard = [plain(name) for name in roles.times] == ["ds"]
    if not (one_target or sure):
        _check_wide_is_meant(sheet, numeric, roles.times)
        return numeric
    likely = [name for name in sure if plain(name) == "y"] or sure
    likely = likely or [name for name in numeric if plain(name) in _LIKELY_TARGETS]
    if len(likely) == 1 and (one_target or is_standard):
        return likely
    wide = "" if roles.ids else ", or --layout wide to forecast them all"
    raise sheet.error(f"any of {listed(numeric)} could be the values. Pass --target-col{wide}.")


def _check_wide_is_meant(sheet: Sheet, names: list[str], times: list[str]) -> None:
    otherwise = "If each column is a series of its own, pass --layout wide."
    seasons = list(filter(season_of, names))
    if len(seasons) > 2 and (len(seasons) == len(names) or len(seasons) > 6):
        raise sheet.error(
            f"the columns {listed(seasons, 3)} look like the seasons of one series. "
            f"Give every row a year, in a column before them. {otherwise}"
        )
    if not times and len(names) > 2:
        first, height = sheet.cells[names[0]], sheet.cells.height
        in_blocks = len(first.rle()) == first.n_unique() <= height / 2
        if in_blocks and sheet.cells[names[:2]].n_unique() == height:
            raise sheet.error(
                f"{names[0]!r} and {names[1]!r} may be an id and a time. "
                f"If so, pass --id-col and --time-col. {otherwise}"
            )


def _across_the_top(names: list[str]) -> list[str]:
    """The column names that are times."""
    dates = [name for name in names if looks_like_date(name)]
    numbers = [name for name in names if name.isdecimal()]
    if dates:  # some years may have a remark, or stand among quarters
        dates = [name for name in names if year_of(name) or looks_like_date(name)]
    return dates if len(dates) > 1 else numbers if counts_up(numbers) else []


def _rows_layout(sheet: Sheet, ids: list[str], free: list[str], options: ReadOptions) -> Roles:
    if options.regressors or options.target_col or options.time_col:
        raise sheet.error(
            "with a row a series there is no use for --time-col, --target-col or --regressors."
        )
    kinds = {name: kind_of(sheet.cells[name]) for name in free}
    values = _across_the_top(free) or [
        name for name in free if kinds[name] != "text" and not is_id_name(name)
    ]
    if not values:
        raise sheet.error("no columns of values were found. Check --layout and --separator.")
    timed = set(values)
    rest = [name for name in free if name not in timed]
    between = free[free.index(values[0]) : free.index(values[-1])]
    for name in (name for name in between if name not in timed):
        column = sheet.cells[name]
        holds_flags = kinds[name] == "text" or not column.count()
        if not (holds_flags or names_a_total(name)):
            raise sheet.error(f"the heading {name!r} is not a time like those beside it.")
    before = [name for name in rest if free.index(name) < free.index(values[0])]
    before = [name for name in before if not is_row_counter(sheet, name)] or before
    labels = [x for x in before if not names_a_total(x)] or [
        x for x in rest if not names_a_total(x)
    ]
    if not ids and labels:
        labels = [name for name in labels if not _holds_measures(sheet.cells[name])] or labels
        distinct = [name for name in labels if sheet.cells[name].n_unique() == sheet.cells.height]
        ids = distinct[:1] or labels
    return Roles("rows", ids, {}, values)


def _holds_measures(column: pl.Series) -> bool:
    """A price or a latitude may tell the rows apart, but does not name them."""
    if is_id_name(column.name) or plain(column.name).endswith(("id", "code")):
        return False
    return kind_of(column) == "number" and column.cast(pl.String).str.contains(r"[.,]\d").any()


def heading_times(names: list[str]) -> list[str]:
    """The times that the headings of the layout "rows" stand for."""
    if all(UNNAMED.fullmatch(name) for name in names):
        return [str(step) for step in range(1, len(names) + 1)]
    parts = [_NUMBERED.fullmatch(name) for name in names]
    if (
        all(parts)
        and not all(map(year_of, names))
        and len({part[1] for part in parts if part}) == 1
    ):
        return [part[2] for part in parts if part]
    return names
