"""Fitted models over their own samples: one-step predictions, filled gaps and Ljung-Box tests."""

import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from jaxcast.engine.models import Models
from jaxcast.engine.prediction import each_filled, each_past
from jaxcast.engine.runtime import Runtime
from jaxcast.engine.series import SeriesSet


class _Average:
    """The weighted mean over a series' models of right-aligned values, in the data's units."""

    def __init__(self, series: SeriesSet, models: Models) -> None:
        self.series = series
        self.models = models
        self.lock = threading.Lock()
        self.total, self.weight = np.zeros((2, len(series.values)))

    def add(self, rows: np.ndarray, z: np.ndarray) -> None:
        part = self.models.take(rows)
        y = self.series.take(part.series).right_curve(part.transform, z.shape[1]).inverse(z)
        lane, column = np.nonzero(~np.isnan(y))
        place = self.series.end[part.series][lane] - y.shape[1] + column
        with self.lock:
            np.add.at(self.total, place, part.weight[lane] * y[lane, column])
            np.add.at(self.weight, place, part.weight[lane])

    def result(self) -> np.ndarray:
        return self.total / np.where(self.weight > 0, self.weight, np.nan)


def one_step_predictions(
    series: SeriesSet, models: Models, runtime: Runtime, scores: Sequence[float] = (0,)
) -> list[np.ndarray]:
    """For each normal score, the predictions plus that many standard errors, beside the values.

    They are NaN where a value is missing or was spent on differencing.
    """
    averages = [_Average(series, models) for _ in scores]

    def keep(rows: np.ndarray, out: Any) -> None:
        part = models.take(rows)
        own = series.take(part.series)
        width = out.used.shape[1]
        z = own.right_curve(part.transform, width).forward(own.right_aligned(own.values, width))
        predicted = np.where(out.used, z - out.innovations, np.nan)
        sd = part.sigma[:, None] * np.sqrt(out.variances + part.spikes[:, None])
        for average, score in zip(averages, scores, strict=True):
            average.add(rows, predicted + score * sd if score else predicted)

    each_past(series, models, keep, runtime)
    return [average.result() for average in averages]


def filled_values(series: SeriesSet, models: Models, runtime: Runtime) -> np.ndarray:
    """`series.values` with gaps interpolated, except where a regressor is missing too."""
    models = models.take((series.observed < series.end - series.first)[models.series])
    average = _Average(series, models)

    def keep(rows: np.ndarray, errors: np.ndarray) -> None:
        x = series.take(models.series[rows]).right_aligned(series.regressors, errors.shape[1])
        beta = models.beta[rows, None]
        average.add(rows, errors + np.where(beta == 0, 0, x * beta).sum(2))

    each_filled(series, models, keep, runtime)
    return np.where(np.isnan(series.values), average.result(), series.values)


def ljung_box(
    series: SeriesSet, models: Models, season: np.ndarray, runtime: Runtime
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The lags, statistic and p-value of each model's standardised residuals.

    The lags are two seasons, or 10; at most a fifth of the residuals, yet at least three more
    than the model has ARMA coefficients. `season` has an entry for each series.
    """
    fitted = models.free[:, : models.layout.size].sum(1)
    lags = np.zeros(len(models), int)
    statistic = np.full(len(models), np.nan)

    def keep(rows: np.ndarray, out: Any) -> None:
        n = out.used.sum(1)
        own = season[models.series[rows]]
        wanted = np.minimum(np.where(own > 1, 2 * own, 10), n // 5)
        lags[rows] = np.maximum(wanted, fitted[rows] + 3)
        with np.errstate(all="ignore"):
            errors = out.innovations / np.sqrt(out.variances) / models.sigma[rows, None]
            errors = np.where(out.used, errors - (errors.sum(1) / n)[:, None], 0)
            squares = (errors**2).sum(1)
            total = np.zeros(len(rows))
            for lag in range(1, min(lags[rows].max() + 1, errors.shape[1])):
                acf = np.einsum("ij,ij->i", errors[:, lag:], errors[:, :-lag]) / squares
                total += np.where(lag <= lags[rows], acf**2 / (n - lag), 0)
        statistic[rows] = np.where(lags[rows] < n, n * (n + 2) * total, np.nan)

    each_past(series, models, keep, runtime)
    return lags, statistic, scipy.special.chdtrc(lags - fitted, statistic)
