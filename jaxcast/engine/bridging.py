"""Forecast over gaps with the filter for complete series.

Each gap takes any value, and gets a dummy: a series that is 1 there and 0 elsewhere. The filter is
linear, so the dummies' innovations regress the gaps' errors out of the series' own. Their forecasts
carry the correction, and its variance, into the future. That is exact, and under a long season far
quicker than the general filter.
"""

from enum import IntEnum
from functools import cache

import numpy as np
import scipy

from jaxcast.core.filtering import Filtered
from jaxcast.engine.backends import Block
from jaxcast.engine.blas import one_blas_thread
from jaxcast.engine.models import Models
from jaxcast.engine.samples import bridge_sources, gap_times
from jaxcast.engine.shapes import PLACES
from jaxcast.estimate.bridged import Bridged, by_precision
from jaxcast.estimate.likelihood.lines import MOST_ROUNDING, rounding
from jaxcast.estimate.preparation import peak
from jaxcast.estimate.regression import History, run_filter


class Way(IntEnum):
    """How a series is forecast."""

    FILTER = 0  # the one that suits its values
    IMPULSES = 1  # a complete pass for each dummy
    PRECISION = 2  # the dummies' products, from the precision matrix


def quickest_ways(
    models: Models, length: np.ndarray, missing: np.ndarray, h: int, on_cpu: bool
) -> np.ndarray:
    """For each model, whose series has this many gaps, and for `h` leads.

    The costs are those of a step, in about 0.1 ns, from `experiments/bench_gaps.py`.
    """
    state = models.layout.general_depth(models.lost)
    # However low the orders, a pass has the differences to undo.
    depth = np.maximum(models.layout.depth, models.lost)
    general = 45 * state + state**2 / 2
    impulses = (missing + 1) * (100 + 13 * depth) + 250_000 / length
    last_gap = length * missing / (missing + 1)  # on average
    solving = missing**2.0 * (0.15 * missing + 0.2 * h)
    precision = 6 * (depth + missing) + 1.6 * (last_gap + h) + (750_000 + solving) / length
    is_possible = on_cpu & (missing <= PLACES[-1])
    return np.argmin([general, impulses, np.where(is_possible, precision, np.inf)], axis=0)


def forecast_bridged(
    block: Block, models: Models, history: History, h: int
) -> tuple[np.ndarray, np.ndarray]:
    """`h` forecasts and their variances, which are NaN where the gaps are ill determined."""
    n = history.y.shape[1]
    explained = (history.regressors * models.beta[:, None]).sum(2)
    latest = bridge_sources(np.isnan(history.y))
    y = np.take_along_axis(history.y - explained[:, :n], latest, axis=1)
    is_gap = np.isnan(history.y) & ~np.isnan(y)
    errors = History(y, history.regressors[..., :0], history.differences)
    values = models.values[:, : models.layout.size + 1]
    if block.demand.places:
        padding = np.isnan(y).sum(1, dtype=np.int32, keepdims=True)
        places = np.maximum(gap_times(is_gap, block.demand.places) - padding, 0)
        leads = np.full(len(y), h, np.int32)
        found = block.map(by_precision, (models.layout,), values, errors, places, leads)
    else:
        found = _by_impulses(block, models, values, errors, is_gap)
    correction, added = np.full((2, len(y), h), np.nan)
    condition = np.ones(len(y))
    with one_blas_thread():
        for row, count in enumerate(is_gap.sum(1).tolist()):
            if solved := _regressed(Bridged(*(x[row] for x in found)), count, h):
                correction[row], added[row], condition[row] = solved
    forecast = found.forecast[:, :h] - correction

    # Differences can blow a poor bridge up, so that the correction far exceeds what is left.
    size = np.maximum(peak(y), peak(forecast))
    with np.errstate(all="ignore"):
        error = rounding(found.filter_rounding, condition) * np.maximum(peak(correction), size)
    variance = np.where((error <= MOST_ROUNDING * size)[:, None], added, np.nan)
    return forecast + explained[:, n : n + h], found.variance[:, :h] + variance


def _by_impulses(
    block: Block, models: Models, values: np.ndarray, history: History, is_gap: np.ndarray
) -> Bridged:
    is_used = np.arange(is_gap.sum(1).max()) < is_gap.sum(1)[:, None]
    count, room = is_used.shape
    owner = np.repeat(np.arange(count), 1 + room)
    is_impulse = np.arange(len(owner)) % (1 + room) > 0
    y = history.y[owner]
    y[is_impulse] *= 0  # which keeps the padding
    y[np.flatnonzero(is_impulse)[is_used.ravel()], np.nonzero(is_gap)[1]] = 1
    values = values[owner]
    values[is_impulse, -1] = 0  # the mean
    columns = History(y, history.regressors[owner], tuple(x[owner] for x in history.differences))
    out = block.map(run_filter, (models.layout, False), values, columns)
    out = Filtered(*(x.reshape(count, 1 + room, -1) for x in out))

    errors = out.innovations / np.sqrt(out.variances[:, :1])
    products = errors[:, 1:] @ errors.swapaxes(1, 2)
    return Bridged(
        forecast=out.forecast[:, 0],
        variance=out.forecast_variance[:, 0],
        gram=products[..., 1:],
        pulls=products[..., 0],
        reach=out.forecast[:, 1:].swapaxes(1, 2),
        filter_rounding=np.zeros(count),
    )


def _regressed(own: Bridged, count: int, h: int) -> tuple[np.ndarray, np.ndarray, float] | None:
    """What the errors in `count` gaps add to one series' forecasts, and to their variances.

    Also returns the condition number of the regression. None if that is singular.
    """
    lapack = scipy.linalg.lapack
    gram = own.gram[:count, :count]
    factor, failure = lapack.dpotrf(gram.T, lower=True, clean=False)
    if failure:
        return None
    columns = np.concatenate([[_probe(count), own.pulls[:count]], own.reach[:h, :count]]).T
    whitened, _ = lapack.dtrtrs(factor, columns, lower=True, overwrite_b=True)
    probe = whitened[:, 0]
    reach = whitened[:, 2:]
    # One step of inverse iteration finds the inverse's norm, wherever that is large. As in a fit,
    # the largest entry stands for the matrix's own, since rounding is relative to it.
    solved, _ = lapack.dtrtrs(factor, probe, lower=True, trans=1)
    condition = gram.diagonal().max() * (solved @ solved) / (probe @ probe)
    return whitened[:, 1] @ reach, np.einsum("gl,gl->l", reach, reach), condition


@cache
def _probe(size: int) -> np.ndarray:
    """A vector with no pattern, which therefore has a part along any direction."""
    return np.random.default_rng(0).normal(size=size)
