"""Taking new rows into a panel: later values, a whole history again, and new series."""

from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from jaxcast.calendars.grid import offsets_of
from jaxcast.engine.table import ranges
from jaxcast.errors import InputError
from jaxcast.libraries import library_of
from jaxcast.tables import arrays, matching, sparseness
from jaxcast.tables.flat import FlatSeries
from jaxcast.tables.frequency import check_distinct_times
from jaxcast.tables.placing import lay_out
from jaxcast.tables.regressors import expanded
from jaxcast.tables.rows import GroupedRows

AnyPanel = TypeVar("AnyPanel", bound=FlatSeries)

_ROWS_AT_ONCE = 2**20
_SAME_VALUE = 1e-12  # relative; a number may lose its last digits on the way through a file


class _Additions(NamedTuple):
    """Rows that go to known positions of known series."""

    series: np.ndarray
    position: np.ndarray
    values: np.ndarray
    regressors: np.ndarray


def append(panel: AnyPanel, new_rows: Any, regressors: Any, new_levels: bool) -> AnyPanel:
    if panel.is_array:
        return _extended(panel, _from_arrays(panel, new_rows, regressors))
    if library_of(new_rows) and getattr(new_rows, "shape", (1,))[0] == 0:
        return panel
    rows = matching.read_further(panel, new_rows, panel.target_col, "The new rows")
    check_distinct_times(rows)
    if not rows.has_ids and panel.n_series == 1:
        rows = replace(rows, ids=panel.ids)
    elif not rows.has_ids and panel.ids.find(rows.ids.values)[0] < 0:
        raise InputError(f"The new rows need a column {panel.id_col!r} that names their series.")
    owner = panel.ids.find(rows.ids.values)
    _check_one_id_a_series(rows, owner)
    if new_levels:
        panel = panel.with_levels(rows.regressor_columns)
    elif any(column.levels is not None for column in panel.regressor_columns):
        observed = ~np.isnan(rows.values)
        series = rows.for_each_row(owner)[observed]
        matching.check_levels(panel, series, rows.regressors[observed], rows.regressor_columns)

    if (owner >= 0).any():
        panel = _with_known_series(panel, rows, owner)
    if (owner < 0).any():
        new = _on_own_clock(panel, _part(panel, rows, np.flatnonzero(owner < 0)))
        panel = panel.concat([panel, _as_panel(panel, new)])
    return panel


def _check_one_id_a_series(rows: GroupedRows, owner: np.ndarray) -> None:
    counts = np.bincount(owner[owner >= 0], minlength=1)
    if counts.max() > 1:
        first, second = np.flatnonzero(owner == counts.argmax())[:2]
        raise InputError(
            f"The ids {rows.ids.values[first]!r} and {rows.ids.values[second]!r} name one series. "
            "Give all ids one type."
        )


def _part(panel: FlatSeries, rows: GroupedRows, groups: np.ndarray) -> GroupedRows:
    """Some series of the new rows, with their regressors as the panel holds them."""
    part = rows.take(groups)
    return replace(part, regressors=expanded(part.regressors, panel.regressor_columns))


def _with_known_series(panel: AnyPanel, rows: GroupedRows, owner: np.ndarray) -> AnyPanel:
    """Works in blocks, and keeps only the rows that are news, since most may be old."""
    known = np.flatnonzero(owner >= 0)
    block_of = np.cumsum(rows.counts[known]) // _ROWS_AT_ONCE
    additions = []
    outside = []
    for block in np.split(known, np.flatnonzero(np.diff(block_of)) + 1):
        part = _part(panel, rows, block)
        series = part.for_each_row(owner[block])
        position, is_step = matching.locate(panel.timeline, series, part.ticks, part.clock)
        check_distinct_times(part, is_step, position)
        _check_on_grid(panel, part, series, ~is_step)
        is_inside = is_step & (position >= 0)
        sparseness.check_span(part, position * is_inside)
        news = is_inside & ~_is_repeated(panel, part, series, position, is_inside)
        additions.append((series[news], position[news], part.values[news], part.regressors[news]))
        if (is_outside := ~is_inside & ~np.isnan(part.values)).any():
            outside.append(_only(part, is_outside))
    panel = _extended(panel, _Additions(*map(np.concatenate, zip(*additions, strict=True))))
    return _laid_out_again(panel, outside) if outside else panel


def _check_on_grid(
    panel: FlatSeries, rows: GroupedRows, series: np.ndarray, is_off: np.ndarray
) -> None:
    """Refuse a time that is no closed step either, unless a finer calendar may hold it."""
    off = np.flatnonzero(is_off)
    has_closed_weekends = panel.timeline.is_found and panel.timeline.calendar.unit == "business_day"
    if not len(off) or has_closed_weekends:
        return
    every_step = panel.timeline.without_closures()
    is_closed = matching.locate(every_step, series[off], rows.ticks[off], rows.clock)[1]
    wrong = off[~is_closed & ~every_step.skips_usual_steps[series[off]]]
    if len(wrong):
        raise _not_on_grid(panel, rows, wrong[0])


def _not_on_grid(panel: FlatSeries, rows: GroupedRows, row: int) -> InputError:
    return InputError(
        f"{rows.name(row)}: the new time {rows.where(row)} is not on its grid of "
        f"{panel.frequency}. Correct the time."
    )


def _is_repeated(
    panel: FlatSeries,
    rows: GroupedRows,
    series: np.ndarray,
    position: np.ndarray,
    is_inside: np.ndarray,
) -> np.ndarray:
    """Which rows fall on a step that has a value. They must agree with it, or be empty."""
    repeated = is_inside & (position < panel.lengths[series])
    slot = np.where(repeated, panel.offsets[series] + position, 0)
    repeated &= ~np.isnan(panel.values[slot])
    names = (panel.target_col, *panel.regressor_names)
    pairs = zip((panel.values, *panel.regressors.T), (rows.values, *rows.regressors.T), strict=True)
    for name, (held, given) in zip(names, pairs, strict=True):
        unequal = np.flatnonzero(repeated & (held[slot] != given) & ~np.isnan(given))
        wrong = unequal[~np.isclose(given[unequal], held[slot[unequal]], _SAME_VALUE, atol=0)]
        if len(wrong):
            row = wrong[0]
            raise InputError(
                f"{rows.name(row)}: the new time {rows.where(row)} already has a value: {name!r} "
                f"is {held[slot[row]]:.15g} there, not {given[row]:.15g}. Correct or remove the "
                "row, or fit again to revise the history."
            )
    return repeated


def _only(rows: GroupedRows, is_kept: np.ndarray) -> GroupedRows:
    """These rows, and the series that have any of them."""
    counts = np.add.reduceat(is_kept, rows.offsets[:-1], dtype=np.int64)
    return replace(
        rows,
        ids=rows.ids.take(np.flatnonzero(counts)),
        offsets=offsets_of(counts[counts > 0]),
        ticks=rows.ticks[is_kept],
        values=rows.values[is_kept],
        regressors=rows.regressors[is_kept],
        source=np.flatnonzero(is_kept) if rows.source is None else rows.source[is_kept],
    )


def _laid_out_again(panel: AnyPanel, outside: list[GroupedRows]) -> AnyPanel:
    """Find new steps for the series that have values at closed times or before their starts."""
    order = np.arange(panel.n_series)
    parts = [panel]
    for rows in outside:
        series = panel.ids.find(rows.ids.values)
        merged = _merged(panel.take(series), _on_own_clock(panel, rows))
        order[series] = sum(part.n_series for part in parts) + np.arange(len(series))
        parts.append(_as_panel(panel, merged))
    return replace(panel.concat(parts).take(order), ids=panel.ids, is_single=panel.is_single)


def _merged(old: FlatSeries, new: GroupedRows) -> GroupedRows:
    """A row for each step of the old series, numbered -1, among the new rows."""
    old_series = np.repeat(np.arange(old.n_series), old.lengths)
    old_ticks = old.timeline.ticks(old_series, ranges(np.zeros_like(old.lengths), old.lengths))
    ticks = np.concatenate([old_ticks, new.ticks])
    order = np.lexsort((ticks, np.concatenate([old_series, new.series])))
    return replace(
        new,
        ids=old.ids,
        offsets=offsets_of(old.lengths + new.counts),
        ticks=ticks[order],
        values=np.concatenate([old.values, new.values])[order],
        regressors=np.concatenate([old.regressors, new.regressors])[order],
        source=np.concatenate([np.full(len(old_ticks), -1), new.source])[order],
    )


def _on_own_clock(panel: FlatSeries, rows: GroupedRows) -> GroupedRows:
    ticks, is_exact = panel.timeline.clock.convert(rows.ticks, rows.clock)
    if not is_exact.all():
        raise _not_on_grid(panel, rows, int(is_exact.argmin()))
    return replace(rows, ticks=ticks, clock=panel.timeline.clock)


def _as_panel(panel: AnyPanel, rows: GroupedRows) -> AnyPanel:
    """The rows as a panel like this one."""
    return replace(panel, **lay_out(rows, panel.shared_freq)._asdict(), ids=rows.ids)


def _from_arrays(panel: FlatSeries, new_rows: Any, regressors: Any) -> _Additions:
    if library_of(new_rows) and new_rows.shape[1:]:
        raise InputError("The model was fitted on arrays, so give the new values as arrays too.")
    values, offsets, _ = arrays.read_series([new_rows] if np.isscalar(new_rows) else new_rows)
    counts = np.diff(offsets)
    if len(counts) != panel.n_series:
        raise InputError(
            f"The new values are for {len(counts):,} series, but there are {panel.n_series:,}. "
            f"Give an array of shape ({panel.n_series}, new steps)."
        )
    n_regressors = len(panel.regressor_names)
    matrix = arrays.read_further_regressors(regressors, counts, n_regressors, "regressors")
    series = np.repeat(np.arange(panel.n_series), counts)
    return _Additions(series, ranges(panel.lengths, counts), values, matrix)


def _extended(panel: AnyPanel, new: _Additions) -> AnyPanel:
    if not len(new.series):
        return panel
    lengths = panel.lengths.copy()
    np.maximum.at(lengths, new.series, new.position + 1)
    sparseness.check_grid_size(lengths, len(panel.values) + len(new.values))
    offsets = offsets_of(lengths)
    old_then_new = np.column_stack([panel.lengths, lengths - panel.lengths]).ravel()
    is_old = np.repeat(np.tile([True, False], panel.n_series), old_then_new)
    slots = offsets[new.series] + new.position
    values = np.full(offsets[-1], np.nan)
    values[is_old] = panel.values
    values[slots] = new.values
    regressors = np.full((offsets[-1], panel.regressors.shape[1]), np.nan)
    for k, column in enumerate(regressors.T):
        column[is_old] = panel.regressors[:, k]
        column[slots] = new.regressors[:, k]
    return replace(panel, values=values, offsets=offsets, regressors=regressors)
