"""The maximum of the likelihood as a differentiable function of the data."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_batching import custom_vmap

from jaxcast.core.lags import Rows
from jaxcast.estimate.jacobians import by_input
from jaxcast.estimate.layout import Layout
from jaxcast.estimate.likelihood.information import invert_curvature
from jaxcast.estimate.likelihood.profile import Sample, evaluate
from jaxcast.estimate.optimise.lanes import Jobs, Optimum, maximise
from jaxcast.estimate.optimise.starts import starting_points

_CPU_LANES = 256
_ACCELERATOR_LANES = 8192


def _best_of_starts(layout: Layout, starts: int | None, samples: Sample) -> tuple[Array, Array]:
    """Each row's best point and whether it converged.

    The search is tight, for the digits that finite differences through a fit need. On a ridge it
    may use up its steps on gains too small to matter, so a loose one from the winner has a say too.
    """
    (n, width), dtype = samples.columns.shape[:2], samples.columns.dtype
    points = jnp.asarray(starting_points(layout, layout.orders, starts), dtype)
    start, eps = jnp.tile(points, (n, 1)), float(jnp.finfo(dtype).eps)
    loose, tight = (jnp.asarray(x, dtype) for x in (max(1e-7, 1e3 * eps), width * eps**1.2))
    job = jnp.arange(len(start), dtype=jnp.int32)
    lanes = min(len(job), _CPU_LANES if jax.default_backend() == "cpu" else _ACCELERATOR_LANES)

    def search(jobs: Jobs, _: None) -> tuple[Jobs, tuple[Array, Array]]:
        found = Optimum.unpack(maximise(layout, lanes, samples, jobs), layout)
        score = (found.loss * found.nobs - 1e-3 * found.converged).reshape(n, -1)
        best = jnp.where(jobs.total > n, job[:: len(points)] + score.argmin(1), job[:n])
        winners = Jobs(start.at[:n].set(found.point[best]), jobs.free, job, jnp.int32(n), loose)
        return winners, (found.point[best], found.converged[best])

    # As two steps of a scan, the searches are compiled once.
    first = Jobs(start, jnp.ones_like(start), job // len(points), jnp.int32(len(job)), tight)
    _, (point, converged) = jax.lax.scan(search, first, length=2)
    return point[1], converged.max(0)


def _search(layout: Layout, starts: int | None, sample: Sample) -> tuple[Rows, Array]:
    @custom_vmap
    def search(samples: Sample) -> tuple[Array, Array]:
        return _best_of_starts(layout, starts, samples)

    @search.def_vmap
    def as_more_jobs(size: int, batched: Any, samples: Sample) -> tuple[Any, tuple[bool, bool]]:
        # A mapped loop would make every series wait for the slowest at each refill.
        def merge(x: Array, mapped: bool) -> Array:
            x = x if mapped else jnp.broadcast_to(x, (size, *x.shape))
            return x.reshape(x.shape[0] * x.shape[1], *x.shape[2:])

        found = search(jax.tree.map(merge, samples, batched[0]))
        return tuple(x.reshape(size, len(x) // size, *x.shape[1:]) for x in found), (True, True)

    point, converged = search(jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), sample))
    return layout.onto_circle(point.T), converged


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def optimum(layout: Layout, starts: int | None, sample: Sample) -> tuple[Rows, Array]:
    """Each lane's unconstrained maximiser, and 1 where its search converged."""
    return _search(layout, starts, jax.lax.stop_gradient(sample))


@optimum.defjvp
def _implicit(layout: Layout, starts: int | None, primals: tuple, tangents: tuple) -> tuple:
    """The gradient stays zero as the data move. A flat direction stays where it is."""
    (sample,), (moved,) = primals, tangents
    point, converged = optimum(layout, starts, sample)

    @jax.grad
    def gradient(u: Rows, columns: Array) -> Array:
        return evaluate(layout, layout.constrain(u), sample._replace(columns=columns)).loss.sum()

    inverse = invert_curvature(by_input(lambda u: gradient(u, sample.columns), point))
    _, shift = jax.jvp(partial(gradient, point), (sample.columns,), (moved.columns,))
    return (point, converged), (-(inverse * shift).sum(1), jnp.zeros_like(converged))
