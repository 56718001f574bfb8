"""A fitted estimator: the verbs on models that know their data."""

import os
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from jaxcast.core.process import Process
from jaxcast.errors import InputError
from jaxcast.estimate.status import tally, warn_of
from jaxcast.models import derivatives, forecasts, options, past, reports, simulation, storage
from jaxcast.models.contributions import contributions
from jaxcast.models.intervals import Intervals, predict
from jaxcast.models.processes import process_of
from jaxcast.models.state import State
from jaxcast.plots import figures
from jaxcast.plots.views import PicturePath

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Fitted:
    """Returned by `fit`, `update` and `jaxcast.load`. No method changes it.

    Answers are tables in the input's library. For array input, those along time are arrays, and
    the others are polars tables with row numbers as ids.
    """

    def __init__(self, state: State) -> None:
        self._state = state

    def __repr__(self) -> str:
        state, panel = self._state, self._state.design.panel
        used = Counter(reports.descriptions(state, state.outcome.leading())).most_common()
        models = [f"{count:,} {name}" for name, count in used[:3]] + ["..."] * (len(used) > 3)
        return (
            f"{state.estimator!r} fitted to {panel.n_series:,} series ({panel.frequency})\n"
            f"  models: {', '.join(models) or 'none'}\n"
            f"  status: {tally(state.outcome.report.status)}"
        )

    def predict(
        self,
        h: int,
        level: float | Sequence[float] | None = None,
        X_df: Any = None,
        *,
        intervals: Intervals = "normal",
        paths: int = 1000,
        seed: int = 0,
        cumulative: bool = False,
    ) -> Any:
        """Forecast `h` steps, with bounds at each `level` in percent. A failed series gets NaN.

        `X_df` holds the regressors' future values. `intervals` may allow for the "estimation" of
        the coefficients, "bootstrap" `paths` from the residuals, or be "conformal".
        """
        found = predict(self._state, h, level, X_df, intervals, paths, seed, cumulative)
        return forecasts.answer(self._state.design.panel, found, self._state.name)

    def summary(self) -> Any:
        """A row a series: its (leading) model, fit, Ljung-Box test, status and message."""
        return reports.summary(self._state)

    def coefficients(self) -> Any:
        """A row a term, with its estimate and its standard error from the observed information."""
        return reports.coefficients(self._state)

    def weights(self) -> Any:
        """A row for each model behind the forecasts, with its weight."""
        return reports.weights(self._state)

    def candidates(self) -> Any:
        """A row for each model that the search fitted, with its criterion."""
        return reports.candidates(self._state)

    def covariance(self) -> Any:
        """A row for each pair of terms, with the covariance of their estimates."""
        return reports.covariance(self._state)

    def outliers(self) -> Any:
        """A row for each outlier that was found."""
        return reports.outliers(self._state)

    def fitted_values(self, level: float | Sequence[float] | None = None) -> Any:
        """Exact one-step predictions; NaN where a value is missing or is spent on differencing."""
        return past.fitted_values(self._state, options.levels(level))

    def residuals(self) -> Any:
        """The observations less their `fitted_values`."""
        return past.residuals(self._state)

    def interpolate(self) -> Any:
        """The data, with each gap after a series' first value filled from the values around it."""
        return past.interpolated(self._state)

    def sensitivity(
        self,
        h: int,
        wrt: Literal["coefficients", "observations"] = "coefficients",
        X_df: Any = None,
    ) -> Any:
        """The derivatives of each lead's forecast and MSE in each coefficient, as a tidy table.

        With `wrt="observations"`, those of the forecast in each observation, coefficients held.
        """
        by_term = options.choice("wrt", wrt, ("coefficients", "observations")) == "coefficients"
        table = derivatives.by_coefficient if by_term else derivatives.by_observation
        return table(self._state, options.horizon(h), X_df)

    def contributions(self, h: int, X_df: Any = None) -> Any:
        """For each regressor and lead, how much it adds to the forecast, and the slope in it."""
        return contributions(self._state, options.horizon(h), X_df)

    def simulate(
        self,
        h: int,
        paths: int = 1,
        X_df: Any = None,
        *,
        shocks: Any = "normal",
        df: float | None = None,
        seed: int = 0,
    ) -> Any:
        """Draw continuations of each series. `shocks` and `df` are as in `jaxcast.sample_paths`."""
        return simulation.simulate(self._state, h, paths, X_df, shocks, df, seed)

    def process(self, unique_id: Any = None) -> Process:
        """One series' (leading) model, after its transform and less its regression."""
        panel = self._state.design.panel
        if unique_id is None and panel.n_series > 1:
            raise InputError(f"Name one of the series, as in process({panel.label(0)!r}).")
        rows = np.zeros(1, int) if unique_id is None else panel.index_of([unique_id])
        outcome = self._state.outcome.take(rows)
        if not len(outcome.models):
            raise InputError(f"That series has no model. {outcome.report.message[0]}")
        return process_of(outcome.leading())

    def plot(
        self,
        h: int,
        level: float | Sequence[float] | None = (80, 95),
        series: Any = None,
        X_df: Any = None,
        path: PicturePath = None,
        *,
        intervals: Intervals = "normal",
    ) -> "Figure":
        """Fan charts for `series`, an id or a list, or for the largest few. `path` saves them."""
        return figures.forecast_figure(self._state, h, level, series, X_df, intervals, path)

    def plot_diagnostics(self, series: Any = None, path: PicturePath = None) -> "Figure":
        """The (leading) model's standardised residuals, their ACF and histogram, and its roots."""
        return figures.diagnostics_figure(self._state, series, path)

    def plot_sensitivity(
        self, h: int, series: Any = None, X_df: Any = None, path: PicturePath = None
    ) -> "Figure":
        """The derivatives of the forecasts in the recent observations and in the coefficients."""
        return figures.sensitivity_figure(self._state, h, series, X_df, path)

    def update(self, new_rows: Any, regressors: Any = None, *, refit: bool = False) -> "Fitted":
        """Take in new observations, and keep the coefficients and variances as they are.

        `new_rows` has the form of the data; with arrays, `regressors` holds their regressors.
        """
        state = self._state.updated(new_rows, regressors, options.flag("refit", refit))
        warn_of(state.outcome.report.status, "See summary() for the causes.", stacklevel=2)
        return Fitted(state)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the models and their data to one file, for `jaxcast.load`."""
        storage.save(self._state, path)
