"""The exact likelihood, with the regression coefficients and the shock variance solved for."""

import math
from functools import reduce
from operator import mul
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcast.core import kalman, schur
from jaxcast.core.lags import Rows, row_numbers
from jaxcast.estimate.layout import Layout
from jaxcast.estimate.likelihood.start import start_filter
from jaxcast.estimate.loops import for_accelerator
from jaxcast.estimate.vectorised import CPU_LANES, sum_rows

# A logarithm costs as much as ten products, and this many precisions cannot underflow in float64.
LOGS_IN_ONE = 16


class Sample(NamedTuple):
    """Series in lanes: `columns` is (time, target and regressors, lane), scaled to about 1.

    Complete series come differenced, from row 0 to row `length`, with zeros after that. Series
    with gaps come undifferenced, with NaN in the target, and bring their `differences` along.
    """

    columns: Any
    length: Any
    differences: Any = None  # a polynomial for each factor
    dummies: Any = None  # for a few gaps in a series otherwise treated as complete; see `dummies`
    places: Any = None  # or the times of many, beside the `differences`; see `precision`


class Profile(NamedTuple):
    """The likelihood at the best regression coefficients and shock variance."""

    loss: Array  # minus the log-likelihood per observation, less (1 + log 2π) / 2
    squares: Array  # sum of squared standardised innovations
    nobs: Array  # observations that the likelihood covers
    beta: Array
    beta_covariance: Array  # per unit shock variance; zero for a regressor that was dropped
    rounding: Array | None = None  # if many gaps were interpolated; see `lines.rounding`


def sweep(gram: Array, floor: Array | float) -> tuple[Array, Rows]:
    """The inverse and the pivots; zeros for a column that earlier ones span to within `floor`."""
    eps = float(jnp.finfo(gram.dtype).eps)
    index = row_numbers(gram[0])

    def step(matrix: Array, j: Array) -> tuple[Array, Array]:
        row = matrix[j]
        here = index == j
        keep = row[j] > eps**0.7 * gram[j, j] + floor
        scale = jnp.where(keep, 1 / jnp.where(keep, row[j], 1), 0)
        edge = jnp.where(here, -1, row)
        swept = jnp.where(here | here[:, None], 0, matrix) - edge * edge[:, None] * scale
        return swept, jnp.where(keep, row[j], 0)

    swept, pivots = lax.scan(step, gram, jnp.arange(gram.shape[0]))
    return -swept, pivots


def cross_products(a: Array, b: Array, precisions: Rows, stop: Array | None = None) -> Array:
    """X'Γ⁻¹Y, from the innovations of each column of X and of Y."""
    return sum_rows(lambda x, y, p: x[:, None] * (y * p), a, b, precisions, stop=stop)


def combine(columns: Array, beta: Array) -> Array:
    """The target less the regression."""
    if beta.shape[0] == 1:  # the common case fuses better without a reduction
        return columns[:, 0] - columns[:, 1] * beta[0]
    return columns[:, 0] - (columns[:, 1:] * beta).sum(1)


def floored(squares: Array, count: Array) -> Array:
    """Keep an exact fit's likelihood finite. The data are scaled, so the floor is relative."""
    return squares + count * (100 * float(jnp.finfo(squares.dtype).eps)) ** 2


def profile(errors: Array, precisions: Rows, count: Array, stop: Array | None = None) -> Profile:
    """Solve by GLS from each column's innovations. An unused row has a precision of 0."""
    beta = jnp.zeros((0, *errors.shape[2:]), errors.dtype)
    inverse = beta[:, None][:, :0]
    if errors.shape[1] > 1:
        products = cross_products(errors, errors, precisions, stop)[1:]
        inverse, _ = sweep(products[:, 1:], count * float(jnp.finfo(count.dtype).eps) ** 1.2)
        beta = (inverse * products[:, 0]).sum(1)
    squares = sum_rows(lambda x, p: x * x * p, combine(errors, beta), precisions, stop=stop)
    loss = 0.5 * (jnp.log(floored(squares, count) / count) - _sum_of_logs(precisions) / count)
    return Profile(loss, squares, count, beta, inverse)


def _sum_of_logs(x: Rows) -> Array:
    """Over the entries that are not zero, with few logarithms: of products, or in lanes of one."""
    parts = math.gcd(len(x), LOGS_IN_ONE * x.dtype.itemsize // 8)
    products = reduce(mul, (jnp.where(y == 0, 1, y) for y in jnp.split(x, parts)))
    if not 1 < x.shape[-1] <= CPU_LANES or for_accelerator():
        return jnp.log(products).sum(0)

    def step(carry: tuple[Array, Array], factor: Array) -> tuple[tuple[Array, Array], None]:
        mantissa, exponent = _split_power_of_two(carry[0] * factor)
        return (mantissa, carry[1] + exponent), None

    zero = jnp.zeros_like(x[0])
    (mantissa, exponent), _ = lax.scan(step, (zero + 1, zero), products)
    return jnp.log(mantissa) + math.log(2) * exponent


def _split_power_of_two(x: Array) -> tuple[Array, Array]:
    """m near 1 and e, such that x = m 2ᵉ. Unlike a logarithm, a CPU can vectorise this."""
    kind = jnp.finfo(x.dtype)
    bias = kind.maxexp - 1
    exponent = (lax.bitcast_convert_type(jnp.abs(x), f"int{kind.bits}") >> kind.nmant) - bias
    scale = lax.bitcast_convert_type((bias - exponent) << kind.nmant, x.dtype)
    return x * scale, exponent.astype(x.dtype)


def evaluate(layout: Layout, coefficients: Rows, sample: Sample) -> Profile:
    """The profile likelihood of a sample without dummies, differentiable to any order."""
    model = layout.factors(coefficients[:, None], _with_column_axis(sample.differences))
    columns = sample.columns
    if sample.differences is None:
        used = row_numbers(columns) < sample.length
        u = model.apply_ar(columns, columns.shape[0])
        *_, innovations, variances = schur.run(start_filter(model), u)
        variances = jnp.where(used, variances, 1)
    else:
        seen = ~jnp.isnan(columns[:, :1])
        columns = jnp.where(seen, columns, 0)
        _, steps = kalman.run(model, start_filter(model), columns, seen)
        innovations = columns - steps.predicted
        variances = steps.variance
        used = steps.used
    count = used[:, 0].sum(0, dtype=columns.dtype)
    return profile(jnp.where(used, innovations, 0), 1 / variances[:, 0], count)


def _with_column_axis(differences: tuple[Array, ...] | None) -> list[Array] | None:
    return None if differences is None else [x[:, None] for x in differences]
