"""The covariance of the estimates, from the observed information."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcast.core.lags import Rows, row_numbers
from jaxcast.estimate.layout import Layout
from jaxcast.estimate.likelihood.gradient import evaluate_with_gradient
from jaxcast.estimate.likelihood.profile import Profile, Sample, sweep


def invert_curvature(hessian: Array) -> Array:
    """Invert the Hessian of a loss per observation; a direction without curvature gets zeros."""
    return sweep(hessian, float(jnp.finfo(hessian.dtype).eps) ** 0.5)[0]


def covariance(layout: Layout, coefficients: Rows, free: Rows, sample: Sample) -> Array:
    """Of the ARMA coefficients and then the regression's. Held and flat directions get zeros."""

    def given_arma(found: Profile) -> Array:
        return found.beta_covariance * found.squares / found.nobs

    def along(row: Array) -> tuple[Profile, Rows, Rows]:
        direction = jnp.broadcast_to(row_numbers(coefficients) == row, coefficients.shape)
        tangent = direction.astype(coefficients.dtype)
        (found, _), (moved, curvature) = jax.jvp(evaluate, (coefficients,), (tangent,))
        return found, curvature, moved.beta

    evaluate = partial(evaluate_with_gradient, layout, sample=sample)
    if not layout.size:
        return given_arma(evaluate(coefficients)[0])
    # Every pass finds the same profile. Taking one of those saves compiling the filter again.
    profiles, hessian, beta_slopes = lax.map(along, jnp.arange(layout.size))
    found = Profile(*(x[0] for x in profiles))
    arma = invert_curvature(hessian * free * free[:, None]) / found.nobs
    # The regression follows the ARMA coefficients along the profile likelihood.
    cross = (arma[:, :, None] * beta_slopes).sum(1)
    beta = given_arma(found) + (beta_slopes[:, :, None] * cross[:, None]).sum(0)
    blocks = [[arma, cross], [cross.swapaxes(0, 1), beta]]
    return jnp.concatenate([jnp.concatenate(row, axis=1) for row in blocks])


def standard_errors(variances: Any, free: Any, size: int) -> Any:
    """From the covariance's diagonal, terms last, in NumPy or JAX.

    If the likelihood is flat in any direction, no ARMA coefficient has a standard error.
    """
    xp = variances.__array_namespace__()
    flat = (free & (variances == 0))[..., :size].any(-1, keepdims=True)
    unknown = ~free | (flat & (xp.arange(free.shape[-1]) < size))
    return xp.where(unknown, xp.nan, xp.sqrt(xp.abs(variances)))
