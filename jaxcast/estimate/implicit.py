"""How a fit moves with its data, by the implicit function theorem.

Let L(θ, y) be the loss, with θ the mean and the unconstrained coefficients. At a minimum ∂L/∂θ is
zero, and it stays so as y moves:

    dθ/dy = -H⁻¹ M,    H = ∂²L/∂θ²,    M = ∂²L/∂θ∂y.

Differentiating the gradient (∂L/∂θ, ∂L/∂y) along one coordinate of θ gives a row of both H and M.
So one small loop yields the whole Jacobian, and a tangent or a cotangent is only multiplied by it.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcast.core.lags import Rows, row_numbers
from jaxcast.core.routing import route
from jaxcast.estimate.fit import Fit, Solution, Task
from jaxcast.estimate.jacobians import by_input
from jaxcast.estimate.likelihood.information import invert_curvature
from jaxcast.estimate.likelihood.profile import evaluate
from jaxcast.estimate.request import Prepared, Request, in_lanes, prepare
from jaxcast.estimate.status import Status


class Slopes(NamedTuple):
    """The derivatives of a fit in the observations."""

    # (result, time, lane), for the point, the coefficients, the mean, sigma2 and the log-likelihood
    jacobian: Array
    counted: Array  # (time, lane): observed, in a series that did not fail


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
    jacobian = route(partial(_jacobian, request, lanes, point, mean), lanes, task.gaps)
    counted = fitted & ~jnp.isnan(lanes)
    is_sigma2 = row_numbers(jacobian) == len(jacobian) - 2
    stays_zero = is_sigma2 & (status == int(Status.DETERMINISTIC))
    return Slopes(jnp.where(counted & ~stays_zero, jacobian, 0), counted)


def _jacobian(request: Request, y: Rows, point: Rows, mean: Array, gaps: bool) -> Array:
    layout = request.layout
    means = int(request.constant)
    healthy = jnp.ones(mean.shape, bool)

    def target_of(y: Rows) -> tuple[Rows, Prepared]:
        data = prepare(request, gaps, y, healthy)
        return data.sample.columns[:, 0], data

    target, to_observations, data = jax.vjp(target_of, y, has_aux=True)
    scale = data.scale
    constant = data.sample.columns[:, 1:]

    def loss(theta: Rows, target: Rows) -> tuple[Array, tuple[Rows, Array, Array]]:
        errors = target - (constant * theta[:means]).sum(1)
        coefficients = layout.constrain(theta[means:])
        found = evaluate(layout, coefficients, data.sample._replace(columns=errors[:, None]))
        return found.loss.sum(), (coefficients, found.squares, found.nobs)

    @jax.jit  # two derivatives are traced sooner in turn than at once
    def gradients(theta: Rows) -> tuple[tuple[Rows, Rows], tuple[Rows, Array, Array]]:
        return jax.grad(loss, (0, 1), has_aux=True)(theta, target)

    # With the mean first, a flat direction is found among the coefficients, and stays where it is.
    theta = jnp.concatenate([((mean - data.centre) / scale)[None][:means], point])
    values, changes = by_input(gradients, theta, with_value=True)
    (_, of_loss), (_, squares, count) = values
    (hessian, mixed), (coefficients_by_theta, squares_by_theta, _) = changes
    of_theta = -(invert_curvature(hessian)[:, :, None] * mixed).sum(1) if len(theta) else mixed
    of_coefficients = (coefficients_by_theta[:, :, None] * of_theta[:, None]).sum(0)
    # At fixed θ the loss is log(squares) / 2 and a term without y.
    of_squares = 2 * squares * of_loss + (squares_by_theta[:, None] * of_theta).sum(0)
    of_variance = of_squares / jnp.maximum(count - request.estimated, 1)

    # Squaring the scale first could overflow.
    others = scale * of_theta[:means].sum(0), scale * (scale * of_variance), -count * of_loss
    of_target = jnp.concatenate([of_theta[means:], of_coefficients, jnp.stack(others)])
    return jax.vmap(to_observations)(of_target)[0]


def tangent_of(task: Task, slopes: Slopes, moved: Array) -> Solution:
    """The change in a solution when the time-last observations change by `moved`."""
    request = task.request
    size = request.layout.size
    *batch, n = moved.shape
    # A missing value may bring a missing tangent.
    changes = (slopes.jacobian * jnp.where(slopes.counted, moved.reshape(-1, n).T, 0)).sum(1)
    mean, sigma2, loglik = changes[-3:]
    process = request.process(changes[size : 2 * size], mean, sigma2)
    process, loglik, point = jax.tree.map(
        lambda x: x.reshape((*batch, *x.shape[1:])), (process, loglik, changes[:size].T)
    )
    criterion = -2 * loglik
    status: Any = np.zeros(batch, jax.dtypes.float0)
    stderr = jax.tree.map(jnp.zeros_like, process) if task.stderr else None
    return Solution(Fit(process, loglik, criterion, criterion, criterion, status, stderr), point)
