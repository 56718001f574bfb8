"""The exact inverse covariance of a stretch of an ARIMA process, applied by FFT.

Let x be the error filter of the best prediction of the last value from all those before it,
scaled to unit error variance, and z its reversal without x₀. By the formula of Gohberg and
Semencul the inverse covariance is P = L(x)'L(x) - L(z)'L(z), where L is the lower-triangular
Toeplitz matrix of a sequence. Differences multiply into x, which gives the diffuse start.

With P, generalised least squares takes any number of columns, and compiles nothing.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, linalg

from jaxcast.engine.models import Models
from jaxcast.engine.table import Table, resized

# Levinson's recursion is quadratic, so a longer series is predicted from this many values.
_LONGEST_FILTER = 2048


@dataclass(frozen=True)
class Precision(Table):
    """A row a series, for unit shock variance. Data are (..., row, time), from time 0."""

    length: np.ndarray
    spectra: np.ndarray  # (row, 2, frequency), of x and z
    inside: np.ndarray  # (row, time)

    @classmethod
    def of(cls, models: Models, length: np.ndarray) -> "Precision":
        """For `length` values of each model. The models share their periods."""
        width = int(length.max())
        longest = max(_LONGEST_FILTER, 4 * models.layout.depth)
        order = np.minimum(length - models.lost, longest)
        autocovariances = _autocovariances(models, min(width, longest))
        x = np.zeros((len(models), width))
        first = np.eye(1, width)[0]
        for row, n in enumerate(order):
            column = linalg.solve_toeplitz(autocovariances[row, :n], first[:n], check_finite=False)
            x[row, :n] = column / np.sqrt(np.abs(column[0]))
        for d, period in zip(models.orders.d.T, models.layout.periods, strict=True):
            for done in range(d.max()):
                x[d > done, period:] -= x[d > done, :-period]
        time = np.arange(width)
        inside = time < length[:, None]
        reversal = np.take_along_axis(x, (length[:, None] - time) % width, axis=1)
        z = np.where(inside & (time > 0), reversal, 0)
        return cls(length, fft.rfft(np.stack([x, z], axis=1), _fft_size(width)), inside)

    def filtered(self, v: np.ndarray) -> np.ndarray:
        """L(x)v and L(z)v, on a new axis before time. v'Pv is the difference of their squares."""
        width = self.inside.shape[1]
        size = _fft_size(width)
        both = fft.irfft(fft.rfft(v, size)[..., None, :] * self.spectra, size)
        return both[..., :width] * self.inside[:, None]

    def times(self, v: np.ndarray) -> np.ndarray:
        """Pv."""
        width = self.inside.shape[1]
        size = _fft_size(width)
        both = fft.rfft(self.filtered(v), size) * self.spectra.conj()
        return fft.irfft(both[..., 0, :] - both[..., 1, :], size)[..., :width] * self.inside

    def norms(self, shapes: np.ndarray) -> np.ndarray:
        """s'Ps for each of the `shapes` s, begun at each time, as (shape, row, time)."""
        squares = self.filtered(shapes[:, None]) ** 2
        totals = np.cumsum(squares[..., 0, :] - squares[..., 1, :], axis=-1)
        remaining = np.maximum(self.length[:, None] - 1 - np.arange(shapes.shape[1]), 0)
        return np.take_along_axis(totals, remaining[None], axis=-1) * self.inside


def _fft_size(width: int) -> int:
    return fft.next_fast_len(2 * width, real=True)


def _autocovariances(models: Models, count: int) -> np.ndarray:
    """From the spectral density, on a grid so fine that little wraps around.

    The grid depends on `count` only through the next power of two.
    """
    layout = models.layout
    size = 2 ** int(np.ceil(np.log2(max(count, models.layout.depth))) + 3)
    density = np.ones((len(models), size // 2 + 1))
    for polynomial in layout.polynomials:
        coefficients = polynomial.sign * models.coefficients[:, polynomial.where]
        if coefficients.any():
            monic = np.column_stack([np.ones(len(models)), coefficients])
            lags = polynomial.period * np.arange(monic.shape[1])
            angles = np.outer(lags, 2 * np.pi * np.arange(size // 2 + 1) / size)
            gain = (monic @ np.cos(angles)) ** 2 + (monic @ np.sin(angles)) ** 2
            density *= 1 / np.maximum(gain, 1e-8) if polynomial.is_ar else gain
    return resized(fft.irfft(density, size), count)
