"""The rows of a user's table, grouped by series and sorted by time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from jaxcast.calendars.clock import Clock, read_times
from jaxcast.calendars.grid import offsets_of
from jaxcast.engine.table import ranges
from jaxcast.errors import InputError
from jaxcast.libraries import PANDAS, Library
from jaxcast.tables.columns import ColumnReader
from jaxcast.tables.ids import Ids
from jaxcast.tables.regressors import Regressor

DEFAULT_ID = "unique_id"
DEFAULT_TIME = "ds"
DEFAULT_TARGET = "y"


@dataclass(frozen=True, eq=False)
class GroupedRows:
    """Series `s` has the rows from `offsets[s]` up to `offsets[s + 1]`."""

    ids: Ids
    has_ids: bool  # False if the table is one unnamed series
    offsets: np.ndarray
    ticks: np.ndarray
    clock: Clock
    values: np.ndarray
    regressors: np.ndarray  # a column a regressor, in which a category is its level's number
    regressor_columns: tuple[Regressor, ...]
    source: np.ndarray | None = None  # each row's number in the user's table, if they differ

    @cached_property
    def counts(self) -> np.ndarray:
        return np.diff(self.offsets)

    def for_each_row(self, per_series: np.ndarray) -> np.ndarray:
        return np.repeat(per_series, self.counts)

    @property
    def series(self) -> np.ndarray:
        """The series of each row."""
        return self.for_each_row(np.arange(len(self.counts)))

    def any_in_series(self, flags: np.ndarray) -> np.ndarray:
        return np.logical_or.reduceat(flags, self.offsets[:-1])

    def rows_of(self, series: np.ndarray) -> np.ndarray:
        return ranges(self.offsets[series], self.counts[series])

    def take(self, series: np.ndarray) -> "GroupedRows":
        """The rows of these series, which keep their numbers in messages."""
        rows = self.rows_of(series)
        return replace(
            self,
            ids=self.ids.take(series),
            offsets=offsets_of(self.counts[series]),
            ticks=self.ticks[rows],
            values=self.values[rows],
            regressors=self.regressors[rows],
            source=rows if self.source is None else self.source[rows],
        )

    def series_of(self, row: int) -> int:
        return int(np.searchsorted(self.offsets, row, side="right")) - 1

    def name(self, row: int) -> str:
        """The series of a row, for messages."""
        return f"Series {self.ids.label(self.series_of(row))!r}"

    def number(self, row: int) -> int:
        return int(row if self.source is None else self.source[row])

    def where(self, row: int) -> str:
        """The time of a row and its number, unless that is -1 for a row of earlier data."""
        number = self.number(row)
        return self.clock.label(self.ticks[row]) + (f" (row {number})" if number >= 0 else "")


def read_rows(
    table: Any,
    library: Library,
    id_col: str,
    time_col: str,
    target_col: str | None,
    regressors: Sequence[str | Regressor],
    id_optional: bool,
    names_are_settled: bool = False,
) -> GroupedRows:
    """Read a long table, a pandas Series or a wide pandas table. The target may be left out.

    A regressor that is given by its name is a number or a category, as its column suggests.
    """
    if isinstance(table, pl.LazyFrame):
        table = table.collect()
    if len(table) == 0:
        raise InputError("The table has no rows.")
    single_id = target_col
    names = [str(regressor) for regressor in regressors]
    if library is PANDAS:
        if table.ndim == 1:
            single_id = table.name if isinstance(table.name, str) else target_col
            table = _series_as_table(table, time_col, target_col or names[0])
        elif _is_wide(table, id_col, time_col, target_col, names):
            return _in_order(_read_wide(table, regressors), None)
        table = _index_as_columns(table, id_col, time_col)
    reader = ColumnReader(table, library, names_are_settled)
    ticks, clock = read_times(reader.complete(time_col, "time_col"), time_col, library)
    values = reader.numbers(target_col, "target_col") if target_col else np.empty(len(ticks))
    has_ids = id_col in reader.names or not id_optional
    if has_ids:
        id_column = reader.complete(id_col, "id_col")
        try:
            ids, offsets, codes = _group(id_column, library)
        except (TypeError, ValueError, pl.exceptions.PolarsError) as error:
            raise InputError(
                f"The ids in column {id_col!r} cannot be compared ({error}). Convert them to text."
            ) from None
    else:
        ids = Ids.of(library, [single_id or ""])
        offsets = np.array([0, len(ticks)])
        codes = None
    rows = GroupedRows(ids, has_ids, offsets, ticks, clock, values, *reader.regressors(regressors))
    return _in_order(rows, codes)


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


def _in_order(rows: GroupedRows, codes: np.ndarray | None) -> GroupedRows:
    if codes is None:
        falls = rows.ticks[1:] < rows.ticks[:-1]
        falls[rows.offsets[1:-1] - 1] = False
        if not falls.any():
            return rows
        codes = rows.for_each_row(np.arange(len(rows.ids)))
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


def _read_wide(table: Any, regressors: Sequence[str | Regressor]) -> GroupedRows:
    reader = ColumnReader(table, PANDAS)
    shared, regressor_columns = reader.regressors(regressors)
    table = table.drop(columns=[str(regressor) for regressor in regressors])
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
        values = np.stack([reader.numbers(name, "target_col") for name in table.columns], axis=1)
    n_times, n_series = table.shape
    return GroupedRows(
        ids=Ids(PANDAS, table.columns.to_flat_index().to_series().reset_index(drop=True)),
        has_ids=True,
        offsets=np.arange(n_series + 1) * n_times,
        ticks=np.tile(ticks, n_series),
        clock=clock,
        values=values.flatten(order="F"),
        regressors=np.tile(shared, (n_series, 1)),
        regressor_columns=regressor_columns,
        source=np.tile(np.arange(n_times), n_series),
    )
