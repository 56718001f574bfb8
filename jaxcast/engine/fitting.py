"""Fit many models: sort them into shapes, deal them into blocks, and run the blocks."""

from typing import Any, NamedTuple

import numpy as np

from jaxcast.engine import kernels, shapes
from jaxcast.engine.models import ARMA, Models, groups, lowest_in_each
from jaxcast.engine.runtime import Runtime
from jaxcast.engine.samples import ROUNDING, Scaling, build_sample
from jaxcast.engine.series import SeriesSet
from jaxcast.engine.shapes import Shape
from jaxcast.estimate.criteria import log_likelihood
from jaxcast.estimate.layout import Layout
from jaxcast.estimate.optimise.lanes import Jobs, Optimum, maximise
from jaxcast.estimate.optimise.starts import starting_points

# On twice the log-likelihood. Estimates end within about its root, in standard errors.
TOLERANCE = 1e-7


class Starts(NamedTuple):
    """Unconstrained starting points, a row each, in the order of the models that own them."""

    owner: np.ndarray
    point: np.ndarray


def designed_starts(models: Models, count: int | None) -> Starts:
    """`count` starts for each model, or as many as its orders call for."""
    owners, points = [], []
    for rows in groups(*models.orders[:, ARMA].T):
        own = starting_points(models.layout, tuple(models.orders[rows[0], ARMA].tolist()), count)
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
    return layout if gaps or any(layout.orders[2:]) else layout._replace(periods=(1, 1))


def shape_groups(
    series: SeriesSet, models: Models, with_mean: bool, runtime: Runtime
) -> list[tuple[Shape, np.ndarray]]:
    """Rows of `models` by kernel shape, longest series first."""
    span, found = series.span[models.series], []
    dummies = shapes.dummy_count(span - series.observed[models.series], models.layout)
    width = shapes.bucket(span)
    for rows in groups(dummies, width, (dummies < 0) * models.orders[:, 4]):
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
) -> Models:
    """Each model at the best of its starts; the log-likelihood is NaN where none was feasible.

    `with_mean=False` promises that no model has a free mean, and saves a column.
    """
    tried = models.take(starts.owner)
    tried.point[:] = starts.point
    blocks = [
        (shape, block)
        for shape, rows in shape_groups(series, tried, with_mean, runtime)
        for block in _blocks(rows, starts.owner, shape, runtime.workers)
    ]

    def run(block: tuple[Shape, np.ndarray], device: Any) -> None:
        shape, rows = block
        part = tried.take(rows)
        _run_block(series, part, starts.owner[rows], shape, tolerance, runtime.dtype, device)
        tried.put(rows, part)

    runtime.each(run, blocks, label)
    if len(tried) == len(models):
        return tried
    tried.evaluations[:] = np.bincount(starts.owner, tried.evaluations)[starts.owner]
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
) -> None:
    """Search from each row's `point`, and write the results into `tried`."""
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
        _record(tried, optimum, Scaling(*(x[sample_row] for x in scaling)), np.finfo(dtype).eps)


def _record(models: Models, optimum: Optimum, scaling: Scaling, eps: float) -> None:
    size, unit = models.layout.size, scaling.scale[:, 0]
    feasible = np.isfinite(optimum.loss)
    regression = slice(models.values.shape[1] - optimum.beta.shape[1], None)
    beta = optimum.beta * unit[:, None] / scaling.scale[:, 1:]
    free, values = models.free, models.values
    values[:, :size] = np.where(free[:, :size], optimum.coefficients, values[:, :size])
    values[:, regression] = np.where(free[:, regression], beta, values[:, regression])
    values[:, size] += np.where(free[:, size], scaling.centre, 0)
    free[:, regression] &= optimum.beta_variance != 0

    models.point[:], models.converged[:] = optimum.point, optimum.converged > 0
    models.evaluations[:] = optimum.evaluations
    models.count[:] = np.where(feasible, optimum.nobs, 0)
    sigma = unit * np.sqrt(optimum.squares / np.maximum(models.count - models.estimated, 1))
    exact = sigma <= np.maximum(ROUNDING * scaling.magnitude, 10 * eps * unit)
    models.sigma[:] = np.where(feasible, np.where(exact, 0, sigma), np.nan)
    loglik = log_likelihood(optimum.loss, models.count, np.log(unit))
    models.loglik[:] = np.where(feasible, loglik, np.nan)
