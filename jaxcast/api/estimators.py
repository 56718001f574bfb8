"""The estimators: immutable settings, with `fit` and `cross_validation`."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, MISSING, dataclass, fields
from importlib import import_module
from typing import Any, Literal

from jaxcast import limits
from jaxcast.api.fitted import Fitted
from jaxcast.estimate.criteria import CRITERIA
from jaxcast.estimate.orders import checked_orders, checked_period, checked_starts, has_constant
from jaxcast.estimate.status import warn_of
from jaxcast.models import options
from jaxcast.models import state as choosing
from jaxcast.models.backtest import run_backtest
from jaxcast.models.design import Design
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
class Estimator:
    """The settings and verbs that all estimators share."""

    transform: Literal["log", "auto"] | float | None = None
    bias_adjust: bool = False
    fourier: Mapping[float, int] | None = None
    alias: str | None = None
    device: str | None = None
    dtype: Literal["float64", "float32"] = "float64"
    progress: bool = True

    def __post_init__(self) -> None:
        self._store(
            transform=options.transform(self.transform),
            fourier=options.fourier(self.fourier),
            alias=options.alias(self.alias),
            device=options.device(self.device),
            dtype=options.choice("dtype", self.dtype, ("float64", "float32")),
            bias_adjust=options.flag("bias_adjust", self.bias_adjust),
            progress=options.flag("progress", self.progress),
        )

    def _plan(self, design: Design) -> choosing.Plan:
        raise NotImplementedError

    def _store(self, **checked: Any) -> None:
        vars(self).update(checked)

    def __repr__(self) -> str:
        given = [
            f"{field.name}={getattr(self, field.name)!r}"
            for field in sorted(fields(self), key=lambda field: bool(field.kw_only))
            if field.default is MISSING or getattr(self, field.name) != field.default
        ]
        return f"{type(self).__name__}({', '.join(given)})"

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
            state = choosing.fit_panel(self, read_panel(df, **reading))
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
        windows |= {"level": level, "refit": refit}
        if distributed := _dask_support(df):
            table, status = distributed.cross_validation(self, df, reading, windows)
            warn_of(status, "Fit a series alone to see the cause.", stacklevel=2, unit="windows")
            return table
        backtest = run_backtest(self, Design(read_panel(df, **reading), self.fourier), **windows)
        warn_of(backtest.report.status, backtest.first_cause(), stacklevel=2, unit="windows")
        return backtest.answer()


@dataclass(frozen=True, repr=False)
class ARIMA(Estimator):
    """One given order for every series, fitted by exact maximum likelihood.

    `period` defaults to the calendar's. `starts` is the number of searches a series, by default
    as many as the order calls for. `constant` adds a mean or drift, by default only without
    differencing. `fixed` holds terms at given values, as in `{"ar2": 0, "price": -1.5}`.
    """

    order: Sequence[int] = (0, 0, 0)
    seasonal_order: Sequence[int] = (0, 0, 0)
    period: int | None = None
    starts: int | None = None
    _: KW_ONLY
    constant: bool | None = None
    fixed: Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        orders = checked_orders(self.order, self.seasonal_order)
        self._store(period=options.period(self.period))
        checked_period(orders, self.period or 2)
        constant = None if self.constant is None else has_constant(orders, self.constant)
        self._store(order=orders[:3], seasonal_order=orders[3:], constant=constant)
        self._store(starts=checked_starts(self.starts), fixed=options.fixed(self.fixed))

    def _plan(self, design: Design) -> choosing.Plan:
        return choosing.given_plan(self, design)


@dataclass(frozen=True, repr=False)
class _Searching(Estimator):
    period: int | None = None
    _: KW_ONLY
    max_p: int = 5
    max_q: int = 5
    max_P: int | None = None
    max_Q: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._store(
            period=options.period(self.period),
            max_p=limits.whole_number("max_p", self.max_p, 0, limits.MAX_ORDER),
            max_q=limits.whole_number("max_q", self.max_q, 0, limits.MAX_ORDER),
            max_P=options.optional_number("max_P", self.max_P, 0, limits.MAX_SEASONAL_ORDER),
            max_Q=options.optional_number("max_Q", self.max_Q, 0, limits.MAX_SEASONAL_ORDER),
        )


@dataclass(frozen=True, repr=False)
class AutoARIMA(_Searching):
    """The best model for each series: tests choose the differences, and a search the orders.

    `d` and `D` replace the tests. `max_P` and `max_Q` default to 2, or to 1 for a period above
    24. With `stepwise=False`, every order within the limits is tried.
    """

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

    def _plan(self, design: Design) -> choosing.Plan:
        return choosing.automatic_plan(self, design)


@dataclass(frozen=True, repr=False)
class EnsembleARIMA(_Searching):
    """A weighted mixture for each series, over orders, differences and the log transform.

    Forecasts are the mixture's median, and intervals its quantiles. Logs are tried for positive
    series unless `log=False` or a `transform` is given.
    """

    _: KW_ONLY
    max_p: int = 2
    max_q: int = 2
    max_P: int | None = 1
    max_Q: int | None = 1
    log: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._store(log=options.flag("log", self.log))

    def _plan(self, design: Design) -> choosing.Plan:
        return choosing.ensemble_plan(self, design)
