"""Opening a file of any supported format. Its first bytes, not its name, give the format."""

import gzip
import io
import os
import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import polars as pl

from jaxcast.errors import InputError
from jaxcast.files.reading.delimited import read_delimited
from jaxcast.files.reading.excel import read_workbook
from jaxcast.files.reading.layouts import to_long
from jaxcast.files.reading.options import Reading, ReadOptions
from jaxcast.files.reading.roles import Roles, assign_roles
from jaxcast.files.reading.sheet import Sheet, column_names

Source = str | os.PathLike[str]

_PARQUET, _GZIP, _WORKBOOKS = b"PAR1", b"\x1f\x8b", (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_table(path: Source, options: ReadOptions | None = None) -> Reading:
    """Read a file, or standard input if `path` is "-", as `unique_id`, `ds`, `y`, regressors."""
    options = options or ReadOptions()
    sheet = _open(path, options)
    return reading_of(sheet, assign_roles(sheet, options), options)


def read_future_regressors(path: Source, options: ReadOptions) -> Reading:
    """Read `ds` and `options.regressors`, with `unique_id` if the file has ids.

    The options may be those of the history: a target is not looked for, and id and time columns
    that this file lacks are detected afresh.
    """
    sheet = _open(path, options)
    has_ids = all(sheet.find(name) for name in (options.id_col or "").split(","))
    options = replace(
        options,
        id_col=options.id_col if has_ids or sheet.find(options.id_col or "") else None,
        time_col=options.time_col and sheet.find(options.time_col),
        target_col=None,
        layout=None,
    )
    return reading_of(sheet, assign_roles(sheet, options, has_target=False), options)


def reading_of(sheet: Sheet, roles: Roles, options: ReadOptions) -> Reading:
    table = to_long(sheet, roles, options)
    has_times = bool(roles.times) or roles.layout == "rows"
    return Reading(table, tuple(sheet.notes), table.height, roles.layout, has_times)


def scan_if_parquet(path: Source) -> pl.LazyFrame | None:
    if str(path) == "-" or not os.path.isfile(path):
        return None
    with explained(path), open(path, "rb") as file:
        is_parquet = file.read(len(_PARQUET)) == _PARQUET
        return pl.scan_parquet(Path(path).resolve(), glob=False) if is_parquet else None


def parquet_sheet(file: str, cells: pl.DataFrame, first_row: int = 0) -> Sheet:
    if not cells.height:
        raise InputError(f"{file} has no rows.")
    cells = cells.rename(dict(zip(cells.columns, column_names(file, cells.columns), strict=True)))
    return Sheet(file, cells, first_row=first_row)


@contextmanager
def explained(file: Source) -> Iterator[None]:
    """Turn a failure to read into a plain message."""
    try:
        yield
    except (gzip.BadGzipFile, EOFError, zlib.error, pl.exceptions.PolarsError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"{file} is damaged or cut short ({cause}). Export it again.") from error
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror or error}.") from error


def _open(path: Source, options: ReadOptions) -> Sheet:
    file = "standard input" if str(path) == "-" else str(path)
    with explained(file):
        if (scan := scan_if_parquet(path)) is not None:
            return parquet_sheet(file, scan.collect())
        data = sys.stdin.buffer.read() if str(path) == "-" else Path(path).read_bytes()
        if data.startswith(_GZIP):
            data = gzip.decompress(data)
        if data.startswith(_PARQUET):
            return parquet_sheet(file, pl.read_parquet(io.BytesIO(data)))
    if data.startswith(_WORKBOOKS):
        return read_workbook(data, file, options)
    return read_delimited(data, file, options)
