"""A panel as the engine sees it: histories, with Fourier terms beside the given regressors."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jaxcast.calendars.fourier import fourier_terms
from jaxcast.engine.series import SeriesSet
from jaxcast.engine.table import Index, joined_ranges
from jaxcast.errors import InputError
from jaxcast.limits import check_answer_size
from jaxcast.tables.panel import Panel


class _Cut(NamedTuple):
    whole: SeriesSet
    source: np.ndarray
    known: np.ndarray


@dataclass(frozen=True)
class Design:
    """A history for each series of `panel`, or after `windows` for each window of a backtest."""

    panel: Panel
    fourier: Mapping[float, int] | None = None
    cut: _Cut | None = None

    def __len__(self) -> int:
        return self.panel.n_series if self.cut is None else len(self.source)

    @cached_property
    def source(self) -> np.ndarray:
        """The panel's series behind each history."""
        return np.arange(len(self)) if self.cut is None else self.cut.source

    @property
    def known(self) -> np.ndarray:
        """How many of that series' rows the history holds."""
        return self.panel.lengths if self.cut is None else self.cut.known

    def windows(self, source: np.ndarray, known: np.ndarray) -> "Design":
        """The first `known` rows of these series of the panel. No data are copied."""
        return replace(self, cut=_Cut(self._whole, source, known))

    def take(self, rows: Index) -> "Design":
        return self.windows(self.source[rows], self.known[rows])

    def time_label(self, row: Any, step: Any) -> str:
        return self.panel.time_label(self.source[row], step)

    def _terms(self, position: np.ndarray) -> tuple[tuple[str, ...], np.ndarray]:
        return fourier_terms(position, self.fourier or {})

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Of all regressors."""
        return self.panel.regressor_names + self._terms(np.zeros(0))[0]

    @cached_property
    def positions(self) -> np.ndarray:
        """Of every row of the panel, within its series."""
        return joined_ranges(np.zeros_like(self.panel.lengths), self.panel.lengths)[0]

    @cached_property
    def _whole(self) -> SeriesSet:
        if self.cut is not None:
            return self.cut.whole
        panel = self.panel
        regressors = panel.regressors
        if self.fourier:
            regressors = np.hstack([regressors, self._terms(self.positions)[1]])
        return SeriesSet.of(panel.values, regressors, panel.offsets[:-1], panel.offsets[1:])

    @cached_property
    def series(self) -> SeriesSet:
        if self.cut is None:
            return self._whole
        return self._whole.take(self.source).between(0, self.known)

    def future(self, X_df: Any, h: int, needed: np.ndarray) -> np.ndarray:
        """All regressors over the horizon, (series, h, k); those not `needed` may be NaN."""
        check_answer_size(len(self), h, len(self.names))
        if X_df is not None and not self.panel.regressor_names:
            raise InputError(
                "X_df was given, but the model has no regressors. "
                "Name them when fitting, as in fit(df, regressors=['price'])."
            )
        return self._with_terms(self.panel.future_regressors(X_df, h, needed))

    def held_back(self, h: int) -> tuple[np.ndarray, np.ndarray]:
        """The `h` values after each window, NaN past its series' end, and `future` for them."""
        panel = self.panel
        ahead = (panel.offsets[self.source] + self.known)[:, None] + np.arange(h)
        end = panel.offsets[self.source + 1, None]
        inside = np.minimum(ahead, end - 1)
        actual = np.where(ahead < end, panel.values[inside], np.nan)
        return actual, self._with_terms(panel.regressors[inside])

    def _with_terms(self, given: np.ndarray) -> np.ndarray:
        if not self.fourier:
            return given
        terms = self._terms(self.known[:, None] + np.arange(given.shape[1]))[1]
        return np.concatenate([given, terms], axis=2)
