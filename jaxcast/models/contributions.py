"""How much each regressor, outlier, holiday and long season adds to each forecast."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxcast.design.effects import DECAYS, Effects, Kind
from jaxcast.design.histories import Ahead, Design
from jaxcast.design.terms import calendar_columns, holidays_near
from jaxcast.engine.mixture import Mixture
from jaxcast.engine.table import groups
from jaxcast.engine.transform import Finish
from jaxcast.errors import InputError
from jaxcast.limits import check_answer_size
from jaxcast.models.forecasts import distribution_of
from jaxcast.models.state import State


class _Parts(NamedTuple):
    """A row for each series and cause. The last three are (row, step)."""

    series: np.ndarray
    name: np.ndarray
    value: np.ndarray
    contribution: np.ndarray
    slope: np.ndarray


def contributions(state: State, h: int, X_df: Any) -> Any:
    design = state.design
    if not (
        design.names or state.estimator.holidays or design.closed or len(state.repairs.effects)
    ):
        raise InputError(
            "The model has no regressors, outliers or holidays. Name regressors in "
            "fit(df, regressors=[...])."
        )
    rows = len(state.outcome.models) * len(design.names) + len(state.repairs.effects)
    check_answer_size(rows, h, 5)
    ahead = state.future(X_df, h)
    mixture = distribution_of(state, ahead)
    each = [*_of_regressors(state, ahead, mixture), _of_effects(state, ahead, mixture)]
    each += _of_closing(state, ahead, mixture)
    parts = _Parts(*map(np.concatenate, zip(*each, strict=True)))

    row, lead = np.indices((len(parts.series), h)).reshape(2, -1)
    order = np.lexsort((lead, parts.series[row]))
    if ahead.covered is not None:
        order = order[lead[order] < ahead.covered[parts.series[row[order]]]]
    row = row[order]
    lead = lead[order]
    columns = {"regressor": parts.name[row]}
    for name, x in zip(("value", "contribution", "d_forecast"), parts[2:], strict=True):
        columns[name] = ahead.at_leads(x, parts.series)[row, lead]
    series = parts.series[row]
    return design.panel.table(series, columns, design.panel.lengths[series] + lead)


def _of_regressors(state: State, ahead: Ahead, mixture: Mixture) -> Iterator[_Parts]:
    if not state.design.names:
        return
    models = mixture.models
    adjust = state.estimator.bias_adjust
    point = mixture.point(adjust)
    by_mean = mixture.partials(adjust)[0]
    series = np.arange(len(point))
    for j, name in enumerate(state.design.names):
        value = ahead.regressors[..., j]
        beta = models.beta[:, j, None]
        without = replace(mixture, mean=mixture.mean - beta * value[models.series])
        names = np.full(len(series), name, object)
        slope = mixture.total(beta * by_mean)
        yield _Parts(series, names, value, point - without.point(adjust), slope)


def _of_effects(state: State, ahead: Ahead, mixture: Mixture) -> _Parts:
    effects = state.repairs.effects
    found = [
        (effects.series[rows[0]], *part)
        for rows in groups(effects.series)
        for part in _causes(state.design, effects.take(rows), ahead.reach)
    ]
    series = np.array([part[0] for part in found], int)
    names = np.array([part[1] for part in found], object)
    value, effect = (np.reshape([part[j] for part in found], (-1, ahead.reach)) for j in (2, 3))
    unfinished = replace(mixture, finish=Finish.none(mixture.n_series))
    plain = unfinished.point(state.estimator.bias_adjust)[series]
    finish = mixture.finish.take(series)
    point = finish.apply(plain)
    without = finish._replace(effect=finish.effect - effect).apply(plain)
    passed_on = (point == finish.add(plain)) / finish.scale.slope(point)
    if not state.estimator.bias_adjust and len(rows := np.flatnonzero(state.has_floor[series])):
        # Near a floor an effect changes the distribution's shape, as any move of the mean does.
        own = mixture.of_series(series[rows])
        without[rows] = replace(own, mean=own.mean - effect[rows][own.models.series]).quantile(0.5)
        passed_on[rows] = own.total(own.partials(bias_adjust=False)[0])
    per_unit = effect / np.where(value == 0, 1, value)
    return _Parts(series, names, value, point - without, per_unit * passed_on)


def _of_closing(state: State, ahead: Ahead, mixture: Mixture) -> Iterator[_Parts]:
    closed = state.design.closed_ahead(ahead.reach)
    series = np.flatnonzero(closed.any(1))
    if len(series):
        adjust = state.estimator.bias_adjust
        if_open = replace(mixture, finish=state.finish_if_open(ahead.reach))
        change = (mixture.point(adjust) - if_open.point(adjust))[series]
        names = np.full(len(series), "closed for a holiday", object)
        yield _Parts(series, names, closed[series].astype(float), change, change)


def _causes(
    design: Design, effects: Effects, reach: int
) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """The name, value and effect of each of one series' causes, on the effects' scale."""
    row = int(effects.series[0])
    steps = design.series.lengths[row] + np.arange(reach)
    outliers = effects.take(effects.is_outlier)
    for kind, at, size in zip(outliers.kind, outliers.at, outliers.effect, strict=True):
        value = DECAYS[kind] ** (steps - at)
        yield f"{Kind(kind).name.lower()} at {design.time_label(row, at)}", value, size * value
    for season in np.unique(effects.name[effects.is_season]):
        terms = effects.take(effects.is_season & (effects.name == season))
        effect = terms.effect @ calendar_columns(design, terms, steps)
        yield f"season of a {season}" if terms.is_wave[0] else str(season), np.ones(reach), effect
    terms = effects.take(effects.kind == Kind.HOLIDAY)
    for name in holidays_near(design, row, steps, terms.name) if len(terms) else ():
        columns = calendar_columns(design, terms, steps, only=name)
        if columns.any():
            yield name, np.where(columns.any(0), 1.0, 0.0), terms.effect @ columns
