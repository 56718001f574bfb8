"""`jaxcast study`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jaxcast.cli.flags.model import Quiet
from jaxcast.cli.messages import aligned, speaking

if TYPE_CHECKING:
    import polars as pl

Config = Annotated[str, typer.Argument(metavar="CONFIG", help="The study's TOML file.")]
Table = Annotated[
    str | None,
    typer.Option("--output", "-o", metavar="FILE", help="Also save the table; - prints it as CSV."),
]
Plot = Annotated[
    str | None,
    typer.Option(metavar="FILE", help="The figure; by default the config's name with .png."),
]
Override = Annotated[int | None, typer.Option(metavar="N", help="In place of the config's.")]


def study(
    config: Config,
    *,
    output: Table = None,
    plot: Plot = None,
    replications: Override = None,
    seed: Override = None,
    chunk: Override = None,
    quiet: Quiet = False,
) -> None:
    """Run a Monte Carlo study: simulate, optionally fit, forecast and score."""
    from jaxcast.cli.outputs import Outputs
    from jaxcast.study.config import read_study
    from jaxcast.study.figure import draw_study
    from jaxcast.study.runner import run_study

    settings = read_study(config, replications=replications, seed=seed, chunk=chunk)
    plot = f"{Path(config).stem}.png" if plot is None else plot
    with speaking(quiet) as voice:
        with Outputs(config) as outputs:
            writers = outputs.tables({"output": output})
            picture = outputs.picture(plot)
            table = run_study(settings, progress=not quiet)
            for writer in writers.values():
                writer.write(table)
            draw_study(settings, table).savefig(str(picture), dpi=90)
        if output != "-":
            print(_readable(table))
        failed, flagged = table.filter(lead=1).select("failed", "flagged").sum().row(0)
        if failed or flagged:
            voice.warn(
                f"{failed:,} forecasts failed and are left out. {flagged:,} others come from a "
                "fit whose status is not ok, and are scored."
            )
        voice.note(f"The figure is in {plot}.")


def _readable(table: "pl.DataFrame") -> str:
    blocks = []
    for cell in table.partition_by("truth", "n"):
        rows = [["  method", "lead", "bias", "MSE", "least MSE", "coverage", "failed"]]
        for row in cell.iter_rows(named=True):
            bias, mse, coverage = (
                f"{row[x]:#.4g} ± {row[f'{x}_se']:#.2g}" for x in ("bias", "mse", "coverage")
            )
            scores = bias, mse, f"{row['least_mse']:#.4g}", coverage
            rows.append([f"  {row['method']}", str(row["lead"]), *scores, f"{row['failed']:,}"])
        blocks.append(f"{cell['truth'][0]}, n = {cell['n'][0]:,}\n{aligned(rows)}")
    return "\n\n".join([*blocks, "After ± stands one Monte Carlo standard error."])
