"""Running totals of a method's forecast errors, and their means with Monte Carlo errors."""

from typing import NamedTuple

import numpy as np

SCORES = ("bias", "mse", "coverage", "width")


class Predictions(NamedTuple):
    """Forecasts and bounds, (replication, lead), and which replications' fits were not ok."""

    point: np.ndarray
    low: np.ndarray
    high: np.ndarray
    flagged: np.ndarray


class Tally:
    """Takes the same memory for any number of replications."""

    def __init__(self, horizon: int) -> None:
        self.scored = self.failed = self.flagged = 0
        self._means, self._squares = np.zeros((2, len(SCORES), horizon))

    def add(self, actual: np.ndarray, predictions: Predictions) -> None:
        """Take in a block of replications. One without finite forecasts is counted, not scored."""
        point, low, high, flagged = predictions
        usable = np.isfinite([actual, point, low, high]).all((0, 2))
        count = int(usable.sum())
        self.failed += len(point) - count
        self.flagged += int((flagged & usable).sum())
        if not count:
            return
        actual, point, low, high = (x[usable] for x in (actual, point, low, high))
        error = point - actual
        covered = (low <= actual) & (actual <= high)
        scores = np.stack([error, error**2, covered, high - low], axis=1)
        # Squares are taken about the block's mean, so that a large bias costs no digits.
        means = scores.mean(0)
        share = count / (self.scored + count)
        shift = means - self._means
        self._squares += ((scores - means) ** 2).sum(0) + shift**2 * self.scored * share
        self._means += shift * share
        self.scored += count

    def columns(self) -> dict[str, np.ndarray]:
        """Each score's mean by lead, and as `NAME_se` its standard error."""
        unknown = np.full_like(self._means, np.nan)
        n = self.scored
        means = self._means if n else unknown
        errors = np.sqrt(self._squares / (n * (n - 1))) if n > 1 else unknown
        columns: dict[str, np.ndarray] = {}
        for name, mean, error in zip(SCORES, means, errors, strict=True):
            columns |= {name: mean, f"{name}_se": error}
        return columns
