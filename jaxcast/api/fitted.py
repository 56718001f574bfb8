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
    """Fitted models with their data, as `fit`, `update` and `load` return them.

    No method changes the object. Answers are tables in the input's library. For array input, those
    along time are arrays, and the others are polars tables with row numbers as ids.

    Example:
        >>> import jaxcast as jc
        >>> fitted = jc.ARIMA((0, 1, 1)).fit([3.0, 5, 4, 6, 8, 7, 9, 12])
        >>> isinstance(fitted, jc.Fitted)
        True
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
        """Forecast every series. One that failed gets NaN.

        Args:
            h: The number of steps ahead.
            level: The coverage of each interval, in percent. Its tails are equal, but an
                ensemble's interval that starts at 0 for intermittent sales has only an upper one.
            X_df: The regressors' future values: a table with ids and times, or for arrays an
                array of (series, lead, regressor).
            intervals: "normal" takes the coefficients as known, "estimation" allows for their
                error, "bootstrap" resamples the residuals, and "conformal" uses past errors.
            paths: How many futures to simulate, where intervals need them.
            seed: For those futures.
            cumulative: Forecast the total over leads 1 to k, with its own interval.

        Returns:
            A row for each series and lead, with the forecast and its bounds. For arrays, a
            dictionary with keys such as "mean" and "lo-95".

        Example:
            >>> import jaxcast as jc
            >>> fitted = jc.ARIMA((0, 1, 0)).fit([3.0, 5, 4, 6, 8, 7, 9, 12])
            >>> fitted.predict(2, level=95)["hi-95"].round(1)
            array([15.8, 17.4])
            >>> fitted.predict(2, cumulative=True)["mean"]
            array([12., 24.])
        """
        found = predict(self._state, h, level, X_df, intervals, paths, seed, cumulative)
        return forecasts.answer(self._state.design.panel, found, self._state.name)

    def summary(self) -> Any:
        """Describe each series' fit. For an ensemble, the model is the one with the most weight.

        Returns:
            A row a series: the model, its criteria and Ljung-Box test, the `status` with its
            `message`, and in `repairs` all that was done unasked.

        Example:
            >>> import jaxcast as jc
            >>> fitted = jc.ARIMA((0, 1, 1)).fit([3.0, 5, 4, 6, 8, 7, 9, 12])
            >>> fitted.summary().select("model", "status").row(0)
            ('ARIMA(0,1,1)', 'ok')
        """
        return reports.summary(self._state)

    def coefficients(self) -> Any:
        """List the estimates.

        Returns:
            A row a term, with its standard error from the observed information. That is NaN for a
            held term or a flat likelihood.

        Example:
            >>> import jaxcast as jc
            >>> fitted = jc.ARIMA((0, 1, 1)).fit([3.0, 5, 4, 6, 8, 7, 9, 12])
            >>> fitted.coefficients().columns
            ['unique_id', 'term', 'estimate', 'stderr']
        """
        return reports.coefficients(self._state)

    def weights(self) -> Any:
        """List the models behind the forecasts.

        Returns:
            A row a model, with its weight and its fit.

        Example:
            >>> import jaxcast as jc
            >>> fitted = jc.ARIMA((0, 1, 1)).fit([3.0, 5, 4, 6, 8, 7, 9, 12])
            >>> fitted.weights()["weight"].to_list()
            [1.0]
        """
        return reports.weights(self._state)

    def candidates(self) -> Any:
        """List the models that the search of an automatic estimator fitted.

        Returns:
            A row a candidate, with its orders, its criterion and whether it was admissible.

        Example:
            >>> import numpy as np, jaxcast as jc
            >>> y = np.random.default_rng(0).normal(size=60).cumsum()
            >>> jc.AutoARIMA(period=12).fit(y).candidates().columns[-2:]
            ['aicc', 'admissible']
        """
        return reports.candidates(self._state)

    def covariance(self) -> Any:
        """List the full covariance of the estimates, whose diagonal gives the standard errors.

        Returns:
            A row for each pair of terms.

        Example:
            >>> import jaxcast as jc
            >>> fitted = jc.ARIMA((0, 1, 1)).fit([3.0, 5, 4, 6, 8, 7, 9, 12])
            >>> fitted.covariance().columns
            ['unique_id', 'term', 'other', 'covariance']
        """
        return reports.covariance(self._state)

    def outliers(self) -> Any:
        """List the outliers that the models allow for.

        Returns:
            A row for each: its time; its `kind`, "additive", "level_shift" or "temporary_change";
            its `effect` on the value at that time, in the data's units; and its `t` statistic.

        Example:
            >>> import numpy as np, jaxcast as jc
            >>> y = 50 + np.random.default_rng(0).normal(size=60).cumsum()
            >>> y[40] += 20
            >>> found = jc.ARIMA((0, 1, 1), outliers=True).fit(y).outliers()
            >>> found.select("ds", "kind").rows()
            [(40, 'additive')]
        """
        return reports.outliers(self._state)

    def fitted_values(self, level: float | Sequence[float] | None = None) -> Any:
        """Predict each value from those before it, exactly.

        Args:
            level: The coverage of each interval, in percent.

        Returns:
            The data beside their predictions, which are NaN where a value is missing or is spent
            on differencing. For arrays, an array, or with a `level` a dictionary of them.

        Example:
            >>> import jaxcast as jc
            >>> fitted = jc.ARIMA((0, 1, 0)).fit([3.0, 5, 4, 6, 8, 7, 9, 12])
            >>> fitted.fitted_values()[:3]
            array([nan,  3.,  5.])
        """
        return past.fitted_values(self._state, options.levels(level))

    def residuals(self) -> Any:
        """Subtract the `fitted_values` from the observations.

        Returns:
            The errors, in the data's units.

        Example:
            >>> import jaxcast as jc
            >>> fitted = jc.ARIMA((0, 1, 0)).fit([3.0, 5, 4, 6, 8, 7, 9, 12])
            >>> fitted.residuals()[:3]
            array([nan,  2., -1.])
        """
        return past.residuals(self._state)

    def interpolate(self) -> Any:
        """Fill each gap after a series' first value from the values on both sides.

        Returns:
            The data, with their gaps and excluded stretches filled.

        Example:
            >>> import numpy as np, jaxcast as jc
            >>> y = np.array([3, 5, np.nan, 6, 8, 7, 9, 12])
            >>> print(jc.ARIMA((0, 1, 0)).fit(y).interpolate()[2])
            5.5
        """
        return past.interpolated(self._state)

    def sensitivity(
        self,
        h: int,
        wrt: Literal["coefficients", "observations"] = "coefficients",
        X_df: Any = None,
    ) -> Any:
        """Differentiate each lead's forecast.

        Args:
            h: The number of steps ahead.
            wrt: "coefficients" gives the derivatives of the forecast and of its MSE in each term.
                "observations" gives those of the forecast in each value, with the coefficients
                and effects held.
            X_df: The regressors' future values, as in `predict`.

        Returns:
            A row for each series, lead, and term or observation.

        Example:
            >>> import jaxcast as jc
            >>> fitted = jc.ARIMA((0, 1, 1)).fit([3.0, 5, 4, 6, 8, 7, 9, 12])
            >>> fitted.sensitivity(1)["term"].to_list()
            ['ma1', 'sigma2']
        """
        by_term = options.choice("wrt", wrt, ("coefficients", "observations")) == "coefficients"
        table = derivatives.by_coefficient if by_term else derivatives.by_observation
        return table(self._state, options.horizon(h), X_df)

    def contributions(self, h: int, X_df: Any = None) -> Any:
        """Say what each regressor, outlier, holiday and long season adds to each forecast.

        Args:
            h: The number of steps ahead.
            X_df: The regressors' future values, as in `predict`.

        Returns:
            A row for each series, lead and `regressor`: its `value`, its `contribution`, which is
            the forecast less the forecast without it, and the forecast's slope in that value.

        Example:
            >>> import numpy as np, jaxcast as jc
            >>> y = 50 + np.random.default_rng(0).normal(size=60).cumsum()
            >>> y[40:] += 20
            >>> fitted = jc.ARIMA((0, 1, 1), outliers=True).fit(y)
            >>> fitted.contributions(1)["regressor"].to_list()
            ['level_shift at 40']
        """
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
        """Draw continuations of each series.

        Each step is clipped to the `bounds`. For sparse sales an ensemble allows for that, but a
        single model's paths are too high on average, and so are resampled ones.

        Args:
            h: The number of steps ahead.
            paths: How many to draw.
            X_df: The regressors' future values, as in `predict`.
            shocks: Their distribution, as in `jaxcast.sample_paths`.
            df: The degrees of freedom of Student-t shocks.
            seed: For the draws.

        Returns:
            A row for each series, lead and path. For arrays, an array with the path first.

        Example:
            >>> import jaxcast as jc
            >>> fitted = jc.ARIMA((0, 1, 1)).fit([3.0, 5, 4, 6, 8, 7, 9, 12])
            >>> fitted.simulate(3, paths=10).shape
            (10, 3)
        """
        return simulation.simulate(self._state, h, paths, X_df, shocks, df, seed)

    def process(self, unique_id: Any = None) -> Process:
        """Give one series' model to the array functions.

        Args:
            unique_id: The series, unless there is only one.

        Returns:
            Its model, or its leading one, after the transform and less regressors and effects.

        Example:
            >>> import jaxcast as jc
            >>> fitted = jc.ARIMA((0, 1, 1)).fit([3.0, 5, 4, 6, 8, 7, 9, 12])
            >>> fitted.process().d
            1
        """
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
        """Draw fan charts, with outliers and holidays marked.

        Args:
            h: The number of steps ahead.
            level: The coverage of each band, in percent.
            series: An id or a list of them; by default the largest few.
            X_df: The regressors' future values, as in `predict`.
            path: Where to save the figure, if anywhere.
            intervals: As in `predict`.

        Returns:
            A matplotlib figure.

        Example:
            >>> import jaxcast as jc
            >>> fitted = jc.ARIMA((0, 1, 1)).fit([3.0, 5, 4, 6, 8, 7, 9, 12])
            >>> figure = fitted.plot(3, path="forecast.png")
        """
        return figures.forecast_figure(self._state, h, level, series, X_df, intervals, path)

    def plot_diagnostics(self, series: Any = None, path: PicturePath = None) -> "Figure":
        """Draw the leading model's standardised residuals, their ACF and histogram, and its roots.

        Args:
            series: An id or a list of them; by default the largest few.
            path: Where to save the figure, if anywhere.

        Returns:
            A matplotlib figure.

        Example:
            >>> import jaxcast as jc
            >>> fitted = jc.ARIMA((0, 1, 1)).fit([3.0, 5, 4, 6, 8, 7, 9, 12])
            >>> figure = fitted.plot_diagnostics()
        """
        return figures.diagnostics_figure(self._state, series, path)

    def plot_sensitivity(
        self, h: int, series: Any = None, X_df: Any = None, path: PicturePath = None
    ) -> "Figure":
        """Draw the derivatives of the forecasts in the recent values and in the coefficients.

        Args:
            h: The number of steps ahead.
            series: An id or a list of them; by default the largest few.
            X_df: The regressors' future values, as in `predict`.
            path: Where to save the figure, if anywhere.

        Returns:
            A matplotlib figure.

        Example:
            >>> import jaxcast as jc
            >>> fitted = jc.ARIMA((0, 1, 1)).fit([3.0, 5, 4, 6, 8, 7, 9, 12])
            >>> figure = fitted.plot_sensitivity(3)
        """
        return figures.sensitivity_figure(self._state, h, series, X_df, path)

    def update(self, new_rows: Any, regressors: Any = None, *, refit: bool = False) -> "Fitted":
        """Take in new observations, and keep the coefficients and variances as they are.

        Rows that are there already are skipped, a value that conflicts is an error, and a new
        series is fitted. An estimator with `outliers` looks for them among the new values.

        Args:
            new_rows: In the form of the data.
            regressors: With arrays, their regressors.
            refit: Choose and fit every model again.

        Returns:
            The models on the longer series.

        Example:
            >>> import jaxcast as jc
            >>> fitted = jc.ARIMA((0, 1, 0)).fit([3.0, 5, 4, 6, 8, 7, 9, 12])
            >>> fitted.update([15.0]).predict(1)["mean"]
            array([15.])
        """
        state = self._state.updated(new_rows, regressors, options.flag("refit", refit))
        warn_of(state.outcome.report.status, "See summary() for the causes.", stacklevel=2)
        return Fitted(state)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the models and their data to one file, for `jaxcast.load`.

        Args:
            path: The file, which is replaced only once the new one is whole.

        Example:
            >>> import jaxcast as jc
            >>> fitted = jc.ARIMA((0, 1, 1)).fit([3.0, 5, 4, 6, 8, 7, 9, 12])
            >>> fitted.save("model.jaxcast")
        """
        storage.save(self._state, path)
