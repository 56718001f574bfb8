"""How many harmonics a season gets, and how far each is shrunk: by empirical Bayes.

A priori the coefficients of harmonic k are normal, with a variance that falls as a power of k up to
a last harmonic. The size, the power and the last harmonic are those under which the data are
likeliest. So a sharp peak keeps its many faint harmonics, none of which would pass a test alone.
"""

import numpy as np

_POWERS = np.array([1.0, 2.0, 3.0])
_SIGNALS = 4.0 ** np.arange(-1, 13)  # the first harmonic's prior variance, over its estimate's
_LEAST_TRUSTED_SIGNAL = 16
_GAIN_OF_A_HINT = 0.5  # in χ²
_COST_OF_A_HARMONIC = 0.02  # in χ², so that those shrunk to almost nothing are left out


def likeliest_ridges(
    products: np.ndarray,
    information: float,
    floor: np.ndarray,
    spare: float,
    is_trusted: bool = False,
) -> np.ndarray:
    """The noise variance over the prior variance, for each sine and cosine that is kept.

    None is kept unless the season gains what BIC charges for a term.

    Args:
        products: The cross products of the waves and then the target, net of other columns.
        information: The square of the first wave, before those were taken out.
        floor: For each column and the target, the square that is mere rounding.
        spare: The degrees of freedom.
        is_trusted: Keep the season on a mere hint, and shrink its first harmonic little.
    """
    size = len(products) - 1
    harmonic = np.arange(size) // 2 + 1
    shapes = harmonic ** _POWERS[:, None]
    ridges = (information / _SIGNALS[:, None, None] * shapes).reshape(-1, size) + floor[:-1]
    squares = max(products[-1, -1], floor[-1])
    systems = np.tile(products, (len(ridges), 1, 1))
    systems[:, np.arange(size), np.arange(size)] += ridges
    systems[:, -1, -1] = 2 * squares  # any value that keeps it definite
    # A Cholesky factor's leading blocks are those of the fits with fewer harmonics.
    factors = np.linalg.cholesky(systems)
    left = np.maximum(squares - np.cumsum(factors[:, -1, :-1] ** 2, axis=1), floor[-1])
    volume = np.cumsum(np.log(factors.diagonal(axis1=1, axis2=2)[:, :-1] ** 2 / ridges), axis=1)
    gains = (spare * np.log(squares / left) - volume - _COST_OF_A_HARMONIC * harmonic)[:, 1::2]
    if not gains.max() > (_GAIN_OF_A_HINT if is_trusted else np.log(spare)):
        return ridges[0, :0]
    if is_trusted:
        gains[np.repeat(_SIGNALS, len(_POWERS)) < _LEAST_TRUSTED_SIGNAL] = -np.inf
    prior, last = np.unravel_index(gains.argmax(), gains.shape)
    return ridges[prior, : 2 * (last + 1)]
