"""Estimators on a Dask DataFrame: rows are shuffled by id, and each part is a panel.

Tasks are pure, so Dask can repeat those of a lost worker.
"""

import os
from collections.abc import Sequence
from functools import partial
from typing import Any

import dask.dataframe as dd
import numpy as np
import pandas as pd

from jaxcast.api import partitions
from jaxcast.api.cluster import Cluster
from jaxcast.api.fitted import Fitted
from jaxcast.api.partitions import task
from jaxcast.estimate.status import tally, warn_of
from jaxcast.models.backtest import run_backtest
from jaxcast.models.options import flag
from jaxcast.models.settings import Settings
from jaxcast.models.state import State, fit_panel
from jaxcast.tables.panel import Panel
from jaxcast.tables.regressors import Regressor


def fit(
    estimator: Settings, df: Any, reading: dict[str, Any]
) -> tuple["DistributedFitted", np.ndarray]:
    """The fit, and every series' status."""
    cluster = Cluster.current()
    panels = partitions.panels(cluster, df, reading)
    states = {number: task(fit_panel, estimator, panel) for number, panel in panels.items()}
    fitted = DistributedFitted(cluster, states, partitions.used_columns(reading), df.npartitions)
    return fitted, fitted._status


def cross_validation(
    estimator: Settings, df: Any, reading: dict[str, Any], windows: dict[str, Any]
) -> tuple[dd.DataFrame, np.ndarray]:
    """The table, and every window's status."""
    cluster = Cluster.current()
    panels = partitions.panels(cluster, df, reading).values()
    parts = cluster.persist([task(_backtest, estimator, panel, windows) for panel in panels])
    status = np.concatenate(cluster.compute([part[1] for part in parts]))
    return _frame(cluster, [part[0] for part in parts]), status


class DistributedFitted:
    """Fitted models that stay on the workers.

    The methods are those of `Fitted`, and their tables are Dask DataFrames. `collect` gives a
    `Fitted` for the rest.
    """

    def __init__(
        self, cluster: Cluster, states: dict[int, Any], columns: list[str], n_parts: int
    ) -> None:
        self._cluster = cluster
        self._states = dict(zip(states, cluster.persist(list(states.values())), strict=True))
        self._columns = columns
        self._id_col = columns[0]
        self._n_parts = n_parts
        statuses = cluster.compute([task(_status, state) for state in self._states.values()])
        self._status = np.concatenate(statuses)

    def __repr__(self) -> str:
        return f"Models fitted on Dask, in {len(self._states)} parts: {tally(self._status)}"

    def predict(self, h: int, level: Any = None, X_df: Any = None, **options: Any) -> dd.DataFrame:
        return self._each("predict", h, level, X_df=X_df, **options)

    def summary(self) -> dd.DataFrame:
        return self._each("summary")

    def coefficients(self) -> dd.DataFrame:
        return self._each("coefficients")

    def weights(self) -> dd.DataFrame:
        return self._each("weights")

    def candidates(self) -> dd.DataFrame:
        return self._each("candidates")

    def covariance(self) -> dd.DataFrame:
        return self._each("covariance")

    def outliers(self) -> dd.DataFrame:
        return self._each("outliers")

    def fitted_values(self, level: float | Sequence[float] | None = None) -> dd.DataFrame:
        return self._each("fitted_values", level)

    def residuals(self) -> dd.DataFrame:
        return self._each("residuals")

    def interpolate(self) -> dd.DataFrame:
        return self._each("interpolate")

    def sensitivity(self, h: int, wrt: str = "coefficients", X_df: Any = None) -> dd.DataFrame:
        return self._each("sensitivity", h, wrt, X_df=X_df)

    def contributions(self, h: int, X_df: Any = None) -> dd.DataFrame:
        return self._each("contributions", h, X_df=X_df)

    def update(self, new_rows: Any, *, refit: bool = False) -> "DistributedFitted":
        rows = self._rows_by_part(new_rows)
        (example,) = self._cluster.compute([task(_first_series, next(iter(self._states.values())))])
        levels = example.design.panel.regressor_columns
        if flag("refit", refit) and rows:
            levels = partitions.common_regressors(self._cluster, list(rows.values()), levels)
        states = dict(self._states)
        for number in sorted({*states, *rows}):
            if number not in states:
                states[number] = task(partial(_fitted_like, example, levels), rows[number])
            elif refit:
                states[number] = task(partial(_refitted, levels), states[number], rows.get(number))
            elif number in rows:
                states[number] = task(State.updated, states[number], rows[number])
        fitted = DistributedFitted(self._cluster, states, self._columns, self._n_parts)
        warn_of(fitted._status, "See summary() for the causes.", stacklevel=2)
        return fitted

    def collect(self) -> Fitted:
        """Bring the models and their data into this process, where every verb is available."""
        states = self._cluster.compute(list(self._states.values()))
        panel = Panel.concat([state.design.panel for state in states])
        return Fitted(State.join(states, panel))

    def save(self, path: str | os.PathLike[str]) -> None:
        self.collect().save(path)

    def _each(self, verb: str, *args: Any, X_df: Any = None, **options: Any) -> dd.DataFrame:
        future = self._future_rows(X_df)
        calls = [
            task(_call, state, verb, future[number], args, options)
            for number, state in self._states.items()
        ]
        return _frame(self._cluster, calls)

    def _rows_by_part(self, new_rows: Any) -> dict[int, Any]:
        """The new rows of each part that has any. Those of a lone series need no ids."""
        table = partitions.as_dask(new_rows, "The new rows")
        if self._id_col in table.columns or len(self._status) > 1:
            parts = partitions.by_series(table, self._id_col, self._n_parts)
            return partitions.pinned(self._cluster, parts, self._columns)
        whole = table.repartition(npartitions=1).to_delayed()
        pinned = partitions.pinned(self._cluster, whole, self._columns)
        return dict(zip(self._states, pinned.values(), strict=False))

    def _future_rows(self, X_df: Any) -> list[Any]:
        """The rows of `X_df` that belong with each part's series."""
        if X_df is None:
            return [None] * self._n_parts
        table = partitions.as_dask(X_df, "X_df")
        if self._id_col not in table.columns:
            return table.repartition(npartitions=1).to_delayed() * self._n_parts
        any_row = table.head(1, npartitions=-1, compute=False).to_delayed()[0]
        parts = partitions.by_series(table, self._id_col, self._n_parts)
        return [task(_unless_empty, part, any_row) for part in parts]


def _frame(cluster: Cluster, parts: list[Any]) -> dd.DataFrame:
    """Computing the first part now gives the columns, and raises a wrong argument at once."""
    (first,) = cluster.persist(parts[:1])
    (meta,) = cluster.compute([task(pd.DataFrame.head, first, 0)])
    return dd.from_delayed([first, *parts[1:]], meta=meta, verify_meta=False)


def _backtest(estimator: Settings, panel: Panel, windows: dict[str, Any]) -> tuple[Any, np.ndarray]:
    backtest = run_backtest(estimator, panel, whole=False, **windows)
    return backtest.windows.table(), backtest.report.status


def _status(state: State) -> np.ndarray:
    return state.outcome.report.status


def _call(
    state: State, verb: str, X_df: Any, args: Sequence[Any], options: dict[str, Any]
) -> pd.DataFrame:
    future = {} if X_df is None else {"X_df": X_df}
    return getattr(Fitted(state), verb)(*args, **options, **future)


def _unless_empty(rows: pd.DataFrame, any_row: pd.DataFrame) -> pd.DataFrame:
    """With another series' row in place of none, an error names the series that lacks rows."""
    return rows if len(rows) else any_row


def _first_series(state: State) -> State:
    return state.take(np.zeros(1, dtype=np.int64))


def _refitted(levels: tuple[Regressor, ...], state: State, rows: pd.DataFrame | None) -> State:
    panel = state.design.panel.with_levels(levels)
    return fit_panel(
        state.estimator, panel if rows is None else panel.append(rows, new_levels=True)
    )


def _fitted_like(example: State, levels: tuple[Regressor, ...], rows: pd.DataFrame) -> State:
    """Fit new series in a part that had none, with the columns and calendar of the others."""
    panel = example.design.panel.with_levels(levels).append(rows)
    return fit_panel(example.estimator, panel.take(np.arange(1, panel.n_series)))
