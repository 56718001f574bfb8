"""Find outliers in many series at once, given a model for each (after Chen and Liu, 1993).

An outlier is a regressor of a known shape that begins at an unknown time. The search adds the most
significant one until none is left, and then drops those that the others have made needless. Its
t statistics are those of exact generalised least squares, with a robust scale.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from jaxcast.design.effects import DECAYS, LONGEST_EVENT, Effects, Kind
from jaxcast.design.precision import Precision
from jaxcast.design.scale import EFFICIENCY, robust_scale
from jaxcast.engine.table import Table, groups, resized

_FALSE_ALARMS = 0.025  # with a known model; estimating it about doubles them
_TO_TRY = 0.8  # of the critical value: until it is taken out, an outlier inflates the scale
_TO_STAY = 0.85  # of the critical value, for an outlier that another model found
_NEAR = 3
_LEAST_ON_A_SLOPE = 0.9  # of the size at its foot
_MOST_OUTLIERS = 60
MOST_GAPS = 64  # that get a dummy; the others count as observed
_STEPS_AN_OUTLIER = 3
# After an outlier this many times the critical value, a disruption is tried.
_ONSET = 2
_STEPS_AFTER_A_DISRUPTION = 3
_A_RUN = 8  # so many steps take the place of a temporary change at the onset
_COST_OF_A_STEP = 2.0  # in χ²
# Where shapes cannot be told apart, as at the end of a series, the more fleeting one is taken.
_PREFERENCE = np.array([1.0, 0.98, 0.99])[:, None]
_CYCLES_WITHOUT_TIES = 4
_STEPS_A_SUM = 1024  # over which a temporary change does not underflow
_NOTHING = 1e-7  # of a norm or an error, relative to its first value


@dataclass(frozen=True)
class _Search(Table):
    """The series that are still being searched, with the columns taken so far projected out."""

    row: np.ndarray
    precision: Precision
    seen: np.ndarray  # (row, time)
    allowed: np.ndarray  # (row, time): where an outlier may begin
    spare: np.ndarray  # degrees of freedom
    scores: np.ndarray  # (row, kind, time): P times the residuals, `_along_shapes`
    norms: np.ndarray  # (row, kind, time), of each possible outlier
    floor: np.ndarray  # below which a norm is rounding error
    basis: np.ndarray  # (row, column, time): P times the orthonormalised columns
    waiting: np.ndarray  # (row, kind, time): outliers to take next, whatever their size

    @property
    def score(self) -> np.ndarray:
        """P times the residuals."""
        return self.scores[:, Kind.ADDITIVE]

    def with_column(self, column: np.ndarray) -> tuple["_Search", np.ndarray, np.ndarray]:
        """Also return the new column of the Cholesky factor, and the residuals' part along it."""
        weighted = self.precision.times(column)
        overlap = (self.basis @ column[..., None])[..., 0]
        whole = (weighted * column).sum(1)
        left = whole - (overlap**2).sum(1)
        size = _new_size(left, whole, (column**2).sum(1))
        direction = (weighted - (overlap[:, None] @ self.basis)[:, 0]) / size[:, None]
        shapes = _along_shapes(direction)
        gain = (column * self.score).sum(1) / size
        later = replace(
            self,
            spare=self.spare - np.isfinite(size),
            scores=self.scores - gain[:, None, None] * shapes,
            norms=self.norms - shapes**2,
            basis=np.concatenate([self.basis, direction[:, None]], axis=1),
        )
        return later, np.column_stack([overlap, size]), gain

    def without_gaps(self, is_gap: np.ndarray) -> "_Search":
        """With a dummy for each gap, as the first columns.

        A filled value follows the values beside it and in its season. Taken as observed, it would
        hide an outlier there, or leave false ones once that is taken out.
        """
        count = min(is_gap.sum(1).max(), MOST_GAPS)
        if not count:
            return self
        # Of too many, those that the largest errors have moved most.
        largest = np.maximum(np.abs(self.score).max(1, keepdims=True), _NOTHING)
        moved = np.abs(self.precision.times((self.score / largest) ** 3))
        times = np.argsort(np.where(is_gap, -moved, 1), axis=1)[:, :count]
        is_used = np.take_along_axis(is_gap, times, axis=1)
        weighted = self.precision.columns_at(times) * is_used[..., None]
        products = np.take_along_axis(weighted, times[:, None], axis=2) * is_used[:, None]
        orthonormal = np.stack([_whitening(x) for x in products])
        basis = orthonormal @ weighted
        gains = orthonormal @ (np.take_along_axis(self.score, times, axis=1) * is_used)[..., None]
        shapes = _along_shapes(basis.reshape(-1, basis.shape[2])).reshape(len(self), count, 3, -1)
        scores = self.scores - _along_shapes((gains.swapaxes(1, 2) @ basis)[:, 0])
        norms = self.norms - np.einsum("rckt,rckt->rkt", shapes, shapes)
        return replace(self, scores=scores, norms=norms, basis=basis)

    def disruption(self, onset: np.ndarray, period: int) -> np.ndarray:
        """The steps from each `onset` on that had better all be outliers, as in `waiting`.

        In a collapse and recovery no step stands out from its neighbours, so the search would
        find none by itself. Each step costs what AIC would charge, at the scale of what is left
        after the longest run.
        """
        width = self.seen.shape[1]
        ages = np.arange(LONGEST_EVENT)[:, None]
        gains, directions = self._dummies_in_turn(np.minimum(onset + ages, width - 1).T)
        score = self.score - (gains[:, None] @ directions)[:, 0]
        norms = self.norms[:, Kind.ADDITIVE] - (directions**2).sum(1)
        scale = self._scale(score, norms, period)[np.arange(len(self)), onset]
        profits = np.cumsum((gains.T / np.maximum(scale, _NOTHING)) ** 2 - _COST_OF_A_STEP, axis=0)
        profits[onset + ages >= self.precision.length - _STEPS_AFTER_A_DISRUPTION] = -np.inf
        length = np.where(profits.max(0) > 0, profits.argmax(0) + 1, 0)
        age = np.arange(width) - onset[:, None]
        steps = self.allowed & (age >= 0) & (age < length[:, None])
        return steps[:, None] & (np.arange(3) == Kind.ADDITIVE)[:, None]

    def _dummies_in_turn(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gains, and the additions to the `basis`, of a dummy at each of a row's `times`."""
        whole = self.precision.columns_at(times)
        overlaps = np.take_along_axis(self.basis, times[:, None], axis=2)
        directions = whole - overlaps.swapaxes(1, 2) @ self.basis
        gains = np.take_along_axis(self.score, times, axis=1)
        rows = np.arange(len(self))
        for j, time in enumerate(times.T):
            overlap = directions[rows, :j, time]
            left = directions[:, j] - (overlap[:, None] @ directions[:, :j])[:, 0]
            size = _new_size(left[rows, time], whole[rows, j, time], 1)
            directions[:, j] = left / size[:, None]
            gains[:, j] = (gains[:, j] - (overlap * gains[:, :j]).sum(1)) / size
        return gains, directions

    def _scale(self, score: np.ndarray, norms: np.ndarray, period: int) -> np.ndarray:
        """σ at each time, from the score and the norms of additive outliers."""
        is_open = norms > self.floor[:, Kind.ADDITIVE]
        z = score / np.sqrt(np.where(is_open, norms, np.inf))
        return robust_scale(z, self.seen & is_open, period)

    def statistics(self, period: int) -> tuple[np.ndarray, np.ndarray]:
        """Each possible outlier's effect over its standard error for σ = 1, and σ at each time."""
        z = self.scores / np.sqrt(np.where(self.norms > self.floor, self.norms, np.inf))
        return z, self._scale(self.score, self.norms[:, Kind.ADDITIVE], period)


def _whitening(products: np.ndarray) -> np.ndarray:
    """Orthonormal combinations of columns with these `products`, then rows of zeros."""
    lapack = scipy.linalg.lapack
    factor, pivots, rank, _ = lapack.dpstrf(products, _NOTHING * products.max(), lower=True)
    found = np.zeros(products.shape)
    if rank:
        found[:rank, pivots[:rank] - 1] = np.tril(
            lapack.dtrtri(factor[:rank, :rank], lower=True)[0]
        )
    return found


def _new_size(left: np.ndarray, whole: np.ndarray, squares: np.ndarray | int) -> np.ndarray:
    """The root of what is `left` of a column's `whole` norm, or infinity if that is rounding."""
    return np.sqrt(np.where(left > _NOTHING * np.maximum(whole, _NOTHING * squares), left, np.inf))


def critical_value(count: np.ndarray, spare: np.ndarray) -> np.ndarray:
    """For `count` times to test. The three kinds at one time are worth about two tests."""
    return -scipy.special.stdtrit(np.maximum(EFFICIENCY * spare, 1), _FALSE_ALARMS / (4 * count))


def _along_shapes(v: np.ndarray) -> np.ndarray:
    """The inner products of each row with each kind's shape begun at each time."""
    decay = DECAYS[Kind.TEMPORARY_CHANGE]
    found = np.empty((len(v), 3, v.shape[1]))
    found[:, Kind.ADDITIVE] = v
    np.cumsum(v[:, ::-1], axis=1, out=found[:, Kind.LEVEL_SHIFT, ::-1])
    later = np.zeros((len(v), 1))
    for first in range(0, v.shape[1], _STEPS_A_SUM)[::-1]:
        part = v[:, first : first + _STEPS_A_SUM]
        powers = _all_shapes(_STEPS_A_SUM)[Kind.TEMPORARY_CHANGE, -1, : part.shape[1]]
        sums = np.cumsum((part * powers)[:, ::-1], axis=1)[:, ::-1] + later * decay * powers[-1]
        found[:, Kind.TEMPORARY_CHANGE, first : first + _STEPS_A_SUM] = sums / powers
        later = sums[:, :1]
    return found


@lru_cache(maxsize=32)
def _all_shapes(width: int) -> np.ndarray:
    """A view of (kind, begin, time), whose last beginning is time 0."""
    powers = DECAYS[:, None] ** np.arange(min(width, _STEPS_A_SUM))
    lasting = np.pad(powers, ((0, 0), (0, width - powers.shape[1])), mode="edge")
    return sliding_window_view(np.pad(lasting, ((0, 0), (width - 1, 0))), width, axis=1)


def _shapes(kind: np.ndarray, begin: np.ndarray, width: int) -> np.ndarray:
    return _all_shapes(width)[kind, width - 1 - begin]


def _preference(y: np.ndarray, seen: np.ndarray, period: int) -> np.ndarray:
    """Breaks ties. In a season seen just twice, the more extreme value or jump is the wrong one."""
    mean = (y * seen).sum(1, keepdims=True) / np.maximum(seen.sum(1, keepdims=True), 1)
    distances = np.abs([y - mean, np.diff(y, prepend=y[:, :1])]) * seen
    farness, jump = distances / np.maximum(distances.max(2, keepdims=True), _NOTHING)
    has_few_cycles = seen.sum(1, keepdims=True) < _CYCLES_WITHOUT_TIES * period
    return _PREFERENCE * (1 + 0.05 * (farness + jump * has_few_cycles))[:, None]


def _best_near(size: np.ndarray, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The kind and the time of the largest `size`, (row, kind, time), near each row's `time`.

    The scale differs from step to step, so it says where to look but not what fits best. A shift
    raises it all round itself, and is then first seen from afar: so its slope is followed uphill.
    """
    rows, _, width = size.shape
    is_near = np.abs(np.arange(width) - time[:, None]) <= _NEAR
    near = np.where(is_near[:, None], size, 0)
    kind, time = np.divmod(near.reshape(rows, -1).argmax(1), width)
    own = np.flatnonzero(kind == Kind.LEVEL_SHIFT)
    shifts = size[own, Kind.LEVEL_SHIFT]
    here = np.arange(len(own)), time[own]
    is_low = (shifts > 0) & (shifts < _LEAST_ON_A_SLOPE * shifts[here][:, None])
    slope = np.cumsum(is_low, axis=1)
    uphill = np.where(slope == slope[here][:, None], shifts, 0).argmax(1)
    time[own] = np.where(np.isinf(shifts[here]), time[own], uphill)
    return kind, time


def find_outliers(
    precision: Precision,
    y: np.ndarray,
    regressors: np.ndarray,
    is_gap: np.ndarray,
    seen: np.ndarray,
    allowed: np.ndarray,
    spare: np.ndarray,
    period: int,
    known: Effects | None,
    is_tentative: bool,
) -> Effects:
    """The outliers of each row of `y`, at times counted from its first column.

    Args:
        precision: Of each row's model.
        y: (row, time), with gaps filled and zeros past a row's end.
        regressors: (column, row, time), whose coefficients are estimated along the way.
        is_gap: Where `y` was filled.
        seen: Where it was observed, and could vary.
        allowed: Where an outlier may begin.
        spare: Each row's degrees of freedom.
        period: Of the main season.
        known: Outliers to take first. They need less evidence to stay.
        is_tentative: Keep every step of a disruption. A model that was fitted to it cannot judge
            them, but the next one can.
    """
    rows, width = y.shape
    norms = precision.norms(_shapes(np.arange(3), np.zeros(3, int), width)).swapaxes(0, 1)
    floor = _NOTHING * (np.abs(norms) + np.abs(norms[:, :1]))
    empty = np.zeros((rows, 0, width))
    scores = _along_shapes(precision.times(y))
    waiting = np.zeros(norms.shape, bool)
    if known is not None:
        waiting[known.series, known.kind, known.at] = True
    search = _Search(
        np.arange(rows), precision, seen, allowed, spare, scores, norms, floor, empty, waiting
    ).without_gaps(is_gap)
    for column in regressors:
        search = search.with_column(column)[0]
    given = search.basis.shape[1]

    count = np.maximum(seen.sum(1), 1)
    most = np.maximum(search.spare // _STEPS_AN_OUTLIER, waiting.sum((1, 2)))
    most = np.minimum(most, _MOST_OUTLIERS)
    critical = critical_value(count, search.spare)
    scales = np.ones((rows, width))
    preference = _preference(y, seen, period)
    of_waiting = _NOTHING if is_tentative else 1 if known is None else _TO_STAY
    taken: list[tuple[np.ndarray, ...]] = []
    while True:
        z, scale = search.statistics(period)
        scales[search.row] = scale = np.maximum(scale, _NOTHING)
        size = np.abs(z) * preference[search.row] * search.allowed[:, None]
        size[search.waiting & (search.norms > search.floor)] = np.inf
        t = size.max(1) / scale / critical[search.row, None]
        goes_on = (t.max(1) > _TO_TRY) & (len(taken) < most[search.row])
        if not goes_on.any():
            break
        t = t[goes_on]
        kind, time = _best_near(size[goes_on], t.argmax(1))
        search, factor, gain = search.take(goes_on).with_column(_shapes(kind, time, width))
        factor = resized(factor[:, given:], _MOST_OUTLIERS + 1)
        # The share of the critical value that each needs, to stay.
        needs = np.where(np.isinf(t.max(1)), of_waiting, 1.0)
        onsets = np.flatnonzero((t.max(1) > _ONSET) & (t.max(1) < np.inf) & (kind != Kind.ADDITIVE))
        if len(onsets):
            steps = search.take(onsets).disruption(time[onsets], period)
            search = search.set(onsets, waiting=steps)
            is_replaced = (kind[onsets] == Kind.TEMPORARY_CHANGE) & (steps.sum((1, 2)) >= _A_RUN)
            needs[onsets[is_replaced]] = np.inf
        taken.append((search.row, kind, time, factor, gain, needs))
    if not taken:
        return Effects.none()
    row, kind, time, factor, gain, needs = map(np.concatenate, zip(*taken, strict=True))
    scale = scales[row, time]
    needed = needs * critical[row]
    effect, t = np.zeros((2, len(row)))
    by_row = np.argsort(row, kind="stable")
    counts = np.bincount(row)[row[by_row]]
    for alike in groups(counts):
        own = by_row[alike].reshape(-1, counts[alike[0]])
        cholesky = factor[own, : own.shape[1]]
        effect[own], t[own] = _pruned(cholesky, gain[own], scale[own], needed[own])
    found = Effects.of(row, kind, at=time, effect=effect, t=t, in_sigmas=effect / scale)
    found = found.take(np.lexsort((time, row)))
    return found.take(found.t != 0)


def _pruned(
    cholesky: np.ndarray, gain: np.ndarray, scale: np.ndarray, needed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Joint effects and t statistics, a row a series; zeros for those dropped, weakest first."""
    inverse = np.linalg.inv(cholesky)
    effect = np.einsum("ri,rij->rj", gain, inverse)
    covariance = inverse.swapaxes(1, 2) @ inverse
    kept = np.ones(gain.shape, bool)
    while True:
        t = effect / (scale * np.sqrt(np.where(kept, covariance.diagonal(0, 1, 2), np.inf)))
        strength = np.where(kept, np.abs(t) / needed, np.inf)
        rows = np.flatnonzero(strength.min(1) < 1)
        if not len(rows):
            return effect * kept, t
        weakest = strength[rows].argmin(1)
        column = covariance[rows, weakest]
        slope = column / covariance[rows, weakest, weakest, None]
        effect[rows] -= slope * effect[rows, weakest, None]
        covariance[rows] -= slope[:, :, None] * column[:, None]
        kept[rows, weakest] = False
