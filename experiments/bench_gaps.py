"""What gaps cost: the same series complete, and with values removed.

    python experiments/bench_gaps.py [given] [automatic] [--every 1] [--panels FOLDER] [--tiny]

The data are the monthly M3 series, the automatic models taking every 6th of them. Gaps are 15% of
the values at random, the first season included, or one run of 15% in the middle, or a few values.
The other series are simulated from airline models of periods 7 to 365. Times are warm CPU
seconds, the least of a few runs in turn. The MASE is of forecasts from the series as given.
With a FOLDER as in bench_panels.py, the automatic models also take a few series of its sets.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from bench_panels import public, score, split
from harness import Competition, airline_series, m3, print_header, print_row, print_setting

import jaxcast as jc

SHARE = 0.15
PANELS = {"aus_retail": 2, "m4_weekly": 15, "m4_hourly": 26, "wikipedia": 2}  # every so many


def at_random(rng: np.random.Generator, n: int) -> np.ndarray:
    return 1 + rng.choice(n - 2, round(SHARE * n), replace=False)


def one_run(rng: np.random.Generator, n: int) -> np.ndarray:
    return n // 2 + np.arange(round(SHARE * n))


def one_value(rng: np.random.Generator, n: int) -> np.ndarray:
    return rng.integers(1, n - 1, 1)


def five_values(rng: np.random.Generator, n: int) -> np.ndarray:
    return 1 + rng.choice(n - 2, 5, replace=False)


def simulated(count: int, n: int, period: int) -> Competition:
    y = airline_series(np.random.default_rng(0), count, n + 2 * period, period)
    return Competition(list(y[:, :n]), y[:, n:], period)


def without(pattern: Callable[..., np.ndarray], series: list[np.ndarray]) -> list[np.ndarray]:
    rng = np.random.default_rng(0)
    gappy = [y.copy() for y in series]
    for y in gappy:
        y[pattern(rng, len(y))] = np.nan
    return gappy


def least_times(calls: list[Callable[[], Any]], repeats: int) -> np.ndarray:
    """Taking the calls in turn spreads a busy spell over all of them."""
    times = np.empty((repeats, len(calls)))
    for index in np.ndindex(times.shape):
        began = time.process_time()
        calls[index[1]]()
        times[index] = time.process_time() - began
    return times.min(0)


def compare(name: str, estimator: Any, data: Competition, patterns: list, repeats: int) -> None:
    panels = [data.past] + [without(pattern, data.past) for pattern in patterns]
    labels = ["none"] + [pattern.__name__.replace("_", " ") for pattern in patterns]

    def mase(forecasts: Any) -> float:
        return data.scores(forecasts)["MASE"].mean()

    report(name, estimator, labels, panels, data.future.shape[1], mase, repeats)


def compare_on_panel(name: str, table: pl.DataFrame, h: int, lag: int) -> None:
    train, test = split(table, h, 0)
    gappy = without(at_random, [x["y"].to_numpy() for x in train.partition_by("unique_id")])
    panels = [train, train.with_columns(y=np.concatenate(gappy))]

    def mase(forecasts: Any) -> float:
        return score(train, test, forecasts, lag)[0]

    for kind in (jc.AutoARIMA, jc.EnsembleARIMA):
        report(f"{kind.__name__}, {name}", kind(alias="f"), ["none", "at random"], panels, h, mase)


def report(
    name: str, estimator: Any, labels: list, panels: list, h: int, mase: Callable, repeats: int = 1
) -> None:
    """The first of the `panels` is complete."""
    fits = [estimator.fit(panel) for panel in panels]
    errors = [mase(fitted.predict(h, [95])) for fitted in fits]
    fit = least_times([partial(estimator.fit, panel) for panel in panels], repeats)
    predict = least_times([partial(fitted.predict, h, [95]) for fitted in fits], 3)
    for row in zip(labels, fit, fit / fit[0], predict, predict / predict[0], errors, strict=True):
        print_row(name, *row)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["given", "automatic"])
    parser.add_argument("--every", type=int, default=1, help="take every so many series")
    parser.add_argument("--panels", type=Path, metavar="FOLDER")
    parser.add_argument("--tiny", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    monthly = m3("monthly").every(200 if options.tiny else options.every)
    print_setting()
    print_header(
        "Model", "Gaps", "Fit (s)", "Times complete", "Predict (s)", "Times complete", "MASE"
    )
    if "given" in options.parts:
        airline = partial(jc.ARIMA, (0, 1, 1), (0, 1, 1))
        compare("Airline", airline(12), monthly, [at_random, one_run, one_value], 3)
    if "given" in options.parts and not options.tiny:
        compare("(1,1,1)", jc.ARIMA((1, 1, 1)), monthly, [at_random], 3)
        mixed = jc.ARIMA((2, 1, 2), (1, 1, 1), 12)
        compare("(2,1,2)(1,1,1)", mixed, monthly.every(6), [at_random], 1)
        compare("Airline, 2,000 days", airline(7), simulated(160, 2000, 7), [at_random], 2)
        long_seasons = {
            "600 hours": simulated(80, 600, 24),
            "520 weeks": simulated(80, 520, 52),
            "1,000 hours by the week": simulated(80, 1000, 168),
            "1,500 days by the year": simulated(16, 1500, 365),
        }
        patterns = [at_random, five_values, one_value]
        for name, data in long_seasons.items():
            compare(f"Airline, {name}", airline(data.period), data, patterns, 3)
            mixed = jc.ARIMA((1, 0, 1), (1, 1, 1), data.period)
            compare(f"(1,0,1)(1,1,1), {name}", mixed, data.every(2), patterns, 2)
    if "automatic" in options.parts:
        for estimator in (jc.AutoARIMA, jc.EnsembleARIMA):
            compare(estimator.__name__, estimator(period=12), monthly.every(6), [at_random], 1)
    if options.panels:
        for name, every in PANELS.items():
            compare_on_panel(*next(public(options.panels, [name], every)))


if __name__ == "__main__":
    main()
