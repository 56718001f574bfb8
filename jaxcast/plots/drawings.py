"""From fitted models and backtests to the views that show them."""

import copy
import re
from dataclasses import replace
from typing import Any

import numpy as np

from jaxcast.calendars.clock import read_times
from jaxcast.engine import in_sample
from jaxcast.engine.prediction import each_past
from jaxcast.errors import InputError
from jaxcast.estimate.status import Status
from jaxcast.libraries import library_of
from jaxcast.models import derivatives, reports
from jaxcast.models.forecasts import Forecasts
from jaxcast.models.processes import process_of
from jaxcast.models.state import State
from jaxcast.plots.diagnostics import Diagnostics
from jaxcast.plots.fan import Fan, Window
from jaxcast.plots.sensitivity import Sensitivity
from jaxcast.plots.views import View, sizes
from jaxcast.tables.panel import Panel

_LEAST_PAST_SHOWN = 96


def _heading(one: State) -> tuple[str, float, str]:
    """The label, size and note of a state's only series."""
    panel, outcome = one.design.panel, one.outcome
    status = Status(outcome.report.status[0])
    size = float(sizes(panel, outcome.report.status == Status.FAILED)[0])
    if status == Status.FAILED:
        return panel.label(0), size, f"failed. {outcome.report.message[0]}"
    note = reports.descriptions(outcome.leading())[0]
    if len(outcome.models) > 1:
        note = f"{len(outcome.models)} models, led by {note}"
    return panel.label(0), size, note + (f" ({status.name.lower()})" if status else "")


def _recent(panel: Panel, i: int, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """The times and values of a series' last steps."""
    position = np.arange(max(panel.lengths[i] - steps, 0), panel.lengths[i])
    return panel.times(i, position), panel.values[panel.offsets[i] + position]


def _part(forecasts: Forecasts, index: Any) -> Forecasts:
    bounds = {level: (low[index], high[index]) for level, (low, high) in forecasts.bounds.items()}
    return Forecasts(forecasts.point[index].copy(), copy.deepcopy(bounds))


def forecast_views(state: State, rows: np.ndarray, forecasts: Forecasts) -> list[View]:
    panel, h, views = state.design.panel, forecasts.point.shape[1], list[View]()
    for i in rows:
        times, values = _recent(panel, i, max(5 * h, 3 * state.season, _LEAST_PAST_SHOWN))
        ahead = Window(
            times[-1], panel.times(i, panel.lengths[i] + np.arange(h)), _part(forecasts, i)
        )
        views.append(Fan(*_heading(state.take(np.array([i]))), times, values, [ahead]))
    return views


def backtest_views(panel: Panel, rows: np.ndarray, cv: Any) -> list[View]:
    """`cv` is the table from `cross_validation`."""
    owner, times, origins, forecasts = _read_backtest(panel, cv)
    size, views = sizes(panel, np.zeros(panel.n_series, bool)), list[View]()
    for i in rows:
        own = np.flatnonzero(owner == i)
        own = own[np.argsort(times[own], kind="stable")]
        parts = [own[origins[own] == origin] for origin in np.unique(origins[own])]
        windows = [Window(origins[at[0]], times[at], _part(forecasts, at)) for at in parts]
        all_times = _recent(panel, i, panel.lengths[i])[0]
        tested = int((all_times > windows[0].origin).sum()) if windows else 0
        shown = _recent(panel, i, tested + max(2 * tested, _LEAST_PAST_SHOWN // 2))
        note = _backtest_note(len(windows), forecasts.point[own])
        views.append(Fan(panel.label(i), float(size[i]), note, *shown, windows))
    return views


def _backtest_note(windows: int, points: np.ndarray) -> str:
    if not np.isfinite(points).any():
        return "no forecasts"
    return f"forecasts from {windows} origin{'s' * (windows > 1)}"


def _read_backtest(panel: Panel, cv: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, Forecasts]:
    library, keys = library_of(cv), (panel.id_col, panel.time_col, "cutoff")
    names = library.column_names(cv) if library else []
    others = [name for name in names if name not in (*keys, panel.target_col)]
    models = [name for name in others if not re.search(r"-(lo|hi)-[\d.]+$", str(name))]
    if library is None or not set(keys) <= set(names) or len(models) != 1:
        raise InputError(
            f"cv must be a table from cross_validation, with the columns {', '.join(keys)} and "
            "the forecasts of one model."
        )

    def numbers(name: str) -> np.ndarray:
        return library.to_polars(cv[name]).cast(float).to_numpy()

    def times(name: str) -> np.ndarray:
        ticks, clock = read_times(cv[name], name, library)
        return clock.to_numpy(ticks)

    low, high = f"{models[0]}-lo-", f"{models[0]}-hi-"
    levels = [x.removeprefix(low) for x in others if x.startswith(low)]
    bounds = {float(x): (numbers(low + x), numbers(high + x)) for x in levels if high + x in names}
    owner = panel.ids.find(library.to_list(cv[panel.id_col]))
    return owner, times(panel.time_col), times("cutoff"), Forecasts(numbers(models[0]), bounds)


def diagnostic_views(state: State, rows: np.ndarray) -> list[View]:
    return [_diagnostics(state.take(np.array([i]))) for i in rows]


def _diagnostics(one: State) -> View:
    (label, size, note), model = _heading(one), one.outcome.leading()
    if not len(model):
        return View(label, size, note)
    series, found = one.design.series, []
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
    shown = range(1, min(max(2 * one.season + 1, 20), steps - 1) + 1)
    acf = np.array([centred[lag:] @ centred[:-lag] for lag in shown]) / (centred @ centred or 1)
    process, times = process_of(model), _recent(one.design.panel, 0, steps)[0]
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
    terms, slopes = table["term"].to_numpy()[::h], table["d_forecast"].to_numpy().reshape(-1, h)
    by_term = {name: slopes[terms == name].sum(0) for name in terms if name != "sigma2"}
    times, values = _recent(panel, 0, max(4 * one.season, _LEAST_PAST_SHOWN // 2))
    gradients = derivatives.observation_gradients(one, h, X_df)[-len(times) :]
    gradients = np.where(np.isnan(values)[:, None], np.nan, gradients)
    return Sensitivity(*_heading(one), times, gradients, by_term)
