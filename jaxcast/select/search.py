"""Search over orders for all series at once: each round fits every series' next candidates."""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from jaxcast.core.roots import has_roots_outside
from jaxcast.engine.fitting import fit_models, has_enough_data, is_sound, warm_starts
from jaxcast.engine.models import Models, Room
from jaxcast.engine.runtime import Runtime
from jaxcast.engine.series import SeriesSet
from jaxcast.engine.table import lowest_in_each
from jaxcast.select.filling import ROUGH_TOLERANCE
from jaxcast.select.outcome import Candidates

# Columns: p, q, P, Q and the constant.
_FIRST = np.array([[2, 2, 1, 1, 1], [0, 0, 0, 0, 1], [1, 0, 1, 0, 1], [0, 1, 0, 1, 1], [0] * 5])
_PAIR_MOVES = [move for move in product((-1, 0, 1), repeat=2) if any(move)]
_MOVES = np.array(
    [(*move, 0, 0, 0) for move in _PAIR_MOVES]
    + [(0, 0, *move, 0) for move in _PAIR_MOVES]
    + [(0, 0, 0, 0, 1), (0, 0, 0, 0, -1)]
)
SMALLEST_ROOT = 1.01
# A series can tell a root from 1 if the root's effect falls by e this many times within it.
_DECAYS_SEEN = 2
_FINALISTS_WITH_GAPS = 2  # on M3 with gaps, a third changes the mean MASE by under 0.1%
_BEHIND_ALL = 1e12
# Each with the number of series from which its kernel is worth compiling.
_SMALL_ROOMS = {(2, 2, 1, 1): 200, (5, 5, 1, 1): 1000}


class Rules(NamedTuple):
    """What a search may do, besides the highest orders, which the models' layout holds."""

    d: int | None = None
    D: int | None = None
    max_d: int = 2
    criterion: str = "aicc"
    drift: bool = True
    exhaustive: bool = False
    long_memory: bool = False  # whether a long series may have roots nearer the unit circle


class Tried(NamedTuple):
    """Every candidate fitted. One that is not admissible has an infinite score."""

    models: Models
    owner: np.ndarray  # the row of the base model that it came from
    score: np.ndarray

    def best(self) -> np.ndarray:
        """The row of each owner's best admissible candidate."""
        rows = lowest_in_each(self.owner, self.score)
        return rows[np.isfinite(self.score[rows])]

    def listed(self, criterion: str) -> Candidates:
        """Sorted by series, best first."""
        order = np.lexsort((self.score, self.models.series))
        return Candidates.of(self.models, np.isfinite(self.score), criterion).take(order)


def _position(models: Models) -> np.ndarray:
    return np.column_stack([models.orders.arma[:, :4], models.free[:, models.layout.size]])


def _bounds(series: SeriesSet, base: Models, drift: bool) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and highest position for each base model. Short series get lower orders."""
    n = series.observed[base.series]
    period = base.layout.periods[1]
    differences = base.orders.d.sum(1)
    supported = n[:, None] // (3 * np.array([1, 1, period, period]))
    low = np.zeros((len(base), 5), int)
    low[:, 4] = differences == 0  # so that shifting a series never changes its model
    return low, np.column_stack([np.minimum(supported, base.room[:4]), differences <= drift])


def _has_clear_roots(models: Models, rules: Rules) -> np.ndarray:
    """A root too near the unit circle marks a redundant or over-differenced model.

    Each factor is tested alone: in their product, a long period would cap a seasonal coefficient
    far below 1. A long series may need such roots: an AR one for a level that wanders under much
    noise, which passes the test for d = 0, and a seasonal MA one for a pattern that never changes.
    """
    radii: list[np.ndarray | float] = [SMALLEST_ROOT] * 4
    if rules.long_memory:
        nearest = 1 + _DECAYS_SEEN / np.maximum(models.count, 1)[:, None]
        radii[0] = np.minimum(nearest, SMALLEST_ROOT)
        has_many_cycles = (nearest - 1) * models.layout.periods[1] < SMALLEST_ROOT - 1
        radii[3] = np.where(has_many_cycles, 0, SMALLEST_ROOT)
    pairs = zip(models.layout.polynomials, radii, strict=False)
    clear = [has_roots_outside(-x.sign * models.coefficients[:, x.where], r) for x, r in pairs]
    return np.all(clear, axis=0)


def score_models(series: SeriesSet, models: Models, rules: Rules) -> np.ndarray:
    admissible = is_sound(series, models) & _has_clear_roots(models, rules)
    return np.where(admissible, models.criterion(rules.criterion), np.inf)


def quicker_rooms(base: Models) -> list[Room]:
    """Most candidates are small, and run quicker in a small kernel, if it is worth compiling."""
    return [
        tuple(map(min, base.room, room))
        for room, fewest in _SMALL_ROOMS.items()
        if len(base) >= fewest
    ]


class _Search:
    def __init__(self, series: SeriesSet, base: Models, rules: Rules, runtime: Runtime) -> None:
        self.series = series
        self.base = base
        self.rules = rules
        self.runtime = runtime
        self.low, self.high = _bounds(series, base, rules.drift)
        self.sizes = (len(base), *(order + 1 for order in base.room[:4]), 2)
        self.seen = np.zeros(0, np.int64)
        self.best = base
        self.best_score = np.full(len(base), np.inf)
        self.rounds: list[Tried] = []

    def explore(self, owner: np.ndarray, position: np.ndarray, warm: bool = True) -> np.ndarray:
        """Fit the candidates that are new and allowed; return the owners whose best improved."""
        allowed = ((position >= self.low[owner]) & (position <= self.high[owner])).all(1)
        keys = np.ravel_multi_index((owner[allowed], *position[allowed].T), self.sizes)
        keys = np.setdiff1d(keys, self.seen)
        self.seen = np.concatenate([self.seen, keys])
        owner, p, q, P, Q, constant = np.unravel_index(keys, self.sizes)
        base = self.base.take(owner)
        orders = base.orders.with_factor(0, p=p, q=q).with_factor(1, p=P, q=Q)
        models = base.with_orders(orders, constant)
        if warm:  # zeros extend a factor exactly, so a larger model starts no worse than its parent
            point = np.nan_to_num(self.best.point[owner]) * models.free[:, : models.layout.size]
            models = replace(models, point=point)
        enough = has_enough_data(self.series, models)
        models = models.take(enough)
        owner = owner[enough]

        label = f"Searching orders, round {len(self.rounds) + 1}"
        models = fit_models(
            self.series,
            models,
            warm_starts(models),
            self.runtime,
            tolerance=ROUGH_TOLERANCE,
            label=label,
            rooms=quicker_rooms(self.base),
        )
        tried = Tried(models, owner, score_models(self.series, models, self.rules))
        self.rounds.append(tried)
        best = tried.best()
        best = best[tried.score[best] < self.best_score[owner[best]]]
        self.best = self.best.with_rows(owner[best], models.take(best))
        self.best_score[owner[best]] = tried.score[best]
        return owner[best]


def search_orders(series: SeriesSet, base: Models, rules: Rules, runtime: Runtime) -> Tried:
    """Walk from each base model's best first guess to its best neighbour, until none is better.

    A base model gives the series, differences, transform and regressors; its layout, the limits.
    """
    search = _Search(series, base, rules, runtime)
    owners = np.arange(len(base))
    first = np.clip(_FIRST, search.low[:, None], search.high[:, None])
    moved = search.explore(np.repeat(owners, len(_FIRST)), first.reshape(-1, 5))
    while len(moved):
        neighbours = _position(search.best.take(moved))[:, None] + _MOVES
        moved = search.explore(np.repeat(moved, len(_MOVES)), neighbours.reshape(-1, 5))
    if rules.exhaustive:
        grid = np.indices(search.sizes[1:]).reshape(5, -1).T
        search.explore(np.repeat(owners, len(grid)), np.tile(grid, (len(base), 1)), warm=False)
    models, owner, score = zip(*search.rounds, strict=True)
    return Tried(Models.join(models), np.concatenate(owner), np.concatenate(score))


def refine_best(series: SeriesSet, tried: Tried, rules: Rules, runtime: Runtime) -> Tried:
    """With each owner's best candidate fitted fully. If it ends inadmissible, so is the next.

    The search may have seen `series` with its gaps filled. Those scores only choose a few
    finalists, which are fitted to the observed values. The other candidates wait in case none of
    those is admissible, and are then dropped.
    """
    has_gaps = series.has_gaps[tried.models.series]
    ranked = np.flatnonzero(has_gaps & np.isfinite(tried.score))
    ranked = ranked[np.lexsort((tried.score[ranked], tried.owner[ranked]))]
    rank = np.arange(len(ranked)) - np.searchsorted(tried.owner[ranked], tried.owner[ranked])
    best = tried.best()
    rows = np.union1d(best, ranked[rank < _FINALISTS_WITH_GAPS])
    rooms = quicker_rooms(tried.models.take(best))
    tried = tried._replace(score=tried.score + _BEHIND_ALL * has_gaps)
    n = len(tried.score)
    source = np.arange(n)  # each candidate's row in the joined parts; from n on once refined
    parts = [tried.models]
    while len(rows):
        models = tried.models.take(rows)
        starts = warm_starts(models)
        models = fit_models(series, models, starts, runtime, label="Refining", rooms=rooms)
        tried.score[rows] = score_models(series, models, rules)
        source[rows] = sum(map(len, parts)) + np.arange(len(rows))
        parts.append(models)
        best = tried.best()
        rows = best[source[best] < n]
    kept = (source >= n) | ~has_gaps
    return Tried(Models.join(parts).take(source[kept]), tried.owner[kept], tried.score[kept])
