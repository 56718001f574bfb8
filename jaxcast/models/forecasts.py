"""Forecasts with their bounds, and the columns that hold them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxcast.design.histories import Ahead
from jaxcast.engine.mixture import Mixture
from jaxcast.engine.models import Models
from jaxcast.engine.prediction import forecast_models
from jaxcast.engine.runtime import Runtime
from jaxcast.engine.series import SeriesSet
from jaxcast.engine.table import Index
from jaxcast.engine.transform import Finish
from jaxcast.models.state import State
from jaxcast.tables.panel import Panel

Bounds = dict[float, tuple[np.ndarray, np.ndarray]]


class Forecasts(NamedTuple):
    """Arrays of (series, lead), with a lower and an upper bound for each level, rising."""

    point: np.ndarray
    bounds: Bounds
    covered: np.ndarray | None = None  # how many leads each series has, if not all

    def map(self, change: Callable[[np.ndarray], np.ndarray]) -> "Forecasts":
        """With `change` applied to every array."""
        bounds = {level: (change(low), change(high)) for level, (low, high) in self.bounds.items()}
        return Forecasts(change(self.point), bounds, self.covered)

    def columns(self, name: str | None) -> dict[str, np.ndarray]:
        """Named in the Nixtla convention; without a name, "mean", "lo-95" and so on."""
        prefix = f"{name}-" if name else ""
        lower = {f"{prefix}lo-{x:.10g}": self.bounds[x][0] for x in reversed(self.bounds)}
        upper = {f"{prefix}hi-{x:.10g}": self.bounds[x][1] for x in self.bounds}
        return {name or "mean": self.point} | lower | upper


def distribution(
    series: SeriesSet, models: Models, future: np.ndarray, finish: Finish, runtime: Runtime
) -> Mixture:
    """The forecast distribution at known coefficients, as far ahead as `future` reaches."""
    h = future.shape[1]
    mean, sd = forecast_models(series, models, future, h, runtime)
    curve = series.take(models.series).future_curve(models.transform, h)
    return Mixture(models, mean, sd, curve, finish)


def distribution_of(state: State, ahead: Ahead) -> Mixture:
    """At each step that the leads need."""
    finish = state.finish(ahead.reach)
    found = distribution(state.series, state.forecasters, ahead.regressors, finish, state.runtime())
    found = replace(found, floor=state.floor_under(finish))
    if not state.estimator.bias_adjust:
        return found
    return replace(found, is_censored=state.is_censored, spikes=state.spikes_ahead(ahead.reach))


def tails(level: float) -> tuple[float, float]:
    return 0.5 - level / 200, 0.5 + level / 200


def upper_end(level: float, at_floor: np.ndarray) -> np.ndarray:
    """The probability below an interval's upper end, given that of a value at the lower bound.

    Nothing falls below an interval that starts at the bound, so its upper tail takes the lower
    one's share too. It does so gradually, so that intervals stay nested, and stops at the median.
    """
    tail = tails(level)[0]
    return 1 - np.clip(np.nan_to_num(at_floor), tail, min(2 * tail, 0.5))


def quantile_bounds(mixture: Mixture, levels: list[float]) -> Bounds:
    """With equal tails, but for the series that have a floor."""
    ends: dict[float, tuple[float, float | np.ndarray]] = {x: tails(x) for x in levels}
    if levels and mixture.floor is not None:
        at_floor = mixture.mass_at_floor() * np.isfinite(mixture.floor)
        ends = {x: (tails(x)[0], upper_end(x, at_floor)) for x in levels}
    return {x: (mixture.quantile(low), mixture.quantile(high)) for x, (low, high) in ends.items()}


def future_table(
    panel: Panel,
    series: np.ndarray,
    h: int,
    columns: dict[str, Any],
    repeats: int = 1,
    covered: np.ndarray | None = None,
) -> Any:
    """`repeats` rows for each entry of `series` and each lead. Columns broadcast to that shape.

    A series keeps only its first `covered` leads.
    """
    shape = len(series), h, repeats
    position = panel.lengths[series, None, None] + np.arange(h)[:, None]

    kept: Index = slice(None)
    if covered is not None:
        kept = np.repeat(np.arange(h) < covered[series, None], repeats)

    def flat(x: Any) -> np.ndarray:
        x = np.asarray(x)
        return np.broadcast_to(x.reshape(x.shape + (1,) * (3 - x.ndim)), shape).ravel()[kept]

    return panel.table(flat(series), {name: flat(x) for name, x in columns.items()}, flat(position))


def answer(panel: Panel, forecasts: Forecasts, name: str) -> Any:
    """A table in the input's library, or for arrays a dictionary of them."""
    if panel.is_array:
        return {key: x[0] if panel.is_single else x for key, x in forecasts.columns(None).items()}
    h = forecasts.point.shape[1]
    series = np.arange(panel.n_series)
    return future_table(panel, series, h, forecasts.columns(name), covered=forecasts.covered)
