"""Forecasts from past origins beside their outcomes, to and from a table."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxcast.calendars.clock import read_times
from jaxcast.errors import InputError
from jaxcast.libraries import Library, library_of
from jaxcast.limits import check_answer_size
from jaxcast.models.forecasts import Forecasts
from jaxcast.tables.panel import Panel

_BOUND = re.compile(r"(.*-|)(lo|hi)-(\d+\.?\d*)")


@dataclass(frozen=True)
class Windows:
    """One model's forecasts, a row a window, sorted by series and origin."""

    name: str
    panel: Panel
    series: np.ndarray
    known: np.ndarray  # steps before the origin
    actual: np.ndarray  # (window, lead), NaN where there is no outcome
    forecasts: Forecasts

    def table(self) -> Any:
        """Ids, times, cutoffs, actual values and forecasts, for the windows that have a past."""
        rows = np.flatnonzero(self.known > 0)
        h = self.actual.shape[1]
        columns = {self.panel.target_col: self.actual} | self.forecasts.columns(self.name)
        return self.panel.table(
            np.repeat(self.series[rows], h),
            {name: x[rows].ravel() for name, x in columns.items()},
            (self.known[rows, None] + np.arange(h)).ravel(),
            {"cutoff": np.repeat(self.known[rows] - 1, h)},
        )

    def answer(self) -> Any:
        """The table, or for arrays a dictionary of them, (series, window, lead)."""
        if not self.panel.is_array:
            return self.table()
        shape = (-1,) if self.panel.is_single else (self.panel.n_series, -1)
        columns = {"cutoff": self.known - 1, "y": self.actual} | self.forecasts.columns(None)
        return {name: x.reshape(*shape, *x.shape[1:]) for name, x in columns.items()}


def _outcomes(panel: Panel, series: np.ndarray, known: np.ndarray, h: int) -> np.ndarray:
    """The `h` values after the first `known` of each series; NaN past its end."""
    position = known[:, None] + np.arange(h)
    inside = position < panel.lengths[series, None]
    place = np.where(inside, panel.offsets[series, None] + position, 0)
    return np.where(inside, panel.values[place], np.nan)


def read_windows(backtest: Any, panel: Panel) -> list[Windows]:
    """The windows of each model in an answer of `cross_validation` or `predict`."""
    if panel.is_array:
        return [_from_arrays(backtest, panel)]
    library = library_of(backtest)
    names = library.column_names(backtest) if library else []
    keys = panel.id_col, panel.time_col, panel.target_col, "cutoff"
    others = [name for name in names if name not in keys and not _BOUND.fullmatch(str(name))]
    if library is None or not {panel.id_col, panel.time_col} <= set(names):
        raise _not_a_backtest(panel)
    models = [name for name in others if library.to_polars(backtest[name]).dtype.is_float()]
    if not models or not len(backtest):
        raise _not_a_backtest(panel)

    series, known, window, lead = _places(backtest, library, panel)
    check_answer_size(len(series), lead.max() + 1, len(names))

    def grid(name: str) -> np.ndarray:
        cells = np.full((len(series), lead.max() + 1), np.nan)
        cells[window, lead] = library.to_polars(backtest[name]).cast(float).to_numpy()
        return cells

    if panel.target_col in names:
        actual = grid(panel.target_col)
    else:
        actual = _outcomes(panel, series, known, lead.max() + 1)
    found = []
    for name in models:
        columns = _bound_columns(names, f"{name}-")
        bounds = {level: (grid(low), grid(high)) for level, (low, high) in columns.items()}
        found.append(Windows(name, panel, series, known, actual, Forecasts(grid(name), bounds)))
    return found


def _not_a_backtest(panel: Panel) -> InputError:
    return InputError(
        "The forecasts must be a table from cross_validation or predict, with the columns "
        f"{panel.id_col!r} and {panel.time_col!r}, a column of forecasts and at least one row."
    )


def _bound_columns(names: list[str], prefix: str) -> dict[float, tuple[str, str]]:
    """The names of the lower and upper bound at each level, rising."""
    matches = (_BOUND.fullmatch(str(name)) for name in names)
    levels = sorted({x[3] for x in matches if x and x[1] == prefix}, key=float)
    pairs = {float(x): (f"{prefix}lo-{x}", f"{prefix}hi-{x}") for x in levels}
    return {level: pair for level, pair in pairs.items() if set(pair) <= set(names)}


def _places(
    table: Any, library: Library, panel: Panel
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each window's series and known steps, and each row's window and lead from 0."""
    owner = panel.ids.find(ids := library.to_list(table[panel.id_col]))
    if (owner < 0).any():
        raise InputError(
            f"The history has no series {ids[owner.argmin()]!r}. "
            "Give the data that the forecasts were made from."
        )

    def positions(name: str) -> np.ndarray:
        ticks, clock = read_times(table[name], name, library)
        converted, exact = panel.timeline.clock.convert(ticks, clock)
        position, on_grid = panel.timeline.locate(owner, converted)
        if (wrong := ~(exact & on_grid) | (position < 0)).any():
            row = wrong.argmax()
            raise InputError(
                f"Series {ids[row]!r}: the {name} {clock.label(ticks[row])} is not among the "
                f"history's {panel.frequency}. Give the data and freq that made the forecasts."
            )
        return position

    position = positions(panel.time_col)
    if "cutoff" in library.column_names(table):
        known = positions("cutoff") + 1
    else:
        first = np.full(panel.n_series, position.max())
        np.minimum.at(first, owner, position)
        known = first[owner]
    if (beyond := known > panel.lengths[owner]).any():
        raise InputError(
            f"The history of series {ids[beyond.argmax()]!r} ends before its forecasts' origin. "
            "Give the whole history."
        )
    stride = known.max() + 1
    keys, window = np.unique(owner * stride + known, return_inverse=True)
    lead = position - known
    if lead.min() < 0 or len(np.unique(window * (lead.max() + 1) + lead)) < len(lead):
        raise InputError(
            "Each forecast must come once, and after its cutoff. Keep the column 'cutoff' of "
            "cross_validation, and give each model a column of its own."
        )
    return keys // stride, keys % stride, window, lead


def _from_arrays(answer: Any, panel: Panel) -> Windows:
    if not isinstance(answer, dict) or not {"cutoff", "y", "mean"} <= set(answer):
        raise InputError(
            "The history is an array, so give the dictionary from cross_validation on it. "
            "With a table of forecasts, give the history as a table too."
        )
    known = np.atleast_2d(answer["cutoff"]) + 1
    if len(known) != panel.n_series or (known > panel.lengths[:, None]).any():
        raise InputError("The backtest is not of these series. Give the data that it was run on.")

    def grid(name: str) -> np.ndarray:
        return np.reshape(answer[name], (known.size, -1))

    columns = _bound_columns(list(answer), "")
    bounds = {level: (grid(low), grid(high)) for level, (low, high) in columns.items()}
    series = np.repeat(np.arange(panel.n_series), known.shape[1])
    forecasts = Forecasts(grid("mean"), bounds)
    return Windows("mean", panel, series, known.ravel(), grid("y"), forecasts)
