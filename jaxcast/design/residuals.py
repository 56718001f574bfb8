"""Histories less their models' means and regressors, in the form in which effects are estimated."""

import math
from typing import NamedTuple

import numpy as np

from jaxcast.design.effects import Effects
from jaxcast.design.outliers import find_outliers
from jaxcast.design.precision import Precision
from jaxcast.engine.models import Models
from jaxcast.engine.samples import difference
from jaxcast.engine.series import SeriesSet
from jaxcast.estimate.preparation import peak


class Errors(NamedTuple):
    """Left-aligned rows of what the models' ARIMA parts describe, scaled to about 1."""

    y: np.ndarray
    unit: np.ndarray
    regressors: np.ndarray  # (column, row, time): those with a free coefficient
    precision: Precision
    first: np.ndarray  # the step of the first column

    @classmethod
    def of(cls, series: SeriesSet, models: Models) -> "Errors":
        """`series` has a row for each model, and no gaps."""
        width = int(series.span.max())
        y = series.transformed(models.transform, width)
        x = series.left_aligned(series.regressors, width)
        # Its differences are all 1.
        times = models.orders.d.sum(1)
        lags = (models.orders.period.astype(float) ** models.orders.d).prod(1)
        trend = np.arange(float(width)) ** times[:, None]
        trend /= (lags * [math.factorial(x) for x in times])[:, None]
        y = y - models.mean[:, None] * trend - (x * models.beta[:, None]).sum(2)
        absorbs_a_level = (times > 0) | models.free[:, models.layout.size]
        y -= y[:, :1] * absorbs_a_level[:, None]
        x = x - x[:, :1] * absorbs_a_level[:, None, None]
        columns = np.concatenate([trend[..., None] + 0 * y[..., None], x], axis=2)
        columns = np.nan_to_num(columns * models.free[:, None, models.layout.size :])
        columns /= np.where(peak(columns) > 0, peak(columns), 1)[:, None]
        unit = peak(difference(y, models.orders))
        unit = np.where(unit > 0, unit, 1)
        return cls(
            np.nan_to_num(y / unit[:, None]),
            unit,
            np.moveaxis(columns, 2, 0)[columns.any((0, 1))],
            Precision.of(models, series.span),
            series.first - series.begin,
        )


class Searched(NamedTuple):
    """The arguments of `find_outliers`, which counts time and effects as the `errors` do."""

    errors: Errors
    is_gap: np.ndarray
    seen: np.ndarray
    spare: np.ndarray
    period: int
    is_tentative: bool

    def outliers(self, allowed: np.ndarray, known: Effects | None) -> Effects:
        y, unit, regressors, precision, first = self.errors
        if known is not None:
            known = known.set(at=known.at - first[known.series])
        data = precision, y, regressors, self.is_gap, self.seen
        found = find_outliers(*data, allowed, self.spare, self.period, known, self.is_tentative)
        return found.set(
            effect=found.effect * unit[found.series], at=found.at + first[found.series]
        )
