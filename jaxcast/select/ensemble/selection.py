"""From series to their weighted and calibrated members."""

from dataclasses import replace

import numpy as np

from jaxcast.engine.models import Models
from jaxcast.engine.runtime import Runtime
from jaxcast.engine.series import SeriesSet
from jaxcast.estimate.status import FEWEST_OBSERVATIONS, Status
from jaxcast.select.automatic import fit_leftovers, settle_simple_series
from jaxcast.select.ensemble import calibration, pooling, weights
from jaxcast.select.ensemble.members import Members
from jaxcast.select.ensemble.past import Record, past_record
from jaxcast.select.ensemble.recipes import Adjustment
from jaxcast.select.outcome import Candidates, Outcome, Report


def select_ensemble(
    series: SeriesSet,
    base: Models,
    logs: bool,
    company: pooling.Company | None,
    runtime: Runtime,
    report: Report,
) -> Outcome:
    """Fit the members, and judge them by their forecasts from past origins."""
    settled, base = settle_simple_series(series, base, runtime, report)
    if not len(base):
        return Outcome.of(settled, report)
    members = Members(series, base, logs, runtime, company)
    chosen = _judged(members, members.fitted())
    if company is not None:
        settled = [_with_panel_season(members, models) for models in settled]
        _report_panel_season(series, Models.join([*settled, chosen]), report)
    leftovers = fit_leftovers(series, base, chosen, runtime, report)
    listed = Candidates.join(members.candidates).by_series()
    return Outcome.of([*settled, chosen, *leftovers], report, listed)


def _with_panel_season(members: Members, models: Models) -> Models:
    """Give the random walks of series too short for members their panel's seasonal pattern."""
    rows = np.flatnonzero(members.series.observed[models.series] < FEWEST_OBSERVATIONS)
    walks = members.adjusted(models.take(rows), Adjustment.STEADY)
    refitted = members.fit(walks)  # which a lone observation cannot be
    walks = walks.with_rows(np.flatnonzero(np.isin(walks.series, refitted.series)), refitted)
    return models.with_rows(rows, walks)


def _report_panel_season(series: SeriesSet, models: Models, report: Report) -> None:
    period = models.transform.period
    borrowers = np.unique(models.series[series.observed[models.series] < 2 * period])
    report.add(borrowers, Status.OK, "It takes its season from the other series.")


def _judged(members: Members, models: Models) -> Models:
    if not len(models):
        return models
    record = past_record(members.series, models, members.runtime)
    # Beside a unit root, rounding can take a filter's variances below zero.
    is_sound = ~np.isnan(record.log_scale)
    models = models.take(is_sound)
    record = Record(*(x[is_sound] for x in record))
    span = members.series.span[models.series]
    flattery = members.parameters_of_patterns(models) / span
    errors = weights.log_errors(models, record, span)
    log_scale = record.log_scale + np.log(calibration.variance_ratios(record)[:, 0]) / 2
    loss = weights.losses(models, errors, flattery)
    models = weights.weighted(models, loss, log_scale, span, members.company)
    membership = replace(
        models.membership,
        past_error=np.exp(np.minimum(errors, 80)).astype(np.float32),
        log_spread=calibration.log_spreads(models, record, flattery),
        skew=calibration.skews(models, record),
    )
    if members.company is not None:
        membership = replace(membership, offset=pooling.offsets(models, record, members.company))
    return weights.pruned(replace(models, membership=membership), loss)
