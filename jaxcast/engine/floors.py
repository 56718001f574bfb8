"""The forecast errors of a series that often lies on a floor, as sparse sales lie on 0.

Its models have learned the mean and variance of values that are clipped already. Clipping a normal
with those would raise the mean, and put far too little on the floor. So a lower and wider normal
stands in, which has them once it is clipped.
"""

from functools import cache

import numpy as np
import scipy

from jaxcast.engine.membership import ErrorShape
from jaxcast.engine.transform import Curve

# Heights of the mean above the floor, in standard deviations. At the least, 7% of the values are
# still above it, so no 95% interval shrinks to a point. From the greatest on it hardly matters.
_LEAST_HEIGHT = 0.2
_GREATEST_HEIGHT = 3.0
_STEP = 1e-6


def heights(floor: np.ndarray, curve: Curve, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """Of each model's forecasts above a `floor` of the data, in `sd`; infinite without one."""
    counts = np.isnan(curve.power) & (sd > 0)
    with np.errstate(all="ignore"):
        return np.where(counts, (mean - curve.forward(floor)) / sd, np.inf)


def on_floor(shape: ErrorShape, height: np.ndarray) -> ErrorShape:
    """The normal that keeps the mean and the spread of `shape` when it is clipped."""
    is_near = height < _GREATEST_HEIGHT * shape.spread
    centres, means, sds = _clipped_normals()
    centre = np.interp(np.maximum(height / shape.spread, _LEAST_HEIGHT), means / sds, centres)
    spread = shape.spread / np.interp(centre, centres, sds)
    matched = ErrorShape(spread, np.zeros_like(spread), centre * spread - height)
    return ErrorShape(*(np.where(is_near, *pair) for pair in zip(matched, shape, strict=True)))


def error_by_height(shape: ErrorShape, height: np.ndarray, score: np.ndarray) -> np.ndarray:
    """The derivative in the `height` of the error that `on_floor` gives at a normal `score`."""
    higher, lower = (on_floor(shape, height + x).error(score) for x in (_STEP, -_STEP))
    return (higher - lower) / (2 * _STEP)


@cache
def _clipped_normals() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Centres of unit normals, and the mean and the sd of each when it is clipped at 0."""
    centre = np.linspace(-2, 4, 6001)
    above = scipy.special.ndtr(centre)
    mean = centre * above + np.exp(-(centre**2) / 2) / np.sqrt(2 * np.pi)
    return centre, mean, np.sqrt(centre * mean + above - mean**2)
