"""Keep the members' regressors apart from their seasonal patterns, and alike in all of them."""

import numpy as np

from jaxcast.engine.models import Models
from jaxcast.engine.series import SeriesSet
from jaxcast.engine.table import joined_ranges


def without_regression(series: SeriesSet, models: Models) -> SeriesSet:
    """As if the regressors had stayed at their means, by these `models`, at most one a series.

    A pattern would else take the seasonal part of their effect, which would then count twice.
    """
    if not models.beta.any():
        return series
    series = series.copied()
    own = series.take(models.series)
    places, owner = joined_ranges(own.first, own.span)
    y = series.values[places]
    is_seen = ~np.isnan(y)
    effect = np.where(is_seen, (series.regressors[places] * models.beta[owner]).sum(1), 0)
    effect -= (np.bincount(owner, effect) / own.observed)[owner]
    curve = models.transform.over(np.zeros(len(models), int), 1).take(owner)
    without = curve.inverse(curve.forward(y[:, None]) - effect[:, None])[:, 0]
    stays_positive = (without > 0) | (y <= 0) | own.reaches_beyond(1e-300, np.inf)[owner]
    series.values[places] = np.where(stays_positive, without, y)
    return series


def without_lost_regressors(base: Models, searched: Models) -> Models:
    """If a search cannot tell a promotion from the season, other members could only seem to."""
    first = base.layout.size + 1
    rows = np.searchsorted(base.series, searched.series)
    return base.set(np.s_[rows, first:], free=searched.free[:, first:])


def has_all_regressors(members: Models, searched: Models, n: int) -> np.ndarray:
    """A member whose window has never seen a promotion would water the next one down."""
    first = members.layout.size + 1
    is_estimated = np.zeros((n, members.beta.shape[1]), bool)
    is_estimated[searched.series] = searched.free[:, first:]
    return (members.free[:, first:] >= is_estimated[members.series]).all(1)
