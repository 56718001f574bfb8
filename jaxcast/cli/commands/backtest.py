"""`jaxcast backtest`."""

import math
from typing import TYPE_CHECKING, Annotated

from jaxcast import limits
from jaxcast.cli.cluster import mapper_for
from jaxcast.cli.commands.forecast import forecast_settings
from jaxcast.cli.flags.model import ModelFlags, Quiet, Scheduler
from jaxcast.cli.flags.output import (
    DEFAULT_ALIAS,
    AheadFlags,
    IntervalFlags,
    Intervals,
    PlotFlags,
    SplitId,
    check_split_id,
    forecast_option,
    output_option,
)
from jaxcast.cli.flags.reading import File, Freq, ReadFlags, Regressors
from jaxcast.cli.flags.values import items, within
from jaxcast.cli.messages import aligned, say, speaking

if TYPE_CHECKING:
    from jaxcast.cli.jobs import Job
    from jaxcast.cli.results import Results

_TITLES = {
    "mase": "MASE",
    "smape": "sMAPE (%)",
    "rmse": "RMSE",
    "coverage": "coverage of {}% (%)",
    "interval_score": "scaled interval score, {}%",
    "wape": "WAPE (%)",
    "bias": "bias (%)",
}

_count = within(1, limits.MAX_HORIZON)
Windows = Annotated[int, forecast_option("Origins a series. Default: 1.", "N", callback=_count)]
Step = Annotated[
    int | None, forecast_option("Steps between origins. Default: H.", "N", callback=_count)
]
Refit = Annotated[bool, forecast_option("Fit at every origin (default), or only at the first.")]
Rows = Annotated[
    str | None, output_option("Write each forecast beside its outcome.", "FILE", "--output", "-o")
]
BySeries = Annotated[str | None, output_option("Write each series' scores, worst first.", "FILE")]


def backtest(
    *,
    file: File,
    ahead: AheadFlags,
    intervals: Intervals = None,
    windows: Windows = 1,
    step: Step = None,
    refit: Refit = True,
    output: Rows = None,
    summary: BySeries = None,
    split_id: SplitId = False,
    plot: PlotFlags,
    model: ModelFlags,
    regressors: Regressors = None,
    reading: ReadFlags,
    freq: Freq = None,
    scheduler: Scheduler = None,
    quiet: Quiet = False,
) -> None:
    """Score forecasts from past origins, beside the seasonal naive forecast."""
    settings = forecast_settings(ahead, IntervalFlags(intervals), plot)
    names = tuple(items(regressors))
    settings |= {"windows": windows, "step": step, "refit": refit}
    from jaxcast.cli.outputs import Outputs
    from jaxcast.cli.source import BATCH_ROWS, Source

    with speaking(quiet) as voice:
        with Outputs(file, model.holidays_file) as outputs:
            writers = outputs.tables({"output": output, "summary": summary})
            picture = outputs.picture(plot.plot)
            mapper = mapper_for(scheduler, outputs)
            source = Source(outputs, file, reading.options(names, freq), voice)
            check_split_id(split_id, source.has_id_parts)
            from jaxcast.cli.jobs import Job, backtest_batch, windows_too_long
            from jaxcast.cli.results import Results
            from jaxcast.cli.streaming import stream

            estimator = model.estimator(ahead.alias or DEFAULT_ALIAS, not quiet, source.has_dates)
            voice.note(f"Model: {model.describe(source.default_period)}")
            job = Job(estimator, tables=tuple(writers), **settings)
            results = Results(writers, job.series, source.advice, split_id)
            stream(backtest_batch, job, source, BATCH_ROWS[model.kind], results, mapper=mapper)
            if results.scores is None:
                raise windows_too_long(job)
            if summary is not None:
                writers["summary"].write(results.worst_first())
            results.draw(picture)
        results.report(voice)
    (say if "-" in (output, summary) else print)(_score_table(job, results))


def _score_table(job: "Job", results: "Results") -> str:
    from jaxcast.estimate.status import Status

    scores = results.scores
    status = results.status
    assert scores is not None
    rows = [["", str(job.estimator.alias), "seasonal naive"]]
    for name, pair in scores.means().items():
        score, _, level = name.partition("-")
        rows.append([_TITLES[score].format(level), *map(_rounded, pair[:, 0])])
    return (
        f"{aligned(rows)}\n\n"
        f"Scored {scores.cells:,} forecasts, with horizon {job.horizon:,}, "
        f"windows {job.windows:,}, period {scores.period}.\n"
        f"Failed series: {(status == Status.FAILED).sum():,} of {len(status):,}"
    )


def _rounded(value: float) -> str:
    if math.isnan(value):
        return "-"
    return f"{value:.0f}" if 1e3 <= abs(value) < 1e12 else f"{value:#.4g}"
