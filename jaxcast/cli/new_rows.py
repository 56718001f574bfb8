"""The rows for `jaxcast update`, dealt out to the parts of a model file."""

import os
import shlex
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np
import polars as pl

from jaxcast.calendars.clock import read_times
from jaxcast.cli.flags.reading import ReadFlags
from jaxcast.cli.flags.values import flag_name
from jaxcast.cli.messages import Voice
from jaxcast.cli.saved import SavedModel
from jaxcast.cli.source import Batch, report_notes, report_reading, rows_for, split_future
from jaxcast.engine.table import ranges
from jaxcast.errors import InputError, counted
from jaxcast.files.reading import Reading, ReadOptions, read_batches
from jaxcast.libraries import POLARS
from jaxcast.tables.matching import locate
from jaxcast.tables.panel import Panel
from jaxcast.tables.rows import DEFAULT_ID, DEFAULT_TARGET, DEFAULT_TIME

_NEW = -1
_OF_ANY_SHAPE = ("freq", "aggregate", "absent", "na_values", "timezone")


class NewRows:
    """Opening it reads the whole file. The rows wait in temporary files until `stack` ends."""

    def __init__(
        self, stack: ExitStack, path: str, flags: dict[str, str], model: SavedModel, voice: Voice
    ) -> None:
        self._folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="jaxcast-")))
        self._files: dict[int, list[Path]] = defaultdict(list)
        self._id_parts: dict[Path, pl.DataFrame | None] = {}
        self._extremes: list[pl.Series] = []  # the first and the last time of each batch
        self._voice = voice
        self.only_zeros = 0  # series with no row in the file, which --absent zero has continued
        options, readings = _opened_as_in_the_fit(stack, path, flags, model, voice)
        self._absent_is_zero = options.absent == "zero" and not options.regressors
        self._zeros_are_asked_now = "absent" in flags
        for number, reading in enumerate(readings):
            if number == 0:
                report_reading(voice, path, reading)
                self._late_start = reading.late_start
            report_notes(voice, path, reading)
            self.has_times = reading.has_times
            self._deal(reading, model, bool(options.regressors))

    def _deal(self, reading: Reading, model: SavedModel, has_regressors: bool) -> None:
        table = split_future(reading.table)[0] if has_regressors else reading.table
        if reading.layout == "single" and len(model.part_of) == 1:  # its id is only a heading
            table = table.with_columns(pl.lit(next(iter(model.part_of))).alias(DEFAULT_ID))
        self._extremes += [table[DEFAULT_TIME].bottom_k(1), table[DEFAULT_TIME].top_k(1)]
        ids = table[DEFAULT_ID].unique()
        # In a small file, new series join the others, as they do in Python.
        new = 0 if model.n_parts == 1 and reading.rows_read == reading.total_rows else _NEW
        numbers = pl.DataFrame({DEFAULT_ID: ids, "": [model.part_of.get(str(x), new) for x in ids]})
        table = table.join(numbers, DEFAULT_ID, "left", maintain_order="left")
        for (number,), rows in table.partition_by("", as_dict=True, include_key=False).items():
            file = self._folder / f"{len(self._id_parts)}.arrow"
            rows.write_ipc(file, compression="lz4")
            self._files[number].append(file)
            self._id_parts[file] = rows_for(reading.id_parts, rows[DEFAULT_ID])

    def of_part(self, number: int, panel: Panel) -> Batch | None:
        """The rows for the part that holds `panel`, on its times."""
        batch = self._read(self._files[number]) if self._files[number] else None
        if batch:
            batch = replace(batch, table=self._without_cut_period(batch.table, panel))
        if batch and not self.has_times:
            return Batch(_continuing(batch.table, panel), id_parts=batch.id_parts)
        if not self._absent_is_zero or not self.has_times:
            return batch
        extremes = pl.concat(self._extremes)
        self._check_no_export_is_missed(panel, extremes.bottom_k(1))
        zeros = _zeros_until(panel, extremes.top_k(1))
        named = batch.table[DEFAULT_ID] if batch else pl.Series(dtype=pl.String)
        padded = zeros[DEFAULT_ID].unique().cast(pl.String)
        self.only_zeros += int((~padded.is_in(named.cast(pl.String).implode())).sum())
        if batch is None:
            return Batch(zeros)
        zeros = zeros.cast({DEFAULT_ID: pl.String, DEFAULT_TIME: batch.table[DEFAULT_TIME].dtype})
        given = batch.table.cast({DEFAULT_ID: pl.String})
        absent = zeros.join(given, [DEFAULT_ID, DEFAULT_TIME], "anti")
        return Batch(pl.concat([given, absent], how="vertical_relaxed"), id_parts=batch.id_parts)

    def _without_cut_period(self, table: pl.DataFrame, panel: Panel) -> pl.DataFrame:
        """A sum that lacks its first rows must not join a series, nor contradict one."""
        late = self._late_start
        if late is None:
            return table
        rows = (table[DEFAULT_TIME] == late.period).arg_true().to_numpy()
        series = panel.ids.find(table[DEFAULT_ID][rows])
        cut = rows[series >= 0]
        held = _values_at(panel, series[series >= 0], late.period)
        if not np.isnan(held).any():
            if np.allclose(held, table[DEFAULT_TARGET][cut].to_numpy()):
                return table
            # An export of the last so many days starts anywhere.
            self._voice.warn(
                f"Kept the model's sums for {late.period[0]}, "
                f"as the file's rows start only on {late.first_time}."
            )
            return table[np.delete(np.arange(table.height), cut)]
        problem = f"the rows for the period {late.period[0]} start only on {late.first_time}"
        if late.is_certain:
            raise InputError(
                f"A sum would be too low: {problem}. Give that period's rows from its start, "
                "or if it had no earlier ones, add one there with the value 0."
            )
        self._voice.warn(f"Warning: {problem}, so its sums may be too low.")
        return table

    def _check_no_export_is_missed(self, panel: Panel, earliest: pl.Series) -> None:
        """Its periods would pass for ones without a sale, and their true sums then conflict."""
        if not (missed := _periods_missed(panel, earliest)):
            return
        problem = (
            f"the new rows start at {earliest[0]}, so --absent zero gives every series a zero "
            f"for {counted(missed, 'period')} before that"
        )
        if not self._zeros_are_asked_now:
            raise InputError(
                f"An export seems to be missing: {problem}. Give the earlier rows first. If there "
                "were none, pass --absent zero again; if they are lost, --absent missing."
            )
        self._voice.warn(f"Warning: {problem}.")

    @property
    def has_further_parts(self) -> bool:
        return bool(self._files[_NEW])

    def of_new_series(self) -> Iterator[Batch]:
        return (self._read([file]) for file in self._files[_NEW])

    def _read(self, files: list[Path]) -> Batch:
        table = pl.concat([pl.read_ipc(x.read_bytes()) for x in files], how="vertical_relaxed")
        id_parts = [x for file in files if (x := self._id_parts[file]) is not None]
        return Batch(table, id_parts=pl.concat(id_parts) if id_parts else None)


def _opened_as_in_the_fit(
    stack: ExitStack, path: str, given: dict[str, str], model: SavedModel, voice: Voice
) -> tuple[ReadOptions, Iterator[Reading]]:
    """Read with the fit's flags under those given now. A plain file may have another shape."""

    def opened(saved: dict[str, str], must_be_plain: bool) -> tuple[ReadOptions, Iterator[Reading]]:
        flags = saved | given
        options = model.reading_options(ReadFlags.of(flags), flags.get("freq"))
        readings = stack.enter_context(closing(read_batches(path, options)))
        first = next(readings)
        if must_be_plain and (first.assumptions or first.warnings):
            raise InputError("The file is not plain.")
        if saved:
            voice.note(f"Reading with the flags of the fit: {_typed(saved)}")
        return options, chain(iter([first]), readings)  # iter lets go of the first once used

    saved = {name: text for name, text in model.flags.items() if name not in given}
    try:
        return opened(saved, must_be_plain=False)
    except InputError as error:
        if not saved:
            raise
        if os.path.isfile(path):  # a pipe can be read only once
            with suppress(InputError):
                return opened({x: saved[x] for x in _OF_ANY_SHAPE if x in saved}, True)
        raise InputError(
            f"{error} It was read with the flags of the fit, {_typed(saved)}. "
            "Give a flag anew to change it, or as '' to drop it."
        ) from None


def _typed(flags: dict[str, str]) -> str:
    return " ".join(f"{flag_name(name)} {shlex.quote(text)}" for name, text in flags.items())


def _continuing(table: pl.DataFrame, panel: Panel) -> pl.DataFrame:
    """Rows without times follow their series, unless they begin with all of its values again."""
    series = panel.ids.find(table[DEFAULT_ID])
    is_known = series >= 0
    if not is_known.all() and panel.timeline.clock.unit != "integer":
        raise InputError(
            f"The new series {table[DEFAULT_ID][int(is_known.argmin())]!r} has no times. "
            "Add a column of dates, as in the data of the fit."
        )
    step = table[DEFAULT_TIME].to_numpy() - 1
    length = np.where(is_known, panel.lengths[series], 0)
    early = step < length
    held = panel.values[panel.offsets[series[early]] + step[early]]
    is_whole = early.sum() == panel.lengths[np.unique(series[is_known])].sum()
    given = table[DEFAULT_TARGET].to_numpy()[early]
    repeats_history = is_whole and np.array_equal(held, given, equal_nan=True)
    position = step if repeats_history else length + step
    return table.with_columns(panel.table(np.maximum(series, 0), {}, position)[DEFAULT_TIME])


def _values_at(panel: Panel, series: np.ndarray, time: pl.Series) -> np.ndarray:
    """Those of the `series` at the one `time`; NaN where they have none."""
    position = _positions(panel, series, time)
    inside = (position >= 0) & (position < panel.lengths[series])
    return np.where(inside, panel.values[panel.offsets[series] + position * inside], np.nan)


def _periods_missed(panel: Panel, earliest: pl.Series) -> int:
    """Those between the panel's end and `earliest`, if it has never had so many of only zeros."""
    series = np.arange(panel.n_series)
    skipped = int((_positions(panel, series, earliest) - panel.lengths).min())
    if skipped < 1:
        return 0
    steps_back = np.repeat(panel.offsets[1:], panel.lengths) - np.arange(len(panel.values))
    busy = np.unique(steps_back[np.nan_to_num(panel.values) != 0])
    longest_lull = np.diff(busy, prepend=0).max(initial=1) - 1
    return skipped if skipped > longest_lull else 0


def _positions(panel: Panel, series: np.ndarray, time: pl.Series) -> np.ndarray:
    """Of the one `time`, in each of the `series`."""
    ticks, clock = read_times(time, DEFAULT_TIME, POLARS)
    return locate(panel.timeline, series, np.repeat(ticks, len(series)), clock)[0]


def _zeros_until(panel: Panel, latest: pl.Series) -> pl.DataFrame:
    """A zero for each step from each series' end to the one time in `latest`."""
    series = np.arange(panel.n_series)
    steps = np.maximum(_positions(panel, series, latest) + 1 - panel.lengths, 0)
    position = ranges(panel.lengths, steps)
    return panel.table(
        np.repeat(series, steps), {DEFAULT_TARGET: np.zeros(len(position))}, position
    )
