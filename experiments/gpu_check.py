"""Check a GPU's results against the CPU's, and print the speed of both.

    python experiments/gpu_check.py [--series 200000] [--device gpu:0] [--tiny]

It exits with an error if they disagree. `--device cpu` runs the accelerator's code on the CPU,
which checks the results but says nothing of a GPU's speed; `--tiny` does so for one small fit.
"""

import argparse
import sys
import warnings
from collections.abc import Callable
from contextlib import nullcontext

import jax
import numpy as np
from harness import airline_series, print_header, print_row, print_setting, timed

import jaxcast as jc
from jaxcast.engine.runtime import find_devices
from jaxcast.estimate.loops import accelerator_form

AIRLINE = (0, 1, 1), (0, 1, 1), 12
# The shocks have variance 1. Rounding may send a rare search to another maximum.
TOLERANCE = 1e-4
MOST_THAT_DIFFER = 0.01


def given_order(y: np.ndarray, device: str) -> np.ndarray:
    found = jc.ARIMA(*AIRLINE, device=device, progress=False).fit(y).predict(12, 95)
    return np.hstack([found["mean"], found["hi-95"]])


def with_gaps(y: np.ndarray, device: str) -> np.ndarray:
    gaps = np.random.default_rng(1).random(y.shape) < 0.1
    return given_order(np.where(gaps, np.nan, y), device)


def standard_errors(y: np.ndarray, device: str) -> np.ndarray:
    table = jc.ARIMA(*AIRLINE, device=device, progress=False).fit(y).coefficients()
    return table["stderr"].to_numpy().reshape(len(y), -1)


def automatic(y: np.ndarray, device: str) -> np.ndarray:
    return jc.AutoARIMA(12, device=device, progress=False).fit(y).predict(12)["mean"]


def on_arrays(y: np.ndarray, device: str) -> np.ndarray:
    with jax.default_device(find_devices(device)[0]):
        found = jc.fit(y, *AIRLINE, gaps=False)
        return np.column_stack([found.process.ma, found.process.sma, found.loglik])


# Each with the share of the panel that it takes.
JOBS: dict[str, tuple[Callable[[np.ndarray, str], np.ndarray], float]] = {
    "airline fit and forecast": (given_order, 1),
    "the same with 10% gaps": (with_gaps, 0.1),
    "fit and standard errors": (standard_errors, 0.25),
    "`jc.fit`": (on_arrays, 1),
    "`AutoARIMA`": (automatic, 0.02),
}


def run(job: Callable[..., np.ndarray], y: np.ndarray, device: str) -> tuple:
    """Cold and warm seconds, and the results."""
    cold, _ = timed(lambda: job(y, device))
    return cold, *timed(lambda: job(y, device))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--series", type=int, default=200_000)
    parser.add_argument("--device", default="gpu")
    parser.add_argument("--tiny", action="store_true")
    options = parser.parse_args()
    device = "cpu" if options.tiny else options.device
    try:
        chosen = find_devices(device)[0]
    except jc.InputError as error:
        sys.exit(str(error))
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", jc.StatusWarning)
    panel = airline_series(np.random.default_rng(0), 8 if options.tiny else options.series, 144, 12)

    print_setting()
    on_cpu = chosen.platform == "cpu"
    other = "The CPU in the accelerator's form" if on_cpu else chosen.device_kind
    times = ("CPU, cold s", "warm s", f"{other}, cold s", "warm s", "Times the CPU's speed")
    print_header("Job", "Series", *times, "Series that differ")
    disagreeing = []
    for name, (job, share) in list(JOBS.items())[: 1 if options.tiny else None]:
        y = panel[: max(round(share * len(panel)), 2)]
        cpu_cold, cpu_warm, expected = run(job, y, "cpu")
        with accelerator_form(True) if on_cpu else nullcontext():
            cold, warm, found = run(job, y, device)
        differ = ~np.isclose(found, expected, rtol=0, atol=TOLERANCE, equal_nan=True).all(1)
        speed = cpu_warm / warm
        print_row(name, f"{len(y):,}", cpu_cold, cpu_warm, cold, warm, speed, int(differ.sum()))
        if differ.mean() > MOST_THAT_DIFFER:
            disagreeing.append(name)
    if disagreeing:
        sys.exit(f"The devices disagree on: {', '.join(disagreeing)}.")


if __name__ == "__main__":
    main()
