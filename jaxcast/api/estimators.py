"""The estimators: immutable settings, with `fit` and `cross_validation`."""

import inspect
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from importlib import import_module
from typing import Any, Literal, TypeVar

import numpy as np

from jaxcast import limits
from jaxcast.api.fitted import Fitted
from jaxcast.design.histories import Design
from jaxcast.estimate.criteria import CRITERIA
from jaxcast.estimate.orders import checked_factors, checked_starts, wants_constant
from jaxcast.estimate.status import warn_of
from jaxcast.limits import is_list
from jaxcast.models import options
from jaxcast.models.backtest import run_backtest
from jaxcast.models.intervals import Intervals
from jaxcast.models.settings import Settings
from jaxcast.models.state import fit_panel
from jaxcast.select import plans
from jaxcast.select.search import Rules
from jaxcast.tables.reading import read_panel

_SHARED_SETTINGS = """\
transform: "log", a Box-Cox power, or "auto" to choose one for each series.
bias_adjust: Forecast the mean rather than the median.
fourier: Sine and cosine pairs for each of some periods, as in `{365.25: 3}`.
holidays: A country such as "DE", a part of one such as "US-CA", or a table of `ds` and
    `name`. Those days and the ones around them get effects.
outliers: Find and model outliers, and leave out zeros before a launch or on shut weekdays.
exclude: Stretches to treat as missing, ends included, as in `[("2020-03", "2021-06")]`.
bounds: The lowest and highest forecast, with None for no limit. "auto" is (0, None) for a
    series that was never negative.
alias: The name of the forecasts' column, by default that of the class.
device: Such as "cpu" or "gpu:0,1". By default a large panel goes to a GPU if there is one.
dtype: Of the likelihood's search, "float64" or "float32". All else is in float64.
progress: Show a bar for long work on a terminal.
threads: The most cores to use."""

Kind = TypeVar("Kind", bound=type)


def _with_shared_settings(kind: Kind) -> Kind:
    """Complete the docstring, so that `help` lists every argument."""
    shared = textwrap.indent(_SHARED_SETTINGS, "    ")
    kind.__doc__ = inspect.cleandoc(kind.__doc__ or "").replace("    <shared settings>", shared)
    return kind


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
        """Fit every series. The estimator itself does not change.

        Args:
            df: A long pandas, polars or Arrow table, a pandas Series, a wide pandas table, a Dask
                DataFrame, or arrays with time last.
            regressors: The names of columns, of numbers or categories; with arrays, their values.
            id_col: The column that names each row's series.
            time_col: The column of dates, times or whole numbers.
            target_col: The column to forecast.
            freq: The step between rows, such as "MS" or 7. Then every step counts; by default each
                series' own calendar is inferred, with its closed times.

        Returns:
            The fitted models. A `StatusWarning` counts the series whose status is not ok.

        Example:
            >>> import jaxcast as jc
            >>> fitted = jc.ARIMA((0, 1, 0)).fit([3.0, 5, 4, 6, 8, 7, 9, 12])
            >>> fitted.predict(1)["mean"]
            array([12.])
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
        """Forecast from past origins. No forecast sees a target value after its `cutoff`.

        Args:
            df: A long pandas, polars or Arrow table, a pandas Series, a wide pandas table, a Dask
                DataFrame, or arrays with time last.
            h: The steps in a window. The last window ends with each series.
            n_windows: The number of origins.
            level: The coverage of each interval, in percent.
            step_size: The steps between origins, by default `h`.
            refit: Choose and fit at every origin, rather than at the first only.
            intervals: As in `Fitted.predict`.
            regressors: The names of columns, of numbers or categories; with arrays, their values.
            id_col: The column that names each row's series.
            time_col: The column of dates, times or whole numbers.
            target_col: The column to forecast.
            freq: The step between rows, such as "MS" or 7. Then every step counts; by default each
                series' own calendar is inferred, with its closed times.

        Returns:
            A row for each series, window and lead, with the actual value beside the forecast.
            `jaxcast.score` scores it. For arrays, a dictionary of (series, window, lead).

        Example:
            >>> import jaxcast as jc
            >>> y = [3.0, 5, 4, 6, 8, 7, 9, 12]
            >>> jc.ARIMA((0, 1, 0)).cross_validation(y, h=1, n_windows=2)["mean"].tolist()
            [[7.0], [9.0]]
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
        return backtest.windows.answer()


@_with_shared_settings
@dataclass(frozen=True, repr=False)
class ARIMA(Estimator):
    """One given order for every series, fitted by exact maximum likelihood.

    It is the textbook model: nothing is repaired unless asked for.

    Args:
        order: (p, d, q).
        seasonal_order: (P, D, Q), or a list with one for each period.
        period: The steps in a season, or a list such as [24, 168]; by default the calendar's.
        starts: The searches a series, by default as many as the order calls for.
        constant: Estimate a mean or drift; by default only without differencing.
        fixed: Terms held at given values, as in `{"ar2": 0, "price": -1.5}`.
        <shared settings>

    Example:
        >>> import jaxcast as jc
        >>> fitted = jc.ARIMA((0, 1, 1)).fit([3.0, 5, 4, 6, 8, 7, 9, 12])
        >>> fitted.coefficients()["term"].to_list()
        ['ma1']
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
            seasonal_order=tuple(seasons) if is_list(period) else seasons[0],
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

    @property
    def _sets_zeros_aside(self) -> bool:
        return self.outliers and self.transform is None

    def _periods(self, design: Design) -> np.ndarray:
        """The shortest given period is the main one."""
        periods = super()._periods(design)
        return periods if self._follows_calendar else np.sort(periods, axis=1)

    @property
    def _limits(self) -> plans.Limits:
        return plans.Limits(self.max_p, self.max_q, self.max_P, self.max_Q)


@_with_shared_settings
@dataclass(frozen=True, repr=False)
class AutoARIMA(_Searching):
    """The best model for each series: tests choose the differences, and a search the orders.

    By default it also models outliers and keeps a series that was never negative from going below
    zero. `Fitted.summary` says what it did.

    Args:
        period: The steps in a season, or a list such as [24, 168]. By default it tries the seasons
            that the calendar suggests, long and fractional ones as Fourier terms.
        max_p: The highest AR order.
        max_q: The highest MA order.
        max_P: The highest seasonal AR order: by default 2, or 1 for a period above 24.
        max_Q: The highest seasonal MA order, likewise.
        d: The number of differences, in place of the test.
        D: The number of seasonal differences, in place of the test.
        max_d: The most differences that the test may choose.
        criterion: What the search lowers: "aicc", "aic" or "bic".
        stepwise: Walk between neighbouring orders, rather than try them all.
        drift: Try a drift where d + D = 1.
        <shared settings>

    Example:
        >>> import numpy as np, jaxcast as jc
        >>> y = 100 + np.random.default_rng(0).normal(size=60).cumsum()
        >>> jc.AutoARIMA(period=12).fit(y).predict(12, level=95)["lo-95"].shape
        (12,)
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
        rules = rules._replace(long_memory=self._follows_calendar)
        return plans.automatic_plan(self._limits, rules, periods, regressors)


@_with_shared_settings
@dataclass(frozen=True, repr=False)
class EnsembleARIMA(_Searching):
    """The most accurate estimator: a weighted mixture of many ARIMA models for each series.

    The members include searched orders, exponential smoothing, the Theta method and models of
    seasonally adjusted data. Their errors at past origins set their weights, and the width and
    skew of their intervals. Forecasts are the mixture's median, and intervals its quantiles.
    `Fitted.weights` lists the members. Unless `period` or `outliers=False` is given, a daily
    series gets effects for the days of the year that it shows twice, such as Christmas. A weekly
    one may get them for Easter and Black Friday.

    Args:
        period: The steps in a season, or a list such as [24, 168]. By default it tries the seasons
            that the calendar suggests.
        max_p: The highest AR order of any member.
        max_q: The highest MA order.
        max_P: The highest seasonal AR order.
        max_Q: The highest seasonal MA order.
        log: Also model the logs of positive series, unless a `transform` is given.
        pool: Learn seasonal shapes, coefficients and weights from the other series too, which
            helps short and new ones. Only then does one series change another. A Dask partition
            or a batch of 2,048 series learns alone.
        <shared settings>

    Example:
        >>> import numpy as np, jaxcast as jc
        >>> y = 100 + np.random.default_rng(0).normal(size=60).cumsum()
        >>> fitted = jc.EnsembleARIMA(period=12).fit(y)
        >>> round(fitted.weights()["weight"].sum(), 6)
        1.0
    """

    _kind = "EnsembleARIMA"

    _: KW_ONLY
    max_p: int = 2
    max_q: int = 2
    max_P: int | None = 1
    max_Q: int | None = 1
    log: bool = True
    pool: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._store(log=options.flag("log", self.log), pool=options.flag("pool", self.pool))

    @property
    def _guesses_holidays(self) -> bool:
        return self.outliers and self._follows_calendar

    @property
    def _mixes(self) -> bool:
        return True

    def _plan(self, periods: tuple[int, ...], regressors: tuple[str, ...]) -> plans.Plan:
        logs = self.log and self.transform is None
        return plans.ensemble_plan(self._limits, logs, self.pool, periods, regressors)
