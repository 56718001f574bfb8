"""Forecasts from past origins. Each window is one more series to the engine."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxcast import limits
from jaxcast.design.histories import Design
from jaxcast.errors import InputError
from jaxcast.models import options
from jaxcast.models.intervals import Wanted, forecast
from jaxcast.models.settings import Settings
from jaxcast.models.state import State, fit_design
from jaxcast.models.windows import Windows
from jaxcast.select.outcome import Report
from jaxcast.tables.panel import Panel

_NO_PAST = "A window has no value before it. Use fewer windows or a shorter horizon."


@dataclass(frozen=True)
class Backtest:
    """The windows, and how the fit of each went."""

    windows: Windows
    report: Report

    def first_cause(self) -> str:
        """The message of the first window with the worst status."""
        i = int(self.report.status.argmax())
        label = self.windows.panel.label(self.windows.series[i])
        return f"Series {label!r}: {self.report.message[i]}"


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
    return Backtest(Windows(state.name, design.panel, series, known, actual, forecasts), report)


def _fit_once(estimator: Settings, windows: Design) -> State:
    """Fit at each series' first origin that has an observation before it."""
    has_past = windows.series.observed > 0
    fits = (np.diff(windows.source, prepend=-1) != 0) | ~np.roll(has_past, 1)
    first = fit_design(estimator, windows.take(np.flatnonzero(fits)))
    return first.carried_to(windows, np.cumsum(fits) - 1)
