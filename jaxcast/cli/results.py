"""Gathering the results of batches: tables into their files, the rest into one account."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from jaxcast.cli.completeness import Completeness
from jaxcast.cli.jobs import Result
from jaxcast.cli.messages import Voice
from jaxcast.cli.repairs import repair_sentences
from jaxcast.cli.saved import part_with
from jaxcast.errors import InputError, counted
from jaxcast.estimate.status import Status, tally
from jaxcast.files.writing import TableWriter
from jaxcast.models.parts import Part
from jaxcast.models.scores import Scores
from jaxcast.plots.report.digest import Digest
from jaxcast.plots.report.page import write_report
from jaxcast.plots.views import View, compose, largest
from jaxcast.tables.rows import DEFAULT_ID

_MOST_WARNINGS = 5


class Results:
    """`series` are the ids to draw. `advice` follows a count of gaps or early ends.

    `save` takes the fitted models of each batch.
    """

    def __init__(
        self,
        writers: Mapping[str, TableWriter],
        series: Sequence[str] = (),
        advice: str = "",
        split_id: bool = False,
        save: Callable[[Part], None] | None = None,
    ) -> None:
        self._writers = writers
        self._series = list(series)
        self._advice = advice
        self._split_id = split_id
        self._save = save
        self._statuses: list[np.ndarray] = []
        self._causes: dict[Status, str] = {}
        self._warnings: list[str] = []
        self._future_rows = 0
        self._repairs = Counter[str]()
        self._views: list[View] = []
        self._score_tables: list[pl.DataFrame] = []
        self._completeness: Completeness | None = None
        self._digest: Digest | None = None
        self.scores: Scores | None = None

    @property
    def status(self) -> np.ndarray:
        return np.concatenate(self._statuses)

    @property
    def go_to_terminal(self) -> bool:
        return any(writer.is_terminal for writer in self._writers.values())

    def add(self, result: Result, id_parts: pl.DataFrame | None = None) -> None:
        for name, table in result.tables.items():
            if self._split_id and id_parts is not None:
                table = _with_id_parts(table, id_parts)
            if name == "scores":
                self._score_tables.append(table)
            elif name in self._writers:
                self._writers[name].write(table)
        if self._save and result.state:
            self._save(part_with(result.state, id_parts))
        self._statuses.append(result.status)
        self._causes = result.causes | self._causes
        self._warnings += result.warnings
        self._repairs += result.repairs
        self._future_rows += result.future_rows
        views = self._views + result.views
        self._views = views if self._series else largest(views)
        self.scores = _sum(self.scores, result.scores)
        self._completeness = _sum(self._completeness, result.completeness)
        self._digest = _sum(self._digest, result.digest)

    def worst_first(self) -> pl.DataFrame:
        """The scores of every series, by falling MASE."""
        table = pl.concat(self._score_tables, how="diagonal")
        table = table.with_columns(pl.selectors.float().fill_null(np.nan))
        mase = pl.col("mase").fill_nan(None)
        return table.sort(mase, descending=True, nulls_last=True, maintain_order=True)

    def draw(self, path: Path | None) -> None:
        if path is not None:
            if not self._views:
                raise InputError("The chosen series have no forecasts to draw. Choose others.")
            place = {name: i for i, name in enumerate(self._series)}
            views = sorted(self._views, key=lambda view: place.get(view.label, 0))
            compose(views, len(self.status), bool(self._series), path)

    def write_page(self, path: Path | None, source: str, model: str, voice: Voice) -> None:
        if path is not None and self._digest is not None:
            name = "standard input" if source == "-" else Path(source).name
            done = [*repair_sentences(self._repairs, with_flags=False), *self._status_lines()]
            notes = {
                "What was read": [*voice.about_input, *self._gap_lines()],
                "What was done": [model, *done, *self._warning_lines()],
            }
            write_report(path, f"Forecast of {name}", self._digest, notes)

    def report(self, voice: Voice) -> None:
        """The run's closing lines."""
        if self._future_rows:
            voice.note(
                f"Left out {counted(self._future_rows, 'future row')} after the last values."
            )
        gaps = self._gap_lines()
        advice = [self._advice] if gaps and self._advice else []
        for line in [*gaps, *advice, *repair_sentences(self._repairs, with_flags=True)]:
            voice.note(line)
        (voice.warn if self._causes else voice.note)("\n  ".join(self._status_lines()))
        for line in self._warning_lines():
            voice.warn(line)
        for writer in self._writers.values():
            for line in writer.notes:
                voice.warn(line)

    def _gap_lines(self) -> list[str]:
        return self._completeness.sentences() if self._completeness else []

    def _status_lines(self) -> list[str]:
        """The count of each status, with an example of each but "ok"."""
        examples = (f"{x.name.lower()}, such as {self._causes[x]}" for x in sorted(self._causes))
        return [f"{len(self.status):,} series: {tally(self.status)}", *examples]

    def _warning_lines(self) -> list[str]:
        return [f"Warning: {text}" for text in self._warnings[:_MOST_WARNINGS]]


def _sum(total: Any, part: Any) -> Any:
    return total + part if total and part else total or part


def _with_id_parts(table: pl.DataFrame, parts: pl.DataFrame) -> pl.DataFrame:
    parts = parts.cast({DEFAULT_ID: table[DEFAULT_ID].dtype})
    return table.join(parts, DEFAULT_ID, "left", suffix="_id", maintain_order="left")
