"""Maximise many likelihoods in a fixed number of lanes. A finished lane takes the next job."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcast.estimate.layout import Layout
from jaxcast.estimate.likelihood.gradient import evaluate_with_gradient
from jaxcast.estimate.likelihood.profile import Sample
from jaxcast.estimate.optimise import bfgs
from jaxcast.estimate.vectorised import CPU_LANES, get, put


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
        size, regressors = layout.size, (packed.shape[1] - 2 * layout.size - 5) // 2
        edges = np.cumsum([0, size, size, regressors, regressors])
        vectors = [packed[:, a:b] for a, b in zip(edges, edges[1:], strict=False)]
        return cls(*vectors, *(packed[:, j] for j in range(-5, 0)))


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
    if len(row) > CPU_LANES:
        return _to_lanes(samples, row)

    def step(lane: Array, sample: Sample) -> Sample:
        own = get(row, lane)
        return jax.tree.map(lambda x, y: put(x, get(y, own), lane, axis=-1), sample, samples)

    return _for_marked(marked, step, sample)


def _store(results: Array, packed: Array, job: Array, marked: Array) -> Array:
    """Write each marked lane to its job's row."""
    if len(job) > CPU_LANES:
        return results.at[job].set(packed.T, mode="drop", unique_indices=True)

    def step(lane: Array, results: Array) -> Array:
        return put(results, get(packed, lane, axis=1), get(job, lane))

    return _for_marked(marked, step, results)


def _round(
    layout: Layout, search: bfgs.Search, free: Array, sample: Sample, tolerance: Array
) -> bfgs.Search:
    coefficients, pull = jax.vjp(layout.constrain, search.point + search.step)
    found, gradient = evaluate_with_gradient(layout, coefficients, sample)
    diagonal = jnp.eye(len(found.beta), dtype=free.dtype)[..., None]
    variance = (found.beta_covariance * diagonal).sum(1)
    totals = jnp.stack([found.loss, found.squares, found.nobs])
    extra = jnp.concatenate([coefficients, found.beta, variance, totals])
    return bfgs.advance(search, found.loss, pull(gradient)[0] * free, extra, tolerance / found.nobs)


def maximise(layout: Layout, lanes: int, samples: Sample, jobs: Jobs) -> Array:
    """Run all jobs; `samples` has a row a series. `Optimum.unpack` reads the result.

    Beyond rounding, a job's result does not depend on the others.
    """
    capacity, dtype = jobs.start.shape[0], jobs.start.dtype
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
        packed = jnp.concatenate([search.point, search.extra, flags])
        return search, sample, job, taken, _store(results, packed, job, search.done & ~idle)

    nobody, zeros = bfgs.begin(jnp.zeros((layout.size, lanes), dtype), extra), jnp.zeros(lanes, "i")
    first = (
        nobody._replace(done=jnp.ones(lanes, bool)),
        _to_lanes(samples, zeros),
        zeros,
        jnp.int32(0),
        jnp.zeros((capacity, layout.size + len(extra) + 2), dtype),
    )
    return lax.while_loop(lambda now: (now[3] < jobs.total) | ~now[0].done.all(), turn, first)[4]
