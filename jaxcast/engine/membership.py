"""What an ensemble has learned about each member from its past errors."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from jaxcast.engine.table import Table, resized

# Calibrations are kept at these leads, joined linearly in the lead's logarithm, and level beyond.
LEADS = 2 ** np.arange(6)


def offset_half_life(count: np.ndarray) -> np.ndarray:
    """The steps for which an error that a whole panel shares stays news."""
    return np.sqrt(np.maximum(count, 1)) / 2


class ErrorShape(NamedTuple):
    """A forecast's error in standard errors of its model, as a rising function of a normal score.

    It is `shift` plus `spread` times a log-normal of log-sd `skew` that is scaled to mean 0 and
    variance 1. That is the normal at `skew` 0, and mirrored below 0. Fields are (model, lead) or
    (model, 1).
    """

    spread: np.ndarray
    skew: np.ndarray
    shift: np.ndarray

    def _log_normal(self) -> tuple[np.ndarray, np.ndarray]:
        """The skew, with a harmless value for 0, and its log-normal's sd over its mean."""
        skew = np.where(self.skew == 0, 1, self.skew)
        return skew, np.sign(skew) * np.sqrt(np.expm1(skew * skew))

    def error(self, score: np.ndarray | float) -> np.ndarray:
        if not self.skew.any():
            return self.shift + self.spread * score
        skew, variation = self._log_normal()
        with np.errstate(over="ignore"):
            skewed = np.expm1(skew * score - skew * skew / 2) / variation
        return self.shift + self.spread * np.where(self.skew == 0, score, skewed)

    def score(self, error: np.ndarray) -> np.ndarray:
        """Undo `error`. Errors beyond its range have infinite scores."""
        error = (error - self.shift) / self.spread
        if not self.skew.any():
            return error
        skew, variation = self._log_normal()
        with np.errstate(all="ignore"):
            skewed = np.log1p(np.maximum(variation * error, -1)) / skew + skew / 2
        return np.where(self.skew == 0, error, skewed)

    def slope(self, score: np.ndarray) -> np.ndarray:
        """The derivative of `error`."""
        skew, variation = self._log_normal()
        skewed = skew * np.exp(skew * score - skew * skew / 2) / variation
        return self.spread * np.where(self.skew == 0, 1, skewed)

    def cells(self, row: np.ndarray, lead: np.ndarray) -> "ErrorShape":
        """The shape at these places, for a flat array of errors."""
        return ErrorShape(*(x[row, lead if x.shape[1] > 1 else 0] for x in self))


@dataclass(frozen=True)
class Membership(Table):
    """A row for each model. Outside an ensemble all is 0, or has no columns."""

    kind: np.ndarray  # the code of its recipe
    past_error: np.ndarray  # over that of its series' best member
    log_spread: np.ndarray  # (model, LEADS), of the `ErrorShape`
    skew: np.ndarray
    offset: np.ndarray  # added to its forecasts, on its own scale: how far it trails its panel

    @classmethod
    def none(cls, rows: int) -> "Membership":
        kind = np.zeros(rows, np.int8)
        log_spread, skew = np.zeros((2, rows, 0))
        return cls(kind, np.zeros(rows, np.float32), log_spread, skew, np.zeros(rows))

    def aged(self, steps: np.ndarray, count: np.ndarray) -> "Membership":
        """After more `steps`, in which members fitted to `count` values catch up by themselves."""
        return replace(self, offset=self.offset * 0.5 ** (steps / offset_half_life(count)))

    @property
    def is_calibrated(self) -> np.ndarray:
        return np.count_nonzero(self.log_spread, axis=1) + np.count_nonzero(self.skew, axis=1) > 0

    def error_shape(self, h: int) -> ErrorShape:
        """At the leads 1 to `h`."""
        zero = np.zeros((len(self), 1))
        if not self.is_calibrated.any():
            return ErrorShape(zero + 1, zero, zero)
        wanted = np.log(np.arange(1, h + 1))
        shares = np.array([np.interp(wanted, np.log(LEADS), x) for x in np.eye(len(LEADS))])
        log_spread, skew = (resized(x, len(LEADS)) @ shares for x in (self.log_spread, self.skew))
        return ErrorShape(np.exp(log_spread), skew, zero)
