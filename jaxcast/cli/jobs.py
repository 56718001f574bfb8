"""The work on one batch. Jobs, batches, results and these functions can all be pickled."""

import warnings
from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from jaxcast.calendars.steps import Calendar
from jaxcast.cli.completeness import Completeness
from jaxcast.cli.repairs import count_repairs
from jaxcast.cli.source import Batch, split_future
from jaxcast.errors import InputError, StatusWarning
from jaxcast.estimate.status import Status
from jaxcast.models import forecasts, reports
from jaxcast.models.backtest import run_backtest
from jaxcast.models.extents import extents
from jaxcast.models.intervals import predict
from jaxcast.models.scores import Scores, score_windows
from jaxcast.models.settings import Settings
from jaxcast.models.state import State, fit_panel
from jaxcast.plots import drawings
from jaxcast.plots.report.digest import Digest
from jaxcast.plots.views import View, choose_series
from jaxcast.select.outcome import Report
from jaxcast.tables.panel import Panel
from jaxcast.tables.reading import read_panel
from jaxcast.tables.regressors import Regressor

_TABLES = {
    "summary": reports.summary,
    "coefficients": reports.coefficients,
    "outlier_list": reports.outliers,
}


@dataclass(frozen=True)
class Job:
    estimator: Settings
    horizon: int = 0
    levels: tuple[float, ...] = ()
    regressors: tuple[Regressor, ...] = ()
    freq: Calendar | str | int | None = None
    is_split: bool = False  # whether there are other batches
    has_times: bool = True  # if not, no series ends before another
    tables: tuple[str, ...] = ()  # "output", or the names of `ReportFlags`
    page: bool = False  # whether there is a --report
    picture: str | None = None  # a --plot-kind
    series: tuple[str, ...] = ()  # to draw
    intervals: str = "normal"
    paths: int = 1000
    seed: int = 0
    cumulative: bool = False
    windows: int = 1
    step: int | None = None
    refit: bool = True

    @property
    def held_back(self) -> int:
        """The steps after a backtest's first origin."""
        return self.horizon + (self.windows - 1) * (self.step or self.horizon)


@dataclass
class Result:
    """`status` has an entry for each series; in a backtest, the worst of its windows."""

    status: np.ndarray
    causes: dict[Status, str]  # the first message of each status
    completeness: Completeness
    tables: dict[str, pl.DataFrame] = field(default_factory=dict)
    views: list[View] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    scores: Scores | None = None
    digest: Digest | None = None
    state: State | None = None  # to save
    repairs: Counter[str] = field(default_factory=Counter)
    future_rows: int = 0  # that a fit has left out


def fit_batch(job: Job, batch: Batch) -> Result:
    table = split_future(batch.table)[0] if job.regressors else batch.table
    state = fit_panel(job.estimator, read_panel(table, regressors=job.regressors, freq=job.freq))
    left_out = batch.table.height - table.height
    return replace(describe_state(job, state), state=state, future_rows=left_out)


def forecast_batch(job: Job, batch: Batch) -> Result:
    table = batch.table
    future = batch.future
    has_own_future = bool(job.regressors) and future is None
    if has_own_future:
        table, future = split_future(table)
    panel = read_panel(table, regressors=job.regressors, freq=job.freq)
    if has_own_future and future is not None:
        future = _completed_future(panel, future, job.horizon)
    panel.future_regressors(future, job.horizon)  # refuse a missing value before the fit
    return forecast_state(job, fit_panel(job.estimator, panel), future)


def _completed_future(panel: Panel, future: pl.DataFrame, h: int) -> pl.DataFrame:
    """A series with no value has no rows after its last one. It must not stop the others."""
    if future.is_empty():
        raise InputError(
            f"The regressors' next {h:,} values are needed. Give them with --future FILE, or in "
            "rows after each series' last value, with the target left empty."
        )
    empty = np.flatnonzero(np.logical_and.reduceat(np.isnan(panel.values), panel.offsets[:-1]))
    if not len(empty):
        return future
    any_values = future.select(pl.col(x.name).drop_nulls().first() for x in panel.regressor_columns)
    filler = forecasts.future_table(panel, empty, h, {}).join(any_values, how="cross")
    return pl.concat([future, filler], how="vertical_relaxed")


def forecast_state(job: Job, state: State, future: pl.DataFrame | None) -> Result:
    panel = state.design.panel
    result = describe_state(job, state)
    arguments = state, job.horizon, job.levels, future, job.intervals, job.paths, job.seed
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", StatusWarning)
        written = predict(*arguments, job.cumulative)
        # A chart continues the series, so it shows each step's own forecast.
        is_drawn = job.page or job.picture == "forecast"
        ahead = predict(*arguments) if job.cumulative and is_drawn else written
    result.warnings = [str(one.message) for one in caught if one.category is StatusWarning]
    result.tables["output"] = forecasts.answer(panel, written, state.name)
    if job.page:
        summands = _summands(state, ahead.point, future)
        result.digest = Digest.of(state, ahead, summands, _extents(job, panel))
    if job.picture and len(rows := _series_to_draw(job, panel, result.status)):
        if job.picture == "forecast":
            result.views = list(drawings.forecast_views(state, rows, ahead))
        elif job.picture == "diagnostics":
            result.views = drawings.diagnostic_views(state, rows)
        else:
            result.views = drawings.sensitivity_views(state, rows, job.horizon, future)
    return result


def _summands(state: State, point: np.ndarray, future: pl.DataFrame | None) -> np.ndarray:
    """What the report adds up over series; see `Mixture.summands`."""
    if not state.has_floor.any():
        return point
    ahead = state.future(future, point.shape[1])
    mixture = forecasts.distribution_of(state, ahead)
    return ahead.at_leads(mixture.summands(state.estimator.bias_adjust))


def describe_state(job: Job, state: State) -> Result:
    report = state.outcome.report
    panel = state.design.panel
    return Result(
        report.status,
        _causes(panel, report, np.arange(panel.n_series)),
        Completeness.of(_extents(job, panel)),
        {name: _TABLES[name](state) for name in job.tables if name in _TABLES},
        repairs=count_repairs(state),
    )


def backtest_batch(job: Job, batch: Batch) -> Result:
    table = split_future(batch.table)[0] if job.regressors else batch.table
    panel = read_panel(table, regressors=job.regressors, freq=job.freq)
    has_room = panel.lengths.max() > job.held_back
    if not has_room and not job.is_split:  # other batches may hold longer series
        raise windows_too_long(job)
    origins = job.horizon, job.windows, job.step
    backtest = run_backtest(
        job.estimator, panel, *origins, job.levels, job.refit, job.intervals, whole=False
    )
    windows = backtest.windows
    status = backtest.report.status.reshape(panel.n_series, -1).max(1)
    causes = _causes(panel, backtest.report, windows.series)
    result = Result(status, causes, Completeness.of(_extents(job, panel)))
    scores = score_windows(windows, main_period(job.estimator))
    if has_room:
        result.scores = scores.pooled()
    if "summary" in job.tables:
        columns = {"model": np.full(panel.n_series, windows.name, object)} | scores.columns()
        result.tables["scores"] = panel.table(np.arange(panel.n_series), columns)
    if "output" in job.tables and windows.known.any():
        result.tables["output"] = windows.table()
    if job.picture and len(rows := _series_to_draw(job, panel, status)):
        result.views = drawings.backtest_views(windows, rows)
    return result


def main_period(estimator: Settings) -> int | None:
    """The first of the periods that were given, which scores use in place of the calendar's."""
    period = getattr(estimator, "period", None)
    return period[0] if isinstance(period, tuple) else period


def windows_too_long(job: Job) -> InputError:
    return InputError(
        f"The windows cover {job.held_back:,} steps, and no series is longer than that. "
        "Use fewer --windows, a smaller --step or a shorter --horizon."
    )


def _extents(job: Job, panel: Panel) -> pl.DataFrame:
    return extents(panel).with_columns(pl.when(job.has_times).then("due"))


def _series_to_draw(job: Job, panel: Panel, status: np.ndarray) -> np.ndarray:
    if not job.series:
        return choose_series(panel, None, status == Status.FAILED)
    rows = panel.ids.find(job.series)
    return rows[rows >= 0]


def _causes(panel: Panel, report: Report, series: np.ndarray) -> dict[Status, str]:
    codes, first = np.unique(report.status, return_index=True)
    return {
        Status(code): f"{panel.label(series[i])!r}: {report.message[i]}"
        for code, i in zip(codes, first, strict=True)
        if code != Status.OK
    }
