"""Split conformal intervals, from each series' own past forecast errors."""

import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jaxcast.design.effects import Kind
from jaxcast.engine.fitting import designed_starts, fit_models, is_sound
from jaxcast.engine.models import Models
from jaxcast.engine.series import SeriesSet
from jaxcast.engine.shapes import bucket
from jaxcast.engine.table import batches, groups, joined_ranges
from jaxcast.engine.transform import Finish
from jaxcast.errors import StatusWarning
from jaxcast.models.forecasts import Bounds, distribution
from jaxcast.models.state import State

_ORIGINS = 100
_ERRORS_AT_ONCE = 2**20
_VALUES_A_COEFFICIENT = 10


def _batches(state: State, h: int) -> Iterator[np.ndarray]:
    """The series that have any past error at the leads wanted."""
    series = state.series
    tail = series.end - series.stop
    able = np.flatnonzero(state.has_model & (tail < series.span // 2))
    for alike in groups(bucket(h + tail[able], h)):
        reach = h + int(tail[able[alike]].max())
        yield from batches(able[alike], _ERRORS_AT_ONCE // (reach * (reach + _ORIGINS)))


def _estimated_early(state: State, early: SeriesSet, models: Models) -> Models:
    """The same models, with coefficients from the `early` data where those support them.

    Estimates from too few values would be those of another, worse model. There, and in a mixture,
    the coefficients stay, and the past errors are a little smaller than future ones.
    """
    early = early.take(models.series).since(models.start)
    own = models.set(series=np.arange(len(models)))
    needed = _VALUES_A_COEFFICIENT * np.maximum(models.estimated, 1)
    able = (early.observed - models.lost >= needed) & (models.weight == 1) & (models.sigma > 0)
    own = own.take(able)
    starts = designed_starts(own, getattr(state.estimator, "starts", 1))
    with_mean = len(state.outcome.candidates) > 0 or own.free[:, own.layout.size].any()
    fitted = fit_models(early, own, starts, state.runtime(), bool(with_mean))
    fitted = fitted.take(is_sound(early, fitted))
    return models.with_rows(fitted.series, fitted.set(series=models.series[fitted.series]))


def _past_errors(
    state: State, values: np.ndarray, rows: np.ndarray, h: int, cumulative: bool
) -> np.ndarray:
    """Errors of the series' own models, or of their totals, from recent origins.

    They are (series, origin, lead). Leads count from the last observation, so a missing tail
    lengthens them.
    """
    series = state.series.take(rows)
    tail = series.end - series.stop
    observed_to = series.stop - series.begin
    count = np.minimum(series.span // 2, _ORIGINS + tail + h - 1)
    early = series.between(0, observed_to - count)
    models = _estimated_early(state, early, state.outcome.models.of_series(rows))

    known, owner = joined_ranges(observed_to - count, count)
    windows = series.take(owner).between(0, known)
    ahead = windows.end[:, None] + np.arange(h + tail.max())
    inside = np.minimum(ahead, series.end[owner, None] - 1)
    future = np.nan_to_num(series.regressors[inside])
    finish = Finish.none(len(owner))
    mixture = distribution(windows, models.of_series(owner), future, finish, state.runtime())
    if (floor := state.floor_under(finish, rows[owner])) is not None:
        mixture = replace(mixture, floor=floor, finish=finish._replace(low=floor))
    mixture = replace(mixture, spikes=state.spikes.jumps(rows[owner], known, ahead.shape[1]))
    actual = np.where(ahead == inside, values[inside], np.nan)
    forecast = mixture.summands if cumulative else mixture.point
    missed = actual - forecast(state.estimator.bias_adjust)

    errors = np.full((len(rows), count.max() + 1, h), np.nan)
    leads = tail[owner, None] + np.arange(h)
    errors[owner, observed_to[owner] - 1 - known] = np.take_along_axis(missed, leads, 1)
    return errors.cumsum(2) if cumulative else errors


def _with_recurring_spikes(state: State) -> np.ndarray:
    """The values of the repaired series, with the spikes of those that keep having them."""
    effects = state.repairs.effects
    spikes = effects.take(
        (state.spikes.count > 0)[effects.series] & (effects.kind == Kind.ADDITIVE)
    )
    if not len(spikes):
        return state.series.values
    return replace(state.repairs, effects=spikes).past(state.design).add(state.series.values)


def conformal_bounds(state: State, point: np.ndarray, normal: Bounds, cumulative: bool) -> Bounds:
    """Where there are too few errors, the bounds are at least the `normal` ones."""
    bounds = {level: (low.copy(), high.copy()) for level, (low, high) in normal.items()}
    n, h = point.shape
    scarce = state.has_model
    values = _with_recurring_spikes(state)
    for rows in _batches(state, h):
        errors = np.sort(np.abs(_past_errors(state, values, rows, h, cumulative)), axis=1)
        count = (~np.isnan(errors)).sum(1)
        scarce[rows] = False
        for level, (low, high) in bounds.items():
            rank = np.ceil((count + 1) * level / 100 - 1e-9).astype(int)
            width = np.take_along_axis(errors, np.minimum(rank, count)[:, None] - 1, 1)[:, 0]
            few = rank > count
            below = point[rows] - width
            above = point[rows] + width
            low[rows] = np.where(few, np.fmin(low[rows], below), below)
            high[rows] = np.where(few, np.fmax(high[rows], above), above)
            scarce[rows] |= few.any(1)
    for level, (low, _) in bounds.items():  # a band round a small mean could leave out the zeros
        low[state.has_floor[:, None] & (normal[level][0] == 0)] = 0
    if scarce.any():
        message = (
            f"{scarce.sum():,} of {n:,} series are too short to calibrate every lead and level. "
            "There the bounds are the wider of the normal ones and the largest past error."
        )
        warnings.warn(message, StatusWarning, stacklevel=5)
    return bounds
