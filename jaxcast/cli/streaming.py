"""Running a job over the batches of a file."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import polars as pl

from jaxcast.cli.jobs import Job, Result
from jaxcast.cli.results import Results
from jaxcast.cli.source import Batch, Source
from jaxcast.engine.runtime import progress_bar

# Like `map`: it takes batches only as it needs them, and gives their results in order.
Mapper = Callable[[Callable[[Batch], Result], Iterable[Batch]], Iterable[Result]]


def stream(
    work: Callable[[Job, Batch], Result],
    job: Job,
    source: Source,
    batch_rows: int,
    results: Results,
    future: pl.DataFrame | None = None,
    mapper: Mapper = map,
) -> None:
    """Do `work` on every batch. A lone batch shows the engine's progress, several show ours."""
    rows_out = job.horizon * job.windows
    is_split = source.is_split(batch_rows, rows_out)
    progress = job.estimator.progress
    job = replace(
        job,
        estimator=job.estimator._with(progress=progress and not is_split),
        regressors=source.regressors(),
        freq=source.freq(is_split),
        is_split=is_split,
        has_times=source.has_times,
    )
    waiting: deque[tuple[int, pl.DataFrame | None]] = deque()

    def batches() -> Iterator[Batch]:
        for batch in source.batches(batch_rows, rows_out, future, job.series):
            waiting.append((batch.rows_read, batch.id_parts))
            yield batch

    shown = progress and is_split and not results.go_to_terminal  # a bar would garble the rows
    with progress_of(source.total_rows, shown) as advance:
        for result in mapper(partial(work, job), batches()):
            rows_read, id_parts = waiting.popleft()
            results.add(result, id_parts)
            advance(rows_read)


@contextmanager
def progress_of(total: int, shown: bool) -> Iterator[Callable[[int], None]]:
    if not shown:
        yield lambda rows: None
        return
    with progress_bar() as bar:
        yield partial(bar.advance, bar.add_task("Working", total=total))
