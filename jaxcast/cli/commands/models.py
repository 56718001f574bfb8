"""`jaxcast fit`, `predict` and `update`: the commands on model files."""

import os
import zipfile
from dataclasses import replace
from typing import Annotated

import typer

from jaxcast.cli.commands.forecast import forecast_settings
from jaxcast.cli.flags.groups import panel
from jaxcast.cli.flags.model import Device, ModelFlags, Quiet, Threads
from jaxcast.cli.flags.output import (
    DEFAULT_ALIAS,
    AheadFlags,
    Future,
    IntervalFlags,
    Output,
    Page,
    PlotFlags,
    PlotKind,
    ReportFlags,
    SplitId,
    check_split_id,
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
RowsFile = Annotated[
    str, typer.Argument(metavar="NEW_ROWS", help="New observations, or a whole new export.")
]
Refit = Annotated[bool, panel("Model")("Choose and fit every model again.", None, "--refit")]


def fit(
    *,
    file: File,
    output: NewModel,
    reports: ReportFlags,
    split_id: SplitId = False,
    model: ModelFlags,
    regressors: Regressors = None,
    reading: ReadFlags,
    freq: Freq = None,
    quiet: Quiet = False,
) -> None:
    """Fit a model to each series, and save them for predict and update."""
    from jaxcast.cli.outputs import Outputs
    from jaxcast.cli.source import BATCH_ROWS, Source

    with speaking(quiet) as voice:
        with Outputs(file, model.holidays_file) as outputs:
            target = outputs.file("--output", output)
            writers = outputs.tables(reports.paths())
            source = Source(outputs, file, reading.options(items(regressors), freq), voice)
            check_split_id(split_id, source.has_id_parts)
            from jaxcast.cli.jobs import Job, fit_batch
            from jaxcast.cli.results import Results
            from jaxcast.cli.streaming import stream
            from jaxcast.models.parts import writing_parts

            job = Job(model.estimator(None, not quiet, source.has_dates), tables=tuple(writers))
            voice.note(f"Model: {model.describe(source.default_period)}")
            with writing_parts(target, reading.given(freq)) as save:
                results = Results(writers, (), source.advice, split_id, save)
                stream(fit_batch, job, source, BATCH_ROWS[model.kind], results)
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
    split_id: SplitId = False,
    report: Page = None,
    plot: PlotFlags,
    plot_kind: PlotKind = None,
    reading: ReadFlags,
    device: Device = None,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Forecast from a model file. The reading flags apply to the --future file."""
    settings = forecast_settings(ahead, intervals, plot, plot_kind)
    _check_reading_applies(reading, future)
    from jaxcast.cli.outputs import Outputs
    from jaxcast.cli.source import BATCH_ROWS, read_future, rows_for

    with speaking(quiet) as voice:
        with Outputs(model_file, future) as outputs:
            writers = outputs.tables(
                {"output": "-" if output is None else output} | reports.paths()
            )
            picture = outputs.picture(plot.plot)
            page = outputs.page(report)
            from jaxcast.cli.jobs import Job, forecast_state
            from jaxcast.cli.results import Results
            from jaxcast.cli.saved import SavedModel, as_if_read, id_parts_of, in_portions
            from jaxcast.cli.streaming import progress_of

            model = SavedModel(model_file, device=device, threads=threads, progress=not quiet)
            alias = ahead.alias or model.estimator.alias or DEFAULT_ALIAS
            described = f"Model: {model.estimator._with(device=None, threads=None, progress=True)}"
            model.estimator = model.estimator._with(alias=alias)
            if future is not None and not model.regressors:
                raise InputError(f"--future does not apply: {model_file} has no regressors.")
            model.require(plot.series or ())
            check_split_id(split_id, model.has_id_columns)
            writers["output"].check_room(len(model.part_of) * ahead.horizon)
            voice.record(f"{len(model.part_of):,} series of {model.sample.design.panel.frequency}")
            future_rows = read_future(future, model.reading_options(reading), voice)
            job = Job(model.estimator, tables=tuple(writers), page=bool(page), **settings)
            job = replace(job, has_times=not model.sample.design.panel.is_array)
            results = Results(writers, job.series, split_id=split_id)
            shown = model.progress and not results.go_to_terminal
            with progress_of(len(model.part_of), shown) as advance:
                for part in model.parts():
                    for state in in_portions(
                        as_if_read(part.state), BATCH_ROWS["arima"], job.horizon
                    ):
                        ids = state.design.panel.ids.column
                        result = forecast_state(job, state, rows_for(future_rows, ids))
                        results.add(result, id_parts_of(part))
                        advance(len(ids))
            results.draw(picture)
            results.write_page(page, model_file, described, voice)
        results.report(voice)


def _check_reading_applies(reading: ReadFlags, future: str | None) -> None:
    for name, value in vars(reading).items():
        if value is not None and name in ("target_col", "layout", "absent"):
            raise InputError(f"{flag_name(name)} does not apply to a file of future regressors.")
        if value is not None and future is None:
            raise InputError(f"{flag_name(name)} applies only to a --future file here.")


def update(
    *,
    model_file: ModelFile,
    new_rows: RowsFile,
    refit: Refit = False,
    output: UpdatedModel = None,
    reports: ReportFlags,
    split_id: SplitId = False,
    reading: ReadFlags,
    freq: Freq = None,
    device: Device = None,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Add observations and new series to a model file, and see how its last forecast fared.

    The reading flags of the fit apply again, unless they are given anew.
    """
    from jaxcast.cli.outputs import Outputs

    _check_arguments(model_file, new_rows)
    output = model_file if output is None else output
    with speaking(quiet) as voice:
        with Outputs(new_rows) as outputs:
            target = outputs.file("--output", output)
            outputs.protect(model_file)
            writers = outputs.tables(reports.paths())
            from jaxcast.cli.jobs import Job, describe_state
            from jaxcast.cli.new_rows import NewRows
            from jaxcast.cli.results import Results
            from jaxcast.cli.saved import SavedModel, as_if_read, id_parts_of
            from jaxcast.cli.streaming import progress_of
            from jaxcast.cli.updating import Changes, updated_parts
            from jaxcast.models.parts import writing_parts

            model = SavedModel(model_file, device=device, threads=threads, progress=not quiet)
            check_split_id(split_id, model.has_id_columns)
            rows = NewRows(outputs, new_rows, reading.given(freq), model, voice)
            job = Job(model.estimator, tables=tuple(writers), has_times=rows.has_times)
            results = Results(writers, split_id=split_id)
            changes = Changes()
            with (
                writing_parts(target, model.flags) as save,
                progress_of(model.n_parts, model.progress) as advance,
            ):
                for part in updated_parts(model, rows, refit, changes):
                    save(part)
                    results.add(describe_state(job, as_if_read(part.state)), id_parts_of(part))
                    advance(1)
        for line in changes.sentences():
            voice.note(line)
        if rows.only_zeros:
            voice.warn(
                f"--absent zero added zeros to {rows.only_zeros:,} series with no row in the file. "
                "For a file of only some series, pass --absent missing."
            )
        results.report(voice)
        voice.note(f"Saved {output}")


def _check_arguments(model_file: str, new_rows: str) -> None:
    """MODEL is also the default output, so its faults would otherwise be blamed on --output."""
    if _is_model_file(new_rows):
        raise InputError(
            f"NEW_ROWS must be a file of observations, but {new_rows} is a model file. "
            "The order is: jaxcast update MODEL NEW_ROWS."
        )
    if not os.path.isfile(os.path.expanduser(model_file)):
        raise InputError(f"MODEL must be a model file, but there is no file {model_file!r}.")


def _is_model_file(path: str) -> bool:
    if not os.path.isfile(path):  # a pipe can be read only once
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            return "model.json" in archive.namelist()
    except (OSError, zipfile.BadZipFile):
        return False
