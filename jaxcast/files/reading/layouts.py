"""Rearranging a sheet of any layout into one long table."""

import numpy as np
import polars as pl

from jaxcast.files.reading.dates import read_times
from jaxcast.files.reading.numbers import read_numbers
from jaxcast.files.reading.options import ReadOptions
from jaxcast.files.reading.roles import Roles, heading_times
from jaxcast.files.reading.sheet import UNNAMED, Sheet, first_true, listed
from jaxcast.files.reading.time_columns import time_column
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
    _describe(sheet, roles)
    if roles.layout == "rows":
        return _from_rows(sheet, roles, options)
    keys = _keys(sheet, roles, options)
    _check_distinct(sheet, keys)
    table = keys.with_columns(
        read_numbers(sheet, [column], options).alias(name)
        for name, column in roles.regressors.items()
    )
    if not roles.values:
        return table
    values = read_numbers(sheet, roles.values, options).alias(DEFAULT_TARGET)
    if not roles.ids:
        series, row = np.divmod(np.arange(len(values)), table.height)
        unnamed = roles.layout == "single" and UNNAMED.fullmatch(roles.values[0])
        ids = pl.Series(DEFAULT_ID, [DEFAULT_TARGET] if unnamed else roles.values)
        table = table[row].insert_column(0, ids.gather(series))
    table = table.insert_column(2, values)
    return _without_padding(table) if roles.layout == "wide" else table


def _keys(sheet: Sheet, roles: Roles, options: ReadOptions) -> pl.DataFrame:
    keys = pl.DataFrame([read_ids(sheet, roles.ids)] if roles.ids else [])
    if not roles.times:
        if sheet.cells.height == 1 and len(roles.values) > 1:
            raise sheet.error("there is only one row. If it is a series, pass --layout rows.")
        if roles.ids:
            return keys.with_columns(_steps(pl.len()).over(DEFAULT_ID))
        return pl.select(_steps(sheet.cells.height))
    column = time_column(sheet, roles.times)
    times, form = read_times(
        column,
        options.date_format,
        lambda row, problem: sheet.error(f"column {column.name!r} {problem}", row),
    )
    if form:
        sheet.note(f"times: {form}")
    return pl.DataFrame([*keys, times.alias(DEFAULT_TIME)])


def _steps(count: int | pl.Expr) -> pl.Expr:
    return pl.int_range(1, count + 1).alias(DEFAULT_TIME)


def read_ids(sheet: Sheet, names: list[str]) -> pl.Series:
    for name in names:
        if (row := first_true(sheet.cells[name].is_null())) is not None:
            raise sheet.error(
                f"the id in column {name!r} is empty. Fill it in or delete the row.", row
            )
    ids = sheet.cells[names[0]]
    if sheet.separator:
        ids = ids.str.replace(r"^'([-+=@])", "${1}")
    if len(names) > 1:
        ids = sheet.cells[names].select(pl.concat_str(pl.all(), separator="/")).to_series()
    return ids.alias(DEFAULT_ID)


def _from_rows(sheet: Sheet, roles: Roles, options: ReadOptions) -> pl.DataFrame:
    n_series, n_times = sheet.cells.height, len(roles.values)
    ids = (
        read_ids(sheet, roles.ids) if roles.ids else pl.Series(DEFAULT_ID, np.arange(n_series) + 1)
    )
    _check_distinct(sheet, ids.to_frame())
    times, form = read_times(
        pl.Series(DEFAULT_TIME, heading_times(roles.values)),
        options.date_format,
        lambda _, problem: sheet.error(f"the header {problem}"),
    )
    sheet.note(f"times: {form}")
    series, time = np.divmod(np.arange(n_series * n_times), n_times)
    values = read_numbers(sheet, roles.values, options).gather(time * n_series + series)
    table = pl.DataFrame([ids.gather(series), times.gather(time), values.alias(DEFAULT_TARGET)])
    # Headings that only count columns say nothing of when a shorter series ends.
    return _without_padding(table, at_end=heading_times(roles.values) != roles.values)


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


def _check_distinct(sheet: Sheet, keys: pl.DataFrame) -> None:
    """Report a repeated row here, where its line is still known."""
    if sheet.lines is None or keys.hash_rows().n_unique() == keys.height:
        return
    row = first_true(~keys.select(pl.struct(pl.all()).is_first_distinct()).to_series())
    if row is None:
        return
    same = keys.select(pl.all_horizontal(pl.all() == pl.all().get(row))).to_series()
    what = " at ".join(f"{key!r}" if isinstance(key, str) else str(key) for key in keys.row(row))
    raise sheet.error(
        f"{what} is already on {sheet.place(first_true(same) or 0)}. Remove one of the rows or add "
        "them up. If they are different series, name their columns with --id-col.",
        row,
    )


def _describe(sheet: Sheet, roles: Roles) -> None:
    used = {
        "id": roles.ids,
        "time": roles.times,
        "values": roles.values,
        "regressors": list(roles.regressors.values()),
    }
    taken = {name for names in used.values() for name in names}
    used["ignored"] = [name for name in sheet.cells.columns if name not in taken]
    columns = "; ".join(f"{role} {listed(names, 4)}" for role, names in used.items() if names)
    sheet.notes[:0] = [f"layout: {_LAYOUT_NOTES[roles.layout]}", f"columns: {columns}"]
    if not roles.times and roles.layout != "rows":
        sheet.note("times: none, so rows count as steps from 1")
