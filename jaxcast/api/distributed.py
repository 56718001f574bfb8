"""Estimators on a Dask DataFrame: rows are shuffled by id, and each partition is a panel.

Tasks are pure, so Dask can repeat those of a lost worker.
"""

import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd

from jaxcast.api.fitted import Fitted
from jaxcast.design.histories import Design
from jaxcast.errors import InputError
from jaxcast.estimate.status import tally, warn_of
from jaxcast.models.backtest import run_backtest
from jaxcast.models.state import State, fit_panel
from jaxcast.tables.panel import Panel
from jaxcast.tables.reading import read_panel

if TYPE_CHECKING:
    from jaxcast.api.estimators import Estimator


def _task(function: Callable[..., Any], *args: Any) -> Any:
    return dask.delayed(function, pure=False)(*args)


def _by_series(df: Any, id_col: str, partitions: int) -> list[Any]:
    if id_col not in df.columns:
        raise InputError(
            f"The Dask DataFrame has no column {id_col!r}; its columns are {list(df.columns)}. "
            "Name the id column with id_col=."
        )
    return list(df.shuffle(on=id_col, npartitions=partitions).to_delayed())


def _calendar_of(rows: pd.DataFrame, reading: dict[str, Any]) -> tuple[Any, int] | InputError:
    try:
        panel = read_panel(rows, **reading)
    except InputError as error:
        return error
    return panel.shared_freq, len(panel.values)


def _common_freq(parts: list[Any], reading: dict[str, Any]) -> Any:
    """The coarsest of the partitions' calendars that fits them all, as one process would find."""

    def calendars(freq: Any) -> tuple[Any, ...]:
        return dask.compute(*(_task(_calendar_of, x, reading | {"freq": freq}) for x in parts))

    trials = [calendars(None)]
    found = {x[0] for x in trials[0] if isinstance(x, tuple)}
    if len(found) == 1:
        return found.pop()
    trials += [calendars(freq) for freq in found]
    fitting = [x for x in trials[1:] if all(isinstance(each, tuple) for each in x)]
    if not fitting:
        raise next(each for x in trials for each in x if isinstance(each, InputError))
    return min(fitting, key=lambda x: sum(steps for _, steps in x))[0][0]


def _read(rows: pd.DataFrame, reading: dict[str, Any]) -> Panel:
    return read_panel(rows, **reading)


def _panels(df: Any, reading: dict[str, Any]) -> dict[int, Any]:
    """A lazy panel for each partition that holds a series."""
    parts = dask.persist(*_by_series(df, reading["id_col"], df.npartitions))
    sizes = dask.compute(*(_task(len, part) for part in parts))
    used = {number: part for number, part in enumerate(parts) if sizes[number]}
    if not used:
        raise InputError("The Dask DataFrame has no rows. Check its filters.")
    if reading["freq"] is None:
        reading = reading | {"freq": _common_freq(list(used.values()), reading)}
    return {number: _task(_read, part, reading) for number, part in used.items()}


def _frame(parts: list[Any]) -> Any:
    """Computing the first part now gives the columns, and raises a wrong argument at once."""
    (first,) = dask.persist(parts[0])
    meta = _task(pd.DataFrame.head, first, 0).compute()
    return dd.from_delayed([first, *parts[1:]], meta=meta, verify_meta=False)


def _status(state: State) -> np.ndarray:
    return state.outcome.report.status


def fit(estimator: "Estimator", df: Any, reading: dict[str, Any]) -> Any:
    """A `DistributedFitted`, and every series' status."""
    states = {n: _task(fit_panel, estimator, x) for n, x in _panels(df, reading).items()}
    fitted = DistributedFitted(states, reading["id_col"], df.npartitions)
    return fitted, fitted._status


def _backtest(estimator: "Estimator", panel: Panel, windows: dict) -> tuple[Any, np.ndarray]:
    backtest = run_backtest(estimator, panel, whole=False, **windows)
    return backtest.table(), backtest.report.status


def cross_validation(
    estimator: "Estimator", df: Any, reading: dict[str, Any], windows: dict
) -> Any:
    """The table, and every window's status."""
    parts = dask.persist(
        *(_task(_backtest, estimator, x, windows) for x in _panels(df, reading).values())
    )
    return _frame([x[0] for x in parts]), np.concatenate(dask.compute(*(x[1] for x in parts)))


def _call(state: State, verb: str, rows: Any, kwargs: dict[str, Any]) -> Any:
    return getattr(Fitted(state), verb)(**kwargs, **({} if rows is None else {"X_df": rows}))


def _update(state: State | None, rows: pd.DataFrame, id_col: str) -> State | None:
    if not len(rows):
        return state
    if state is None:
        raise InputError(f"Series {rows[id_col].iloc[0]!r} is not in the model. Fit it first.")
    return state.extended(state.design.panel.append(rows))


class DistributedFitted:
    """Fitted models that stay on the workers. Tables come back as Dask DataFrames."""

    def __init__(self, states: dict[int, Any], id_col: str, partitions: int) -> None:
        self._states = dict(zip(states, dask.persist(*states.values()), strict=True))
        self._id_col, self._partitions = id_col, partitions
        self._status = np.concatenate(
            dask.compute(*(_task(_status, x) for x in self._states.values()))
        )

    def __repr__(self) -> str:
        return f"Models fitted on Dask, in {len(self._states)} parts: {tally(self._status)}"

    def _split(self, rows: Any) -> list[Any]:
        """The rows that belong with each partition's series."""
        if rows is None or self._id_col not in rows.columns:
            return [dask.delayed(rows) if rows is not None else None] * self._partitions
        rows = rows if dask.is_dask_collection(rows) else dd.from_pandas(rows, npartitions=1)
        return _by_series(rows, self._id_col, self._partitions)

    def _each(self, verb: str, X_df: Any = None, **kwargs: Any) -> Any:
        rows = self._split(X_df)
        return _frame([_task(_call, x, verb, rows[n], kwargs) for n, x in self._states.items()])

    def predict(self, h: int, level: Any = None, X_df: Any = None, **options: Any) -> Any:
        return self._each("predict", X_df, h=h, level=level, **options)

    def summary(self) -> Any:
        return self._each("summary")

    def coefficients(self) -> Any:
        return self._each("coefficients")

    def fitted_values(self) -> Any:
        return self._each("fitted_values")

    def residuals(self) -> Any:
        return self._each("residuals")

    def update(self, new_rows: Any) -> "DistributedFitted":
        rows = self._split(new_rows)
        states = [_task(_update, self._states.get(n), x, self._id_col) for n, x in enumerate(rows)]
        dask.compute(*(x for n, x in enumerate(states) if n not in self._states))
        kept = {n: states[n] for n in self._states}
        fitted = DistributedFitted(kept, self._id_col, self._partitions)
        warn_of(fitted._status, "See summary() for the causes.", stacklevel=2)
        return fitted

    def collect(self) -> Fitted:
        """Bring the models and their data into this process, where every verb is available."""
        states = dask.compute(*self._states.values())
        first = states[0].design.panel
        panel = read_panel(
            pd.concat([_rows(state.design) for state in states], ignore_index=True),
            id_col=first.id_col, time_col=first.time_col, target_col=first.target_col,
            regressors=first.regressor_names, freq=first.shared_freq,
        )  # fmt: skip
        return Fitted(State.join(states, panel))

    def save(self, path: str | os.PathLike[str]) -> None:
        self.collect().save(path)


def _rows(design: Design) -> pd.DataFrame:
    panel = design.panel
    columns = dict(zip(panel.regressor_names, panel.regressors.T, strict=True))
    series = np.repeat(np.arange(panel.n_series), panel.lengths)
    return panel.table(series, {panel.target_col: panel.values} | columns, design.positions)
