"""`fit`: exact maximum likelihood on arrays, as a pure and differentiable function.

Series whose values are at hand go to the driver of the estimators, with its compiled kernels, its
threads and its blocks that fit a device's memory. Traced ones stay in JAX. Both ways share the
preparation, the search, the choice among starts and the rules for a status.
"""

from collections.abc import Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcast.core.drafts import DRAFT_OPTIONS, DRAFT_VALUES, QUICKER_OPTIONS
from jaxcast.core.inputs import Numbers, as_series, beside, is_traced
from jaxcast.engine.fitting import designed_starts, fit_models, has_enough_data, is_sound
from jaxcast.engine.models import Models, Orders
from jaxcast.engine.runtime import Runtime, find_devices
from jaxcast.engine.series import SeriesSet
from jaxcast.engine.uncertainty import covariances
from jaxcast.estimate.fit import (
    Fit,
    Solution,
    Task,
    announced,
    blank_failures,
    checked_gaps,
    errors_as_process,
    solve_traced,
    summarised,
)
from jaxcast.estimate.implicit import Slopes, slopes_at, tangent_of
from jaxcast.estimate.loops import for_accelerator
from jaxcast.estimate.optimise.lanes import POLISHED
from jaxcast.estimate.orders import Periods, SeasonalOrders, checked_starts
from jaxcast.estimate.request import Request
from jaxcast.estimate.status import status_of


def fit(
    y: Numbers,
    order: Sequence[int] = (0, 0, 0),
    seasonal_order: SeasonalOrders = (0, 0, 0),
    period: Periods = 1,
    *,
    constant: bool | None = None,
    starts: int | None = None,
    stderr: bool = False,
    gaps: bool | None = None,
) -> Fit:
    """Fit an ARIMA model to each series by exact maximum likelihood.

    It works under `jit` and `vmap`, and can be differentiated in `y` to any order. The derivatives
    include the change in the estimates, by the implicit function theorem.

    Args:
        y: Series, with time on the last axis. Leading NaN are padding, and others are gaps.
        order: (p, d, q).
        seasonal_order: (P, D, Q), or a list with one for each period.
        period: The length of the season, or a list of several such as [24, 168].
        constant: Whether there is a mean, or with differencing a drift. By default only an
            undifferenced model has one.
        starts: The number of searches for each series; by default as many as the orders call for.
        stderr: Whether to find standard errors too.
        gaps: Whether `y` has gaps. Under `jit` or `vmap`, False saves compiling the filter for
            them, and a series that has one then fails.

    Returns:
        A `Fit` with the batch shape and the floating-point type of `y`.

    Example:
        >>> import jaxcast as jc
        >>> y = [12.0, 14, 13, 16, 15, 15, 18, 17, 19, 18, 21, 20]
        >>> found = jc.fit(y, (0, 1, 1))
        >>> print(f"{found.process.ma[0]:.2f} {jc.Status(int(found.status)).name}")
        -0.30 OK
    """
    y = as_series("y", y)
    request = Request.checked(order, seasonal_order, period, constant)
    request.check_length(y)
    task = Task(request, checked_starts(starts), bool(stderr), checked_gaps(gaps, y))
    return announced(_solve(task, y).fit)


def _is_at_hand(y: Array) -> bool:
    """Whether this host can read all of `y`."""
    return not is_traced(y) and getattr(y, "is_fully_addressable", True)


def _device_for(y: Array) -> str | None:
    """The devices that `y` is tied to, or else the one that the user has made JAX's default."""
    default = jax.default_device.value
    if getattr(y, "committed", False):
        devices = y.devices()
    elif isinstance(default, jax.Device):
        devices = {default}
    else:
        return default
    platform = next(iter(devices)).platform
    numbers = (str(i) for i, x in enumerate(find_devices(platform)) if x in devices)
    return f"{platform}:{','.join(numbers)}"


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _solve(task: Task, y: Array) -> Solution:
    return _solve_on_host(task, y) if _is_at_hand(y) else solve_traced(task, y)


@_solve.defjvp
def _solve_jvp(task: Task, primals: tuple[Array], tangents: tuple[Array]) -> tuple:
    (y,) = primals
    if _is_at_hand(y) and not for_accelerator():
        # For one series, even a draft's search takes less time than the rest of an eager `grad`.
        solution = _solve_on_host(task, y, drafts=y.size == y.shape[-1])
        slopes = _slopes_on_host(task, y, solution)
    else:
        solution = _solve(task, y)
        slopes = _slopes(task, y, solution)
    return solution, _tangent(task, slopes, *tangents)


_slopes = jax.jit(slopes_at, static_argnums=0)
_host_slopes = jax.jit(slopes_at, static_argnums=0, compiler_options=QUICKER_OPTIONS)
_draft_slopes = jax.jit(slopes_at, static_argnums=0, compiler_options=DRAFT_OPTIONS)
_tangent = jax.jit(tangent_of, static_argnums=0)


def _slopes_on_host(task: Task, y: Array, solution: Solution) -> Slopes:
    """In double precision, like the search, which may end where single precision cannot follow."""
    dtype = solution.point.dtype
    compiled = _draft_slopes if y.size <= DRAFT_VALUES else _host_slopes
    with jax.enable_x64(True):
        slopes = compiled(task, *jax.tree.map(lambda x: _cast(x, np.dtype(float)), (y, solution)))
        return jax.tree.map(lambda x: _cast(x, dtype), slopes)


def _cast(x: Array, dtype: np.dtype) -> np.ndarray:
    """On the host, where it needs no compilation. Whole numbers stay as they are."""
    return np.asarray(x, dtype if jnp.issubdtype(x.dtype, jnp.floating) else None)


@np.errstate(all="ignore")
def _solve_on_host(task: Task, y: Array, drafts: bool = False) -> Solution:
    request = task.request
    dtype = jnp.promote_types(jnp.result_type(y), jnp.float32)
    batch = y.shape[:-1]
    rows = np.asarray(y, float).reshape(-1, y.shape[-1])
    begin = rows.shape[1] * np.arange(len(rows))
    series = SeriesSet.of(rows.ravel(), np.zeros((rows.size, 0)), begin, begin + rows.shape[1])
    orders = Orders.of(request.orders, len(rows))
    room = request.layout.orders
    models = Models.unfitted(room, np.arange(len(rows)), orders, request.constant, regressors=0)

    runtime = Runtime(_device_for(y), dtype if for_accelerator() else float, drafts=drafts)
    usable = (series.infinite < 0) & has_enough_data(series, models)
    if task.gaps is False:
        usable &= series.observed == series.end - series.first
    able = np.flatnonzero(usable)
    tried = models.take(able)
    starts = designed_starts(tried, task.starts)
    tried = fit_models(series, tried, starts, runtime, request.constant, POLISHED)
    models = tried if usable.all() else models.with_rows(able, tried)

    def rounded(x: np.ndarray) -> np.ndarray:
        return x.astype(dtype)

    sigma2 = rounded(models.sigma**2)
    count = rounded(models.count)
    process = request.process(rounded(models.coefficients.T), rounded(models.mean), sigma2)
    status = status_of(is_sound(series, models), models.sigma == 0, models.converged)
    result = summarised(process, rounded(models.loglik), count, request.estimated, status)
    if task.stderr:
        matrices, units = covariances(series, models, runtime)
        variances = np.diagonal(matrices, axis1=1, axis2=2)[:, : request.estimated]
        errors = errors_as_process(
            request, rounded(variances), rounded(units[:, -1]), sigma2, count
        )
        result = result._replace(stderr=errors)
    point = rounded(models.point).reshape(*batch, request.layout.size)
    solution = Solution(blank_failures(result, batch), point)  # type: ignore[arg-type]
    return jax.device_put(beside(y, solution))
