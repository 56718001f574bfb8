"""A rolling backtest of half-hourly electricity demand, a day ahead, beside statsforecast's MSTL.

    python experiments/bench_electricity.py vic_elec.parquet [--origins 5]
    python experiments/bench_electricity.py --tiny

The file is `vic_elec`, the demand in Victoria from 2012 to 2014, with columns unique_id, ds (in
Melbourne's time zone), y and temperature. Each method is chosen and fitted anew at every origin, on
all the history before it. The origins are 73 days apart, so they vary in season and weekday.

AutoARIMA finds its own seasons. It is given the holidays, and the degrees above and below 18 °C,
taken as known; a second run has neither, like MSTL. MASE is scaled by the error of repeating the
day before. Times are CPU times of the whole backtest, compilation included.
"""

import time
import warnings
from collections.abc import Callable
from datetime import datetime
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from harness import Competition, parser_for, print_header, print_row, print_setting
from statsforecast.models import MSTL

import jaxcast as jc

DAY = 48
WEEK = 7 * DAY
COMFORTABLE_CELSIUS = 18
Forecasts = dict[str, np.ndarray]


def simulated() -> pl.DataFrame:
    """Five weeks, with a change of the clocks and Easter."""
    rng = np.random.default_rng(0)
    span = datetime(2014, 3, 24), datetime(2014, 4, 28)
    ds = pl.datetime_range(*span, "30m", time_zone="Australia/Melbourne", eager=True)
    daylight = -np.cos(2 * np.pi * ds.dt.hour().to_numpy() / 24)
    temperature = 18 + 5 * daylight + rng.normal(size=len(ds))
    y = 4000 + 500 * daylight + 40 * np.abs(temperature - 18) + rng.normal(0, 20, len(ds))
    return pl.DataFrame({"unique_id": "demand", "ds": ds, "y": y, "temperature": temperature})


def windows_of(y: np.ndarray, count: int, step: int) -> Competition:
    """The last window ends with the series, as in `cross_validation`."""
    origins = len(y) - DAY - step * np.arange(count)[::-1]
    return Competition([y[:t] for t in origins], np.array([y[t : t + DAY] for t in origins]), DAY)


def auto_arima(table: pl.DataFrame, windows: Competition, step: int, informed: bool) -> Forecasts:
    excess = pl.col("temperature") - COMFORTABLE_CELSIUS
    regressors = {"cooling": excess.clip(0), "heating": (-excess).clip(0)} if informed else {}
    estimator = jc.AutoARIMA(holidays="AU-VIC" if informed else None, alias="f")
    rows = estimator.cross_validation(
        table.select("unique_id", "ds", "y", **regressors),
        h=DAY,
        n_windows=len(windows.past),
        level=[95],
        step_size=step,
        regressors=list(regressors),
    ).sort("ds")
    np.testing.assert_array_equal(rows["y"], windows.future.ravel())
    columns = {"mean": "f", "lo-95": "f-lo-95", "hi-95": "f-hi-95"}
    return {key: rows[name].to_numpy().reshape(-1, DAY) for key, name in columns.items()}


def mstl(windows: Competition) -> Forecasts:
    rows = [MSTL([DAY, WEEK]).forecast(y, DAY, level=[95]) for y in windows.past]
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("file", nargs="?", type=Path)
    parser.add_argument("--origins", type=int, default=5)
    options = parser.parse_args()
    if not options.tiny and options.file is None:
        parser.error("give the file of vic_elec, or --tiny")
    table = simulated() if options.tiny else pl.read_parquet(options.file).sort("ds")
    step = DAY if options.tiny else 73 * DAY
    windows = windows_of(table["y"].to_numpy(), 2 if options.tiny else options.origins, step)
    ours = partial(auto_arima, table, windows, step)
    methods: dict[str, Callable[[], Forecasts]] = {
        "AutoARIMA, temperature and holidays": partial(ours, informed=True),
        "AutoARIMA, demand alone": partial(ours, informed=False),
        "statsforecast MSTL, demand alone": partial(mstl, windows),
    }
    warnings.simplefilter("ignore")
    print_setting("statsforecast")
    print_header(f"{len(windows.past)} origins", "MASE", "Coverage", "MSIS", "CPU seconds")
    for name, method in methods.items():
        began = time.process_time()
        forecasts = method()
        seconds = time.process_time() - began
        print_row(name, *windows.scores(forecasts).mean().row(0), seconds)


if __name__ == "__main__":
    main()
