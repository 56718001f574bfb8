"""How a fit moves with its data, by the implicit function theorem.

Let L(θ, y) be the loss, with θ the mean and the unconstrained coefficients. At a minimum ∂L/∂θ is
zero, and it stays so as y moves:

    dθ/dy = -H⁻¹ M,    H = ∂²L/∂θ²,    M = ∂²L/∂θ∂y.

Differentiating the gradient (∂L/∂θ, ∂L/∂y) along one coordinate of θ gives a row of both H and M.
So one small loop yields the whole Jacobian, and a tangent or a cotangent is only multiplied by it.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcast.core.lags import Rows
from jaxcast.core.routing import route
from jaxcast.estimate.fit import Fit, Solution, Task
from jaxcast.estimate.jacobians import by_input
from jaxcast.estimate.likelihood.information import invert_curvature
from jaxcast.estimate.likelihood.profile import evaluate
from jaxcast.estimate.request import Request, in_lanes, prepare
from jaxcast.estimate.status import Status


class Slopes(NamedTuple):
    """Derivatives in the observations, each with (time, lane) last; zero for a failed series."""

    point: Array
    mean: Array
    sigma2: Array
    loglik: Array


def slopes_at(task: Task, y: Array, solution: Solution) -> Slopes:
    """The Jacobian of the fit of time-last series. It can be differentiated in turn."""
    request = task.request
    lanes, _ = in_lanes(y, request.fewest_observations, task.gaps)
    status = solution.fit.status.ravel()
    fitted = status != int(Status.FAILED)
    # Stand-ins keep a failed series from spreading NaN to higher derivatives.
    lanes = jnp.where(fitted, lanes, 0)
    point = jnp.where(fitted, solution.point.reshape(len(status), -1).T, 0)
    mean = jnp.where(fitted, solution.fit.process.mean.ravel(), 0)
    slopes = route(partial(_slopes, request, lanes, point, mean), lanes, task.gaps)
    slopes = slopes._replace(
        sigma2=jnp.where(status == int(Status.DETERMINISTIC), 0, slopes.sigma2)
    )
    return jax.tree.map(lambda x: jnp.where(fitted & ~jnp.isnan(lanes), x, 0), slopes)


def _slopes(request: Request, y: Rows, point: Rows, mean: Array, gaps: bool) -> Slopes:
    layout = request.layout
    means = int(request.constant)
    healthy = jnp.ones(mean.shape, bool)

    def target_of(y: Rows) -> tuple[Rows, tuple]:
        data = prepare(request, gaps, y, healthy)
        return data.sample.columns[:, 0], data

    target, to_observations, data = jax.vjp(target_of, y, has_aux=True)
    scale = data.scale
    constant = data.sample.columns[:, 1:]

    def loss(theta: Rows, target: Rows) -> tuple[Array, tuple[Array, Array]]:
        errors = target - (constant * theta[:means]).sum(1)
        sample = data.sample._replace(columns=errors[:, None])
        found = evaluate(layout, layout.constrain(theta[means:]), sample)
        return found.loss.sum(), (found.squares, found.nobs)

    def gradients(theta: Rows) -> tuple[tuple[Rows, Rows], tuple[Array, Array]]:
        return jax.grad(loss, (0, 1), has_aux=True)(theta, target)

    # With the mean first, a flat direction is found among the coefficients, and stays where it is.
    theta = jnp.concatenate([((mean - data.centre) / scale)[None][:means], point])
    values, changes = by_input(gradients, theta, with_value=True)
    (_, of_loss), (squares, count) = values
    (hessian, mixed), (squares_by_theta, _) = changes
    of_theta = -(invert_curvature(hessian)[:, :, None] * mixed).sum(1) if len(theta) else mixed
    # At fixed θ the loss is log(squares) / 2 and a term without y.
    of_squares = 2 * squares * of_loss + (squares_by_theta[:, None] * of_theta).sum(0)
    of_variance = of_squares / jnp.maximum(count - request.estimated, 1)

    of_target = jnp.concatenate([of_theta, of_variance[None], -count * of_loss[None]])
    (each,) = lax.map(to_observations, of_target)
    of_mean = scale * each[:means].sum(0)
    return Slopes(each[means:-2], of_mean, scale * (scale * each[-2]), each[-1])


def tangent_of(task: Task, y: Array, solution: Solution, slopes: Slopes, moved: Array) -> Solution:
    """The change in a solution when the observations `y` change by `moved`."""
    request = task.request
    batch = y.shape[:-1]
    # A missing value may bring a missing tangent.
    moved = jnp.where(jnp.isfinite(y), moved, 0).reshape(-1, y.shape[-1]).T
    point, mean, sigma2, loglik = ((x * moved).sum(-2) for x in slopes)
    at = jnp.nan_to_num(solution.point.reshape(len(loglik), -1).T)
    _, coefficients = jax.jvp(request.layout.constrain, (at,), (point,))
    criterion = -2 * loglik
    changes = request.process(coefficients, mean, sigma2), loglik, criterion, point.T
    process, loglik, criterion, point = jax.tree.map(
        lambda x: x.reshape(batch + x.shape[1:]), changes
    )
    status = np.zeros(batch, jax.dtypes.float0)
    stderr = jax.tree.map(jnp.zeros_like, solution.fit.stderr)
    fit = Fit(process, loglik, criterion, criterion, criterion, status, stderr)  # type: ignore[arg-type]
    return Solution(fit, point)
