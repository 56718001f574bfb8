"""Telling closed times from missing ones.

A cycle, such as the week, is cut into slots. Slots in which a series never has a row are closed
if rows scattered at random over the series' span would rarely leave so many slots empty.
"""

import numpy as np

from jaxcast.calendars.clock import DAY, SECOND, Clock
from jaxcast.calendars.grid import EPOCH_WEEKDAY, day_in_month, month_of
from jaxcast.calendars.schedule import Schedule
from jaxcast.calendars.steps import MONTH_END, Calendar

_CHANCE = 0.003  # admits four full weeks without Sundays, but not three
_LEAST_CYCLES = 3
_FULL_WORKING_WEEK = 0.8  # the share of weekdays with a row at which one empty weekend is enough
_MOST_SLOTS_A_ROW = 1000  # a sparser series shows nothing, and would be costly to examine
_SLOTS_AT_ONCE = 2**21
_SATURDAY = 5


def find_closures(
    ticks: np.ndarray, offsets: np.ndarray, clock: Clock, calendar: Calendar
) -> tuple[list[Schedule], np.ndarray]:
    """The distinct schedules of series on `calendar`, and each series' number among them.

    Series `s` has the rising times `ticks[offsets[s]:offsets[s + 1]]`.
    """
    numbers = {Schedule(calendar): 0}
    counts = np.diff(offsets)
    schedule_of = np.zeros(len(counts), dtype=np.int64)
    slots_a_day = slots_in_a_day(calendar)
    at_once = max(_SLOTS_AT_ONCE // max(7 * slots_a_day, int(counts.mean()), 12), 1)
    examined = np.flatnonzero(counts * _MOST_SLOTS_A_ROW >= 7 * slots_a_day)
    for first in np.unique(examined // at_once) * at_once:
        bounds = offsets[first : first + at_once + 1]
        days, time = np.divmod(clock.to_wall(ticks[bounds[0] : bounds[-1]]), clock.ticks_a_day)
        bounds = bounds - bounds[0]
        closed = _closed_months(month_of(days), bounds, calendar)
        if slots_a_day:
            slots = (days + EPOCH_WEEKDAY) * slots_a_day + time // (
                clock.ticks_a_day // slots_a_day
            )
            closed = np.hstack([closed, _closed_in_week(slots, bounds, slots_a_day, calendar)])
        packed = np.packbits(closed, axis=1)
        patterns = np.ascontiguousarray(packed).view(f"V{packed.shape[1]}").ravel()
        _, examples, pattern_of = np.unique(patterns, return_index=True, return_inverse=True)
        found = [numbers.setdefault(_schedule(calendar, closed[i]), len(numbers)) for i in examples]
        schedule_of[first : first + at_once] = np.array(found)[pattern_of]
    return list(numbers), schedule_of


def find_month_days(
    ticks: np.ndarray, offsets: np.ndarray, clock: Clock, calendar: Calendar
) -> tuple[list[Schedule], np.ndarray]:
    """As `find_closures`, for series that come on two or three fixed days of each month."""
    days = clock.to_wall(ticks) // clock.ticks_a_day
    months = month_of(days)
    day = days - day_in_month(months, 1) + 1
    is_last = days == day_in_month(months, MONTH_END)
    day_bits = np.bitwise_or.reduceat(np.where(is_last, 0, 1 << day), offsets[:-1])
    # The last day of a short month stands in for the 29th or 30th, if that is one of the days.
    ends_months = np.logical_or.reduceat(is_last, offsets[:-1]) & (day_bits < 1 << 28)
    day_bits |= ends_months.astype(np.int64) << MONTH_END
    day_bits[~np.isin(np.bitwise_count(day_bits), (2, 3))] = 0
    patterns, schedule_of = np.unique(day_bits, return_inverse=True)
    schedules = [
        Schedule(calendar, month_days=tuple(day for day in range(32) if bits >> day & 1))
        for bits in patterns.tolist()
    ]
    return schedules, schedule_of


def slots_in_a_day(calendar: Calendar) -> int:
    """Steps in a day, or 0 if the steps do not repeat from week to week."""
    if calendar.unit == "nanosecond":
        return DAY // calendar.step if DAY % calendar.step == 0 and calendar.step >= SECOND else 0
    return int(calendar.unit in ("day", "business_day") and calendar.step == 1)


def _schedule(calendar: Calendar, closed: np.ndarray) -> Schedule:
    """From flags for the twelve months and then for the slots of the week."""
    months, week = np.split(closed, [12])
    slots = week.tobytes() if week.any() else b""
    return Schedule(calendar, slots, tuple(np.flatnonzero(months).tolist()))


def _closed_months(months: np.ndarray, offsets: np.ndarray, calendar: Calendar) -> np.ndarray:
    """(series, 12). A month counts once, however many rows it has."""
    step = calendar.step if calendar.unit == "month" else 1
    skips_months = calendar.unit != "month" and calendar.length > 28 * DAY
    if 12 % step or skips_months:
        return np.zeros((len(offsets) - 1, 12), dtype=bool)
    seen, passed = _visits(months, offsets, 12)
    is_on_grid = (np.arange(12) - months[offsets[:-1], None]) % step == 0
    return _never_seen(seen, passed * is_on_grid)


def _closed_in_week(
    slots: np.ndarray, offsets: np.ndarray, slots_a_day: int, calendar: Calendar
) -> np.ndarray:
    """(series, slots a week). Hours, days and single slots must each show their own evidence."""
    n_series = len(offsets) - 1
    seen, passed = (x.reshape(n_series, 7, -1) for x in _visits(slots, offsets, 7 * slots_a_day))
    days_seen = seen.max(axis=2)
    days_passed = passed.max(axis=2)
    if calendar.unit == "business_day":
        days_passed[:, _SATURDAY:] = 0
    closed_days = _never_seen(days_seen, days_passed)
    closed_days[_rests_at_weekends(days_seen, days_passed), _SATURDAY:] = True
    if calendar.unit == "business_day":
        closed_days[closed_days.any(axis=1), _SATURDAY:] = True
    if slots_a_day == 1:
        return closed_days
    passed[closed_days] = 0
    closed = closed_days[:, :, None] | _never_seen(seen.sum(axis=1), passed.sum(axis=1))[:, None]
    passed[closed] = 0
    single = _never_seen(seen.reshape(n_series, -1), passed.reshape(n_series, -1))
    return closed.reshape(n_series, -1) | single


def _rests_at_weekends(seen: np.ndarray, passed: np.ndarray) -> np.ndarray:
    """Monday to Friday is so common a week that it needs less evidence."""
    is_empty = ~seen[:, _SATURDAY:].any(axis=1) & passed[:, _SATURDAY:].all(axis=1)
    return is_empty & (seen.sum(axis=1) >= _FULL_WORKING_WEEK * passed[:, :_SATURDAY].sum(axis=1))


def _visits(times: np.ndarray, offsets: np.ndarray, cycle: int) -> tuple[np.ndarray, np.ndarray]:
    """For each series and slot, how often it has a row there, and how often its span passes it."""
    n_series = len(offsets) - 1
    is_new = np.diff(times, prepend=0) != 0
    is_new[offsets[:-1]] = True
    cells = np.repeat(np.arange(n_series) * cycle, np.diff(offsets)) + times % cycle
    seen = np.bincount(cells[is_new], minlength=n_series * cycle).reshape(n_series, cycle)
    first = times[offsets[:-1], None]
    last = times[offsets[1:] - 1, None]
    slot = np.arange(cycle)
    return seen, np.maximum((last - slot) // cycle - (first - 1 - slot) // cycle, seen)


def _never_seen(seen: np.ndarray, passed: np.ndarray) -> np.ndarray:
    """The empty slots, (series, slots), of the series in which chance does not explain them."""
    empty = (seen == 0) & (passed > 0)
    if not empty.any():
        return empty
    rows = seen.sum(axis=1)
    steps = passed.sum(axis=1)
    other_steps = steps - (passed * empty).sum(axis=1)
    all_rows_elsewhere = _log_choose(other_steps, rows) - _log_choose(steps, rows)
    sets_of_slots = _log_choose((passed > 0).sum(axis=1), empty.sum(axis=1))
    is_evident = sets_of_slots + all_rows_elsewhere < np.log(_CHANCE)
    return empty & (is_evident & (seen.max(axis=1) >= _LEAST_CYCLES))[:, None]


def _log_choose(n: np.ndarray, k: np.ndarray) -> np.ndarray:
    from scipy.special import gammaln  # slow to import, and complete series never need it

    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)
