"""The accuracy of a backtest, beside that of the seasonal naive forecast on the same cells."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from jaxcast.models.backtest import Backtest
from jaxcast.models.forecasts import Forecasts, tails


@dataclass(frozen=True)
class Scores:
    """Sums over cells, so that the scores of batches add up."""

    period: int
    totals: dict[str, np.ndarray]  # the model's sum, the naive forecast's sum, and the cells

    def __add__(self, other: "Scores") -> "Scores":
        return Scores(
            self.period, {name: x + other.totals[name] for name, x in self.totals.items()}
        )

    @property
    def cells(self) -> int:
        return int(self.totals["RMSE"][2])

    def means(self) -> dict[str, np.ndarray]:
        """Each measure for the model and the naive forecast; NaN if no cell can be scored."""
        means = {name: x[:2] / (x[2] or np.nan) for name, x in self.totals.items()}
        return means | {"RMSE": np.sqrt(means["RMSE"])}


def score_backtest(backtest: Backtest, period: int) -> Scores:
    """MASE and the interval score are scaled by each window's own past, where that varies."""
    actual, totals = backtest.actual, {}
    with np.errstate(all="ignore"):
        naive, scale = _seasonal_naive(backtest, period)
        scored = np.isfinite(actual + backtest.forecasts.point + naive.point)
        ours, theirs = (_losses(actual, x, scale) for x in (backtest.forecasts, naive))
        for name in ours:
            cells = scored & ~np.isnan(ours[name]) & ~np.isnan(theirs[name])
            totals[name] = np.array(
                [ours[name][cells].sum(), theirs[name][cells].sum(), cells.sum()]
            )
    return Scores(period, totals)


def _losses(actual: np.ndarray, forecasts: Forecasts, scale: np.ndarray) -> dict[str, np.ndarray]:
    error, size = np.abs(actual - forecasts.point), np.abs(actual) + np.abs(forecasts.point)
    losses = {
        "MASE": error / scale,
        "sMAPE (%)": np.where(size > 0, 200 * error / size, 0),
        "RMSE": error**2,
    }
    for level, (low, high) in forecasts.bounds.items():
        miss = np.maximum(low - actual, 0) + np.maximum(actual - high, 0)
        losses[f"coverage of {level:g}% (%)"] = np.where(
            np.isnan(miss), np.nan, 100.0 * (miss == 0)
        )
        losses[f"scaled interval score, {level:g}%"] = (high - low + miss / tails(level)[0]) / scale
    return losses


def _seasonal_naive(backtest: Backtest, period: int) -> tuple[Forecasts, np.ndarray]:
    """The forecasts, and their mean absolute error in each window's past, (window, 1).

    A window with no more than a season behind it repeats its last value instead.
    """
    values = backtest.design.panel.values
    begin = backtest.design.panel.offsets[backtest.series]
    end, lag = begin + backtest.known, np.where(backtest.known > period, period, 1)
    absolute, squared = np.where(
        lag == period, _past_errors(values, begin, end, period), _past_errors(values, begin, end, 1)
    )[:, :, None]
    place = end[:, None] + np.arange(backtest.actual.shape[1])
    point, seasons_back = _latest_in_season(values, place, begin, end, lag)
    sd = np.sqrt(squared * seasons_back)
    bounds = {
        level: (
            point + special.ndtri(tails(level)[0]) * sd,
            point + special.ndtri(tails(level)[1]) * sd,
        )
        for level in backtest.forecasts.bounds
    }
    return Forecasts(point, bounds), np.where(absolute > 0, absolute, np.nan)


def _past_errors(values: np.ndarray, begin: np.ndarray, end: np.ndarray, lag: int) -> np.ndarray:
    """The mean absolute and mean squared change over `lag` steps, within each stretch."""
    change = np.append(values[lag:] - values[:-lag], 0)
    seen = np.isfinite(change)
    change[~seen] = 0
    # Each stretch is summed alone: a running total would lose a small series after a large one.
    edges = np.clip(np.column_stack([begin, end - lag]).ravel(), 0, len(change) - 1)
    count, *sums = (np.add.reduceat(x, edges)[::2] for x in (1.0 * seen, abs(change), change**2))
    return np.where(end - begin > lag, np.array(sums) / count, np.nan)


def _latest_in_season(
    values: np.ndarray, place: np.ndarray, begin: np.ndarray, end: np.ndarray, lag: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each place, the last value before `end` a whole number of seasons back, and how many."""
    back = (place - end[:, None]) // lag[:, None] + 1
    point = np.full(place.shape, np.nan)
    row, lead = np.indices(place.shape).reshape(2, -1)
    while len(row):
        source = place[row, lead] - back[row, lead] * lag[row]
        row, lead, source = (x[source >= begin[row]] for x in (row, lead, source))
        point[row, lead] = values[source]
        row, lead = (x[np.isnan(values[source])] for x in (row, lead))
        back[row, lead] += 1
    return point, back
