"""Each member's forecasts from every recent origin, out of one pass of the filter.

The error of a forecast h steps ahead is ψ₀ε(t) + ... + ψ(h-1)ε(t-h+1) in the one-step errors ε.
The coefficients are those of the whole history, so these errors are a little smaller than future
ones. `weights` and `calibration` allow for that.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxcast.engine.membership import LEADS, offset_half_life
from jaxcast.engine.models import Models
from jaxcast.engine.prediction import each_past
from jaxcast.engine.runtime import Runtime
from jaxcast.engine.series import SeriesSet

_HALF_LIVES = 4  # errors older than this are not looked at
_HASTE_OF_A_VARIANCE = 1.5  # its errors fade so much sooner, since calm and wild spells alternate
_LARGEST_NEWS = 3.0  # standard errors
_SIGNED_SQUARE_A_SKEWNESS = np.sqrt(2 / np.pi) / 3  # E[z|z|] over E[z³], for a slight skew


def psi_weights(models: Models, count: int) -> np.ndarray:
    """The first `count` of each model, (lag, model). The models share their periods."""
    psi = np.zeros((count, len(models)))
    psi[0] = 1
    differences = iter(models.differences())
    for polynomial in models.layout.polynomials:
        terms = models.coefficients[:, polynomial.where].T
        step = polynomial.period
        if polynomial.is_ar:
            _divide(psi, terms, step)
            _divide(psi, -next(differences).T[1:], step)
        else:
            before = psi.copy()
            for lag, term in zip(range(step, count, step), terms, strict=False):
                psi[lag:] += term * before[:-lag]
    return psi


def _divide(x: np.ndarray, terms: np.ndarray, step: int) -> None:
    """Divide in place by 1 - terms[0] B^step - terms[1] B^(2 step) - ..."""
    for time in range(len(x)):
        for earlier, term in zip(range(time - step, -1, -step), terms, strict=False):
            x[time] += term * x[earlier]


def half_life(span: np.ndarray) -> np.ndarray:
    """The age at which an error counts half. A longer history supports a longer memory."""
    return 3 * np.sqrt(span)


class Record(NamedTuple):
    """Averages over past origins, recent ones counting most. Arrays are (model, LEADS) or (model,).

    A series' members are judged at the same times.
    """

    evidence: np.ndarray  # the origins' total weight
    absolute: np.ndarray  # the mean absolute error, in the data's units
    variance: np.ndarray  # the mean square of the errors over the model's standard error
    skewness: np.ndarray  # of the one-step errors
    log_scale: np.ndarray  # the mean log of the one-step standard error, in the data's units
    latest: np.ndarray  # the mean of the last few one-step errors, in standard errors


def past_record(series: SeriesSet, models: Models, runtime: Runtime) -> Record:
    by_lead = np.zeros((3, len(models), len(LEADS)))
    record = Record(*by_lead, *np.zeros((3, len(models))))
    series = series.between(0, series.stop - series.begin)
    lost = np.zeros(len(series), np.int64)
    np.maximum.at(lost, models.series, models.lost)
    judged = np.minimum(series.span - lost, (_HALF_LIVES * half_life(series.span)).astype(int))

    def keep(rows: np.ndarray, out: Any) -> None:
        part = models.take(rows)
        found = _record(series.take(part.series), part, judged[part.series], out)
        for whole, own in zip(record, found, strict=True):
            whole[rows] = own

    each_past(series, models, keep, runtime)
    return record


def _record(series: SeriesSet, models: Models, judged: np.ndarray, out: Any) -> Record:
    """`series` has a row a model, whose last `judged` steps count."""
    width = max(int(judged.max()), 1)
    age = np.arange(width)[::-1]
    y = series.right_aligned(series.values, width)
    curve = series.right_curve(models.transform, width)
    z = curve.forward(y)
    weights = out.used[:, -width:] * 0.5 ** (age / half_life(series.span)[:, None])
    sigma = np.where(models.sigma > 0, models.sigma, 1)[:, None]
    shocks = out.innovations[:, -width:] / sigma
    unsettled = out.variances[:, -width:] - 1  # what the filter has yet to learn

    def mean(x: np.ndarray, lead: int, haste: float = 1) -> np.ndarray:
        own = weights**haste * (age <= judged[:, None] - lead)
        return (own * np.where(own > 0, x, 0)).sum(1) / np.maximum(own.sum(1), 1e-300)

    psi = psi_weights(models, LEADS[-1])
    errors = np.zeros_like(shocks)
    by_lead = np.zeros((3, len(models), len(LEADS)))
    with np.errstate(all="ignore"):
        for lead in range(1, min(LEADS[-1], width) + 1):
            errors[:, lead - 1 :] += psi[lead - 1, :, None] * shocks[:, : width - lead + 1]
            if lead in LEADS:
                expected = (psi[:lead] ** 2).sum(0)[:, None] + unsettled
                by_lead[:, :, np.searchsorted(LEADS, lead)] = (
                    (weights * (age <= judged[:, None] - lead)).sum(1),
                    mean(np.abs(y - curve.inverse(z - sigma * errors)), lead),
                    mean(errors**2 / expected, lead, _HASTE_OF_A_VARIANCE),
                )
        standard = shocks / np.sqrt(1 + unsettled)
        # One spike would decide a mean of cubes, and so move every median.
        centred = standard - mean(standard, 1)[:, None]
        signed_square = np.nan_to_num(mean(centred * np.abs(centred), 1) / by_lead[2, :, 0])
        skewness = signed_square / _SIGNED_SQUARE_A_SKEWNESS
        log_scale = mean(np.log(sigma * np.sqrt(1 + unsettled) / curve.slope(y)), 1)
    news = (weights > 0) * (age < judged[:, None])
    news = news * 0.5 ** (age / offset_half_life(series.span)[:, None])
    held = np.clip(np.nan_to_num(standard), -_LARGEST_NEWS, _LARGEST_NEWS)
    latest = (news * held).sum(1) / np.maximum(news.sum(1), 1e-300)
    evidence, absolute, variance = by_lead
    return Record(evidence, absolute, variance, skewness, log_scale, latest)
