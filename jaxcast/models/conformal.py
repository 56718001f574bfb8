"""Split conformal intervals, from each series' own past forecast errors."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from jaxcast.engine.models import groups, spread
from jaxcast.engine.shapes import bucket
from jaxcast.errors import StatusWarning
from jaxcast.models.backtest import forecast_from
from jaxcast.models.forecasts import Bounds
from jaxcast.models.state import State
from jaxcast.select.screening import first_not_positive

_ORIGINS = 100
_ERRORS_AT_ONCE = 2**20


def _batches(state: State, h: int) -> Iterator[tuple[Any, np.ndarray]]:
    """The series that have any past error at the leads wanted, with the estimator to refit."""
    series, estimator = state.design.series, state.estimator
    tail = series.end - series.stop
    able = np.flatnonzero(state.has_model & (tail < series.span // 2))
    # The fit could not transform these series, so their earlier part must not be transformed.
    refused = first_not_positive(series)[able] >= 0
    plain = replace(estimator, transform=None)
    if hasattr(estimator, "log"):
        plain = replace(plain, log=False)  # type: ignore[call-arg]
    for alike in groups(refused, bucket(h + tail[able], h)):
        reach = h + int(tail[able[alike]].max())
        step = max(_ERRORS_AT_ONCE // (reach * (reach + _ORIGINS)), 1)
        for first in range(0, len(alike), step):
            yield plain if refused[alike[0]] else estimator, able[alike[first : first + step]]


def _past_errors(state: State, estimator: Any, rows: np.ndarray, h: int) -> np.ndarray:
    """Sorted absolute errors, (series, origin, lead), of models fitted before all the origins.

    Leads count from the last observation, so a missing tail lengthens them.
    """
    series = state.design.series.take(rows)
    tail, observed_to = series.end - series.stop, series.stop - series.begin
    count = np.minimum(series.span // 2, _ORIGINS + tail + h - 1)
    known, owner = spread(observed_to - count, count)
    past = forecast_from(estimator, state.design, rows[owner], known, h + tail.max(), [], False)
    leads = tail[owner, None] + np.arange(h)
    missed = np.take_along_axis(past.actual - past.forecasts.point, leads, 1)
    errors = np.full((len(rows), count.max() + 1, h), np.nan)
    errors[owner, observed_to[owner] - 1 - known] = np.abs(missed)
    return np.sort(errors, axis=1)


def conformal_bounds(state: State, point: np.ndarray, normal: Bounds) -> Bounds:
    """Where there are too few errors, the bounds are at least the `normal` ones."""
    bounds = {level: (low.copy(), high.copy()) for level, (low, high) in normal.items()}
    (n, h), scarce = point.shape, state.has_model
    for estimator, rows in _batches(state, h):
        errors = _past_errors(state, estimator, rows, h)
        count, scarce[rows] = (~np.isnan(errors)).sum(1), False
        for level, (low, high) in bounds.items():
            rank = np.ceil((count + 1) * level / 100 - 1e-9).astype(int)
            width = np.take_along_axis(errors, np.minimum(rank, count)[:, None] - 1, 1)[:, 0]
            few, below, above = rank > count, point[rows] - width, point[rows] + width
            low[rows] = np.where(few, np.fmin(low[rows], below), below)
            high[rows] = np.where(few, np.fmax(high[rows], above), above)
            scarce[rows] |= few.any(1)
    if scarce.any():
        message = (
            f"{scarce.sum():,} of {n:,} series are too short to calibrate every lead and level. "
            "There the bounds are the wider of the normal ones and the largest past error."
        )
        warnings.warn(message, StatusWarning, stacklevel=4)
    return bounds
