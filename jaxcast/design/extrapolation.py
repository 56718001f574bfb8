"""Future regressors far from any that a coefficient was estimated on."""

import warnings

import numpy as np

from jaxcast.design.histories import Ahead, Design
from jaxcast.engine.models import Models
from jaxcast.engine.table import ranges
from jaxcast.errors import StatusWarning, counted

_MOST_RANGES = 10


def warn_of_far_regressors(design: Design, models: Models, ahead: Ahead) -> None:
    """A price that moved by a cent says nothing of a rise by a dollar, but intervals hide that."""
    count = len(design.panel.regressor_names)
    if not count or not len(models):
        return
    rows, owner = np.unique(models.series, return_inverse=True)
    is_estimated = np.zeros((len(rows), count), bool)
    np.logical_or.at(is_estimated, owner, models.free[:, models.layout.size + 1 :][:, :count])
    own = design.series.take(rows)
    places = ranges(own.first, own.span)
    past = np.where(np.isnan(own.values[places, None]), np.nan, own.regressors[places, :count])
    low, high = (f.reduceat(past, np.cumsum(own.span) - own.span) for f in (np.fmin, np.fmax))
    future = ahead.at_leads(ahead.regressors)[rows, :, :count]
    beyond = np.maximum(low[:, None] - future, future - high[:, None])
    is_far = (beyond > _MOST_RANGES * (high - low)[:, None]) & is_estimated[:, None]
    if ahead.covered is not None:
        is_far &= (np.arange(ahead.h) < ahead.covered[rows, None])[..., None]
    if is_far.any():
        i, lead, k = np.argwhere(is_far)[0]
        warnings.warn(
            f"In {counted(is_far.any((1, 2)).sum(), 'series', 'series')}, X_df goes far beyond the "
            f"history: {design.names[k]!r} of {design.label(rows[i])!r} is {future[i, lead, k]:g}, "
            f"but has only been from {low[i, k]:.9g} to {high[i, k]:.9g}. The forecasts there are "
            "less sure than their intervals say. Check its units, or use intervals='estimation'.",
            StatusWarning,
            stacklevel=5,
        )
