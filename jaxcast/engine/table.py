"""Immutable tables of parallel arrays, and the index arithmetic that goes with them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

Index = np.ndarray | slice


@dataclass(frozen=True)
class Table:
    """A dataclass whose arrays have a row for each entry. Any field but the first may be a table,
    or describe the whole.

    The arrays are read-only: every change gives a new table.
    """

    def __post_init__(self) -> None:
        own = vars(self)
        for name, column in own.items():
            if isinstance(column, np.ndarray) and column.flags.writeable:
                own[name] = view = column.view()
                view.setflags(write=False)

    def columns(self) -> dict[str, Any]:
        return {name: x for name, x in vars(self).items() if isinstance(x, np.ndarray | Table)}

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def take(self, rows: Index) -> Self:
        """These rows, in this order."""
        if isinstance(rows, np.ndarray) and rows.dtype == bool:
            rows = np.flatnonzero(rows)
        may_be_all = isinstance(rows, np.ndarray) and rows.shape == (len(self),)
        if may_be_all and np.all(rows == np.arange(len(self))):
            return self
        return self._taken(rows)

    def _taken(self, rows: Index) -> Self:
        return replace(self, **{name: _rows(x, rows) for name, x in self.columns().items()})

    def set(self, rows: Index | tuple = slice(None), /, **values: Any) -> Self:
        """With new values in some rows, by default all, or some cells of the named arrays."""
        changed = {name: getattr(self, name).copy() for name in values}
        for name, value in values.items():
            changed[name][rows] = value
        return replace(self, **changed)

    def with_rows(self, rows: np.ndarray, other: Self) -> Self:
        """With `other` in place of `rows`."""
        source = np.arange(len(self))
        source[rows] = len(self) + np.arange(len(other))
        return self.join([self, other]).take(source)

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """One after another. A narrower array is filled with zeros."""
        if len(parts) == 1:
            return parts[0]
        joined: dict[str, Any] = {}
        for name, first in parts[0].columns().items():
            each = [getattr(part, name) for part in parts]
            if isinstance(first, Table):
                joined[name] = first.join(each)
            elif first.ndim == 1:
                joined[name] = np.concatenate(each)
            else:
                width = max(x.shape[1] for x in each)
                joined[name] = np.concatenate([resized(x, width) for x in each])
        return replace(parts[0], **joined)

    def to_arrays(self, prefix: str) -> dict[str, np.ndarray]:
        """Every array, under a name such as "models/orders/p"."""
        arrays: dict[str, np.ndarray] = {}
        for name, column in self.columns().items():
            path = f"{prefix}/{name}"
            arrays |= column.to_arrays(path) if isinstance(column, Table) else {path: column}
        return arrays

    def from_arrays(self, prefix: str, arrays: Mapping[str, np.ndarray]) -> Self:
        """Undo `to_arrays`. This table supplies the arrays that are absent."""
        found = {
            name: x.from_arrays(f"{prefix}/{name}", arrays)
            if isinstance(x, Table)
            else arrays.get(f"{prefix}/{name}", x)
            for name, x in self.columns().items()
        }
        return replace(self, **found)


def _rows(column: Any, rows: Index) -> Any:
    if isinstance(column, Table):
        return column._taken(rows)
    # On narrow arrays, `take` is several times quicker than an index.
    return column[rows] if isinstance(rows, slice) else column.take(rows, axis=0)


def resized(x: np.ndarray, width: int) -> np.ndarray:
    """Rows cut, or filled with zeros, to `width`."""
    if x.shape[1] >= width:
        return x[:, :width]
    wider = np.zeros((len(x), width), x.dtype)
    wider[:, : x.shape[1]] = x
    return wider


def groups(*keys: np.ndarray) -> list[np.ndarray]:
    """The row numbers of each combination of `keys` that occurs, in rising order."""
    if not len(keys[0]):
        return []
    if all((key == key[0]).all() for key in keys):
        return [np.arange(len(keys[0]))]
    order = np.lexsort(keys[::-1])
    changes = np.any([key[order[1:]] != key[order[:-1]] for key in keys], axis=0)
    return np.split(order, np.flatnonzero(changes) + 1)


def batches(rows: np.ndarray, size: int) -> list[np.ndarray]:
    """`rows` in consecutive parts of at most `size`, and at least one."""
    size = max(size, 1)
    return [rows[first : first + size] for first in range(0, len(rows), size)]


def ranges(first: np.ndarray, count: np.ndarray, stride: int = 1) -> np.ndarray:
    """Join the ranges of `count` numbers, `stride` apart, from `first`."""
    joined = np.repeat(first - (np.cumsum(count, dtype=np.int64) - count) * stride, count)
    counter = np.arange(len(joined))
    joined += counter if stride == 1 else counter * stride
    return joined


def joined_ranges(first: np.ndarray, count: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The `ranges`, and which of them each number came from."""
    return ranges(first, count), np.repeat(np.arange(len(count)), count)


def rows_of(owners: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows of the sorted `owners` that hold each wanted owner, and that owner's place."""
    first = np.searchsorted(owners, wanted)
    return joined_ranges(first, np.searchsorted(owners, wanted, side="right") - first)


def lowest_in_each(owner: np.ndarray, score: np.ndarray) -> np.ndarray:
    """For each owner that occurs, in rising order, the first row with its lowest score."""
    lowest = np.full(owner.max(initial=0) + 1, np.nan)
    np.fmin.at(lowest, owner, score)
    rows = np.flatnonzero((score == lowest[owner]) | np.isnan(lowest[owner]))
    return rows[np.unique(owner[rows], return_index=True)[1]]


@dataclass(frozen=True)
class SeriesTable(Table):
    """A table whose rows belong to series, any number to each."""

    series: np.ndarray

    def by_series(self) -> Self:
        """Sorted by series, and otherwise in the same order."""
        if (np.diff(self.series) >= 0).all():
            return self
        return self.take(np.argsort(self.series, kind="stable"))

    def of_series(self, series: np.ndarray) -> Self:
        """From a sorted table, the rows of these series, which are renumbered and may repeat."""
        rows, owner = rows_of(self.series, series)
        return replace(self.take(rows), series=owner)

    @classmethod
    def stack(cls, parts: Sequence[Self], sizes: Sequence[int]) -> Self:
        """Join the tables of consecutive runs of series, each run with its size."""
        firsts = np.cumsum(sizes) - sizes
        pairs = zip(parts, firsts, strict=True)
        return cls.join([replace(part, series=part.series + first) for part, first in pairs])
