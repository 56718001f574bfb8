"""The holidays and long seasons that histories borrow from their panel's index."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxcast.design.calendar_fit import cross_products
from jaxcast.design.effects import Effects, Kind
from jaxcast.design.histories import Design
from jaxcast.design.precision import Precision
from jaxcast.design.repairs import Repairs
from jaxcast.design.terms import calendar_columns, summed_effects
from jaxcast.engine.models import Models
from jaxcast.engine.series import SeriesSet
from jaxcast.engine.table import joined_ranges
from jaxcast.engine.transform import Transform
from jaxcast.estimate.status import FEWEST_OBSERVATIONS

# Until its own data say otherwise, a history takes its panel's effects whole, give or take this.
_DOUBT_OF_A_SHARE = 0.25
_LEAST_SHARE = 0.1
_LEAST_FACTOR = 0.2  # by which a value is divided to find its level
_POWERS_LIKE_LOGS = 0.5  # Box-Cox powers below this


class Loans(NamedTuple):
    """What each history may borrow: the terms of its index, which has mean 1."""

    plain: Effects
    in_logs: Effects
    level: np.ndarray  # the history's mean, were it not for those terms

    @classmethod
    def of(cls, design: Design, series: SeriesSet, plain: Effects, in_logs: Effects) -> "Loans":
        """From all the effects that were found in each history's index, on either scale."""
        plain = _lendable(plain)
        places, owner = joined_ranges(series.first, series.span)
        y = series.values[places]
        factor = 1 + summed_effects(design, plain, series.first - series.begin, series.span)
        factor = np.isfinite(y) * np.maximum(factor, _LEAST_FACTOR)
        totals = np.bincount(owner, np.where(np.isfinite(y), y, 0), len(series))
        level = totals / np.maximum(np.bincount(owner, factor, len(series)), _LEAST_FACTOR)
        plain, in_logs = (x.take(level[x.series] > 0) for x in (plain, _lendable(in_logs)))
        return cls(plain, in_logs, level)

    @classmethod
    def none(cls, n: int) -> "Loans":
        return cls(Effects.none(), Effects.none(), np.ones(n))

    @property
    def is_offered(self) -> np.ndarray:
        """Whether each history has anything to borrow."""
        return np.isin(np.arange(len(self.level)), np.r_[self.plain.series, self.in_logs.series])

    def offered(self, rows: np.ndarray, scale: Transform) -> Effects:
        """To these histories, which are renumbered, each on its own `scale`."""
        is_logged = scale.power < _POWERS_LIKE_LOGS
        plain = self.plain.of_series(rows)
        in_logs = self.in_logs.of_series(rows)
        parts = plain.take(~is_logged[plain.series]), in_logs.take(is_logged[in_logs.series])
        terms = Effects.join(parts).by_series()
        level = self.level[rows, None]
        size = level * scale.over(np.zeros_like(rows), 1).slope(level)
        return replace(terms, effect=terms.effect * size[terms.series, 0])

    def lent_to_the_shortest(self, series: SeriesSet, base: Models, repairs: Repairs) -> Repairs:
        """With the whole loans of the histories that may be too short for any model."""
        short = base.take((self.is_offered & (series.observed < FEWEST_OBSERVATIONS))[base.series])
        terms = self.offered(short.series, short.transform)
        scale = repairs.histories.scale.with_rows(short.series, short.transform)
        repairs = replace(repairs, histories=replace(repairs.histories, scale=scale))
        return repairs.with_effects(short.series, replace(terms, series=short.series[terms.series]))


def _lendable(effects: Effects) -> Effects:
    """The calendar's. A holiday loses its t, as it costs a borrower no degree of freedom."""
    effects = effects.take(~effects.is_outlier)
    return effects.set(~effects.is_season, t=0)


def taken(
    design: Design,
    offered: Effects,
    steps: np.ndarray,
    precision: Precision,
    y: np.ndarray,
    regressors: np.ndarray,
    sigma: float,
) -> tuple[Effects, np.ndarray]:
    """One history's share of each season `offered`, and of the holidays; also their sum at `steps`.

    Each share is its posterior mean, by generalised least squares beside the `regressors`.
    """
    names = np.where(offered.kind == Kind.HOLIDAY, "", offered.name)
    kinds, kind = np.unique(names, return_inverse=True)
    sizes = (kind == np.arange(len(kinds))[:, None]) * offered.effect
    curves = sizes @ calendar_columns(design, offered, steps)
    share = np.ones(len(kinds))
    if precision.length[0] >= FEWEST_OBSERVATIONS:
        columns = np.vstack([curves, regressors, y - curves.sum(0)]) * precision.inside
        products = cross_products(precision, columns)
        of_shares = np.arange(len(kinds))
        products[of_shares, of_shares] += (sigma / _DOUBT_OF_A_SHARE) ** 2
        share += np.linalg.lstsq(products[:-1, :-1], products[:-1, -1])[0][of_shares]
        share[share < _LEAST_SHARE] = 0
    terms = replace(offered, effect=offered.effect * share[kind])
    return terms.take(share[kind] > 0), share @ curves
