"""Weights over orders, differences and the log transform.

A family is one choice of differences and transform. Within it, orders get Akaike weights. AICc
cannot be compared between families, which see different stretches of the data, so they are
weighted by their AICc per observation, in the data's own units, and only a tenth as sharply.
"""

from dataclasses import replace

import numpy as np

from jaxcast.engine.models import Models
from jaxcast.engine.runtime import Runtime
from jaxcast.engine.series import SeriesSet
from jaxcast.engine.table import joined_ranges
from jaxcast.select.automatic import (
    fit_leftovers,
    settle_simple_series,
    with_differences,
)
from jaxcast.select.differencing import choose_differences
from jaxcast.select.outcome import Candidates, Outcome, Report
from jaxcast.select.screening import first_not_positive
from jaxcast.select.search import Rules, Tried, search_orders

_SHARPNESS = 0.1
_LEAST_ORDER_WEIGHT = 0.05  # relative to the family's best
_LEAST_FAMILY_WEIGHT = 1e-3
# The best family without logs always stays, to take over if a later value is not positive.
_RESERVE_WEIGHT = 1e-9


def _families(
    series: SeriesSet, base: Models, logs: bool, runtime: Runtime
) -> list[tuple[Models, Rules]]:
    transforms = [base]
    if logs:
        positive = base.take(first_not_positive(series)[base.series] < 0)
        transforms.append(replace(positive, transform=positive.transform.set(power=0)))
    period = base.layout.periods[1]
    families = []
    for models, logged in zip(transforms, (False, True), strict=False):
        differences = choose_differences(series, models, None, None, Rules().max_d, runtime)
        tested = with_differences(models, *differences)
        # A drift in logs compounds, so at least one log family must do without.
        families.append((tested, Rules(drift=not logged)))
        # Untested differences may be too many, which an MA root on the unit circle undoes.
        untested = Rules(unit_ma_roots=True)
        d, D = differences
        families.append((with_differences(models.take((d != 1) | (D != 0)), 1, 0), untested))
        if period > 1:
            seasonal = models.take((series.observed[models.series] > 2 * period) & (d + 1 != D))
            families.append((with_differences(seasonal, 0, 1), untested))
    return families


def _mean_log(series: SeriesSet, models: Models) -> np.ndarray:
    """The mean log of the values that each likelihood covers: the Jacobian of taking logs."""
    own = series.take(models.series)
    places, rows = joined_ranges(own.first + models.lost, own.span - models.lost)
    logs = np.log(own.values[places])
    return np.bincount(rows, np.nan_to_num(logs)) / np.bincount(rows, ~np.isnan(logs))


def _members(series: SeriesSet, tried: Tried, logged: bool) -> tuple[Models, np.ndarray]:
    """A family's models with their Akaike weights, and the family's loss for each series."""
    rows = tried.best()
    best, score, loss = tried.models.take(rows), *np.full((2, len(series)), np.inf)
    score[best.series] = tried.score[rows]
    loss[best.series] = tried.score[rows] / (2 * best.count)
    if logged:
        loss[best.series] += _mean_log(series, best)
    members = tried.models.take(np.isfinite(tried.score))
    members = members.set(weight=np.exp((score[members.series] - members.criterion("aicc")) / 2))
    return members.take(members.weight > _LEAST_ORDER_WEIGHT).normalised(), loss


def select_ensemble(
    series: SeriesSet, base: Models, logs: bool, runtime: Runtime, report: Report
) -> Outcome:
    """Search each family's orders, and weigh the models found."""
    settled, base = settle_simple_series(series, base, runtime, report)
    members, losses, candidates, lowest_raw = [], [], [], np.full(len(series), np.inf)
    for family, rules in _families(series, base, logs, runtime):
        tried = search_orders(series, family, rules, runtime)
        logged = logs and bool((family.transform.power == 0).all())
        models, loss = _members(series, tried, logged)
        lowest_raw = lowest_raw if logged else np.minimum(lowest_raw, loss)
        members.append(models)
        losses.append(loss)
        candidates.append(tried.listed("aicc"))
    lowest = np.min(losses, axis=0)
    for j, (models, loss) in enumerate(zip(members, losses, strict=True)):
        own = models.series
        share = np.exp(_SHARPNESS * series.observed[own] * (lowest[own] - loss[own]))
        models = models.set(weight=models.weight * np.maximum(share, _RESERVE_WEIGHT))
        members[j] = models.take((share > _LEAST_FAMILY_WEIGHT) | (loss == lowest_raw)[own])
    chosen = Models.join(members).normalised()
    leftovers = fit_leftovers(series, base, chosen, runtime, report)
    listed = Candidates.join(candidates).by_series()
    return Outcome.of([*settled, chosen, *leftovers], report, listed)
