"""`jaxcast forecast`."""

from typing import Any

from jaxcast.cli.cluster import mapper_for
from jaxcast.cli.flags.model import ModelFlags, Quiet, Scheduler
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
)
from jaxcast.cli.flags.reading import File, Freq, ReadFlags, Regressors
from jaxcast.cli.flags.values import items
from jaxcast.cli.messages import speaking
from jaxcast.errors import InputError


def forecast(
    *,
    file: File,
    ahead: AheadFlags,
    intervals: IntervalFlags,
    future: Future = None,
    output: Output = None,
    reports: ReportFlags,
    split_id: SplitId = False,
    report: Page = None,
    plot: PlotFlags,
    plot_kind: PlotKind = None,
    model: ModelFlags,
    regressors: Regressors = None,
    reading: ReadFlags,
    freq: Freq = None,
    scheduler: Scheduler = None,
    quiet: Quiet = False,
) -> None:
    """Fit a model to each series in a file, and forecast it."""
    settings = forecast_settings(ahead, intervals, plot, plot_kind)
    names = tuple(items(regressors))
    if future is not None and not names:
        raise InputError("--future holds regressors' values. Name them with --regressors.")
    from jaxcast.cli.outputs import Outputs
    from jaxcast.cli.source import BATCH_ROWS, Source, read_future

    with speaking(quiet) as voice:
        with Outputs(file, future, model.holidays_file) as outputs:
            writers = outputs.tables(
                {"output": "-" if output is None else output} | reports.paths()
            )
            picture = outputs.picture(plot.plot)
            page = outputs.page(report)
            mapper = mapper_for(scheduler, outputs)
            source = Source(outputs, file, reading.options(names, freq), voice)
            check_split_id(split_id, source.has_id_parts)
            writers["output"].check_room(source.n_series * ahead.horizon)
            future_rows = read_future(future, reading.options(names, freq), voice)
            from jaxcast.cli.jobs import Job, forecast_batch
            from jaxcast.cli.results import Results
            from jaxcast.cli.streaming import stream

            estimator = model.estimator(ahead.alias or DEFAULT_ALIAS, not quiet, source.has_dates)
            voice.note(described := f"Model: {model.describe(source.default_period)}")
            job = Job(estimator, tables=tuple(writers), page=bool(page), **settings)
            results = Results(writers, job.series, source.advice, split_id)
            stream(
                forecast_batch, job, source, BATCH_ROWS[model.kind], results, future_rows, mapper
            )
            results.draw(picture)
            results.write_page(page, file, described, voice)
        results.report(voice)


def forecast_settings(
    ahead: AheadFlags, intervals: IntervalFlags, plot: PlotFlags, plot_kind: str | None = None
) -> dict[str, Any]:
    """Check these flags against each other, and return them as fields of a `Job`."""
    intervals.check(ahead)
    plot.check(plot_kind)
    return {name: value for name, value in vars(intervals).items() if value is not None} | {
        "horizon": ahead.horizon,
        "levels": tuple(ahead.levels()),
        "picture": None if plot.plot is None else plot_kind or "forecast",
        "series": tuple(dict.fromkeys(plot.series or ())),
    }
