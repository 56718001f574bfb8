"""Members' weights: equal ones, moved by each series' own past errors."""

import numpy as np

from jaxcast.engine.membership import LEADS
from jaxcast.engine.models import Models
from jaxcast.engine.table import lowest_in_each
from jaxcast.select.ensemble import pooling
from jaxcast.select.ensemble.past import Record

# With 100 observations a weight goes as the error to the power -4. More evidence sharpens that.
_SHARPNESS = 4.0
_SHARPENING = 0.7
_LONGEST = 300
_PRIOR_OBSERVATIONS = 10  # what a panel's errors count as
# A coefficient flatters the errors of many steps more than those of one, for which this is 1.
_COST_OF_A_COEFFICIENT = 4.0
_COST_OF_A_WRONG_SCALE = 6.0
_LEAST_WEIGHT = 0.01
_RESERVE_WEIGHT = 1e-9


def _over_best(models: Models, x: np.ndarray) -> np.ndarray:
    """`x` less the lowest of each model's series."""
    lowest = np.full(models.series.max(initial=0) + 1, np.inf)
    np.minimum.at(lowest, models.series, x)
    return x - lowest[models.series]


def log_errors(models: Models, record: Record, span: np.ndarray) -> np.ndarray:
    """The mean over leads of each member's log error, less its series' lowest.

    A lead counts if the history is at least four times as long.
    """
    counts = (np.maximum(span / 4, 1)[:, None] >= LEADS) & (record.evidence > 0)
    logs = np.log(np.clip(np.nan_to_num(record.absolute, nan=np.inf), 1e-300, 1e300))
    return _over_best(models, (counts * logs).sum(1) / np.maximum(counts.sum(1), 1))


def losses(models: Models, errors: np.ndarray, flattery: np.ndarray) -> np.ndarray:
    """The log `errors`, with what each member owes for having been fitted to the same values."""
    terms = models.estimated + models.orders.d[:, 0]  # a difference estimates a level or a slope
    loss = errors + _COST_OF_A_COEFFICIENT * terms / models.count + flattery
    return _over_best(models, loss)


def weighted(
    models: Models,
    loss: np.ndarray,
    log_scale: np.ndarray,
    span: np.ndarray,
    company: pooling.Company | None,
) -> Models:
    """With weights. In a `company`, the loss of a short series' member leans on its kind's.

    Errors alone cannot tell logs from the data's own scale, though their intervals differ. The mean
    `log_scale` of the one-step distributions can. Squared, only its large differences matter.
    """
    if company is not None:
        share = _PRIOR_OBSERVATIONS / (_PRIOR_OBSERVATIONS + span)
        loss = loss + share * (pooling.losses_of_kinds(models, loss, company) - loss)
    sharpness = _SHARPNESS * (np.minimum(span, _LONGEST) / 100) ** _SHARPENING
    cost = sharpness * loss + _COST_OF_A_WRONG_SCALE * _over_best(models, log_scale) ** 2
    return models.set(weight=np.exp(-_over_best(models, cost))).normalised()


def pruned(models: Models, loss: np.ndarray) -> Models:
    """Without the members that have next to no weight.

    The best that takes any value always stays, to take over if a later one is not positive.
    """
    kept = models.weight >= _LEAST_WEIGHT
    robust = np.flatnonzero(~models.transform.needs_positive)
    kept[robust[lowest_in_each(models.series[robust], loss[robust])]] = True
    return models.set(weight=np.maximum(models.weight, _RESERVE_WEIGHT)).take(kept).normalised()
