"""The two ways to run a kernel: on a CPU, and on an accelerator such as a GPU.

Both run the same kernels. A backend decides how large their blocks are, and the form in which
their loops are compiled (see `estimate.loops`).
"""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from operator import itemgetter
from queue import SimpleQueue
from typing import Any, ClassVar, NamedTuple

import jax
import numpy as np

from jaxcast.engine import kernels, shapes
from jaxcast.engine.shapes import Demand, Size
from jaxcast.engine.turns import in_turn
from jaxcast.errors import InputError
from jaxcast.estimate.loops import ACCELERATOR_LANES

# Few sizes, since each is compiled.
_LANES = (16, 128, 1024, ACCELERATOR_LANES)
_LANES_OF_A_DRAFT = 16  # in a pass over the models of one series
# The last rounds of a block leave most lanes idle, which larger blocks make up for. But the device
# waits for the first block, so there should be several.
_JOBS_A_LANE = (4, 16)
_FEWEST_LARGE_BLOCKS = 4
_WIDTHS_A_CLASS = 10
_BLOCKS_A_DEVICE = 2  # one runs while the next is sent
_PREPARERS_A_DEVICE = 8
# The host holds several copies of each block that it prepares.
_MOST_VALUES = 2**25
_ASSUMED_MEMORY = 2**33


class OutOfMemory(Exception):
    """A block was too large for its device."""


class Backend(ABC):
    """Devices of one kind, and the `threads` on the host that feed them.

    A thread holds one of the `turns` while it works on a block, except during the kernel's call.
    So only a few `preparers` contend for the interpreter, and the first block is ready early.
    """

    accelerated: ClassVar[bool]
    drafts = False  # whether brief work is left unoptimised

    def __init__(
        self, devices: Sequence[jax.Device], threads: int, slots: int, preparers: int
    ) -> None:
        self.devices = list(devices)
        self.threads = threads
        self.turns = threading.Semaphore(preparers)
        self._idle: SimpleQueue[kernels.Place] = SimpleQueue()
        for slot in range(slots):
            self._idle.put(kernels.Place(devices[slot % len(devices)], self.accelerated))

    @property
    def place(self) -> kernels.Place:
        """Where work that is not dealt into blocks runs."""
        return kernels.Place(self.devices[0], self.accelerated)

    @abstractmethod
    def size(self, demand: Demand, jobs: int) -> Size:
        """The blocks in which to run this many jobs."""

    @abstractmethod
    def deal(self, jobs: np.ndarray, size: Size, pack: int) -> list[np.ndarray]:
        """Jobs that refill lanes, in blocks of at most this size."""

    def threads_for(self, demand: Demand) -> int:
        """How many blocks to work on at once."""
        return self.threads

    @abstractmethod
    def shrink(self, demand: Demand, size: Size) -> None:
        """Choose smaller blocks from now on, since one of this size ran out of memory."""

    def call(self, kernel: Callable[..., Any], static: tuple, args: tuple, draft: bool) -> Any:
        """As `kernels.call`, on the next idle device."""
        self.turns.release()
        place = self._idle.get()
        try:
            return kernels.call(kernel, static, place, *args, draft=draft)
        except jax.errors.JaxRuntimeError as error:
            if "RESOURCE_EXHAUSTED" in str(error) or "out of memory" in str(error).lower():
                raise OutOfMemory from error
            raise
        finally:
            self._idle.put(place)
            self.turns.acquire()


class Cpu(Backend):
    """Narrow blocks, one a core, in so few sizes that a new panel seldom needs a new kernel."""

    accelerated = False

    def __init__(
        self, devices: Sequence[jax.Device], cores: int, limited: bool, drafts: bool
    ) -> None:
        self.drafts = drafts
        self._cores = cores if limited else max(cores, len(devices))
        # A second thread a core prepares a block while the first one's kernel runs.
        threads = self._cores if limited else 2 * self._cores
        super().__init__(devices, threads, threads, preparers=max(self._cores // 2, 1))

    def size(self, demand: Demand, jobs: int) -> Size:
        width = int(shapes.bucket(demand.longest))
        lanes = shapes.cpu_lanes(demand, width, jobs)
        # Unoptimised code has no vectors, so spare lanes would take their full time.
        if self.drafts and demand.is_brief and demand.values <= width:
            lanes = 1 if demand.search else min(lanes, _LANES_OF_A_DRAFT)
        return Size(width, lanes, shapes.cpu_capacity(demand, width, lanes))

    def deal(self, jobs: np.ndarray, size: Size, pack: int) -> list[np.ndarray]:
        return shapes.deal(jobs, size, self._cores, pack)

    def threads_for(self, demand: Demand) -> int:
        # One pass of the filter is so brief that a second thread would only wait for the GIL.
        return self.threads if demand.search else self._cores

    def shrink(self, demand: Demand, size: Size) -> None:
        raise MemoryError("Out of memory. Use fewer threads, shorter series or lower orders.")


class Accelerator(Backend):
    """Wide blocks, in proportion to the work and within the devices' memory.

    Several threads prepare blocks on the host while the devices run earlier ones.
    """

    accelerated = True

    def __init__(self, devices: Sequence[jax.Device], cores: int) -> None:
        slots = _BLOCKS_A_DEVICE * len(devices)
        preparers = min(cores, _PREPARERS_A_DEVICE * len(devices))
        super().__init__(devices, preparers + slots, slots, preparers)
        # Half is left to the rest of the program, and to fragmentation.
        self.bytes_a_block = min(map(_free_memory, devices)) // (2 * _BLOCKS_A_DEVICE)

    def size(self, demand: Demand, jobs: int) -> Size:
        # Every loop runs to the full width, so widths come in finer classes than on a CPU.
        step = int(shapes.bucket(demand.longest)) // _WIDTHS_A_CLASS
        width = -(-demand.longest // step) * step
        lanes = next((x for x in _LANES if x >= jobs), ACCELERATOR_LANES)
        size = Size(width, lanes, lanes)
        if demand.refills and jobs > 2 * lanes:
            few, many = (lanes * x for x in _JOBS_A_LANE)
            plenty = jobs >= many * _FEWEST_LARGE_BLOCKS * len(self.devices)
            size = size._replace(capacity=many if plenty else few)
        while size.capacity > 1 and not self._fits(demand, size):
            half = size.capacity // 2
            size = Size(width, min(lanes, half), half)
        return size

    def _fits(self, demand: Demand, size: Size) -> bool:
        values = size.capacity * size.width * max(demand.columns, 1)
        return values <= _MOST_VALUES and device_bytes(demand, size) <= self.bytes_a_block

    def deal(self, jobs: np.ndarray, size: Size, pack: int) -> list[np.ndarray]:
        return shapes.deal(jobs, size, len(self.devices), pack)

    def shrink(self, demand: Demand, size: Size) -> None:
        if size.capacity == 1:
            raise InputError(
                f"The {self.devices[0].device_kind} has too little free memory for even one "
                "series. Stop other programs that use it, or give device='cpu'."
            )
        self.bytes_a_block = min(self.bytes_a_block, device_bytes(demand, size) - 1)


class Block(NamedTuple):
    """Where one call of a kernel runs, and the size to which its arguments are filled."""

    backend: Backend
    size: Size
    demand: Demand

    @property
    def is_draft(self) -> bool:
        return self.backend.drafts and self.demand.is_brief

    def call(self, kernel: Callable[..., Any], static: tuple, *args: Any) -> Any:
        """`kernel(*static, *args)` as NumPy arrays."""
        return self.backend.call(kernel, static, args, self.is_draft)

    def map(self, kernel: Callable[..., Any], static: tuple, *args: Any) -> Any:
        """`call` a kernel that has lanes last. Here arguments and results have a row a job."""
        rows = len(args[0])
        lanes = self.size.lanes
        if lanes == 1 < self.size.capacity:
            return self._map_in_turn(kernel, static, args)
        parts = (shapes.in_lanes(args, first, lanes) for first in range(0, rows, lanes))
        return shapes.from_lanes([self.call(kernel, static, *part) for part in parts], rows)

    def _map_in_turn(self, kernel: Callable[..., Any], static: tuple, args: tuple) -> Any:
        """A call costs as much as a pass in a single lane, so one call makes many of them."""
        capacity = self.size.capacity
        found = []
        for first in range(0, len(args[0]), capacity):
            count = min(len(args[0]) - first, capacity)
            part = jax.tree.map(itemgetter(slice(first, first + count)), args)
            out = self.call(in_turn(kernel), static, np.int32(count), shapes.filled(part, capacity))
            found.append(jax.tree.map(itemgetter(slice(count)), out))
        return found[0] if len(found) == 1 else jax.tree.map(lambda *x: np.concatenate(x), *found)


def device_bytes(demand: Demand, size: Size) -> int:
    """An upper estimate of a block's memory. `experiments/gpu_schedule.py` checks it."""
    values = size.capacity * (size.width * demand.columns + 6 * (demand.layout.size + 4))
    return 8 * (values + 2 * size.lanes * demand.numbers_a_lane(size.width))


def _free_memory(device: jax.Device) -> int:
    stats = device.memory_stats() or {}
    return stats.get("bytes_limit", _ASSUMED_MEMORY) - stats.get("bytes_in_use", 0)
