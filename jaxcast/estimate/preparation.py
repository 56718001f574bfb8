"""Make series ready for the likelihood: differenced, centred and scaled to about 1.

Every fit goes through these functions: the engine's in NumPy, and a traced one in JAX. Series are
rows, from their first observation on, with NaN in gaps and after their end.
"""

from collections.abc import Sequence
from typing import Generic, NamedTuple

import numpy as np
from jax import lax

from jaxcast.core.lags import Values

# Variation this small, relative to the data, is rounding error.
ROUNDING = 32 * float(np.finfo(float).eps)


class Column(NamedTuple, Generic[Values]):
    """A target or a regressor as its filter takes it, before scaling. Each has a row a series."""

    values: Values
    constant: Values  # what a mean of 1 adds to them
    centre: Values  # the mean that has been taken out


def peak(x: Values) -> Values:
    """The largest absolute value in each row, ignoring NaN."""
    return x.__array_namespace__().nanmax(abs(x), axis=1, initial=0)


def differenced(x: Values, lags: Sequence[int]) -> Values:
    """After a difference at each lag, which shortens the rows by the sum of the lags."""
    for lag in lags:
        x = x[:, lag:] - x[:, :-lag]
    return x


def centred(
    x: Values, lags: Sequence[int], gaps: bool, guess: Values | bool, mean: Values | float
) -> Column[Values]:
    """Take out the `mean` of the differences, or where `guess` a first guess at it.

    Complete series come back differenced, with zeros after their end. With `gaps` they stay
    undifferenced, and keep their NaN.
    """
    xp = x.__array_namespace__()
    differences = differenced(x, lags)
    missing = xp.isnan(differences)
    # Any value near the data serves; the first keeps a constant exactly constant.
    first = xp.take_along_axis(_held(differences), missing.argmin(1)[:, None], axis=1)[:, 0]
    centre = xp.where(guess, xp.where(xp.isnan(first), 0, first), mean)
    if not gaps:
        return Column(xp.where(missing, 0, differences - centre[:, None]), ~missing, centre)
    trend = xp.broadcast_to(xp.asarray(_trend(lags, x.shape[1]), x.dtype), x.shape)
    if lags:  # the diffuse start absorbs a level
        x = x - _held(x[:, :1])
    return Column(x - centre[:, None] * trend, trend, centre)


def scale_of(column: Column[Values]) -> Values:
    """What to divide a target by."""
    spread = peak(_held(column.values))
    return spread + (spread == 0)


def _trend(lags: Sequence[int], width: int) -> np.ndarray:
    """The series that starts at 0, if it is differenced at all, and whose differences are 1."""
    trend = np.ones(width)
    for lag in lags:
        trend = np.pad(trend, (0, -width % lag)).reshape(-1, lag).cumsum(0).ravel()[:width]
    return trend - bool(lags)


def _held(x: Values) -> Values:
    """No estimate depends on the centre or the scale, so they need no derivative."""
    return x if isinstance(x, np.ndarray) else lax.stop_gradient(x)
