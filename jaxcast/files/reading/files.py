"""Opening a file of any supported format. Its first bytes, not its name, give the format."""

import gzip
import os
import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import polars as pl

from jaxcast.errors import InputError
from jaxcast.files.reading import parquet
from jaxcast.files.reading.delimited import read_delimited
from jaxcast.files.reading.excel import read_workbook
from jaxcast.files.reading.grids import unfold_grid
from jaxcast.files.reading.id_columns import id_parts, read_ids, with_plain_spaces
from jaxcast.files.reading.layouts import to_long
from jaxcast.files.reading.missing import blank_marks
from jaxcast.files.reading.options import Reading, ReadOptions
from jaxcast.files.reading.outlines import fill_down, unfold_outline, unfold_subtotals
from jaxcast.files.reading.periods import to_periods
from jaxcast.files.reading.roles import Roles, assign_roles
from jaxcast.files.reading.sheet import Sheet, plain
from jaxcast.files.reading.time_columns import find_time, kind_of
from jaxcast.files.reading.times import times_of_rows
from jaxcast.files.reading.totals import drop_total_rows

Source = str | os.PathLike[str]

_GZIP = b"\x1f\x8b"
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_ARROW = b"ARROW1"


def read_table(path: Source, options: ReadOptions | None = None) -> Reading:
    """Read a file, or standard input if `path` is "-", as `unique_id`, `ds`, `y`, regressors."""
    options = options or ReadOptions()
    options.check_period()
    sheet = _open(path, options)
    options = unfold_grid(sheet, options) or options
    return reading_of(sheet, assign_roles(sheet, options), options)


def read_future_regressors(path: Source, options: ReadOptions) -> Reading:
    """Read `ds` and `options.regressors`, with `unique_id` if the file has ids.

    The options may be those of the history: a target is not looked for, and id and time columns
    that this file lacks are detected afresh.
    """
    sheet = _open(path, options)
    options = replace(
        options,
        id_col=options.id_col if sheet.has_all(options.id_col) else None,
        time_col=options.time_col if sheet.has_all(options.time_col) else None,
        target_col=None,
        layout=None,
        aggregate=None if options.freq is None else options.aggregate,
    )
    return reading_of(sheet, assign_roles(sheet, options, has_target=False), options)


def read_holidays(path: Source, options: ReadOptions | None = None) -> pl.DataFrame:
    """Read a column of dates and one of names, under any headings, as `ds` and `name`."""
    options = options or ReadOptions()
    sheet = _cells(path, options)
    parts = find_time(sheet, sheet.cells.columns, None)
    others = [name for name in sheet.cells.columns if name not in parts.values()]
    names = [name for name in others if plain(name) in ("name", "holiday", "event")] or [
        name for name in others if kind_of(sheet.cells[name]) == "text"
    ]
    if not parts or len(names) != 1:
        raise sheet.error(
            "a table of holidays needs a column of dates and a column of names. "
            "Head them 'ds' and 'name'."
        )
    times = times_of_rows(sheet, parts, options)
    return pl.DataFrame([times, read_ids(sheet, names).cast(pl.String).alias("name")])


def reading_of(
    sheet: Sheet, roles: Roles, options: ReadOptions, observed: pl.Series | None = None
) -> Reading:
    """For a batch, `observed` holds the times at which the whole file has values."""
    rows = to_long(sheet, roles, options)
    table = to_periods(sheet, rows, options, observed)
    return Reading(
        table,
        tuple(sheet.notes),
        total_rows=rows.height,
        rows_read=rows.height,
        layout=roles.layout,
        has_times=bool(roles.times) or roles.layout == "rows",
        assumptions=tuple(sheet.assumptions),
        warnings=tuple(sheet.warnings),
        id_parts=id_parts(sheet, roles.ids),
        late_start=sheet.late_start,
    )


def parquet_if_so(path: Source) -> parquet.Parquet | None:
    if str(path) == "-" or not os.path.isfile(path):
        return None
    with explained(path), open(path, "rb") as file:
        is_parquet = file.read(len(parquet.MAGIC)) == parquet.MAGIC
        return parquet.Parquet(str(path), Path(path).resolve()) if is_parquet else None


@contextmanager
def explained(file: Source) -> Iterator[None]:
    """Turn a failure to read into a plain message."""
    try:
        yield
    except (pl.exceptions.InvalidOperationError, pl.exceptions.PanicException) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(
            f"{file} has a column of a type that cannot be read ({cause}). Export it again with "
            "plain text, numbers and dates; decimals may have up to 38 digits."
        ) from error
    except (gzip.BadGzipFile, EOFError, zlib.error, pl.exceptions.PolarsError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"{file} is damaged or cut short ({cause}). Export it again.") from error
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror or error}.") from error


def _open(path: Source, options: ReadOptions) -> Sheet:
    """The file's first table, with a label in every row and no totals."""
    sheet = _cells(path, options)
    blank_marks(sheet, options.na_values)
    if sheet.lines is not None:  # not Parquet, which programs write for programs
        with_plain_spaces(sheet)
        drop_total_rows(sheet)
        fill_down(sheet)
        if not (options.id_col or options.layout in ("rows", "wide")):
            unfold_outline(sheet)
            unfold_subtotals(sheet)
    return sheet


def _cells(path: Source, options: ReadOptions) -> Sheet:
    file = "standard input" if str(path) == "-" else str(path)
    with explained(file):
        if (stored := parquet_if_so(path)) is not None:
            return stored.rows()
        data = sys.stdin.buffer.read() if str(path) == "-" else Path(path).read_bytes()
        if data.startswith(_GZIP):
            data = gzip.decompress(data)
        if data.startswith(parquet.MAGIC):
            return parquet.Parquet(file, data).rows()
    if data.startswith(_ARROW):
        raise InputError(f"{file} is an Arrow (Feather) file. Save it as Parquet.")
    if data.startswith(_WORKBOOKS):
        return read_workbook(data, file, options)
    return read_delimited(data, file, options)
