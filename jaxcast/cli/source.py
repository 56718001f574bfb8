"""A file of series as a stream of batches, each of which can be worked on alone."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from jaxcast import limits
from jaxcast.calendars.steps import Calendar
from jaxcast.cli.messages import Voice
from jaxcast.errors import InputError, counted
from jaxcast.files.reading import (
    Reading,
    ReadOptions,
    read_batches,
    read_future_regressors,
)
from jaxcast.tables.columns import MAX_LEVELS
from jaxcast.tables.panel import Panel
from jaxcast.tables.reading import read_panel
from jaxcast.tables.regressors import Regressor
from jaxcast.tables.rows import DEFAULT_ID, DEFAULT_TARGET, DEFAULT_TIME

# Rows in and out. A search is slow enough that smaller batches cost nothing, and show progress.
BATCH_ROWS = {"arima": 2_500_000, "auto": 400_000, "ensemble": 400_000}

_ABSENT_ADVICE = "If a period without a row means that there was none, pass --absent zero."
_MOST_CALENDARS = 3
_ID_TEXT = pl.col(DEFAULT_ID).cast(pl.String)


@dataclass(frozen=True)
class Batch:
    """Whole series, and their rows of the --future file if there is one."""

    table: pl.DataFrame
    future: pl.DataFrame | None = None
    id_parts: pl.DataFrame | None = None  # as in `Reading`
    rows_read: int = 0  # of the file, for showing progress


class Source:
    """Opening it reads the first part of the file, and reports what was detected."""

    def __init__(self, stack: ExitStack, path: str, options: ReadOptions, voice: Voice) -> None:
        self._path = path
        self._options = options
        self._voice = voice
        self._readings = stack.enter_context(closing(read_batches(path, options)))
        first = next(self._readings)
        self._first = [first]  # in a list, to let go of it once it is used
        report_reading(voice, path, first)
        panel = read_panel(first.table, regressors=options.regressors, freq=options.freq)
        report_calendar(voice, panel)
        self.default_period = panel.default_period
        self.n_series = panel.n_series  # so far
        self.total_rows = first.total_rows
        self.has_times = first.has_times
        self.has_dates = first.table[DEFAULT_TIME].dtype.is_temporal()
        self.has_id_parts = first.id_parts is not None
        self._is_whole = first.rows_read == first.total_rows
        has_every_row = self._is_whole and _has_every_row(first, panel)
        may_help = first.has_times and not (options.absent or has_every_row)
        self.advice = _ABSENT_ADVICE if may_help else ""
        self._found_freq = panel.shared_freq
        self._found_regressors = panel.regressor_columns
        self._first_rows = first.table.height

    def is_split(self, size: int, rows_out: int) -> bool:
        return not self._is_whole or self._first_rows + self.n_series * rows_out > size

    def freq(self, is_split: bool) -> Calendar | str | int | None:
        """Batches must agree on the step, so then the first part of the file settles it."""
        return self._options.freq or (self._found_freq if is_split else None)

    def regressors(self) -> tuple[Regressor, ...]:
        """Batches must agree on the levels of categories, which may take a pass over the file."""
        levels = {x.name: set(x.levels) for x in self._found_regressors if x.levels is not None}
        if self._is_whole or not levels:
            return self._found_regressors
        for reading in read_batches(self._path, self._options):
            for name, seen in levels.items():
                seen.update(reading.table[name].drop_nulls().unique().cast(pl.String))
        return tuple(
            x if x.levels is None or levels[x.name] == set(x.levels) else _sorted(x, levels[x.name])
            for x in self._found_regressors
        )

    def batches(
        self, size: int, rows_out: int, future: pl.DataFrame | None, needed: Sequence[str]
    ) -> Iterator[Batch]:
        """Batches of about `size` rows, counting `rows_out` more a series.

        The ids in `needed` must occur, which is checked as soon as it can be.
        """
        limits.whole_number("The output's row count", self.n_series * rows_out, 0, limits.MAX_ROWS)
        unseen = list(needed)
        rows = 0
        while reading := self._first.pop() if self._first else next(self._readings, None):
            report_notes(self._voice, self._path, reading)
            table = reading.table
            rows += reading.rows_read
            if unseen:
                seen = set(table.select(_ID_TEXT.filter(_ID_TEXT.is_in(unseen)).unique())[:, 0])
                unseen = [name for name in unseen if name not in seen]
            if unseen and rows == self.total_rows:
                raise InputError(
                    f"{self._path} has no series {unseen[0]!r}. Its ids look like "
                    f"{str(table[DEFAULT_ID][0])!r}. Give --series once for each id."
                )
            for part in _whole_series(table, size, rows_out):
                share = reading.rows_read * part.height // table.height
                ids = part[DEFAULT_ID]
                yield Batch(part, rows_for(future, ids), rows_for(reading.id_parts, ids), share)


def _has_every_row(reading: Reading, panel: Panel) -> bool:
    """Whether --absent zero has nothing to add. In other layouts it also fills empty cells."""
    if reading.layout not in ("long", "single") or reading.table.height < len(panel.values):
        return False
    times = reading.table[DEFAULT_TIME]
    return (times == times.top_k(1)).sum() == panel.n_series


def _sorted(category: Regressor, levels: set[str]) -> Regressor:
    limits.whole_number(f"The number of levels of {category.name!r}", len(levels), 1, MAX_LEVELS)
    return Regressor(category.name, tuple(sorted(levels)))


def _whole_series(table: pl.DataFrame, size: int, rows_out: int) -> Iterator[pl.DataFrame]:
    ids = table[DEFAULT_ID]
    if table.height + (1 + (ids != ids.shift()).sum()) * rows_out <= size:  # quicker than grouping
        yield table
        return
    counts = table.group_by(DEFAULT_ID, maintain_order=True).len()
    cost = counts["len"].to_numpy().astype(np.int64) + rows_out
    n_parts = -(-cost.sum() // size)
    if n_parts == 1:
        yield table
        return
    part = pl.Series((np.cumsum(cost) - cost) * n_parts // cost.sum())
    rows = table.select(DEFAULT_ID).with_row_index()
    rows = rows.join(counts.select(DEFAULT_ID, part=part), DEFAULT_ID, maintain_order="left")
    for index in rows.group_by("part").agg("index").sort("part")["index"]:
        yield table[index]


def rows_for(future: pl.DataFrame | None, ids: pl.Series) -> pl.DataFrame | None:
    if future is None or DEFAULT_ID not in future.columns:
        return future
    own = future.filter(_ID_TEXT.is_in(ids.unique().cast(pl.String).implode()))
    return own if own.height else future.head(1)  # so that the join names a series that it lacks


def split_future(table: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The history, and the rows after each series' last value, which hold future regressors."""
    time = pl.col(DEFAULT_TIME)
    last = time.filter(pl.col(DEFAULT_TARGET).fill_nan(None).is_not_null()).max().over(DEFAULT_ID)
    later = table.select((time > last).fill_null(False)).to_series()
    return table.filter(~later), table.filter(later).drop(DEFAULT_TARGET)


def read_future(path: str | None, options: ReadOptions, voice: Voice) -> pl.DataFrame | None:
    if path is None:
        return None
    reading = read_future_regressors(path, options)
    report_reading(voice, path, reading)
    return reading.table


def report_reading(voice: Voice, path: str, reading: Reading) -> None:
    name = "standard input" if path == "-" else path
    count = counted(reading.total_rows, "observation")
    voice.note(f"Read {count} from {name}")
    voice.record(f"{count} from {Path(name).name}")  # a report is sent on, so it names no folder
    report_notes(voice, path, reading)


def report_notes(voice: Voice, path: str, reading: Reading) -> None:
    for note in reading.notes:
        voice.detail(note)
    for doubt in reading.warnings:
        voice.warn(f"Warning: {doubt}")
        voice.record(f"Warning: {doubt.removeprefix(f'{path}: ')}")


def report_calendar(voice: Voice, panel: Panel) -> None:
    voice.detail(f"frequency: {panel.frequency}; default period: {panel.default_period}")
    for note, count in Counter(filter(None, panel.calendar_notes)).most_common(_MOST_CALENDARS):
        voice.detail(f"{count:,} series: {note}")
    if ends := int(panel.ends_empty.sum()):
        role = "future rows or missing values" if panel.regressor_names else "missing values"
        voice.detail(f"empty cells at the end of {ends:,} series are {role}")
