"""Matching further rows, new observations or future regressors, to a panel's columns and times."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxcast.calendars.clock import Clock
from jaxcast.calendars.rounding import roundings
from jaxcast.calendars.timeline import Timeline
from jaxcast.errors import InputError
from jaxcast.libraries import library_of
from jaxcast.tables.flat import FlatSeries
from jaxcast.tables.regressors import Regressor
from jaxcast.tables.rows import GroupedRows, read_rows


def read_further(panel: FlatSeries, table: Any, target_col: str | None, name: str) -> GroupedRows:
    """Read a table with the panel's columns. `name` is what messages call it."""
    library = library_of(table)
    if library is None:
        raise InputError(
            f"{name} must be a table with the columns {panel.id_col!r} and {panel.time_col!r}, "
            f"like the data of the fit, not a {type(table).__name__}."
        )
    keys = (panel.id_col, panel.time_col, target_col)
    columns = panel.regressor_columns
    return read_rows(table, library, *keys, columns, id_optional=True, names_are_settled=True)


def locate(
    timeline: Timeline, series: np.ndarray, ticks: np.ndarray, clock: Clock
) -> tuple[np.ndarray, np.ndarray]:
    """As `Timeline.locate`, for times on another clock that may be a few seconds off."""

    def exactly(series: np.ndarray, ticks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        converted, is_exact = timeline.clock.convert(ticks, clock)
        position, is_step = timeline.locate(series, converted)
        return position, is_step & is_exact

    position, is_step = exactly(series, ticks)
    off = np.flatnonzero(~is_step)
    for rounded in roundings(ticks[off], clock, timeline.calendar.length):
        moved = (rounded != ticks[off]) & ~is_step[off]
        if moved.any():
            position[off[moved]], is_step[off[moved]] = exactly(series[off[moved]], rounded[moved])
    return position, is_step


def check_levels(
    panel: FlatSeries, series: np.ndarray, matrix: np.ndarray, columns: Sequence[Regressor]
) -> None:
    """Refuse a level whose effect is unknown. `series` is -1 for a row of a new series."""
    for k, (known, read) in enumerate(zip(panel.regressor_columns, columns, strict=True)):
        if known.levels is None or read.levels is None:
            continue
        seen = panel.levels_seen(k)
        seen[~seen.any(axis=1)] = True  # a series without values has no model to mislead
        seen = np.pad(seen, ((0, 1), (0, 1)))
        seen[-1, :-1] = True
        given = ~np.isnan(matrix[:, k])
        owner = series[given]
        level = matrix[given, k].astype(np.int64)
        unseen = ~seen[owner, np.minimum(level, len(known.levels))]
        if unseen.any():
            i = owner[unseen.argmax()]
            label = read.levels[level[unseen.argmax()]]
            whose = "the data of the fit" if i < 0 else f"the history of series {panel.label(i)!r}"
            levels = ", ".join(repr(known.levels[j]) for j in np.flatnonzero(seen[i])[:12])
            raise InputError(
                f"The regressor {known.name!r} has the level {label!r}, which is not in {whose}, "
                f"so its effect is unknown. Use one of {levels}, or fit again on data with it."
            )
