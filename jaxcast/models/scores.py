"""The accuracy of forecasts, beside that of the seasonal naive forecast on the same cells."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from jaxcast import limits
from jaxcast.errors import InputError
from jaxcast.models import options
from jaxcast.models.forecasts import Forecasts, tails
from jaxcast.models.windows import Windows, read_windows
from jaxcast.tables.reading import read_panel


def score(
    backtest: Any,
    history: Any,
    *,
    pooled: bool = False,
    period: int | None = None,
    id_col: str = "unique_id",
    time_col: str = "ds",
    target_col: str = "y",
    freq: str | int | None = None,
) -> Any:
    """Score forecasts against their outcomes, a row a series, with the worst MASE first.

    Args:
        backtest: The answer of `cross_validation`, or a table from `predict` whose outcomes are
            now in `history`. A table may hold several models, each in its own column.
        history: The data, in any form that `fit` takes.
        pooled: Score all series together, in one row a model.
        period: The season of the naive forecast and of the scale; by default the calendar's.
        id_col: The column of ids, as in `fit`.
        time_col: The column of times.
        target_col: The column of values.
        freq: The time step, if `fit` was given one.

    Returns:
        A table in the library of `history`. After the id come `model`; `n`, the number of
        forecasts scored; `mase`, `smape` and `rmse`; `coverage-95` and `interval_score-95` for
        each level; `wape`; `bias`, which is positive if the forecasts are too high; and
        `naive_mase`, of the seasonal naive forecast. `smape`, the coverage, `wape` and `bias` are
        percentages. A score with nothing to divide by is NaN, and such a MASE comes last.

    Example:
        >>> import polars as pl
        >>> import jaxcast as jc
        >>> history = pl.DataFrame({"unique_id": "tea", "ds": [1, 2, 3, 4], "y": [4.0, 6, 8, 10]})
        >>> backtest = history.tail(1).with_columns(cutoff=3, guess=11.0)
        >>> jc.score(backtest, history).select("unique_id", "mase", "wape", "bias").rows()
        [('tea', 0.5, 10.0, 10.0)]
    """
    panel = read_panel(history, id_col=id_col, time_col=time_col, target_col=target_col, freq=freq)
    period = options.optional_number("period", period, 1, limits.MAX_SERIES_LENGTH)
    parts = []
    for windows in read_windows(backtest, panel):
        scores = score_windows(windows, period)
        if not scores.cells:
            raise InputError(
                f"No forecast in {windows.name!r} has an outcome to be scored against. "
                "Give a history that reaches into the forecasts' times."
            )
        series = np.zeros(1, int) if pooled else np.unique(windows.series)
        columns = (scores.pooled() if pooled else scores).columns()
        named = {"series": series, "model": np.full(len(series), windows.name, object)}
        parts.append(named | {name: x[series] for name, x in columns.items()})
    names = dict.fromkeys(name for part in parts for name in part)
    joined = {
        name: np.concatenate([part.get(name, part["n"] * np.nan) for part in parts])
        for name in names
    }
    order = np.argsort(-joined["mase"], kind="stable")
    ranked = {name: x[order] for name, x in joined.items()}
    series = ranked.pop("series")
    return panel.ids.library.frame(ranked) if pooled else panel.table(series, ranked)


@dataclass(frozen=True)
class Scores:
    """Every score is a ratio of sums over cells, so the scores of series and batches add up."""

    period: int
    # By score, (3, series): the model's sum, the naive forecast's sum, and what divides them.
    sums: dict[str, np.ndarray]

    def pooled(self) -> "Scores":
        sums = {name: x.sum(1, keepdims=True) for name, x in self.sums.items()}
        return Scores(self.period, sums)

    def __add__(self, other: "Scores") -> "Scores":
        return Scores(self.period, {name: x + other.sums[name] for name, x in self.sums.items()})

    @property
    def cells(self) -> int:
        return int(self.sums["rmse"][2].sum())

    def means(self) -> dict[str, np.ndarray]:
        """Each score of the model and the naive forecast, (2, series); NaN without a divisor."""
        means = {name: x[:2] / np.where(x[2] > 0, x[2], np.nan) for name, x in self.sums.items()}
        return means | {"rmse": np.sqrt(means["rmse"])}

    def columns(self) -> dict[str, np.ndarray]:
        means = self.means()
        count = {"n": self.sums["rmse"][2].astype(np.int64)}
        return count | {name: x[0] for name, x in means.items()} | {"naive_mase": means["mase"][1]}


def score_windows(windows: Windows, period: int | None) -> Scores:
    """MASE and the interval score are scaled by each window's own past, where that varies.

    Without a `period`, each series has that of its calendar.
    """
    actual = windows.actual
    sums = {}
    with np.errstate(all="ignore"):
        naive, scale = _seasonal_naive(
            windows, period or windows.panel.default_periods[windows.series]
        )
        scored = np.isfinite(actual + windows.forecasts.point + naive.point)
        ours = _losses(actual, windows.forecasts, scale)
        theirs = _losses(actual, naive, scale)
        for name in ours:
            cells = scored & ~np.isnan(ours[name]) & ~np.isnan(theirs[name])
            divisor = np.abs(actual) if name in ("wape", "bias") else 1.0
            by_window = (np.where(cells, x, 0).sum(1) for x in (ours[name], theirs[name], divisor))
            sums[name] = np.array(
                [np.bincount(windows.series, x, windows.panel.n_series) for x in by_window]
            )
    return Scores(period or windows.panel.default_period, sums)


def _losses(actual: np.ndarray, forecasts: Forecasts, scale: np.ndarray) -> dict[str, np.ndarray]:
    excess = forecasts.point - actual
    error = np.abs(excess)
    size = np.abs(actual) + np.abs(forecasts.point)
    losses = {
        "mase": error / scale,
        "smape": np.where(size > 0, 200 * error / size, 0),
        "rmse": error**2,
    }
    for level, (low, high) in forecasts.bounds.items():
        miss = np.maximum(low - actual, 0) + np.maximum(actual - high, 0)
        losses[f"coverage-{level:g}"] = np.where(np.isnan(miss), np.nan, 100.0 * (miss == 0))
        losses[f"interval_score-{level:g}"] = (high - low + miss / tails(level)[0]) / scale
    return losses | {"wape": 100 * error, "bias": 100 * excess}


def _seasonal_naive(windows: Windows, period: int | np.ndarray) -> tuple[Forecasts, np.ndarray]:
    """The forecasts, and their mean absolute error in each window's past, (window, 1).

    A window with no more than a season behind it repeats its last value instead.
    """
    values = windows.panel.values
    begin = windows.panel.offsets[windows.series]
    end = begin + windows.known
    lag = np.where(windows.known > period, period, 1)
    errors = np.empty((2, len(lag)))
    for steps in np.unique(lag):
        rows = lag == steps
        errors[:, rows] = _past_errors(values, begin[rows], end[rows], steps)
    absolute, squared = errors[:, :, None]
    place = end[:, None] + np.arange(windows.actual.shape[1])
    point, seasons_back = _latest_in_season(values, place, begin, end, lag)
    sd = np.sqrt(squared * seasons_back)
    bounds = {
        level: (
            point + scipy.special.ndtri(tails(level)[0]) * sd,
            point + scipy.special.ndtri(tails(level)[1]) * sd,
        )
        for level in windows.forecasts.bounds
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
