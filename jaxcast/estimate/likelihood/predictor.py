"""The error filter of the best prediction from a whole sample, and its adjoint.

Levinson's recursion would take O(n²). The Schur filter's last generators give it in O(n), by two
divisions that are stable for an invertible MA part. docs/adjoint.md derives it.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jaxcast.core.lags import Rows, row_numbers
from jaxcast.core.schur import Generators
from jaxcast.estimate.layout import Layout
from jaxcast.estimate.likelihood.sparse import Sparse
from jaxcast.estimate.vectorised import apart, framed, shifted_inner, stacked


def error_filter(
    layout: Layout, coefficients: Rows, end: Generators, length: Array
) -> tuple[Rows, Array, Callable[[Rows], tuple[Rows, Generators]]]:
    """The `length` + 1 terms, their rounding error, and the map back of their derivatives.

    `end` is as in `passes.Trail`: its change begins at row `length`.
    """

    def polynomials(x: Rows) -> tuple[Sparse, Sparse]:
        model = layout.factors(x)
        return Sparse.of(model, "ar"), Sparse.of(model, "ma")

    (ar, ma), pull_polynomials = jax.vjp(polynomials, coefficients)
    r = len(end.gain)
    rows = len(end.change)
    # The terms reach back to lag -r, and a division reads r rows more.
    origin = 2 * r
    stop = origin + length.max() + 1

    def from_end(x: Rows) -> Rows:
        return jnp.where(row_numbers(x) < length, 0, x)

    def over_spectrum(x: Rows) -> tuple[Rows, Rows]:
        half = jnp.where(row_numbers(x) <= origin + length, ma.divide(x, r, stop), 0)
        return half, ma.divide(half, r, stop, way=-1)

    def lagged_products(lags: tuple[int, ...], *pairs: tuple[Rows, Rows]) -> Rows:
        later = apart(lambda: jnp.stack([x for x, _ in pairs], 1))
        earlier = apart(lambda: jnp.stack([x for _, x in pairs], 1))
        return shifted_inner(earlier, framed(later, 0, len(later) + r), lags, stop)

    past = framed(stacked(end.gain[::-1], end.variance[None]), r, rows + r + 1)
    future = framed(from_end(end.change), origin + 1, rows)
    half, whole = over_spectrum(ar.times(past) + ar.times(future, way=-1))

    def pull(bar: Rows) -> tuple[Rows, Generators]:
        half_bar, sum_bar = over_spectrum(framed(bar, origin, len(whole) - origin))
        ar_bar = lagged_products(ar.lags, (sum_bar, past), (future, sum_bar))
        ma_bar = -lagged_products(ma.lags, (sum_bar, half), (whole, half_bar))
        past_bar = ar.times(sum_bar[: origin + r + 1], way=-1)
        change_bar = from_end(ar.times(sum_bar)[origin + 1 :])
        end_bar = Generators(past_bar[origin], past_bar[r:origin][::-1], change_bar)
        return pull_polynomials((Sparse(ar_bar, ar.lags), Sparse(ma_bar, ma.lags)))[0], end_bar

    # The divisions end at the terms that are known: a 1, and zeros at the negative lags.
    known = whole[r : origin + 1]
    rounding = jnp.abs(known - (row_numbers(known) == r)).max(0)
    return whole[origin:], rounding, pull
