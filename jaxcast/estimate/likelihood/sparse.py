"""A multiplied-out seasonal polynomial, most of whose terms are zero, applied to whole series."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import reduce
from operator import add

import jax
from jax import Array, lax

from jaxcast.core.factors import Factors
from jaxcast.core.lags import Rows
from jaxcast.estimate.vectorised import apart, framed, put, row, stacked


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Sparse:
    """A polynomial with a leading 1, by its other terms. With `way` -1 it is one in 1/B."""

    taps: Rows
    lags: tuple[int, ...] = field(metadata={"static": True})

    @classmethod
    def of(cls, model: Factors, part: str) -> "Sparse":
        """The product of each factor's "ar", "ma" or "diff" polynomial."""
        lags = model.lags(part)[1:]
        whole = getattr(model, f"{part}_polynomial")()
        return cls(stacked(whole[:0], *(whole[lag : lag + 1] for lag in lags)), lags)

    @property
    def degree(self) -> int:
        return max(self.lags, default=0)

    def weigh(self, lagged: Callable[[int], Array]) -> Array:
        """The sum of each term's coefficient times `lagged` of its lag."""
        terms = (self.taps[j] * lagged(lag) for j, lag in enumerate(self.lags))
        # In a division the shortest lag is the last to be known.
        return reduce(add, reversed(list(terms)), lagged(0))

    def times(self, x: Rows, way: int = 1) -> Rows:
        """The product with `x`, which is zero beyond its ends."""
        wide = framed(x, self.degree, len(x) + self.degree)
        return apart(lambda: self.weigh(lambda lag: wide[self.degree - way * lag :][: len(x)]))

    def divide(self, x: Rows, first: int, stop: Array, way: int = 1) -> Rows:
        """`x` with its quotient in rows `first` to `stop`. The rows around them start it."""

        def step(count: Array, x: Rows) -> Rows:
            t = first + count if way > 0 else stop - 1 - count
            rest = self.weigh(lambda lag: -row(x, t - way * lag) if lag else row(x, t))
            return put(x, rest, t)

        return lax.fori_loop(0, stop - first, step, x) if self.lags else x
