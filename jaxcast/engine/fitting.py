"""Fit many models: sort them into shapes, deal them into blocks, and run the blocks."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxcast.engine import kernels, shapes
from jaxcast.engine.models import Models, Room
from jaxcast.engine.runtime import Runtime
from jaxcast.engine.samples import ROUNDING, Scaling, build_sample
from jaxcast.engine.series import SeriesSet
from jaxcast.engine.shapes import Shape
from jaxcast.engine.table import groups, lowest_in_each
from jaxcast.estimate.criteria import log_likelihood
from jaxcast.estimate.layout import Layout
from jaxcast.estimate.optimise.lanes import Jobs, Optimum, maximise
from jaxcast.estimate.optimise.starts import starting_points

# On twice the log-likelihood. Estimates end within about its root, in standard errors.
TOLERANCE = 1e-7
_RESULTS = ("values", "free", "point", "sigma", "loglik", "count", "converged", "evaluations")


class Starts(NamedTuple):
    """Unconstrained starting points, a row each, in the order of the models that own them."""

    owner: np.ndarray
    point: np.ndarray


def designed_starts(models: Models, count: int | None) -> Starts:
    """`count` starts for each model, or as many as its orders call for."""
    owners, points = [], []
    arma = models.orders.arma
    for rows in groups(*arma.T):
        own = starting_points(models.layout, tuple(arma[rows[0]].tolist()), count)
        owners.append(np.repeat(rows, len(own)))
        points.append(np.tile(own, (len(rows), 1)))
    owner = np.concatenate([np.zeros(0, int), *owners])
    order = np.argsort(owner, kind="stable")
    point = np.concatenate([models.point[:0], *points])[order]
    if models.layout.direct:
        free = models.free[owner[order], : models.layout.size]
        point = np.where(free, point, models.coefficients[owner[order]])
    return Starts(owner[order], point)


def warm_starts(models: Models) -> Starts:
    """Each model's own `point`."""
    return Starts(np.arange(len(models)), models.point)


def kernel_layout(models: Models, gaps: bool) -> Layout:
    """Without a seasonal factor the period is idle, so all periods can share a kernel."""
    layout = models.layout
    return (
        layout
        if gaps or any(layout.orders[2:])
        else layout._replace(periods=(1,) * len(layout.periods))
    )


def shape_groups(
    series: SeriesSet, models: Models, with_mean: bool, runtime: Runtime
) -> list[tuple[Shape, np.ndarray]]:
    """Rows of `models` by kernel shape, longest series first."""
    span, found = series.span[models.series], []
    dummies = shapes.dummy_count(span - series.observed[models.series], models.layout)
    width = shapes.bucket(span)
    for rows in groups(dummies, width, *((dummies < 0) * models.orders.d[:, 1:].T)):
        n, gaps, room = (
            int(width[rows[0]]),
            bool(dummies[rows[0]] < 0),
            max(int(dummies[rows[0]]), 0),
        )
        columns = 1 + with_mean + models.n_regressors + room
        lanes = shapes.lane_count(models.layout, n, columns, gaps, runtime.on_cpu, search=True)
        shape = Shape(n, gaps, room, with_mean, lanes, shapes.block_capacity(lanes, n, columns))
        found.append((shape, rows[np.argsort(-span[rows], kind="stable")]))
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
) -> Models:
    """Each model at the best of its starts; the log-likelihood is NaN where none was feasible.

    `with_mean=False` promises that no model has a free mean, and saves a column. Models that fit
    in one of the smaller `rooms` take its kernel, which is quicker.
    """
    tried = replace(models.take(starts.owner), point=starts.point)
    blocks = [
        (shape, alike, block, rows[block])
        for rows, alike in tried.by_kernel(rooms)
        for shape, same in shape_groups(series, alike, with_mean, runtime)
        for block in _blocks(same, starts.owner[rows], shape, runtime.workers)
    ]
    results = {name: getattr(tried, name).copy() for name in _RESULTS}

    def run(work: tuple[Shape, Models, np.ndarray, np.ndarray], device: Any) -> None:
        shape, alike, block, rows = work
        owner = starts.owner[rows]
        part = _run_block(series, alike.take(block), owner, shape, tolerance, runtime.dtype, device)
        part = part.in_room(tried.room)
        for name, column in results.items():
            column[rows] = getattr(part, name)

    runtime.each(run, blocks, label)
    tried = replace(tried, **results)
    if len(tried) == len(models):
        return tried
    tried = tried.set(evaluations=np.bincount(starts.owner, tried.evaluations)[starts.owner])
    # Among starts that found the same maximum, prefer one that converged.
    return tried.take(lowest_in_each(starts.owner, 1e-3 * ~tried.converged - tried.loglik))


def _blocks(rows: np.ndarray, owner: np.ndarray, shape: Shape, workers: int) -> list[np.ndarray]:
    """Deal jobs into blocks, keeping a model's starts together so that they share its data."""
    most = int(np.bincount(owner[rows]).max())
    if most == 1 or most > shape.capacity // 4:
        return shapes.deal(rows, shape.capacity, workers, shape.lanes)
    packs = np.pad(rows, (0, -len(rows) % most), constant_values=-1).reshape(-1, most)
    dealt = shapes.deal(packs, shape.capacity // most, workers, -(-shape.lanes // most))
    return [block[block >= 0] for block in dealt]


def _run_block(
    series: SeriesSet,
    tried: Models,
    owner: np.ndarray,
    shape: Shape,
    tolerance: float,
    dtype: Any,
    device: Any,
) -> Models:
    """The models after a search from each row's `point`."""
    layout, new = kernel_layout(tried, shape.gaps), np.diff(owner, prepend=-1) != 0
    sample_row = np.cumsum(new, dtype=np.int32) - 1
    sample, scaling = build_sample(series, tried.take(new), shape)
    searched = tried.point, tried.free[:, : layout.size].astype(float), sample_row
    sample, (start, free, row) = shapes.filled((sample, searched), shape.capacity, dtype)
    tolerance = max(tolerance, 1e3 * np.finfo(dtype).eps)
    jobs = Jobs(start, free, row, np.int32(len(tried)), np.asarray(tolerance, dtype))
    packed = kernels.call(maximise, (layout, shape.lanes), device, sample, jobs)
    optimum = Optimum.unpack(packed[: len(tried)].astype(float), layout)
    with np.errstate(all="ignore"):
        scaling = Scaling(*(x[sample_row] for x in scaling))
        return _at_optimum(tried, optimum, scaling, np.finfo(dtype).eps)


def _at_optimum(models: Models, optimum: Optimum, scaling: Scaling, eps: float) -> Models:
    size, unit = models.layout.size, scaling.scale[:, 0]
    feasible = np.isfinite(optimum.loss)
    regression = slice(models.values.shape[1] - optimum.beta.shape[1], None)
    beta = optimum.beta * unit[:, None] / scaling.scale[:, 1:]
    free = models.free.copy()
    values = models.values.copy()
    values[:, :size] = np.where(free[:, :size], optimum.coefficients, values[:, :size])
    values[:, regression] = np.where(free[:, regression], beta, values[:, regression])
    values[:, size] += np.where(free[:, size], scaling.centre, 0)
    free[:, regression] &= optimum.beta_variance != 0

    count = np.where(feasible, optimum.nobs, 0).astype(np.int64)
    sigma = unit * np.sqrt(optimum.squares / np.maximum(count - free.sum(1), 1))
    exact = sigma <= np.maximum(ROUNDING * scaling.magnitude, 10 * eps * unit)
    return replace(
        models,
        values=values,
        free=free,
        point=optimum.point,
        sigma=np.where(feasible, np.where(exact, 0, sigma), np.nan),
        loglik=np.where(feasible, log_likelihood(optimum.loss, count, np.log(unit)), np.nan),
        count=count,
        converged=optimum.converged > 0,
        evaluations=optimum.evaluations.astype(np.int64),
    )
