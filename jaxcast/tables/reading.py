"""Reading a panel from a table or from arrays."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import polars as pl

from jaxcast.calendars.grid import Grid, offsets_of
from jaxcast.errors import InputError
from jaxcast.libraries import POLARS, library_of
from jaxcast.limits import MAX_SERIES_LENGTH
from jaxcast.tables import arrays, sparseness
from jaxcast.tables.frequency import place_rows
from jaxcast.tables.ids import Ids
from jaxcast.tables.panel import Panel
from jaxcast.tables.rows import DEFAULT_ID, DEFAULT_TARGET, DEFAULT_TIME, Rows, read_rows


def read_panel(
    data: Any,
    *,
    id_col: str = DEFAULT_ID,
    time_col: str = DEFAULT_TIME,
    target_col: str = DEFAULT_TARGET,
    regressors: Any = (),
    freq: Any = None,
) -> Panel:
    """Put each series on its own regular time grid, in order of first appearance.

    `data` is a long pandas, polars or Arrow table, a pandas Series, a wide pandas table with a
    date index, an array of shape (time,) or (series, time), or a list of 1-D arrays. With a table,
    `regressors` names columns; with arrays it has shape (time, k) or (series, time, k). `freq` is
    a pandas or polars alias or an integer step, and is inferred if left out.
    """
    keys = (id_col, time_col, target_col)
    library = library_of(data)
    if library is None:
        panel = _from_arrays(data, regressors, keys)
    else:
        names = _regressor_names(regressors, keys)
        rows = read_rows(data, library, *keys, names, id_optional=id_col == DEFAULT_ID)
        panel = _from_rows(rows, names, keys, freq)
    if (longest := panel.lengths.max()) > MAX_SERIES_LENGTH:
        raise InputError(
            f"Series {panel.label(int(panel.lengths.argmax()))!r} has {longest:,} steps, above the "
            f"limit of {MAX_SERIES_LENGTH:,}. Use its latest part."
        )
    panel.check_regressors()
    return panel


def _regressor_names(regressors: Any, keys: tuple[str, str, str]) -> tuple[str, ...]:
    if regressors is None:
        regressors = ()
    several = isinstance(regressors, Iterable) and not isinstance(regressors, str)
    names = tuple(regressors) if several else (regressors,)
    if getattr(regressors, "ndim", 1) != 1 or not all(isinstance(name, str) for name in names):
        raise InputError("With a table, regressors must be column names, such as ['price'].")
    used = [*keys, *names]
    if repeated := [name for name in used if used.count(name) > 1]:
        raise InputError(
            f"Column {repeated[0]!r} is named twice among the id, time, target and regressors. "
            "Give each column one role."
        )
    return names


def _from_arrays(data: Any, regressors: Any, keys: tuple[str, str, str]) -> Panel:
    values, offsets, is_single = arrays.read_series(data)
    lengths = np.diff(offsets)
    if not len(values):
        raise InputError("The data has no values.")
    if not lengths.all():
        raise InputError(f"Series {lengths.argmin()} has no values. Remove it.")
    matrix = arrays.read_regressors(regressors, lengths, "regressors")
    names = tuple(f"x{k}" for k in range(matrix.shape[1]))
    ids = Ids(POLARS, pl.Series(np.arange(len(lengths))))
    grid = Grid.counting(len(lengths))
    return Panel(values, offsets, matrix, names, ids, grid, *keys, True, is_single)


def _from_rows(rows: Rows, names: tuple[str, ...], keys: tuple[str, str, str], freq: Any) -> Panel:
    grid, position = place_rows(rows, freq)
    if position is None:
        return Panel(rows.values, rows.offsets, rows.regressors, names, rows.ids, grid, *keys)
    sparseness.check_span(rows, position)
    if freq is None:
        sparseness.check_plausible(rows, position)
    lengths = position[rows.offsets[1:] - 1] + 1
    sparseness.check_grid_size(lengths, len(position))
    offsets = offsets_of(lengths)
    slots = rows.spread(offsets[:-1]) + position
    values, regressors = np.full(offsets[-1], np.nan), np.full((offsets[-1], len(names)), np.nan)
    values[slots], regressors[slots] = rows.values, rows.regressors
    return Panel(values, offsets, regressors, names, rows.ids, grid, *keys)
