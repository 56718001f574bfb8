"""Exact maximum likelihood on arrays, as a pure and differentiable function."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from jaxcast.core.inputs import Numbers, as_series, is_traced
from jaxcast.core.lags import Rows
from jaxcast.core.process import Process, as_model
from jaxcast.core.routing import known_gaps, route
from jaxcast.errors import InputError
from jaxcast.estimate.criteria import criterion, log_likelihood
from jaxcast.estimate.implicit import optimum
from jaxcast.estimate.likelihood.information import covariance, standard_errors
from jaxcast.estimate.likelihood.profile import evaluate
from jaxcast.estimate.orders import checked_starts
from jaxcast.estimate.request import Prepared, Request, in_lanes, prepare
from jaxcast.estimate.status import Status, warn_of


class Fit(NamedTuple):
    """Estimates for a batch of series. A series whose `status` is `Status.FAILED` has NaN."""

    process: Process  # its sigma2 divides by the observations less the coefficients
    loglik: Float[Array, "*batch"]
    aic: Float[Array, "*batch"]
    aicc: Float[Array, "*batch"]
    bic: Float[Array, "*batch"]
    status: Int[Array, "*batch"]
    stderr: Process | None = None


def fit(
    y: Numbers,
    order: Sequence[int] = (0, 0, 0),
    seasonal_order: Sequence[int] = (0, 0, 0),
    period: int = 1,
    *,
    constant: bool | None = None,
    starts: int | None = None,
    stderr: bool = False,
    gaps: bool | None = None,
) -> Fit:
    """Fit each series in `y`, time last, by exact maximum likelihood.

    `constant` adds a mean, or with differencing a drift; by default only an undifferenced model
    has one. `starts` is the number of searches a series. Derivatives in `y` include the change in
    the estimates, by the implicit function theorem.

    Under `jit` or `vmap`, `gaps=False` saves compiling the filter for gaps; a series that has one
    then fails.
    """
    y, request = as_series("y", y), Request.checked(order, seasonal_order, period, constant)
    request.check_length(y)
    return announced(_fit(request, checked_starts(starts), bool(stderr), checked_gaps(gaps, y), y))


def checked_gaps(gaps: Any, y: Array) -> bool | None:
    """What the user says of gaps, or else what can be seen of them."""
    if gaps not in (None, True, False):
        raise InputError(f"gaps must be True, False or None, not {gaps!r}.")
    if not y.size:
        raise InputError(f"y has shape {y.shape}, and so holds no series. Give at least one.")
    return known_gaps(y) if gaps is None else bool(gaps)


def announced(result: Fit) -> Fit:
    """`result`, after a warning to the public function's caller if any status is not ok."""
    if not is_traced(result.status):
        warn_of(np.asarray(result.status), "See .status.", stacklevel=3)
    return result._replace(process=as_model(result.process))


@partial(jax.jit, static_argnums=(0, 1, 2, 3))
def _fit(request: Request, starts: int | None, stderr: bool, gaps: bool | None, y: Array) -> Fit:
    layout, (lanes, healthy) = request.layout, in_lanes(y, request.fewest_observations, gaps)

    def run(gaps: bool) -> Fit:
        data = prepare(request, gaps, lanes, healthy)
        point, converged = lanes[:0], jnp.ones_like(data.scale)
        if layout.size:
            point, converged = optimum(layout, starts, data.sample)
        coefficients = layout.constrain(point)
        result = fit_at(request, data, coefficients, converged > 0, layout.size)
        if stderr:
            errors = _standard_errors(request, data, coefficients, result.process.sigma2)
            result = result._replace(stderr=errors)
        return result

    return blank_failures(route(run, lanes, gaps), y.shape[:-1])


def fit_at(
    request: Request, data: Prepared, coefficients: Rows, converged: Any, searched: Any
) -> Fit:
    """The fit with these coefficients, of which `searched` count against each series."""
    found, scale = evaluate(request.layout, coefficients, data.sample), data.scale
    estimated = searched + request.constant
    # Squaring the scale first could overflow, and turn a zero cotangent into NaN.
    sigma2 = scale * (scale * found.squares / jnp.maximum(found.nobs - estimated, 1))
    loglik = log_likelihood(found.loss, found.nobs, jnp.log(scale))
    sound = jnp.isfinite(loglik) & jnp.isfinite(sigma2) & (found.nobs == data.sample.length)
    rounding = 32 * jnp.finfo(scale.dtype).eps * jnp.nanmax(jnp.abs(data.y), 0)
    status = jnp.where(converged, int(Status.OK), int(Status.NOT_CONVERGED))
    status = jnp.where(sigma2 <= rounding**2, int(Status.DETERMINISTIC), status)
    status = jnp.where(data.healthy & sound, status, int(Status.FAILED)).astype(jnp.int32)
    process = request.process(coefficients, data.centre + scale * found.beta.sum(0), sigma2)
    aic, aicc, bic = (criterion(x, loglik, found.nobs, estimated) for x in ("aic", "aicc", "bic"))
    return Fit(process, loglik, aic, aicc, bic, status)


def blank_failures(result: Fit, batch: tuple[int, ...]) -> Fit:
    """`result` in the shape of the batch, with NaN for each series that failed."""
    failed = result.status == int(Status.FAILED)
    numbers = jax.tree.map(lambda x: jnp.where(failed, jnp.nan, x.T).T, result)
    return jax.tree.map(
        lambda x: x.reshape(batch + x.shape[1:]), numbers._replace(status=result.status)
    )


def _standard_errors(
    request: Request, data: Prepared, coefficients: Rows, sigma2: Array
) -> Process:
    coefficients, sample, sigma2 = lax.stop_gradient((coefficients, data.sample, sigma2))
    matrix = covariance(request.layout, coefficients, jnp.ones_like(coefficients), sample)
    variances, size = jnp.diagonal(matrix), request.layout.size
    each = standard_errors(variances, jnp.ones(variances.shape, bool), size).T
    of_sigma2 = sigma2 * jnp.sqrt(2 / sample.length.astype(sigma2.dtype))
    return request.process(each[:size], data.scale * each[size:].sum(0), of_sigma2)
