"""The likelihood and its gradient, as the optimiser needs them: as cheaply as possible.

For complete series the adjoint is written by hand, and carries one column however many regressors
there are.
"""

from collections.abc import Sequence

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
    if sample.differences is not None:
        return _with_gaps(layout, coefficients, sample)
    columns, dummies, length = sample.columns, sample.dummies, sample.length
    start, pull_start = jax.vjp(lambda x: start_for_gradient(layout.factors(x)), coefficients)
    model, rows = layout.factors(coefficients[:, None]), len(columns) + len(start.gain)
    rows += -rows % LOGS_IN_ONE
    data = columns if dummies is None else jnp.concatenate([columns, dummies], axis=1)
    data = framed(data, layout.ar_degree, rows)
    errors, trail = forward(start, _after_ar(model.parts, data), length)
    found, data, errors, seeds = _solve(data, errors, trail.precisions, length, columns.shape[1])
    # The passes work with the loss times `squares`, which leaves the seeds unscaled.
    squares = floored(found.squares, found.nobs)
    start_bar, u_bar = backward(trail, errors, seeds, squares / (2 * found.nobs), length)
    return found, (pull_start(start_bar)[0] + _pull_ar(model, data, u_bar, length.max())) / squares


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
    errors, trail = gaps.forward(system, kalman.ar_lags(model), pattern, data)

    used = pattern.used
    variances = jnp.where(used, trail.variances, pattern.diffuse[:, 0])
    precisions = jnp.where(seen, 1 / jnp.where(seen, variances, 1), 0)[:, 0]
    count = sum_rows(lambda x: x[0].astype(data.dtype), used, stop=pattern.stop)
    found = profile(jnp.where(used, errors, 0), precisions, count, pattern.stop)
    data, errors = (combine(x, found.beta)[:, None] for x in (data, errors))
    squares = floored(found.squares, count)
    system_bar = gaps.backward(system, pattern, trail, data, errors, squares / (2 * count))
    return found, pull_system(system_bar)[0] / squares


def _filtered(taps: Rows, x: Array, stride: int) -> Array:
    """taps(B^stride) x, without the first rows, which lack a past."""
    reach = stride * (len(taps) - 1)
    lagged = (x[reach - lag : len(x) - lag] for lag in range(0, reach + 1, stride))
    return sum((tap * past for tap, past in zip(taps[1:], lagged, strict=True)), next(lagged))


def _after_ar(factors: Sequence[Factor], x: Array) -> Array:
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


def _solve(
    data: Array, errors: Array, precisions: Rows, length: Array, size: int
) -> tuple[Profile, Array, Array, Array]:
    """The profile; then for each column that the gradient needs, its data, its innovations, and
    its seeds for the backward pass. Dummies follow `size` columns.
    """
    count, (data, dummies) = length.astype(data.dtype), jnp.split(data, [size], axis=1)
    (errors, dummy_errors), stop = jnp.split(errors, [size], axis=1), length.max()
    if dummies.shape[1]:
        filled = fit_gaps(errors, dummy_errors, precisions, stop)
        data, errors = filled.remove(data, dummies), filled.remove(errors, dummy_errors)
        count -= filled.size
    found = profile(errors, precisions, count, stop)
    # The loss is at its minimum in beta, so beta can be held still.
    data, errors = (combine(x, found.beta)[:, None] for x in (data, errors))
    if not dummies.shape[1]:
        return found, data, errors, errors
    weights = filled.inverse * floored(found.squares, count) / count
    dummy_seeds = (dummy_errors[:, :, None] * weights).sum(1)
    pairs = (data, dummies), (errors, dummy_errors), (errors, dummy_seeds)
    data, errors, seeds = (jnp.concatenate(pair, axis=1) for pair in pairs)
    loss = found.loss + filled.log_determinant / (2 * count)
    return found._replace(loss=loss), data, errors, seeds
