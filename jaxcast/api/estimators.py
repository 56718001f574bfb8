"""The estimators: immutable settings, with `fit` and `cross_validation`."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from importlib import import_module
from typing import Any, Literal

import numpy as np

from jaxcast import limits
from jaxcast.api.fitted import Fitted
from jaxcast.design.histories import Design
from jaxcast.estimate.criteria import CRITERIA
from jaxcast.estimate.orders import checked_factors, checked_starts, is_listed, wants_constant
from jaxcast.estimate.status import warn_of
from jaxcast.models import options
from jaxcast.models.backtest import run_backtest
from jaxcast.models.intervals import Intervals
from jaxcast.models.settings import Settings
from jaxcast.models.state import fit_panel
from jaxcast.select import plans
from jaxcast.select.search import Rules
from jaxcast.tables.reading import read_panel


def _reading(*values: Any) -> dict[str, Any]:
    return dict(
        zip(("regressors", "id_col", "time_col", "target_col", "freq"), values, strict=True)
    )


def _dask_support(df: Any) -> Any:
    """The module for Dask DataFrames if `df` is one; only then is Dask imported."""
    is_dask = type(df).__module__.startswith("dask.dataframe")
    return import_module("jaxcast.api.distributed") if is_dask else None


@dataclass(frozen=True, kw_only=True, repr=False)
class Estimator(Settings):
    """The settings and verbs that all estimators share."""

    def fit(
        self,
        df: Any,
        regressors: Any = (),
        *,
        id_col: str = "unique_id",
        time_col: str = "ds",
        target_col: str = "y",
        freq: str | int | None = None,
    ) -> Fitted:
        """Fit every series in `df`, and return the fitted models; the estimator is unchanged.

        `df` is a long pandas, polars or Arrow table, a pandas Series, a wide pandas table, a
        Dask DataFrame, or arrays with time last. `regressors` names columns, or with arrays holds
        their values.
        """
        reading = _reading(regressors, id_col, time_col, target_col, freq)
        if distributed := _dask_support(df):
            fitted, status = distributed.fit(self, df, reading)
        else:
            state = fit_panel(self, read_panel(df, **reading))
            fitted, status = Fitted(state), state.outcome.report.status
        warn_of(status, "See summary() for the causes.", stacklevel=2)
        return fitted

    def cross_validation(
        self,
        df: Any,
        h: int,
        n_windows: int = 1,
        level: float | Sequence[float] | None = None,
        *,
        step_size: int | None = None,
        refit: bool = True,
        intervals: Intervals = "normal",
        regressors: Any = (),
        id_col: str = "unique_id",
        time_col: str = "ds",
        target_col: str = "y",
        freq: str | int | None = None,
    ) -> Any:
        """Forecast `h` steps from `n_windows` origins, `step_size` (by default `h`) apart.

        The last window ends with each series. Without `refit`, the models are chosen and fitted
        at the first origin only. No forecast sees a target value after its `cutoff`.
        """
        reading = _reading(regressors, id_col, time_col, target_col, freq)
        windows: dict[str, Any] = {"h": h, "n_windows": n_windows, "step_size": step_size}
        windows |= {"level": level, "refit": refit, "intervals": intervals}
        if distributed := _dask_support(df):
            table, status = distributed.cross_validation(self, df, reading, windows)
            warn_of(status, "Fit a series alone to see the cause.", stacklevel=2, unit="windows")
            return table
        backtest = run_backtest(self, read_panel(df, **reading), **windows)
        warn_of(backtest.report.status, backtest.first_cause(), stacklevel=2, unit="windows")
        return backtest.answer()


@dataclass(frozen=True, repr=False)
class ARIMA(Estimator):
    """One given order for every series, fitted by exact maximum likelihood.

    `period` defaults to the calendar's. `starts` is the number of searches a series, by default
    as many as the order calls for. `constant` adds a mean or drift, by default only without
    differencing. `fixed` holds terms at given values, as in `{"ar2": 0, "price": -1.5}`.
    """

    _kind = "ARIMA"

    order: Sequence[int] = (0, 0, 0)
    seasonal_order: Sequence[int] | Sequence[Sequence[int]] = (0, 0, 0)
    period: int | Sequence[int] | None = None
    starts: int | None = None
    _: KW_ONLY
    constant: bool | None = None
    fixed: Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        period = options.period(self.period)
        factors = checked_factors(self.order, self.seasonal_order, period or 2)
        plain, *seasons = (factor[:3] for factor in factors)
        self._store(
            order=plain,
            seasonal_order=tuple(seasons) if is_listed(period) else seasons[0],
            period=period,
            starts=checked_starts(self.starts),
            constant=None if self.constant is None else wants_constant(factors, self.constant),
            fixed=options.fixed(self.fixed),
        )

    def _plan(self, periods: tuple[int, ...], regressors: tuple[str, ...]) -> plans.Plan:
        factors = checked_factors(self.order, self.seasonal_order, periods)
        constant = wants_constant(factors, self.constant)
        return plans.given_plan(factors, constant, self.fixed or {}, self.starts, regressors)


@dataclass(frozen=True, repr=False)
class _Searching(Estimator):
    period: int | Sequence[int] | None = None
    _: KW_ONLY
    max_p: int = 5
    max_q: int = 5
    max_P: int | None = None
    max_Q: int | None = None
    outliers: bool = True
    bounds: Literal["auto"] | tuple[float | None, float | None] | None = "auto"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._store(
            period=options.period(self.period),
            max_p=limits.whole_number("max_p", self.max_p, 0, limits.MAX_ORDER),
            max_q=limits.whole_number("max_q", self.max_q, 0, limits.MAX_ORDER),
            max_P=options.optional_number("max_P", self.max_P, 0, limits.MAX_SEASONAL_ORDER),
            max_Q=options.optional_number("max_Q", self.max_Q, 0, limits.MAX_SEASONAL_ORDER),
        )

    @property
    def _follows_calendar(self) -> bool:
        return self.period is None

    def _periods(self, design: Design) -> np.ndarray:
        """The shortest given period is the main one."""
        periods = super()._periods(design)
        return periods if self._follows_calendar else np.sort(periods, axis=1)

    @property
    def _limits(self) -> plans.Limits:
        return plans.Limits(self.max_p, self.max_q, self.max_P, self.max_Q)


@dataclass(frozen=True, repr=False)
class AutoARIMA(_Searching):
    """The best model for each series: tests choose the differences, and a search the orders.

    `d` and `D` replace the tests. `max_P` and `max_Q` default to 2, or to 1 for a period above
    24. With `stepwise=False`, every order within the limits is tried.
    """

    _kind = "AutoARIMA"

    _: KW_ONLY
    d: int | None = None
    D: int | None = None
    max_d: int = 2
    criterion: Literal["aicc", "aic", "bic"] = "aicc"
    stepwise: bool = True
    drift: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._store(
            d=options.optional_number("d", self.d, 0, limits.MAX_DIFFERENCES),
            D=options.optional_number("D", self.D, 0, limits.MAX_DIFFERENCES),
            max_d=limits.whole_number("max_d", self.max_d, 0, limits.MAX_DIFFERENCES),
            criterion=options.choice("criterion", self.criterion, CRITERIA),
            stepwise=options.flag("stepwise", self.stepwise),
            drift=options.flag("drift", self.drift),
        )

    def _plan(self, periods: tuple[int, ...], regressors: tuple[str, ...]) -> plans.Plan:
        rules = Rules(self.d, self.D, self.max_d, self.criterion, self.drift, not self.stepwise)
        return plans.automatic_plan(self._limits, rules, periods, regressors)


@dataclass(frozen=True, repr=False)
class EnsembleARIMA(_Searching):
    """A weighted mixture for each series, over orders, differences and the log transform.

    Forecasts are the mixture's median, and intervals its quantiles. Logs are tried for positive
    series unless `log=False` or a `transform` is given.
    """

    _kind = "EnsembleARIMA"

    _: KW_ONLY
    max_p: int = 2
    max_q: int = 2
    max_P: int | None = 1
    max_Q: int | None = 1
    log: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._store(log=options.flag("log", self.log))

    def _plan(self, periods: tuple[int, ...], regressors: tuple[str, ...]) -> plans.Plan:
        logs = self.log and self.transform is None
        return plans.ensemble_plan(self._limits, logs, periods, regressors)
