"""From series to their weighted and calibrated members."""

from dataclasses import replace

import numpy as np

from jaxcast.engine.models import Models
from jaxcast.engine.runtime import Runtime
from jaxcast.engine.series import SeriesSet
from jaxcast.select.automatic import fit_leftovers, settle_simple_series
from jaxcast.select.ensemble import calibration, weights
from jaxcast.select.ensemble.members import Members
from jaxcast.select.ensemble.past import past_record
from jaxcast.select.outcome import Candidates, Outcome, Report


def select_ensemble(
    series: SeriesSet, base: Models, logs: bool, runtime: Runtime, report: Report
) -> Outcome:
    """Fit the members, and judge them by their forecasts from past origins."""
    settled, base = settle_simple_series(series, base, runtime, report)
    if not len(base):
        return Outcome.of(settled, report)
    members = Members(series, base, logs, runtime)
    chosen = _judged(members, members.fitted())
    leftovers = fit_leftovers(series, base, chosen, runtime, report)
    listed = Candidates.join(members.candidates).by_series()
    return Outcome.of([*settled, chosen, *leftovers], report, listed)


def _judged(members: Members, models: Models) -> Models:
    if not len(models):
        return models
    record = past_record(members.series, models, members.runtime)
    span = members.series.span[models.series]
    flattery = members.parameters_of_patterns(models) / span
    errors = weights.log_errors(models, record, span)
    membership = replace(
        models.membership,
        past_error=np.exp(np.minimum(errors, 80)).astype(np.float32),
        log_spread=calibration.log_spreads(models, record, flattery),
        skew=calibration.skews(models, record),
    )
    log_scale = record.log_scale + np.log(calibration.variance_ratios(record)[:, 0]) / 2
    loss = weights.losses(models, errors, log_scale, flattery)
    return weights.weighted(replace(models, membership=membership), loss, span)
