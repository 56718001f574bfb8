"""`jaxcast demo`."""

import time
from dataclasses import replace
from importlib import resources
from typing import TYPE_CHECKING, Annotated

import typer

from jaxcast.cli.flags.model import ModelFlags, Quiet
from jaxcast.cli.flags.output import DEFAULT_ALIAS
from jaxcast.cli.messages import aligned, speaking

if TYPE_CHECKING:
    import polars as pl

    from jaxcast.cli.jobs import Result

_HORIZON = 24
_LEADS_SHOWN = (1, 6, 12, 24)
_ORIGINS = 24
_TESTED_HORIZON = 12
_CREDIT = "Public-domain data from Keeling and Whorf (CDIAC), NOAA and Eurostat."

Chart = Annotated[
    str, typer.Option("--output", "-o", metavar="FILE", help="The chart: .png, .svg or .pdf.")
]


def demo(*, output: Chart = "jaxcast-demo.png", quiet: Quiet = False) -> None:
    """Forecast and backtest three real series that come with jaxcast, and draw a fan chart."""
    from jaxcast.cli.outputs import Outputs
    from jaxcast.cli.source import Batch
    from jaxcast.files.reading import read_table

    data = resources.files("jaxcast.cli") / "data" / "demo.csv"
    with speaking(quiet) as voice, Outputs() as outputs, resources.as_file(data) as path:
        picture = outputs.picture(output, "--output")
        voice.note(f"Choosing a model for each series in jaxcast's {path.name}")
        from jaxcast.cli.jobs import Job, backtest_batch, forecast_batch
        from jaxcast.cli.results import Results

        batch = Batch(read_table(path).table)
        job = Job(ModelFlags().estimator(DEFAULT_ALIAS, not quiet), _HORIZON, (80, 95))
        windows = replace(job, horizon=_TESTED_HORIZON, windows=_ORIGINS, step=1)
        backtest_batch(windows, batch)  # to compile before the clock starts
        drawn = replace(job, tables=("summary", "outlier_list"), picture="forecast")
        result = forecast_batch(drawn, batch)
        results = Results({})
        results.add(result)
        results.draw(picture)

        began = time.perf_counter()
        backtest = backtest_batch(windows, batch)
        seconds = time.perf_counter() - began
    print(_forecasts(result.tables), _accuracy(backtest, seconds), sep="\n\n")
    print(f"\n{_CREDIT}\nThe chart is in {output}.")
    print("For your own data: jaxcast forecast FILE --horizon 12 -o out.csv --report report.html")


def _forecasts(tables: dict[str, "pl.DataFrame"]) -> str:
    blocks = []
    for name, model in tables["summary"].select("unique_id", "model").iter_rows():
        lines = [f"{name}: {model}"]
        for found in tables["outlier_list"].filter(unique_id=name).iter_rows(named=True):
            kind = found["kind"].replace("_", " ")
            lines.append(
                f"  found and modelled: {kind}, {found['effect']:+.1f} in {found['ds']:%Y-%m}"
            )
        rows = [["  month", "forecast", "80% interval", "95% interval"]]
        for lead in _LEADS_SHOWN:
            own = tables["output"].filter(unique_id=name)
            _, month, point, lo95, lo80, hi80, hi95 = own.row(lead - 1)
            bounds = f"{lo80:.1f} to {hi80:.1f}", f"{lo95:.1f} to {hi95:.1f}"
            rows.append([f"  {month:%Y-%m}", f"{point:.1f}", *bounds])
        blocks.append("\n".join([*lines, aligned(rows)]))
    return "\n\n".join(blocks)


def _accuracy(backtest: "Result", seconds: float) -> str:
    assert backtest.scores is not None
    means = backtest.scores.means()
    ours, naive = means["mase"][:, 0]
    return (
        f"Backtest: {_TESTED_HORIZON} months ahead from each of {_ORIGINS} past origins. Once "
        f"compiled, its {_ORIGINS * len(backtest.status)} searches took {seconds:.1f} s.\n"
        f"  MASE {ours:.2f}, against {naive:.2f} for the same month a year before\n"
        f"  {means['coverage-95'][0, 0]:.0f}% of outcomes fell within the 95% intervals"
    )
