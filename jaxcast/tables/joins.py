"""Matching further rows, new observations or future regressors, to a panel by id and time."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxcast.calendars.grid import offsets_of, ranges
from jaxcast.errors import InputError
from jaxcast.libraries import library_of
from jaxcast.tables import arrays, sparseness
from jaxcast.tables.frequency import check_distinct_times
from jaxcast.tables.rows import Rows, read_rows

if TYPE_CHECKING:
    from jaxcast.tables.panel import Panel


def future_regressors(panel: "Panel", X_df: Any, h: int, needed: Any) -> np.ndarray:
    names, shape = panel.regressor_names, (panel.n_series, h, len(panel.regressor_names))
    if not names:
        return np.empty(shape)
    if X_df is None:
        raise InputError(
            f"The model uses the regressors {', '.join(names)}. "
            f"Give their values for the next {h} steps as X_df."
        )
    if panel.is_array:
        future = _array_regressors(panel, X_df, np.full(panel.n_series, h), "X_df").reshape(shape)
    else:
        rows = _read(panel, X_df, None, "X_df")
        future = (_join_by_id if rows.has_ids else _join_by_time)(panel, rows, h).reshape(shape)
    if (lacking := ~np.isfinite(future) & np.reshape(needed, (-1, 1, 1))).any():
        i, lead, k = map(int, np.unravel_index(lacking.argmax(), shape))
        origin = " Forecasts start after the series' last row, even an empty one."
        raise InputError(
            f"The future regressors have no value of {names[k]!r} for series {panel.label(i)!r} at "
            f"{panel.time_label(i, panel.lengths[i] + lead)}. "
            f"Give a finite value for each of the next {h} steps."
            + (origin if panel.ends_empty[i] else "")
        )
    return future


def append(panel: "Panel", new_rows: Any, regressors: Any) -> "Panel":
    if panel.is_array:
        return _append_arrays(panel, new_rows, regressors)
    if library_of(new_rows) and getattr(new_rows, "shape", (1,))[0] == 0:
        return panel
    rows = _read(panel, new_rows, panel.target_col, "The new rows")
    check_distinct_times(rows)
    if not rows.has_ids and panel.n_series == 1:
        rows = replace(rows, ids=panel.ids)
    elif not rows.has_ids and panel.ids.find(rows.ids.values)[0] < 0:
        raise InputError(f"The new rows need a column {panel.id_col!r} that names their series.")
    series = rows.spread(panel.index_of(rows.ids.values))
    position, on_grid = _locate(panel, rows, series)
    _refuse(rows, ~on_grid, f"is not on its grid of {panel.frequency}. Correct the time")
    _refuse(rows, position < 0, "is before its first row. Fit again on the whole history")
    sparseness.check_span(rows, position)
    taken = position < panel.lengths[series]
    taken[taken] = ~np.isnan(panel.values[panel.offsets[series[taken]] + position[taken]])
    _refuse(
        rows,
        taken & ~np.isnan(rows.values),
        "already has a value. Give only new rows, or fit again to revise the history",
    )
    new = ~taken
    return _extended(panel, series[new], position[new], rows.values[new], rows.regressors[new])


def _read(panel: "Panel", table: Any, target_col: str | None, name: str) -> Rows:
    library = library_of(table)
    if library is None:
        raise InputError(
            f"{name} must be a table with the columns {panel.id_col!r} and {panel.time_col!r}, "
            f"like the data of the fit, not a {type(table).__name__}."
        )
    keys = (panel.id_col, panel.time_col, target_col)
    names = panel.regressor_names
    return read_rows(table, library, *keys, names, id_optional=True, names_are_settled=True)


def _locate(panel: "Panel", rows: Rows, series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    ticks, exact = panel.grid.clock.convert(rows.ticks, rows.clock)
    position, on_grid = panel.grid.locate(series, ticks)
    return position, on_grid & exact


def _refuse(rows: Rows, wrong: np.ndarray, problem: str) -> None:
    if wrong.any():
        row = int(wrong.argmax())
        raise InputError(f"{rows.name(row)}: the new time {rows.where(row)} {problem}.")


def _join_by_id(panel: "Panel", rows: Rows, h: int) -> np.ndarray:
    series = rows.spread(panel.ids.find(rows.ids.values))
    position, on_grid = _locate(panel, rows, series)
    lead = position - panel.lengths[series]
    needed = (series >= 0) & on_grid & (lead >= 0) & (lead < h)
    check_distinct_times(rows, among=needed)
    future = np.full((panel.n_series, h, rows.regressors.shape[1]), np.nan)
    future[series[needed], lead[needed]] = rows.regressors[needed]
    return future


def _join_by_time(panel: "Panel", rows: Rows, h: int) -> np.ndarray:
    ticks, exact = panel.grid.clock.convert(rows.ticks, rows.clock)
    each = np.full(panel.n_series, h)
    wanted = panel.grid.ticks(np.repeat(np.arange(panel.n_series), h), ranges(panel.lengths, each))
    needed = exact & np.isin(ticks, wanted)
    check_distinct_times(replace(rows, ids=panel.ids), among=needed)
    ticks, values = ticks[needed], rows.regressors[needed]
    found = np.where(np.isin(wanted, ticks), np.searchsorted(ticks, wanted), len(ticks))
    return np.vstack([values, np.full(values.shape[1], np.nan)])[found]


def _array_regressors(panel: "Panel", given: Any, lengths: np.ndarray, name: str) -> np.ndarray:
    matrix = arrays.read_regressors(given, lengths, name)
    if matrix.shape[1] != len(panel.regressor_names):
        raise InputError(
            f"The model has {len(panel.regressor_names)} regressors, but {name} gives "
            f"{matrix.shape[1]}. Give the same regressors as in the fit."
        )
    return matrix


def _append_arrays(panel: "Panel", new_rows: Any, regressors: Any) -> "Panel":
    if library_of(new_rows) and new_rows.shape[1:]:
        raise InputError("The model was fitted on arrays, so give the new values as arrays too.")
    values, offsets, _ = arrays.read_series([new_rows] if np.isscalar(new_rows) else new_rows)
    counts = np.diff(offsets)
    if len(counts) != panel.n_series:
        raise InputError(
            f"The new values are for {len(counts):,} series, but there are {panel.n_series:,}. "
            f"Give an array of shape ({panel.n_series}, new steps)."
        )
    matrix = _array_regressors(panel, regressors, counts, "regressors")
    series = np.repeat(np.arange(panel.n_series), counts)
    return _extended(panel, series, ranges(panel.lengths, counts), values, matrix)


def _extended(
    panel: "Panel", series: np.ndarray, position: np.ndarray, values: np.ndarray, rows: np.ndarray
) -> "Panel":
    lengths = panel.lengths.copy()
    np.maximum.at(lengths, series, position + 1)
    sparseness.check_grid_size(lengths, len(panel.values) + len(values))
    offsets = offsets_of(lengths)
    old, new = ranges(offsets[:-1], panel.lengths), offsets[series] + position
    all_values = np.full(offsets[-1], np.nan)
    all_regressors = np.full((offsets[-1], rows.shape[1]), np.nan)
    all_values[old], all_regressors[old] = panel.values, panel.regressors
    all_values[new], all_regressors[new] = values, rows
    return replace(panel, values=all_values, offsets=offsets, regressors=all_regressors)
