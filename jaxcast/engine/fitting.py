"""Fit many models: sort them into shapes, deal them into blocks, and run the blocks."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxcast.engine import shapes
from jaxcast.engine.backends import Block
from jaxcast.engine.models import Models, Room
from jaxcast.engine.runtime import Runtime, Work
from jaxcast.engine.samples import Scaling, build_sample, needs_own_sample
from jaxcast.engine.series import SeriesSet
from jaxcast.engine.shapes import Demand, Shape
from jaxcast.engine.table import groups, lowest_in_each
from jaxcast.estimate.criteria import log_likelihood
from jaxcast.estimate.layout import Layout
from jaxcast.estimate.likelihood.lines import MOST_ROUNDING
from jaxcast.estimate.optimise.lanes import (
    TOLERANCE,
    Jobs,
    Optimum,
    attainable,
    maximise,
    start_rank,
)
from jaxcast.estimate.optimise.starts import starting_points
from jaxcast.estimate.status import has_enough, is_determined, is_exact

_RESULTS = ("values", "free", "point", "sigma", "loglik", "count", "converged", "evaluations")


class Starts(NamedTuple):
    """Unconstrained starting points, a row each, in the order of the models that own them."""

    owner: np.ndarray
    point: np.ndarray
    races: np.ndarray  # whether the kernel goes on to its layout's other designed starts


def designed_starts(models: Models, count: int | None) -> Starts:
    """`count` starts for each model, or as many as its orders call for."""
    owners = []
    points = []
    arma = models.orders.arma
    races = (arma == models.layout.orders).all(1) & (count is None)
    for rows in groups(*arma.T):
        orders = tuple(arma[rows[0]].tolist())
        own = starting_points(models.layout, orders, 1 if races[rows[0]] else count)
        owners.append(np.repeat(rows, len(own)))
        points.append(np.tile(own, (len(rows), 1)))
    owner = np.concatenate([np.zeros(0, int), *owners])
    order = np.argsort(owner, kind="stable")
    point = np.concatenate([models.point[:0], *points])[order]
    if models.layout.direct:
        free = models.free[owner[order], : models.layout.size]
        point = np.where(free, point, models.coefficients[owner[order]])
    return Starts(owner[order], point, races[owner[order]])


def warm_starts(models: Models) -> Starts:
    """Each model's own `point`."""
    return Starts(np.arange(len(models)), models.point, np.zeros(len(models), bool))


def kernel_layout(models: Models, gaps: bool) -> Layout:
    """Without a seasonal factor the period is idle, so all periods can share a kernel."""
    layout = models.layout
    if gaps or any(layout.orders[2:]):
        return layout
    return layout._replace(periods=(1,) * len(layout.periods))


def has_enough_data(series: SeriesSet, models: Models) -> np.ndarray:
    """Whether each model's series is long enough to estimate it."""
    return has_enough(series.observed[models.series], models.lost, models.estimated)


def is_sound(series: SeriesSet, fitted: Models) -> np.ndarray:
    """Whether a fit exists and its gaps leave no forecast undetermined."""
    return is_determined(fitted.loglik, fitted.count, series.observed[fitted.series], fitted.lost)


def shape_groups(
    series: SeriesSet, models: Models, with_mean: bool, interpolates: bool = False
) -> list[tuple[Shape, Demand, np.ndarray]]:
    """Rows of `models`, which share a layout, by kernel shape. Longer series come first."""
    span = series.span[models.series]
    missing = span - series.observed[models.series]
    places = shapes.place_count(series, models) if interpolates else np.zeros_like(missing)
    dummies = np.where(places > 0, 0, shapes.dummy_count(missing, models.layout))
    seasonal = ((dummies < 0) | (places > 0)) * models.orders.d[:, 1:].T
    seasonal[0] = np.maximum(seasonal[0], places > 0)  # `build_sample` leaves room for one
    needed = np.maximum(span, models.lost + 1)
    values = int(series.span.sum())
    found = []
    for rows in groups(dummies, places, shapes.bucket(needed), *seasonal):
        room = int(dummies[rows[0]])
        shape = Shape(room < 0, max(room, 0), int(places[rows[0]]), with_mean)
        columns = 1 + with_mean + models.n_regressors + shape.dummies
        longest = int(needed[rows].max())
        demand = Demand(models.layout, longest, columns, shape.gaps, values, search=True)
        found.append((shape, demand, rows[np.argsort(-span[rows], kind="stable")]))
    return found


def fit_models(
    series: SeriesSet,
    models: Models,
    starts: Starts,
    runtime: Runtime,
    with_mean: bool = True,
    tolerance: float = TOLERANCE,
    label: str = "Fitting",
    rooms: Sequence[Room] = (),
    exact: bool = True,
) -> Models:
    """Each model at the best of its starts; the log-likelihood is NaN where none was feasible.

    `with_mean=False` promises that no model has a free mean, and saves a column. Models that fit
    in one of the smaller `rooms` take its kernel, which is quicker. Unless `exact`, a fit over
    many gaps may lack its last digits.
    """
    search = partial(_best_of, series, runtime, with_mean, tolerance, label, rooms)
    on_cpu = not runtime.backend_for(len(starts.owner)).accelerated
    found, rough = search(models, starts, on_cpu and runtime.dtype == float)
    if not exact:
        rough = rough[~is_sound(series, found.take(rough))]
    if len(rough):
        rough = rough[~_lacks_a_season(series, models.take(rough))]
    if not len(rough):
        return found
    # Near a repeated unit root, or over a long run of gaps, an exact filter has the last word.
    near = models.take(rough).set(point=found.point[rough])
    last, _ = search(near, warm_starts(near), interpolates=False)
    return found.with_rows(rough, last)


def _lacks_a_season(series: SeriesSet, models: Models) -> np.ndarray:
    """Whether a seasonal difference meets a step that is never seen, which no filter determines."""
    own = series.take(models.series)
    factors = zip(models.orders.d.T, models.layout.periods, strict=True)
    return np.any([(d > 0) & ~own.covers_every_season(period) for d, period in factors], axis=0)


def _best_of(
    series: SeriesSet,
    runtime: Runtime,
    with_mean: bool,
    tolerance: float,
    label: str,
    rooms: Sequence[Room],
    models: Models,
    starts: Starts,
    interpolates: bool,
) -> tuple[Models, np.ndarray]:
    """The fitted models, and the rows of those that lost digits by interpolating gaps."""
    tried = replace(models.take(starts.owner), point=starts.point)
    results = {name: getattr(tried, name).copy() for name in _RESULTS}
    precision = np.asarray(attainable(tolerance, runtime.dtype), runtime.dtype)
    rounding = np.zeros(len(tried))

    def run(shape: Shape, alike: Models, rows: np.ndarray, jobs: np.ndarray, block: Block) -> None:
        races = starts.races[rows[jobs]]
        found, rounding[rows[jobs]] = _search(
            series, alike.take(jobs), races, shape, precision, block
        )
        found = found.in_room(tried.room)
        for name, column in results.items():
            column[rows[jobs]] = getattr(found, name)

    works = [
        Work(
            demand._replace(refills=True),
            jobs,
            partial(run, shape, alike, rows),
            pack=int(np.bincount(alike.series[jobs]).max()),
        )
        for rows, alike in tried.by_kernel(rooms)
        for shape, demand, jobs in shape_groups(series, alike, with_mean, interpolates)
    ]
    runtime.run(works, label)
    tried = replace(tried, **results)
    if len(tried) > len(models):
        tried = tried.set(evaluations=np.bincount(starts.owner, tried.evaluations)[starts.owner])
        tried = tried.take(lowest_in_each(starts.owner, start_rank(tried.loglik, tried.converged)))
    return tried, np.unique(starts.owner[~(rounding <= MOST_ROUNDING)])


def _search(
    series: SeriesSet,
    tried: Models,
    races: np.ndarray,
    shape: Shape,
    tolerance: np.ndarray,
    block: Block,
) -> tuple[Models, np.ndarray]:
    """The models after a search in the type of `tolerance`, and what rounding it has left."""
    layout = kernel_layout(tried, shape.has_differences)
    is_new = needs_own_sample(tried)
    sample_row = np.cumsum(is_new, dtype=np.int32) - 1
    sample, scaling = build_sample(series, tried.take(is_new), shape, block.size.width)
    free = tried.free[:, : layout.size].astype(float)
    arrays = sample, tried.point, free, sample_row, races
    sample, point, free, row, races = shapes.filled(arrays, block.size.capacity, tolerance.dtype)
    jobs = Jobs(point, free, row, races, np.int32(len(tried)), tolerance)
    if block.is_draft and not races.any():  # other kernels keep the race, to serve every call
        jobs = jobs._replace(races=None)
    packed = block.call(maximise, (layout, block.size.lanes), sample, jobs)
    optimum = Optimum.unpack(packed[: len(tried)].astype(float), layout)
    scaling = Scaling(*(x[sample_row] for x in scaling))
    with np.errstate(all="ignore"):
        found = _at_optimum(tried, optimum, scaling, float(np.finfo(tolerance.dtype).eps))
    return found, np.where(shape.places > 0, optimum.rounding, 0)


def _at_optimum(models: Models, optimum: Optimum, scaling: Scaling, eps: float) -> Models:
    """The kernel's results, in the data's units."""
    size = models.layout.size
    # The kernel's regression starts with the mean only if it has a column for one.
    no_mean = np.zeros((len(models), 1 + models.n_regressors - optimum.beta.shape[1]))
    effects = np.hstack([no_mean, optimum.beta]) * scaling.scale[:, None]
    kept = models.free[:, size:] & (np.hstack([no_mean, optimum.beta_variance]) != 0)
    beta = effects[:, 1:] / scaling.regressor_scales
    mean = scaling.centre + effects[:, 0] - (beta * scaling.regressor_centres).sum(1)
    estimates = np.column_stack([optimum.coefficients, mean, beta])
    free = np.column_stack([models.free[:, :size], kept])

    feasible = np.isfinite(optimum.loss)
    count = np.where(feasible, optimum.nobs, 0).astype(np.int64)
    sigma = scaling.scale * np.sqrt(optimum.squares / np.maximum(count - free.sum(1), 1))
    sigma[is_exact(sigma, scaling.scale, scaling.magnitude, eps)] = 0
    loglik = log_likelihood(optimum.loss, count, np.log(scaling.scale))
    return replace(
        models,
        values=np.where(models.free, estimates, models.values),
        free=free,
        point=optimum.point,
        sigma=np.where(feasible, sigma, np.nan),
        loglik=np.where(feasible, loglik, np.nan),
        count=count,
        converged=optimum.converged > 0,
        evaluations=optimum.evaluations.astype(np.int64),
    )
