"""Maximise many likelihoods in a fixed number of lanes. A finished lane takes the next job."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import DTypeLike

from jaxcast.core.drafts import drafting
from jaxcast.core.lags import Values
from jaxcast.estimate.layout import Layout
from jaxcast.estimate.likelihood.gradient import evaluate_with_gradient
from jaxcast.estimate.likelihood.profile import Sample
from jaxcast.estimate.loops import for_accelerator
from jaxcast.estimate.optimise import bfgs
from jaxcast.estimate.optimise.race import TIE, Race, judge, next_start
from jaxcast.estimate.optimise.starts import starting_points
from jaxcast.estimate.vectorised import CPU_LANES, flags, get, once, put, stacked

# On twice the log-likelihood. Estimates end within about its root, in standard errors.
TOLERANCE = 1e-7
# Finite differences through a fit need more digits than statistics does.
POLISHED = 1e-17


class Jobs(NamedTuple):
    """Searches to run, a row each. Only the first `total` are real."""

    start: Any  # unconstrained
    free: Any  # 1 for a coefficient to search, 0 for one that keeps its start
    sample: Any  # which row of the samples
    races: Any  # whether the layout's other designed starts follow; see `race`. None if none do
    total: Any
    tolerance: Any  # on twice the log-likelihood


class Optimum(NamedTuple):
    """Where each search ended, a row each. The loss is infinite if its start was infeasible."""

    point: Any
    coefficients: Any
    beta: Any
    beta_variance: Any
    rounding: Any
    loss: Any
    squares: Any
    nobs: Any
    converged: Any
    evaluations: Any

    @classmethod
    def unpack(cls, packed: Any, layout: Layout) -> "Optimum":
        """Name the columns of `maximise`'s result, in NumPy or JAX."""
        size = layout.size
        regressors = (packed.shape[1] - 2 * layout.size - 6) // 2
        edges = np.cumsum([0, size, size, regressors, regressors])
        vectors = [packed[:, a:b] for a, b in zip(edges, edges[1:], strict=False)]
        return cls(*vectors, *(packed[:, j] for j in range(-6, 0)))


def attainable(tolerance: float, dtype: DTypeLike) -> float:
    """`tolerance`, or in single precision the least that a search can be relied on to meet."""
    precision = jnp.finfo(dtype)
    return tolerance if precision.bits == 64 else max(tolerance, 1e3 * float(precision.eps))


def start_rank(loglik: Values, converged: Values) -> Values:
    """The start with the lowest wins. Of two at the same maximum, one that converged does."""
    return TIE * ~converged - loglik


def _to_lanes(tree: Any, rows: Array) -> Any:
    """Gather rows, and move them to the last axis."""
    return jax.tree.map(lambda x: jnp.moveaxis(x.at[rows].get(mode="clip"), 0, -1), tree)


def _for_marked(marked: Array, step: Callable[[Array, Any], Any], state: Any) -> Any:
    """`step(lane, state)` for each marked lane. A CPU does this faster than it moves all lanes."""

    def visit(carry: tuple) -> tuple:
        lane = lax.argmax(carry[0], 0, jnp.int32)
        return carry[0] & (jnp.arange(len(marked)) != lane), step(lane, carry[1])

    return lax.while_loop(lambda carry: carry[0].any(), visit, (marked, state))[1]


def _load(sample: Sample, samples: Sample, row: Array, marked: Array) -> Sample:
    """Give each marked lane its row of the samples."""
    if len(row) > CPU_LANES or for_accelerator():
        return _to_lanes(samples, row)

    def step(lane: Array, sample: Sample) -> Sample:
        own = get(row, lane)
        return jax.tree.map(lambda x, y: put(x, get(y, own), lane, axis=-1), sample, samples)

    return _for_marked(marked, step, sample)


def _store(results: Array, packed: Array, job: Array, marked: Array) -> Array:
    """Write each marked lane to its job's row."""
    if len(job) > CPU_LANES or for_accelerator():
        return results.at[job].set(packed.T, mode="drop", unique_indices=True)

    def step(lane: Array, results: Array) -> Array:
        return put(results, get(packed, lane, axis=1), get(job, lane))

    return _for_marked(marked, step, results)


def _round(
    layout: Layout, search: bfgs.Search, free: Array, sample: Sample, tolerance: Array
) -> bfgs.Search:
    point = once(layout.onto_circle(search.point + search.step))
    reflections, slopes = jax.jvp(layout.squash, (point,), (free,))
    with drafting(False):  # even a draft would otherwise compile the waves for each coefficient
        reflections = once(reflections)
    coefficients, pull = jax.vjp(layout.from_reflections, reflections)
    found, gradient = evaluate_with_gradient(layout, coefficients, sample)
    gradient = once(once(pull(gradient)[0]) * slopes)
    diagonal = jnp.eye(len(found.beta), dtype=free.dtype)[..., None]
    variance = (found.beta_covariance * diagonal).sum(1)
    rounding = jnp.zeros_like(found.loss) if found.rounding is None else found.rounding
    totals = (x[None] for x in (rounding, found.loss, found.squares, found.nobs))
    extra = stacked(coefficients, found.beta, variance, *totals)
    # On a ridge a tighter search may use up its steps on gains too small to matter. It has
    # converged all the same if an ordinary one would have, so the two give one status.
    ordinary = jnp.maximum(attainable(TOLERANCE, free.dtype), tolerance)
    tolerances = tolerance / found.nobs, ordinary / found.nobs
    return bfgs.advance(search, found.loss, gradient, extra, *tolerances)


def maximise(layout: Layout, lanes: int, samples: Sample, jobs: Jobs) -> Array:
    """Run all jobs; `samples` has a row a series. `Optimum.unpack` reads the result.

    Beyond rounding, a job's result does not depend on the others.
    """
    capacity = len(jobs.start)
    dtype = jobs.start.dtype
    extra = jnp.full((layout.size + 2 * (samples.columns.shape[2] - 1) + 4, lanes), jnp.inf, dtype)
    designed = len(starting_points(layout, layout.orders, None))
    has_races = designed > 1 and jobs.races is not None

    def turn(carry: tuple) -> tuple:
        search, race, vacant, sample, job, taken, results = carry
        job = jnp.where(vacant, taken + jnp.cumsum(vacant, dtype=jnp.int32) - 1, job)
        taken += vacant.sum(dtype=jnp.int32)
        start, free, row, races = _to_lanes(jobs[:4], job)
        idle = job >= jobs.total
        sample = _load(sample, samples, row, vacant & ~idle)
        sample = sample._replace(length=jnp.where(idle, 0, sample.length))
        if has_races:
            start = jnp.where((race.finished > 0) & (free > 0), next_start(layout, race), start)
        fresh = bfgs.begin(start, extra)._replace(done=idle)
        search = bfgs.choose(flags(search.done, start), fresh, search)
        search = _round(layout, search, free, sample, jobs.tolerance)

        converged = search.converged[None].astype(dtype)
        result = stacked(layout.onto_circle(search.point), search.extra, converged)
        vacant = search.done
        evaluations = search.evaluations
        if has_races:
            race, over = judge(race, search, result, search.extra[: layout.size], search.extra[-1])
            search = search._replace(done=over)
            vacant = race.finished >= jnp.where(races & ~idle, designed, 1)
            result = race.leader
            evaluations = race.evaluations
            race = race._replace(
                finished=race.finished * ~vacant, evaluations=evaluations * ~vacant
            )
        packed = stacked(result, evaluations[None].astype(dtype))
        results = _store(results, packed, job, vacant & ~idle)
        return search, race, vacant, sample, job, taken, results

    def goes_on(carry: tuple) -> Array:
        _, _, vacant, _, _, taken, _ = carry
        return (taken < jobs.total) | ~vacant.all()

    point = jnp.zeros((layout.size, lanes), dtype)
    zeros = jnp.zeros(lanes, jnp.int32)
    everyone = jnp.ones(lanes, bool)
    columns = layout.size + len(extra) + 2
    first = (
        bfgs.begin(point, extra)._replace(done=everyone),
        Race(zeros, zeros, jnp.zeros((columns - 1, lanes), dtype), point, extra[0]),
        everyone,
        _to_lanes(samples, zeros),
        zeros,
        jnp.int32(0),
        jnp.zeros((capacity, columns), dtype),
    )
    return lax.while_loop(goes_on, turn, first)[-1]
