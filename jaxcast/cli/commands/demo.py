"""`jaxcast demo`."""

from importlib import resources
from typing import TYPE_CHECKING, Annotated

import typer

from jaxcast.cli.flags.model import ModelFlags, Quiet
from jaxcast.cli.flags.output import DEFAULT_ALIAS
from jaxcast.cli.messages import aligned, speaking

if TYPE_CHECKING:
    import polars as pl

_HORIZON = 24
_LEADS_SHOWN = (1, 2, 3, 6, 12, 24)
_CREDIT = "Public-domain data from Keeling and Whorf (CDIAC), NOAA and Eurostat."

Chart = Annotated[
    str, typer.Option("--output", "-o", metavar="FILE", help="The chart: .png, .svg or .pdf.")
]


def demo(*, output: Chart = "jaxcast-demo.png", quiet: Quiet = False) -> None:
    """Forecast three real series that come with jaxcast, and draw a fan chart."""
    from jaxcast.cli.outputs import Outputs
    from jaxcast.cli.source import Batch
    from jaxcast.files.reading import read_table

    data = resources.files("jaxcast.cli") / "data" / "demo.csv"
    with speaking(quiet) as voice, Outputs() as outputs, resources.as_file(data) as path:
        picture = outputs.picture(output, "--output")
        voice.note(f"Choosing a model for each series in {path}")
        from jaxcast.cli.jobs import Job, forecast_batch
        from jaxcast.cli.results import Results

        estimator = ModelFlags().estimator(DEFAULT_ALIAS, not quiet)
        job = Job(estimator, _HORIZON, (80, 95), tables=("summary",), picture="forecast")
        result = forecast_batch(job, Batch(read_table(path).table))
        results = Results({})
        results.add(result)
        results.draw(picture)
    print(_readable(result.tables["output"], result.tables["summary"]))
    print(f"\n{_CREDIT}\nThe chart is in {output}.")
    print(f"For your own data: jaxcast forecast FILE --horizon {_HORIZON} --plot chart.png")


def _readable(forecasts: "pl.DataFrame", summary: "pl.DataFrame") -> str:
    blocks = []
    for name, model in summary.select("unique_id", "model").iter_rows():
        own = forecasts.filter(unique_id=name)
        rows = [["  month", "forecast", "80% interval", "95% interval"]]
        for lead in _LEADS_SHOWN:
            _, month, point, lo95, lo80, hi80, hi95 = own.row(lead - 1)
            bounds = f"{lo80:.1f} to {hi80:.1f}", f"{lo95:.1f} to {hi95:.1f}"
            rows.append([f"  {month:%Y-%m}", f"{point:.1f}", *bounds])
        blocks.append(f"{name}: {model}\n{aligned(rows)}")
    return "\n\n".join(blocks)
