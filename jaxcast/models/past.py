"""Answers along the series' own past: one-step predictions, residuals and filled gaps."""

from typing import Any

import numpy as np
import scipy

from jaxcast.engine import in_sample
from jaxcast.errors import InputError
from jaxcast.models.forecasts import Forecasts, tails
from jaxcast.models.state import State


def _one_step(state: State, levels: list[float]) -> Forecasts:
    scores = [0, *(scipy.special.ndtri(p) for level in levels for p in tails(level))]
    models = state.outcome.models
    found = in_sample.one_step_predictions(state.series, models, state.runtime(), scores)
    finish = state.past_finish()
    design = state.design
    was_closed = design.was_closed
    finished = (design.at_rows(np.where(was_closed, 0, finish.apply(x))) for x in found)
    point, *ends = (np.where(np.isnan(design.panel.values), np.nan, x) for x in finished)
    return Forecasts(point, dict(zip(levels, zip(ends[::2], ends[1::2], strict=True), strict=True)))


def fitted_values(state: State, levels: list[float]) -> Any:
    panel = state.design.panel
    predictions = _one_step(state, levels)
    if panel.is_array:
        arrays = {name: _padded(state, x) for name, x in predictions.columns(None).items()}
        return arrays if levels else arrays["mean"]
    if state.name == panel.target_col:
        raise InputError(f"The alias {state.name!r} is the target's name. Choose another.")
    return _table(state, {panel.target_col: panel.values} | predictions.columns(state.name))


def residuals(state: State) -> Any:
    return _along_time(state, "residual", state.design.panel.values - _one_step(state, []).point)


def interpolated(state: State) -> Any:
    design = state.design
    filled = in_sample.filled_values(state.series, state.outcome.models, state.runtime())
    filled = state.past_finish().apply(filled)
    for row in design.closed:
        own = filled[design.series.begin[row] : design.series.end[row]]
        own[design.closes_at(row, np.arange(len(own)))] *= 0  # what cannot be filled stays NaN
    for row in np.flatnonzero(design.shut_weekdays.ahead.any(1)).tolist():
        own = filled[design.series.begin[row] : design.series.end[row]]
        own[design.shut_weekdays.closes_at(row, np.arange(len(own)))] *= 0
    filled = design.at_rows(filled)
    is_missing = np.isnan(design.panel.values) | design.excluded
    values = np.where(is_missing, filled, design.panel.values)
    return _along_time(state, design.panel.target_col, values)


def _along_time(state: State, name: str, values: np.ndarray) -> Any:
    return _padded(state, values) if state.design.panel.is_array else _table(state, {name: values})


def _table(state: State, columns: dict[str, np.ndarray]) -> Any:
    return state.design.panel.table(state.design.owners, columns, state.design.positions)


def _padded(state: State, values: np.ndarray) -> np.ndarray:
    """Rows that end together, with NaN before a shorter series."""
    panel = state.design.panel
    series = state.design.owners
    padded = np.full((panel.n_series, panel.lengths.max()), np.nan)
    padded[series, state.design.positions - panel.lengths[series]] = values
    return padded[0] if panel.is_single else padded
