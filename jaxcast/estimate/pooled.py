"""One set of coefficients for many series, each with its own level and scale."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from numbers import Real
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxcast import limits
from jaxcast.core.inputs import Numbers, as_series, horizon
from jaxcast.core.process import Process
from jaxcast.core.routing import route
from jaxcast.errors import InputError
from jaxcast.estimate.fit import Fit, announced, blank_failures, checked_gaps, fit_at
from jaxcast.estimate.objective import Pool, Training, in_every_lane, train
from jaxcast.estimate.optimise.region import Region
from jaxcast.estimate.optimise.training import check_optimizer
from jaxcast.estimate.orders import Periods, SeasonalOrders
from jaxcast.estimate.request import Prepared, Request, in_lanes, prepare
from jaxcast.estimate.status import Status

_MAX_STEPS = 10_000_000


def fit_pooled(
    y: Numbers,
    order: Sequence[int] = (0, 0, 0),
    seasonal_order: SeasonalOrders = (0, 0, 0),
    period: Periods = 1,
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

    Each series keeps its own mean and `sigma2`, at their best values given those coefficients, so
    it need not be long enough to fit alone. Failed series and exact patterns have no say. The
    function works under `jit` and `vmap`, and its derivatives in `y` include the change in the
    coefficients.

    Args:
        y: Series, with time on the last axis. Leading NaN are padding, and others are gaps.
        order: (p, d, q).
        seasonal_order: (P, D, Q); with a list of periods, one for each.
        period: The steps in a season, or a list of them.
        constant: Whether each series has a mean, or with differencing a drift. By default only an
            undifferenced model has one.
        loss: "likelihood" is minus the log-likelihood per observation. "mse" is the mean squared
            error over all origins and leads 1 to `h`, after each series is scaled so that its
            differences have unit variance. A function `loss(process, y)` gets the series in rows,
            in their own units, and returns one number or a row for each series.
        h: The last lead of "mse".
        penalty: A function of a process with the shared coefficients. It is added to the loss.
        bounds: Such as `{"ar1": (0, 0.9), "sma1": (None, -0.2)}`. Equal ends hold a coefficient.
        optimizer: Any optax optimiser; by default `optax.lbfgs()`.
        steps: The most steps to take.
        tolerance: Training stops when the largest slope is at most this times the larger of the
            loss and the first slope. The default is 5e-7, or 2e-3 in float32.
        gaps: False promises that there are none, and a series with one then fails. Under `jit`
            or `vmap` that saves compiling the filter for gaps.

    Returns:
        A fit whose coefficients have no batch axes. Its `loglik` and criteria are per series, and
        each bears an equal share of the coefficients, so `aic` sums to that of the whole.

    Example:
        >>> import jaxcast as jc
        >>> panel = [[1.0, 3, 2, 5, 4, 6, 5, 8], [20, 10, 30, 20, 40, 50, 40, 60]]
        >>> pooled = jc.fit_pooled(panel, (0, 1, 1))
        >>> pooled.process.ma.shape, pooled.process.sigma2.shape
        ((1,), (2,))
    """
    y = as_series("y", y)
    request = Request.checked(order, seasonal_order, period, constant)
    request.without_arma().check_length(y)
    if not request.layout.size:
        raise InputError("The model has no AR or MA term to pool. Raise an order, or use fit.")
    _check_objective(loss, horizon(h), penalty, y.shape[-1] - request.lost)
    check_optimizer(optimizer)
    if tolerance is not None and not (isinstance(tolerance, Real) and tolerance >= 0):
        raise InputError(f"tolerance must be a number from 0 up, such as 1e-4, not {tolerance!r}.")
    region = Region.checked(request.layout, bounds)
    steps = limits.whole_number("steps", steps, 1, _MAX_STEPS)
    training = Training(request, region, loss, h, penalty, optimizer, steps, tolerance)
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
def _fit_pooled(training: Training, gaps: bool | None, y: Array) -> Fit:
    request = training.request
    lanes, healthy = in_lanes(y, request.without_arma().fewest_observations, gaps)

    def run(gaps: bool) -> tuple[Fit, Array]:
        return _fit_all(training, prepare(request, gaps, lanes, healthy))

    result, shared = route(run, lanes, gaps)
    result = blank_failures(result, y.shape[:-1])
    own = result.process
    return result._replace(process=request.process(shared, own.mean, own.sigma2))


def _fit_all(training: Training, data: Prepared) -> tuple[Fit, Array]:
    """Each series' fit, and the shared coefficients."""
    request = training.request
    # A failed series has nothing to say, and an exact pattern would have an unbounded likelihood.
    plain = fit_at(request.without_arma(), data, data.y[:0], True, 0)
    counted = plain.status == int(Status.OK)
    best = train(training, Pool(data, counted, plain.process.sigma2))
    shared = training.region.coefficients(best.point)
    searched = request.layout.size / jnp.maximum(counted.sum(dtype=data.y.dtype), 1)
    data = data._replace(healthy=data.healthy & jnp.isfinite(best.loss))
    coefficients = in_every_lane(shared, len(counted))
    return fit_at(request, data, coefficients, best.converged, searched), shared
