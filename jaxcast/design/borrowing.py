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


class Loans(NamedTuple):
    """What each history may borrow."""

    terms: Effects  # as shares of its level
    level: np.ndarray  # its mean, were it not for those

    @classmethod
    def of(cls, design: Design, series: SeriesSet, terms: Effects) -> "Loans":
        """`terms` are those of each history's index."""
        terms = terms.take(~terms.is_outlier)
        terms = terms.set(~terms.is_season, t=0)
        places, owner = joined_ranges(series.first, series.span)
        y = series.values[places]
        factor = 1 + summed_effects(design, terms, series.first - series.begin, series.span)
        factor = np.isfinite(y) * np.maximum(factor, _LEAST_FACTOR)
        totals = np.bincount(owner, np.where(np.isfinite(y), y, 0), len(series))
        level = totals / np.maximum(np.bincount(owner, factor, len(series)), _LEAST_FACTOR)
        return cls(terms.take(level[terms.series] > 0), level)

    @classmethod
    def none(cls, n: int) -> "Loans":
        return cls(Effects.none(), np.ones(n))

    def offered(self, rows: np.ndarray, scale: Transform) -> Effects:
        """To these histories, which are renumbered, each on its own `scale`."""
        terms = self.terms.of_series(rows)
        level = self.level[rows, None]
        size = level * scale.over(np.zeros_like(rows), 1).slope(level)
        return replace(terms, effect=terms.effect * size[terms.series, 0])

    def lent_to_the_shortest(self, series: SeriesSet, base: Models, repairs: Repairs) -> Repairs:
        """With the whole loans of the histories that are too short for a model to judge them."""
        is_offered = np.isin(base.series, self.terms.series)
        short = base.take(is_offered & (series.observed[base.series] < FEWEST_OBSERVATIONS))
        terms = self.offered(short.series, short.transform)
        scale = repairs.histories.scale.with_rows(short.series, short.transform)
        repairs = replace(repairs, histories=replace(repairs.histories, scale=scale))
        return repairs.with_effects(short.series, replace(terms, series=short.series[terms.series]))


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
    kinds, kind = np.unique(
        np.where(offered.kind == Kind.HOLIDAY, "", offered.name), return_inverse=True
    )
    sizes = (kind == np.arange(len(kinds))[:, None]) * offered.effect
    curves = sizes @ calendar_columns(design, offered, steps)
    columns = np.vstack([curves, regressors, y - curves.sum(0)]) * precision.inside
    products = cross_products(precision, columns)
    prior = np.r_[np.full(len(kinds), (sigma / _DOUBT_OF_A_SHARE) ** 2), np.zeros(len(regressors))]
    change = np.linalg.lstsq(products[:-1, :-1] + np.diag(prior), products[:-1, -1])[0]
    share = 1 + change[: len(kinds)]
    share[share < _LEAST_SHARE] = 0
    terms = replace(offered, effect=offered.effect * share[kind])
    return terms.take(share[kind] > 0), share @ curves
