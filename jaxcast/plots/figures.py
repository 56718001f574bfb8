"""The figures of the Python interface."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxcast.errors import InputError
from jaxcast.estimate.status import Status
from jaxcast.models import options
from jaxcast.models.intervals import predict
from jaxcast.models.state import State
from jaxcast.models.windows import read_windows
from jaxcast.plots import drawings
from jaxcast.plots.views import PicturePath, choose_series, compose
from jaxcast.tables.reading import read_panel

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _chosen(state: State, series: Any) -> np.ndarray:
    return choose_series(state.design.panel, series, state.outcome.report.status == Status.FAILED)


def forecast_figure(
    state: State, h: Any, level: Any, series: Any, X_df: Any, intervals: Any, path: PicturePath
) -> "Figure":
    rows = _chosen(state, series)
    h = options.horizon(h)
    few, X_df = drawings.narrowed(state, rows, h, X_df)
    forecasts = predict(few, h, level, X_df, intervals, paths=1000, seed=0)
    views = drawings.forecast_views(few, np.arange(len(rows)), forecasts)
    return compose(views, state.design.panel.n_series, series is not None, path)


def diagnostics_figure(state: State, series: Any, path: PicturePath) -> "Figure":
    views = drawings.diagnostic_views(state, _chosen(state, series))
    return compose(views, state.design.panel.n_series, series is not None, path)


def sensitivity_figure(state: State, h: Any, series: Any, X_df: Any, path: PicturePath) -> "Figure":
    views = drawings.sensitivity_views(state, _chosen(state, series), options.horizon(h), X_df)
    return compose(views, state.design.panel.n_series, series is not None, path)


def plot_backtest(
    df: Any,
    cv: Any,
    series: Any = None,
    path: PicturePath = None,
    *,
    id_col: str = "unique_id",
    time_col: str = "ds",
    target_col: str = "y",
    freq: str | int | None = None,
) -> "Figure":
    """Draw the table `cv` from `cross_validation(df, ...)` over the data, a fan for each origin.

    Args:
        df: The table of data.
        cv: The forecasts of one model.
        series: An id or a list of up to 24; by default the six largest series.
        path: A `.png`, `.svg` or `.pdf` file to save the figure in.
        id_col: The column of ids, as in `cross_validation`.
        time_col: The column of times.
        target_col: The column of values.
        freq: The time step, if `cross_validation` was given one.

    Returns:
        A matplotlib figure, which pyplot does not know of.

    Example:
        >>> import numpy as np, polars as pl
        >>> import jaxcast as jc
        >>> y = np.random.default_rng(0).normal(size=60).cumsum()
        >>> df = pl.DataFrame({"unique_id": "walk", "ds": range(60), "y": y})
        >>> cv = jc.ARIMA((0, 1, 1)).cross_validation(df, 4, n_windows=2, level=90)
        >>> jc.plot_backtest(df, cv).subfigs[0].get_suptitle()
        'walk: forecasts from 2 origins'
    """
    panel = read_panel(df, id_col=id_col, time_col=time_col, target_col=target_col, freq=freq)
    if panel.is_array:
        raise InputError(
            "plot_backtest takes tables. Put the series in a table with ids and times."
        )
    windows, *others = read_windows(cv, panel)
    if others:
        raise InputError(
            f"cv holds the forecasts of several models, such as {windows.name!r} and "
            f"{others[0].name!r}. Keep the columns of one."
        )
    rows = choose_series(panel, series, np.zeros(panel.n_series, bool))
    return compose(drawings.backtest_views(windows, rows), panel.n_series, series is not None, path)
