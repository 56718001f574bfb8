"""Which of a calendar's seasons get a polynomial or Fourier terms, and over how much history."""

import numpy as np

from jaxcast.calendars.fourier import fourier_terms
from jaxcast.design.effects import Effects
from jaxcast.design.histories import Design
from jaxcast.design.trading_days import trading_day_terms
from jaxcast.design.weekends import weekend_terms
from jaxcast.engine.series import SeriesSet

_LONGEST_POLYNOMIAL = 700  # a week of quarter hours
_CYCLES_FOR_A_POLYNOMIAL = 3
_CYCLES_FOR_A_PATTERN = 2
_CYCLES_OF_A_SOUND_PATTERN = 4
_CYCLES_FOR_HARMONICS = 1.25  # only the steps that overlap can show that a shape repeats
_CYCLES_OF_ONE_SHAPE = 8
_MOST_HARMONICS = {"hour": 6, "day": 12, "week": 28, "month": 15, "year": 26}
_MOST_YEARLY_HARMONICS_BELOW_A_DAY = 4
# A month slips against the weeks, which therefore show its higher harmonics too.
_MOST_HARMONICS_OF_PAY = {"fortnight": 7, "four-week cycle": 2, "monthly cycle": 8}
_CYCLES_OF_PAY = 4
_CYCLES_SEARCHED = 12
_YEARS_SEARCHED = 12
_STEPS_SEARCHED = 600, 5120  # the least and the most


def _lengths(design: Design) -> dict[str, np.ndarray]:
    return {name: x[design.source] for name, x in design.panel.seasons.items()}


def suggested_periods(design: Design, mixes: bool) -> np.ndarray:
    """Each history's main period, and a longer one or 0.

    A main season that is no whole number of steps, as a year of weeks, would slip under a
    polynomial. It is left to Fourier terms, unless the history is so long that its shape may have
    changed, which they cannot follow. Then it gets both. An estimator that `mixes` models
    can use a longer season sooner, as some of them take it for a fixed pattern.
    """
    main = design.panel.default_periods[design.source]
    longer = np.zeros_like(main)
    lengths = _lengths(design)
    for length in lengths.values():
        slips = (length % 1 > 0) & (np.round(length) == main)
        main = np.where(slips & (design.series.observed < _CYCLES_OF_ONE_SHAPE * main), 1, main)
    cycles = _CYCLES_FOR_A_PATTERN if mixes else _CYCLES_FOR_A_POLYNOMIAL
    for name in ("week", "day"):
        length = lengths.get(name, np.zeros(len(main)))
        suits = (length % 1 == 0) & (length > main) & (main > 1) & (length <= _LONGEST_POLYNOMIAL)
        suits &= design.series.observed >= cycles * length
        longer = np.where(suits, length, longer).astype(int)
    return np.column_stack([main, longer])


def steps_searched(design: Design, periods: tuple[int, ...]) -> np.ndarray:
    """How much of each history a search sees, at most. Older steps cost time and tell little."""
    year = np.nan_to_num(_lengths(design).get("year", np.full(len(design), np.nan)), nan=np.inf)
    steps = np.clip(_YEARS_SEARCHED * year, *_STEPS_SEARCHED).astype(int)
    return np.maximum(steps, _CYCLES_SEARCHED * max(periods))


def most_harmonics(
    design: Design,
    series: SeriesSet,
    periods: tuple[int, ...],
    has_pattern: np.ndarray,
    mixes: bool,
) -> dict[str, np.ndarray]:
    """For each season that no polynomial serves alone, how many harmonics each history may have.

    A history too short for the main season's polynomial needs none if it `has_pattern` on loan.
    """
    span = series.span
    lacks_main = (series.observed < 2 * periods[0]) & ~has_pattern
    lengths = _lengths(design)
    found = {}
    for name, length in lengths.items():
        most = np.full(len(span), _MOST_HARMONICS.get(name, 0))
        if name == "year" and "day" in lengths:
            most[~np.isnan(lengths["day"])] = _MOST_YEARLY_HARMONICS_BELOW_A_DAY
        suits = (length > max(periods)) | ((length == periods[0]) & lacks_main)
        has_few_cycles = series.observed < _CYCLES_FOR_A_POLYNOMIAL * length
        suits |= np.isin(length, periods[1:]) & has_few_cycles
        suits &= span >= _CYCLES_FOR_HARMONICS * np.floor(length)
        found[name] = np.where(suits, np.fmin(most, (length - 0.1) // 2), 0).astype(int)

    # Cycles of pay are rare, so they are tried only where other terms take time already.
    has_terms = sum(found.values()) > 0
    for name, count in _MOST_HARMONICS_OF_PAY.items():
        if name in lengths:
            length = lengths[name]
            suits = has_terms & (span >= _CYCLES_OF_PAY * length)
            # Beside the polynomial of a year, a single model does better without them.
            found[name][suits & (mixes | (length > max(periods)))] = count
    return {name: most for name, most in found.items() if most.any()}


def weekday_terms(design: Design, series: SeriesSet, mixes: bool) -> Effects:
    """The terms of weekends and of trading days that each history may have.

    An estimator that `mixes` models soon learns a weekend by itself. It alone takes the time for
    trading days, whose gain is mostly small.
    """
    if not mixes:
        return weekend_terms(design, series, _CYCLES_OF_ONE_SHAPE)
    weekends = weekend_terms(design, series, _CYCLES_OF_A_SOUND_PATTERN)
    return Effects.join([weekends, trading_day_terms(design, series)]).by_series()


def undetermined_waves(design: Design, span: np.ndarray) -> np.ndarray:
    """(history, regressor): the user's Fourier terms that could do anything where it has not been.

    That is so if the unseen part of their cycle holds half a wave of their last harmonic.
    """
    found = np.zeros((len(span), len(design.names)), bool)
    for period, count in (design.fourier or {}).items():
        own = np.isin(design.names, fourier_terms(np.zeros(0), {period: count})[0])
        found |= np.outer(period - span > period / (2 * count), own)
    return found
