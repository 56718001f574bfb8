"""Weekends in a short history of steps within a day: they have a level and a shape of their own.

A polynomial or Fourier terms need several weeks to learn that. The calendar says when a weekend
comes, so here one is enough.
"""

import numpy as np

from jaxcast.design.effects import Effects, Kind
from jaxcast.design.histories import Design
from jaxcast.engine.series import SeriesSet

_DAY = 24
_WEEK = 7 * _DAY
_SATURDAY = 5 * _DAY
# The hour of the week at which each begins. A Sunday's terms come on top of its weekend's.
FIRST_HOURS = {"weekend": _SATURDAY, "Sunday": _SATURDAY + _DAY}
HARMONICS = 8  # of the day, the constant included
_FEWEST_DAYS = 4
_CLEARLY_MORE = 1.25
_CLIPPED_SHARE = 0.01  # at each end, so that a typo does not place the weekend


def weekend_terms(design: Design, series: SeriesSet, most_weeks: int) -> Effects:
    """Those that each history may have, if it is shorter than so many weeks."""
    parts = [Effects.none()]
    if "day" not in design.panel.seasons:
        return parts[0]
    day, week = (design.panel.seasons[x][design.source] for x in ("day", "week"))
    suits = (series.observed >= _FEWEST_DAYS * day) & (series.span < most_weeks * week)
    for row in np.flatnonzero(suits & (series.infinite < 0)).tolist():
        y = series.values[series.begin[row] : series.end[row]]
        steps = np.flatnonzero(~np.isnan(y))
        hours = _hours(design, row, steps).astype(int)
        weeks = (steps - steps[0]) // week[row] if len(steps) >= 2 * week[row] else None
        delay = _delay(y[steps], hours, weeks)
        at = np.arange(2 * min(day[row] // 2, HARMONICS))
        for name, first in FIRST_HOURS.items():
            if ((hours - delay) % _WEEK >= first).sum() >= day[row] / 2:
                parts.append(Effects.of(row, Kind.WEEKEND, name=name, at=at, until=delay))
    return Effects.join(parts)


def weekend_columns(design: Design, terms: Effects, steps: np.ndarray) -> np.ndarray:
    """One history's `terms` at `steps`: a cosine and a sine for each harmonic in turn."""
    hours = _hours(design, int(terms.series[0]), steps)
    waves = np.exp(2j * np.pi / _DAY * np.outer(np.arange(HARMONICS), hours))
    waves = np.hstack([waves.real, waves.imag]).reshape(-1, len(steps))
    first = np.array([FIRST_HOURS[x] for x in terms.name])
    return waves[terms.at] * ((hours.astype(int) - terms.until[:, None]) % _WEEK >= first[:, None])


def _hours(design: Design, row: int, steps: np.ndarray) -> np.ndarray:
    """Since Monday began."""
    return (_WEEK * design.phase("week", row, steps)).round(9)


def _delay(y: np.ndarray, hours: np.ndarray, weeks: np.ndarray | None) -> int:
    """By how many hours the weekend lags the calendar's, as it does when the times are in UTC.

    It is the two days that differ most from the others, hour by hour. They could be an accident,
    so the odd and the even `weeks` must agree, or else they must begin within a day of Saturday.
    """
    y = np.clip(y, *np.quantile(y, [_CLIPPED_SHARE, 1 - _CLIPPED_SHARE]))
    y = y / (np.abs(y).max() or 1)
    if weeks is None:
        explained = _contrasts(y, hours) ** 2
    else:
        odd, even = (_contrasts(y[x], hours[x]) for x in (weeks % 2 == 1, weeks % 2 == 0))
        explained = 2 * odd * even
    by_delay = np.roll(sum(np.roll(explained, -hour) for hour in range(_DAY)), -_SATURDAY)
    reach = _DAY if weeks is None else _WEEK // 2
    delays = np.arange(-reach, reach + 1)
    left = (_less_hourly_means(y, hours) ** 2).sum() - by_delay[delays]
    return int(delays[left.argmin()]) if left[reach] > _CLEARLY_MORE * left.min() else 0


def _less_hourly_means(y: np.ndarray, hours: np.ndarray) -> np.ndarray:
    hour = hours % _DAY
    return y - np.bincount(hour, y)[hour] / np.bincount(hour)[hour]


def _contrasts(y: np.ndarray, hours: np.ndarray) -> np.ndarray:
    """For each hour of the week, the root of the squares that it and the next day's explain."""
    each = _less_hourly_means(y, hours), None
    sums, counts = (np.bincount(hours, x, _WEEK).reshape(7, _DAY) for x in each)
    excess, size = (x + np.roll(x, -1, axis=0) for x in (sums, counts))
    whole = counts.sum(0)
    return (excess * np.sqrt(whole / np.maximum(size * (whole - size), 1))).ravel()
