"""An independent reference: ARIMA as one dense Gaussian vector, in NumPy and statsmodels."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import toeplitz
from scipy.signal import lfilter
from statsmodels.tsa.arima_process import arma_acovf


class Model(NamedTuple):
    ar: np.ndarray
    ma: np.ndarray
    sar: np.ndarray
    sma: np.ndarray
    d: int
    D: int
    period: int
    mean: float
    sigma2: float


def stable_coefficients(rng, order, limit=0.85):
    """Coefficients of a stationary autoregression."""
    phi = np.zeros(0)
    for k in rng.uniform(-limit, limit, order):
        phi = np.append(phi - k * phi[::-1], k)
    return phi


def random_model(rng, **given):
    p, q, P, Q, d, D = (int(x) for x in rng.integers(0, [3, 3, 2, 2, 3, 2]))
    ar, ma, sar, sma = (stable_coefficients(rng, k) for k in (p, q, P, Q))
    period = int(rng.choice([2, 4, 7]))
    model = Model(ar, -ma, sar, -sma, d, D, period, rng.normal() / 4, rng.uniform(0.5, 2))
    return model._replace(**given)


def polynomials(m):
    """The multiplied-out AR, MA and differencing polynomials."""

    def spread(coefficients, period):
        polynomial = np.zeros(len(coefficients) * period + 1)
        polynomial[::period] = np.r_[1, coefficients]
        return polynomial

    seasons = (m.sar, m.sma, m.D, m.period)
    seasons = zip(*seasons, strict=True) if np.ndim(m.period) else [seasons]
    ar = ma = diff = np.ones(1)
    for phi, theta, times, period in [(m.ar, m.ma, m.d, 1), *seasons]:
        ar = np.convolve(ar, spread(-np.asarray(phi), period))
        ma = np.convolve(ma, spread(theta, period))
        for _ in range(times):
            diff = np.convolve(diff, spread([-1], period))
    return ar, ma, diff


def draw(rng, m, n):
    ar, ma, diff = polynomials(m)
    w = lfilter(ma, ar, rng.normal(size=n + 300) * m.sigma2**0.5)[300:] + m.mean
    return lfilter([1], diff, w) + rng.normal()


def condition(m, y, h):
    """The log-likelihood, and the mean and covariance of all n + h values given the observed.

    The differences have a Toeplitz precision matrix; gaps and the future are integrated out.
    """
    ar, ma, diff = polynomials(m)
    z = np.r_[y, np.full(h, np.nan)]
    lost, hidden = len(diff) - 1, np.isnan(z)
    operator = lfilter(diff, [1], np.eye(len(z)), axis=0)[lost:]
    root = np.linalg.cholesky(toeplitz(arma_acovf(ar, ma, len(z) - lost, m.sigma2)))
    known = np.linalg.solve(root, operator @ np.nan_to_num(z) - m.mean)
    q, r = np.linalg.qr(np.linalg.solve(root, operator[:, hidden]))
    z[hidden] = -np.linalg.solve(r, q.T @ known)
    covariance = np.zeros((len(z), len(z)))
    covariance[np.ix_(hidden, hidden)] = np.linalg.inv(r) @ np.linalg.inv(r).T
    left = known - q @ (q.T @ known)
    half_logdet = np.log(np.diag(root)).sum() + np.log(np.abs(np.diag(r))).sum()
    count = (~hidden).sum() - lost
    return -0.5 * (count * np.log(2 * np.pi) + left @ left) - half_logdet, z, covariance
