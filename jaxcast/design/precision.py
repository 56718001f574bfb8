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
from numpy.lib.stride_tricks import sliding_window_view

from jaxcast.engine.models import Models
from jaxcast.engine.table import Table, resized

# A longer series is predicted from this many values, since x can grow with its length.
_LONGEST_FILTER = 2048
_STEPS_AN_ANCHOR = 64
_NUGGETS = 1e-14, 1e-12, 1e-10, 1e-8  # for where several MA roots lie on the unit circle


@dataclass(frozen=True)
class Precision(Table):
    """A row a series, for unit shock variance. Data are (..., row, time), from time 0."""

    length: np.ndarray
    persistence: np.ndarray  # the share of the last shock that the next value keeps
    taps: np.ndarray  # (row, 2, time): x and z, after as many zeros
    spectra: np.ndarray  # (row, 2, frequency), of x and z
    inside: np.ndarray  # (row, time)

    @classmethod
    def of(cls, models: Models, length: np.ndarray) -> "Precision":
        """For `length` values of each model. The models share their periods."""
        width = int(length.max())
        longest = max(_LONGEST_FILTER, 4 * models.layout.depth)
        x = resized(_error_filters(models, np.clip(length - models.lost, 1, longest)), width)
        for d, period in zip(models.orders.d.T, models.layout.periods, strict=True):
            for done in range(d.max()):
                x[d > done, period:] -= x[d > done, :-period]
        time = np.arange(width)
        inside = time < length[:, None]
        reversal = np.take_along_axis(x, (length[:, None] - time) % width, axis=1)
        z = np.where(inside & (time > 0), reversal, 0)
        both = np.stack([x, z], axis=1)
        taps = np.concatenate([np.zeros_like(both), both], axis=2)
        spectra = scipy.fft.rfft(both, _fft_size(width))
        return cls(length, -x[:, 1] / x[:, 0], taps, spectra, inside)

    def filtered(self, v: np.ndarray) -> np.ndarray:
        """L(x)v and L(z)v, on a new axis before time. v'Pv is the difference of their squares."""
        width = self.inside.shape[1]
        size = _fft_size(width)
        both = scipy.fft.irfft(scipy.fft.rfft(v, size)[..., None, :] * self.spectra, size)
        return both[..., :width] * self.inside[:, None]

    def filtered_dummies(self, times: np.ndarray) -> np.ndarray:
        """`filtered` for a 1 at each of the `times`, (..., row), which needs no transform."""
        width = self.inside.shape[1]
        windows = sliding_window_view(self.taps, width, axis=2)
        return windows[np.arange(len(self)), :, width - times] * self.inside[:, None]

    def times(self, v: np.ndarray) -> np.ndarray:
        """Pv."""
        return self._transposed(self.filtered(v))

    def columns_at(self, times: np.ndarray) -> np.ndarray:
        """The columns of P at `times`, (row, column), as (row, column, time).

        Each is the next one moved along, plus a term in x and one in z. So where there are many,
        only a few anchors take transforms.
        """
        width = self.inside.shape[1]
        anchors = np.arange(_STEPS_AN_ANCHOR, width, _STEPS_AN_ANCHOR)
        if times.shape[1] <= 2 * len(anchors):
            return self._by_transforms(times)
        anchored = self._by_transforms(np.tile(anchors, (len(self), 1)))
        anchored = np.pad(anchored, ((0, 0), (0, 1), (0, _STEPS_AN_ANCHOR)))
        anchor = times // _STEPS_AN_ANCHOR
        steps = (anchor + 1) * _STEPS_AN_ANCHOR - times
        moved = sliding_window_view(anchored, width, axis=2)
        return moved[np.arange(len(self))[:, None], anchor, steps] + self._terms(times, steps)

    def _terms(self, times: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """What the columns at `times` have over those so many `steps` later, moved along."""
        width = self.inside.shape[1]
        taps = width + self.length[:, None] - 1 - np.arange(width + _STEPS_AN_ANCHOR - 1)
        backwards = np.take_along_axis(self.taps, np.maximum(taps, 0)[:, None], axis=2)
        terms = sliding_window_view(backwards, width, axis=2).reshape(len(self), -1, width)
        counts = 1.0 * (np.arange(_STEPS_AN_ANCHOR) < steps[..., None])
        weights = terms[np.arange(len(self))[:, None], :, times] * np.dstack([counts, -counts])
        return weights @ terms

    def _by_transforms(self, times: np.ndarray) -> np.ndarray:
        return self._transposed(self.filtered_dummies(times.T)).swapaxes(0, 1)

    def _transposed(self, filtered: np.ndarray) -> np.ndarray:
        width = self.inside.shape[1]
        size = _fft_size(width)
        both = scipy.fft.rfft(filtered, size) * self.spectra.conj()
        return scipy.fft.irfft(both[..., 0, :] - both[..., 1, :], size)[..., :width] * self.inside

    def norms(self, shapes: np.ndarray) -> np.ndarray:
        """s'Ps for each of the `shapes` s, begun at each time, as (shape, row, time)."""
        squares = self.filtered(shapes[:, None]) ** 2
        totals = np.cumsum(squares[..., 0, :] - squares[..., 1, :], axis=-1)
        remaining = np.maximum(self.length[:, None] - 1 - np.arange(shapes.shape[1]), 0)
        return np.take_along_axis(totals, remaining[None], axis=-1) * self.inside


def _error_filters(models: Models, taps: np.ndarray) -> np.ndarray:
    """Each model's x for its differences, with so many `taps`.

    It is the last column of their inverse covariance, reversed. Times the AR polynomial from step p
    on, the differences have a banded covariance (Ansley, 1979), so a tap costs the lags' square.
    """
    ar, ma = (_multiplied_out(models, of_ar) for of_ar in (True, False))
    p = ar.shape[1] - 1
    solved = np.zeros((len(models), taps.max()))
    for x, band, count in zip(solved, _bands(ar, ma), taps, strict=True):
        column = _last_column_of_inverse(band[np.minimum(np.arange(count), p)])
        if np.isnan(column[0]):  # AR roots so near the circle are as good as differences
            column = _last_column_of_inverse(band[np.full(max(count - p, 1), p)])
        x[: len(column)] = column[::-1]
    is_filtered = np.arange(taps.max()) < taps[:, None] - p
    filters = solved.copy()
    for lag in np.flatnonzero(ar[:, : taps.max()].any(0))[1:]:
        filters[:, lag:] += ar[:, lag, None] * (solved * is_filtered)[:, :-lag]
    return filters / np.sqrt(solved[:, :1])


def _last_column_of_inverse(band: np.ndarray) -> np.ndarray:
    """`band` has each time's covariances with itself and the next few. NaN if it has no inverse."""
    last = np.eye(1, len(band), len(band) - 1).T
    for nugget in _NUGGETS:
        band[:, 0] *= 1 + nugget
        _, column, failure = scipy.linalg.lapack.dpbsv(band.T, last, lower=True)
        if not failure:
            return column[:, 0]
    return np.full(len(band), np.nan)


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


def _divided(x: np.ndarray, ar: np.ndarray) -> np.ndarray:
    """x(B) / ar(B), row by row."""
    p = ar.shape[1] - 1
    lags = np.flatnonzero(ar.any(0))[1:]
    taps = ar[:, lags].T
    quotient = np.pad(x.T, ((p, 0), (0, 0)))
    for t in range(p, len(quotient) if p else 0):
        quotient[t] -= (taps * quotient[t - lags]).sum(0)
    return quotient[p:].T


def _solved(matrices: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Each row's solution, or NaN where its matrix is singular."""
    try:
        return np.linalg.solve(matrices, rows[..., None])[..., 0]
    except np.linalg.LinAlgError:
        if len(rows) == 1:
            return np.full(rows.shape, np.nan)
        return np.vstack([_solved(x[None], y[None]) for x, y in zip(matrices, rows, strict=True)])


def _bands(ar: np.ndarray, ma: np.ndarray) -> np.ndarray:
    """Covariances as (model, step, lead), for the first p steps and then for any later one.

    The first come from Σⱼ φⱼ γₖ₋ⱼ = Σⱼ θⱼ₊ₖ ψⱼ. This is `core.moments` without compilation.
    """
    size = ar.shape[1]
    reach = max(size, ma.shape[1])
    ahead = sliding_window_view(resized(ma, reach + ma.shape[1] - 1), ma.shape[1], axis=1)
    mixed, filtered = (np.einsum("rkj,rj->rk", ahead, x) for x in (_divided(ma, ar), ma))
    equations = np.zeros((len(ar), size, size))
    k = np.arange(size)
    for lag in np.flatnonzero(ar.any(0)):
        equations[:, k, np.abs(k - lag)] += ar[:, lag, None]
    plain = resized(_solved(equations, mixed[:, :size]), reach)
    bands = np.where(k[:, None] + np.arange(reach) < size - 1, plain[:, None], mixed[:, None])
    bands[:, -1] = filtered
    return bands
