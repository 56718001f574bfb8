"""The exact inverse covariance of a stretch of an ARIMA process, applied by FFT.

Let x be the error filter of the best prediction of the last value from all those before it,
scaled to unit error variance, and z its reversal without x₀. By the formula of Gohberg and
Semencul the inverse covariance is P = L(x)'L(x) - L(z)'L(z), where L is the lower-triangular
Toeplitz matrix of a sequence. Differences multiply into x, which gives the diffuse start.

With P, generalised least squares takes any number of columns, and compiles nothing.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from jaxcast.engine.models import Models
from jaxcast.engine.table import Table, resized

# Durbin's recursion is quadratic, so a longer series is predicted from this many values.
_LONGEST_FILTER = 2048
_NUGGET = 1e-14  # keeps the recursion regular where several MA roots lie on the unit circle


@dataclass(frozen=True)
class Precision(Table):
    """A row a series, for unit shock variance. Data are (..., row, time), from time 0."""

    length: np.ndarray
    persistence: np.ndarray  # the share of the last shock that the next value keeps
    spectra: np.ndarray  # (row, 2, frequency), of x and z
    inside: np.ndarray  # (row, time)

    @classmethod
    def of(cls, models: Models, length: np.ndarray) -> "Precision":
        """For `length` values of each model. The models share their periods."""
        width = int(length.max())
        longest = max(_LONGEST_FILTER, 4 * models.layout.depth)
        order = np.minimum(length - models.lost, longest)
        autocovariances = _autocovariances(models, min(width, longest))
        autocovariances[:, 0] *= 1 + _NUGGET
        x = resized(_error_filter(autocovariances, order), width)
        for d, period in zip(models.orders.d.T, models.layout.periods, strict=True):
            for done in range(d.max()):
                x[d > done, period:] -= x[d > done, :-period]
        time = np.arange(width)
        inside = time < length[:, None]
        reversal = np.take_along_axis(x, (length[:, None] - time) % width, axis=1)
        z = np.where(inside & (time > 0), reversal, 0)
        spectra = scipy.fft.rfft(np.stack([x, z], axis=1), _fft_size(width))
        return cls(length, -x[:, 1] / x[:, 0], spectra, inside)

    def filtered(self, v: np.ndarray) -> np.ndarray:
        """L(x)v and L(z)v, on a new axis before time. v'Pv is the difference of their squares."""
        width = self.inside.shape[1]
        size = _fft_size(width)
        both = scipy.fft.irfft(scipy.fft.rfft(v, size)[..., None, :] * self.spectra, size)
        return both[..., :width] * self.inside[:, None]

    def times(self, v: np.ndarray) -> np.ndarray:
        """Pv."""
        width = self.inside.shape[1]
        size = _fft_size(width)
        both = scipy.fft.rfft(self.filtered(v), size) * self.spectra.conj()
        return scipy.fft.irfft(both[..., 0, :] - both[..., 1, :], size)[..., :width] * self.inside

    def norms(self, shapes: np.ndarray) -> np.ndarray:
        """s'Ps for each of the `shapes` s, begun at each time, as (shape, row, time)."""
        squares = self.filtered(shapes[:, None]) ** 2
        totals = np.cumsum(squares[..., 0, :] - squares[..., 1, :], axis=-1)
        remaining = np.maximum(self.length[:, None] - 1 - np.arange(shapes.shape[1]), 0)
        return np.take_along_axis(totals, remaining[None], axis=-1) * self.inside


def _error_filter(autocovariances: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """Each row's x with so many `taps`, by Durbin's recursion."""
    gamma = np.ascontiguousarray(autocovariances.T)
    x = np.zeros((taps.max(), len(taps)))
    x[0] = 1
    variance = gamma[0].copy()
    for n in range(1, len(x)):
        k = np.einsum("tr,tr->r", x[:n], gamma[n:0:-1]) * (n < taps) / variance
        x[1 : n + 1] -= k * x[n - 1 :: -1]
        variance *= 1 - k * k
    return (x / np.sqrt(np.abs(variance))).T


def _fft_size(width: int) -> int:
    return scipy.fft.next_fast_len(2 * width, real=True)


def _multiplied_out(models: Models, of_ar: bool) -> np.ndarray:
    """Each model's whole AR or MA polynomial, without the trailing zeros that all share."""
    product = np.eye(1, models.layout.depth + 1).repeat(len(models), axis=0)
    for polynomial in models.layout.polynomials[not of_ar :: 2]:
        before = product.copy()
        for j, c in enumerate(models.coefficients[:, polynomial.where].T, 1):
            lag = j * polynomial.period
            product[:, lag:] += polynomial.sign * c[:, None] * before[:, :-lag]
    return product[:, : np.flatnonzero(product.any(0))[-1] + 1]


def _divided(x: np.ndarray, ar: np.ndarray, known: int = 0) -> np.ndarray:
    """x(B) / ar(B), row by row, whose first `known` terms `x` holds already."""
    p = ar.shape[1] - 1
    lags = np.flatnonzero(ar.any(0))[1:]
    taps = ar[:, lags].T
    quotient = np.pad(x.T, ((p, 0), (0, 0)))
    for t in range(p + known, len(quotient) if p else 0):
        quotient[t] -= (taps * quotient[t - lags]).sum(0)
    return quotient[p:].T


def _autocovariances(models: Models, count: int) -> np.ndarray:
    """By the equations Σⱼ φⱼ γₖ₋ⱼ = Σⱼ θⱼ₊ₖ ψⱼ. This is `core.moments` without compilation."""
    ar = _multiplied_out(models, of_ar=True)
    ma = _multiplied_out(models, of_ar=False)
    size = ar.shape[1]
    psi = _divided(ma, ar)
    products = [(ma[:, k:] * psi[:, : ma.shape[1] - k]).sum(1) for k in range(ma.shape[1])]
    gamma = resized(np.column_stack(products), max(count, size)).copy()
    equations = np.zeros((len(models), size, size))
    k = np.arange(size)
    for lag in np.flatnonzero(ar.any(0)):
        equations[:, k, np.abs(k - lag)] += ar[:, lag, None]
    gamma[:, :size] = np.linalg.solve(equations, gamma[:, :size, None])[..., 0]
    return _divided(gamma, ar, known=size).copy()
