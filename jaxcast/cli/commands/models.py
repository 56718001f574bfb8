"""`jaxcast fit`, `predict` and `update`: the commands on model files."""

from typing import Annotated

import typer

from jaxcast.cli.commands.forecast import forecast_settings
from jaxcast.cli.flags.model import Device, ModelFlags, Quiet
from jaxcast.cli.flags.output import (
    AheadFlags,
    Future,
    IntervalFlags,
    Output,
    PlotFlags,
    PlotKind,
    ReportFlags,
    output_option,
)
from jaxcast.cli.flags.reading import File, Freq, ModelFile, ReadFlags, Regressors
from jaxcast.cli.flags.values import flag_name, items
from jaxcast.cli.messages import speaking
from jaxcast.errors import InputError

NewModel = Annotated[str, output_option("The model file to write.", "MODEL", "--output", "-o")]
UpdatedModel = Annotated[
    str | None, output_option("Where to write. Default: over MODEL.", "FILE", "--output", "-o")
]
NewRows = Annotated[str, typer.Argument(metavar="NEW_ROWS", help="A file of new observations.")]


def fit(
    *,
    file: File,
    output: NewModel,
    reports: ReportFlags,
    model: ModelFlags,
    regressors: Regressors = None,
    reading: ReadFlags,
    freq: Freq = None,
    quiet: Quiet = False,
) -> None:
    """Fit a model to each series, and save them for predict and update."""
    from jaxcast.cli.outputs import Outputs
    from jaxcast.cli.source import read_history

    with speaking(quiet) as voice:
        with Outputs(file) as outputs:
            target, writers = outputs.file("--output", output), outputs.tables(reports.paths())
            panel = read_history(file, reading.options(items(regressors), freq), freq, voice)
            from jaxcast.cli.saved import save_and_describe
            from jaxcast.models.state import fit_panel

            voice.note(f"Model: {model.describe(panel.default_period)}")
            state = fit_panel(model.estimator(None, not quiet), panel)
            results = save_and_describe(state, target, writers)
        results.report(voice)
        voice.note(f"Saved {output}")


def predict(
    *,
    model_file: ModelFile,
    ahead: AheadFlags,
    intervals: IntervalFlags,
    future: Future = None,
    output: Output = None,
    reports: ReportFlags,
    plot: PlotFlags,
    plot_kind: PlotKind = None,
    reading: ReadFlags,
    device: Device = None,
    quiet: Quiet = False,
) -> None:
    """Forecast from a model file. The reading flags apply to the --future file."""
    settings = forecast_settings(ahead, intervals, plot, plot_kind)
    _check_reading_applies(reading, future)
    from jaxcast.cli.outputs import Outputs
    from jaxcast.cli.source import read_future

    with speaking(quiet) as voice:
        with Outputs(model_file, future) as outputs:
            writers = outputs.tables(
                {"output": "-" if output is None else output} | reports.paths()
            )
            picture = outputs.picture(plot.plot)
            from jaxcast.cli.jobs import Job, forecast_state
            from jaxcast.cli.results import Results
            from jaxcast.cli.saved import load, ready_to_forecast

            state = ready_to_forecast(load(model_file, device, quiet), ahead.alias)
            panel, job = state.design.panel, Job(state.estimator, tables=tuple(writers), **settings)
            if future is not None and not panel.regressor_names:
                raise InputError(f"--future does not apply: {model_file} has no regressors.")
            panel.index_of(job.series)
            writers["output"].check_room(panel.n_series * ahead.horizon)
            future_rows = read_future(future, reading.options(panel.regressor_names), voice)
            results = Results(writers, job.series)
            results.add(forecast_state(job, state, future_rows))
            results.draw(picture)
        results.report(voice)


def _check_reading_applies(reading: ReadFlags, future: str | None) -> None:
    for name, value in vars(reading).items():
        if value is not None and name in ("target_col", "layout"):
            raise InputError(f"{flag_name(name)} does not apply to a file of future regressors.")
        if value is not None and future is None:
            raise InputError(f"{flag_name(name)} applies only to a --future file here.")


def update(
    *,
    model_file: ModelFile,
    new_rows: NewRows,
    output: UpdatedModel = None,
    reports: ReportFlags,
    reading: ReadFlags,
    device: Device = None,
    quiet: Quiet = False,
) -> None:
    """Add new observations to a model file, without fitting again."""
    from jaxcast.cli.outputs import Outputs
    from jaxcast.cli.source import report_reading
    from jaxcast.files.reading import read_table

    output = model_file if output is None else output
    with speaking(quiet) as voice:
        with Outputs(new_rows) as outputs:
            target, writers = outputs.file("--output", output), outputs.tables(reports.paths())
            from jaxcast.cli.saved import load, save_and_describe, updated

            state = load(model_file, device, quiet)
            rows = read_table(new_rows, reading.options(state.design.panel.regressor_names))
            report_reading(voice, new_rows, rows)
            results = save_and_describe(updated(state, rows), target, writers)
        results.report(voice)
        voice.note(f"Saved {output}")
