"""Parquet files, whose columns keep their types."""

import base64
import io
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import polars as pl

from jaxcast.errors import InputError
from jaxcast.files.reading.sheet import Sheet, column_names, listed

MAGIC = b"PAR1"
_PART_HOUR_OFFSET = rb"[-+]\d\d:(?!00)\d\d"
_LENIENT_ZONES = "POLARS_IGNORE_TIMEZONE_PARSE_ERROR"
_UUID = r"^(.{8})(.{4})(.{4})(.{4})(.{12})$"


class Parquet:
    """A file that is read a slice at a time."""

    def __init__(self, name: str, source: Path | bytes) -> None:
        self.name = name
        metadata = pl.read_parquet_metadata(_opened(source))
        schema = base64.b64decode(metadata.get("ARROW:schema", ""))
        self._has_odd_zone = re.search(_PART_HOUR_OFFSET, schema) is not None
        with self._zones_allowed():
            scan = pl.scan_parquet(_opened(source), glob=False)
            names = column_names(name, scan.collect_schema().names())
            self._scan = scan.select(pl.nth(k).alias(column) for k, column in enumerate(names))
            self.n_rows: int = scan.select(pl.len()).collect().item()
        if not self.n_rows:
            raise InputError(f"{name} has no rows.")

    def rows(
        self, start: int = 0, count: int | None = None, columns: list[str] | None = None
    ) -> Sheet:
        scan = self._scan if columns is None else self._scan.select(pl.selectors.by_name(columns))
        with self._zones_allowed():
            cells = scan.slice(start, count).collect()
            sheet = Sheet(self.name, cells, first_row=start)
            flat = [_usable(column, sheet) for column in cells if not column.dtype.is_nested()]
        if not flat:
            raise sheet.error("every column holds lists or records. Give each value its own row.")
        sheet.cells = pl.DataFrame(flat)
        if nested := [column.name for column in cells if column.dtype.is_nested()]:
            sheet.assume(f"skipped: {listed(nested, 4)}, with lists or records in each row")
        return sheet

    @contextmanager
    def _zones_allowed(self) -> Iterator[None]:
        """Polars panics at a zone such as +05:30 unless this variable is set."""
        if not self._has_odd_zone or _LENIENT_ZONES in os.environ:
            yield
            return
        os.environ[_LENIENT_ZONES] = "1"
        try:
            yield
        finally:
            del os.environ[_LENIENT_ZONES]


def _opened(source: Path | bytes) -> Path | io.BytesIO:
    return io.BytesIO(source) if isinstance(source, bytes) else source


def _usable(column: pl.Series, sheet: Sheet) -> pl.Series:
    """The column in a type that can be an id, a time or a value."""
    kind = column.dtype
    if isinstance(kind, pl.Decimal) and kind.scale == 0:  # how databases export whole numbers
        whole = column.cast(pl.Int64, strict=False)
        return whole if whole.null_count() == column.null_count() else column.cast(pl.String)
    if kind == pl.Binary:
        return _as_text(column)
    if isinstance(kind, pl.Datetime) and re.fullmatch(r"[-+]\d\d:\d\d", kind.time_zone or ""):
        sheet.assume(f"times: {column.name!r} is read as local times at UTC{kind.time_zone}")
        utc = column.to_physical().cast(pl.Datetime(kind.time_unit))
        return utc.dt.offset_by(f"{kind.time_zone}m".replace(":", "h").lstrip("+"))
    return column


def _as_text(column: pl.Series) -> pl.Series:
    """Bytes are text from an old writer, or else UUIDs or other codes."""
    with suppress(pl.exceptions.PolarsError):
        text = column.cast(pl.String)
        if not text.str.contains(r"[\x00-\x08]").any():
            return text
    return column.bin.encode("hex").str.replace(_UUID, "${1}-${2}-${3}-${4}-${5}")
