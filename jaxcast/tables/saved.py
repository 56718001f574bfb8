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
    schedule_of  int64 (series,)       optional: each series' number among the schedules

JSON:
    id_col, time_col, target_col, regressor_names, is_array, is_single
    library      "polars", "pandas" or "pyarrow"
    ids          text or numbers, or {"date" or "datetime": ISO}, {"decimal" or "uuid": text} or
                 {"bytes": hex}
    id_dtype     the type of the ids, as `jaxcast.libraries` describes types
    clock        unit ("integer", or the tick "D", "ms", "us" or "ns" from 1970-01-01 UTC), zone,
                 text_format (strftime, for times given as text) and dtype (like id_dtype)
    calendar     unit ("integer", "nanosecond", "day", "business_day" or "month"), step, and
                 anchor (the commonest one, or null)
    is_found     optional: true if the calendar was inferred; otherwise every step counts
    schedules    optional: each has a calendar, closed_slots (a "0" or "1" for each day or step of
                 the week from Monday, or ""), closed_months (0 is January), month_days, is_rounded
    regressor_columns  optional: each has a name, and levels (null for numbers)
"""

from dataclasses import asdict, replace
from typing import Any

import numpy as np
import polars as pl

from jaxcast.calendars.clock import DAY, Clock
from jaxcast.calendars.closures import slots_in_a_day
from jaxcast.calendars.grid import unit_index
from jaxcast.calendars.schedule import Schedule
from jaxcast.calendars.steps import FIRST_BUSINESS_DAY, MONTH_END, UNIT_LENGTHS, Calendar
from jaxcast.calendars.timeline import PER_SERIES, Timeline
from jaxcast.errors import InputError
from jaxcast.libraries import POLARS, library_named
from jaxcast.limits import MAX_SERIES_LENGTH
from jaxcast.tables.flat import FlatSeries
from jaxcast.tables.ids import Ids, decode_ids, encode_ids
from jaxcast.tables.regressors import Regressor, term_names

_NAMES = ("id_col", "time_col", "target_col")
_FLAGS = ("is_array", "is_single")
_PANEL_ARRAYS = ("values", "regressors", "offsets")
_FIRST_DAY = -719_162  # 0001-01-01
_DAMAGE = (
    LookupError, TypeError, ValueError, AttributeError, ArithmeticError, NotImplementedError,
    pl.exceptions.PolarsError,
)  # fmt: skip


def to_state(panel: FlatSeries) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    timeline = panel.timeline
    id_dtype = panel.ids.library.describe(panel.ids.column)
    if "categories" in id_dtype:
        id_dtype["categories"] = encode_ids(id_dtype["categories"])
    meta = {name: getattr(panel, name) for name in (*_NAMES, *_FLAGS)} | {
        "regressor_names": list(panel.regressor_names),
        "regressor_columns": [asdict(column) for column in panel.regressor_columns],
        "library": panel.ids.library.name,
        "ids": encode_ids(panel.ids.values),
        "id_dtype": id_dtype,
        "clock": asdict(timeline.clock),
        "calendar": asdict(timeline.calendar),
        "is_found": timeline.is_found,
        "schedules": [
            asdict(schedule) | {"closed_slots": "".join(map(str, schedule.closed_slots))}
            for schedule in timeline.schedules
        ],
    }
    arrays = {name: getattr(panel, name) for name in _PANEL_ARRAYS}
    return meta, arrays | {name: getattr(timeline, name) for name in PER_SERIES}


def fields_from_state(meta: dict[str, Any], arrays: dict[str, np.ndarray]) -> dict[str, Any]:
    """The arguments of `FlatSeries`, once they are seen to be possible."""
    try:
        arrays = {"schedule_of": np.zeros(len(meta["ids"]), dtype=np.int64)} | arrays
        _check_arrays(meta, arrays)
        _require(all(isinstance(meta[name], str) for name in _NAMES), "a column's name is no text")
        ids, clock = _ids_and_clock(meta)
        timeline = _timeline(meta, arrays, clock)
        _check_places(timeline, np.diff(arrays["offsets"]))
        return (
            {name: meta[name] for name in _NAMES}
            | {name: bool(meta[name]) for name in _FLAGS}
            | {name: arrays[name] for name in _PANEL_ARRAYS}
            | {"regressor_columns": _regressor_columns(meta), "ids": ids, "timeline": timeline}
        )
    except _DAMAGE as error:
        raise InputError(f"The saved series are damaged ({error}). Fit and save again.") from error


def _require(holds: bool | np.bool_, problem: str) -> None:
    if not holds:
        raise ValueError(problem)


def _is_within(values: Any, low: int, high: int) -> bool:
    """Whether these are whole numbers from `low` to `high`."""
    array = np.asarray(values)
    return not array.size or (array.dtype.kind == "i" and low <= array.min() <= array.max() <= high)


def _check_arrays(meta: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
    n_series = len(meta["ids"])
    offsets = arrays["offsets"]
    shapes = dict.fromkeys(PER_SERIES, (n_series,)) | {
        "offsets": (n_series + 1,),
        "values": (offsets[-1],),
        "regressors": (offsets[-1], len(meta["regressor_names"])),
    }
    for name, shape in shapes.items():
        dtype = np.float64 if name in ("values", "regressors") else np.int64
        _require(arrays[name].shape == shape, f"{name} has the wrong shape")
        _require(arrays[name].dtype == dtype, f"{name} has the wrong type")
    _require(n_series > 0, "there are none")
    _require(n_series == 1 or not meta["is_single"], "one series is several")
    rise = offsets[0] == 0 and _is_within(np.diff(offsets), 1, MAX_SERIES_LENGTH)
    _require(rise, "offsets do not rise from 0")


def _regressor_columns(meta: dict[str, Any]) -> tuple[Regressor, ...]:
    numbers = [{"name": name, "levels": None} for name in meta["regressor_names"]]
    columns = tuple(
        Regressor(str(x["name"]), None if x["levels"] is None else tuple(map(str, x["levels"])))
        for x in meta.get("regressor_columns", numbers)
    )
    _require(term_names(columns) == tuple(meta["regressor_names"]), "the regressors disagree")
    return columns


def _ids_and_clock(meta: dict[str, Any]) -> tuple[Ids, Clock]:
    library = library_named(meta["library"])
    values = decode_ids(meta["ids"])
    _require(None not in values and len(set(values)) == len(values), "ids are empty or repeated")
    clock = Clock(**meta["clock"])
    clock.to_numpy(np.zeros(1, dtype=np.int64))  # fails for an unknown unit or zone
    dtype = dict(meta["id_dtype"])
    if "categories" in dtype:
        dtype["categories"] = decode_ids(dtype["categories"])
    try:
        clock.column(np.zeros(1, dtype=np.int64), library)  # its type may need pyarrow as well
        return Ids(library, library.restore(values, dtype)), clock
    except ImportError:
        return Ids.of(POLARS, values), replace(clock, dtype=None)


def _timeline(meta: dict[str, Any], arrays: dict[str, np.ndarray], clock: Clock) -> Timeline:
    usual = _calendar(meta["calendar"], clock)
    schedules = tuple(_schedule(x, clock) for x in meta.get("schedules", ())) or (Schedule(usual),)
    _require(_is_within(arrays["schedule_of"], 0, len(schedules) - 1), "a schedule is missing")
    places = (arrays[name] for name in PER_SERIES)
    return Timeline(clock, usual, bool(meta.get("is_found")), schedules, *places)


def _calendar(saved: dict[str, Any], clock: Clock) -> Calendar:
    calendar = Calendar(**saved)
    is_possible = (
        calendar.unit in UNIT_LENGTHS
        and (calendar.unit == "integer") == (clock.unit == "integer")
        and _is_within(calendar.step, 1, np.iinfo(np.int64).max)
        and calendar.length <= -10 * _FIRST_DAY * DAY
        and (calendar.unit != "nanosecond" or calendar.step % clock.tick_length == 0)
        and _is_within(calendar.anchor or 0, 0, FIRST_BUSINESS_DAY)
    )
    _require(is_possible, "a calendar is impossible")
    return calendar


def _schedule(saved: dict[str, Any], clock: Clock) -> Schedule:
    schedule = Schedule(
        _calendar(saved["calendar"], clock),
        bytes(map("01".index, saved["closed_slots"])),
        tuple(saved["closed_months"]),
        tuple(saved["month_days"]),
        bool(saved["is_rounded"]),
    )
    is_possible = (
        len(schedule.closed_slots) in (0, 7 * slots_in_a_day(schedule.calendar))
        and _is_within(schedule.closed_months, 0, 11)
        and _is_within(schedule.month_days, 1, MONTH_END)
        and len(schedule.month_days) <= MONTH_END
        and (not schedule.month_days or schedule.calendar == Calendar("day"))
        and not (schedule.has_closures and clock.unit == "integer")
    )
    _require(is_possible, "a schedule is impossible")
    return schedule


def _check_places(timeline: Timeline, lengths: np.ndarray) -> None:
    """Every series must start at an open step, and lie within the times that its clock can hold."""
    clock = timeline.clock
    for schedule, series in timeline.groups(np.arange(len(lengths))):
        unit = schedule.calendar.unit
        origin = timeline.origin[series]
        anchors = (1, FIRST_BUSINESS_DAY) if unit == "month" else (0, 0)
        _require(_is_within(timeline.anchor[series], *anchors), "a day of the month is impossible")
        first = -clock.last_tick - 1
        last = clock.last_tick
        if unit != "integer":
            times = timeline.time_of_day[series]
            _require(_is_within(times, 0, clock.ticks_a_day - 1), "a time of day is impossible")
            ends = np.array([max(first, _FIRST_DAY * clock.ticks_a_day), last])
            first, last = unit_index(ends, replace(clock, zone=None), unit).tolist()
        span = (lengths[series] - 1.0) * schedule.calendar.stride(clock)
        is_in_range = _is_within(origin, first, last) and (origin + span).max() <= last
        _require(is_in_range, "times are out of range")
        if schedule.has_closures:
            _require(schedule.is_open(origin, clock).all(), "a series starts at a closed time")
