"""The rows of a user's table, grouped by series and sorted by time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from jaxcast.calendars.clock import Clock, read_times
from jaxcast.calendars.grid import offsets_of
from jaxcast.errors import InputError
from jaxcast.libraries import PANDAS, Library
from jaxcast.tables.ids import Ids

DEFAULT_ID, DEFAULT_TIME, DEFAULT_TARGET = "unique_id", "ds", "y"


@dataclass(frozen=True, eq=False)
class Rows:
    """Series `s` has the rows from `offsets[s]` up to `offsets[s + 1]`."""

    ids: Ids
    has_ids: bool  # False if the table is one unnamed series
    offsets: np.ndarray
    ticks: np.ndarray
    clock: Clock
    values: np.ndarray
    regressors: np.ndarray
    source: np.ndarray | None = None  # each row's number in the user's table, if they differ

    @cached_property
    def counts(self) -> np.ndarray:
        return np.diff(self.offsets)

    def spread(self, per_series: np.ndarray) -> np.ndarray:
        return np.repeat(per_series, self.counts)

    def series_of(self, row: int) -> int:
        return int(np.searchsorted(self.offsets, row, side="right")) - 1

    def name(self, row: int) -> str:
        """The series of a row, for messages."""
        return f"Series {self.ids.label(self.series_of(row))!r}"

    def number(self, row: int) -> int:
        return int(row if self.source is None else self.source[row])

    def where(self, row: int) -> str:
        return f"{self.clock.label(self.ticks[row])} (row {self.number(row)})"


def read_rows(
    table: Any,
    library: Library,
    id_col: str,
    time_col: str,
    target_col: str | None,
    regressors: Sequence[str],
    id_optional: bool,
    names_are_settled: bool = False,
) -> Rows:
    """Read a long table, a pandas Series or a wide pandas table. The target may be left out."""
    if isinstance(table, pl.LazyFrame):
        table = table.collect()
    if len(table) == 0:
        raise InputError("The table has no rows.")
    single_id = target_col
    if library is PANDAS:
        if table.ndim == 1:
            single_id = table.name if isinstance(table.name, str) else target_col
            table = _series_as_table(table, time_col, target_col or regressors[0])
        elif _is_wide(table, id_col, time_col, target_col, regressors):
            return _in_order(_read_wide(table, regressors), None)
        table = _index_as_columns(table, id_col, time_col)
    reader = _Columns(table, library, names_are_settled)
    ticks, clock = read_times(reader.complete(time_col, "time_col"), time_col, library)
    values = reader.numbers(target_col, "target_col") if target_col else np.empty(len(ticks))
    has_ids = id_col in reader.names or not id_optional
    if has_ids:
        ids, offsets, codes = _group(reader.complete(id_col, "id_col"), library)
    else:
        ids, offsets, codes = Ids.of(library, [single_id or ""]), np.array([0, len(ticks)]), None
    rows = Rows(ids, has_ids, offsets, ticks, clock, values, reader.matrix(regressors))
    return _in_order(rows, codes)


class _Columns:
    """Checked access to the columns of a table."""

    def __init__(self, table: Any, library: Library, names_are_settled: bool = False) -> None:
        self.table, self.library, self.names_are_settled = table, library, names_are_settled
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
        return self.table[name]

    def complete(self, name: str, argument: str) -> Any:
        column = self.get(name, argument)
        if (row := self.library.first_null(column)) is not None:
            raise InputError(f"Column {name!r} is empty in row {row}. Fill in or remove the row.")
        return column

    def numbers(self, name: str, argument: str) -> np.ndarray:
        """A fresh float64 copy, which later edits to the table do not reach."""
        column = self.library.to_polars(self.get(name, argument))
        if column.dtype == pl.String:
            text = column.filter(column.cast(pl.Float64, strict=False).is_null()).drop_nulls()
            example = f", such as {text[0]!r}" if len(text) else ""
            raise InputError(f"Column {name!r} holds text{example}. Convert it to numbers.")
        if not (column.dtype.is_numeric() or column.dtype in (pl.Boolean, pl.Null)):
            raise InputError(f"Column {name!r} has type {column.dtype}. Convert it to numbers.")
        return column.cast(pl.Float64).to_numpy().copy()

    def matrix(self, names: Sequence[str]) -> np.ndarray:
        if not names:
            return np.empty((len(self.table), 0))
        return np.stack([self.numbers(name, "regressors") for name in names], axis=1)


def _group(column: Any, library: Library) -> tuple[Ids, np.ndarray, np.ndarray | None]:
    """Find the series from runs of equal ids; rows get series numbers only if runs repeat."""
    starts = library.run_starts(column)
    offsets = np.append(starts, len(column))
    heads = Ids(library, library.take(column, starts))
    codes = library.first_appearance(heads.column)
    if codes is None:
        return heads, offsets, None
    is_new = np.diff(np.maximum.accumulate(codes), prepend=-1) > 0
    codes = np.repeat(codes, np.diff(offsets))
    return heads.take(np.flatnonzero(is_new)), offsets_of(np.bincount(codes)), codes


def _in_order(rows: Rows, codes: np.ndarray | None) -> Rows:
    if codes is None:
        falls = rows.ticks[1:] < rows.ticks[:-1]
        falls[rows.offsets[1:-1] - 1] = False
        if not falls.any():
            return rows
        codes = rows.spread(np.arange(len(rows.ids)))
    keys = pl.DataFrame({"series": codes, "time": rows.ticks})
    order = keys.select(pl.arg_sort_by("series", "time")).to_series().to_numpy()
    return replace(
        rows,
        ticks=rows.ticks[order],
        values=rows.values[order],
        regressors=rows.regressors[order],
        source=order if rows.source is None else rows.source[order],
    )


def _has_date_index(table: Any) -> bool:
    return table.index.inferred_type in ("datetime64", "datetime", "date", "period")


def _series_as_table(series: Any, time_col: str, name: str) -> Any:
    table = series.to_frame(name)
    return table.rename_axis(time_col) if table.index.nlevels == 1 else table


def _index_as_columns(table: Any, id_col: str, time_col: str) -> Any:
    if time_col not in table.columns and _has_date_index(table):
        table = table.rename_axis(time_col)
    keys = [key for key in (id_col, time_col) if key in table.index.names and key not in table]
    return table.reset_index(keys) if keys else table


def _is_wide(
    table: Any, id_col: str, time_col: str, target_col: str | None, regressors: Sequence[str]
) -> bool:
    if target_col is None or id_col in table or time_col in table or not _has_date_index(table):
        return False
    # A column that merely happens to be called "y" is one series among the others.
    return target_col == DEFAULT_TARGET and not (regressors and target_col in table)


def _read_wide(table: Any, regressors: Sequence[str]) -> Rows:
    reader = _Columns(table, PANDAS)
    shared = reader.matrix(regressors)
    table = table.drop(columns=list(regressors))
    if table.shape[1] == 0:
        raise InputError("The table has no column of values.")
    if table.columns.has_duplicates:
        reader.get(table.columns[table.columns.duplicated()][0], "target_col")
    if table.index.hasnans:
        raise InputError(f"The index is empty in row {table.index.isna().argmax()}. Remove it.")
    ticks, clock = read_times(table.index.to_series(), "index", PANDAS)
    if all(dtype.kind in "biuf" for dtype in set(table.dtypes)):
        values = table.to_numpy(dtype=np.float64, na_value=np.nan)
    else:
        values = reader.matrix(list(table.columns))
    n_times, n_series = table.shape
    return Rows(
        ids=Ids(PANDAS, table.columns.to_flat_index().to_series().reset_index(drop=True)),
        has_ids=True,
        offsets=np.arange(n_series + 1) * n_times,
        ticks=np.tile(ticks, n_series),
        clock=clock,
        values=values.flatten(order="F"),
        regressors=np.tile(shared, (n_series, 1)),
        source=np.tile(np.arange(n_times), n_series),
    )
