"""A file's cells under their column names, whatever format they came from."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import polars as pl

from jaxcast.errors import InputError

UNNAMED = re.compile(r"column \d+")


class LateStart(NamedTuple):
    """A first period whose sums may lack rows from before the file begins."""

    period: pl.Series  # its one label
    first_time: str
    is_certain: bool


@dataclass
class Sheet:
    """Cells of text files and workbooks are trimmed text, null if empty. Parquet keeps types."""

    file: str
    cells: pl.DataFrame
    lines: pl.Series | None = None  # each row's line in the file
    notes: list[str] = field(default_factory=list)
    separator: str | None = None  # None unless the file is text
    short_lines: Sequence[int] = ()  # lines with fewer fields than the header
    fields: int | None = None  # in a full row of a text file, if some rows may have more
    first_row: int = 0  # rows of the file that come before these
    typed: pl.Series | None = None  # the text of a workbook's number cells, which have no locale
    is_grid: bool = False  # the rows were cells of a grid
    assumptions: list[str] = field(default_factory=list)  # notes on what is skipped or assumed
    warnings: list[str] = field(default_factory=list)
    late_start: LateStart | None = None

    def keep(self, rows: pl.Series | np.ndarray | slice) -> None:
        """Keep these rows: a mask, their positions or a slice."""
        if self.lines is None:
            self.lines = pl.int_range(1, self.cells.height + 1, eager=True) + self.first_row
        if isinstance(rows, pl.Series):
            rows = rows.arg_true().to_numpy()
        self.cells = self.cells[rows]
        self.lines = self.lines[rows]

    def place(self, row: int) -> str:
        if self.lines is None:
            return f"row {self.first_row + row + 1}"
        return f"{'line' if self.separator else 'row'} {self.lines[row]}"

    def error(self, problem: str, row: int | None = None) -> InputError:
        where = self.file if row is None else f"{self.file}, {self.place(row)}"
        return InputError(f"{where}: {problem}")

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def assume(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)
            self.assumptions.append(text)

    def warn(self, text: str) -> None:
        self.warnings.append(f"{self.file}: {text}")

    def find(self, name: str) -> str | None:
        """The column of this name, or else the only one that differs just in case or spacing."""
        if name in self.cells.columns:
            return name
        alike = [column for column in self.cells.columns if plain(column) == plain(name)]
        return alike[0] if len(alike) == 1 else None

    def _split(self, names: str) -> list[str]:
        return [names] if self.find(names) else [name.strip() for name in names.split(",")]

    def has_all(self, names: str | None) -> bool:
        return bool(names) and all(map(self.find, self._split(names or "")))

    def require_all(self, names: str | None, flag: str) -> list[str]:
        """The columns in a list with commas."""
        return [self.require(name, flag) for name in self._split(names)] if names else []

    def require(self, name: str, flag: str) -> str:
        if (column := self.find(name)) is None:
            raise self.error(
                f"there is no column {name!r} for {flag}. "
                f"The columns are {listed(self.cells.columns)}."
            )
        return column


def plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def listed(names: Sequence[str], most: int = 8) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(repr, names[:most])) + more


def first_true(mask: pl.Series) -> int | None:
    return mask.fill_null(False).arg_max() if mask.any() else None


def column_names(file: str, header: Sequence[str | None]) -> list[str]:
    """Name unnamed columns by their number, and refuse a name that is used twice."""
    names: dict[str, None] = {}
    for number, name in enumerate(header, start=1):
        name = " ".join((name or "").split())
        if re.fullmatch(r"|Unnamed: \d+|__index_level_\d+__", name):
            name = f"column {number}"
        if name in names:
            raise InputError(
                f"{file}: two columns are named {name!r}. Rename one, or give the line of the "
                "header with --header-row (0 if there is none)."
            )
        names[name] = None
    return list(names)
