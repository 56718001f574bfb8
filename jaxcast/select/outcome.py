"""What an estimator decided: the models that forecast each series, and how each series fared."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jaxcast.engine.models import Models, Orders
from jaxcast.engine.table import SeriesTable, lowest_in_each
from jaxcast.estimate.status import Status


class Report:
    """A status and a message for each series."""

    def __init__(self, n: int) -> None:
        self.status = np.zeros(n, np.int8)
        self.message = np.full(n, "", object)

    def add(
        self, rows: np.ndarray, status: Status, message: str | Sequence[str] | np.ndarray
    ) -> None:
        """Keep the worse status, and both messages."""
        self.status[rows] = np.maximum(self.status[rows], status)
        earlier = self.message[rows]
        separator = np.where(earlier == "", "", " ").astype(object)
        self.message[rows] = earlier + separator + np.asarray(message, object)

    def take(self, rows: np.ndarray) -> "Report":
        return Report.of(self.status[rows], self.message[rows])

    @classmethod
    def of(cls, status: np.ndarray, message: np.ndarray) -> "Report":
        report = cls(0)
        report.status = status
        report.message = message
        return report


@dataclass(frozen=True)
class Candidates(SeriesTable):
    """A row for each model that a search tried."""

    orders: Orders
    constant: np.ndarray
    power: np.ndarray
    admissible: np.ndarray
    score: np.ndarray

    @classmethod
    def of(cls, models: Models, admissible: np.ndarray, criterion: str) -> "Candidates":
        power = models.transform.power
        score = models.criterion(criterion)
        return cls(models.series, models.orders, models.has_constant, power, admissible, score)

    @classmethod
    def none(cls, like: Models) -> "Candidates":
        return cls.of(like.take(slice(0)), np.zeros(0, bool), "aicc")


@dataclass(frozen=True)
class Outcome:
    """`models` is sorted by series; a failed series has none, and each other's weights sum to 1."""

    models: Models
    report: Report
    candidates: Candidates

    @classmethod
    def of(
        cls, parts: Sequence[Models], report: Report, candidates: Candidates | None = None
    ) -> "Outcome":
        models = Models.join(parts).by_series()
        return cls(models, report, Candidates.none(models) if candidates is None else candidates)

    @classmethod
    def join(cls, parts: Sequence["Outcome"]) -> "Outcome":
        """Outcomes of consecutive runs of series, as one."""
        if len(parts) == 1:
            return parts[0]
        sizes = [len(part.report.status) for part in parts]
        status = np.concatenate([part.report.status for part in parts])
        message = np.concatenate([part.report.message for part in parts])
        return cls(
            Models.stack([part.models for part in parts], sizes),
            Report.of(status, message),
            Candidates.stack([part.candidates for part in parts], sizes),
        )

    def take(self, series: np.ndarray) -> "Outcome":
        """The outcome of these series, renumbered in this order. A series may be repeated."""
        models = self.models.of_series(series)
        return Outcome(models, self.report.take(series), self.candidates.of_series(series))

    def leading(self) -> Models:
        """The model with the most weight, for each series that has one."""
        if (self.models.weight == 1).all():
            return self.models
        return self.models.take(lowest_in_each(self.models.series, -self.models.weight))
