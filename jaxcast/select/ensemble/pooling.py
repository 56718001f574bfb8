"""What a series learns from its panel: seasonal shapes, coefficients, drifts, turns and weights.

Each of its own estimates moves toward the panel's, the further the less its own data say.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxcast.engine.membership import LEADS
from jaxcast.engine.models import Models
from jaxcast.engine.series import SeriesSet
from jaxcast.engine.table import groups, joined_ranges
from jaxcast.select.ensemble.past import Record, psi_weights
from jaxcast.select.ensemble.patterns import Harmonics, signal_shares

FEWEST_SERIES = 5
_PRIOR_OBSERVATIONS = 30  # what the panel's coefficients count as
_MAD_TO_SD = 1.4826


class Company(NamedTuple):
    """A row for each series."""

    cohort: np.ndarray  # only series of one cohort learn from each other
    first_step: np.ndarray  # on a time axis that they share


class Sizes(NamedTuple):
    """What makes series of different sizes comparable. A row for each series."""

    is_signed: np.ndarray  # whether it has negative values
    is_sparse: np.ndarray  # whether it is so often 0 that its mean says little of its size now
    size: np.ndarray  # its mean, or if it is signed its mean absolute deviation

    @classmethod
    def of(cls, series: SeriesSet) -> "Sizes":
        places, owner = joined_ranges(series.first, series.span)
        seen = np.isfinite(series.values[places])
        y = series.values[places[seen]]
        owner = owner[seen]
        count = np.maximum(series.observed, 1)
        mean = np.bincount(owner, y, len(series)) / count
        deviation = np.bincount(owner, np.abs(y - mean[owner]), len(series)) / count
        is_signed = series.reaches_beyond(0, np.inf)
        size = np.where(is_signed, deviation, mean)
        return cls(is_signed, series.is_intermittent, np.where(size > 0, size, 1))


def _crowds(*keys: np.ndarray) -> Iterator[np.ndarray]:
    """The groups that are large enough to learn from."""
    return (rows for rows in groups(*keys) if len(rows) >= FEWEST_SERIES)


def has_pattern(series: SeriesSet, period: int, company: Company) -> np.ndarray:
    """Whether enough series that are like each one have two seasons, to lend it their pattern."""
    found = np.zeros(len(series), bool)
    for rows in groups(company.cohort, Sizes.of(series).is_signed):
        found[rows] = (series.observed[rows] >= 2 * period).sum() >= FEWEST_SERIES
    return found


def common_harmonics(found: Harmonics, period: int, sizes: Sizes, company: Company) -> np.ndarray:
    """The shape that each series' cohort shares, in that series' own unit and from its own start.

    Each series counts as much as its own shape is precise, up to the point where the differences
    between series outweigh its noise.
    """
    harmonic = np.arange(found.amplitude.shape[1])
    to_shared = np.exp(-2j * np.pi * np.outer(company.first_step % period, harmonic) / period)
    scale = np.where(found.relative, 1, found.unit / sizes.size)[:, None]
    amplitude = found.amplitude * to_shared * scale
    noise = (found.noise * scale**2).mean(1)
    common = np.zeros_like(amplitude)
    for rows in groups(company.cohort, sizes.is_signed):
        seen = rows[np.isfinite(noise[rows])]
        if len(seen) < FEWEST_SERIES:
            continue
        own = amplitude[seen]
        typical = np.median((np.abs(own - own.mean(0)) ** 2).mean(1))
        weights = 1 / np.maximum(noise[seen] + typical, 1e-30)
        weights /= weights.sum()
        mean = weights @ own
        variance = weights**2 @ np.abs(own - mean) ** 2 / max(1 - weights @ weights, 1e-9)
        mean *= signal_shares(mean[None], variance[None])[0]
        # Where series have seasons of their own, the little that they share says little.
        signal = weights @ ((np.abs(own) ** 2).mean(1) - noise[seen])
        shared = (np.abs(mean) ** 2).mean()
        common[rows] = mean * np.clip(2 * shared / max(signal, 1e-30), 0, 1) ** 2
    common[sizes.is_sparse & np.isfinite(noise)] = 0
    return common / to_shared / scale


def with_pooled_coefficients(models: Models, company: Company) -> Models:
    """With the ARMA coefficients held between their own and the median of their kind's.

    This is done on partial autocorrelations, so that the models stay stationary and invertible.
    No polynomial's order may exceed 2.
    """
    layout = models.layout
    second = [x for x in layout.polynomials if x.order > 1]
    signs = np.repeat([-x.sign for x in layout.polynomials], layout.orders)
    partials = signs * models.coefficients
    for x in second:
        partials[:, x.where.start] /= np.maximum(1 - partials[:, x.where.start + 1], 1e-9)
    partials = np.clip(partials, -1, 1)

    pooled = np.zeros(len(models), bool)
    own_share = (models.count / (models.count + _PRIOR_OBSERVATIONS))[:, None]
    for rows in _crowds(company.cohort[models.series], models.membership.kind):
        median = np.median(partials[rows], axis=0)
        partials[rows] = median + own_share[rows] * (partials[rows] - median)
        pooled[rows] = True

    coefficients = partials.copy()
    for x in second:
        coefficients[:, x.where.start] *= 1 - partials[:, x.where.start + 1]
    point = layout.unsquash(partials)
    models = models.set(pooled, point=point[pooled])
    arma = np.s_[pooled, : layout.size]
    return models.set(arma, values=(signs * coefficients)[pooled], free=False)


def with_pooled_drifts(models: Models, sizes: Sizes, company: Company) -> Models:
    """With each drift, relative to its series' size, held at its empirical Bayes estimate."""
    layout = models.layout
    power = models.transform.power
    has_drift = models.free[:, layout.size] & (models.orders.d.sum(1) == 1)
    has_drift &= ~(sizes.is_signed | sizes.is_sparse)[models.series] & ~(np.abs(power) > 0)
    drifting = np.flatnonzero(has_drift)
    part = models.take(drifting)
    size = np.where(power[drifting] == 0, 1, sizes.size[part.series])
    drift = part.mean / size

    gain = np.ones(len(part))  # of a lasting shock on the differences
    for x in layout.polynomials:
        at_one = np.maximum(1 + x.sign * part.coefficients[:, x.where].sum(1), 1e-3)
        gain *= 1 / at_one if x.is_ar else at_one
    # The second term is the variance of a fitted line's slope, which remains at a gain of 0.
    count = part.count.astype(float)
    noise = (part.sigma / size) ** 2 * (gain**2 / count + 12 / count**3)

    for rows in _crowds(company.cohort[part.series], part.membership.kind):
        median = np.median(drift[rows])
        scatter = (_MAD_TO_SD * np.median(np.abs(drift[rows] - median))) ** 2
        # Were the drifts' scatter all noise, a series with very little could still differ.
        between = max(scatter - np.median(noise[rows]), scatter / 4)
        # A drift far from the others' belongs to another kind of series.
        between = np.maximum(between, (drift[rows] - median) ** 2 / 4 - noise[rows])
        own_share = between / np.maximum(between + noise[rows], 1e-300)
        pooled = (median + own_share * (drift[rows] - median)) * size[rows]
        models = models.set((drifting[rows], layout.size), values=pooled, free=False)
    return models


def offsets(models: Models, record: Record, company: Company) -> np.ndarray:
    """How far each member trails a turn that its cohort has lately taken, on its own scale.

    A member of a noisy series takes little notice of an error, so it follows a turn slowly. The
    latest errors of its kind show the turn at once, since their noise cancels. It gets as much of
    their mean as it would ignore of an error of its own.
    """
    shared = np.zeros(len(models))
    for rows in _crowds(company.cohort[models.series], models.membership.kind):
        mean = record.latest[rows].mean()
        noise = record.latest[rows].var(ddof=1) / len(rows)
        shared[rows] = mean * max(1 - noise / max(mean**2, 1e-300), 0)
    reach = max(LEADS[-1], models.layout.periods[1] + 1)
    heeded = np.clip(psi_weights(models, reach)[1:].max(0), 0, 1)
    return shared * (1 - heeded) * models.sigma


def losses_of_kinds(models: Models, loss: np.ndarray, company: Company) -> np.ndarray:
    """For each member, the median `loss` of its kind in the cohort."""
    found = loss.copy()
    for rows in _crowds(company.cohort[models.series], models.membership.kind):
        found[rows] = np.median(loss[rows])
    return found
