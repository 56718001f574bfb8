"""How each kind of estimator treats series that share their seasons."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxcast.core.roots import has_roots_outside
from jaxcast.engine.models import Models, Orders
from jaxcast.engine.runtime import Runtime
from jaxcast.engine.series import SeriesSet
from jaxcast.errors import InputError
from jaxcast.estimate.orders import FactorOrder, checked_factors
from jaxcast.select.automatic import on_observed_values, select_best
from jaxcast.select.ensemble.pooling import Company
from jaxcast.select.ensemble.selection import select_ensemble
from jaxcast.select.fallbacks import fit_given, report_lost_terms
from jaxcast.select.outcome import Outcome, Report
from jaxcast.select.search import Rules

_LONG_PERIOD = 24
_STARTS_FOR_A_HARD_CONSTRAINT = 64

# Takes the series, the same with gaps filled if the plan `searches`, and a base model for each
# usable one: the template, with its transform.
Selector = Callable[[SeriesSet, SeriesSet, Models, Runtime, Report], Outcome]


class Plan(NamedTuple):
    template: Models  # one row, which every series starts from
    select: Selector
    models_a_series: int  # about how many are held at once
    searches: bool = True
    with_mean: bool = True  # as in `fit_models`
    tries_logs: bool = False
    pooled: Callable[[Company], Selector] | None = None  # in place of `select`, if series pool


class Limits(NamedTuple):
    """The highest orders of a search. The seasonal ones default to what the period suits."""

    p: int
    q: int
    P: int | None
    Q: int | None


def _template(
    room: Sequence[FactorOrder], orders: Orders, constant: bool, names: Sequence[str]
) -> Models:
    highest = tuple(order for factor in room for order in (factor.p, factor.q))
    template = Models.unfitted(highest, np.zeros(1), orders, constant, len(names))
    if clash := {*template.layout.names, "mean", "drift", "sigma2"}.intersection(names):
        raise InputError(f"The regressor {clash.pop()!r} has a model term's name. Rename it.")
    return template


def given_plan(
    factors: Sequence[FactorOrder],
    constant: bool,
    fixed: Mapping[str, float],
    starts: int | None,
    regressors: Sequence[str],
) -> Plan:
    template = _template(factors, Orders.of(factors), constant, regressors)
    names = [*template.layout.names, "drift" if template.lost[0] else "mean", *regressors]
    if fixed:
        template = _hold(template, fixed, names)
        starts = _starts_within_constraints(template, starts)
    held = {names.index(name): name for name in fixed}
    with_mean = bool(template.free[0, template.layout.size])

    def select(
        series: SeriesSet, _: SeriesSet, base: Models, runtime: Runtime, report: Report
    ) -> Outcome:
        outcome = Outcome.of(fit_given(series, base, starts, runtime, report, with_mean), report)
        report_lost_terms(outcome.models, template, held, report)
        return outcome

    return Plan(template, select, starts or 1, searches=False, with_mean=with_mean)


def _hold(template: Models, fixed: Mapping[str, float], names: list[str]) -> Models:
    values = template.values.copy()
    free = template.free.copy()
    for name, value in fixed.items():
        if name not in names:
            raise InputError(f"{name!r} cannot be fixed: the terms are {', '.join(names)}.")
        values[0, names.index(name)] = value
        free[0, names.index(name)] = False
    direct = tuple(j for j, at in enumerate(template.layout.slices) if not free[0, at].all())
    return replace(template, values=values, free=free, direct=direct)


def _starts_within_constraints(template: Models, starts: int | None) -> int | None:
    """Where zeros beside the held AR terms are not stationary, random starts must find a way in."""
    for where in template.layout.slices[::2]:
        if not has_roots_outside(template.coefficients[:, where], 1.0).all():
            if not template.free[0, where].any():
                raise InputError(
                    "The fixed AR coefficients are not stationary. Give unit roots as d or D."
                )
            return max(starts or 1, _STARTS_FOR_A_HARD_CONSTRAINT)
    return starts


def _search_template(
    limits: Limits, periods: Sequence[int], regressors: Sequence[str], D: int | None = None
) -> Models:
    """White noise, in the room of the largest model. Later seasons have room for order 1."""
    season = periods[0]
    default = 1 if season > _LONG_PERIOD else 2
    P, Q = ((default if x is None else x) * (season > 1) for x in (limits.P, limits.Q))
    seasonal = [(P, D or int(season > 1), Q)] + [(1, 0, 1)] * (len(periods) - 1)
    room = checked_factors((limits.p, 0, limits.q), seasonal, periods)
    return _template(room, Orders.of(room).only(), False, regressors)


def automatic_plan(
    limits: Limits, rules: Rules, periods: Sequence[int], regressors: Sequence[str]
) -> Plan:
    template = _search_template(limits, periods, regressors, rules.D)

    def select(
        series: SeriesSet, complete: SeriesSet, base: Models, runtime: Runtime, report: Report
    ) -> Outcome:
        return select_best(series, complete, base, rules, runtime, report)

    grid = 2 * int(np.prod(np.add(template.room[:4], 1)))
    return Plan(template, select, grid if rules.exhaustive else 32)


def ensemble_plan(
    limits: Limits, logs: bool, pool: bool, periods: Sequence[int], regressors: Sequence[str]
) -> Plan:
    def selector(company: Company | None) -> Selector:
        def select(
            series: SeriesSet, complete: SeriesSet, base: Models, runtime: Runtime, report: Report
        ) -> Outcome:
            outcome = select_ensemble(complete, base, logs, company, runtime, report)
            return on_observed_values(series, base, outcome, runtime)

        return select

    template = _search_template(limits, periods, regressors)
    pooled = selector if pool else None
    return Plan(template, selector(None), 64, tries_logs=logs, pooled=pooled)
