"""Maximise many likelihoods in a fixed number of lanes. A finished lane takes the next job."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import DTypeLike

from jaxcast.estimate.layout import Layout
from jaxcast.estimate.likelihood.gradient import evaluate_with_gradient
from jaxcast.estimate.likelihood.profile import Sample
from jaxcast.estimate.loops import for_accelerator
from jaxcast.estimate.optimise import bfgs
from jaxcast.estimate.preparation import Values
from jaxcast.estimate.vectorised import CPU_LANES, get, put

# On twice the log-likelihood. Estimates end within about its root, in standard errors.
TOLERANCE = 1e-7
# Finite differences through a fit need more digits than statistics does.
POLISHED = 1e-17


class Jobs(NamedTuple):
    """Searches to run, a row each. Only the first `total` are real."""

    start: Any  # unconstrained
    free: Any  # 1 for a coefficient to search, 0 for one that keeps its start
    sample: Any  # which row of the samples
    total: Any
    tolerance: Any  # on twice the log-likelihood


class Optimum(NamedTuple):
    """Where each search ended, a row each. The loss is infinite if its start was infeasible."""

    point: Any
    coefficients: Any
    beta: Any
    beta_variance: Any
    loss: Any
    squares: Any
    nobs: Any
    converged: Any
    evaluations: Any

    @classmethod
    def unpack(cls, packed: Any, layout: Layout) -> "Optimum":
        """Name the columns of `maximise`'s result, in NumPy or JAX."""
        size = layout.size
        regressors = (packed.shape[1] - 2 * layout.size - 5) // 2
        edges = np.cumsum([0, size, size, regressors, regressors])
        vectors = [packed[:, a:b] for a, b in zip(edges, edges[1:], strict=False)]
        return cls(*vectors, *(packed[:, j] for j in range(-5, 0)))


def attainable(tolerance: float, dtype: DTypeLike) -> float:
    """`tolerance`, or in single precision the least that a search can be relied on to meet."""
    precision = jnp.finfo(dtype)
    return tolerance if precision.bits == 64 else max(tolerance, 1e3 * float(precision.eps))


def start_rank(loglik: Values, converged: Values) -> Values:
    """The start with the lowest wins. Of two at the same maximum, one that converged does."""
    return 1e-3 * ~converged - loglik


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
    coefficients, pull = jax.vjp(layout.constrain, layout.onto_circle(search.point + search.step))
    found, gradient = evaluate_with_gradient(layout, coefficients, sample)
    diagonal = jnp.eye(len(found.beta), dtype=free.dtype)[..., None]
    variance = (found.beta_covariance * diagonal).sum(1)
    totals = jnp.stack([found.loss, found.squares, found.nobs])
    extra = jnp.concatenate([coefficients, found.beta, variance, totals])
    advance = partial(bfgs.advance, search, found.loss, pull(gradient)[0] * free, extra)
    # On a ridge a tighter search may use up its steps on gains too small to matter. It has
    # converged all the same if an ordinary one would have, so the two give one status.
    ordinary = advance(attainable(TOLERANCE, free.dtype) / found.nobs)
    later = advance(tolerance / found.nobs)
    return later._replace(converged=search.converged | ordinary.converged | later.converged)


def maximise(layout: Layout, lanes: int, samples: Sample, jobs: Jobs) -> Array:
    """Run all jobs; `samples` has a row a series. `Optimum.unpack` reads the result.

    Beyond rounding, a job's result does not depend on the others.
    """
    capacity = len(jobs.start)
    dtype = jobs.start.dtype
    extra = jnp.full((layout.size + 2 * (samples.columns.shape[2] - 1) + 3, lanes), jnp.inf, dtype)

    def turn(carry: tuple) -> tuple:
        search, sample, job, taken, results = carry
        job = jnp.where(search.done, taken + jnp.cumsum(search.done, dtype=jnp.int32) - 1, job)
        taken += search.done.sum(dtype=jnp.int32)
        start, free, row = _to_lanes((jobs.start, jobs.free, jobs.sample), job)
        idle = job >= jobs.total
        sample = _load(sample, samples, row, search.done & ~idle)
        sample = sample._replace(length=jnp.where(idle, 0, sample.length))
        search = bfgs.choose(search.done, bfgs.begin(start, extra)._replace(done=idle), search)
        search = _round(layout, search, free, sample, jobs.tolerance)
        flags = jnp.stack([search.converged, search.evaluations]).astype(dtype)
        packed = jnp.concatenate([layout.onto_circle(search.point), search.extra, flags])
        return search, sample, job, taken, _store(results, packed, job, search.done & ~idle)

    nobody = bfgs.begin(jnp.zeros((layout.size, lanes), dtype), extra)
    zeros = jnp.zeros(lanes, jnp.int32)
    first = (
        nobody._replace(done=jnp.ones(lanes, bool)),
        _to_lanes(samples, zeros),
        zeros,
        jnp.int32(0),
        jnp.zeros((capacity, layout.size + len(extra) + 2), dtype),
    )
    return lax.while_loop(lambda now: (now[3] < jobs.total) | ~now[0].done.all(), turn, first)[4]
