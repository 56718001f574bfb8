"""How a vector of coefficients is laid out, and the map that keeps it stationary and invertible."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcast.core.factors import Factor, Factors
from jaxcast.core.lags import Rows, from_reflections, monic

_PEAK = 1.5
_NEAR_A_PEAK = 4e-4  # where a wave is within 1e-7 of its end
_HIGHEST_ORDER_UNROLLED = 5
# A partial autocorrelation. Any nearer 1, a search would take rounding for gains in likelihood.
_LARGEST_SEASONAL_AR = 1 - 1e-8


def _fold(u: Array) -> Array:
    """Reflect the line into [-1, 1]."""
    turns = jnp.round(u / 2)
    return (u - 2 * turns) * (1 - 2 * jnp.abs(turns - 2 * jnp.round(turns / 2)))


def _wave(u: Array) -> Array:
    """Like a sine, but a cubic between its peaks at ±1.5, which a CPU can vectorise."""
    x = _fold(u / _PEAK)
    return x * (3 - x * x) / 2


def _unwave(y: np.ndarray) -> np.ndarray:
    return 2 * _PEAK * np.sin(np.arcsin(y) / 3)


class Polynomial(NamedTuple):
    """One AR or MA polynomial of a layout."""

    name: str  # "ar", "ma", "sar" or "sma"
    where: slice  # among the coefficients
    period: int
    direct: bool
    folds: bool

    @property
    def order(self) -> int:
        return self.where.stop - self.where.start

    @property
    def is_ar(self) -> bool:
        return self.name.endswith("ar")

    @property
    def is_seasonal_ar(self) -> bool:
        return self.name == "sar"

    @property
    def sign(self) -> int:
        """That of its coefficients in the lag polynomial."""
        return -1 if self.is_ar else 1


class Layout(NamedTuple):
    """The static shape of a kernel. Any model with orders up to these fits in it.

    Attributes:
        orders: p and q of each factor in turn, such as (p, q, P, Q).
        periods: of each factor; the first is 1.
        direct: the places in `orders` of polynomials that are searched in their own coefficients,
            so that some can be held. The others are searched in partial autocorrelations.
    """

    orders: tuple[int, ...]
    periods: tuple[int, ...]
    direct: tuple[int, ...] = ()

    @property
    def period(self) -> int:
        return self.periods[-1]

    @property
    def size(self) -> int:
        return sum(self.orders)

    @property
    def ar_degree(self) -> int:
        """Of the multiplied-out AR polynomial."""
        return int(np.dot(self.orders[::2], self.periods))

    @property
    def depth(self) -> int:
        """The degree of the longer multiplied-out polynomial."""
        return max(self.ar_degree, int(np.dot(self.orders[1::2], self.periods)))

    def general_depth(self, lost: np.ndarray | int) -> np.ndarray:
        """Of the general filter's state, which also holds the values `lost` to differences."""
        return np.maximum(self.depth, self.ar_degree + lost)

    @property
    def polynomials(self) -> list[Polynomial]:
        """The AR and the MA polynomial of each factor in turn.

        One that `folds` is kept invertible by reflection rather than by a wave. Both reach the
        unit circle, where maxima often lie. The likelihood is symmetric there, so reflection keeps
        it quadratic and saves a third of the evaluations. But reflection stalls beside a
        cancelling AR root, and has kinks above order one.
        """
        found = []
        start = 0
        for j, order in enumerate(self.orders):
            factor, is_ma = divmod(j, 2)
            name = ("s" if factor else "") + ("ma" if is_ma else "ar")
            where = slice(start, start + order)
            folds = bool(is_ma) and self.orders[j - 1 : j + 1] == (0, 1)
            found.append(Polynomial(name, where, self.periods[factor], j in self.direct, folds))
            start += order
        return found

    @property
    def names(self) -> list[str]:
        """Such as ar1 and sma1. Seasons after the first add their period, as in sar1_168."""
        return [
            f"{x.name}{lag}" + (f"_{x.period}" if j >= 4 else "")
            for j, x in enumerate(self.polynomials)
            for lag in range(1, x.order + 1)
        ]

    @property
    def slices(self) -> list[slice]:
        return [x.where for x in self.polynomials]

    def mask(self, orders: np.ndarray) -> np.ndarray:
        """Which coefficients each row of (p, q, P, Q, ...) uses."""
        polynomial = np.repeat(np.arange(len(self.orders)), self.orders)
        lag = np.concatenate([np.arange(order) for order in self.orders])
        return lag < orders[..., polynomial]

    def constrain(self, u: Rows) -> Rows:
        """Coefficients from unconstrained values. Trailing zeros in a polynomial stay zeros."""
        return self.from_reflections(self.squash(u))

    def squash(self, u: Rows) -> Rows:
        """Partial autocorrelations from unconstrained values, each from its own, unless `direct`.

        An AR term goes through two waves, and so nears its ends like a fourth power. Where an AR
        and an MA root cancel on the unit circle, the likelihood can rise along a ridge with
        1 - |φ| ∝ (1 - |θ|)². Beside one wave for θ, that makes the ridge straight; under tanh it
        curves, and takes ten times the evaluations to follow.
        """
        k = _wave(self._replaced(u, "is_ar", lambda: _PEAK * _wave(u / _PEAK)))
        k = self._replaced(k, "is_seasonal_ar", lambda: _LARGEST_SEASONAL_AR * k)
        k = self._replaced(k, "folds", lambda: _fold(u))
        return self._replaced(k, "direct", lambda: u)

    def _replaced(self, x: Rows, kind: str, other: Callable[[], Rows]) -> Rows:
        """`x`, with `other()` in the rows of polynomials of this kind."""
        rows = np.repeat([getattr(each, kind) for each in self.polynomials], self.orders)
        if not rows.any():
            return x
        return other() if rows.all() else jnp.where(rows[:, None], other(), x)

    def from_reflections(self, k: Rows) -> Rows:
        """Coefficients from what `squash` gives."""
        parts = [
            k[x.where] if x.direct else x.sign * _from_reflections(k[x.where])
            for x in self.polynomials
            if x.order
        ]
        return jnp.concatenate(parts) if parts else k

    def onto_circle(self, u: Rows) -> Rows:
        """Finish the way of MA roots that all but lie on the unit circle.

        A wave is so flat at its peak that a search ends a little short of it, by an amount that
        jumps with the data.
        """
        waves = [not (x.is_ar or x.direct or x.folds) for x in self.polynomials]
        rows = np.repeat(waves, self.orders)
        if not rows.any():
            return u
        peak = _PEAK * (2 * jnp.floor(u / (2 * _PEAK)) + 1)
        near = rows[:, None] & (jnp.abs(u - peak) < _NEAR_A_PEAK)
        return jnp.where(near, peak, u)

    def unsquash(self, reflections: np.ndarray) -> np.ndarray:
        """Unconstrained values from rows of partial autocorrelations, where not `direct`."""
        u = reflections.copy()
        for x in self.polynomials:
            if x.is_seasonal_ar:
                u[..., x.where] = np.clip(u[..., x.where] / _LARGEST_SEASONAL_AR, -1, 1)
            if x.is_ar:
                u[..., x.where] = _PEAK * _unwave(_unwave(u[..., x.where]) / _PEAK)
            elif not x.folds:
                u[..., x.where] = _unwave(u[..., x.where])
        return u

    def factors(self, coefficients: Rows, differences: Sequence[Rows] | None = None) -> Factors:
        """The polynomials of `coefficients`, with each factor's difference polynomial."""
        lagged = [monic(x.sign * coefficients[x.where]) for x in self.polynomials]
        differences = differences or [monic(coefficients[:0])] * len(self.periods)
        return Factors(tuple(map(Factor, lagged[::2], lagged[1::2], differences, self.periods)))


def _from_reflections(k: Rows) -> Rows:
    """The polynomial's coefficients from lag 1. Low orders compile sooner without a loop."""
    if len(k) > _HIGHEST_ORDER_UNROLLED:
        return from_reflections(k)[1:]
    terms: list[Array] = []
    for last in jnp.unstack(k):
        terms = [x - last * y for x, y in zip(terms, reversed(terms), strict=True)] + [-last]
    return jnp.stack(terms)
