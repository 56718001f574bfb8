"""The panel: many series in one flat array, with their ids and calendar."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from jaxcast.calendars.grid import Grid, offsets_of, ranges
from jaxcast.errors import InputError
from jaxcast.libraries import library_named
from jaxcast.tables import joins, saved
from jaxcast.tables.ids import Ids


@dataclass(frozen=True, eq=False, repr=False)
class Panel:
    """Series `i` is `values[offsets[i]:offsets[i + 1]]`, one value a step, NaN where missing.

    A position counts steps from a series' first row; positions past its end are future times.
    """

    values: np.ndarray
    offsets: np.ndarray
    regressors: np.ndarray  # (len(values), k)
    regressor_names: tuple[str, ...]
    ids: Ids
    grid: Grid
    id_col: str
    time_col: str
    target_col: str
    is_array: bool = False
    is_single: bool = False

    def __repr__(self) -> str:
        return f"Panel({self.n_series:,} series, {len(self.values):,} steps, {self.frequency})"

    @property
    def n_series(self) -> int:
        return len(self.offsets) - 1

    @cached_property
    def lengths(self) -> np.ndarray:
        return np.diff(self.offsets)

    @property
    def ends_empty(self) -> np.ndarray:
        """Whether each series' last row has no value."""
        return np.isnan(self.values[self.offsets[1:] - 1])

    @property
    def default_period(self) -> int:
        return self.grid.calendar.default_period

    @property
    def frequency(self) -> str:
        """The calendar in words, such as "month starts"."""
        return self.grid.calendar.description

    @property
    def freq(self) -> str | int:
        """The calendar as a value for `freq=`."""
        return self.grid.calendar.alias

    def label(self, i: int) -> str:
        return self.ids.label(i)

    def time_label(self, i: int, position: int) -> str:
        return self.grid.clock.label(self._ticks(i, position)[0])

    def index_of(self, ids: Any) -> np.ndarray:
        return self.ids.index_of(ids)

    def times(self, series: Any, position: Any) -> np.ndarray:
        """Integers, or datetime64 in local wall time. The arguments broadcast."""
        times = self.grid.clock.to_numpy(self._ticks(series, position))
        return times.reshape(np.broadcast_shapes(np.shape(series), np.shape(position)))

    def table(
        self,
        series: np.ndarray,
        columns: dict[str, Any],
        position: np.ndarray | None = None,
        extra_times: dict[str, np.ndarray] | None = None,
    ) -> Any:
        """Build a table in the input's library: ids, times, further times, then `columns`."""
        times = [] if position is None else [(self.time_col, position)]
        times += (extra_times or {}).items()
        names = [self.id_col, *(name for name, _ in times), *columns]
        if len(set(names)) < len(names):
            clash = next(name for name in names if names.count(name) > 1)
            raise InputError(
                f"The result would have two columns named {clash!r}. "
                "Rename that column of the input, or choose another alias."
            )
        library, series = self.ids.library, np.asarray(series, dtype=np.int64)
        table = {self.id_col: self.ids.take(series).column}
        for name, where in times:
            table[name] = self.grid.clock.column(self._ticks(series, where), library)
        return library.frame(table | {name: np.asarray(data) for name, data in columns.items()})

    def future_regressors(self, X_df: Any, h: int, needed: Any = True) -> np.ndarray:
        """Each series' next `h` regressors, (n_series, h, k); those not `needed` may be NaN."""
        return joins.future_regressors(self, X_df, h, needed)

    def append(self, new_rows: Any, regressors: Any = None) -> "Panel":
        """Take in new observations. `regressors` holds their regressors if they are arrays."""
        panel = joins.append(self, new_rows, regressors)
        panel.check_regressors()
        return panel

    def take(self, series: np.ndarray) -> "Panel":
        """The panel of these series, which keep their ids."""
        series = np.asarray(series, dtype=np.int64)
        rows = ranges(self.offsets[:-1][series], self.lengths[series])
        return replace(
            self,
            values=self.values[rows],
            offsets=offsets_of(self.lengths[series]),
            regressors=self.regressors[rows],
            ids=self.ids.take(series),
            grid=self.grid.take(series),
        )

    def with_library(self, name: str) -> "Panel":
        """The same panel, answering in "polars", "pandas" or "pyarrow"."""
        if name == self.ids.library.name:
            return self
        grid = replace(self.grid, clock=replace(self.grid.clock, dtype=None))
        return replace(self, ids=Ids.of(library_named(name), self.ids.values), grid=grid)

    def to_state(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """Plain data for a model file, in the format that `jaxcast.tables.saved` describes."""
        return saved.to_state(self)

    @classmethod
    def from_state(cls, meta: dict[str, Any], arrays: dict[str, np.ndarray]) -> "Panel":
        return cls(**saved.fields_from_state(meta, arrays))

    def check_regressors(self) -> None:
        """Require a finite regressor wherever the target is observed."""
        if not self.regressor_names:
            return
        unusable = ~np.isfinite(self.regressors) & ~np.isnan(self.values)[:, None]
        if unusable.any():
            row, k = np.unravel_index(unusable.argmax(), unusable.shape)
            i = int(np.searchsorted(self.offsets, row, side="right")) - 1
            problem = "missing" if np.isnan(self.regressors[row, k]) else "infinite"
            raise InputError(
                f"Regressor {self.regressor_names[k]!r} is {problem} for series {self.label(i)!r} "
                f"at {self.time_label(i, row - self.offsets[i])}. "
                f"Fill it in, or leave {self.target_col!r} empty there too."
            )

    def _ticks(self, series: Any, position: Any) -> np.ndarray:
        pair = np.broadcast_arrays(np.asarray(series, np.int64), np.asarray(position, np.int64))
        return self.grid.ticks(pair[0].ravel(), pair[1].ravel())
