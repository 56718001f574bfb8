"""Start-up, cores, the share of peak arithmetic, float32, long seasons and a million series.

    python experiments/bench_scale.py [startup] [cores] [peak] [float32] [seasons] [million]

Whole processes are measured with Linux's accounting, so this script needs Linux.
"""

import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np
import polars as pl
from harness import (
    AIRLINE_FLAGS,
    CORES,
    JAXCAST,
    MONTHLY_FLAGS,
    airline_series,
    long_table,
    m3,
    order_label,
    parser_for,
    print_header,
    print_row,
    print_setting,
    run_process,
    timed,
)

AIRLINE = (0, 1, 1), (0, 1, 1)
PEER_SCRIPT = """
import sys, pandas
from statsforecast import StatsForecast
from statsforecast.models import AutoARIMA
models = StatsForecast([AutoARIMA(season_length=12)], freq=1)
print(models.forecast(df=pandas.read_csv(sys.argv[1]), h=18, level=[80, 95]).to_csv())
"""


def in_new_process(function: str, *args: object) -> tuple[object, float]:
    """The result of one of this file's functions, and the peak memory in GB that it took."""
    _, memory, output = run_process(
        [sys.executable, __file__, "--call", function, json.dumps(args)]
    )
    return json.loads(output.splitlines()[-1]), memory


def startup(tiny: bool) -> None:
    rounds = 1 if tiny else 3
    with tempfile.TemporaryDirectory() as folder:
        long_table(m3("monthly").past[700:701]).write_csv(source := Path(folder, "one.csv"))
        ours = [*JAXCAST, "forecast", source, *MONTHLY_FLAGS]
        run_process(ours, folder)
        runs = {
            "statsforecast script": partial(
                run_process, [sys.executable, "-c", PEER_SCRIPT, source]
            ),
            "jaxcast forecast, cache filled": partial(run_process, ours, folder),
            "jaxcast forecast, cache empty": partial(run_process, ours),
            "jaxcast --help": partial(run_process, [*JAXCAST, "--help"]),
        }
        seconds = np.median([[run()[0] for run in runs.values()] for _ in range(rounds)], axis=0)
    print_header("One monthly series, whole process", "Seconds", "Over the script's")
    for name, took in zip(runs, seconds, strict=True):
        print_row(name, took, took / seconds[0])


@cache
def warm_fits(tiny: bool) -> dict[str, Callable[[], object]]:
    import jaxcast as jc

    many = airline_series(np.random.default_rng(0), 8 if tiny else 30_000, 100, 12)
    monthly = m3("monthly").every(200 if tiny else 1)
    fourth = monthly.every(4).past
    fits = {
        f"Airline, {len(many):,} series": partial(jc.ARIMA(*AIRLINE, 12).fit, long_table(many)),
        "(2,1,2)(1,1,1), M3 monthly": partial(jc.ARIMA((2, 1, 2), (1, 1, 1), 12).fit, monthly.past),
        f"AutoARIMA, {len(fourth)} of M3 monthly": partial(jc.AutoARIMA(12).fit, fourth),
    }
    for fit in fits.values():
        fit()
    return fits


def time_fits(tiny: bool) -> dict[str, float]:
    warnings.simplefilter("ignore")
    return {name: timed(fit)[0] for name, fit in warm_fits(tiny).items()}


def cores(tiny: bool) -> None:
    """The runs take turns, so that all meet the same load from the machine's neighbours.

    The machine's own limit is the speed-up of two processes at once, each on a core of its own.
    """
    if CORES < 2:
        print("The speed-up needs two cores.")
        return
    context = multiprocessing.get_context("spawn")
    first, second, *_ = os.sched_getaffinity(0)
    pools = []
    for chosen in [first], [second], [first, second]:
        os.sched_setaffinity(0, chosen)
        pools.append(context.Pool(1))

    def at_once(chosen: list) -> list[float]:
        running = [pool.apply_async(time_fits, [tiny]) for pool in chosen]
        times = [run.get() for run in running]
        return [np.mean([x[name] for x in times]) for name in names]

    names, *_ = [pool.apply(time_fits, [tiny]) for pool in pools]
    rounds = 1 if tiny else 9
    turns = [[at_once(x) for x in (pools[:1], pools[2:], pools[:2])] for _ in range(rounds)]
    print_header("Warm fit", "1 core (s)", "2 cores (s)", "Speed-up", "The machine's limit")
    for name, (one, two, apart) in zip(names, np.median(turns, axis=0).T, strict=True):
        print_row(name, one, two, one / two, 2 * one / apart)
    for pool in pools:
        pool.terminate()


def peak(tiny: bool) -> None:
    """The recursion takes 3 multiply-adds a lag and step forward, and 8 for its gradient."""
    import jax

    import jaxcast as jc

    side = 100 if tiny else 3000
    with jax.enable_x64(True):
        a = jax.numpy.ones((side, side))
        product = jax.jit(lambda x: x @ x)
        rate = max(side**3 / timed(lambda: product(a).block_until_ready())[0] for _ in range(6))
    print_header("Work", "Multiply-adds a second (billions)", "Share of peak")
    print_row("float64 matrix product", rate / 1e9, "100%")
    y = airline_series(np.random.default_rng(0), 8 if tiny else 8192, 160, 12)
    fit = partial(jc.ARIMA(*AIRLINE, 12).fit, y)
    evaluations = fit().summary()["evaluations"].sum()
    ours = evaluations * (160 - 13) * 13 * 11 / timed(fit, 5)[0]
    print_row(
        "Airline likelihood and gradient, over the whole fit", ours / 1e9, f"{ours / rate:.1%}"
    )


def float32(tiny: bool) -> None:
    import jaxcast as jc

    data = m3("monthly").every(200 if tiny else 1)
    print_header("Order", "Type", "Warm (s)", "MASE", "Forecasts within 1% of an interval's width")
    for order in [AIRLINE] if tiny else [AIRLINE, ((2, 1, 2), (1, 1, 1))]:
        exact = None
        for dtype in "float64", "float32":
            fit = partial(jc.ARIMA(*order, 12, starts=1, dtype=dtype).fit, data.past)
            out = fit().predict(18, 95)
            exact = exact or out
            moved = np.abs(out["mean"] - exact["mean"]) / (exact["hi-95"] - exact["lo-95"])
            close = (moved.max(1) < 0.01).mean()
            mase = data.scores(out)["MASE"].mean()
            print_row(order_label(order), dtype, timed(fit, 5)[0], mase, f"{close:.1%}")


def fit_simulated(count: int, n: int, period: int) -> list[float]:
    import jaxcast as jc

    y = airline_series(np.random.default_rng(0), count, n, period)
    fit = partial(jc.ARIMA(*AIRLINE, period).fit, long_table(y))
    cold, _ = timed(fit)
    warm, fitted = timed(fit)
    assert fitted.predict(period, [95])["ARIMA-hi-95"].is_finite().all()
    return [cold, warm, fitted.summary()["loglik"].mean()]


def rustima_simulated(count: int, n: int, period: int) -> list[float]:
    import rustima

    y = list(airline_series(np.random.default_rng(0), count, n, period))
    quickest = {"concentrate_scale": True, "simple_differencing": True}
    fit = partial(rustima.sarimax_batch_fit, y, AIRLINE[0], (*AIRLINE[1], period), **quickest)
    seconds, fits = timed(fit)
    return [seconds, np.mean([x.get("loglike", np.nan) for x in fits])]


def seasons(tiny: bool) -> None:
    """rustima is stopped once it has taken 50 times as long as jaxcast, or a minute if more."""
    columns = "Cold (s)", "Warm (s)", "GB", "rustima (s)", "Ratio", "Log-likelihood", "rustima's"
    print_header("Airline model", *columns)
    shapes = (20, 260, 52), (20, 840, 168), (20, 1825, 365), (1, 100_000, 12)
    for count, n, period in [(2, 60, 12)] if tiny else shapes:
        (cold, warm, loglik), memory = in_new_process("fit_simulated", count, n, period)
        command = [sys.executable, __file__, "--call", "rustima_simulated", str([count, n, period])]
        patience = max(50 * warm, 60)
        try:
            output = subprocess.check_output(command, timeout=patience + 2, text=True)
            seconds, theirs = json.loads(output.splitlines()[-1])
            peer = seconds, seconds / warm
        except subprocess.TimeoutExpired:
            peer = f"over {patience:.0f}", f"over {patience / warm:.0f}"
            theirs = ""
        print_row(
            f"{count} of {n:,} points, period {period}", cold, warm, memory, *peer, loglik, theirs
        )


def write_panel(path: str, count: int) -> None:
    import pyarrow.parquet as pq

    rng = np.random.default_rng(0)
    writer = None
    for first in range(0, count, 10_000):
        size = min(10_000, count - first)
        ids = pl.Series([f"s{i}" for i in range(first, first + size)])
        series, step = np.divmod(np.arange(size * 100), 100)
        y = airline_series(rng, size, 100, 12).ravel()
        part = pl.DataFrame({"unique_id": ids.gather(series), "ds": step, "y": y}).to_arrow()
        writer = writer or pq.ParquetWriter(path, part.schema)
        writer.write_table(part)
    writer.close()


def time_arithmetic(path: str) -> list[float]:
    """The warm fit and forecast of a file's series, from an array."""
    import jaxcast as jc

    y = pl.read_parquet(path)["y"].to_numpy().reshape(-1, 100)
    fit = jc.ARIMA(*AIRLINE, 12).fit
    fit(y[:100]).predict(18)
    seconds, fitted = timed(partial(fit, y), 3)
    return [seconds, timed(partial(fitted.predict, 18, [80, 95]), 3)[0]]


def million(tiny: bool) -> None:
    """Reading, checking and writing are what remains of the whole process after the other parts."""
    most = 100 if tiny else 1_000_000
    rounds = 1 if tiny else 3
    print_header("Airline model, Parquet to Parquet", "Seconds", "GB")
    with tempfile.TemporaryDirectory() as folder:
        source = str(Path(folder, "in.parquet"))
        target = Path(folder, "out.parquet")

        def run(count: int, repeats: int, note: str = "") -> float:
            command = [*JAXCAST, "forecast", source, *AIRLINE_FLAGS, *MONTHLY_FLAGS, "-o", target]
            runs = [run_process(command, folder)[:2] for _ in range(repeats)]
            finite = pl.scan_parquet(target).select(pl.col("forecast-hi-95").is_finite().sum())
            assert finite.collect().item() == 18 * count
            print_row(f"{count:,} series{note}", *np.median(runs, axis=0))
            return float(np.median(runs, axis=0)[0])

        long_table(airline_series(np.random.default_rng(0), 1, 100, 12)).write_parquet(source)
        run(1, 1, ", cache empty")
        start_up = run(1, rounds)
        in_new_process("write_panel", source, most // 10)
        whole = run(most // 10, rounds)
        fit, forecast = in_new_process("time_arithmetic", source)[0]
        print_row("… its fit", fit, "")
        print_row("… its forecasts", forecast, "")
        print_row("… its reading, checking and writing", whole - start_up - fit - forecast, "")
        in_new_process("write_panel", source, most)
        run(most, 1)


def main() -> None:
    parts = "startup", "cores", "peak", "float32", "seasons", "million"
    options = parser_for(__doc__, parts).parse_args()
    print_setting("rustima", "statsforecast")
    sys.stdout.flush()
    for part in options.parts:
        # Linux counts a parent's peak memory as its child's, so each part starts afresh.
        command = [sys.executable, __file__, "--part", part, json.dumps(options.tiny)]
        subprocess.run(command, check=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1:2] == ["--call"]:
        print(json.dumps(globals()[sys.argv[2]](*json.loads(sys.argv[3]))))
    elif sys.argv[1:2] == ["--part"]:
        globals()[sys.argv[2]](json.loads(sys.argv[3]))
    else:
        main()
