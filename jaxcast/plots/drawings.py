"""From fitted models and backtests to the views that show them."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxcast.engine import in_sample
from jaxcast.engine.prediction import each_past
from jaxcast.errors import counted
from jaxcast.estimate.status import Status
from jaxcast.models import derivatives, reports
from jaxcast.models.forecasts import Forecasts
from jaxcast.models.processes import process_of
from jaxcast.models.state import State
from jaxcast.models.windows import Windows
from jaxcast.plots.diagnostics import Diagnostics
from jaxcast.plots.fan import Fan, Window
from jaxcast.plots.marks import marks_of
from jaxcast.plots.sensitivity import Sensitivity
from jaxcast.plots.views import View, sizes
from jaxcast.tables.panel import Panel

_LEAST_PAST_SHOWN = 96


def _heading(one: State) -> tuple[str, float, str]:
    """The label, size and note of a state's only series."""
    panel = one.design.panel
    outcome = one.outcome
    status = Status(outcome.report.status[0])
    size = float(sizes(panel, outcome.report.status == Status.FAILED)[0])
    if status == Status.FAILED:
        return panel.label(0), size, f"failed. {outcome.report.message[0]}"
    note = reports.descriptions(one, outcome.leading())[0]
    if len(outcome.models) > 1:
        note = f"{len(outcome.models)} models, led by {note}"
    return panel.label(0), size, note + (f" ({status.name.lower()})" if status else "")


def _recent(panel: Panel, i: int, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """The times and values of a series' last steps."""
    position = np.arange(max(panel.lengths[i] - steps, 0), panel.lengths[i])
    return panel.times(i, position), panel.values[panel.offsets[i] + position]


def _part(forecasts: Forecasts, index: Any) -> Forecasts:
    """A copy, so that a view does not keep the whole panel's forecasts in memory."""
    return forecasts.map(lambda x: x[index].copy())


def within_cover(forecasts: Forecasts) -> Forecasts:
    """With NaN at the leads that a table leaves out, for lack of regressors."""
    if forecasts.covered is None:
        return forecasts
    is_covered = np.arange(forecasts.point.shape[1]) < forecasts.covered[:, None]
    return forecasts._replace(covered=None).map(lambda x: np.where(is_covered, x, np.nan))


def forecast_views(state: State, rows: np.ndarray, forecasts: Forecasts) -> list[Fan]:
    panel = state.design.panel
    forecasts = within_cover(forecasts)
    h = forecasts.point.shape[1]
    views = []
    for i in rows:
        times, values = _recent(panel, i, max(5 * h, 3 * state.season[i], _LEAST_PAST_SHOWN))
        ahead = _window(panel, i, panel.lengths[i], _part(forecasts, i))
        one = state.take(np.array([i]))
        marks = marks_of(one, panel.lengths[i] + np.arange(-len(times), h))
        views.append(Fan(*_heading(one), times, values, [ahead], marks))
    return views


def backtest_views(windows: Windows, rows: np.ndarray) -> list[View]:
    panel = windows.panel
    size = sizes(panel, np.zeros(panel.n_series, bool))
    views = list[View]()
    for i in rows:
        own = np.flatnonzero((windows.series == i) & (windows.known > 0))
        fans = [_window(panel, i, windows.known[k], _part(windows.forecasts, k)) for k in own]
        tested = panel.lengths[i] - windows.known[own[0]] if len(own) else 0
        shown = _recent(panel, i, tested + max(2 * tested, _LEAST_PAST_SHOWN // 2))
        note = _backtest_note(len(own), windows.forecasts.point[own])
        views.append(Fan(panel.label(i), float(size[i]), note, *shown, fans))
    return views


def _window(panel: Panel, i: int, known: int, forecasts: Forecasts) -> Window:
    times = panel.times(i, known + np.arange(-1, len(forecasts.point)))
    return Window(times[0], times[1:], forecasts)


def _backtest_note(windows: int, points: np.ndarray) -> str:
    if not np.isfinite(points).any():
        return "no forecasts"
    return f"forecasts from {counted(windows, 'origin')}"


def diagnostic_views(state: State, rows: np.ndarray) -> list[View]:
    return [_diagnostics(state.take(np.array([i]))) for i in rows]


def _diagnostics(one: State) -> View:
    label, size, note = _heading(one)
    model = one.outcome.leading()
    if not len(model):
        return View(label, size, note)
    series = one.series
    found = []
    each_past(series, model, lambda _, out: found.append(out), one.runtime())
    steps = int(series.end[0] - series.first[0])
    with np.errstate(all="ignore"):
        scaled = found[0].innovations / np.sqrt(found[0].variances) / model.sigma[0]
    residuals = np.where(found[0].used, scaled, np.nan)[0, -steps:]
    if np.isfinite(residuals).sum() < 3:
        return View(label, size, f"{note}; too few residuals to draw")
    lags, _, p_value = in_sample.ljung_box(series, model, one.season, one.runtime())
    if np.isfinite(p_value[0]):
        note += f"; Ljung-Box p = {p_value[0]:.2g} at {lags[0]} lags"
    centred = np.nan_to_num(residuals - np.nanmean(residuals))
    shown = range(1, min(max(2 * one.season[0] + 1, 20), steps - 1) + 1)
    acf = np.array([centred[lag:] @ centred[:-lag] for lag in shown]) / (centred @ centred or 1)
    process = process_of(model)
    times = one.design.panel.times(
        0, one.design.position(0, series.lengths[0] + np.arange(-steps, 0))
    )
    roots = (
        1 / np.asarray(x)[np.isfinite(np.asarray(x))]
        for x in (process.ar_roots(), process.ma_roots())
    )
    return Diagnostics(label, size, note, times, residuals, acf, *roots)


def narrowed(state: State, rows: np.ndarray, h: int, X_df: Any) -> tuple[State, Any]:
    """The state and the future regressors of these series alone."""
    panel = state.design.panel
    if panel.is_array and X_df is not None and panel.regressor_names:
        X_df = panel.future_regressors(X_df, h, state.has_model)[rows]
    return state.take(rows), X_df


def sensitivity_views(state: State, rows: np.ndarray, h: int, X_df: Any) -> list[View]:
    return [_sensitivity(*narrowed(state, np.array([i]), h, X_df), h) for i in rows]


def _sensitivity(one: State, X_df: Any, h: int) -> View:
    if not len(one.outcome.models):
        return View(*_heading(one))
    panel = one.design.panel.with_library("polars")
    table = derivatives.by_coefficient(
        replace(one, design=replace(one.design, panel=panel)), h, X_df
    )
    # An ensemble has a term once in each member; their sum is the effect of moving them together.
    terms = table["term"].to_numpy()[::h]
    slopes = table["d_forecast"].to_numpy().reshape(-1, h)
    by_term = {name: slopes[terms == name].sum(0) for name in terms if name != "sigma2"}
    times, values = _recent(panel, 0, max(4 * one.season[0], _LEAST_PAST_SHOWN // 2))
    gradients = derivatives.observation_gradients(one, h, X_df)[-len(times) :]
    gradients = np.where(np.isnan(values)[:, None], np.nan, gradients)
    return Sensitivity(*_heading(one), times, gradients, by_term)
