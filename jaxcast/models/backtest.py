"""Forecasts from past origins. Each window is one more series to the engine."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxcast import limits
from jaxcast.design.histories import Design
from jaxcast.errors import InputError
from jaxcast.models import options
from jaxcast.models.forecasts import Forecasts
from jaxcast.models.intervals import Wanted, forecast
from jaxcast.models.settings import Settings
from jaxcast.models.state import State, fit_design
from jaxcast.select.outcome import Report
from jaxcast.tables.panel import Panel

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
        panel = self.design.panel
        rows = np.flatnonzero(self.known > 0)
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
    estimator: Settings,
    panel: Panel,
    h: Any,
    n_windows: Any,
    step_size: Any,
    level: Any,
    refit: Any,
    intervals: Any = "normal",
    whole: bool = True,
) -> Backtest:
    """Check the arguments of `cross_validation`, and forecast from its origins.

    A panel that is only part of the `whole` may consist of series too short for a window.
    """
    wanted = Wanted.checked(h, level, intervals)
    h = wanted.h
    windows = limits.whole_number("The number of windows", n_windows, 1, limits.MAX_HORIZON)
    step = options.optional_number("The step size", step_size, 1, limits.MAX_HORIZON) or h
    design = estimator._design(panel)
    width = 2 + 2 * len(wanted.levels) + len(design.names)
    limits.check_answer_size(panel.n_series, windows, h, width)
    if estimator._column == panel.target_col:
        raise InputError(f"The alias {panel.target_col!r} is the target's name. Choose another.")
    held_back = h + step * np.arange(windows)[::-1]
    if whole and held_back[0] >= panel.lengths.max():
        raise InputError(
            f"The windows cover {held_back[0]:,} steps, but the longest series has only "
            f"{panel.lengths.max():,}. Use fewer windows, a smaller step or a shorter horizon."
        )
    series = np.repeat(np.arange(panel.n_series), windows)
    known = np.maximum(panel.lengths[:, None] - held_back, 0).ravel()
    past = design.windows(series, known)
    state = (fit_design if options.flag("refit", refit) else _fit_once)(estimator, past)
    report = state.outcome.report
    report.message[past.series.observed == 0] = _NO_PAST

    actual, unknown, ahead = past.held_back(h)
    forecasts = forecast(state, ahead, wanted).map(lambda x: np.where(unknown, np.nan, x))
    return Backtest(state.name, design, series, known, actual, forecasts, report)


def _fit_once(estimator: Settings, windows: Design) -> State:
    """Fit at each series' first origin that has an observation before it."""
    has_past = windows.series.observed > 0
    fits = (np.diff(windows.source, prepend=-1) != 0) | ~np.roll(has_past, 1)
    first = fit_design(estimator, windows.take(np.flatnonzero(fits)))
    return first.carried_to(windows, np.cumsum(fits) - 1)
