"""Reading a panel from a table or from arrays."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from jaxcast.calendars.timeline import Timeline
from jaxcast.errors import InputError
from jaxcast.libraries import POLARS, library_of
from jaxcast.limits import MAX_SERIES_LENGTH
from jaxcast.tables import arrays
from jaxcast.tables.ids import Ids
from jaxcast.tables.panel import Panel
from jaxcast.tables.placing import lay_out
from jaxcast.tables.regressors import Regressor, expanded
from jaxcast.tables.rows import DEFAULT_ID, DEFAULT_TARGET, DEFAULT_TIME, read_rows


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

    To read one table in parts, give each later part the first panel's `shared_freq` as `freq`.
    With `regressor_columns` as `regressors`, it also keeps that panel's levels of categories.
    """
    keys = (id_col, time_col, target_col)
    library = library_of(data)
    if library is None:
        panel = _from_arrays(data, regressors, keys)
    else:
        wanted = checked_regressors(regressors, keys)
        rows = read_rows(data, library, *keys, wanted, id_optional=id_col == DEFAULT_ID)
        columns = rows.regressor_columns
        rows = replace(rows, regressors=expanded(rows.regressors, columns))
        panel = Panel(*lay_out(rows, freq), columns, rows.ids, *keys)
    if (longest := panel.lengths.max()) > MAX_SERIES_LENGTH:
        raise InputError(
            f"Series {panel.label(int(panel.lengths.argmax()))!r} has {longest:,} steps, above the "
            f"limit of {MAX_SERIES_LENGTH:,}. Use its latest part."
        )
    panel.check_regressors()
    return panel


def checked_regressors(regressors: Any, keys: tuple[str, str, str]) -> tuple[str | Regressor, ...]:
    if regressors is None:
        regressors = ()
    several = isinstance(regressors, Iterable) and not isinstance(regressors, str)
    names = tuple(regressors) if several else (regressors,)
    if getattr(regressors, "ndim", 1) != 1 or not all(
        isinstance(name, str | Regressor) for name in names
    ):
        raise InputError("With a table, regressors must be column names, such as ['price'].")
    used = [*keys, *map(str, names)]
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
    columns = tuple(Regressor(f"x{k}") for k in range(matrix.shape[1]))
    ids = Ids(POLARS, pl.Series(np.arange(len(lengths))))
    timeline = Timeline.counting(len(lengths))
    return Panel(values, offsets, matrix, timeline, columns, ids, *keys, True, is_single)
