"""Compile the accelerator's kernels for an A100, with no GPU, and count what they would do.

    pip install jax-cuda12-plugin==V jax-cuda12-pjrt==V nvidia-cuda-nvcc-cu12  # V: jaxlib's version
    python experiments/gpu_schedule.py [--check] [--tiny] [--kernels fit search gaps ...]

Series have 144 points. The kernels and their shapes are those that the engine asks for. `--check`
fails if a budget is exceeded. These are counts from a compiler: nothing here times a GPU.
"""

import argparse
import os
import sys
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple
from unittest.mock import patch

os.environ["JAX_PLATFORMS"] = "cpu"
os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "2")

import jax
import numpy as np
from harness import airline_series, print_header, print_row, print_setting
from schedule import Counts, Schedule, compile_for_a100

import jaxcast as jc
from jaxcast.engine import backends, fitting, kernels
from jaxcast.engine.models import Models, Orders
from jaxcast.engine.prediction import forecast_models
from jaxcast.engine.runtime import Runtime
from jaxcast.engine.series import SeriesSet
from jaxcast.engine.uncertainty import covariances
from jaxcast.estimate.loops import accelerator_form
from jaxcast.estimate.orders import checked_factors

LENGTH = 144
MANY = 32_768
AIRLINE = (0, 1, 1), (0, 1, 1), 12
MOST_LAUNCHES = 600
MOST_MEGABYTES_FOR_FOUR = 1
# On paper, as in docs/scaling.md. It only paces the stand-in device.
DEVICE_SECONDS_A_SERIES = 4e-6


class Request(NamedTuple):
    """A call of a kernel that was not run."""

    function: Callable[..., Any]
    args: tuple
    allowed_bytes: int | None = None  # what the backend reckons on


class Measured(NamedTuple):
    counts: Counts  # of an optimiser's round, or else of the whole call
    has_rounds: bool
    device_bytes: int
    allowed_bytes: int | None
    seconds: float


class _Caught(Exception):
    pass


def airline_models(
    count: int, room: tuple[int, ...] = (0, 1, 0, 1), gaps: bool = False
) -> tuple[SeriesSet, Models]:
    y = airline_series(np.random.default_rng(0), count, LENGTH, 12)
    if gaps:
        y[:, 20:-20:7] = np.nan
    begin = LENGTH * np.arange(count)
    series = SeriesSet.of(y.ravel(), np.zeros((y.size, 0)), begin, begin + LENGTH)
    orders = Orders.of(checked_factors(*AIRLINE), count)
    return series, Models.unfitted(room, np.arange(count), orders, False, regressors=0)


def fit(series: SeriesSet, models: Models, runtime: Runtime) -> None:
    starts = fitting.designed_starts(models, None)
    fitting.fit_models(series, models, starts, runtime, with_mean=False)


def forecast(series: SeriesSet, models: Models, runtime: Runtime) -> None:
    forecast_models(series, models, None, 12, runtime)


def standard_errors(series: SeriesSet, models: Models, runtime: Runtime) -> None:
    covariances(series, models.set(sigma=1.0, count=LENGTH - models.lost), runtime)


def request_of(step: Callable[..., None], count: int, **panel: Any) -> Request:
    """The first call that a step of the engine makes."""
    allowed = []
    size_of = backends.Accelerator.size

    def size(backend: backends.Accelerator, demand: Any, jobs: int) -> Any:
        chosen = size_of(backend, demand, jobs)
        allowed.append(backends.device_bytes(demand, chosen))
        return chosen

    def call(kernel: Callable[..., Any], static: tuple, _: Any, *args: Any, draft: bool) -> None:
        raise _Caught(Request(partial(kernel, *static), args, allowed[0]))

    with patch.object(kernels, "call", call), patch.object(backends.Accelerator, "size", size):
        try:
            step(*airline_models(count, **panel), Runtime("cpu"))
        except _Caught as caught:
            return caught.args[0]
    raise RuntimeError("The step called no kernel.")


def traced_fit() -> Request:
    panel = jax.ShapeDtypeStruct((MANY, LENGTH), np.float64)
    return Request(lambda y: jc.fit(y, *AIRLINE, gaps=False), (panel,))


KERNELS: dict[str, tuple[str, Callable[[], Request]]] = {
    "fit": (f"fit, {MANY:,} series", partial(request_of, fit, MANY)),
    "four": ("fit, 4 series", partial(request_of, fit, 4)),
    "forecast": ("forecasts, 8,192 series", partial(request_of, forecast, 8192)),
    "traced": (f"`jc.fit`, {MANY:,} series", traced_fit),
    "errors": ("standard errors, 8,192 series", partial(request_of, standard_errors, 8192)),
    "search": ("fit of a search, (5,5)(2,2)", partial(request_of, fit, MANY, room=(5, 5, 2, 2))),
    "gaps": ("fit with gaps", partial(request_of, fit, MANY, gaps=True)),
}
AIRLINE_FITS = ("fit", "four", "traced")


def measure(request: Request) -> Measured:
    began = time.process_time()
    compiled = compile_for_a100(request.function, *request.args)
    seconds = time.process_time() - began
    schedule = Schedule(compiled.as_text())
    memory = compiled.memory_analysis()
    used = memory.argument_size_in_bytes + memory.output_size_in_bytes + memory.temp_size_in_bytes
    counts = max(schedule.rounds, default=schedule.total)
    return Measured(counts, bool(schedule.rounds), used, request.allowed_bytes, seconds)


def faults_of(name: str, found: Measured) -> list[str]:
    searches = name not in ("forecast", "errors")
    budgets = [
        ("waits", found.counts.waits, int(searches)),
        ("bytes", found.device_bytes, found.allowed_bytes or found.device_bytes),
    ]
    if name in AIRLINE_FITS:
        budgets.append(("launches", found.counts.launches, MOST_LAUNCHES))
    if name == "four":
        budgets.append(("MB", found.device_bytes / 1e6, MOST_MEGABYTES_FOR_FOUR))
    faults = [f"{name}: {x:,} {unit}, over {most:,}" for unit, x, most in budgets if x > most]
    if found.has_rounds != searches:
        faults.append(f"{name}: its loops of open length are not those expected")
    return faults


def host_work(count: int) -> tuple[float, float, float]:
    """Fit on two cores and a device that only sleeps.

    Returns the microseconds a series of preparation and of an idle device, and the share of blocks
    that were prepared while the device ran. Each core's first block cannot be.
    """
    device = threading.Lock()
    running: list[tuple[float, float]] = []
    preparing: list[tuple[float, float, float]] = []
    build_sample = fitting.build_sample

    def timed_build(*args: Any) -> Any:
        began = time.perf_counter()
        work = time.thread_time()
        built = build_sample(*args)
        preparing.append((began, time.perf_counter(), time.thread_time() - work))
        return built

    def sleep(kernel: Any, static: tuple, place: Any, sample: Any, jobs: Any, draft: bool) -> Any:
        with device:
            began = time.perf_counter()
            time.sleep(DEVICE_SECONDS_A_SERIES * jobs.total)
            running.append((began, time.perf_counter()))
        return np.ones((len(jobs.start), 2 * jobs.start.shape[1] + 5))

    panel = airline_models(count)
    with patch.object(kernels, "call", sleep), patch.object(fitting, "build_sample", timed_build):
        began = time.perf_counter()
        fit(*panel, Runtime("cpu", threads=2))
        idle = time.perf_counter() - began - sum(end - start for start, end in running)
    overlapped = [any(a < end and start < b for a, b in running) for start, end, _ in preparing]
    work = sum(seconds for *_, seconds in preparing)
    return 1e6 * work / count, 1e6 * idle / count, float(np.mean(overlapped))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--check", action="store_true", help="fail if a budget is exceeded")
    parser.add_argument("--tiny", action="store_true", help="only the fit's kernels")
    parser.add_argument("--kernels", nargs="+", choices=KERNELS, default=list(KERNELS)[:4])
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_enable_compilation_cache", False)
    print_setting()
    print_header("Kernel", "For", "Waits", "Launches", "Device MB", "CPU seconds to compile")
    faults = []
    with accelerator_form(True):
        for name in ["fit", "four"] if options.tiny else options.kernels:
            label, request = KERNELS[name]
            found = measure(request())
            unit = "a round" if found.has_rounds else "a call"
            counts = found.counts.waits, found.counts.launches
            print_row(label, unit, *counts, found.device_bytes / 1e6, round(found.seconds))
            faults += faults_of(name, found)
        work, idle, overlapped = host_work((4 if options.tiny else 20) * MANY)
    print_header("Preparation, µs a series", "Device idle, µs a series", "Blocks overlapped")
    print_row(work, idle, f"{overlapped:.0%}")
    if not overlapped:
        faults.append("No block was prepared while the device ran.")
    if options.check and faults:
        sys.exit("\n".join(["Over budget:", *faults]))


if __name__ == "__main__":
    main()
