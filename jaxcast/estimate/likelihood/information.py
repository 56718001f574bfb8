"""The covariance of the estimates, from the observed information."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxcast.core.lags import Rows
from jaxcast.estimate.jacobians import by_input
from jaxcast.estimate.layout import Layout
from jaxcast.estimate.likelihood.gradient import evaluate_with_gradient
from jaxcast.estimate.likelihood.profile import Profile, Sample, sweep


def invert_curvature(hessian: Array) -> Array:
    """Invert the Hessian of a loss per observation; a direction without curvature gets zeros."""
    return sweep(hessian, float(jnp.finfo(hessian.dtype).eps) ** 0.5)[0]


def covariance(layout: Layout, coefficients: Rows, free: Rows, sample: Sample) -> Array:
    """Of the ARMA coefficients and then the regression's. Held and flat directions get zeros."""

    def slopes(x: Rows) -> tuple[Rows, Profile]:
        found, gradient = evaluate_with_gradient(layout, x, sample)
        return gradient, found

    (_, found), (hessian, moved) = by_input(slopes, coefficients, with_value=True)
    given_arma = found.beta_covariance * found.squares / found.nobs
    if not layout.size:
        return given_arma
    beta_slopes = moved.beta
    arma = invert_curvature(hessian * free * free[:, None]) / found.nobs
    # The regression follows the ARMA coefficients along the profile likelihood.
    cross = (arma[:, :, None] * beta_slopes).sum(1)
    beta = given_arma + (beta_slopes[:, :, None] * cross[:, None]).sum(0)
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
