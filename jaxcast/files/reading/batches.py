"""Reading a large Parquet file a few whole series at a time."""

import tempfile
from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl

from jaxcast.errors import InputError
from jaxcast.files.reading.files import Source, explained, parquet_if_so, read_table, reading_of
from jaxcast.files.reading.id_columns import read_ids
from jaxcast.files.reading.layouts import to_long
from jaxcast.files.reading.missing import blank_marks
from jaxcast.files.reading.options import Reading, ReadOptions
from jaxcast.files.reading.parquet import Parquet
from jaxcast.files.reading.periods import needs_observed_times, observed_times
from jaxcast.files.reading.roles import Roles, assign_roles
from jaxcast.files.reading.sheet import Sheet
from jaxcast.limits import MAX_ROWS, whole_number
from jaxcast.tables.rows import DEFAULT_ID

_SAMPLE_ROWS = 200_000


def read_batches(
    path: Source, options: ReadOptions | None = None, rows_per_batch: int = 2_000_000
) -> Generator[Reading, None, None]:
    """Yield about `rows_per_batch` rows at a time, in whole series, by first appearance.

    Only long Parquet files are split. If a series' rows are scattered, they are first sorted into
    temporary files, which go when the iterator ends or is closed.
    """
    options = options or ReadOptions()
    options.check_period()
    size = whole_number("rows_per_batch", rows_per_batch, 1, MAX_ROWS)
    stored = parquet_if_so(path)
    if stored is not None and stored.n_rows > size:
        file = _LargeFile(stored, size)
        sample = file.rows(0, max(size, _SAMPLE_ROWS))
        blank_marks(sample, options.na_values)
        roles = assign_roles(sample, options)
        del sample
        if roles.layout == "long":
            observed = _observed(file, roles, options) if needs_observed_times(options) else None
            for sheet in _whole_series(file, roles):
                rows = sheet.cells.height
                blank_marks(sheet, options.na_values)
                reading = reading_of(sheet, roles, options, observed)
                yield replace(reading, total_rows=stored.n_rows, rows_read=rows)
            return
    yield read_table(path, options)


@dataclass(frozen=True)
class _LargeFile:
    stored: Parquet
    batch_rows: int

    @property
    def n_rows(self) -> int:
        return self.stored.n_rows

    def rows(self, start: int, count: int, columns: list[str] | None = None) -> Sheet:
        with explained(self.stored.name):
            return self.stored.rows(start, count, columns)

    def slices(self, columns: list[str]) -> Iterator[Sheet]:
        for start in range(0, self.n_rows, self.batch_rows):
            yield self.rows(start, self.batch_rows, columns)


def _observed(file: _LargeFile, roles: Roles, options: ReadOptions) -> pl.Series:
    """The times at which any series has a value, which tell every batch where the file ends."""
    if not roles.times:
        raise InputError("--aggregate and --absent need a column of times. Pass --time-col.")
    anonymous = Roles("single", [], roles.time_parts, roles.values)
    # Without their ids the rows repeat times, as they may when they are to be aggregated.
    options = replace(options, aggregate="sum", freq=options.freq if options.aggregate else None)
    found: list[pl.Series] = []
    for sheet in file.slices([*roles.times, *roles.values]):
        blank_marks(sheet, options.na_values)
        found = [pl.concat([*found, observed_times(to_long(sheet, anonymous, options))]).unique()]
    return found[0].sort()


def _whole_series(file: _LargeFile, roles: Roles) -> Iterator[Sheet]:
    series, grouped = _count_rows(file, roles)
    starts = np.append(0, np.cumsum(series["len"].to_numpy(), dtype=np.int64))
    batch = starts[:-1] // file.batch_rows
    if not grouped:
        yield from _regrouped(file, roles, series.select(DEFAULT_ID, batch=pl.Series(batch)))
        return
    del series
    cuts = [*starts[np.flatnonzero(np.diff(batch, prepend=-1))].tolist(), file.n_rows]
    for start, end in zip(cuts, cuts[1:], strict=False):
        yield file.rows(start, end - start)


def _count_rows(file: _LargeFile, roles: Roles) -> tuple[pl.DataFrame, bool]:
    """Each id with its number of rows, and whether every series is one run of rows."""

    def merged(parts: list[pl.DataFrame]) -> pl.DataFrame:
        return pl.concat(parts).group_by(DEFAULT_ID, maintain_order=True).agg(pl.col("len").sum())

    parts: list[pl.DataFrame] = []
    n_runs = 0
    last = None
    for sheet in file.slices(roles.ids):
        ids = read_ids(sheet, roles.ids)
        runs = ids.rle().struct.unnest().select(pl.col("value").alias(DEFAULT_ID), "len")
        n_runs += runs.height - (ids[0] == last)
        last = ids[-1]
        parts.append(runs)
        if sum(part.height for part in parts[1:]) > max(parts[0].height, file.batch_rows):
            parts = [merged(parts)]  # scattered rows make as many runs as rows
    series = merged(parts)
    return series, n_runs == series.height


def _regrouped(file: _LargeFile, roles: Roles, batch_of: pl.DataFrame) -> Iterator[Sheet]:
    columns = [*roles.ids, *roles.times, *roles.values, *roles.regressors.values()]
    with tempfile.TemporaryDirectory(prefix="jaxcast-") as folder:
        parts: dict[int, list[Path]] = {}
        for sheet in file.slices(columns):
            ids = read_ids(sheet, roles.ids).to_frame()
            batch = ids.join(batch_of, on=DEFAULT_ID, how="left", maintain_order="left")["batch"]
            rows = pl.int_range(1, len(batch) + 1, eager=True) + sheet.first_row
            cells = pl.DataFrame({"batch": batch, "row": rows, "cells": sheet.cells.to_struct()})
            for (number,), part in cells.partition_by("batch", as_dict=True).items():
                spill = Path(folder, f"{number}-{sheet.first_row}.parquet")
                with explained(spill):
                    part.write_parquet(spill, compression="lz4", statistics=False)
                parts.setdefault(number, []).append(spill)
        for number in sorted(parts):
            cells = pl.read_parquet(parts[number], glob=False)
            yield Sheet(file.stored.name, cells["cells"].struct.unnest(), cells["row"])
