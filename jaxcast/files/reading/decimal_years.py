"""Times written as a year with a fraction."""

import numpy as np
import polars as pl

_DECIMAL_YEAR = r"^(?:1[6-9]|2[01])\d\d(?:[.,]\d+)?$"
# A stamp is at the start or in the middle of its period, and rounding may move it back this far.
_ROUNDING = 0.25


def are_decimal_years(text: pl.Series) -> bool:
    return text.str.contains(_DECIMAL_YEAR).all() and text.str.contains(r"[.,]\d*[1-9]").any()


def from_decimal_years(text: pl.Series) -> tuple[pl.Series, str] | None:
    """Distinct times such as 1958.2083 as the starts of their periods, and the form's name."""
    if not are_decimal_years(text.head(400)) or not are_decimal_years(text):
        return None
    text = text.str.replace(",", ".", literal=True)
    years = text.cast(pl.Float64).to_numpy()
    whole = np.floor(years).astype(np.int64)
    if (counted := _counted_seasons(text, years - whole)) is not None:
        return _dates(text, _months(whole, counted[0])), counted[1]
    steps = np.diff(np.unique(years))
    per_year = 1 / np.mean(steps[steps < 1.5 * np.median(steps)]) if len(steps) else 12
    if per_year < 1.1:
        return pl.Series(text.name, whole), "decimal years, read as years"
    for count in (2, 3, 4, 6, 12):
        if abs(per_year / count - 1) < 0.1:
            month = np.floor((years - whole) * count + _ROUNDING).astype(np.int64) * (12 // count)
            return _dates(text, _months(whole, month)), "decimal years, read as months"
    if per_year > 400:
        return None
    first = _months(whole, 0)
    length = (_months(whole, 12) - first).astype(np.int64)
    day = np.floor((years - whole) * length + _ROUNDING).astype(np.int64)
    days = first + day.astype("m8[D]")
    if abs(per_year / 52 - 1) < 0.02:  # whole weeks from the first, which rounding would blur
        weeks = np.rint((years - years.min()) * per_year).astype(np.int64)
        days = days.min() + weeks * np.timedelta64(7, "D")
    return _dates(text, days), "decimal years, read as days"


def _counted_seasons(text: pl.Series, fraction: np.ndarray) -> tuple[np.ndarray, str] | None:
    """Months from 0, if the digits after the point count months or quarters."""
    digits = text.str.extract(r"\.(\d\d?)$").cast(pl.Int64)
    if digits.null_count():
        return None
    hundredths = np.rint(100 * fraction)
    if hundredths.min() >= 1 and hundredths.max() <= 12:  # a spreadsheet writes October as .1
        return hundredths.astype(np.int64) - 1, "yyyy.mm"
    if digits.is_between(1, 4).all():
        return 3 * (digits.to_numpy() - 1), "year.quarter"
    if digits.is_between(1, 12).all() and (digits > 9).any():
        return digits.to_numpy() - 1, "year.month"
    return None


def _months(year: np.ndarray, month: np.ndarray | int) -> np.ndarray:
    return (12 * (year - 1970) + month).astype("datetime64[M]").astype("datetime64[D]")


def _dates(like: pl.Series, days: np.ndarray) -> pl.Series:
    return pl.Series(like.name, days)
