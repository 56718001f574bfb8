"""The derivatives of exact forecasts in everything that they depend on, for a `Process`."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxcast.core.calls import FILTER_LANES, Call, as_process, checked_in_lanes
from jaxcast.core.factors import Terms
from jaxcast.core.forecasting import UNDETERMINED, prepare
from jaxcast.core.inputs import Numbers, as_history, horizon, last_values
from jaxcast.core.lags import Rows
from jaxcast.core.process import Process, from_terms, terms_of
from jaxcast.core.routing import known_gaps, route
from jaxcast.estimate.layout import Layout
from jaxcast.estimate.regression import History, observation_slopes, run_filter, value_slopes


class Sensitivity(NamedTuple):
    """What `sensitivity` returns. The shapes here leave out the batch axes.

    Attributes:
        forecast: The derivatives of each lead's forecast in each field of the process:
            `forecast.ar` has shape (h, p), and `forecast.mean` (h,).
        mse: Those of its mean squared error, likewise.
        observations: Those of each lead's forecast in each value of the series, (h, n).
    """

    forecast: Process
    mse: Process
    observations: Float[Array, "*batch h n"]


def sensitivity(m: Process, y: Numbers, h: int) -> Sensitivity:
    """Differentiate each exact forecast and its MSE in the fields of `m`, and the forecast in `y`.

    Args:
        m: A process whose differences are stationary.
        y: Series, with time on the last axis. Leading NaN are padding, and others are gaps.
        h: The number of leads.

    Returns:
        `forecast` and `mse`, which have the fields of `m` with an axis for the lead, and
        `observations`, of shape `(*batch, h, n)`. The coefficients are held still as `y` moves,
        and a missing value has derivative 0.

    Example:
        >>> import jaxcast as jc
        >>> s = jc.sensitivity(jc.Process(d=1), [5, 6, 4], 2)
        >>> print(s.forecast.mean, s.mse.sigma2, s.observations[0])
        [1. 2.] [1. 2.] [0. 0. 1.]
    """
    m = as_process(m)
    y, n = as_history(y, m)
    found = _sensitivity(m, y, h=horizon(h), gaps=known_gaps(y))
    return found._replace(observations=last_values(found.observations, n))


@checked_in_lanes(FILTER_LANES)
def _sensitivity(call: Call, m: Process, y: Array, *, h: int, gaps: bool | None) -> Sensitivity:
    """A process is a regression without regressors, whose slopes the estimators share."""
    (factors, mean, sigma2), y = prepare(call, m, y)
    terms = terms_of(m)
    orders = tuple(order for x in terms for order in x.orders[::2])
    layout = Layout(orders, tuple(x.period for x in terms))

    def in_every_lane(x: Rows) -> Rows:
        return jnp.broadcast_to(x, x.shape[:1] + call.batch)

    coefficients = [c for x in factors for c in (-x.ar[1:], x.ma[1:])]
    values = jnp.concatenate([in_every_lane(x) for x in (*coefficients, mean[None])])
    no_regressors = jnp.zeros((len(y) + h, 0, *call.batch), call.dtype)
    history = History(in_every_lane(y), no_regressors, tuple(x.diff for x in factors))

    def run(gaps: bool) -> tuple[Array, ...]:
        variance = run_filter(layout, gaps, values, history).forecast_variance
        in_y = observation_slopes(layout, gaps, values, history)
        return variance, in_y, *value_slopes(layout, gaps, values, history)

    variance, in_y, of_forecast, of_variance = route(run, y, gaps)
    call.require(~jnp.isnan(variance).any(0), UNDETERMINED)

    def by_field(slopes: Array, in_sigma2: Rows) -> Process:
        by_lead = call.answer(slopes.swapaxes(0, 1))
        lagged = [by_lead[..., where] for where in layout.slices]
        pairs = zip(lagged[::2], lagged[1::2], terms, strict=True)
        fields = [Terms(ar, ma, x.differences, x.period) for ar, ma, x in pairs]
        listed = isinstance(m.period, tuple)
        return from_terms(fields, by_lead[..., -1], call.answer(in_sigma2), listed)

    return Sensitivity(
        forecast=by_field(of_forecast, jnp.zeros_like(variance)),
        mse=by_field(sigma2 * of_variance, variance),
        observations=call.answer(in_y),
    )
