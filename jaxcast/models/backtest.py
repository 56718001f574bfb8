"""Forecasts from past origins. Each window is one more series to the engine."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxcast import limits
from jaxcast.engine.series import SeriesSet
from jaxcast.errors import InputError
from jaxcast.models import options
from jaxcast.models.design import Design, check_answer_size
from jaxcast.models.forecasts import Forecasts, distribution, quantile_bounds
from jaxcast.models.state import choose_models, column_name, runtime_for
from jaxcast.select.extension import carry_over
from jaxcast.select.outcome import Outcome, Report

if TYPE_CHECKING:
    from jaxcast.api.estimators import Estimator

_NO_PAST = "A window has no value before it. Use fewer windows or a shorter horizon."


@dataclass(frozen=True)
class Backtest:
    """A row a window, sorted by series and origin."""

    name: str
    design: Design
    series: np.ndarray
    known: np.ndarray  # steps before the origin
    actual: np.ndarray  # NaN where missing, or past the series' end
    forecasts: Forecasts
    report: Report

    def first_cause(self) -> str:
        """The message of the first window with the worst status."""
        i = int(self.report.status.argmax())
        return f"Series {self.design.panel.label(self.series[i])!r}: {self.report.message[i]}"

    def table(self) -> Any:
        """Ids, times, cutoffs, actual values and forecasts, for the windows that have a past."""
        panel, rows = self.design.panel, np.flatnonzero(self.known > 0)
        h = self.actual.shape[1]
        columns = {panel.target_col: self.actual} | self.forecasts.columns(self.name)
        return panel.table(
            np.repeat(self.series[rows], h),
            {name: x[rows].ravel() for name, x in columns.items()},
            (self.known[rows, None] + np.arange(h)).ravel(),
            {"cutoff": np.repeat(self.known[rows] - 1, h)},
        )

    def answer(self) -> Any:
        """The table, or for arrays a dictionary of them, (series, window, lead)."""
        panel = self.design.panel
        if not panel.is_array:
            return self.table()
        shape = (-1,) if panel.is_single else (panel.n_series, -1)
        columns = {"cutoff": self.known - 1, "y": self.actual} | self.forecasts.columns(None)
        return {name: x.reshape(*shape, *x.shape[1:]) for name, x in columns.items()}


def run_backtest(
    estimator: "Estimator",
    design: Design,
    h: Any,
    n_windows: Any,
    step_size: Any,
    level: Any,
    refit: Any,
    whole: bool = True,
) -> Backtest:
    """Check the arguments of `cross_validation`, and forecast from its origins.

    A panel that is only part of the `whole` may consist of series too short for a window.
    """
    h, levels, panel = options.horizon(h), options.levels(level), design.panel
    windows = limits.whole_number("The number of windows", n_windows, 1, limits.MAX_HORIZON)
    step = options.optional_number("The step size", step_size, 1, limits.MAX_HORIZON) or h
    check_answer_size(panel.n_series, windows, h, 2 + 2 * len(levels) + len(design.names))
    if column_name(estimator) == panel.target_col:
        raise InputError(f"The alias {panel.target_col!r} is the target's name. Choose another.")
    held_back = h + step * np.arange(windows)[::-1]
    if whole and held_back[0] >= panel.lengths.max():
        raise InputError(
            f"The windows cover {held_back[0]:,} steps, but the longest series has only "
            f"{panel.lengths.max():,}. Use fewer windows, a smaller step or a shorter horizon."
        )
    series = np.repeat(np.arange(panel.n_series), windows)
    known = np.maximum(panel.lengths[:, None] - held_back, 0).ravel()
    return forecast_from(estimator, design, series, known, h, levels, options.flag("refit", refit))


def forecast_from(
    estimator: "Estimator",
    design: Design,
    series: np.ndarray,
    known: np.ndarray,
    h: int,
    levels: list[float],
    refit: bool,
) -> Backtest:
    """Forecast each entry of `series` from its first `known` steps."""
    whole = design.series
    begin, end = whole.begin[series], whole.end[series]
    windows = SeriesSet.of(whole.values, whole.regressors, begin, begin + known)
    outcome = _models_for(estimator, design, windows, series, refit)
    outcome.report.message[windows.observed == 0] = _NO_PAST

    ahead = windows.end[:, None] + np.arange(h)
    inside, ahead = ahead < end[:, None], np.minimum(ahead, end[:, None] - 1)
    future = whole.regressors[ahead]
    mixture = distribution(windows, outcome.models, np.nan_to_num(future), runtime_for(estimator))
    mixture.mean[np.isnan(future).any(2)[outcome.models.series]] = np.nan
    forecasts = Forecasts(mixture.point(estimator.bias_adjust), quantile_bounds(mixture, levels))
    actual = np.where(inside, whole.values[ahead], np.nan)
    return Backtest(
        column_name(estimator), design, series, known, actual, forecasts, outcome.report
    )


def _models_for(
    estimator: "Estimator", design: Design, windows: SeriesSet, series: np.ndarray, refit: bool
) -> Outcome:
    def when(window: Any, position: int) -> str:
        return design.panel.time_label(series[window], position)

    if refit:
        return choose_models(estimator, design, windows, when)
    # Fit at each series' first origin that has an observation before it.
    has_past = windows.observed > 0
    fits = (np.diff(series, prepend=-1) != 0) | ~np.roll(has_past, 1)
    rows = np.flatnonzero(fits)
    first = choose_models(estimator, design, windows.take(rows), lambda i, at: when(rows[i], at))
    first = Outcome(first.models, first.report, first.candidates[:0])
    return carry_over(windows, first.take(np.cumsum(fits) - 1), runtime_for(estimator), when)
