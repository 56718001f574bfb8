"""The width and skew of each member's intervals, by lead, from its past errors."""

import numpy as np

from jaxcast.engine.membership import LEADS
from jaxcast.engine.models import Models
from jaxcast.select.ensemble.past import Record, psi_weights

# What the model says counts as this many independent errors.
_PRIOR_ERRORS = 6.0
# Past errors do not show the errors of the estimates. Each of these, over the observations, adds
# its share to the variance: one in any case, one for each lead and one for each seasonal parameter.
_COST_OF_FEW_ERRORS = 30.0
_COST_OF_A_LEAD = 2.0
_COST_OF_A_PATTERN = 6.0
# A member's variance is scaled by this plus the sum of the squared weights.
_SHARE_OF_THE_VARIANCE = 0.55
# Members agree at the first lead, and largely do on a long series, for which that share is too low.
_LEAST_FACTOR = np.where(LEADS == 1, 1, 0.9)
_MOST_ADDED_IN_LOGS = 0.5  # variance, which alone makes a 95% interval reach 4 times the median


def variance_ratios(record: Record) -> np.ndarray:
    """Of the past errors to what the model claims, (model, LEADS).

    The first lead's is shrunk toward 1, and the others toward that. Errors of h steps overlap,
    so only one in h counts.
    """
    count = record.evidence / LEADS
    squares = count * record.variance
    first = (squares[:, :1] + _PRIOR_ERRORS) / (count[:, :1] + _PRIOR_ERRORS)
    later = (squares[:, 1:] + _PRIOR_ERRORS * first) / (count[:, 1:] + _PRIOR_ERRORS)
    return np.hstack([first, later])


def log_spreads(models: Models, record: Record, flattery: np.ndarray) -> np.ndarray:
    """For weighted `models`. `flattery` is each one's seasonal parameters over its observations.

    The disagreement of many members widens their mixture, so each may be narrower. A member with
    most of the weight has no such help, and was chosen for errors that were in part lucky.
    """
    concentration = np.bincount(models.series, models.weight**2)[models.series, None]
    share = _SHARE_OF_THE_VARIANCE + concentration
    unseen = _COST_OF_A_PATTERN * flattery[:, None]
    unseen = unseen + (_COST_OF_FEW_ERRORS + _COST_OF_A_LEAD * LEADS) / models.count[:, None]
    factor = np.maximum(share * (1 + unseen), _LEAST_FACTOR)
    return np.log(_tamed(models, factor * variance_ratios(record))) / 2


def _tamed(models: Models, ratios: np.ndarray) -> np.ndarray:
    """The `ratios` of variances, lowered where they would give a member in logs a vast tail.

    Its one-step variance is seen in the data. What later leads and calibration add is not.
    """
    one_step = np.where(models.transform.power == 0, models.sigma, 0)[:, None] ** 2
    growth = ratios * (psi_weights(models, LEADS[-1]) ** 2).cumsum(0)[LEADS - 1].T
    return ratios / (1 + one_step * np.maximum(growth - 1, 0) / _MOST_ADDED_IN_LOGS)


def skews(models: Models, record: Record) -> np.ndarray:
    """The log-sd of the log-normal that is as skewed as the errors of each lead.

    The one-step errors' skewness counts as far as it exceeds its standard error, and fades as
    they add up. A transform has a skew of its own, so its members get none.
    """
    doubt = np.sqrt(6 / np.maximum(record.evidence[:, 0], 1))
    one_step = np.sign(record.skewness) * np.maximum(np.abs(record.skewness) - doubt, 0)
    one_step[models.transform.needs_positive] = 0
    psi = psi_weights(models, LEADS[-1])
    fading = (psi**3).cumsum(0) / (psi**2).cumsum(0) ** 1.5
    skewness = one_step[:, None] * fading[LEADS - 1].T
    variation = 2 * np.sinh(np.arcsinh(skewness / 2) / 3)  # skewness = 3v + v³
    return np.sign(variation) * np.sqrt(np.log1p(variation**2))
