"""The peak memory of `jaxcast fit`, `predict` and `update` on series of 100 points.

    python experiments/bench_saved_models.py [SERIES | --tiny] [flags of jaxcast fit]

By default there are a million series and the airline model. The update is a whole new export, with
one more point in each series and 1% more series. Peak memory is Linux's, so this needs Linux.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
from harness import AIRLINE_FLAGS, JAXCAST, airline_series, print_header, print_row, run_process

HORIZON = 18
MOST_GB = 4
SERIES_AT_ONCE = 10_000


def write_exports(folder: Path, count: int) -> None:
    import pyarrow.parquet as pq

    rng = np.random.default_rng(0)
    total = count + count // 100
    writers = {}
    for first in range(0, total, SERIES_AT_ONCE):
        size = min(SERIES_AT_ONCE, total - first)
        series, step = np.divmod(np.arange(size * 101), 101)
        ids = pl.Series([f"s{first + i}" for i in range(size)]).gather(series)
        y = airline_series(rng, size, 101, 12).ravel()
        later = pl.DataFrame({"unique_id": ids, "ds": step, "y": y})
        earlier = later.filter((step < 100) & (first + series < count))
        for name, rows in {"earlier": earlier.to_arrow(), "later": later.to_arrow()}.items():
            if name not in writers:
                writers[name] = pq.ParquetWriter(folder / f"{name}.parquet", rows.schema)
            writers[name].write_table(rows)
    for writer in writers.values():
        writer.close()


def main(count: int, flags: list[str]) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        model = folder / "model.jaxcast"
        output = folder / "out.parquet"
        # Linux counts a parent's peak memory as its child's, so this one must stay small.
        run_process([sys.executable, __file__, "--write", folder, count])
        ahead = [model, "--horizon", HORIZON, "-o", output]
        commands = {
            "fit": ["fit", folder / "earlier.parquet", "-o", model, "--period", 12, *flags],
            "update": ["update", model, folder / "later.parquet"],
            "predict --report": ["predict", *ahead, "--report", folder / "report.html"],
        }
        print_header(f"{count:,} series", "Seconds, with compilation", "Peak memory (GB)")
        for title, arguments in commands.items():
            seconds, memory, _ = run_process([*JAXCAST, *arguments], name)
            print_row(title, seconds, memory)
            assert memory < MOST_GB
        finite = pl.scan_parquet(output).select(pl.col("forecast-hi-95").is_finite().sum())
        assert finite.collect().item() == HORIZON * (count + count // 100)
        print(f"\nThe report has {(folder / 'report.html').stat().st_size / 1000:,.0f} kB.")


if __name__ == "__main__":
    size, *rest = sys.argv[1:] or ["1000000"]
    if size == "--write":
        write_exports(Path(rest[0]), int(rest[1]))
    else:
        main(100 if size == "--tiny" else int(size), rest or [*AIRLINE_FLAGS])
