"""Pilot models, and series with their gaps filled, on which a search is far quicker."""

from dataclasses import replace

import numpy as np

from jaxcast.engine.fitting import fit_models, has_enough_data, is_sound, warm_starts
from jaxcast.engine.in_sample import filled_values
from jaxcast.engine.models import Models, Room
from jaxcast.engine.runtime import Runtime
from jaxcast.engine.series import SeriesSet

# Criteria are compared to about this; only a chosen fit is then refined.
ROUGH_TOLERANCE = 1e-4


def has_seasonal_pilot(observed: np.ndarray, period: int) -> np.ndarray:
    """Whether so many values are enough for a pilot with a seasonal difference."""
    return (observed >= 2 * period + 6) & (period > 1)


def pilots(series: SeriesSet, base: Models, steady: bool = False) -> Models:
    """Unfitted ARIMA(1,1,1)(0,1,1), which comes near most series, within the base models' room.

    A series too short for the season gets a drift instead. Longer seasons get (1,0,1). A `steady`
    one has no difference but the seasonal one, and so tells passing swings from a wandering level.
    """
    periods = base.layout.periods
    p, q, _, Q = (min(order, 1) for order in base.room[:4])
    observed = series.observed[base.series]
    D = has_seasonal_pilot(observed, periods[1])
    orders = base.orders.only(p=p, d=~(D & steady), q=q, D=D, Q=Q * D)
    for factor, period in enumerate(periods[2:], 2):
        is_seen = (observed >= 3 * period) & (period > 1)
        orders = orders.with_factor(factor, p=is_seen, q=is_seen)
    return base.with_orders(orders, ~D)


def pilot_room(models: Models) -> Room:
    """The least room for these models, if they are `pilots`. Gaps cost far less in it."""
    room = tuple(map(min, models.room, (1, 1, 0, 1) + (1,) * len(models.room)))
    return room if (models.orders.arma <= room).all() else models.room


def filled(series: SeriesSet, models: Models, runtime: Runtime) -> SeriesSet:
    """With the gaps of each model's series filled by their means under it."""
    models = models.take(series.has_gaps[models.series])
    if not len(models):
        return series
    models = models.in_room(pilot_room(models))
    series = series.copied()
    regressors = series.regressors.copy()
    for column in regressors.T:  # any value will do where the target is missing too
        known = np.flatnonzero(np.isfinite(column))
        column[:] = np.interp(np.arange(len(column)), known, column[known])
    series = replace(series, regressors=regressors)
    return series.with_values(filled_values(replace(series, end=series.stop), models, runtime))


def with_exact_likelihood(series: SeriesSet, models: Models, runtime: Runtime) -> Models:
    """Models fitted on filled values, with the likelihood and variance of the observed ones.

    Their coefficients stay. The likelihood is NaN where gaps leave too few values in a model's
    window, or a forecast undetermined.
    """
    rows = np.flatnonzero(series.has_gaps[models.series])
    part = models.take(rows)
    own = series.take(part.series).since(part.start)
    part = part.set(series=np.arange(len(part)))
    has_enough = has_enough_data(own, part)
    held = part.set(free=False).without_idle_season(own.has_gaps)
    exact = fit_models(own, held, warm_starts(held), runtime)
    spare = np.maximum(exact.count - part.estimated, 1)
    return models.set(
        rows,
        loglik=np.where(is_sound(own, exact) & has_enough, exact.loglik, np.nan),
        count=exact.count,
        sigma=exact.sigma * np.sqrt(np.maximum(exact.count, 0) / spare),
    )
