"""Many series in one flat array, with their ids and times."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from jaxcast.calendars.grid import offsets_of
from jaxcast.calendars.steps import Calendar
from jaxcast.calendars.timeline import Timeline
from jaxcast.engine.table import ranges
from jaxcast.errors import InputError
from jaxcast.tables.ids import Ids
from jaxcast.tables.regressors import Regressor, term_names, term_slices


@dataclass(frozen=True, eq=False, repr=False)
class FlatSeries:
    """Series `i` is `values[offsets[i]:offsets[i + 1]]`: a value an open step, NaN where missing.

    A position counts open steps from a series' first row; positions past its end are future times.
    """

    values: np.ndarray
    offsets: np.ndarray
    regressors: np.ndarray  # (len(values), len(regressor_names))
    timeline: Timeline
    regressor_columns: tuple[Regressor, ...]  # as the user's table has them
    ids: Ids
    id_col: str
    time_col: str
    target_col: str
    is_array: bool = False
    is_single: bool = False

    @property
    def n_series(self) -> int:
        return len(self.offsets) - 1

    @cached_property
    def lengths(self) -> np.ndarray:
        return np.diff(self.offsets)

    @cached_property
    def regressor_names(self) -> tuple[str, ...]:
        """Of the columns of `regressors`. Those of a category look like `promotion=b`."""
        return term_names(self.regressor_columns)

    @property
    def ends_empty(self) -> np.ndarray:
        """Whether each series' last row has no value."""
        return np.isnan(self.values[self.offsets[1:] - 1])

    @property
    def frequency(self) -> str:
        """The usual calendar in words, such as "month starts"."""
        return self.timeline.calendar.description

    @property
    def freq(self) -> str | int:
        """The usual calendar as a value for `freq=`, which keeps every step."""
        return self.timeline.calendar.alias

    @property
    def shared_freq(self) -> Calendar | str | int:
        """The `freq=` with which further series are read as if they had come with these."""
        return self.timeline.calendar if self.timeline.is_found else self.freq

    def label(self, i: int) -> str:
        return self.ids.label(i)

    def time_label(self, i: int, position: int) -> str:
        ticks = self.timeline.ticks(np.array([i]), np.array([position]))
        return self.timeline.clock.label(ticks[0])

    def take(self, series: np.ndarray) -> Self:
        """These series, which keep their ids."""
        series = np.asarray(series, dtype=np.int64)
        rows = ranges(self.offsets[:-1][series], self.lengths[series])
        return replace(
            self,
            values=self.values[rows],
            offsets=offsets_of(self.lengths[series]),
            regressors=self.regressors[rows],
            ids=self.ids.take(series),
            timeline=self.timeline.take(series),
        )

    @classmethod
    def concat(cls, parts: Sequence[Self]) -> Self:
        """The series of all parts in order. The parts have distinct ids and the same columns."""
        first = parts[0]
        if len(parts) == 1:
            return first
        if len({part._kind_of_columns for part in parts}) > 1:
            raise InputError(
                "The parts of the table differ in their regressors or in the type of their times. "
                "Give each column one type throughout."
            )
        return replace(
            first,
            values=np.concatenate([part.values for part in parts]),
            offsets=offsets_of(np.concatenate([part.lengths for part in parts])),
            regressors=np.concatenate([part.regressors for part in parts]),
            ids=first.ids.extended([id_ for part in parts[1:] for id_ in part.ids.values]),
            timeline=Timeline.concat([part.timeline for part in parts]),
            is_single=False,
        )

    @property
    def category_terms(self) -> list[tuple[Regressor, slice]]:
        """Each column of categories, with the place of its indicators among the `regressors`."""
        pairs = zip(self.regressor_columns, term_slices(self.regressor_columns), strict=True)
        return [(column, terms) for column, terms in pairs if column.levels is not None]

    def with_levels(self, columns: tuple[Regressor, ...]) -> Self:
        """With an indicator, zero so far, for each further level that `columns` have."""
        if columns == self.regressor_columns:
            return self
        parts = []
        for column, terms in zip(columns, term_slices(self.regressor_columns), strict=True):
            held = self.regressors[:, terms]
            parts.append(np.pad(held, ((0, 0), (0, len(column.terms) - held.shape[1]))))
        return replace(self, regressors=np.hstack(parts), regressor_columns=columns)

    def levels_seen(self, k: int) -> np.ndarray:
        """(series, levels): whether a series has a value at each level of regressor column `k`."""
        indicators = self.regressors[:, term_slices(self.regressor_columns)[k]] == 1
        at_level = np.column_stack([~indicators.any(axis=1), indicators])
        at_level[np.isnan(self.values)] = False
        return np.logical_or.reduceat(at_level, self.offsets[:-1])

    def check_regressors(self) -> None:
        """Require a finite regressor wherever the target is observed."""
        if not self.regressor_names:
            return
        unusable = ~np.isfinite(self.regressors)
        unusable[np.isnan(self.values)] = False
        if unusable.any():
            row, k = np.unravel_index(unusable.argmax(), unusable.shape)
            i = int(np.searchsorted(self.offsets, row, side="right")) - 1
            name = [column.name for column in self.regressor_columns for _ in column.terms][k]
            problem = "missing" if np.isnan(self.regressors[row, k]) else "infinite"
            raise InputError(
                f"Regressor {name!r} is {problem} for series {self.label(i)!r} "
                f"at {self.time_label(i, row - self.offsets[i])}. "
                f"Fill it in, or leave {self.target_col!r} empty there too."
            )

    @property
    def _kind_of_columns(self) -> tuple[Any, ...]:
        return self.regressor_columns, self.timeline.clock.unit, self.timeline.clock.zone
