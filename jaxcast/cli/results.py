"""Gathering the results of batches: tables into their files, the rest into one report."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from jaxcast.cli.jobs import Result
from jaxcast.cli.messages import Voice
from jaxcast.errors import InputError
from jaxcast.estimate.status import Status, tally
from jaxcast.files.writing import TableWriter
from jaxcast.models.scores import Scores
from jaxcast.plots.views import View, compose, largest

_MOST_WARNINGS = 5


class Results:
    def __init__(self, writers: Mapping[str, TableWriter], series: Sequence[str] = ()) -> None:
        self._writers, self._series = writers, list(series)
        self._statuses: list[np.ndarray] = []
        self._causes: dict[Status, str] = {}
        self._warnings: list[str] = []
        self._views: list[View] = []
        self.scores: Scores | None = None

    @property
    def status(self) -> np.ndarray:
        return np.concatenate(self._statuses)

    @property
    def go_to_terminal(self) -> bool:
        return any(writer.is_terminal for writer in self._writers.values())

    def add(self, result: Result) -> None:
        for name, writer in self._writers.items():
            if name in result.tables:
                writer.write(result.tables[name])
        self._statuses.append(result.status)
        self._causes = result.causes | self._causes
        self._warnings += result.warnings
        views = self._views + result.views
        self._views = views if self._series else largest(views)
        if result.scores:
            self.scores = self.scores + result.scores if self.scores else result.scores

    def draw(self, path: Path | None) -> None:
        if path is not None:
            if not self._views:
                raise InputError("The chosen series have no forecasts to draw. Choose others.")
            place = {name: i for i, name in enumerate(self._series)}
            views = sorted(self._views, key=lambda view: place.get(view.label, 0))
            compose(views, len(self.status), bool(self._series), path)

    def report(self, voice: Voice) -> None:
        """The count of each status, with an example of each but "ok"."""
        lines = [f"{len(self.status):,} series: {tally(self.status)}"]
        lines += [
            f"{code.name.lower()}, such as {self._causes[code]}" for code in sorted(self._causes)
        ]
        (voice.warn if self._causes else voice.note)("\n  ".join(lines))
        for text in self._warnings[:_MOST_WARNINGS]:
            voice.warn(f"Warning: {text}")
