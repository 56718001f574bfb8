"""AutoARIMA and EnsembleARIMA on M3, beside other automatic methods.

    python experiments/bench_automatic.py [accuracy] [speed] [chart] [agreement] [--tiny]

accuracy   MASE, coverage and MSIS on all of M3. `--methods` picks some; the peers take minutes.
           Chronos-2 runs only if it is named; see foundation.py.
speed      The time to fit and forecast M3 monthly, as a ratio to pyforesight, the fastest peer.
chart      Time against MASE for every method, drawn in `--plot`. It shares its runs with `speed`.
agreement  How often the tests for d and D agree with statsforecast's.

Every method has all the cores, and is timed warm. jaxcast is timed on all 1,428 monthly series,
with 95% intervals. The peers take one series at a time, so they are timed on a sample, `--every` so
many series, without intervals, and scaled. Each MASE beside a time is on that sample.

statsforecast's AutoARIMA has a defect up to 2.1.1, which its pull request 1212 mends: in about 87%
of airline fits its likelihood step takes no iteration. So it gets a row, but is no yardstick.

R's figures come from accuracy_r.R, which reads the file that `--write-csv` writes.
"""

import tempfile
import warnings
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import foundation
import numpy as np
import polars as pl
from harness import (
    CORES,
    JAXCAST,
    PERIODS,
    Competition,
    m3,
    parser_for,
    print_header,
    print_row,
    print_setting,
    run_process,
    timed,
    timed_on_all_cores,
)

OURS: dict[str, tuple[str, dict[str, Any]]] = {
    "AutoARIMA": ("AutoARIMA", {}),
    "AutoARIMA, no repairs": ("AutoARIMA", {"outliers": False, "bounds": None}),
    "AutoARIMA, float32": ("AutoARIMA", {"dtype": "float32"}),
    "EnsembleARIMA": ("EnsembleARIMA", {}),
}
FASTEST_PEER = "pyforesight AutoArima"
DEFECTIVE_PEER = "statsforecast AutoARIMA"
OTHER_FAMILIES = ["statsforecast AutoETS", "statsforecast AutoTheta"]
DEFECT_NOTE = "* Up to 2.1.1, a defect often stops its likelihood step before the first iteration."
# R forecast 8.20's auto.arima with its defaults: MASE, coverage and MSIS.
R = {
    "yearly": (2.959, 0.79, 40.8),
    "quarterly": (1.189, 0.82, 12.5),
    "monthly, every fourth": (0.843, 0.92, 6.58),
}


class Size(NamedTuple):
    """The steps between the series taken from M3, and between those of them that are the sample."""

    panel: int
    sample: int


class Speed(NamedTuple):
    seconds_a_series: float
    mase: float


def peer_forecast(
    method: str, period: int, h: int, y: np.ndarray, level: list[int] | None = None
) -> dict[str, np.ndarray]:
    warnings.simplefilter("ignore")
    if method == FASTEST_PEER:
        import foresight

        return {"mean": np.array(foresight.AutoArima().forecast(y.tolist(), h, period))}
    from statsforecast import models

    model = getattr(models, method.removeprefix("statsforecast "))(season_length=period)
    return model.forecast(y, h, level=level)


def stacked(rows: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}


def forecast(method: str, data: Competition) -> dict[str, np.ndarray]:
    """Forecasts of every series with 95% intervals, in this process."""
    h = data.future.shape[1]
    if method == foundation.NAME:
        return foundation.forecast(data.past, h)
    if method not in OURS:
        return stacked([peer_forecast(method, data.period, h, y, [95]) for y in data.past])
    import jaxcast as jc  # not in the peers' processes

    kind, options = OURS[method]
    return getattr(jc, kind)(data.period, **options).fit(data.past).predict(h, 95)


def accuracy(size: Size, methods: list[str]) -> None:
    print_header("Series", "Method", "MASE", "Coverage", "MSIS", "MASE over R's", "MSIS over R's")
    for name, values in R.items():
        print_row(name, "R auto.arima", *values, "", "")
    panels = {frequency: m3(frequency).every(size.panel) for frequency in PERIODS}
    for method in methods:
        scores = {name: data.scores(forecast(method, data)) for name, data in panels.items()}
        together = pl.concat(scores.values())
        scores[f"all {len(together):,}"] = together
        scores["monthly, every fourth"] = scores["monthly"][::4]
        for name, table in scores.items():
            mase, coverage, msis = table.mean().row(0)
            ratios = (mase / R[name][0], msis / R[name][2]) if name in R else ("", "")
            print_row(name, method, mase, coverage, msis, *ratios)


def timed_warm(function: Callable[[], Any]) -> tuple[float, Any]:
    """Time one call, or a second one if the first had anything to compile."""
    import jax.monitoring

    events: list[str] = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, *_, **__: events.append(event)
    )
    first = timed(function)
    return timed(function) if any("backend_compile" in event for event in events) else first


@cache
def measure(method: str, size: Size) -> Speed:
    data = m3("monthly").every(size.panel)
    sample = data.every(size.sample)
    if method in OURS:
        forecasts = forecast(method, sample)
        seconds, _ = timed_warm(partial(forecast, method, data))
        seconds /= len(data.past)
    else:
        seconds, rows = timed_on_all_cores(partial(peer_forecast, method, 12, 18), sample.past)
        forecasts = stacked(rows)
        seconds /= len(sample.past)
    return Speed(seconds, float(sample.mase(forecasts["mean"]).mean()))


def print_speeds(methods: list[str], size: Size) -> None:
    data = m3("monthly").every(size.panel)
    print_header(
        "Method",
        f"Seconds for {len(data.past):,} series",
        "ms a series",
        "Times pyforesight's speed",
        f"MASE on {len(data.every(size.sample).past)} series",
    )
    for method in methods:
        each, mase = measure(method, size)
        ratio = measure(FASTEST_PEER, size).seconds_a_series / each
        print_row(marked(method), each * len(data.past), 1000 * each, ratio, mase)


def marked(method: str) -> str:
    return f"{method} *" if method == DEFECTIVE_PEER else method


def speed(size: Size) -> None:
    print_speeds([FASTEST_PEER, "AutoARIMA", "AutoARIMA, no repairs", "EnsembleARIMA"], size)
    data = m3("monthly").every(size.panel)
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "m3.csv")
        data.table().write_csv(source)
        command = [*JAXCAST, "forecast", source, "--horizon", 18]
        seconds, *_ = run_process([*command, "--period", 12, "-o", Path(folder, "out.csv")])
    each = seconds / len(data.past)
    ratio = measure(FASTEST_PEER, size).seconds_a_series / each
    print_row("jaxcast forecast, whole process, empty cache", seconds, 1000 * each, ratio, "")


def chart(size: Size, path: Path) -> None:
    methods = [FASTEST_PEER, "AutoARIMA", "EnsembleARIMA", DEFECTIVE_PEER, *OTHER_FAMILIES]
    print_speeds(methods, size)
    print(f"\n{DEFECT_NOTE}")
    count = len(m3("monthly").every(size.panel).every(size.sample).past)
    draw({method: measure(method, size) for method in methods}, count, path)


def draw(speeds: dict[str, Speed], count: int, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((7.5, 4.2), layout="constrained")
    axes = figure.subplots()
    # Each label points away from the neighbour in time, so that they do not collide.
    ranked = sorted(speeds, key=speeds.__getitem__)
    for place, method in enumerate(ranked):
        neighbour = ranked[min(place ^ 1, len(ranked) - 1)]
        is_ours = method in OURS
        colour = "#1f62a8" if is_ours else "#666666"
        point = 1000 * speeds[method].seconds_a_series, speeds[method].mase
        name = f"jaxcast {method}" if is_ours else marked(method)
        is_above = speeds[method].mase >= speeds[neighbour].mase
        axes.plot(*point, "o", color=colour, markersize=9 if is_ours else 7)
        axes.annotate(
            name.replace(" ", "\n", 1),
            point,
            xytext=(0, 8 if is_above else -8),
            textcoords="offset points",
            ha="center",
            va="bottom" if is_above else "top",
            color=colour,
            fontsize=9,
            fontweight="bold" if is_ours else "normal",
        )
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter("{x:,g}")
    axes.margins(0.14, 0.25)
    axes.grid(color="#e8e8e8")
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_title("Automatic forecasts of M3 monthly: lower left is better", loc="left")
    axes.set_xlabel(f"Milliseconds a series, warm, on {CORES} cores (log scale)")
    axes.set_ylabel(f"MASE on the same {count} series")
    figure.supxlabel(DEFECT_NOTE, fontsize=8, color="#666666")
    figure.savefig(path, dpi=120)


def peer_differences(y: np.ndarray, period: int) -> tuple[int, int]:
    from statsforecast.arima import ndiffs, nsdiffs

    D = nsdiffs(y, period=period) if period > 1 and len(y) > 2 * period else 0
    return ndiffs(y[period:] - y[:-period] if D else y), D


def agreement(size: Size) -> None:
    import jaxcast as jc

    print_header("Series", "Same d as statsforecast", "Same D")
    for frequency in PERIODS:
        data = m3(frequency).every(size.panel)
        estimator = jc.AutoARIMA(data.period, max_p=0, max_q=0, max_P=0, max_Q=0, outliers=False)
        ours = estimator.fit(data.past).summary().select("d", "D").to_numpy()
        same = ours == [peer_differences(y, data.period) for y in data.past]
        print_row(frequency, *(f"{share:.1%}" for share in same.mean(0)))


def write_csv(size: Size, path: Path) -> None:
    """The series of R's rows, each in order of time."""
    panels = m3("yearly"), m3("quarterly"), m3("monthly").every(4)
    tables = []
    for name, whole in zip(R, panels, strict=True):
        data = whole.every(size.panel)
        for series, (past, future) in enumerate(zip(data.past, data.future, strict=True)):
            columns = {"set": name, "series": series, "period": data.period}
            parts = ["past"] * len(past) + ["future"] * len(future)
            tables.append(pl.DataFrame(columns | {"part": parts, "y": np.r_[past, future]}))
    pl.concat(tables).write_csv(path)


def main() -> None:
    parser = parser_for(__doc__, ["accuracy", "speed", "chart", "agreement"])
    scored = [*OURS, *OTHER_FAMILIES]
    parser.add_argument("--methods", nargs="+", choices=[*scored, foundation.NAME], default=scored)
    parser.add_argument("--every", type=int, default=20, help="the step of the peers' sample")
    parser.add_argument("--plot", type=Path, default="speed-accuracy.png")
    parser.add_argument("--write-csv", type=Path, help="write R's series, and do nothing else")
    options = parser.parse_args()
    size = Size(400, 2) if options.tiny else Size(1, options.every)
    if options.write_csv:
        write_csv(size, options.write_csv)
        return
    parts = {
        "accuracy": partial(accuracy, size, options.methods),
        "speed": partial(speed, size),
        "chart": partial(chart, size, options.plot),
        "agreement": partial(agreement, size),
    }
    warnings.simplefilter("ignore")
    print_setting("pyforesight", "statsforecast")
    for name in options.parts:
        parts[name]()


if __name__ == "__main__":
    main()
