"""The coefficients that training may visit: stationary, invertible and within the user's bounds."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcast.core.roots import is_stable
from jaxcast.errors import InputError
from jaxcast.estimate.layout import Layout

# No inverse root of a factor is let beyond this modulus.
_RADIUS = 0.9999
_TRIES = 5_000


class Region(NamedTuple):
    """A smooth map from a free vector to coefficients in the layout's order. It is static.

    A factor without bounds goes through its partial autocorrelations, and so cannot leave the
    region. A `direct` one is only kept within its bounds; above order one, ask `contains`.
    """

    layout: Layout
    low: tuple[float, ...]
    high: tuple[float, ...]

    @classmethod
    def checked(cls, layout: Layout, bounds: Any) -> "Region":
        bounds = {} if bounds is None else bounds
        if not isinstance(bounds, Mapping):
            raise InputError(f"bounds must look like {{'ar1': (0, 0.9)}}, not {bounds!r}.")
        # No stationary polynomial has a coefficient beyond that of (1 + B)ⁿ.
        reach = np.array([math.comb(n, j) * _RADIUS**j for n, j in _orders_and_lags(layout)])
        low = -reach
        high = reach.copy()
        for name, pair in bounds.items():
            if name not in layout.names:
                terms = ", ".join(layout.names)
                raise InputError(f"bounds names {name!r}, but the model's terms are {terms}.")
            i = layout.names.index(name)
            lowest, highest = _checked_pair(name, pair)
            low[i] = max(low[i], lowest)
            high[i] = min(high[i], highest)
            if low[i] > high[i]:
                raise _no_model(name)
        names = layout.names
        direct = tuple(j for j, at in enumerate(layout.slices) if set(names[at]) & set(bounds))
        return cls(layout._replace(direct=direct), tuple(low.tolist()), tuple(high.tolist()))

    def coefficients(self, u: Array) -> Array:
        layout = self.layout
        powers = [_RADIUS**lag for _, lag in _orders_and_lags(layout)]
        low, high, shrink = (jnp.asarray(x, u.dtype) for x in (self.low, self.high, powers))
        bounded = jnp.clip(low + (high - low) * (1 + jnp.sin(u)) / 2, low, high)
        free = layout.constrain(u[:, None])[:, 0] * shrink
        direct = [x.direct for x in layout.polynomials]
        return jnp.where(np.repeat(direct, layout.orders), bounded, free)

    def contains(self, coefficients: Array) -> Array:
        model = self.layout.factors(coefficients)
        return jnp.stack([is_stable(x) for factor in model for x in (factor.ar, factor.ma)]).all()

    def start(self) -> np.ndarray:
        """A free vector inside the region, near white noise."""
        u = np.zeros(self.layout.size)
        for x in self.layout.polynomials:
            if x.direct:
                u[x.where] = _start_of_factor(x.name, *np.array([self.low, self.high])[:, x.where])
        return u


def _orders_and_lags(layout: Layout) -> list[tuple[int, int]]:
    return [(order, lag) for order in layout.orders for lag in range(1, order + 1)]


def _checked_pair(name: str, pair: Any) -> tuple[float, float]:
    try:
        low, high = pair
        low = -math.inf if low is None else float(low)
        high = math.inf if high is None else float(high)
        if low <= high:
            return low, high
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"The bounds of {name} must be (lowest, highest), with None for no bound, not {pair!r}."
    )


def _no_model(name: str) -> InputError:
    return InputError(
        f"No stationary and invertible model was found within the bounds on {name}. Widen them."
    )


def _start_of_factor(name: str, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Try ever wider random coefficients. The map is flat at a bound, so stay a little inside."""
    rng = np.random.default_rng(0)
    sign = -1 if name.endswith("ar") else 1
    inset = 0.05 * np.minimum(high - low, 1)
    for spread in np.linspace(0, 1.5, _TRIES):
        tried = np.clip(spread * rng.normal(size=len(low)), low + inset, high - inset)
        if np.abs(np.roots(np.r_[1, sign * tried])).max() <= _RADIUS:
            return np.arcsin(2 * (tried - low) / np.where(high > low, high - low, 1) - 1)
    raise _no_model(name)
