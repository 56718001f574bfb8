"""What a fit on arrays is asked for, and its series made ready for the likelihood."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcast.core.factors import Factors, difference_polynomial
from jaxcast.core.kalman import since_first
from jaxcast.core.lags import Rows, divide, row_numbers
from jaxcast.core.process import Process
from jaxcast.errors import InputError
from jaxcast.estimate.layout import Layout
from jaxcast.estimate.likelihood.profile import Sample
from jaxcast.estimate.orders import checked_orders, checked_period, has_constant


class Request(NamedTuple):
    """The static description of a model."""

    layout: Layout
    d: int
    D: int
    constant: bool

    @classmethod
    def checked(cls, order: Any, seasonal_order: Any, period: Any, constant: Any) -> "Request":
        p, d, q, P, D, Q = orders = checked_orders(order, seasonal_order)
        layout = Layout((p, q, P, Q), (1, checked_period(orders, period)))
        return cls(layout, d, D, has_constant(orders, constant))

    @property
    def lost(self) -> int:
        """The observations that differencing uses up."""
        return self.d + self.layout.period * self.D

    @property
    def fewest_observations(self) -> int:
        return self.lost + self.layout.size + self.constant + 1

    def without_arma(self) -> "Request":
        return self._replace(layout=Layout((0,) * len(self.layout.orders), self.layout.periods))

    def check_length(self, y: Array) -> None:
        if y.shape[-1] < self.fewest_observations:
            raise InputError(
                f"y has length {y.shape[-1]} on its last axis, but this model needs at least "
                f"{self.fewest_observations}. Put time last, give longer series, or lower the "
                "orders."
            )

    def factors(self, coefficients: Rows) -> Factors:
        """The polynomials of each lane's coefficients, differences included."""
        dtype, lanes = coefficients.dtype, coefficients.shape[1]
        plain, seasonal = (
            jnp.tile(jnp.asarray(difference_polynomial(times), dtype)[:, None], lanes)
            for times in (self.d, self.D)
        )
        return self.layout.factors(coefficients, (plain, seasonal))

    def process(self, coefficients: Array, mean: Array, sigma2: Array) -> Process:
        """A process from coefficients in the layout's order, lag first."""
        leaves = [coefficients[where].T for where in self.layout.slices] + [mean, sigma2]
        return Process.tree_unflatten((self.d, self.D, self.layout.period), leaves)


class Prepared(NamedTuple):
    """Series in lanes. One that is not `healthy` has been replaced by zeros."""

    y: Rows
    healthy: Array
    sample: Sample
    centre: Array  # taken from the mean
    scale: Array


def in_lanes(y: Array, fewest: int, gaps: bool | None) -> tuple[Rows, Array]:
    """Time-last series, time first, and which of them can be fitted."""
    y = y.reshape(-1, y.shape[-1]).T.astype(jnp.promote_types(y.dtype, jnp.float32))
    seen = ~jnp.isnan(y)
    healthy = ~jnp.isinf(y).any(0) & (seen.sum(0) >= fewest)
    if gaps is False:
        healthy &= ~(seen[:-1] & ~seen[1:]).any(0)
    return jnp.where(healthy, y, 0), healthy


def prepare(request: Request, gaps: bool, y: Rows, healthy: Array) -> Prepared:
    """Centre and scale the series; without `gaps`, also difference them and drop their padding."""
    (n, lanes), lost, seen = y.shape, request.lost, ~jnp.isnan(y)
    model = request.without_arma().factors(jnp.zeros((0, lanes), y.dtype))
    values, length = jnp.where(seen, y, 0), jnp.maximum(seen.sum(0, dtype=jnp.int32) - lost, 1)
    if gaps:
        constant = divide(since_first(seen).astype(y.dtype), model.diff_polynomial())
        level = lax.stop_gradient(jnp.nanmax(y, 0))
        centre = level * (request.constant and not lost)
        w = jnp.where(seen, values - (level if lost else centre), 0)
    else:
        time = row_numbers(y[lost:])
        seen, source = time < length, jnp.minimum(time + n - length, n - 1)
        w = jnp.take_along_axis(model.apply_diff(values, n), source, 0)
        constant, centre = seen.astype(y.dtype), lax.stop_gradient(w[0]) * request.constant
        w = jnp.where(seen, w - centre, 0)
    scale = jnp.abs(lax.stop_gradient(w)).max(0)
    scale = jnp.where(scale > 0, scale, 1)
    target = jnp.where(seen, w / scale, jnp.nan if gaps else 0)
    columns = jnp.stack([target, constant] if request.constant else [target], axis=1)
    sample = Sample(columns, length, tuple(x.diff for x in model) if gaps else None)
    return Prepared(y, healthy, sample, centre, scale)
