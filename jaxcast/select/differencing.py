"""How often to difference: seasonal strength decides D, then repeated KPSS tests decide d."""

import numpy as np
import scipy

from jaxcast.engine import shapes
from jaxcast.engine.models import Models
from jaxcast.engine.runtime import Runtime
from jaxcast.engine.samples import difference
from jaxcast.engine.series import SeriesSet
from jaxcast.engine.table import groups
from jaxcast.estimate.preparation import ROUNDING, peak
from jaxcast.select.stl import decompose

_STRONG_SEASON = 0.64
_KPSS_AT_5_PERCENT = 0.463
_NUMBERS_A_BLOCK = 2**16  # few enough to stay in cache


def kpss(x: np.ndarray) -> np.ndarray:
    """The level KPSS statistic of each row, with ⌊3√n / 13⌋ lags. NaN are skipped."""
    x = np.take_along_axis(x, np.argsort(np.isnan(x), axis=1, kind="stable"), axis=1)
    seen = ~np.isnan(x)
    n = np.maximum(seen.sum(1), 1)
    errors = np.where(seen, x - (np.nansum(x, axis=1) / n)[:, None], 0)
    lags = np.floor(3 * np.sqrt(n) / 13)
    variance = (errors**2).sum(1)
    for lag in range(1, int(lags.max()) + 1):
        bartlett = np.maximum(1 - lag / (lags + 1), 0)
        variance += 2 * bartlett * (errors[:, lag:] * errors[:, :-lag]).sum(1)
    varies = peak(errors) > ROUNDING  # the rows are scaled to about 1
    return (errors.cumsum(1) ** 2 * seen).sum(1) / np.where(varies, n * variance, np.inf)


def _bridge(y: np.ndarray) -> np.ndarray:
    """Join each gap's ends by a line. Rows begin and end with an observation."""
    flat, missing = y.flatten(), np.isnan(y).ravel()
    flat[missing] = np.interp(np.flatnonzero(missing), np.flatnonzero(~missing), flat[~missing])
    return flat.reshape(y.shape)


def seasonal_strength(y: np.ndarray, period: int) -> np.ndarray:
    """The share of each row's detrended variance that is seasonal, over its observed values."""
    season = np.zeros_like(y)
    gappy = np.isnan(y).any(1)
    for _ in range(3 if gappy.any() else 0):  # a line across a gap must not flatten the season
        season[gappy] = decompose(_bridge((y - season)[gappy]) + season[gappy], period)[1]
    trend, season = decompose(_bridge(y - season) + season, period)
    detrended = np.nanvar(y - trend, axis=1)
    varies = detrended > (1e3 * ROUNDING) ** 2
    return varies * (1 - np.nanvar(y - trend - season, axis=1) / np.where(varies, detrended, 1))


def _is_seasonal(y: np.ndarray, period: int) -> np.ndarray:
    """Whether each row has a strong season.

    In just two seasons a decomposition takes half of any noise for a season, so there the changes
    of the second season must follow those of the first, beyond chance at the 1% level.
    """
    if y.shape[1] > 2 * period:
        return seasonal_strength(y, period) > _STRONG_SEASON
    if period < 3:
        return np.zeros(len(y), bool)
    changes = np.diff(y.reshape(len(y), 2, period), axis=2)
    shared = (changes[:, 0] + changes[:, 1]).var(1)
    apart = (changes[:, 0] - changes[:, 1]).var(1)
    # Changes of white noise are correlated, which costs about a third of their freedom.
    freedom = max(2 * (period - 2) / 3, min(period - 2, 2))
    return shared > scipy.special.fdtri(freedom, freedom, 0.99) * apart + ROUNDING**2


def _unexplained(series: SeriesSet, models: Models, width: int) -> np.ndarray:
    """The transformed series less their regression by least squares, scaled to about 1."""
    y = series.transformed(models.transform, width)
    y -= y[:, :1]
    if models.n_regressors:
        x = series.left_aligned(series.regressors, width) + 0 * y[..., None]
        y -= (x * np.where(models.free, 0, models.values)[:, None, -x.shape[2] :]).sum(2)
        x = np.nan_to_num(x - np.nanmean(x, axis=1, keepdims=True))
        x *= models.free[:, None, -x.shape[2] :] / np.where(peak(x) > 0, peak(x), 1)[:, None]
        y -= (x @ (np.linalg.pinv(x, rcond=1e-9) @ np.nan_to_num(y)[..., None]))[..., 0]
    return y / np.where(peak(y) > 0, peak(y), 1)[:, None]


def _test_block(
    series: SeriesSet, models: Models, d: int | None, D: int | None, max_d: int
) -> tuple[np.ndarray, np.ndarray]:
    series = series.take(models.series)
    period = models.layout.periods[1]
    plain = np.full(len(models), d or 0)
    seasonal = np.full(len(models), (D or 0) * (period > 1))
    y = _unexplained(series, models, int(series.span.max()))
    if D is None and period > 1:
        able = np.flatnonzero((series.observed >= 2 * period) & series.covers_every_season(period))
        for same in groups(series.span[able]):
            alike = able[same]
            seasonal[alike] = _is_seasonal(y[alike, : series.span[alike[0]]], period)
    for done in range(max_d if d is None else 0):
        # Like statsforecast, each repeat also leaves out one more early value, so that users
        # who move from it get the same d.
        statistic = kpss(difference(y, models.orders.only(d=plain, D=seasonal))[:, done:])
        plain += (plain == done) & (statistic > _KPSS_AT_5_PERCENT)
    return plain, seasonal


def choose_differences(
    series: SeriesSet, models: Models, d: int | None, D: int | None, max_d: int, runtime: Runtime
) -> tuple[np.ndarray, np.ndarray]:
    """d and D for the series and transform of each model, where they are not given."""
    chosen = np.zeros((2, len(models)), int)
    span = series.span[models.series]
    blocks = []
    for rows in groups(shapes.bucket(span)):
        count = max(int(span[rows].sum()) // _NUMBERS_A_BLOCK, runtime.workers)
        blocks += np.array_split(rows[np.argsort(span[rows])], min(count, len(rows)))

    def run(rows: np.ndarray) -> None:
        chosen[:, rows] = _test_block(series, models.take(rows), d, D, max_d)

    runtime.each(run, blocks, "Testing for differences")
    return chosen[0], chosen[1]
