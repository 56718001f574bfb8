"""Checked access to the columns of a user's table."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from jaxcast.errors import InputError
from jaxcast.libraries import Library
from jaxcast.tables.regressors import Regressor

MAX_LEVELS = 200


class ColumnReader:
    """`names_are_settled` says that the table must match an earlier one, for messages."""

    def __init__(self, table: Any, library: Library, names_are_settled: bool = False) -> None:
        self.table = table
        self.library = library
        self.names_are_settled = names_are_settled
        self.names = library.column_names(table)

    def get(self, name: str, argument: str) -> Any:
        if self.names.count(name) > 1:
            raise InputError(f"The table has several columns named {name!r}. Rename them.")
        if name not in self.names:
            known = ", ".join(map(repr, self.names[:12])) + (", ..." * (len(self.names) > 12))
            other = f", or name the right one with {argument}="
            raise InputError(
                f"The table has no column {name!r}. Its columns are {known}. Add or rename a "
                f"column{' to match the fit' if self.names_are_settled else other}."
            )
        return self.library.column(self.table, name)

    def complete(self, name: str, argument: str) -> Any:
        column = self.get(name, argument)
        if (row := self.library.first_null(column)) is not None:
            raise InputError(f"Column {name!r} is empty in row {row}. Fill in or remove the row.")
        return column

    def numbers(self, name: str, argument: str) -> np.ndarray:
        """A fresh float64 copy, which later edits to the table do not reach."""
        return _numbers(self.library.to_polars(self.get(name, argument)), name)

    def regressors(
        self, wanted: Sequence[str | Regressor]
    ) -> tuple[np.ndarray, tuple[Regressor, ...]]:
        """A column a regressor, with categories as level numbers, and what each column is.

        Levels that a given `Regressor` lacks are numbered after its own.
        """
        matrix = np.empty((len(self.table), len(wanted)))
        found = []
        for k, regressor in enumerate(wanted):
            name = str(regressor)
            original = self.get(name, "regressors")
            column = self.library.to_polars(original)
            if isinstance(regressor, str):
                regressor = _kind_of(column, name, self.library.declared_levels(original))
            if regressor.levels is None:
                matrix[:, k] = _numbers(column, name)
            else:
                matrix[:, k], regressor = _level_numbers(column, name, regressor.levels)
            found.append(regressor)
        return matrix, tuple(found)


def _numbers(column: pl.Series, name: str) -> np.ndarray:
    if column.dtype == pl.String:
        text = column.filter(column.cast(pl.Float64, strict=False).is_null()).drop_nulls()
        example = f", such as {text[0]!r}" if len(text) else ""
        raise InputError(f"Column {name!r} holds text{example}. Convert it to numbers.")
    if not (column.dtype.is_numeric() or column.dtype in (pl.Boolean, pl.Null)):
        raise InputError(f"Column {name!r} has type {column.dtype}. Convert it to numbers.")
    return column.cast(pl.Float64).to_numpy().copy()


def _kind_of(column: pl.Series, name: str, declared: pl.Series | None) -> Regressor:
    """Numbers, or categories with the levels that occur: in declared order, or else sorted."""
    if declared is None and column.dtype != pl.String:
        return Regressor(name)
    present = _labels(column, name).drop_nulls().unique().sort()
    if not len(present):
        raise InputError(f"The regressor {name!r} has no values. Fill it in, or leave it out.")
    if declared is None:
        _refuse_numbers_as_text(present, name)
    if len(present) > MAX_LEVELS:
        raise InputError(
            f"The regressor {name!r} has {len(present):,} levels, such as {present[0]!r}, above "
            f"the limit of {MAX_LEVELS}. Merge rare levels, or convert the column to numbers."
        )
    order = [] if declared is None else _labels(declared, name).to_list()
    occurring = set(present)
    return Regressor(name, tuple(x for x in dict.fromkeys([*order, *present]) if x in occurring))


def _refuse_numbers_as_text(labels: pl.Series, name: str) -> None:
    """Prices with a stray "n/a" must not become a level each. Plain codes may."""
    is_number = labels.str.contains(r"^\s*[-+$€£]?\s*[\d.,]*\d([eE][-+]?\d+)?\s*[%€]?\s*$")
    if 2 * is_number.sum() > len(labels) and not labels.str.contains(r"^\d+$").all():
        example = labels[0] if is_number.all() else labels.filter(~is_number)[0]
        raise InputError(
            f"Column {name!r} holds text, such as {example!r}, but looks like numbers. Convert it "
            "to numbers, or to a categorical type for an effect of each value."
        )


def _labels(column: pl.Series, name: str) -> pl.Series:
    """Levels as text, so that 2, 2.0 and "2" are one level in any table."""
    if column.dtype.is_nested() or column.dtype in (pl.Object, pl.Binary, pl.Duration):
        raise InputError(f"Column {name!r} has type {column.dtype}. Convert it to text.")
    if column.dtype.is_float():
        return column.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    return column.cast(pl.String)


def _level_numbers(
    column: pl.Series, name: str, known: tuple[str, ...]
) -> tuple[np.ndarray, Regressor]:
    labels = _labels(column, name)
    levels = tuple(dict.fromkeys([*known, *labels.drop_nulls().unique().sort()]))
    numbers = labels.cast(pl.Enum(levels)).to_physical().cast(pl.Float64).to_numpy()
    return numbers, Regressor(name, levels)
