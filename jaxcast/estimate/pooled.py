"""One set of coefficients for many series, each with its own level and scale."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcast import limits
from jaxcast.core.accuracy import squared_errors
from jaxcast.core.inputs import Numbers, as_series, horizon
from jaxcast.core.process import Process
from jaxcast.core.routing import route
from jaxcast.errors import InputError
from jaxcast.estimate.fit import Fit, announced, blank_failures, checked_gaps, fit_at
from jaxcast.estimate.likelihood.profile import evaluate
from jaxcast.estimate.optimise.region import Region
from jaxcast.estimate.optimise.training import check_optimizer, minimise
from jaxcast.estimate.request import Prepared, Request, in_lanes, prepare
from jaxcast.estimate.status import Status

_MAX_STEPS = 10_000_000


class _Training(NamedTuple):
    request: Request
    region: Region
    loss: str | Callable[[Process, Array], Array]
    h: int
    penalty: Callable[[Process], Array] | None
    optimizer: Any
    steps: int
    tolerance: float | None


def fit_pooled(
    y: Numbers,
    order: Sequence[int] = (0, 0, 0),
    seasonal_order: Sequence[int] = (0, 0, 0),
    period: int = 1,
    *,
    constant: bool | None = None,
    loss: str | Callable[[Process, Array], Array] = "likelihood",
    h: int = 1,
    penalty: Callable[[Process], Array] | None = None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    optimizer: Any = None,
    steps: int = 500,
    tolerance: float | None = None,
    gaps: bool | None = None,
) -> Fit:
    """Train stationary, invertible ARMA coefficients that all the series in `y` share.

    `loss` is "likelihood", "mse" over leads 1 to `h`, or `loss(process, y)` for series in rows.
    `penalty(process)` is added to it. `bounds` looks like `{"ar1": (0, 0.9)}`. `optimizer` is any
    of optax's, by default L-BFGS. The other arguments are as in `fit`.
    """
    y, request = as_series("y", y), Request.checked(order, seasonal_order, period, constant)
    request.without_arma().check_length(y)
    if not request.layout.size:
        raise InputError("The model has no AR or MA term to pool. Raise an order, or use fit.")
    _check_objective(loss, horizon(h), penalty, y.shape[-1] - request.lost)
    check_optimizer(optimizer)
    if tolerance is not None and not (isinstance(tolerance, Real) and tolerance >= 0):
        raise InputError(f"tolerance must be a number from 0 up, such as 1e-4, not {tolerance!r}.")
    region = Region.checked(request.layout, bounds)
    steps = limits.whole_number("steps", steps, 1, _MAX_STEPS)
    training = _Training(request, region, loss, h, penalty, optimizer, steps, tolerance)
    return announced(_fit_pooled(training, checked_gaps(gaps, y), y))


def _check_objective(loss: Any, h: int, penalty: Any, longest: int) -> None:
    if not callable(loss) and not (isinstance(loss, str) and loss in ("likelihood", "mse")):
        raise InputError(
            f"loss must be 'likelihood', 'mse' or a function of a process and y, not {loss!r}."
        )
    if h > 1 and loss != "mse":
        raise InputError("h is the last lead of loss='mse'. Give that loss, or leave h out.")
    if h > longest:
        raise InputError(f"h is {h}, but differencing leaves {longest} values. Lower h.")
    if penalty is not None and not callable(penalty):
        raise InputError(
            "penalty must be a function of a process, such as lambda m: 0.1 * (m.ar**2).sum(), "
            f"not {penalty!r}."
        )


@partial(jax.jit, static_argnums=(0, 1))
def _fit_pooled(training: _Training, gaps: bool | None, y: Array) -> Fit:
    request = training.request
    lanes, healthy = in_lanes(y, request.without_arma().fewest_observations, gaps)
    result, shared = route(
        lambda gaps: _train(training, gaps, prepare(request, gaps, lanes, healthy)), lanes, gaps
    )
    result = blank_failures(result, y.shape[:-1])
    own = result.process
    return result._replace(process=request.process(shared, own.mean, own.sigma2))


def _train(training: _Training, gaps: bool, data: Prepared) -> tuple[Fit, Array]:
    request, region, dtype = training.request, training.region, data.y.dtype
    # A failed series has nothing to say, and an exact pattern would have an unbounded likelihood.
    plain = fit_at(request.without_arma(), data, data.y[:0], True, 0)
    counted = plain.status == int(Status.OK)
    start = jnp.asarray(region.start(), dtype)

    def objective(u: Array) -> Array:
        shared = region.coefficients(u)
        inside = region.contains(shared)
        shared = jnp.where(inside, shared, region.coefficients(start))
        value = _loss(training, gaps, data, counted, plain.process.sigma2, shared)
        if training.penalty is not None:
            zero = jnp.zeros((), dtype)
            value += jnp.sum(training.penalty(request.process(shared, zero, zero + 1)))
        return jnp.where(inside, value, jnp.inf).astype(dtype)

    tolerance = training.tolerance
    tolerance = float(jnp.finfo(dtype).eps) ** 0.4 if tolerance is None else tolerance
    best = minimise(objective, start, training.optimizer, training.steps, tolerance)
    shared = region.coefficients(best.point)
    searched = request.layout.size / jnp.maximum(counted.sum(dtype=dtype), 1)
    data = data._replace(healthy=data.healthy & jnp.isfinite(best.loss))
    return fit_at(request, data, _in_every_lane(shared, data), best.converged, searched), shared


def _in_every_lane(shared: Array, data: Prepared) -> Array:
    return jnp.broadcast_to(shared[:, None], shared.shape + data.scale.shape)


def _loss(
    training: _Training, gaps: bool, data: Prepared, counted: Array, spread: Array, shared: Array
) -> Array:
    """The mean loss of the `counted` series; `spread` is the variance of their differences."""
    request, coefficients = training.request, _in_every_lane(shared, data)
    if training.loss == "likelihood":
        found = evaluate(request.layout, coefficients, data.sample)
        return _mean(found.loss * found.nobs, found.nobs, counted)
    # A counted series stands in for each of the others, so that no loss meets NaN or no variance.
    lane = jnp.where(counted, jnp.arange(len(counted)), counted.argmax())
    own = fit_at(request, data, coefficients, True, 0).process
    y, mean, sigma2 = data.y[:, lane], own.mean[lane], own.sigma2[lane]
    if callable(training.loss):
        values = jnp.asarray(training.loss(request.process(shared, mean, sigma2), y.T))
        if values.ndim and len(values) != len(lane):
            raise InputError(
                f"The loss has shape {values.shape}. Return one number, or a row for each of the "
                f"{len(lane):,} series."
            )
        return _mean(values.reshape(len(lane), -1).mean(1), 1, counted) if values.ndim else values
    unit = lax.rsqrt(jnp.where(counted, spread, 1))[lane]
    model = request.factors(shared[:, None])
    sums, counts = squared_errors(model, mean * unit, y * unit, training.h, gaps)
    return _mean(sums.sum(0), counts.sum(0), counted)


def _mean(sums: Array, counts: Array | int, counted: Array) -> Array:
    return jnp.where(counted, sums, 0).sum() / jnp.maximum(jnp.where(counted, counts, 0).sum(), 1)
