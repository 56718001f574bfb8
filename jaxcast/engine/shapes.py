"""The few shapes that kernels are compiled for, and the blocks of work that fill them.

On a CPU, a panel's size decides only whether a quicker kernel is worth compiling.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcast.engine.models import Models
from jaxcast.engine.series import SeriesSet
from jaxcast.estimate.layout import Layout
from jaxcast.estimate.vectorised import CPU_LANES

_SHORTEST = 160
_SHORTEST_HORIZON = 32
_NUMBERS_A_WORKER = 2**24
# One pass over a few short series takes less time than the call itself.
_LIGHT_PASS = 2**13  # numbers in a lane
_LIGHT_WORK = 6000  # steps times the state's rows
_LANES_OF_A_LIGHT_PASS = 256
_BRIEF = 30_000  # three monthly series of 13 years, under the largest orders of a search
_ALIGNMENT = 64
_DEEPEST_IN_LANES = 24
_DEEPEST_FOR_MANY_JOBS = 32
_MANY_JOBS = 1000
_DEEPEST_WITH_GAPS = 20
_DEEPEST_PASS_WITH_GAPS = 48  # deeper covariances, in lanes, crowd a cache of 1 MB
_PASSES_A_BLOCK = 16
_VALUES_A_BLOCK = 2**14
_LONGEST_IN_LANES = 2560
_DUMMIES = np.array([0, 4, 16, 64])
_WORTHWHILE = np.array([0, 8, 64, 256])  # the general filter's least depth, for each of those
PLACES = np.array([32, 96, 192, 256, 384, 512, 1024])


class Shape(NamedTuple):
    """What a likelihood kernel's sample holds, besides the target and the regressors."""

    gaps: bool  # whether it takes the general filter
    dummies: int  # otherwise, how many gaps it has room for as dummies
    places: int  # or how many it has room to interpolate
    with_mean: bool

    @property
    def has_differences(self) -> bool:
        return self.gaps or self.places > 0


class Demand(NamedTuple):
    """What a kernel asks of a device, from which a backend sizes its blocks."""

    layout: Layout
    longest: int  # series
    columns: int
    gaps: bool
    values: int  # in all of the call's series
    search: bool = False  # whether it takes the likelihood's gradient
    refills: bool = False  # whether a finished lane takes another job
    ahead: int = 0  # steps past the series' end
    copies: int = 1  # of one pass's memory
    places: int = 0  # room for gaps in a forecast by `estimate.bridged`, which has one lane

    def steps(self, width: int) -> int:
        return self.copies * (width + self.ahead)

    @property
    def depth(self) -> int:
        """The rows of the filter's state."""
        depth = self.layout.depth + 1
        if self.gaps:  # the general filter's state holds the differences too
            return max(depth, self.layout.ar_degree + sum(self.layout.periods) + 2)
        return depth

    @property
    def is_brief(self) -> bool:
        """Whether even unoptimised code would finish a search sooner than LLVM optimises it."""
        return self.values * self.depth ** (1 + self.gaps) * max(self.columns, 1) <= _BRIEF

    def numbers_a_lane(self, width: int) -> int:
        """About how many a lane keeps while the kernel runs."""
        numbers = self.steps(width) * (8 + 4 * self.columns + self.columns**2 // 2)
        if self.gaps or self.layout.ar_degree:
            numbers += 4 * self.depth**2
        if self.gaps:
            numbers += 3 * self.steps(width) * self.depth
        return numbers


class Size(NamedTuple):
    """The dimensions that a kernel is compiled for."""

    width: int  # steps of time
    lanes: int
    capacity: int  # jobs in a block


def dummy_count(missing: np.ndarray, layout: Layout) -> np.ndarray:
    """Room for this many gaps on the fast filter, or -1 where the general filter is quicker."""
    # An AR part deepens the general filter alone, whose state holds the differences too.
    is_quicker = (layout.depth >= 2 * _DUMMIES) & (layout.depth + layout.ar_degree >= _WORTHWHILE)
    sizes = _DUMMIES[is_quicker]
    return np.append(sizes, -1)[np.searchsorted(sizes, missing)]


def room_for(missing: Any) -> Any:
    """The least of the `PLACES` that holds so many gaps, or else the largest."""
    return PLACES[np.searchsorted(PLACES[:-1], missing)]


def place_count(series: SeriesSet, models: Models) -> np.ndarray:
    """Room to interpolate each model's gaps on a CPU, or 0 where another way is quicker.

    The costs are those of a step, in about 0.1 ns, from `experiments/bench_gaps.py`.
    """
    layout = models.layout
    span = series.span[models.series]
    missing = span - series.observed[models.series]
    # A polynomial searched in its own coefficients need not be invertible.
    if layout.direct or not missing.any():
        return np.zeros_like(missing)
    room = room_for(missing)
    width = np.where(span > _SHORTEST, span + _SHORTEST, _SHORTEST)  # as far as its loops go
    share = missing / np.maximum(span, 1)
    own = 300 + 25 * layout.depth + 3 * width + share * (5 * width + room**2 / 2)
    dummies = dummy_count(missing, layout)
    state = layout.general_depth(models.lost)
    other = np.where(dummies < 0, 2 * (state + 9) ** 2, 12 * (dummies + 1) * layout.depth)
    return room * ((own < other) & (missing > 0) & (missing <= room))


def bucket(length: Any, shortest: int = _SHORTEST) -> Any:
    """The next of `shortest`, 4 times that, 16 times that, ..."""
    sizes = shortest * 4 ** np.arange(12)
    return sizes[np.searchsorted(sizes, length)]


def horizon_bucket(h: int) -> int:
    return int(bucket(h, _SHORTEST_HORIZON))


def cpu_lanes(demand: Demand, width: int, jobs: int) -> int:
    """As many lanes as suit a CPU, or fewer where they would take too much memory."""
    numbers = demand.numbers_a_lane(width)
    # A long state has rows to vectorise over. One lane of it stays in cache and compiles far
    # quicker, though it runs slower, and a single pass is too short to repay its call.
    deepest = _DEEPEST_IN_LANES if jobs < _MANY_JOBS else _DEEPEST_FOR_MANY_JOBS
    deep = demand.search and demand.depth > (_DEEPEST_WITH_GAPS if demand.gaps else deepest)
    deep |= demand.gaps and demand.depth > _DEEPEST_PASS_WITH_GAPS
    alone = deep or demand.places or demand.copies * width > _LONGEST_IN_LANES
    if alone or numbers * CPU_LANES > _NUMBERS_A_WORKER:
        return 1
    light = numbers <= _LIGHT_PASS and demand.steps(width) * demand.depth <= _LIGHT_WORK
    return _LANES_OF_A_LIGHT_PASS if light and not (demand.search or demand.gaps) else CPU_LANES


def _power_of_two(at_most: int, limit: int) -> int:
    return min(1 << max(int(at_most), 1).bit_length() - 1, limit)


def cpu_capacity(demand: Demand, width: int, lanes: int) -> int:
    """Jobs in a block: enough that lanes seldom idle, few enough that Ctrl-C is prompt.

    Passes in a single lane share a block only to share its preparation and its call.
    """
    if demand.refills:
        return max(lanes, 8) * _power_of_two(_VALUES_A_BLOCK // (width * demand.columns) + 1, 32)
    if lanes > 1 or demand.search:
        return lanes
    return _power_of_two(_VALUES_A_BLOCK // demand.steps(width), _PASSES_A_BLOCK)


def deal(jobs: np.ndarray, size: Size, spread: int, pack: int = 1) -> list[np.ndarray]:
    """Deal jobs round into equal blocks, `pack` at a time.

    The blocks number a multiple of `spread`, as long as each still fills its lanes.
    """
    if pack > size.capacity // 4:
        pack = 1
    packs = np.pad(jobs, (0, -len(jobs) % pack), constant_values=-1).reshape(-1, pack)
    count = -(-len(packs) // (size.capacity // pack))
    count = max(count, min(-(-count // spread) * spread, len(packs) // -(-size.lanes // pack)))
    blocks = (packs[first::count] for first in range(count))
    return [block[block >= 0] for block in blocks]


def filled(tree: Any, rows: int, dtype: Any = np.float64) -> Any:
    """Pad each array to `rows` rows with zeros, and cast the floating-point ones."""

    def fill(x: np.ndarray) -> np.ndarray:
        kind = np.dtype(dtype) if x.dtype.kind == "f" else x.dtype
        size = rows * math.prod(x.shape[1:]) * kind.itemsize
        # JAX takes an aligned array without copying it.
        memory = np.zeros(size + _ALIGNMENT, np.uint8)
        padded = np.ndarray((rows, *x.shape[1:]), kind, memory, -memory.ctypes.data % _ALIGNMENT)
        padded[: len(x)] = x
        return padded

    return jax.tree.map(fill, tree)


def in_lanes(tree: Any, first: int, lanes: int) -> Any:
    """Move the rows from `first` on to the last axis, repeating that one to fill spare lanes."""

    def move(x: np.ndarray) -> np.ndarray:
        x = x[first : first + lanes]
        if len(x) < lanes:
            x = x[np.arange(lanes) * (np.arange(lanes) < len(x))]
        return np.ascontiguousarray(x.transpose(*range(1, x.ndim), 0))

    return jax.tree.map(move, tree)


def from_lanes(trees: Sequence[Any], rows: int) -> Any:
    """Undo `in_lanes`, for trees that follow each other."""

    def move(*parts: np.ndarray) -> np.ndarray:
        whole = parts[0] if len(parts) == 1 else np.concatenate(parts, -1)
        return np.moveaxis(whole, -1, 0)[:rows]

    return jax.tree.map(move, *trees)
