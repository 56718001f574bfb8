"""The values of outliers, holidays and long seasons at any steps of a history."""

from collections.abc import Iterable
from itertools import product

import numpy as np

from jaxcast.calendars.anniversaries import is_anniversary, rule_number
from jaxcast.calendars.holidays import MOVING_FEASTS, Holidays
from jaxcast.design.effects import DECAYS, LIVES, ON_WORKDAYS, Effects, Kind
from jaxcast.design.histories import Design
from jaxcast.design.trading_days import trading_day_columns
from jaxcast.design.weekends import weekend_columns
from jaxcast.engine.table import groups, joined_ranges

HOURS_A_BLOCK = 4
_DAY = np.timedelta64(1, "D")
_LIKE_A_WEEKEND = 0.5  # an effect that is within this share of its own
_MARGIN = 10 * _DAY
# The days around a holiday that may get an effect, for steps of up to so many days.
_AROUND = {
    0: [(0, 0), (-1, -1), (1, 1)],
    1: [(day, day) for day in (0, -1, 1, -2, 2, -3, 3)],
    20: [(0, 0), (-3, -1), (-7, -7), (7, 7)],
    np.inf: [(0, 0), (-8, -1), (1, 7)],
}


def holidays_near(design: Design, row: int, steps: np.ndarray, also: Iterable[str]) -> list[str]:
    """The holidays, and the anniversaries among `also`, that can touch a history's `steps`."""
    assert design.holidays is not None
    start, end = design.spans(row, steps[[0, -1]])
    names = design.holidays.days(start[0] - _MARGIN, end[-1] + _MARGIN, also)[1]
    return sorted(set(names), key=lambda name: (rule_number(name), name))


def is_near_a_holiday(holidays: Holidays, days: np.ndarray) -> np.ndarray:
    """Whether each of the rising `days` of a daily history is one that `holiday_terms` cover."""
    dates = holidays.days(days[0] - _MARGIN, days[-1] + _MARGIN)[0]
    return np.isin(days, dates[:, None] + _DAY * np.ravel(_AROUND[1]))


def holiday_terms(design: Design, row: int, steps: np.ndarray, also: Iterable[str]) -> Effects:
    """The holidays' terms that a history might have: those for any holiday, then each one's own."""
    start, end = design.spans(row, steps[:1])
    length = (end[0] - start[0]) / _DAY
    around = next(days for most, days in _AROUND.items() if np.floor(length) <= most)
    blocks = range(24 // HOURS_A_BLOCK) if length * 24 <= HOURS_A_BLOCK else []
    names = holidays_near(design, row, steps, also)
    if design.guesses_holidays and length >= 7:  # the year's harmonics serve a fixed date better
        names = [name for name in names if name in MOVING_FEASTS]
    given = 0 if design.guesses_holidays else (~is_anniversary(names)).sum()
    shared = [""] if given > 1 else []
    terms = [(name, *days, -1) for days, name in product(around, shared + names)]
    parts = [*blocks, ON_WORKDAYS] if np.floor(length) <= 1 else []
    terms += [(name, 0, 0, part) for name, part in product(shared + names, parts)]
    terms += [("", *days, block) for days, block in product(around[1:] * len(shared), blocks)]
    if not terms:
        return Effects.none()
    name, at, until, hours = map(np.array, zip(*terms, strict=True))
    return Effects.of(row, Kind.HOLIDAY, name=name, at=at, until=until, hours=hours)


def sparing_weekends(design: Design, terms: Effects, steps: np.ndarray, y: np.ndarray) -> Effects:
    """One history's `terms`, in which holidays that act as a weekend does add nothing to one.

    That is for those that have yet to fall on a weekend, so that `y` cannot tell.
    """
    days = np.flatnonzero((terms.kind == Kind.HOLIDAY) & (terms.at == 0) & (terms.hours == -1))
    if not len(days):
        return terms
    start, end = design.spans(int(terms.series[0]), steps)
    is_weekend = ~np.is_busday(start.astype("M8[D]"))
    if (end - start).min() > _DAY or is_weekend.all() or not is_weekend.any():
        return terms
    weekend = y[is_weekend].mean() - y[~is_weekend].mean()
    is_alike = np.abs(terms.effect[days] - weekend) < _LIKE_A_WEEKEND * abs(weekend)
    is_untried = ~calendar_columns(design, terms.take(days), steps)[:, is_weekend].any(1)
    return terms.set(days[is_alike & is_untried], hours=ON_WORKDAYS)


def season_terms(row: int, season: str, harmonics: int) -> Effects:
    """A sine and a cosine for each harmonic in turn."""
    kind = np.tile([Kind.SINE, Kind.COSINE], harmonics)
    return Effects.of(row, kind, name=season, at=np.repeat(np.arange(harmonics) + 1, 2))


def calendar_columns(
    design: Design, terms: Effects, steps: np.ndarray, only: str | None = None
) -> np.ndarray:
    """One history's holiday and seasonal `terms` at `steps`; `only` leaves one holiday in."""
    row = int(terms.series[0])
    columns = np.zeros((len(terms), len(steps)))
    for kind, find in (Kind.WEEKEND, weekend_columns), (Kind.TRADING_DAYS, trading_day_columns):
        if (own := terms.kind == kind).any():
            columns[own] = find(design, terms.take(own), steps)
    for season in np.unique(terms.name[terms.is_wave]):
        own = terms.is_wave & (terms.name == season)
        turn = np.exp(2j * np.pi * design.phase(str(season), row, steps))
        waves = np.cumprod(np.broadcast_to(turn, (terms.at[own].max(), len(steps))), axis=0)
        parts = waves.view(float).reshape(*waves.shape, 2)
        columns[own] = parts[terms.at[own] - 1, :, 1 * (terms.kind[own] == Kind.SINE)]
    of_holidays = np.flatnonzero(terms.kind == Kind.HOLIDAY)
    if len(of_holidays):
        columns[of_holidays] = _holiday_columns(design, terms.take(of_holidays), steps, only)
    return columns


def _holiday_columns(
    design: Design, terms: Effects, steps: np.ndarray, only: str | None
) -> np.ndarray:
    """The share of each term's days that a step covers; within a day, whether it lies in one."""
    assert design.holidays is not None
    start, end = design.spans(int(terms.series[0]), steps)
    dates, names = design.holidays.days(start.min() - _MARGIN, end.max() + _MARGIN, terms.name)
    first = start.astype("M8[D]")
    block = (start - first) // np.timedelta64(HOURS_A_BLOCK, "h")
    after = np.maximum(end.astype("M8[D]"), first + _DAY)
    first, step, day = np.unique(first, return_index=True, return_inverse=True)
    after = after[step]
    term, days = _days_of(terms, dates, names.astype(str), only)
    place = np.searchsorted(first, days, side="right") - 1
    is_covered = (place >= 0) & (days < after[place])
    is_covered &= (terms.hours[term] != ON_WORKDAYS) | np.is_busday(days)
    shares = np.zeros((len(terms), len(first)))
    each = 1 / (terms.until - terms.at + 1)
    np.add.at(shares, (term[is_covered], place[is_covered]), each[term[is_covered]])
    return shares.take(day, axis=1) * ((terms.hours[:, None] < 0) | (block == terms.hours[:, None]))


def _days_of(
    terms: Effects, dates: np.ndarray, names: np.ndarray, only: str | None
) -> tuple[np.ndarray, np.ndarray]:
    """Each distinct pair of a term and a day of it. A date with two names goes by the first."""
    is_leading = np.zeros(len(dates), bool)
    is_leading[np.unique(dates, return_index=True)[1]] = True
    is_leading &= ~is_anniversary(names)
    own = terms.name[:, None]
    applies = np.where(own == "", is_leading, own == names) & (only is None or names == only)
    term, date = np.nonzero(applies)
    start = dates[date].astype(np.int64) + terms.at[term]
    days, owner = joined_ranges(start, (terms.until - terms.at + 1)[term])
    days, term = np.divmod(np.unique(days * len(terms) + term[owner]), len(terms))
    return term, days.astype("M8[D]")


def summed_outliers(outliers: Effects, start: np.ndarray, count: np.ndarray) -> np.ndarray:
    """As `summed_effects`, for outliers alone."""
    offsets = np.cumsum(count) - count
    own = outliers.series
    begin = np.maximum(outliers.at, start[own])
    end = np.minimum(outliers.at + LIVES[outliers.kind], start[own] + count[own])
    step, term = joined_ranges(begin, np.maximum(end - begin, 0))
    values = outliers.effect[term] * DECAYS[outliers.kind[term]] ** (step - outliers.at[term])
    return np.bincount(step + (offsets - start)[own[term]], values, count.sum()).astype(float)


def summed_effects(
    design: Design, effects: Effects, start: np.ndarray, count: np.ndarray
) -> np.ndarray:
    """Each history's total effect at `count` steps from `start`, history after history."""
    total = summed_outliers(effects.take(effects.is_outlier), start, count)
    offsets = np.cumsum(count) - count
    of_calendar = effects.take(~effects.is_outlier)
    for rows in groups(of_calendar.series):
        terms = of_calendar.take(rows)
        i = terms.series[0]
        steps = np.arange(count[i])
        if count[i]:
            total[offsets[i] + steps] += terms.effect @ calendar_columns(
                design, terms, start[i] + steps
            )
    return total
