"""Model files on the command line, whether they came from a command or from Python."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import polars as pl

from jaxcast.api.loading import load_state
from jaxcast.cli.flags.output import DEFAULT_ALIAS
from jaxcast.cli.jobs import Job, describe_state
from jaxcast.cli.results import Results
from jaxcast.cli.source import split_future
from jaxcast.files.reading import Reading
from jaxcast.files.writing import TableWriter
from jaxcast.models.state import State
from jaxcast.models.storage import save
from jaxcast.tables.rows import DEFAULT_ID, DEFAULT_TARGET, DEFAULT_TIME


def load(path: str, device: str | None, quiet: bool) -> State:
    state = load_state(path)
    return replace(state, estimator=replace(state.estimator, device=device, progress=not quiet))


def save_and_describe(state: State, path: Path, writers: Mapping[str, TableWriter]) -> Results:
    save(state, path)
    results = Results(writers)
    results.add(describe_state(Job(state.estimator, tables=tuple(writers)), _as_if_read(state)))
    return results


def ready_to_forecast(state: State, alias: str | None) -> State:
    estimator = replace(state.estimator, alias=alias or state.estimator.alias or DEFAULT_ALIAS)
    return replace(_as_if_read(state), estimator=estimator)


def _as_if_read(state: State) -> State:
    """With the columns and library that a file gives, even if the data were arrays."""
    panel = replace(
        state.design.panel.with_library("polars"),
        id_col=DEFAULT_ID,
        time_col=DEFAULT_TIME,
        target_col=DEFAULT_TARGET,
        is_array=False,
        is_single=False,
    )
    return replace(state, design=replace(state.design, panel=panel))


def updated(state: State, reading: Reading) -> State:
    """The state with these rows taken in. It keeps its own column names and table library."""
    own, table = state.design.panel, reading.table
    panel = _as_if_read(state).design.panel
    if panel.regressor_names:
        table = split_future(table)[0]
    if reading.layout == "single" and panel.n_series == 1:  # its id is only a heading
        table = table.with_columns(pl.lit(panel.label(0)).alias(DEFAULT_ID))
    if not reading.has_times:
        series = panel.index_of(table[DEFAULT_ID])
        position = panel.lengths[series] + table[DEFAULT_TIME].to_numpy() - 1
        table = table.with_columns(panel.table(series, {}, position)[DEFAULT_TIME])
    return state.extended(panel.append(table).presented_like(own))
