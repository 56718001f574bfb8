"""Sine and cosine regressors for long, fractional or several seasons."""

import math
from collections.abc import Mapping
from numbers import Real

import numpy as np

from jaxcast.errors import InputError
from jaxcast.limits import MAX_ORDER, whole_number


def fourier_terms(
    position: np.ndarray, seasons: Mapping[float, int]
) -> tuple[tuple[str, ...], np.ndarray]:
    """Return the names and values, (len(position), terms), of the harmonics of each season.

    `seasons` maps a period, in steps, to its number of harmonics. Terms are named like `sin1_12`
    and `cos1_12`. The sine at half a cycle a step is zero at every step and is left out, as is a
    harmonic that an earlier season already supplies.

    >>> fourier_terms(np.arange(3), {4: 2})[0]
    ('sin1_4', 'cos1_4', 'cos2_4')
    """
    if not isinstance(seasons, Mapping):
        raise InputError(
            f"Fourier terms map periods to numbers of harmonics, such as {{365.25: 3}}, "
            f"not {seasons!r}."
        )
    steps = np.asarray(position, dtype=np.float64)
    terms: dict[str, np.ndarray] = {}
    frequencies: list[float] = []
    for period, count in seasons.items():
        for harmonic in range(1, _checked_harmonics(period, count) + 1):
            if any(math.isclose(harmonic / period, known) for known in frequencies):
                continue
            frequencies.append(harmonic / period)
            angle = 2 * np.pi / period * np.mod(harmonic * steps, period)
            if 2 * harmonic != period:
                terms[f"sin{harmonic}_{period:.10g}"] = np.sin(angle)
            terms[f"cos{harmonic}_{period:.10g}"] = np.cos(angle)
    if not terms:
        return (), np.empty((*steps.shape, 0))
    return tuple(terms), np.stack(list(terms.values()), axis=-1)


def _checked_harmonics(period: float, count: int) -> int:
    if not isinstance(period, Real) or not 2 <= float(period) < math.inf:
        raise InputError(f"A Fourier period must be a number of at least 2 steps, not {period!r}.")
    count = whole_number(f"The number of harmonics of period {period}", count, 1, MAX_ORDER)
    if 2 * count > period:
        raise InputError(
            f"Period {period} has only {int(period // 2)} harmonics, not {count}. Ask for fewer."
        )
    return count
