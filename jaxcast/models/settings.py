"""The settings that all estimators share."""

import copy
from collections.abc import Mapping
from dataclasses import MISSING, dataclass, fields, replace
from typing import Any, ClassVar, Literal, Self

import numpy as np

from jaxcast.calendars.holidays import Holidays
from jaxcast.design.exclusion import checked_stretches
from jaxcast.design.histories import Design
from jaxcast.design.seasons import suggested_periods
from jaxcast.engine.runtime import Runtime
from jaxcast.errors import InputError
from jaxcast.models import options
from jaxcast.select.plans import Plan
from jaxcast.tables.panel import Panel

_OF_THIS_MACHINE = ("device", "threads", "progress")
_MOST_THREADS = 2**16


@dataclass(frozen=True, kw_only=True, repr=False)
class Settings:
    """Checked and immutable. `Estimator` documents them, and adds the verbs."""

    # The name of jaxcast's own class, which a user's subclass inherits.
    _kind: ClassVar[str]

    transform: Literal["log", "auto"] | float | None = None
    bias_adjust: bool = False
    fourier: Mapping[float, int] | None = None
    alias: str | None = None
    device: str | None = None
    dtype: Literal["float64", "float32"] = "float64"
    progress: bool = True
    threads: int | None = None
    holidays: Any = None
    outliers: bool = False
    exclude: Any = None
    bounds: Literal["auto"] | tuple[float | None, float | None] | None = None

    def __post_init__(self) -> None:
        self._store(
            transform=options.transform(self.transform),
            fourier=options.fourier(self.fourier),
            alias=options.alias(self.alias),
            device=options.device(self.device),
            dtype=options.choice("dtype", self.dtype, ("float64", "float32")),
            bias_adjust=options.flag("bias_adjust", self.bias_adjust),
            threads=options.optional_number("threads", self.threads, 1, _MOST_THREADS),
            progress=options.flag("progress", self.progress),
            holidays=None if self.holidays is None else Holidays.checked(self.holidays),
            outliers=options.flag("outliers", self.outliers),
            exclude=checked_stretches(self.exclude),
            bounds=options.bounds(self.bounds),
        )

    def __repr__(self) -> str:
        given = [
            f"{field.name}={getattr(self, field.name)!r}"
            for field in sorted(fields(self), key=lambda field: bool(field.kw_only))
            if field.default is MISSING or getattr(self, field.name) != field.default
        ]
        return f"{type(self).__name__}({', '.join(given)})"

    def _store(self, **checked: Any) -> None:
        vars(self).update(checked)

    def _with(self, **checked: Any) -> Self:
        """A changed copy, even of a subclass with a constructor of its own."""
        changed = copy.copy(self)
        changed._store(**checked)
        return changed

    def _plan(self, periods: tuple[int, ...], regressors: tuple[str, ...]) -> Plan:
        """How to treat series with these seasons and regressors."""
        raise NotImplementedError

    @property
    def _follows_calendar(self) -> bool:
        """Whether the estimator chooses among the seasons that the calendar suggests."""
        return False

    @property
    def _guesses_holidays(self) -> bool:
        """Whether the estimator tries anniversaries, and common holidays where none are given."""
        return False

    @property
    def _sets_zeros_aside(self) -> bool:
        """Whether the estimator takes some zeros for closures or accidents, and not for values."""
        return False

    @property
    def _mixes(self) -> bool:
        """Whether the estimator gives a series several models."""
        return False

    def _periods(self, design: Design) -> np.ndarray:
        """Each history's periods, the main one first; 0 fills a row.

        They are the given ones, or the calendar's unless Fourier terms already stand for them.
        """
        if given := getattr(self, "period", None):
            return np.tile(given, (len(design), 1))
        periods = design.panel.default_periods[design.source, None]
        if self._follows_calendar:
            periods = suggested_periods(design, self._mixes)
        periods = np.where(np.isin(periods, list(self.fourier or ())), 0, periods)
        periods[periods[:, 0] == 0] = np.arange(periods.shape[1]) == 0
        return periods

    def _design(self, panel: Panel) -> Design:
        if self.holidays and panel.timeline.clock.unit == "integer":
            raise InputError(
                "holidays need dates, but the times are whole numbers. Give a table whose time "
                "column holds dates, or leave holidays out."
            )
        holidays = self.holidays
        if self._guesses_holidays and (panel.is_daily | panel.is_weekly).any():
            holidays = replace(holidays or Holidays(is_guess=True), admits_anniversaries=True)
        return Design(panel, self.fourier, holidays, self.exclude, self._sets_zeros_aside)

    @property
    def _column(self) -> str:
        """The name of the forecasts' column."""
        return self.alias or type(self).__name__

    def _runtime(self) -> Runtime:
        return Runtime(self.device, self.dtype, self.progress, self.threads)

    def _saved(self) -> dict[str, Any]:
        """As JSON. A subclass is saved as jaxcast's own class, with its name as the alias."""
        own: Any = next(kind for kind in type(self).__mro__ if "_kind" in vars(kind))
        names = [field.name for field in fields(own) if field.name not in _OF_THIS_MACHINE]
        saved = {name: getattr(self, name) for name in names}
        saved["holidays"] = self.holidays and self.holidays.to_json()
        return saved | ({} if own is type(self) else {"alias": self._column})
