"""A few gaps on the fast filter: each is filled with any value, and gets a dummy regressor.

Integrating the dummies' coefficients out gives the exact likelihood of the observed values
(Gómez, Maravall and Peña, 1999): it is the GLS likelihood, plus the log-determinant of the
dummies' Gram matrix, over that many fewer observations. Each dummy costs O(r) a step, so under a
long season a few are far quicker than the O(r²) filter of `gaps`.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcast.core.lags import Rows
from jaxcast.estimate.likelihood.profile import cross_products, sweep


class Gaps(NamedTuple):
    """The dummies' fit to every other column."""

    effects: Array  # (dummy, column, lane)
    inverse: Array  # of the dummies' Gram matrix
    log_determinant: Array
    size: Array  # dummies that are in use and identified

    def remove(self, columns: Array, dummies: Array) -> Array:
        """`columns` less the dummies' effects; both may be filtered alike."""
        return columns - (dummies[:, :, None] * self.effects).sum(1)


def fit_gaps(errors: Array, dummies: Array, precisions: Rows, stop: Array) -> Gaps:
    """From the columns' and the dummies' innovations."""
    size = dummies.shape[1]
    products = cross_products(dummies, jnp.concatenate([dummies, errors], axis=1), precisions, stop)
    inverse, pivots = sweep(products[:, :size], 0.0)
    effects = (inverse[:, :, None] * products[:, size:]).sum(1)
    kept = pivots > 0
    logs = jnp.log(jnp.where(kept, pivots, 1))
    return Gaps(effects, inverse, logs.sum(0), kept.sum(0, dtype=logs.dtype))
