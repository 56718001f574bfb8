"""Rearranging a sheet of any layout into one long table."""

import datetime

import numpy as np
import polars as pl

from jaxcast.errors import counted
from jaxcast.files.reading.id_columns import (
    name_blank_ids,
    note_alike_ids,
    read_ids,
    remedy_for_repeats,
)
from jaxcast.files.reading.missing import without_codes
from jaxcast.files.reading.numbers import is_missing, read_numbers
from jaxcast.files.reading.options import ReadOptions
from jaxcast.files.reading.roles import Roles, heading_times
from jaxcast.files.reading.sheet import UNNAMED, Sheet, first_true, listed
from jaxcast.files.reading.time_columns import kind_of
from jaxcast.files.reading.times import (
    check_times_exist,
    in_calendar_years,
    in_zone,
    one_frequency,
    times_of_rows,
)
from jaxcast.files.reading.totals import (
    drop_total_series,
    names_a_total,
    note_summed_totals,
    note_total_series,
)
from jaxcast.tables.rows import DEFAULT_ID, DEFAULT_TARGET, DEFAULT_TIME

_LAYOUT_NOTES = {
    "long": "long (a row an observation)",
    "wide": "wide (a column a series)",
    "rows": "rows (a row a series)",
    "single": "single (one series)",
}


def to_long(sheet: Sheet, roles: Roles, options: ReadOptions) -> pl.DataFrame:
    _check_short_lines(sheet, roles)
    if clash := {DEFAULT_ID, DEFAULT_TIME, DEFAULT_TARGET}.intersection(roles.regressors):
        raise sheet.error(f"a regressor cannot be named {clash.pop()!r}. Rename that column.")
    _describe(sheet, roles, options)
    if options.aggregate or roles.layout == "rows" and len(roles.ids) > 1:
        name_blank_ids(sheet, roles.ids)
    if roles.layout == "rows":
        table = _from_rows(sheet, roles, options)
    else:
        table = _from_columns(sheet, roles, options)
    if roles.ids and sheet.lines is not None and table[DEFAULT_ID].dtype == pl.String:
        distinct = table[DEFAULT_ID].rle().struct.field("value").unique(maintain_order=True)
        note_alike_ids(sheet, distinct)
        if roles.layout == "long" and roles.values:
            note_total_series(sheet, table, distinct)
    if roles.layout in ("rows", "wide"):
        return drop_total_series(sheet, table, keep_sums=options.layout is not None)
    return table


def _from_columns(sheet: Sheet, roles: Roles, options: ReadOptions) -> pl.DataFrame:
    keys = _keys(sheet, roles, options)
    if not options.aggregate:
        _check_distinct(sheet, keys, roles, options)
    table = keys.with_columns(
        _regressor(sheet, column, options).alias(name) for name, column in roles.regressors.items()
    )
    if not roles.values:
        return table
    values = _values(sheet, roles.values, options)
    if not roles.ids:
        series, row = np.divmod(np.arange(len(values)), table.height)
        unnamed = roles.layout == "single" and UNNAMED.fullmatch(roles.values[0])
        ids = pl.Series(DEFAULT_ID, [DEFAULT_TARGET] if unnamed else roles.values)
        table = table[row].insert_column(0, ids.gather(series))
    table = table.insert_column(2, values)
    if roles.layout != "wide" and not sheet.is_grid:
        return table
    if options.absent == "zero":
        table = _without_empty_cells(table, _is_empty(sheet, roles.values))
    return _without_padding(table, at_end=sheet.is_grid)


def _values(sheet: Sheet, names: list[str], options: ReadOptions) -> pl.Series:
    values = read_numbers(sheet, names, options)
    return without_codes(sheet, values, names, options.na_values).alias(DEFAULT_TARGET)


def _regressor(sheet: Sheet, name: str, options: ReadOptions) -> pl.Series:
    """Numbers, or else the levels of a category. Yes and no count as 1 and 0."""
    column = sheet.cells[name]
    if column.dtype in (pl.Categorical, pl.Enum):
        return column.cast(pl.String)
    if column.dtype == pl.String and _holds_levels(column):
        return column
    return _values(sheet, [name], options)


def _holds_levels(column: pl.Series) -> bool:
    """Among numbers, "none" marks a missing one. With no numbers beside it, it is a level."""
    cells = column.drop_nulls().unique(maintain_order=True).head(200).str.to_lowercase().to_list()
    words = [cell for cell in cells if not is_missing(cell)]
    if not words:
        return "none" in cells
    if set(words) <= {"true", "false", "yes", "no"}:
        return False
    return kind_of(pl.Series(words)) == "text"


def _keys(sheet: Sheet, roles: Roles, options: ReadOptions) -> pl.DataFrame:
    """Each row's id and time. Rows that have no place in time leave the sheet."""
    times = times_of_rows(sheet, roles.time_parts, options) if roles.times else None
    keys = pl.DataFrame([read_ids(sheet, roles.ids)] if roles.ids else [])
    if times is None:
        if sheet.cells.height == 1 and len(roles.values) > 1:
            raise sheet.error("there is only one row. If it is a series, pass --layout rows.")
        if roles.ids:
            return keys.with_columns(_steps(pl.len()).over(DEFAULT_ID))
        return pl.select(_steps(sheet.cells.height))
    keys = pl.DataFrame([*keys, times])
    if options.timezone is None:
        return keys
    zoned = in_zone(sheet, keys, options.timezone)
    if zoned.null_count():  # some publishers keep an empty row for the hour that is skipped
        has_value = read_numbers(sheet, roles.values or [*roles.regressors.values()], options)
        is_filled = has_value.is_not_null().to_numpy().reshape(-1, len(zoned)).any(axis=0)
        check_times_exist(
            sheet, times, zoned.is_null() & pl.Series(np.asarray(is_filled)), options.timezone
        )
        sheet.assume(
            f"skipped: {counted(zoned.null_count(), 'empty row')} where the clocks go forward"
        )
        sheet.keep(zoned.is_not_null())
    return keys.with_columns(zoned).drop_nulls(DEFAULT_TIME)


def _steps(count: int | pl.Expr) -> pl.Expr:
    return pl.int_range(1, count + 1).alias(DEFAULT_TIME)


def _from_rows(sheet: Sheet, roles: Roles, options: ReadOptions) -> pl.DataFrame:
    n_series = sheet.cells.height
    ids = (
        read_ids(sheet, roles.ids) if roles.ids else pl.Series(DEFAULT_ID, np.arange(n_series) + 1)
    )
    if not options.aggregate:
        _check_distinct(sheet, ids.to_frame(), roles, options)
    headings = heading_times(roles.values)
    times, kept = one_frequency(
        sheet,
        pl.Series(DEFAULT_TIME, headings),
        options.date_format,
        options,
        lambda _, problem: sheet.error(f"the header {problem}"),
    )
    times = in_calendar_years(sheet, times)
    if options.timezone:
        zoned = in_zone(sheet, times.to_frame(), options.timezone)
        check_times_exist(sheet, times, zoned.is_null(), options.timezone, in_header=True)
        times = zoned
    names = roles.values if kept is None else pl.Series(roles.values).filter(kept).to_list()
    series, time = np.divmod(np.arange(n_series * len(names)), len(names))
    cell = time * n_series + series
    values = _values(sheet, names, options).gather(cell)
    table = pl.DataFrame([ids.gather(series), times.gather(time), values])
    if options.absent == "zero":
        table = _without_empty_cells(table, _is_empty(sheet, names).gather(cell))
    # Headings that only count columns say nothing of when a shorter series ends.
    return _without_padding(table, at_end=headings != roles.values)


def _is_empty(sheet: Sheet, names: list[str]) -> pl.Series:
    return pl.concat([sheet.cells[name].is_null() for name in names])


def _without_empty_cells(table: pl.DataFrame, is_empty: pl.Series) -> pl.DataFrame:
    """In a pivot table an empty cell is a period without a row. A series keeps at least one."""
    has_none = pl.col(DEFAULT_TARGET).count().over(DEFAULT_ID) == 0
    return table.filter(~pl.lit(is_empty) | has_none)


def _without_padding(table: pl.DataFrame, at_end: bool = False) -> pl.DataFrame:
    """Drop the empty cells before a series begins, which a long file would not have."""
    if not table[DEFAULT_TARGET].null_count():
        return table
    time = pl.col(DEFAULT_TIME)
    observed = time.filter(pl.col(DEFAULT_TARGET).is_not_null())
    inside = time >= observed.min().over(DEFAULT_ID)
    if at_end:
        inside &= time <= observed.max().over(DEFAULT_ID)
    return table.filter(inside.fill_null(True))


def _check_short_lines(sheet: Sheet, roles: Roles) -> None:
    """Some programs leave out the empty cells that end a row; one short row is a cut."""
    if sheet.lines is None or not sheet.short_lines:
        return
    rows = sheet.lines.is_in(sheet.short_lines).arg_true()
    only_last = rows.to_list() == [sheet.cells.height - 1]
    if len(rows) and (only_last or roles.layout in ("long", "single")):
        shown = str(sheet.separator).join(cell for cell in sheet.cells.row(rows[0]) if cell)
        raise sheet.error(
            f"the row {shown[:80]!r} has fewer than {sheet.cells.width} fields. "
            "It may be cut short: complete it or delete it.",
            rows[0],
        )


def _check_distinct(sheet: Sheet, keys: pl.DataFrame, roles: Roles, options: ReadOptions) -> None:
    """Report a repeated row here, where its line is still known."""
    if sheet.lines is None or keys.hash_rows().n_unique() == keys.height:
        return
    row = first_true(~keys.select(pl.struct(pl.all()).is_first_distinct()).to_series())
    if row is None:
        return
    same = keys.select(pl.all_horizontal(pl.all() == pl.all().get(row))).to_series()
    what = " at ".join(f"{key!r}" if isinstance(key, str) else str(key) for key in keys.row(row))
    time = keys.row(row)[-1]
    if options.timezone is None and _clocks_may_go_back(time, keys):
        remedy = "If the clocks went back then, pass the zone, such as --timezone Europe/Berlin. "
        remedy += "If not, remove one of the rows."
    else:
        remedy = remedy_for_repeats(sheet, roles.times, roles.ids, _unused(sheet, roles))
    raise sheet.error(f"{what} is already on {sheet.place(first_true(same) or 0)}. {remedy}", row)


def _clocks_may_go_back(time: object, keys: pl.DataFrame) -> bool:
    """Whether a repeated time is at night in spring or autumn, and nearly alone in repeating."""
    if not isinstance(time, datetime.datetime) or time.tzinfo:
        return False
    is_rare = keys.n_unique() >= 0.7 * keys.height
    return is_rare and time.month in (2, 3, 4, 9, 10, 11) and time.hour in (23, 0, 1, 2, 3)


def _unused(sheet: Sheet, roles: Roles) -> list[str]:
    taken = {*roles.ids, *roles.times, *roles.values, *roles.regressors.values()}
    return [name for name in sheet.cells.columns if name not in taken]


def _describe(sheet: Sheet, roles: Roles, options: ReadOptions) -> None:
    ignored = _unused(sheet, roles)
    used = {
        "id": roles.ids,
        "time": roles.times,
        "values": roles.values,
        "regressors": list(roles.regressors.values()),
        "ignored": ignored,
    }
    columns = "; ".join(f"{role} {listed(names, 4)}" for role, names in used.items() if names)
    sheet.notes[:0] = [f"layout: {_LAYOUT_NOTES[roles.layout]}", f"columns: {columns}"]
    if ignored and not options.target_col:
        sheet.assumptions.insert(0, sheet.notes[1])
    if roles.layout == "rows" and (totals := list(filter(names_a_total, ignored))):
        sheet.assume(f"totals: left out the figures under {listed(totals, 4)}")
    if options.aggregate == "sum" and ignored and sheet.lines is not None:
        note_summed_totals(sheet, ignored)
    if not roles.times and roles.layout != "rows":
        sheet.assume("times: none, so rows count as steps from 1")
