"""Trading days: months differ in how many of each weekday they hold, and so do their totals."""

import numpy as np

from jaxcast.calendars.grid import weekday_of
from jaxcast.design.effects import Effects, Kind
from jaxcast.design.histories import Design
from jaxcast.engine.series import SeriesSet

TERMS = 8
_MONTH = np.timedelta64(1, "M")
_YEAR = 12
_FEWEST_MONTHS = 36
_MONTHS_SCREENED = 144
_LEAST_CHI_SQUARE = 10.0
_CLIPPED_BEYOND = 2  # mean absolute changes
_FIRST_HARMONIC = slice(2, 4)  # of the terms
_DAYS = np.arange(7)  # from a Monday
_WAVES = [f(2 * np.pi / 7 * k * _DAYS) for k in (1, 2, 3) for f in (np.sin, np.cos)]


def trading_day_terms(design: Design, series: SeriesSet) -> Effects:
    """For the monthly histories that show signs of them. A quick test spares the others a fit."""
    year = design.panel.seasons.get("year", np.zeros(design.panel.n_series))[design.source]
    suits = (year == _YEAR) & (series.observed >= _FEWEST_MONTHS) & (series.infinite < 0)
    if not suits.any():
        return Effects.none()
    rows = np.flatnonzero(suits & ~series.is_intermittent)
    y = series.take(rows).right_aligned(series.values, _MONTHS_SCREENED)
    last = design.spans(rows, series.lengths[rows] - 1)[0].astype("M8[M]")
    ends, end = np.unique(last, return_inverse=True)
    waves = _columns(ends[:, None] - _MONTH * np.arange(_MONTHS_SCREENED)[::-1])[_FIRST_HARMONIC]
    shown = rows[_chi_squares(_differenced(y), _differenced(waves)[:, end]) > _LEAST_CHI_SQUARE]
    at = np.tile(np.arange(TERMS), len(shown))
    return Effects.of(np.repeat(shown, TERMS), Kind.TRADING_DAYS, name="trading days", at=at)


def trading_day_columns(design: Design, terms: Effects, steps: np.ndarray) -> np.ndarray:
    """One history's `terms` at `steps`."""
    return _columns(design.spans(int(terms.series[0]), steps)[0].astype("M8[M]"))[terms.at]


def _columns(months: np.ndarray) -> np.ndarray:
    """Each month's working days and its leap day, over the usual; then its sums of weekly waves."""
    start, end = (x.astype("M8[D]").astype(np.int64) for x in (months, months + _MONTH))
    length = end - start
    is_extra = (_DAYS - weekday_of(start)[..., None]) % 7 < length[..., None] - 28
    working, *waves = np.moveaxis(is_extra @ np.transpose([(_DAYS < 5) - 5 / 7, *_WAVES]), -1, 0)
    return np.stack([working, np.where(length < 30, length - 28.25, 0), *waves])


def _differenced(x: np.ndarray) -> np.ndarray:
    return np.diff(x[..., _YEAR:] - x[..., :-_YEAR])


def _chi_squares(y: np.ndarray, waves: np.ndarray) -> np.ndarray:
    """Of each row of `y` on two `waves`, (wave, row, time). Outliers are clipped."""
    seen = ~np.isnan(y)
    y = np.nan_to_num(y)
    count = seen.sum(1)
    most = _CLIPPED_BEYOND * np.abs(y).sum(1) / np.maximum(count, 1)
    y = np.clip(y / np.where(most > 0, most, 1)[:, None], -1, 1)
    norms = np.maximum((waves**2 * seen).sum(2), 1)
    explained = ((waves * y).sum(2) ** 2 / norms).sum(0)  # they are all but orthogonal
    return count * explained / np.maximum((y**2).sum(1) - explained, 1e-9)
