"""How a fit ended. The rules here serve NumPy and JAX arrays, and so every kind of fit."""

import warnings
from enum import IntEnum

import numpy as np

from jaxcast.core.lags import Values
from jaxcast.errors import StatusWarning
from jaxcast.estimate.preparation import ROUNDING

FEWEST_OBSERVATIONS = 6


class Status(IntEnum):
    """The codes in `Fit.status`. Tables show their names in lower case.

    `fit` and `ARIMA` give a series the same status, except that `ARIMA` goes on to a simpler model
    where `fit` stops at `FAILED`.

    Args:
        value: One of the codes below.

    Attributes:
        OK: The model asked for is at a maximum of its likelihood.
        NOT_CONVERGED: The search stopped short of one, and its best point is returned.
        DETERMINISTIC: The model leaves no error beyond rounding, and its variance is 0.
        FALLBACK: An estimator used a simpler model or dropped a term. Its summary says why.
        FAILED: There is no estimate: the series has too few observations, an infinite value, a
            season that is never observed, or values too extreme for their type.

    Example:
        >>> import jaxcast as jc
        >>> jc.Status(2).name
        'DETERMINISTIC'
    """

    OK = 0
    NOT_CONVERGED = 1
    DETERMINISTIC = 2
    FALLBACK = 3
    FAILED = 4


def has_enough(observed: Values, lost: Values | int, estimated: Values | int) -> Values:
    """Whether AICc is defined; with nothing to estimate, whether there is one innovation."""
    spare = observed - lost - estimated
    enough = (spare > 2) & (observed >= FEWEST_OBSERVATIONS)
    return observed.__array_namespace__().where(estimated > 0, enough, spare > 0)


def is_determined(loglik: Values, count: Values, observed: Values, lost: Values | int) -> Values:
    """Whether a likelihood of `count` terms exists, and gaps leave no forecast open."""
    return loglik.__array_namespace__().isfinite(loglik) & (count == observed - lost)


def is_exact(sigma: Values, scale: Values, magnitude: Values, eps: float) -> Values:
    """Whether shocks are only the rounding of data of this `magnitude`, or that of the search.

    The search, whose precision is `eps`, saw the data centred and divided by `scale`. So noise on
    a high level counts as noise in float32 too.
    """
    return (sigma <= ROUNDING * magnitude) | (sigma <= 10 * eps * scale)


def status_of(usable: Values | bool, exact: Values, converged: Values | bool) -> Values:
    """The code of each fit, before any fallback."""
    xp = exact.__array_namespace__()
    status = xp.where(converged, int(Status.OK), int(Status.NOT_CONVERGED))
    status = xp.where(exact, int(Status.DETERMINISTIC), status)
    return xp.where(usable, status, int(Status.FAILED)).astype(xp.int32)


def tally(status: np.ndarray) -> str:
    """Such as "98 ok, 2 fallback"."""
    counts = np.bincount(status.ravel(), minlength=len(Status))
    return ", ".join(f"{counts[code]:,} {code.name.lower()}" for code in Status if counts[code])


def warn_of(status: np.ndarray, advice: str, stacklevel: int, unit: str = "series") -> None:
    """Warn once, with counts, unless every status is ok. `stacklevel` counts from the caller."""
    if status.any():
        message = f"Of {status.size:,} {unit}: {tally(status)}. {advice}"
        warnings.warn(message, StatusWarning, stacklevel=stacklevel + 1)
