"""Run fitted models over their series: forecasts, innovations and interpolated values."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from jaxcast.engine import shapes
from jaxcast.engine.backends import Block
from jaxcast.engine.bridging import Way, forecast_bridged, quickest_ways
from jaxcast.engine.models import Models
from jaxcast.engine.runtime import Runtime, Work
from jaxcast.engine.series import SeriesSet
from jaxcast.engine.shapes import Demand
from jaxcast.engine.table import groups
from jaxcast.estimate.regression import History, fill_gaps, run_filter

# Receives rows of the models, and the kernel's result for them with the model first.
Consumer = Callable[[np.ndarray, Any], None]


def by_filter(series: SeriesSet, models: Models) -> list[tuple[np.ndarray, Models]]:
    """`Models.by_kernel`, for passes that go on to the series' ends."""
    _, missing = _extents(series, models)
    return models.without_idle_season(missing > 0).by_kernel()


def map_models(
    kernel: Callable[..., Any],
    series: SeriesSet,
    models: Models,
    future: np.ndarray,
    consume: Consumer,
    runtime: Runtime,
    label: str,
    extra: Callable[[np.ndarray], tuple] = lambda rows: (),
    copies: int = 1,
) -> None:
    """Call `kernel(layout, gaps, values, history, *extra(rows))` on the models, lanes last.

    `future` holds each series' future regressors, (series, horizon, k). `copies` says how many
    times more memory the kernel needs than one pass of the filter.
    """

    def run(alike: Models, rows: np.ndarray, jobs: np.ndarray, block: Block) -> None:
        part = alike.take(jobs)
        history = _history(series, part, future, block.size.width)
        static = part.layout, block.demand.gaps
        consume(rows[jobs], block.map(kernel, static, part.values, history, *extra(rows[jobs])))

    works = []
    for rows, alike in by_filter(series, models):
        length, missing = _extents(series, alike)
        for jobs in groups(missing > 0, shapes.bucket(length)):
            gaps = bool(missing[jobs[0]])
            if gaps:  # lanes that are alike wait least for each other
                jobs = jobs[np.argsort(length[jobs], kind="stable")]
            demand = _demand(series, alike, length[jobs], future)._replace(gaps=gaps, copies=copies)
            works.append(Work(demand, jobs, partial(run, alike, rows)))
    runtime.run(works, label)


def _extents(series: SeriesSet, models: Models) -> tuple[np.ndarray, np.ndarray]:
    """The steps from each model's first value to its series' end, and how many are missing."""
    length = (series.end - series.first)[models.series]
    return length, length - series.observed[models.series]


def _demand(series: SeriesSet, models: Models, length: np.ndarray, future: np.ndarray) -> Demand:
    """Of one pass over complete series."""
    _, horizon, columns = future.shape
    longest = int(length.max(initial=1))
    return Demand(models.layout, longest, columns, False, int(series.span.sum()), ahead=horizon)


def _history(series: SeriesSet, models: Models, future: np.ndarray, width: int) -> History:
    own = series.take(models.series)
    y = own.right_curve(models.transform, width).forward(own.right_aligned(own.values, width))
    past = own.right_aligned(own.regressors, width)
    x = np.concatenate([np.where(np.isnan(y[..., None]), 0, past), future[models.series]], axis=1)
    return History(y, x, models.differences(seasonal=models.layout.periods[1] > 1))


def padded_future(series: SeriesSet, future: np.ndarray | None, h: int) -> np.ndarray:
    """Future regressors, extended with zeros to one of the few horizons that are compiled."""
    padded = np.zeros((len(series), shapes.horizon_bucket(h), series.regressors.shape[1]))
    if future is not None:
        padded[:, :h] = future
    return padded


def forecast_models(
    series: SeriesSet, models: Models, future: np.ndarray | None, h: int, runtime: Runtime
) -> tuple[np.ndarray, np.ndarray]:
    """Each model's forecasts and their standard errors, on its transformed scale."""
    padded = padded_future(series, future, h)
    mean, variance = _bridged_forecasts(series, models, padded, h, runtime)
    rest = np.flatnonzero(np.isnan(variance[:, 0]))

    def keep(rows: np.ndarray, out: Any) -> None:
        mean[rest[rows]] = out.forecast[:, :h]
        variance[rest[rows]] = out.forecast_variance[:, :h]

    if len(rest):
        map_models(run_filter, series, models.take(rest), padded, keep, runtime, "Forecasting")
    mean += models.membership.offset[:, None]
    variance += (models.spikes + models.doubt)[:, None]
    return mean, np.sqrt(variance) * models.sigma[:, None]


def _bridged_forecasts(
    series: SeriesSet, models: Models, future: np.ndarray, h: int, runtime: Runtime
) -> np.ndarray:
    """Means and variances over gaps, or NaN where a filter is quicker or more exact."""
    found = np.full((2, len(models), h), np.nan)
    incomplete = np.flatnonzero(_extents(series, models)[1])
    if not len(incomplete):
        return found

    def run(alike: Models, rows: np.ndarray, jobs: np.ndarray, block: Block) -> None:
        part = alike.take(jobs)
        history = _history(series, part, future, block.size.width)
        found[:, incomplete[rows[jobs]]] = forecast_bridged(block, part, history, h)

    on_cpu = not runtime.backend_for(len(incomplete), gaps=True).accelerated
    works = []
    for rows, alike in by_filter(series, models.take(incomplete)):
        length, missing = _extents(series, alike)
        way = quickest_ways(alike, length, missing, h, on_cpu)
        for jobs in groups(way, shapes.bucket(length)):
            if way[jobs[0]] == Way.FILTER:
                continue
            jobs = jobs[np.argsort(missing[jobs], kind="stable")]
            demand = _demand(series, alike, length[jobs], future)._replace(columns=0)
            if way[jobs[0]] == Way.PRECISION:
                demand = demand._replace(places=int(shapes.room_for(missing[jobs[-1]])))
            works.append(Work(demand, jobs, partial(run, alike, rows)))
    runtime.run(works, "Forecasting")
    return found


def each_past(series: SeriesSet, models: Models, consume: Consumer, runtime: Runtime) -> None:
    """Pass right-aligned `Filtered` results to `consume`, through the forecasts' own kernel."""
    future = padded_future(series, None, 1)
    map_models(run_filter, series, models, future, consume, runtime, "Filtering")


def each_filled(series: SeriesSet, models: Models, consume: Consumer, runtime: Runtime) -> None:
    """Pass the right-aligned series less their regression, gaps filled, to `consume`."""
    future = np.zeros((len(series), 0, models.n_regressors))
    map_models(fill_gaps, series, models, future, consume, runtime, "Interpolating")
