"""The terms by which one series extends the design: outliers, and those of the calendar."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from jaxcast.engine.series import SeriesSet
from jaxcast.engine.table import SeriesTable


class Kind(IntEnum):
    """Model files hold these numbers."""

    ADDITIVE = 0
    LEVEL_SHIFT = 1
    TEMPORARY_CHANGE = 2
    HOLIDAY = 3
    SINE = 4
    COSINE = 5
    WEEKEND = 6
    TRADING_DAYS = 7


# What is left of each kind of outlier one step later, and the steps until nothing is.
DECAYS = np.array([0.0, 1.0, 0.7])
LIVES = np.array([1, 2**40, 128])
_STEPS_WITHIN_AN_EPISODE = 3
# An outlier this near the end may turn out to be of another kind.
UNSETTLED_STEPS = 3
ON_WORKDAYS = -2  # all day, but only from Monday to Friday
LONGEST_EVENT = 24  # in steps, of one that passes, such as a disruption


@dataclass(frozen=True)
class Effects(SeriesTable):
    """A row a term, sorted by series.

    | Kind | `name` | `at` | `until` | `hours` |
    |---|---|---|---|---|
    | an outlier | | its step | | |
    | a holiday | its own; "" for any | first day, from the holiday | last day | see below |
    | a sine or cosine | the season's | the harmonic | | |
    | of a weekend | "weekend" or "Sunday" | the term's number | its delay in hours | |
    | of trading days | "trading days" | the term's number | | |

    A holiday's `hours` are a block of the day, -1 for all of it, or `ON_WORKDAYS`.
    """

    kind: np.ndarray
    name: np.ndarray
    at: np.ndarray
    until: np.ndarray
    hours: np.ndarray
    effect: np.ndarray
    t: np.ndarray
    in_sigmas: np.ndarray  # an outlier's effect over the shocks' scale at its time

    @classmethod
    def of(cls, series: Any, kind: Any, **given: Any) -> "Effects":
        """Arguments broadcast, and have neutral defaults."""
        numbers = {"series": series, "kind": kind, "at": 0, "until": 0, "hours": -1}
        columns: dict[str, Any] = (
            numbers | {"name": "", "effect": 0.0, "t": 0.0, "in_sigmas": 0.0} | given
        )
        arrays = dict(zip(columns, np.broadcast_arrays(*columns.values()), strict=True))
        return cls(
            **{x: a.astype(np.int64) if x in numbers else a.copy() for x, a in arrays.items()}
        )

    @classmethod
    def none(cls) -> "Effects":
        return cls.of(np.zeros(0), 0)

    @property
    def is_outlier(self) -> np.ndarray:
        return self.kind <= Kind.TEMPORARY_CHANGE

    def outliers_in_order(self) -> "Effects":
        """By series, and then by time."""
        outliers = self.take(self.is_outlier)
        return outliers.take(np.lexsort((outliers.at, outliers.series)))

    def age(self, series: SeriesSet) -> np.ndarray:
        """For outliers: the steps from each to its series' last value."""
        return (series.stop - series.begin - 1)[self.series] - self.at

    def is_unsettled(self, series: SeriesSet) -> np.ndarray:
        return self.is_outlier & (self.age(series) < UNSETTLED_STEPS)

    def unsettled_since(self, lengths: np.ndarray) -> np.ndarray:
        """In series of these `lengths`, the first step that later values may show in a new light.

        An episode that is still going on, such as a collapse, can only be judged whole. A recent
        shift may yet end.
        """
        outliers = self.outliers_in_order()
        is_new = outliers.begins_episode
        onset = outliers.at[is_new][np.cumsum(is_new) - 1]
        since = lengths - UNSETTLED_STEPS
        goes_on = outliers.at + _STEPS_WITHIN_AN_EPISODE >= since[outliers.series]
        is_recent = outliers.at + LONGEST_EVENT >= lengths[outliers.series]
        goes_on |= is_recent & (outliers.kind == Kind.LEVEL_SHIFT)
        np.minimum.at(since, outliers.series[goes_on], onset[goes_on])
        return since

    @property
    def begins_episode(self) -> np.ndarray:
        """For outliers in order of time: those a few steps apart are one episode."""
        is_first = np.diff(self.series, prepend=-1) != 0
        return is_first | (np.diff(self.at, prepend=0) > _STEPS_WITHIN_AN_EPISODE)

    @property
    def freedom(self) -> np.ndarray:
        """The degrees of freedom that each takes: less for a shrunk wave, none if it has no t."""
        squares = np.minimum(np.abs(self.t), 1e8) ** 2
        return np.where(self.is_season, squares / (1 + squares), self.is_outlier | (self.t != 0))

    @property
    def is_season(self) -> np.ndarray:
        """The calendar's terms other than holidays, which are shrunk together."""
        return self.kind >= Kind.SINE

    @property
    def is_of_weekdays(self) -> np.ndarray:
        return self.kind >= Kind.WEEKEND

    @property
    def is_of_the_year(self) -> np.ndarray:
        return self.is_wave & (self.name == "year")

    @property
    def is_wave(self) -> np.ndarray:
        return (self.kind == Kind.SINE) | (self.kind == Kind.COSINE)
