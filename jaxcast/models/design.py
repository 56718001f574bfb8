"""A panel as the engine sees it: its series, with Fourier terms beside the given regressors."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jaxcast import limits
from jaxcast.calendars.fourier import fourier_terms
from jaxcast.calendars.grid import ranges
from jaxcast.engine.series import SeriesSet
from jaxcast.errors import InputError
from jaxcast.tables.panel import Panel


def check_answer_size(*shape: int) -> None:
    """Refuse an answer too large for memory before any of it is computed."""
    if (size := np.prod(shape, dtype=float)) > limits.MAX_ANSWER:
        raise InputError(
            f"The answer would hold {size:,.0f} numbers, above the limit of "
            f"{limits.MAX_ANSWER:,}. Shorten the horizon, or take fewer series at a time."
        )


@dataclass(frozen=True)
class Design:
    panel: Panel
    fourier: Mapping[float, int] | None

    def _terms(self, position: np.ndarray) -> tuple[tuple[str, ...], np.ndarray]:
        return fourier_terms(position, self.fourier or {})

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Of all regressors."""
        return self.panel.regressor_names + self._terms(np.zeros(0))[0]

    @cached_property
    def positions(self) -> np.ndarray:
        """Of every step, within its series."""
        return ranges(np.zeros_like(self.panel.lengths), self.panel.lengths)

    @cached_property
    def series(self) -> SeriesSet:
        panel, regressors = self.panel, self.panel.regressors
        if self.fourier:
            regressors = np.hstack([regressors, self._terms(self.positions)[1]])
        return SeriesSet.of(panel.values, regressors, panel.offsets[:-1], panel.offsets[1:])

    def future(self, X_df: Any, h: int, needed: np.ndarray) -> np.ndarray:
        """All regressors over the horizon, (series, h, k); those not `needed` may be NaN."""
        check_answer_size(self.panel.n_series, h, len(self.names))
        if X_df is not None and not self.panel.regressor_names:
            raise InputError(
                "X_df was given, but the model has no regressors. "
                "Name them when fitting, as in fit(df, regressors=['price'])."
            )
        given = self.panel.future_regressors(X_df, h, needed)
        if not self.fourier:
            return given
        terms = self._terms(self.panel.lengths[:, None] + np.arange(h))[1]
        return np.concatenate([given, terms], axis=2)
