"""Steps as the wall clock and the calendar see them: their spans, phases and clock changes."""

from dataclasses import replace

import numpy as np

from jaxcast.calendars.clock import DAY, HOUR, MINUTE, Clock
from jaxcast.calendars.grid import day_in_month, month_of, weekday_of
from jaxcast.calendars.schedule import SEASONS, Schedule
from jaxcast.calendars.steps import LAST_BUSINESS_DAY, MONTH_END
from jaxcast.calendars.timeline import Timeline
from jaxcast.errors import InputError

_TIME = "M8[us]"  # holds every year that a clock can
_LATE_IN_MONTH = 28
_A_MONDAY = np.datetime64("2001-01-01", "us")
_WEEKS_IN = {"week": 1, "fortnight": 2, "four-week cycle": 4}
_DAYS_AHEAD = 800  # a zone that keeps its offset for so long after the data is taken to keep it


def spans(
    timeline: Timeline, series: np.ndarray, position: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The local times at which each step starts and, exclusively, ends.

    A stamp at the end of a month closes its months, and any other opens them. A week that is
    stamped on Monday starts then, and any other ends with its stamp.
    """
    clock = timeline.clock
    if clock.unit == "integer":
        raise InputError("The times are whole numbers, which have no calendar. Give dates.")
    stamps = clock.to_numpy(timeline.ticks(series, position)).astype(_TIME)
    start = np.empty_like(stamps)
    end = np.empty_like(stamps)
    for schedule, rows in timeline.groups(series):
        if schedule.calendar.unit == "nanosecond":
            start[rows] = stamps[rows]
            end[rows] = stamps[rows] + np.timedelta64(-(-schedule.calendar.step // 1000), "us")
        else:
            days = stamps[rows].astype("M8[D]").view(np.int64)
            first, after = _days_spanned(days, timeline.anchor[series[rows]], schedule, clock)
            start[rows] = first.view("M8[D]")
            end[rows] = after.view("M8[D]")
    return start, end


def phase(timeline: Timeline, name: str, series: np.ndarray, position: np.ndarray) -> np.ndarray:
    """The share of its season, such as a day or a year, that has passed when each step starts."""
    if name not in SEASONS:
        raise InputError(f"There is no season {name!r}. Use one of {', '.join(SEASONS)}.")
    start = spans(timeline, series, position)[0]
    if name in _WEEKS_IN:
        length = np.timedelta64(_WEEKS_IN[name], "W")
        return (start - _A_MONDAY) % length / length
    unit = {"hour": "h", "day": "D", "monthly cycle": "M", "month": "M", "year": "Y"}[name]
    cycle = start.astype(f"M8[{unit}]")
    begins = cycle.astype(_TIME)
    ends = (cycle + np.ones((), dtype=f"m8[{unit}]")).astype(_TIME)
    share = (start - begins) / (ends - begins)
    if name == "year":  # months count alike, so that a monthly pattern repeats exactly
        is_monthly = timeline.per_series(
            [x.calendar.unit == "month" for x in timeline.schedules], bool
        )
        share = np.where(is_monthly[series], start.astype("M8[M]").view(np.int64) % 12 / 12, share)
    return share


def wall_steps(timeline: Timeline, series: np.ndarray, position: np.ndarray) -> np.ndarray:
    """Each step's number on a clock that is never put forward or back, from position 0."""
    steps = position.copy()
    if not (timeline.is_found and timeline.clock.may_change):
        return steps
    clock = timeline.clock
    is_moved = timeline.per_series([_divides_hours(x) for x in timeline.schedules], bool)
    origin = np.where(is_moved, clock.to_wall(timeline.origin * is_moved), timeline.origin)
    on_wall = replace(timeline, clock=replace(clock, zone=None), origin=origin)
    rows = is_moved[series]
    wall = clock.to_wall(timeline.ticks(series[rows], position[rows]))
    steps[rows] = on_wall.locate(series[rows], wall)[0]
    return steps


def has_clock_changes(timeline: Timeline, lengths: np.ndarray) -> bool:
    """Whether a change of the clocks skips or repeats an open step, in the data or after it."""
    clock = timeline.clock
    schedules = list(filter(_divides_hours, timeline.schedules))
    if not (timeline.is_found and clock.may_change and schedules):
        return False
    series = np.arange(len(lengths))
    first = int(timeline.ticks(series, np.zeros_like(series)).min())
    last = int(timeline.ticks(series, lengths - 1).max()) + _DAYS_AHEAD * clock.ticks_a_day
    naive = replace(clock, zone=None)
    return any(
        schedule.is_open(np.arange(*stretch, schedule.calendar.stride(clock)), naive).any()
        for stretch in _changed_stretches(clock, first, min(last, clock.last_tick))
        for schedule in schedules
    )


def _divides_hours(schedule: Schedule) -> bool:
    """Whether a clock change is a whole number of steps. Tiny steps have no daily pattern."""
    step = schedule.calendar.step
    return schedule.calendar.unit == "nanosecond" and HOUR % step == 0 and DAY // step <= 86_400


def _changed_stretches(clock: Clock, first: int, last: int) -> list[tuple[int, int]]:
    """The stretches of wall time that are skipped or repeated between two ticks."""
    day = clock.ticks_a_day
    days = np.arange(first // day, last // day) * day
    stretches = []
    for midnight in days[:-1][np.diff(clock.to_wall(days) - days) != 0]:
        ticks = midnight + np.arange(DAY // MINUTE + 1) * (MINUTE // clock.tick_length)
        offset = clock.to_wall(ticks) - ticks
        change = np.flatnonzero(np.diff(offset))[0] + 1
        low, high = sorted(ticks[change] + offset[change - 1 : change + 1])
        stretches.append((int(low), int(high)))
    return stretches


def _days_spanned(
    days: np.ndarray, anchor: np.ndarray, schedule: Schedule, clock: Clock
) -> tuple[np.ndarray, np.ndarray]:
    """The first day of the step with each stamp, and the day after its last."""
    calendar = schedule.calendar
    if calendar.unit == "month":
        closes = (anchor >= _LATE_IN_MONTH) & (anchor <= LAST_BUSINESS_DAY)
        month = month_of(days) - closes * (calendar.step - 1)
        return day_in_month(month, 1), day_in_month(month + calendar.step, 1)
    if schedule.month_days:
        months = np.arange(month_of(days).min() - 1, month_of(days).max() + 2)
        stamps = np.unique([day_in_month(months, day) for day in schedule.month_days])
        place = np.searchsorted(stamps, days)
        if schedule.month_days[-1] in range(_LATE_IN_MONTH, MONTH_END + 1):
            return stamps[place - 1] + 1, days + 1
        return days, stamps[place + 1]
    is_period = (clock.dtype or {}).get("name", "").startswith("period[")  # stamped by its start
    if calendar.unit == "day" and calendar.step % 7 == 0 and not is_period:
        days = days - (weekday_of(days) != 0) * (calendar.step - 1)
    return days, days + calendar.step
