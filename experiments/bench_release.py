"""Start-up, long series, the ensemble and given orders, against an earlier release.

    git worktree add /tmp/released b719aa7
    python experiments/bench_release.py /tmp/released [--electricity vic_elec.parquet] [--quick]

startup      `jaxcast forecast` of one monthly series, a whole process: an empty cache, a full one.
daily        AutoARIMA on 2,900 simulated days, with a weekly and a yearly pattern and 59 gaps.
electricity  AutoARIMA on the half-hours of `--electricity`; see bench_electricity.py.
ensemble     EnsembleARIMA on M3 monthly.
orders       Two given orders on M3 monthly, with their default starts.

Without a checkout it prints this version's times alone. Each job runs in a process of its own, with
no earlier cache, and fits and then forecasts values that were held out. Start-up is in seconds
on the clock, the median of three. The others are CPU seconds, of a first call and of later ones.
`--quick` leaves out the release's slow runs, which are daily, electricity and ensemble.
"""

import argparse
import json
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from harness import (
    JAXCAST,
    MONTHLY_FLAGS,
    Competition,
    m3,
    order_label,
    parser_for,
    print_header,
    print_row,
    print_setting,
    run_process,
)

import jaxcast as jc

HERE = Path(__file__).resolve().parents[1]
SLOW_IN_RELEASE = "daily", "electricity", "ensemble"
ORDERS = ((0, 1, 1), (0, 1, 1)), ((2, 1, 2), (1, 1, 1))


class Timing(NamedTuple):
    job: str
    cold: float
    warm: float | None
    mase: float


def cpu_time(function: Callable[[], Any]) -> tuple[float, Any]:
    began = time.process_time()
    answer = function()
    return time.process_time() - began, answer


def measure(job: str, estimator: Any, table: pl.DataFrame, data: Competition) -> Timing:
    """The first call, and the median of as many more as fit in about two seconds."""
    h = data.future.shape[1]

    def forecast() -> pl.DataFrame:
        return estimator.fit(table).predict(h, [95])

    cold, answer = cpu_time(forecast)
    warm = [cpu_time(forecast)[0]]
    while sum(warm) < 2 and len(warm) < 9:
        warm.append(cpu_time(forecast)[0])
    names = table.select("unique_id").unique(maintain_order=True)
    answer = names.join(answer, on="unique_id", maintain_order="left_right")
    mase = data.mase(answer["f"].to_numpy().reshape(-1, h)).mean()
    return Timing(job, cold, float(np.median(warm)), float(mase))


def one_series(job: str, table: pl.DataFrame, h: int, period: int) -> Timing:
    """`period` scales the errors; the estimator is left to find its own seasons."""
    y = table["y"].to_numpy()
    data = Competition([y[:-h]], y[None, -h:], period)
    return measure(job, jc.AutoARIMA(alias="f"), table[:-h].drop_nans("y"), data)


def startup(options: argparse.Namespace) -> Iterator[Timing]:
    monthly = m3("monthly")
    data = Competition(monthly.past[700:701], monthly.future[700:701], 12)
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "one.csv")
        target = Path(folder, "out.csv")
        data.table().write_csv(source)
        command = [*JAXCAST, "forecast", source, "-o", target, *MONTHLY_FLAGS]
        runs = range(1 if options.tiny else 3)
        cold = float(np.median([run_process(command)[0] for _ in runs]))
        run_process(command, folder)
        warm = float(np.median([run_process(command, folder)[0] for _ in runs]))
        mase = data.mase(pl.read_csv(target)["forecast"].to_numpy()).item()
    yield Timing("jaxcast forecast, one series", cold, warm, mase)


def daily(options: argparse.Namespace) -> Iterator[Timing]:
    days = 100 if options.tiny else 2900
    gaps = 2 if options.tiny else 59
    rng = np.random.default_rng(0)
    t = np.arange(days + 28)
    pattern = np.array([0, 2, 3, 3, 8, 14, -9])[t % 7] + 12 * np.sin(2 * np.pi * t / 365.25)
    y = 200 + pattern + rng.normal(0, 0.5, len(t)).cumsum() + rng.normal(0, 3, len(t))
    y[rng.choice(np.arange(1, days - 1), gaps, replace=False)] = np.nan
    table = pl.DataFrame({"unique_id": "daily", "ds": np.datetime64("2016-01-01") + t, "y": y})
    yield one_series(f"AutoARIMA, {days:,} days with {gaps} gaps", table, 28, 7)


def electricity(options: argparse.Namespace) -> Iterator[Timing]:
    table = pl.read_parquet(options.electricity, columns=["unique_id", "ds", "y"]).sort("ds")
    yield one_series(f"AutoARIMA, {len(table):,} half-hours", table, 48, 48)


def ensemble(options: argparse.Namespace) -> Iterator[Timing]:
    data = m3("monthly").every(400 if options.tiny else options.every)
    job = f"EnsembleARIMA, {len(data.past):,} of M3 monthly"
    yield measure(job, jc.EnsembleARIMA(12, alias="f"), data.table(), data)


def orders(options: argparse.Namespace) -> Iterator[Timing]:
    data = m3("monthly").every(400 if options.tiny else 1)
    for order in ORDERS[:1] if options.tiny else ORDERS:
        job = f"{order_label(order)}, {len(data.past):,} of M3 monthly"
        yield measure(job, jc.ARIMA(*order, 12, alias="f"), data.table(), data)


JOBS = {job.__name__: job for job in (startup, daily, electricity, ensemble, orders)}


def work(options: argparse.Namespace) -> None:
    """Print one job's timings as JSON."""
    job, checkout = options.worker
    if not Path(jc.__file__).is_relative_to(checkout):
        sys.exit(f"{checkout} is not a checkout of jaxcast.")
    warnings.simplefilter("ignore")
    print(json.dumps(list(JOBS[job](options))))


def run(job: str, checkout: Path) -> list[Timing]:
    command = ["env", f"PYTHONPATH={checkout}", sys.executable, __file__, *sys.argv[1:]]
    *_, output = run_process([*command, "--worker", job, checkout])
    return [Timing(*row) for row in json.loads(output.splitlines()[-1])]


def beside(now: float | None, released: float | None) -> tuple[float | str, ...]:
    return now or "", released or "", released / now if now and released else ""


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("released", nargs="?", type=Path, help="a checkout to compare with")
    parser.add_argument("--jobs", nargs="+", choices=JOBS, default=list(JOBS))
    parser.add_argument("--electricity", type=Path, help="without it, that job is left out")
    parser.add_argument("--every", type=int, default=4, help="the step of the ensemble's series")
    parser.add_argument("--quick", action="store_true", help="leave out the release's slow runs")
    parser.add_argument("--worker", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.worker:
        work(options)
        return
    print_setting()
    compared = "Released", "Times faster"
    print_header("Job", "Cold, s", *compared, "Warm, s", *compared, "MASE", "Released")
    for job in options.jobs:
        if job == "electricity" and not options.electricity:
            continue
        ours = run(job, HERE)
        is_compared = options.released and not (options.quick and job in SLOW_IN_RELEASE)
        theirs = run(job, options.released.resolve()) if is_compared else [None] * len(ours)
        for now, old in zip(ours, theirs, strict=True):
            cold = beside(now.cold, old and old.cold)
            warm = beside(now.warm, old and old.warm)
            print_row(now.job, *cold, *warm, now.mase, old.mase if old else "")


if __name__ == "__main__":
    main()
