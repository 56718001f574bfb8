"""A Dask DataFrame as parts that hold whole series, read as one process would read them."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd

from jaxcast.api.cluster import Cluster
from jaxcast.calendars.steps import Calendar
from jaxcast.errors import InputError
from jaxcast.libraries import PANDAS, library_of
from jaxcast.tables.columns import MAX_LEVELS, ColumnReader
from jaxcast.tables.panel import Panel
from jaxcast.tables.reading import checked_regressors, read_panel
from jaxcast.tables.regressors import Regressor

_KEY = "__jaxcast_series__"
_RARE_CALENDAR = 0.1  # a share of the rows, as for a step within one table


class _Contents(NamedTuple):
    """What a part held when it was first computed."""

    n_rows: int
    checksum: int


def task(function: Callable[..., Any], *args: Any) -> Any:
    return dask.delayed(function, pure=False)(*args)


def as_dask(table: Any, name: str) -> Any:
    if isinstance(table, dd.DataFrame):
        return table
    library = library_of(table)
    if library is None:
        raise InputError(f"{name} must be a table like the data, not a {type(table).__name__}.")
    if library is not PANDAS:
        table = (table.collect() if hasattr(table, "collect") else table).to_pandas()
    return dd.from_pandas(table, npartitions=1, sort=False)


def by_series(df: Any, id_col: str, n_parts: int) -> list[Any]:
    """Lazy parts. An id goes to the same part from any table, whatever its type there."""
    if id_col not in df.columns:
        raise InputError(
            f"The table has no column {id_col!r}; its columns are {list(df.columns)}. "
            "On Dask every table needs the column of ids, which id_col= names."
        )
    keyed = df.assign(**{_KEY: df[id_col].map_partitions(_keys, meta=(_KEY, "uint64"))})
    return list(keyed.shuffle(on=_KEY, npartitions=n_parts).drop(columns=_KEY).to_delayed())


def pinned(cluster: Cluster, parts: Sequence[Any], columns: Sequence[str]) -> dict[int, Any]:
    """The parts that have rows, by number, each refusing to be computed again with other rows.

    Dask repeats a lost worker's tasks from the source, which may have been rewritten since.
    """
    parts = cluster.persist(parts)
    contents = cluster.compute([task(_contents, part, columns) for part in parts])
    return {
        number: task(_unchanged, part, columns, held.checksum)
        for number, (part, held) in enumerate(zip(parts, contents, strict=True))
        if held.n_rows
    }


def used_columns(reading: dict[str, Any]) -> list[str]:
    """The id, the time, the target and the regressors, from the arguments of `read_panel`."""
    keys = (reading["id_col"], reading["time_col"], reading["target_col"])
    return [*keys, *map(str, checked_regressors(reading["regressors"], keys))]


def panels(cluster: Cluster, df: Any, reading: dict[str, Any]) -> dict[int, Any]:
    """A lazy panel for each part that holds a series."""
    columns = used_columns(reading)
    id_col, _, _, *names = columns
    parts = pinned(cluster, by_series(df, id_col, df.npartitions), columns)
    if not parts:
        raise InputError("The Dask DataFrame has no rows. Check its filters.")
    held = cluster.persist(list(parts.values()))
    if names:
        reading = reading | {"regressors": common_regressors(cluster, held, names)}
    if reading["freq"] is None:
        reading = reading | {"freq": _common_calendar(cluster, held, reading)}
    return {number: task(_read, x, reading) for number, x in zip(parts, held, strict=True)}


def common_regressors(
    cluster: Cluster, parts: Sequence[Any], wanted: Sequence[str | Regressor]
) -> tuple[Regressor, ...]:
    """The regressors, with the levels that each category has in all parts together."""
    regressors: list[Regressor] = []
    for regressor in wanted:
        samples = cluster.compute([task(_sample, part, str(regressor)) for part in parts])
        column = pd.concat(samples, ignore_index=True)
        if samples[0].dtype == "category":  # which parts with different categories lose
            column = column.astype("category")
        regressors += ColumnReader(column.to_frame(), PANDAS).regressors([regressor])[1]
    return tuple(regressors)


def _keys(ids: pd.Series) -> pd.Series:
    """Equal for ids that a panel takes to be one, such as 7, 7.0 and "7"."""
    codes, distinct = pd.factorize(ids, use_na_sentinel=False)
    texts = np.array([str(id_).removesuffix(".0") for id_ in distinct], dtype=object)
    return pd.Series(pd.util.hash_array(texts)[codes], index=ids.index, name=_KEY)


def _contents(rows: pd.DataFrame, columns: Sequence[str]) -> _Contents:
    """The checksum does not depend on the order of the rows, which a shuffle does not keep."""
    used = rows.loc[:, rows.columns.isin(columns)]
    checksum = pd.util.hash_pandas_object(used, index=False).to_numpy().sum()
    return _Contents(len(rows), int(checksum))


def _unchanged(rows: pd.DataFrame, columns: Sequence[str], checksum: int) -> pd.DataFrame:
    if _contents(rows, columns).checksum != checksum:
        raise InputError(
            "A worker was lost, and the source of the Dask DataFrame has changed since it was "
            "read, so the worker's models cannot be rebuilt. Fit again. To keep models while "
            "their source changes, save() them."
        )
    return rows


def _read(rows: pd.DataFrame, reading: dict[str, Any]) -> Panel:
    return read_panel(rows, **reading)


def _sample(rows: pd.DataFrame, name: str) -> pd.Series:
    """Enough of a regressor to show its type and its levels."""
    column = ColumnReader(rows, PANDAS).get(name, "regressors")
    return column.drop_duplicates().iloc[: MAX_LEVELS + 2].rename(name)  # one may be empty


def _calendar_of(rows: pd.DataFrame, reading: dict[str, Any]) -> tuple[Calendar, int] | InputError:
    try:
        return read_panel(rows, **reading).timeline.calendar, len(rows)
    except InputError as error:
        return error


def _common_calendar(cluster: Cluster, parts: Sequence[Any], reading: dict[str, Any]) -> Calendar:
    """The finest of the parts' calendars that is not rare and suits them all."""

    def trial(freq: Calendar | None) -> list[Any]:
        return cluster.compute([task(_calendar_of, x, reading | {"freq": freq}) for x in parts])

    results = trial(None)
    rows: Counter[Calendar] = Counter()
    for calendar, n_rows in (x for x in results if not isinstance(x, InputError)):
        rows[calendar] += n_rows
    if len(rows) == 1:
        return next(iter(rows))
    rare = _RARE_CALENDAR * rows.total()
    for calendar in sorted(rows, key=lambda x: (rows[x] < rare, x.length or x.step, -rows[x])):
        results = trial(calendar)
        if not any(isinstance(result, InputError) for result in results):
            return calendar
    raise next(result for result in results if isinstance(result, InputError))
