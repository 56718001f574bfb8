"""The likelihood and its gradient, as the optimiser needs them: as cheaply as possible.

Both filters have a written adjoint, which carries one column however many regressors there are: the
loss is at its minimum in their coefficients, so those can be held still. See docs/adjoint.md.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcast.core import kalman
from jaxcast.core.factors import Factor, Factors
from jaxcast.core.lags import Rows
from jaxcast.estimate.layout import Layout
from jaxcast.estimate.likelihood import gaps
from jaxcast.estimate.likelihood.dummies import fit_gaps
from jaxcast.estimate.likelihood.passes import backward, forward
from jaxcast.estimate.likelihood.precision import Filled, interpolate
from jaxcast.estimate.likelihood.profile import (
    LOGS_IN_ONE,
    Profile,
    Sample,
    combine,
    floored,
    profile,
)
from jaxcast.estimate.likelihood.start import start_for_gradient
from jaxcast.estimate.vectorised import framed, shifted_inner, sum_rows


def evaluate_with_gradient(
    layout: Layout, coefficients: Rows, sample: Sample
) -> tuple[Profile, Rows]:
    """As `evaluate`, with the loss's gradient. Only forward-mode derivatives pass through it."""
    if sample.differences is not None and sample.places is None:
        return _with_gaps(layout, coefficients, sample)
    return _complete(layout, coefficients, sample)


def _complete(layout: Layout, coefficients: Rows, sample: Sample) -> tuple[Profile, Rows]:
    """By the Schur filter, with any gaps as dummies or interpolated."""
    start, pull_start = jax.vjp(lambda x: start_for_gradient(layout.factors(x)), coefficients)
    model = layout.factors(coefficients[:, None])
    length = sample.length
    rows = len(sample.columns) + len(start.gain)
    rows += -rows % LOGS_IN_ONE
    data = sample.columns
    solve = _regress
    pull_gaps = None
    if sample.dummies is not None:
        data = jnp.concatenate([data, sample.dummies], axis=1)
        solve = _regress_with_dummies
    elif sample.places is not None:
        filled, rounding, pull_gaps = interpolate(layout, coefficients, start, sample, rows)
        data = filled.columns
        solve = partial(_regress_interpolated, filled, rounding)
    data = framed(data, layout.ar_degree, rows)
    errors, trail = forward(start, _after_ar(model.parts, data), length)

    found, pulled = solve(data, errors, trail.precisions, sample)
    # The passes work with the loss times `squares`, which leaves the seeds unscaled.
    squares = floored(found.squares, found.nobs)
    # Waiting for the loss lets the backward pass overwrite what that is summed from.
    per_log = squares / (2 * found.nobs) + 0 * found.loss
    through_gaps, end_bar = pull_gaps(per_log) if pull_gaps else (0, None)
    start_bar, u_bar = backward(trail, pulled.errors, per_log, length, pulled.seeds, end_bar)
    through_data = _pull_ar(model, pulled.data, u_bar, length.max())
    return found, (pull_start(start_bar)[0] + through_data + through_gaps) / squares


def _with_gaps(layout: Layout, coefficients: Rows, sample: Sample) -> tuple[Profile, Rows]:
    """By the general filter."""
    differences = [x[:, None] for x in sample.differences]

    def build(x: Rows) -> kalman.System:
        model = layout.factors(x[:, None], differences)
        return kalman.build_system(model, start_for_gradient(model))

    system, pull_system = jax.vjp(build, coefficients)
    model = layout.factors(coefficients[:, None], differences)
    seen = ~jnp.isnan(sample.columns[:, :1]) & (sample.length > 0)
    data = jnp.where(seen, sample.columns, 0)
    pattern = gaps.Pattern.of(model, seen)
    errors, trail = gaps.forward(system, model.lags("ar"), pattern, data)

    used = pattern.used
    # A value spent on the diffuse start has no error, but a factor of the determinant.
    variances = jnp.where(used, trail.variances, pattern.diffuse[:, 0])
    precisions = jnp.where(seen, 1 / jnp.where(seen, variances, 1), 0)[:, 0]
    count = sum_rows(lambda x: x[0].astype(data.dtype), used, stop=pattern.stop)
    found = profile(jnp.where(used, errors, 0), precisions, count, pattern.stop)
    data, errors, _ = _residual(data, errors, found.beta)
    squares = floored(found.squares, count)
    system_bar = gaps.backward(system, pattern, trail, data, errors, squares / (2 * count))
    return found, pull_system(system_bar)[0] / squares


def _filtered(taps: Rows, x: Array, stride: int) -> Array:
    """taps(B^stride) x, without the first rows, which lack a past."""
    reach = stride * (len(taps) - 1)
    lagged = (x[reach - lag : len(x) - lag] for lag in range(0, reach + 1, stride))
    return sum((tap * past for tap, past in zip(taps[1:], lagged, strict=True)), next(lagged))


def _after_ar(factors: Sequence[Factor], x: Array) -> Array:
    """`x` times each factor's AR polynomial."""
    for factor in factors:
        x = _filtered(factor.ar, x, factor.period)
    return x


def _pull_ar(model: Factors, data: Array, u_bar: Array, stop: Array) -> Rows:
    """The coefficients' derivatives, from those of the data after all AR factors."""
    parts = []
    for j, factor in enumerate(model):
        others = _after_ar(model.parts[:j] + model.parts[j + 1 :], data)
        shifts = range(0, factor.period * (len(factor.ar) - 1), factor.period)[::-1]
        parts += [shifted_inner(u_bar, others, shifts, stop), jnp.zeros_like(factor.ma[1:, 0])]
    return -jnp.concatenate(parts)


class _Columns(NamedTuple):
    """The columns that the backward pass carries."""

    data: Array
    errors: Array  # the data's innovations
    seeds: Array | None = None  # the loss's derivatives in those over their precisions, if others


def _residual(data: Array, errors: Array, beta: Array) -> _Columns:
    """The target less the regression, as one column."""
    return _Columns(combine(data, beta)[:, None], combine(errors, beta)[:, None])


def _regress(
    data: Array, errors: Array, precisions: Rows, sample: Sample
) -> tuple[Profile, _Columns]:
    found = profile(errors, precisions, sample.length.astype(data.dtype), sample.length.max())
    return found, _residual(data, errors, found.beta)


def _regress_interpolated(
    filled: Filled, rounding: Array, data: Array, errors: Array, precisions: Rows, sample: Sample
) -> tuple[Profile, _Columns]:
    count = sample.length.astype(data.dtype) - filled.size
    found = profile(errors, precisions, count, sample.length.max())
    loss = found.loss + filled.log_determinant / (2 * count)
    return found._replace(loss=loss, rounding=rounding), _residual(data, errors, found.beta)


def _regress_with_dummies(
    data: Array, errors: Array, precisions: Rows, sample: Sample
) -> tuple[Profile, _Columns]:
    """The dummies follow the other columns. They are carried back too, for their determinant."""
    stop = sample.length.max()
    data, dummies = jnp.split(data, [sample.columns.shape[1]], axis=1)
    errors, dummy_errors = jnp.split(errors, [sample.columns.shape[1]], axis=1)
    filled = fit_gaps(errors, dummy_errors, precisions, stop)
    errors = filled.remove(errors, dummy_errors)
    count = sample.length.astype(data.dtype) - filled.size
    found = profile(errors, precisions, count, stop)

    residual = _residual(filled.remove(data, dummies), errors, found.beta)
    residual = residual._replace(seeds=residual.errors)
    weights = filled.inverse * floored(found.squares, count) / count
    of_dummies = _Columns(dummies, dummy_errors, (dummy_errors[:, :, None] * weights).sum(1))
    columns = jax.tree.map(lambda *x: jnp.concatenate(x, axis=1), residual, of_dummies)
    return found._replace(loss=found.loss + filled.log_determinant / (2 * count)), columns
