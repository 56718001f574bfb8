"""Accuracy of the automatic estimators, with default settings, on public panels.

    python experiments/bench_panels.py FOLDER [set ...] [--back 1 2] [--every 4] [--methods ...]
    python experiments/bench_panels.py --tiny

FOLDER holds a long Parquet table of unique_id, ds and y for each set; docs/ensemble.md names the
sources. The last h steps of each series are the test, or with --back 1 the h steps before those.
Several origins give their mean scores. Chronos-2 runs only if it is named; see foundation.py.
"""

import argparse
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import foundation
import numpy as np
import polars as pl
from harness import airline_series, print_header, print_row, print_setting

import jaxcast as jc

# The horizon, and the lag of the naive forecast that scales the errors.
SETS = {
    "aus_retail": (24, 12),
    "visitor_trips": (8, 4),
    "carparts": (12, 12),
    "m4_weekly": (13, 1),
    "m4_hourly": (48, 24),
    "nn5": (56, 7),
    "wikipedia": (28, 7),
}
METHODS = {
    "auto": lambda: jc.AutoARIMA(alias="f"),
    "ensemble": lambda: jc.EnsembleARIMA(alias="f"),
    "pool": lambda: jc.EnsembleARIMA(alias="f", pool=True),
}


def split(table: pl.DataFrame, h: int, back: int) -> tuple[pl.DataFrame, pl.DataFrame]:
    later_rows = (pl.len() - 1 - pl.int_range(pl.len())).over("unique_id")
    table = table.filter(later_rows >= back * h)
    table = table.filter(pl.len().over("unique_id") > h)
    return table.filter(later_rows >= h), table.filter(later_rows < h)


def forecast(method: str, train: pl.DataFrame, test: pl.DataFrame, h: int) -> pl.DataFrame:
    if method in METHODS:
        return METHODS[method]().fit(train).predict(h, level=[95])
    histories = train.partition_by("unique_id", maintain_order=True)
    found = foundation.forecast([x["y"].to_numpy() for x in histories], h)
    columns = {f"f-{name}".removesuffix("-mean"): x.ravel() for name, x in found.items()}
    return test.select("unique_id", "ds", **columns)


def score(
    train: pl.DataFrame, test: pl.DataFrame, forecasts: pl.DataFrame, lag: int
) -> tuple[float, float, float]:
    """The means over series of MASE and MSIS, and the coverage of all the 95% intervals."""
    y = pl.col("y")
    low = pl.col("f-lo-95")
    high = pl.col("f-hi-95")
    scales = train.group_by("unique_id").agg(scale=y.diff(lag).abs().mean())
    rows = test.drop_nulls("y").join(forecasts, on=["unique_id", "ds"], how="left")
    if rows["f"].fill_nan(None).null_count():
        raise RuntimeError("A forecast is missing.")
    outside = (low - y).clip(0) + (y - high).clip(0)
    means = (
        rows.group_by("unique_id")
        .agg(error=(y - pl.col("f")).abs().mean(), interval=(high - low + 40 * outside).mean())
        .join(scales.filter(pl.col("scale") > 0), on="unique_id")
        .select((pl.col("error", "interval") / pl.col("scale")).mean())
    )
    return *means.row(0), rows.select((outside == 0).mean()).item()


def simulated() -> Iterator[tuple[str, pl.DataFrame, int, int]]:
    rng = np.random.default_rng(0)
    months = pl.date_range(pl.date(2018, 1, 1), pl.date(2023, 12, 1), "1mo", eager=True)
    panels = {"airline": airline_series(rng, 8, 72, 12), "counts": rng.poisson(0.5, (8, 72))}
    for name, rows in panels.items():
        columns = {"unique_id": np.repeat(np.arange(8), 72), "ds": pl.concat([months] * 8)}
        yield name, pl.DataFrame(columns | {"y": rows.ravel().astype(float)}), 12, 12


def public(
    folder: Path, names: list[str], every: int
) -> Iterator[tuple[str, pl.DataFrame, int, int]]:
    for name in names or SETS:
        table = pl.read_parquet(folder / f"{name}.parquet")
        table = table.select("unique_id", "ds", pl.col("y").cast(pl.Float64).fill_nan(None))
        yield name, table.filter((pl.col("unique_id").rank("dense") - 1) % every == 0), *SETS[name]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("sets", nargs="*")
    parser.add_argument("--back", type=int, nargs="+", default=[0], help="origins, in horizons")
    parser.add_argument("--every", type=int, default=1, help="take every n-th series")
    methods = [*METHODS, foundation.NAME]
    parser.add_argument("--methods", nargs="+", choices=methods, default=list(METHODS))
    parser.add_argument("--tiny", action="store_true", help="use two small simulated panels")
    given = parser.parse_args()
    if not given.tiny and given.folder is None:
        parser.error("give the folder of the panels, or --tiny")
    warnings.simplefilter("ignore")
    print_setting()
    print_header("Set", "Series", "Method", "MASE", "MSIS", "Coverage", "CPU seconds")
    panels = simulated() if given.tiny else public(given.folder, given.sets, given.every)
    for name, table, h, lag in panels:
        windows = [split(table, h, back) for back in given.back]
        for method in given.methods:
            began = time.process_time()
            scores = [score(*x, forecast(method, *x, h), lag) for x in windows]
            seconds = time.process_time() - began
            count = windows[0][0]["unique_id"].n_unique()
            print_row(name, count, method, *np.mean(scores, axis=0), round(seconds))


if __name__ == "__main__":
    main()
