"""A panel as plain data. Model files hold this format, so it may only ever gain optional keys.

Arrays:
    values       float64 (steps,)      series after series, NaN where missing
    regressors   float64 (steps, k)
    offsets      int64 (series + 1,)   where each series starts in `values`
    origin       int64 (series,)       the first time: months, days or business days from
                                       1970-01-01, as the calendar's unit says, or else a tick
    anchor       int64 (series,)       for months: the day 1 to 30, 31 for the last day, 32 for the
                                       last business day, 33 for the first; otherwise 0
    time_of_day  int64 (series,)       ticks after local midnight, for months and days

JSON:
    id_col, time_col, target_col, regressor_names, is_array, is_single
    library      "polars", "pandas" or "pyarrow"
    ids          text or numbers, {"date": ISO} or {"datetime": ISO}
    id_dtype     the type of the ids, as `jaxcast.libraries` describes types
    clock        unit ("integer", or the tick "D", "ms", "us" or "ns" from 1970-01-01 UTC), zone,
                 text_format (strftime, for times given as text) and dtype (like id_dtype)
    calendar     unit ("integer", "nanosecond", "day", "business_day" or "month"), step, and
                 anchor (the commonest one, or null)
"""

from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from jaxcast.calendars.clock import Clock
from jaxcast.calendars.grid import Grid
from jaxcast.calendars.steps import Calendar
from jaxcast.errors import InputError
from jaxcast.libraries import POLARS, library_named
from jaxcast.tables.ids import Ids, decode_ids, encode_ids

if TYPE_CHECKING:
    from jaxcast.tables.panel import Panel

_PLAIN = ("id_col", "time_col", "target_col", "is_array", "is_single")
_PANEL_ARRAYS = ("values", "regressors", "offsets")
_GRID_ARRAYS = ("origin", "anchor", "time_of_day")


def to_state(panel: "Panel") -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    id_dtype = panel.ids.library.describe(panel.ids.column)
    if "categories" in id_dtype:
        id_dtype["categories"] = encode_ids(id_dtype["categories"])
    meta = {name: getattr(panel, name) for name in _PLAIN} | {
        "regressor_names": list(panel.regressor_names),
        "library": panel.ids.library.name,
        "ids": encode_ids(panel.ids.values),
        "id_dtype": id_dtype,
        "clock": asdict(panel.grid.clock),
        "calendar": asdict(panel.grid.calendar),
    }
    arrays = {name: getattr(panel, name) for name in _PANEL_ARRAYS}
    return meta, arrays | {name: getattr(panel.grid, name) for name in _GRID_ARRAYS}


def fields_from_state(meta: dict[str, Any], arrays: dict[str, np.ndarray]) -> dict[str, Any]:
    """The arguments of `Panel`."""
    try:
        _check_shapes(meta, arrays)
        ids, clock = _ids_and_clock(meta)
        grid = Grid(clock, Calendar(**meta["calendar"]), *(arrays[name] for name in _GRID_ARRAYS))
        return (
            {name: meta[name] for name in _PLAIN}
            | {name: arrays[name] for name in _PANEL_ARRAYS}
            | {"regressor_names": tuple(meta["regressor_names"]), "ids": ids, "grid": grid}
        )
    except (LookupError, TypeError, ValueError, AttributeError, pl.exceptions.PolarsError) as error:
        raise InputError(f"The saved series are damaged ({error}). Fit and save again.") from error


def _check_shapes(meta: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
    n_series, offsets = len(meta["ids"]), arrays["offsets"]
    shapes = dict.fromkeys(_GRID_ARRAYS, (n_series,)) | {
        "offsets": (n_series + 1,),
        "values": (offsets[-1],),
        "regressors": (offsets[-1], len(meta["regressor_names"])),
    }
    for name, shape in shapes.items():
        if arrays[name].shape != shape:
            raise ValueError(f"{name} has the wrong shape")
    if offsets[0] != 0 or (np.diff(offsets) < 0).any():
        raise ValueError("offsets do not rise from 0")


def _ids_and_clock(meta: dict[str, Any]) -> tuple[Ids, Clock]:
    library, values = library_named(meta["library"]), decode_ids(meta["ids"])
    clock, dtype = Clock(**meta["clock"]), dict(meta["id_dtype"])
    if "categories" in dtype:
        dtype["categories"] = decode_ids(dtype["categories"])
    try:
        clock.column(np.zeros(1, dtype=np.int64), library)  # its type may need pyarrow as well
        return Ids(library, library.restore(values, dtype)), clock
    except ImportError:
        return Ids.of(POLARS, values), replace(clock, dtype=None)
