"""Forecast over a few gaps with the filter for complete series.

Each gap takes any value, and gets a series of its own that is 1 there and 0 elsewhere. The filter
is linear, so the innovations of these impulses regress the gaps' errors out of the series' own.
Their forecasts carry the correction, and its variance, into the future. That is exact, and under a
long season far quicker than the general filter.
"""

import numpy as np

from jaxcast.core.filtering import Filtered
from jaxcast.engine.backends import Block
from jaxcast.engine.models import Models
from jaxcast.estimate.regression import History, run_filter

_WORST_CONDITION = 1e6


def suits_impulses(models: Models, missing: np.ndarray) -> np.ndarray:
    """Whether they are quicker for each model, whose series has this many gaps."""
    general = models.layout.general_depth(models.lost)
    # However low the orders, a pass has the differences to undo.
    complete = np.maximum(models.layout.depth, models.lost)
    work = general**2 / np.maximum(complete, 1)
    # The general filter's time in passes, with many lanes or with one; from `bench_gaps.py`.
    passes = np.minimum(work / 10, 5 + work / 60)
    return (missing > 0) & (missing + 1 < passes)


def forecast_by_impulses(block: Block, models: Models, history: History) -> Filtered:
    """Only the forecasts and variances hold. They are NaN where the gaps are ill determined."""
    n = history.y.shape[1]
    explained = (history.regressors * models.beta[:, None]).sum(2)
    latest = np.maximum.accumulate(np.where(np.isnan(history.y), 0, np.arange(n)), axis=1)
    bridged = np.take_along_axis(history.y - explained[:, :n], latest, axis=1)
    is_gap = np.isnan(history.y) & ~np.isnan(bridged)
    is_used = np.arange(is_gap.sum(1).max()) < is_gap.sum(1)[:, None]
    count, room = is_used.shape

    owner = np.repeat(np.arange(count), 1 + room)
    is_impulse = np.arange(len(owner)) % (1 + room) > 0
    y = bridged[owner]
    y[is_impulse] *= 0  # which keeps the padding
    y[np.flatnonzero(is_impulse)[is_used.ravel()], np.nonzero(is_gap)[1]] = 1
    values = np.column_stack([models.coefficients[owner], models.mean[owner] * ~is_impulse])
    columns = History(
        y, history.regressors[owner, :, :0], tuple(x[owner] for x in history.differences)
    )
    out = block.map(run_filter, (models.layout, False), values, columns)
    out = Filtered(*(x.reshape(count, 1 + room, -1) for x in out))

    errors = out.innovations / np.sqrt(out.variances[:, :1])
    products = errors[:, 1:] @ errors.swapaxes(1, 2)
    gram = np.nan_to_num(products[..., 1:]) + np.eye(room) * ~is_used[:, None]
    sizes, axes = np.linalg.eigh(gram)
    is_determined = _WORST_CONDITION * sizes[:, :1] > sizes[:, -1:]
    whitening = axes.swapaxes(1, 2) / np.sqrt(np.where(is_determined, sizes, np.nan))[..., None]
    reach = whitening @ out.forecast[:, 1:]
    own = Filtered(*(x[:, 0] for x in out))
    correction = (reach * (whitening @ products[..., :1])).sum(1)
    return own._replace(
        forecast=own.forecast - correction + explained[:, n:],
        forecast_variance=own.forecast_variance + (reach**2).sum(1),
    )
