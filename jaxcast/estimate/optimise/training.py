"""Minimise a function with any optax optimiser, never standing where it is not finite."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcast.errors import InputError
from jaxcast.estimate.optimise.bfgs import choose


class Visit(NamedTuple):
    """A point that training has stood on."""

    point: Array
    loss: Array
    converged: Array


class _Progress(NamedTuple):
    steps: Array
    accepted: Array  # the last point with a finite loss
    trial: Array
    state: Any  # the optimiser's
    best: Visit
    first_slope: Array


def check_optimizer(optimizer: Any) -> None:
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise InputError(
            f"optimizer must be an optax optimiser, such as optax.adam(0.05), not {optimizer!r}."
        )


def minimise(
    objective: Callable[[Array], Array], start: Array, optimizer: Any, steps: int, tolerance: float
) -> Visit:
    """The best point visited, by L-BFGS if `optimizer` is None. A step to infinity is halved.

    It has converged when its slope is at most `tolerance` times the loss or the first slope.
    """
    import optax  # slow to import, and only training needs it

    is_lbfgs = optimizer is None
    optimizer = optax.with_extra_args_support(optax.lbfgs() if is_lbfgs else optimizer)
    # A line search calls it again, and may widen the point's type. `jit` lets it reuse the trace.
    value_of = jax.jit(lambda u: objective(u.astype(start.dtype)))

    def at_trial(now: _Progress) -> tuple[Array, Array]:
        evaluate = partial(jax.value_and_grad(value_of), now.trial)
        if not is_lbfgs:
            return evaluate()
        # Its line search ended at this point, unless it has yet to run or met infinity.
        loss = optax.tree_utils.tree_get(now.state, "value").astype(start.dtype)
        gradient = optax.tree_utils.tree_get(now.state, "grad")
        known = jnp.isfinite(loss) & jnp.isfinite(gradient).all()
        return lax.cond(known, lambda: (loss, gradient), evaluate)

    def step(now: _Progress) -> _Progress:
        loss, gradient = at_trial(now)
        slope = jnp.abs(gradient).max()
        first_slope = jnp.where(now.steps == 0, slope, now.first_slope)
        level = slope <= tolerance * jnp.maximum(jnp.abs(loss), first_slope)
        finite = jnp.isfinite(loss) & jnp.isfinite(slope)
        rounding = 8 * jnp.finfo(loss.dtype).eps * jnp.abs(loss)
        better = finite & (loss <= now.best.loss + rounding)
        best = choose(better, Visit(now.trial, loss, level), now.best)

        def advance() -> tuple[Array, Array, Any]:
            change, state = optimizer.update(
                gradient, now.state, now.trial, value=loss, grad=gradient, value_fn=value_of
            )
            return now.trial, optax.apply_updates(now.trial, change), _like(now.state, state)

        def retreat() -> tuple[Array, Array, Any]:
            return now.accepted, (now.accepted + now.trial) / 2, now.state

        accepted, trial, state = lax.cond(finite & ~best.converged, advance, retreat)
        return _Progress(now.steps + 1, accepted, trial, state, best, first_slope)

    unseen = Visit(start, jnp.asarray(jnp.inf, start.dtype), jnp.asarray(False))
    first = _Progress(jnp.int32(0), start, start, optimizer.init(start), unseen, unseen.loss)
    return lax.while_loop(lambda now: (now.steps <= steps) & ~now.best.converged, step, first).best


def _like(old: Any, new: Any) -> Any:
    """Some optimisers change the precision of their state, which a loop does not allow."""
    return jax.tree.map(lambda a, b: jnp.asarray(b, jnp.asarray(a).dtype), old, new)
