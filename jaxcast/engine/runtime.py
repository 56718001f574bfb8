"""Where work runs: the choice of a backend, threads and the progress bar."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from numpy.typing import DTypeLike

from jaxcast.engine import process
from jaxcast.engine.backends import Accelerator, Backend, Block, Cpu, OutOfMemory
from jaxcast.engine.blas import one_blas_thread
from jaxcast.engine.shapes import Demand
from jaxcast.engine.table import batches
from jaxcast.errors import InputError
from jaxcast.estimate.loops import given_form

Item = TypeVar("Item")

# An accelerator's round takes as long for one lane as for thousands. On paper, a core does about
# this many jobs in the time that an accelerator needs for any; docs/scaling.md has the sum.
JOBS_A_CORE = 2048
_QUIET_SECONDS = 1.0
_own_pools = threading.local()
_CUDA_REMEDY = (
    " For an NVIDIA GPU, install jaxcast with its cuda extra: pip install '.[cuda]' in its folder."
)


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _threads_from_environment() -> int | None:
    text = os.environ.get("JAXCAST_THREADS", "").strip()
    if text and not (text.isdecimal() and int(text) > 0):
        raise InputError(f"JAXCAST_THREADS must be a whole number from 1 up, not {text!r}.")
    return int(text) if text else None


def find_devices(choice: str | None) -> list[jax.Device]:
    """All of JAX's default devices, those of a platform ("gpu"), or some of them ("gpu:0,2")."""
    if choice is None:
        return jax.local_devices()
    platform, _, numbers = choice.partition(":")
    devices = _devices_of(platform)
    try:
        chosen = [devices[int(number)] for number in numbers.split(",")] if numbers else devices
    except (IndexError, ValueError):
        chosen = []
    if not chosen:
        found = ", ".join(f"{x.platform}:{i}" for i, x in enumerate(jax.local_devices()))
        remedy = _CUDA_REMEDY if platform in ("gpu", "cuda") and not devices else ""
        raise InputError(f"There is no device {choice!r}. JAX finds: {found}.{remedy}")
    return chosen


def _devices_of(platform: str) -> list[jax.Device]:
    try:
        return jax.local_devices(backend=platform)
    except (RuntimeError, ValueError):
        return []


def _pool_of(threads: int) -> ThreadPoolExecutor:
    """The calling thread's own. New threads would first have to fault their memory in."""
    pools = vars(_own_pools)
    key = f"{threads} in {os.getpid()}"  # a forked process has none of its parent's threads
    if key not in pools:
        pools[key] = ThreadPoolExecutor(threads, thread_name_prefix="jaxcast")
    return pools[key]


class Work(NamedTuple):
    """Jobs that share a kernel."""

    demand: Demand
    jobs: np.ndarray  # numbers that `run` understands
    run: Callable[[np.ndarray, Block], None]  # runs some of them, and keeps their results
    pack: int = 1  # this many neighbours share their data, so best share a block


class Runtime:
    """The resources of one call.

    Args:
        device: as in `find_devices`. With None, work too small for an accelerator takes the CPU.
        dtype: of the likelihood search; all else is in float64.
        progress: whether long steps show a bar.
        threads: the most that work at once; by default JAXCAST_THREADS, or else all cores.
        drafts: whether brief work on a CPU is left unoptimised, as a command's always is.
    """

    def __init__(
        self,
        device: str | None = None,
        dtype: DTypeLike = np.float64,
        progress: bool = False,
        threads: int | None = None,
        drafts: bool = False,
    ) -> None:
        self.dtype = np.dtype(dtype)
        self.progress = progress
        self.stage = ""  # shown before each step's own label
        self._began = time.monotonic()
        limit = threads or _threads_from_environment()
        limited = limit is not None
        drafts |= process.does_one_job
        self.workers = min(limit or available_cores(), available_cores())

        devices = find_devices(device)
        accelerated = devices[0].platform != "cpu" or given_form()
        self._chosen: Backend = (
            Accelerator(devices, self.workers)
            if accelerated
            else Cpu(devices, self.workers, limited, drafts)
        )
        self._for_small_work = self._chosen
        if accelerated and device is None and (cpus := _devices_of("cpu")):
            self._for_small_work = Cpu(cpus, self.workers, limited, drafts)

    def backend_for(self, jobs: int, gaps: bool = False) -> Backend:
        """The backend for this many jobs of one kernel.

        The filter for `gaps` takes so many launches that on paper an accelerator gains nothing.
        """
        gains = jobs >= JOBS_A_CORE * self.workers and not gaps
        return self._chosen if gains else self._for_small_work

    def run(self, works: Sequence[Work], label: str) -> None:
        """Deal each kernel's jobs into blocks, and run them all."""
        blocks: dict[Backend, list[tuple[Backend, Work, np.ndarray]]] = {}
        for work in works:
            backend = self.backend_for(len(work.jobs), work.demand.gaps or work.demand.places > 0)
            size = backend.size(work.demand, len(work.jobs))
            if work.demand.refills:
                dealt = backend.deal(work.jobs, size, work.pack)
            else:
                dealt = batches(work.jobs, size.capacity)
            blocks.setdefault(backend, []).extend((backend, work, jobs) for jobs in dealt)
        for backend, own in blocks.items():
            threads = max(backend.threads_for(work.demand) for work in works)
            self._on_threads(lambda block: _run_block(*block), own, threads, label)

    def each(self, task: Callable[[Item], None], items: Sequence[Item], label: str) -> None:
        """Run `task` on each item. It is the host's work, and calls no kernel."""
        with one_blas_thread():
            self._on_threads(task, items, self.workers, label)

    def _on_threads(
        self, task: Callable[[Item], None], items: Sequence[Item], threads: int, label: str
    ) -> None:
        """An error cancels the tasks that have not begun."""
        pool = _pool_of(threads)
        pending: set[Future] = set()
        try:
            pending.update(pool.submit(task, item) for item in items)
            with self._bar(label, len(items)) as show:
                while pending:
                    finished, pending = wait(pending, 0.2, FIRST_COMPLETED)
                    for future in finished:
                        future.result()
                    show(len(items) - len(pending))
        finally:
            for future in pending:
                future.cancel()

    @contextmanager
    def _bar(self, label: str, total: int) -> Iterator[Callable[[int], None]]:
        """A bar that appears only once the call has taken a while, and only on a terminal."""
        bars: list[Any] = []

        def show(done: int) -> None:
            is_due = self.progress and time.monotonic() - self._began > _QUIET_SECONDS
            if is_due and not bars and _may_be_watched():
                bars.append(progress_bar())
                bars[0].add_task(self.stage + label, total=total)
                bars[0].start()
            for bar in bars:
                bar.update(bar.task_ids[0], completed=done)

        try:
            yield show
        finally:
            for bar in bars:
                bar.stop()


def _run_block(backend: Backend, work: Work, jobs: np.ndarray) -> None:
    """Run one block's jobs; in smaller blocks, once any block has run out of memory."""
    pending = [jobs]
    while pending:
        part = pending.pop()
        size = backend.size(work.demand, len(work.jobs))
        if len(part) > size.capacity:
            pending += batches(part, size.capacity)
            continue
        try:
            with backend.turns:
                work.run(part, Block(backend, size, work.demand))
        except OutOfMemory:
            backend.shrink(work.demand, size)
            pending.append(part)


def _may_be_watched() -> bool:
    """False only where `progress_bar` would be hidden, which saves importing `rich`."""
    is_forced = bool({"FORCE_COLOR", "TTY_COMPATIBLE"} & os.environ.keys())
    is_terminal = not getattr(sys.stderr, "closed", True) and sys.stderr.isatty()
    return is_forced or is_terminal or "IPython" in sys.modules


def progress_bar() -> Any:
    """A `rich` bar on standard error, which leaves nothing behind and is silent in a pipe."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    hidden = not (console.is_terminal or console.is_jupyter)
    return Progress(console=console, transient=True, disable=hidden, redirect_stdout=False)
