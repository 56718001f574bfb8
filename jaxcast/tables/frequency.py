"""Finding the one calendar that most of a table's times follow."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxcast.calendars.grid import Grid, day_in_month, unit_index, weekday_of
from jaxcast.calendars.steps import (
    FIRST_BUSINESS_DAY,
    LAST_BUSINESS_DAY,
    MONTH_END,
    Calendar,
    parse_freq,
)
from jaxcast.engine.table import ranges
from jaxcast.errors import InputError
from jaxcast.tables.rows import GroupedRows

FREQ_ARGUMENT = "freq= (--freq)"
_BY_AGGREGATING = "by reading the file with aggregate= and freq= (--aggregate sum --freq MS)"
_SAMPLE_ROWS = 256


class Fit(NamedTuple):
    """How rows lie on the grid of one calendar."""

    grid: Grid
    position: np.ndarray
    off_grid: np.ndarray


def check_distinct_times(
    rows: GroupedRows, among: np.ndarray | None = None, position: np.ndarray | None = None
) -> None:
    """Refuse two rows of a series with one time or, if it is given, with one `position`."""
    key = rows.ticks if position is None else position
    repeated = key[1:] == key[:-1]
    if among is not None:
        repeated &= among[1:] & among[:-1]
    repeated[rows.offsets[1:-1] - 1] = False
    if repeated.any():
        row = int(repeated.argmax())
        first, second = sorted((rows.number(row), rows.number(row + 1)))
        remedy = f"Remove one, or add up the rows of each period {_BY_AGGREGATING}."
        if _may_be_repeated_hour(rows, row):
            remedy += " If the clocks went back then, name the zone with timezone= (--timezone)."
        if not rows.has_ids:
            remedy += " If the table holds several series, name their column with id_col=."
        raise InputError(
            f"{rows.name(row)} has two rows for {rows.clock.label(rows.ticks[row])}: "
            f"rows {first} and {second}. {remedy}"
        )


def _may_be_repeated_hour(rows: GroupedRows, row: int) -> bool:
    """Whether a time without a zone is a small hour of a Sunday, when clocks are put back."""
    if rows.clock.unit in ("integer", "D") or rows.clock.zone:
        return False
    day, time = np.divmod(rows.ticks[row], rows.clock.ticks_a_day)
    return bool(weekday_of(day) == 6 and 0 < 24 * time < 4 * rows.clock.ticks_a_day)


def complete_grid(rows: GroupedRows, given: Calendar | None) -> Grid | None:
    """The usual case at the cost of one comparison: all rows go on as the first ones do."""
    if len(rows.ticks) <= 8 * _SAMPLE_ROWS:
        return None
    offsets = np.append(rows.offsets[rows.offsets < _SAMPLE_ROWS], _SAMPLE_ROWS)
    first_rows = replace(rows, offsets=offsets, ticks=rows.ticks[:_SAMPLE_ROWS])
    try:
        check_distinct_times(first_rows)
        sample = best_fit(first_rows, given).grid
    except InputError:
        return None
    origin = unit_index(rows.ticks[rows.offsets[:-1]], rows.clock, sample.calendar.unit)
    grid = replace(sample.take(np.zeros(len(origin), dtype=np.int64)), origin=origin)
    last = unit_index(rows.ticks[rows.offsets[1:] - 1], rows.clock, sample.calendar.unit)
    if (last != origin + (rows.counts - 1) * grid.stride).any():
        return None
    expected = grid.ticks_at(ranges(origin, rows.counts, grid.stride), rows.for_each_row)
    return grid if np.array_equal(expected, rows.ticks) else None


def best_fit(rows: GroupedRows, given: Calendar | None) -> Fit:
    """The rows on the given calendar, or on the one that suits most of them."""
    if given is None and rows.counts.max() == 1:
        given = _calendar_without_steps(rows)
    fits = []
    for unit in [given.unit] if given else _likely_units(rows):
        index = unit_index(rows.ticks, rows.clock, unit)
        grid = _anchored(rows, index, given or _commonest_step(rows, index, unit))
        position, rest = np.divmod(index - rows.for_each_row(grid.origin), grid.stride)
        off_grid = (rest != 0) | (grid.ticks_at(index, rows.for_each_row) != rows.ticks)
        fits.append(Fit(grid, position, off_grid))
        if not off_grid.any():
            break
    return min(fits, key=lambda fit: fit.off_grid.sum())


def off_grid_error(rows: GroupedRows, calendar: Calendar, row: int) -> InputError:
    neighbour = row + 1 if row in rows.offsets and row + 1 not in rows.offsets else row - 1
    pair = sorted({row, neighbour} if rows.series_of(neighbour) == rows.series_of(row) else {row})
    return InputError(
        f"{rows.name(row)} is not on a regular grid of {calendar.description}: see "
        f"{' and '.join(map(rows.where, pair))}. Correct the time, or give a step that all times "
        f"fall on with {FREQ_ARGUMENT}; steps without a row then count as missing. Or gather the "
        f"rows into periods {_BY_AGGREGATING}."
    )


def _calendar_without_steps(rows: GroupedRows) -> Calendar:
    dtype = (rows.clock.dtype or {}).get("name", "")
    if rows.clock.unit == "integer":
        return Calendar("integer")
    if dtype.startswith("period["):
        return parse_freq(dtype.removeprefix("period[").removesuffix("]"), rows.clock)
    raise InputError(
        f"No series has two rows, so the frequency is unknown. Give it with {FREQ_ARGUMENT}."
    )


def steps_within_series(rows: GroupedRows, values: np.ndarray) -> np.ndarray:
    """Differences between neighbouring rows of the same series."""
    return np.delete(np.diff(values), rows.offsets[1:-1] - 1)


def _likely_units(rows: GroupedRows) -> list[str]:
    """Units to try, the coarsest first, since a finer grid holds every coarser one."""
    if rows.clock.unit == "integer":
        return ["integer"]
    days = steps_within_series(rows, rows.ticks) / rows.clock.ticks_a_day
    typical = np.median(days)
    elapsed = [] if rows.clock.unit == "D" else ["nanosecond"]
    if typical < 0.9:
        return elapsed
    if typical > 25:
        return ["month", "day", *elapsed]
    weekday = weekday_of(unit_index(rows.ticks, rows.clock, "day"))
    skips_weekends = weekday.max() < 5 and (steps_within_series(rows, weekday) < 0).any()
    is_daily = days.min() < 1.1 and typical < 5
    return ["business_day" if skips_weekends and is_daily else "day", *elapsed]


def _commonest_step(rows: GroupedRows, index: np.ndarray, unit: str) -> Calendar:
    """The commonest step, or a finer one if that is too frequent to be a mistake."""
    steps = steps_within_series(rows, index)
    steps, counts = np.unique(steps[steps > 0], return_counts=True)
    if not len(steps):
        return Calendar(unit)
    step = steps[counts.argmax()]
    if not (steps % steps[0]).any():
        half_full = 2 * counts.sum() >= (steps / steps[0]) @ counts
        frequent = counts[0] >= max(3, 0.1 * counts.sum())
        step = steps[0] if frequent or (half_full and counts.sum() < 10) else step
    return Calendar(unit, int(step) * (rows.clock.tick_length if unit == "nanosecond" else 1))


def _anchored(rows: GroupedRows, index: np.ndarray, calendar: Calendar) -> Grid:
    starts = rows.offsets[:-1]
    anchor = time_of_day = np.zeros(len(starts), dtype=np.int64)
    if calendar.unit not in ("integer", "nanosecond"):
        days, times = np.divmod(rows.clock.to_wall(rows.ticks), rows.clock.ticks_a_day)
        time_of_day = np.minimum.reduceat(times, starts)  # a clock change can only delay a row
        if calendar.unit == "month":
            anchor = _month_anchors(rows, index, days, calendar.anchor)
            calendar = replace(calendar, anchor=int(np.bincount(anchor).argmax()))
    return Grid(rows.clock, calendar, index[starts], anchor, time_of_day)


def _month_anchors(
    rows: GroupedRows, month: np.ndarray, days: np.ndarray, preferred: int | None
) -> np.ndarray:
    """Give each series the anchor that fits most of its rows; the panel settles ties."""
    starts = rows.offsets[:-1]
    for usual in [preferred] if preferred else [1, MONTH_END]:
        if np.array_equal(day_in_month(month, usual), days):
            return np.full(len(starts), usual)
    day = days - day_in_month(month, 1) + 1
    latest = np.maximum.reduceat(day, starts)
    fixed = (MONTH_END, LAST_BUSINESS_DAY, FIRST_BUSINESS_DAY)
    end, *business = (np.full(len(starts), anchor) for anchor in fixed)
    options = np.array([end, latest, day[starts], *business])
    fits = np.array(
        [
            np.add.reduceat(
                day_in_month(month, rows.for_each_row(option)) == days, starts, dtype=int
            )
            for option in options
        ]
    )
    best = fits == fits.max(axis=0)
    votes = np.zeros(FIRST_BUSINESS_DAY + 1)
    np.add.at(votes, options[best.argmax(axis=0), np.arange(len(starts))], rows.counts)
    if preferred:
        votes[preferred] = np.inf
    choice = np.where(best, votes[options], -1).argmax(axis=0)
    return options[choice, np.arange(len(starts))]
