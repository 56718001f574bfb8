"""Automatic selection of one model a series."""

from dataclasses import replace

import numpy as np

from jaxcast.engine.fitting import fit_models, is_sound, warm_starts
from jaxcast.engine.models import Models
from jaxcast.engine.runtime import Runtime
from jaxcast.engine.series import SeriesSet
from jaxcast.engine.table import lowest_in_each
from jaxcast.estimate.status import FEWEST_OBSERVATIONS, Status
from jaxcast.select.differencing import choose_differences
from jaxcast.select.fallbacks import fit_given, random_walk, untransformed
from jaxcast.select.filling import ROUGH_TOLERANCE, with_exact_likelihood
from jaxcast.select.outcome import Outcome, Report
from jaxcast.select.screening import exact_patterns
from jaxcast.select.search import Rules, refine_best, search_orders
from jaxcast.select.seasons import with_longer_seasons


def settle_simple_series(
    series: SeriesSet, base: Models, runtime: Runtime, report: Report
) -> tuple[list[Models], Models]:
    """Fit the series that need no search: very short or exact ones. Also return the others."""
    short = series.observed[base.series] < FEWEST_OBSERVATIONS
    several = base.series[short & (series.observed[base.series] > 1)]
    reasons = [
        f"Too few observations ({count}) to choose a model; used ARIMA(0,1,0)."
        for count in series.observed[several]
    ]
    report.add(several, Status.FALLBACK, reasons)
    walks = random_walk(base.take(short))
    base = base.take(~short)

    rows, orders = exact_patterns(series, base)
    # The pattern is in the data as they are.
    exact = untransformed(base.take(rows).with_orders(orders, True))
    # Differences do not see a jump across a gap; the likelihood does.
    doubted = np.flatnonzero(series.has_gaps[exact.series])
    trial = exact.take(doubted)
    kept = np.ones(len(exact), bool)
    kept[doubted] = fit_models(series, trial, warm_starts(trial), runtime).sigma == 0
    exact = exact.take(kept)
    base = base.take(np.setdiff1d(np.arange(len(base)), rows[kept]))

    period = base.layout.periods[1]
    unseasonal = base.series[series.observed[base.series] < 2 * period] if period > 1 else rows[:0]
    message = f"Fewer than two seasons of {period} were observed, too few for a seasonal model."
    report.add(unseasonal, Status.FALLBACK, message)
    return fit_given(series, Models.join([walks, exact]), 1, runtime, report), base


def with_differences(base: Models, d: np.ndarray | int, D: np.ndarray | int) -> Models:
    """Copies of the base models with these numbers of differences."""
    return replace(base, orders=base.orders.only(d=d, D=D))


def fit_leftovers(
    series: SeriesSet, base: Models, chosen: Models, runtime: Runtime, report: Report
) -> list[Models]:
    """Fall back to a random walk for the series that no candidate suited."""
    left = base.take(~np.isin(base.series, chosen.series))
    report.add(left.series, Status.FALLBACK, "No candidate could be fitted; used ARIMA(0,1,0).")
    return fit_given(series, random_walk(left), 1, runtime, report)


def _with_all_seasons(
    series: SeriesSet, complete: SeriesSet, best: Models, rules: Rules, runtime: Runtime
) -> Models:
    """The `best` models, or better ones that have the longer seasons too.

    The tests and the search did not know of those seasons, and may have made up for them with a
    difference or with high orders. So a plain (2,0,1)(1,1,1) is given them as well.
    """
    rivals = best.take((best.orders.d[:, 1] == 1) & (rules.d is None))
    p, q, P, Q = map(min, best.room[:4], (2, 1, 1, 1))
    rivals = rivals.with_orders(rivals.orders.only(p, 0, q, P, 1, Q), False)
    rivals = fit_models(complete, rivals, warm_starts(rivals), runtime, tolerance=ROUGH_TOLERANCE)
    both = Models.join([best, rivals.take(is_sound(complete, rivals))])
    both = with_longer_seasons(complete, both, rules.criterion, runtime)
    # A difference takes one of many observations, so criteria are compared for each.
    score = both.criterion(rules.criterion) / both.count
    both = both.take(lowest_in_each(both.series, score))
    rows = np.flatnonzero(both.orders.in_use[:, 2:].any(1))
    longer = fit_models(series, both.take(rows), warm_starts(both.take(rows)), runtime)
    sound = is_sound(series, longer)
    return best.with_rows(rows[sound], longer.take(sound))


def _report_unseen_seasons(series: SeriesSet, base: Models, report: Report) -> None:
    """A seasonal difference would leave such a season's forecasts open, so none is tried."""
    period = base.layout.periods[1]
    rows = base.series[(series.has_gaps & (series.observed >= 2 * period))[base.series]]
    if not len(rows):
        return
    report.add(
        rows[~series.take(rows).covers_every_season(period)],
        Status.OK,
        f"Some steps of the season of {period} never have a value, so a strong season is modelled "
        "poorly. If they are closed times, drop their rows and give no freq.",
    )


def select_best(
    series: SeriesSet,
    complete: SeriesSet,
    base: Models,
    rules: Rules,
    runtime: Runtime,
    report: Report,
) -> Outcome:
    """Test for the differences, search the orders on the `complete` series, and refine the best."""
    settled, base = settle_simple_series(series, base, runtime, report)
    if rules.D is None:
        _report_unseen_seasons(series, base, report)
    base = with_differences(base, *choose_differences(series, base, *rules[:3], runtime))
    tried = refine_best(series, search_orders(complete, base, rules, runtime), rules, runtime)
    best = tried.models.take(tried.best())
    if len(base.layout.periods) > 2:
        best = _with_all_seasons(series, complete, best, rules, runtime)
    leftovers = fit_leftovers(series, base, best, runtime, report)
    return Outcome.of([*settled, best, *leftovers], report, tried.listed(rules.criterion))


def on_observed_values(
    series: SeriesSet, base: Models, outcome: Outcome, runtime: Runtime
) -> Outcome:
    """An `outcome` from filled series, less the models that the gaps leave undetermined."""
    if not series.has_gaps.any():
        return outcome
    models = with_exact_likelihood(series, outcome.models, runtime)
    is_unsound = np.isnan(models.loglik) & series.has_gaps[models.series]
    models = models.take(~is_unsound).normalised()
    base = base.take(outcome.report.status[base.series] != Status.FAILED)
    leftovers = fit_leftovers(series, base, models, runtime, outcome.report)
    return Outcome.of([models, *leftovers], outcome.report, outcome.candidates)
