"""The few shapes that kernels are compiled for, and the blocks of work that fill them.

A model's shape depends on that model and its series alone, never on the rest of the panel.
"""

import math
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcast.estimate.layout import Layout
from jaxcast.estimate.vectorised import CPU_LANES

_SHORTEST = 160
_SHORTEST_HORIZON = 32
_ACCELERATOR_LANES = 8192
_NUMBERS_A_WORKER = 2**24
# One pass over a few short series takes less time than the call itself.
_LIGHT_PASS, _LANES_OF_A_LIGHT_PASS = 2**13, 256
_ALIGNMENT = 64
_DEEPEST_IN_LANES = 24
_DEEPEST_WITH_GAPS = 20
_LONGEST_IN_LANES = 2560
_DUMMIES = np.array([0, 4, 16, 64])


class Shape(NamedTuple):
    """What decides a likelihood kernel, besides the layout."""

    width: int
    gaps: bool  # whether it takes the general filter
    dummies: int  # otherwise, how many gaps it has room for
    with_mean: bool
    lanes: int
    capacity: int


def dummy_count(missing: np.ndarray, layout: Layout) -> np.ndarray:
    """Room for this many gaps on the fast filter, or -1 where the general filter is quicker."""
    sizes = _DUMMIES[layout.depth >= 2 * _DUMMIES]
    return np.append(sizes, -1)[np.searchsorted(sizes, missing)]


def bucket(length: Any, shortest: int = _SHORTEST) -> Any:
    """The next of `shortest`, 4 times that, 16 times that, ..."""
    sizes = shortest * 4 ** np.arange(12)
    return sizes[np.searchsorted(sizes, length)]


def horizon_bucket(h: int) -> int:
    return int(bucket(h, _SHORTEST_HORIZON))


def lane_count(
    layout: Layout, width: int, columns: int, gaps: bool, on_cpu: bool, search: bool = False
) -> int:
    """As many lanes as suit the device, or fewer where they would take too much memory."""
    depth = layout.depth + 1
    if gaps:  # the general filter's state holds the differences too
        depth = max(depth, layout.ar_degree + sum(layout.periods) + 2)
    numbers = width * (8 + 4 * columns + columns**2 // 2) + 4 * depth**2 * (
        gaps or layout.ar_degree > 0
    )
    if gaps:
        numbers += 3 * width * depth
    if not on_cpu:
        return _power_of_two(16 * _NUMBERS_A_WORKER // numbers, _ACCELERATOR_LANES)
    # A long state has rows to vectorise over. One lane of it stays in cache and compiles far
    # quicker, though a single pass is then too short to repay its call.
    deep = search and depth > (_DEEPEST_WITH_GAPS if gaps else _DEEPEST_IN_LANES)
    alone = deep or width > _LONGEST_IN_LANES
    if alone or numbers * CPU_LANES > _NUMBERS_A_WORKER:
        return 1
    return CPU_LANES if search or gaps or numbers > _LIGHT_PASS else _LANES_OF_A_LIGHT_PASS


def _power_of_two(at_most: int, limit: int) -> int:
    return min(1 << max(int(at_most), 1).bit_length() - 1, limit)


def block_capacity(lanes: int, width: int, columns: int) -> int:
    """Jobs in a block: enough that lanes seldom idle, few enough that Ctrl-C is prompt."""
    return max(lanes, 8) * _power_of_two(2**13 // (width * columns) + 1, 32)


def deal(rows: np.ndarray, capacity: int, workers: int, least: int) -> list[np.ndarray]:
    """Deal rows round into equal blocks, one for each worker if they would hold `least` rows."""
    blocks = -(-len(rows) // capacity)
    blocks = max(blocks, min(-(-blocks // workers) * workers, len(rows) // least))
    return [rows[i::blocks] for i in range(blocks)]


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


def in_lanes(tree: Any, lanes: int) -> Any:
    """Move rows to the last axis, repeating the first row to fill the spare lanes."""

    def move(x: np.ndarray) -> np.ndarray:
        rows = np.arange(lanes) * (np.arange(lanes) < len(x))
        return np.ascontiguousarray(np.moveaxis(x if len(x) == lanes else x[rows], 0, -1))

    return jax.tree.map(move, tree)


def from_lanes(tree: Any, rows: int) -> Any:
    """Undo `in_lanes`."""
    return jax.tree.map(lambda x: np.moveaxis(x, -1, 0)[:rows], tree)
