"""The regressors over the horizon, from the user's `X_df`."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxcast.calendars.grid import unit_index
from jaxcast.calendars.rounding import roundings
from jaxcast.engine.table import ranges
from jaxcast.errors import InputError
from jaxcast.tables import arrays, matching
from jaxcast.tables.flat import FlatSeries
from jaxcast.tables.frequency import check_distinct_times
from jaxcast.tables.regressors import Regressor, expanded
from jaxcast.tables.rows import GroupedRows


def future_regressors(panel: FlatSeries, X_df: Any, h: int, needed: Any) -> np.ndarray:
    columns = panel.regressor_columns
    if not columns:
        return np.empty((panel.n_series, h, 0))
    future, as_read = _joined(panel, X_df, h)
    is_needed = np.reshape(needed, (-1, 1)) & (np.arange(h) < _covered(panel, future)[:, None])
    if (lacking := ~np.isfinite(future) & is_needed[:, :, None]).any():
        i, lead, k = map(int, np.unravel_index(lacking.argmax(), future.shape))
        origin = " Forecasts start after the series' last row, even an empty one."
        raise InputError(
            f"The future regressors have no value of {columns[k].name!r} for series "
            f"{panel.label(i)!r} at {panel.time_label(i, panel.lengths[i] + lead)}. "
            f"Give a finite value for each of the next {h} steps."
            + (origin if panel.ends_empty[i] else "")
        )
    if any(column.levels is not None for column in columns):
        matching.check_levels(panel, np.nonzero(is_needed)[0], future[is_needed], as_read)
    return expanded(future, columns)


def leads_covered(panel: FlatSeries, X_df: Any, h: int) -> np.ndarray:
    if X_df is None or not panel.regressor_columns or not panel.timeline.skips_usual_steps.any():
        return np.full(panel.n_series, h)
    return _covered(panel, _joined(panel, X_df, h)[0])


def _covered(panel: FlatSeries, future: np.ndarray) -> np.ndarray:
    """All leads, or those given if they last through as many steps of the usual calendar."""
    timeline = panel.timeline
    h = future.shape[1]
    covered = np.full(panel.n_series, h)
    is_given = np.isfinite(future).all(axis=2)
    short = np.flatnonzero(timeline.skips_usual_steps & ~is_given.all(axis=1))
    if len(short):
        given = is_given[short].argmin(axis=1)
        last, lacking = (
            unit_index(timeline.ticks(short, position), timeline.clock, timeline.calendar.unit)
            for position in (panel.lengths[short] - 1, panel.lengths[short] + given)
        )
        lasts = (lacking - last) / timeline.calendar.stride(timeline.clock) > h
        covered[short[lasts]] = given[lasts]
    return covered


def _joined(panel: FlatSeries, X_df: Any, h: int) -> tuple[np.ndarray, tuple[Regressor, ...]]:
    """(series, h, columns) with NaN where nothing is given, and the columns as they were read."""
    columns = panel.regressor_columns
    shape = (panel.n_series, h, len(columns))
    if X_df is None:
        raise InputError(
            f"The model uses the regressors {', '.join(map(str, columns))}. "
            f"Give their values for the next {h} steps as X_df."
        )
    if panel.is_array:
        lengths = np.full(panel.n_series, h)
        matrix = arrays.read_further_regressors(X_df, lengths, len(columns), "X_df")
        return matrix.reshape(shape), columns
    rows = matching.read_further(panel, X_df, None, "X_df")
    join = _join_by_id if rows.has_ids else _join_by_time
    return join(panel, rows, h).reshape(shape), rows.regressor_columns


def _join_by_id(panel: FlatSeries, rows: GroupedRows, h: int) -> np.ndarray:
    series = rows.for_each_row(panel.ids.find(rows.ids.values))
    position, is_step = matching.locate(panel.timeline, series, rows.ticks, rows.clock)
    lead = position - panel.lengths[series]
    needed = (series >= 0) & is_step & (lead >= 0) & (lead < h)
    check_distinct_times(rows, needed, position)
    future = np.full((panel.n_series, h, rows.regressors.shape[1]), np.nan)
    future[series[needed], lead[needed]] = rows.regressors[needed]
    return future


def _join_by_time(panel: FlatSeries, rows: GroupedRows, h: int) -> np.ndarray:
    timeline = panel.timeline
    series = np.repeat(np.arange(panel.n_series), h)
    wanted = timeline.ticks(series, ranges(panel.lengths, np.full(panel.n_series, h)))
    distinct, place = np.unique(wanted, return_inverse=True)
    lead = np.full(len(rows.ticks), -1)  # of each row, among the distinct times
    for times in (rows.ticks, *roundings(rows.ticks, rows.clock, timeline.calendar.length)):
        ticks, is_exact = timeline.clock.convert(times, rows.clock)
        matches = (lead < 0) & is_exact & np.isin(ticks, distinct)
        lead[matches] = np.searchsorted(distinct, ticks[matches])
    check_distinct_times(replace(rows, ids=panel.ids), lead >= 0, lead)
    by_time = np.full((len(distinct), rows.regressors.shape[1]), np.nan)
    by_time[lead[lead >= 0]] = rows.regressors[lead >= 0]
    return by_time[place]
