"""Writing tables to standard output, CSV, TSV, Parquet or Excel."""

import datetime
import importlib.util
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import TracebackType
from typing import BinaryIO, Self

import polars as pl

from jaxcast.errors import InputError
from jaxcast.files.atomic import atomic_path

EXCEL_ROWS = 1_048_575  # under the header
_SEPARATORS = {".csv": ",", ".txt": ",", ".tsv": "\t"}
_PARQUET = (".parquet", ".pq")
# What a spreadsheet may run. A signed number, such as -5, is only a number.
_FORMULA = r"^[\t\r]|^\s*[-+=@]."
_SIGNED_NUMBER = r"^[-+](\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?$"
_TEXT_ROWS = 200_000
_FIRST_EXCEL_DATE = datetime.date(1900, 3, 1)  # earlier ones are absent, or a day out


class TableWriter:
    """Writes frames with the same columns as one table, in the format of the path's extension.

    With no path, or "-", it writes CSV to standard output. A file appears only when the block
    ends normally; otherwise nothing is left behind and an earlier file is intact.
    """

    def __init__(self, path: str | os.PathLike[str] | None) -> None:
        self._path = None if path is None or str(path) == "-" else Path(path)
        self._suffix = self._path.suffix.lower() if self._path else ".csv"
        self._stack = ExitStack()
        self._rows = 0
        self._schema: pl.Schema | None = None
        self._frames: list[pl.DataFrame] = []  # for Excel
        self._parts: list[Path] = []  # for Parquet
        self._first_escaped: str | None = None

    def __enter__(self) -> Self:
        if self._suffix not in (*_SEPARATORS, *_PARQUET, ".xlsx"):
            raise InputError(
                f"Cannot tell the format of {self._path}. "
                "End its name in .csv, .tsv, .parquet or .xlsx."
            )
        if self._suffix == ".xlsx" and importlib.util.find_spec("xlsxwriter") is None:
            raise InputError(
                f"Writing {self._path} needs the 'excel' extra. "
                "Run: pip install fastexcel xlsxwriter"
            )
        if self._path:
            self._temporary = self._stack.enter_context(atomic_path(self._path))
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        if error is not None:
            self._stack.__exit__(kind, error, traceback)
            return
        with self._stack, self._explained():
            if self._suffix == ".xlsx":
                _write_excel(pl.concat(self._frames or [pl.DataFrame()]), self._temporary)
            elif self._suffix in _PARQUET:
                self._join_parts()

    @property
    def is_terminal(self) -> bool:
        return self._path is None and sys.stdout.isatty()

    @property
    def notes(self) -> tuple[str, ...]:
        """What was changed on the way to the file."""
        if self._first_escaped is None:
            return ()
        return (
            f"In {self._path}, text such as {self._first_escaped!r} is escaped with an apostrophe "
            "in front, so that a spreadsheet does not run it as a formula. "
            "A .xlsx or .parquet file keeps it unchanged.",
        )

    def check_room(self, rows: int) -> None:
        """Refuse more rows than the format holds. Call it early to fail before long work."""
        if self._suffix == ".xlsx" and self._rows + rows > EXCEL_ROWS:
            raise InputError(
                f"{self._path} would have {self._rows + rows:,} rows or more, above Excel's limit "
                f"of {EXCEL_ROWS:,}. Write .csv or .parquet instead."
            )

    def write(self, frame: pl.DataFrame) -> None:
        self.check_room(frame.height)
        is_first = self._schema is None
        self._schema = self._schema or frame.schema
        frame = frame.select(pl.selectors.by_name(list(self._schema))).cast(self._schema)
        with self._explained():
            if self._suffix == ".xlsx":
                self._frames.append(frame)
            elif self._suffix in _PARQUET:
                self._write_part(frame)
            elif self._path is None:
                sys.stdout.flush()
                _write_text(frame, sys.stdout.buffer, ",", is_first)
            else:
                with self._temporary.open("ab") as file:
                    _write_text(self._escaped(frame), file, _SEPARATORS[self._suffix], is_first)
        self._rows += frame.height

    def _escaped(self, frame: pl.DataFrame) -> pl.DataFrame:
        texts = frame.select(pl.col(pl.String, pl.Categorical, pl.Enum).cast(pl.String))
        frame = frame.with_columns(map(self._without_formulas, texts))
        headings = self._without_formulas(pl.Series(frame.columns, dtype=pl.String))
        return frame.rename(dict(zip(frame.columns, headings, strict=True)))

    def _without_formulas(self, text: pl.Series) -> pl.Series:
        is_formula = text.str.contains(_FORMULA)
        if is_formula.any():
            is_formula = (is_formula & ~text.str.contains(_SIGNED_NUMBER)).fill_null(False)
        if not is_formula.any():
            return text
        self._first_escaped = self._first_escaped or text.filter(is_formula)[0]
        return ("'" + text).zip_with(is_formula, text).alias(text.name)

    def _write_part(self, frame: pl.DataFrame) -> None:
        """A Parquet file cannot be added to, so parts wait beside it until the end."""
        if not self._parts:
            folder = tempfile.TemporaryDirectory(prefix=".parts-", dir=self._temporary.parent)
            self._folder = Path(self._stack.enter_context(folder))
        self._parts.append(self._folder / f"{len(self._parts)}.parquet")
        frame.write_parquet(self._parts[-1], compression="snappy")

    def _join_parts(self) -> None:
        if len(self._parts) == 1:
            self._parts[0].chmod(self._temporary.stat().st_mode)
            self._parts[0].replace(self._temporary)
        else:
            parts = pl.scan_parquet(self._parts, glob=False) if self._parts else pl.LazyFrame()
            parts.sink_parquet(self._temporary, compression="snappy")

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except BrokenPipeError:  # the reader has stopped, as `head` does; not a fault of the input
            raise
        except OSError as error:
            name = self._path or "to standard output"
            raise InputError(f"Cannot write {name}: {error.strerror or error}.") from error


def _write_text(frame: pl.DataFrame, file: BinaryIO, separator: str, header: bool) -> None:
    frame = frame.with_columns(
        pl.selectors.float().fill_nan(None),
        pl.selectors.datetime(time_zone=None).dt.to_string("%Y-%m-%d %H:%M:%S%.f"),
        pl.selectors.datetime(time_zone="*").dt.to_string("%Y-%m-%d %H:%M:%S%.f%:z"),
    )
    for start in range(0, max(frame.height, 1), _TEXT_ROWS):
        part = frame.slice(start, _TEXT_ROWS)
        text = part.write_csv(separator=separator, include_header=header and start == 0)
        file.write(text.encode())
    file.flush()


def _write_excel(frame: pl.DataFrame, path: Path) -> None:
    import xlsxwriter

    settings = {"strings_to_formulas": False, "strings_to_urls": False, "nan_inf_to_errors": True}
    book = xlsxwriter.Workbook(path, settings | {"in_memory": True})
    sheet = book.add_worksheet()
    sheet.freeze_panes(1, 0)
    for k, column in enumerate(map(_for_excel, frame)):
        pattern = {pl.Date: "yyyy-mm-dd", pl.Datetime: "yyyy-mm-dd hh:mm:ss"}
        shown = pattern.get(column.dtype.base_type(), "General")
        style = book.add_format({"num_format": shown})
        sheet.set_column(k, k, max(len(column.name), len(shown), 10) + 2)
        sheet.write_string(0, k, column.name, book.add_format({"bold": True}))
        # The general method would still take "{=...}" for a formula.
        write = sheet.write_string if column.dtype == pl.String else sheet.write
        for row, value in enumerate(column, start=1):
            if value is not None:
                write(row, k, value, style)
    try:
        book.close()
    except xlsxwriter.exceptions.FileCreateError as error:
        raise OSError(str(error)) from error


def _for_excel(column: pl.Series) -> pl.Series:
    """Make text of what Excel would change: long integers, early dates and time zones."""
    if column.dtype.is_float():
        return column.fill_nan(None)
    if column.dtype.is_integer():
        fits = (column.cast(pl.Float64).abs() < 1e15).all()
    elif column.dtype in (pl.Date, pl.Datetime):
        is_zoned = getattr(column.dtype, "time_zone", None)
        fits = not is_zoned and (column.dt.date() >= _FIRST_EXCEL_DATE).all()
    else:
        fits = column.dtype == pl.Boolean
    return column if fits else column.cast(pl.String)
