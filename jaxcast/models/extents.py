"""How far each series' values reach, and how many are missing on the way."""

import numpy as np
import polars as pl

from jaxcast.tables.panel import Panel


def extents(panel: Panel) -> pl.DataFrame:
    """A row a series, with these columns. A series without a value has no times.

    label     its id as text
    observed  how many values it has
    missing   how many it lacks between its first and its last
    stop      the position after its last value
    last      the time of its last value, and `due`, of the step after that

    A series ends early if another has a value at or after its `due`. Unlike a comparison of last
    times, this allows for weeks that start on different days.
    """
    seen = np.flatnonzero(~np.isnan(panel.values))
    edges = np.searchsorted(seen, panel.offsets)
    observed = np.diff(edges)
    has_values = observed > 0
    first = np.zeros(panel.n_series, int)
    stop = np.ones(panel.n_series, int)
    starts = panel.offsets[:-1][has_values]
    first[has_values] = seen[edges[:-1][has_values]] - starts
    stop[has_values] = seen[edges[1:][has_values] - 1] - starts + 1
    series = np.arange(panel.n_series)
    table = pl.DataFrame(
        {
            "label": [str(name) for name in panel.ids.values],
            "observed": observed,
            "missing": (stop - first - observed) * has_values,
            "stop": stop,
            "last": panel.times(series, stop - 1),
            "due": panel.times(series, stop),
        }
    )
    return table.with_columns(pl.when(pl.col("observed") > 0).then(pl.col("last", "due")))


def time_text(time: object) -> str:
    """A time of `Panel.times` or of a polars column, without the zeros that end it."""
    if isinstance(time, int | np.integer):
        return str(time)
    moment = np.datetime64(time)  # type: ignore[call-overload]
    is_day = moment == moment.astype("M8[D]")
    return str(np.datetime_as_string(moment, "D" if is_day else "auto")).replace("T", " ")
