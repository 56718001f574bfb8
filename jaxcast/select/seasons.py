"""Add seasons after the main one to chosen models, where they help."""

from dataclasses import replace

import numpy as np

from jaxcast.engine.fitting import fit_models, has_enough_data, is_sound, warm_starts
from jaxcast.engine.models import Models
from jaxcast.engine.runtime import Runtime
from jaxcast.engine.series import SeriesSet
from jaxcast.select.filling import ROUGH_TOLERANCE


def with_longer_seasons(
    series: SeriesSet, models: Models, criterion: str, runtime: Runtime
) -> Models:
    """Try (1,0,0) and then (1,0,1) at each further period, and keep what lowers the criterion.

    The fitted `models` share their periods, and have room for those orders. Roots may come near
    the unit circle: a season that hardly changes has a pair that all but cancel there.
    """
    for factor, period in enumerate(models.layout.periods[2:], 2):
        able = series.observed[models.series] - models.lost > period + models.layout.periods[1]
        rows = np.flatnonzero(able & (models.sigma > 0) & (period > 1))
        trial = models.take(rows)
        for q in (0, 1):
            orders = trial.orders.with_factor(factor, p=1, q=q)
            larger = trial.with_orders(orders, trial.has_constant)
            larger = replace(larger, point=trial.point, weight=trial.weight)
            enough = has_enough_data(series, larger)
            rows = rows[enough]
            larger = larger.take(enough)
            starts = warm_starts(larger)
            label = f"Trying a season of {period}"
            trial = fit_models(series, larger, starts, runtime, True, ROUGH_TOLERANCE, label)
            is_better = trial.criterion(criterion) < models.criterion(criterion)[rows]
            is_better &= is_sound(series, trial)
            models = models.with_rows(rows[is_better], trial.take(is_better))
    return models
