"""BFGS for many lanes at once. A round is one evaluation: no lane waits in a line search."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcast.estimate.vectorised import flags, inner, once

MAX_EVALUATIONS = 300
_LONGEST_STEP = 0.5


class Search(NamedTuple):
    """Each lane's best point so far, and the step it tries next. Lanes are on the last axis."""

    point: Array
    loss: Array
    gradient: Array
    extra: Any  # whatever else the objective returned at `point`
    inverse_hessian: Array
    step: Array
    promised: Array  # what a whole Newton step from `point` should take off the loss
    evaluations: Array
    done: Array
    converged: Array


def begin(point: Array, extra: Any) -> Search:
    """A search whose first round evaluates `point` itself."""
    size, lanes = point.shape
    zero = jnp.zeros_like(point)
    no = jnp.zeros(lanes, bool)
    unknown = jnp.full(lanes, jnp.inf, point.dtype)
    identity = jnp.broadcast_to(jnp.eye(size, dtype=point.dtype)[..., None], (size, size, lanes))
    return Search(
        point=point,
        loss=unknown,
        gradient=zero,
        extra=extra,
        inverse_hessian=identity,
        step=zero,
        promised=unknown,
        evaluations=jnp.zeros(lanes, jnp.int32),
        done=no,
        converged=no,
    )


def choose(condition: Array, yes: Any, no: Any) -> Any:
    """Pick, lane by lane, between two pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), yes, no)


def _updated(inverse_hessian: Array, step: Array, change: Array) -> Array:
    """The BFGS update, after a `step` that made this `change` in the gradient."""
    curvature = once(inner(step, change))
    image = once(inner(inverse_hessian, change[:, None]))
    half = once((0.5 * (1 + inner(change, image) / curvature) * step - image) / curvature)
    learnt = inverse_hessian + half[:, None] * step + step[:, None] * half
    # Without positive curvature there is nothing to learn, but longer steps are safe to try.
    length = once(inner(step, step))
    stretched = inverse_hessian * jnp.where(length > 0, 2, 1)
    return once(jnp.where(curvature > 1e-8 * length, learnt, stretched))


def advance(
    search: Search, loss: Array, gradient: Array, extra: Any, tolerance: Array, enough: Array
) -> Search:
    """Take in the objective at `point + step`: accept the step, or shorten it.

    A lane is done when a Newton step promises to gain less than `tolerance` / 2. It has converged
    once it has met `enough` in that way, which may be looser. One that was done stays so, but may
    move, so its result must have been read.
    """
    eps = float(jnp.finfo(loss.dtype).eps)
    evaluations = search.evaluations + 1
    slope = once(inner(search.gradient, search.step))
    steepness = once(inner(gradient, gradient))
    accept = (loss <= search.loss + 1e-4 * slope + 8 * eps) & jnp.isfinite(steepness)
    accept = flags(accept, loss)

    inverse_hessian = _updated(search.inverse_hessian, search.step, gradient - search.gradient)
    newton = once(-inner(inverse_hessian, gradient[:, None]))
    promised = once(jnp.abs(inner(newton, gradient)) / 2)
    # The gradient's own test guards against a Hessian estimate that has collapsed.
    left = jnp.maximum(2 * promised, 1e-3 * steepness)
    longest = jnp.abs(newton).max(0, initial=_LONGEST_STEP)
    moved = Search(
        point=search.point + search.step,
        loss=loss,
        gradient=gradient,
        extra=extra,
        inverse_hessian=inverse_hessian,
        step=newton * (_LONGEST_STEP / longest),
        promised=promised,
        evaluations=evaluations,
        done=left < tolerance,
        converged=search.converged | (left < enough),
    )

    parabola = slope / (2 * (search.loss + slope - loss))
    shorter = search.step * jnp.where(parabola > 0.1, jnp.minimum(parabola, 0.5), 0.1)
    # It ends if no step is left that could gain the tolerance: at a kink, a bound or rounding.
    stayed = search._replace(
        step=shorter,
        evaluations=evaluations,
        done=~(-slope > 1e-2 * tolerance),
        converged=search.converged | (~(-slope > 1e-2 * enough) & jnp.isfinite(loss)),
    )

    later = choose(accept, moved, stayed)
    return later._replace(done=search.done | later.done | (evaluations >= MAX_EVALUATIONS))
