"""Model files on the command line, whether they came from a command or from Python."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from jaxcast.api.loading import build_estimator
from jaxcast.cli.flags.reading import ReadFlags
from jaxcast.engine.table import batches
from jaxcast.errors import InputError
from jaxcast.files.reading import ReadOptions
from jaxcast.models.parts import Part, read_flags, read_labels, read_parts
from jaxcast.models.state import State
from jaxcast.tables.rows import DEFAULT_ID, DEFAULT_TARGET, DEFAULT_TIME


class SavedModel:
    """A model file, read a part at a time. `settings` replace those of its estimator."""

    def __init__(self, path: str, **settings: Any) -> None:
        self._parts = read_parts(path, build_estimator)
        self._first = [next(self._parts)]  # in a list, to let go of it once it is used
        self.part_of = read_labels(path)
        self.flags = read_flags(path, {"freq", *vars(ReadFlags())})
        self.n_parts = max(self.part_of.values()) + 1
        self.has_id_columns = self._first[0].id_columns is not None
        first = self._first[0].state
        self.progress = settings["progress"] and self.n_parts > 1  # then ours, not the engine's
        settings["progress"] &= not self.progress
        self.estimator = first.estimator._with(**settings)
        self.regressors = [column.name for column in first.design.panel.regressor_columns]
        # One series, which shows the columns and the calendar of all.
        self.sample = replace(first.take(np.zeros(1, int)), estimator=self.estimator)

    def reading_options(self, flags: ReadFlags, freq: str | None = None) -> ReadOptions:
        """For further rows, which may be too few to show the step that --aggregate needs."""
        own = self.sample.design.panel.freq if flags.aggregate else None
        return flags.options(self.regressors, freq or own)

    def require(self, labels: Iterable[str]) -> None:
        for label in labels:
            if label not in self.part_of:
                raise InputError(
                    f"The model has no series {label!r}. Its ids look like "
                    f"{next(iter(self.part_of))!r}. Give --series once for each id."
                )

    def parts(self) -> Iterator[Part]:
        while part := self._first.pop() if self._first else next(self._parts, None):
            yield Part(replace(part.state, estimator=self.estimator), part.id_columns)


def in_portions(state: State, most_rows: int, rows_out: int) -> Iterator[State]:
    """The state, a few series at a time if their rows and `rows_out` more each are too many."""
    panel = state.design.panel
    rows = len(panel.values) + panel.n_series * rows_out
    if rows <= 2 * most_rows:
        yield state
        return
    for series in batches(np.arange(panel.n_series), max(panel.n_series * most_rows // rows, 1)):
        yield state.take(series)


def as_if_read(state: State) -> State:
    """With the columns and library that a file gives, even if the data were arrays."""
    panel = replace(
        state.design.panel.with_library("polars"),
        id_col=DEFAULT_ID,
        time_col=DEFAULT_TIME,
        target_col=DEFAULT_TARGET,
        is_array=False,
        is_single=False,
    )
    return replace(state, design=replace(state.design, panel=panel))


def id_parts_of(part: Part) -> pl.DataFrame | None:
    """As `Reading.id_parts`."""
    if part.id_columns is None:
        return None
    ids = part.state.design.panel.with_library("polars").ids.column
    return pl.DataFrame([ids.alias(DEFAULT_ID), *part.id_columns])


def part_with(state: State, id_parts: pl.DataFrame | None) -> Part:
    """The reverse: `id_parts` may be in any order, and is dropped if it lacks a series."""
    if id_parts is None:
        return Part(state)
    panel = state.design.panel
    series = panel.ids.find(id_parts[DEFAULT_ID])
    found, rows = np.unique(series[series >= 0], return_index=True)
    if len(found) < panel.n_series:
        return Part(state)
    return Part(state, id_parts.filter(series >= 0).drop(DEFAULT_ID)[rows])
