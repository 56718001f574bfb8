"""Each series' forecast distribution: a weighted mixture over its models, in the data's units."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from jaxcast.engine.models import Models
from jaxcast.engine.table import joined_ranges
from jaxcast.engine.transform import Curve, Finish

_CELLS_AT_ONCE = 2**21
_REACH = 9.0  # standard deviations, beyond which a normal has no mass that counts
_NODES = 64


@dataclass(frozen=True)
class Mixture:
    """`mean` and `sd` are (model, lead), on each model's own scale. Models are sorted by series.

    Results are (series, lead), and NaN for a series without a model.
    """

    models: Models
    mean: np.ndarray
    sd: np.ndarray
    curve: Curve  # of each model
    finish: Finish  # of each series
    freedom: np.ndarray | None = None  # Student-t components if given, otherwise normal

    @property
    def n_series(self) -> int:
        return len(self.finish.low)

    @cached_property
    def _members(self) -> np.ndarray:
        return np.bincount(self.models.series, minlength=self.n_series)

    @cached_property
    def _first(self) -> np.ndarray:
        return np.cumsum(self._members) - self._members

    def _by_series(self, combine: np.ufunc, x: np.ndarray) -> np.ndarray:
        if (self._members == 1).all():
            return x
        result = np.full((self.n_series, x.shape[1]), np.nan)
        present = self._members > 0
        if present.any():
            result[present] = combine.reduceat(x, self._first[present])
        return result

    def total(self, x: np.ndarray) -> np.ndarray:
        """Sum each series' rows of `x`."""
        return self._by_series(np.add, x)

    def point(self, bias_adjust: bool) -> np.ndarray:
        """The median, or with `bias_adjust` the mean."""
        if not bias_adjust:
            return self.quantile(0.5)
        finish = self.finish.take(self.models.series)
        means = finish.add(self.curve.inverse(self.mean))
        # Where the map from the model's scale is a straight line, that is already the mean.
        curved = ~np.isnan(self.curve.power) | (self._clipped > -_REACH)
        if curved.any():
            summed = sum(mass * finish.apply(y) for _, mass, y in self._quadrature())
            means = np.where(curved & (self.sd > 0), summed, means)
        means = np.clip(means, finish.low, finish.high)
        return self.total(self.models.weight[:, None] * means)

    @cached_property
    def _limit_scores(self) -> tuple[np.ndarray, np.ndarray]:
        """The normal scores at which each model's forecasts reach the lower and upper bound."""
        finish = self.finish.take(self.models.series)
        low, high = (
            _scores(self.curve, finish.remove(limit), self.mean, self.sd)
            for limit in (finish.low, finish.high)
        )
        return low, np.where(np.isinf(finish.high), np.inf, high)

    @property
    def _clipped(self) -> np.ndarray:
        low, high = self._limit_scores
        return np.maximum(low, -high)

    def _quadrature(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Normal scores, their masses, and the unfinished forecasts there, for taking a mean.

        Gauss-Legendre nodes lie between the bounds, where the integrand is smooth. The mass
        beyond each bound sits just outside it.
        """
        # A log-normal's mean gathers around a score equal to its sd.
        top = _REACH + np.where(np.isnan(self.curve.power), 0, self.sd)
        low, high = (np.clip(x, -_REACH, top) for x in self._limit_scores)
        points = [(low - 1e-6, special.ndtr(low)), (high + 1e-6, special.ndtr(-high))]
        for score, mass in points:
            yield score, mass, self.curve.inverse(self.mean + score * self.sd)
        half = (high - low) / 2
        for node, weight in zip(*np.polynomial.legendre.leggauss(_NODES), strict=True):
            score = low + half * (1 + node)
            mass = weight * half * np.exp(-score * score / 2) / np.sqrt(2 * np.pi)
            yield score, mass, self.curve.inverse(self.mean + score * self.sd)

    def quantile(self, p: float) -> np.ndarray:
        return self.finish.apply(self._unfinished_quantile(p))

    def _unfinished_quantile(self, p: float) -> np.ndarray:
        score = special.ndtri(p) if self.freedom is None else special.stdtrit(self.freedom, p)
        own = self.curve.inverse(self.mean + score * self.sd)
        low = self._by_series(np.minimum, own)
        high = self._by_series(np.maximum, own)
        if self._members.max(initial=0) > 1:
            series, lead = np.nonzero(low < high)
            step = max(_CELLS_AT_ONCE // self._members.max(), 1)
            for i in range(0, len(series), step):
                cell = series[i : i + step], lead[i : i + step]
                low[cell] = self._solve(p, low[cell], high[cell], *cell)
        return low

    def _solve(
        self, p: float, low: np.ndarray, high: np.ndarray, series: np.ndarray, lead: np.ndarray
    ) -> np.ndarray:
        from scipy.optimize.elementwise import find_root  # slow to import

        def excess(x: np.ndarray, series: np.ndarray, lead: np.ndarray) -> np.ndarray:
            series = series.astype(int)
            row, cell = joined_ranges(self._first[series], self._members[series])
            at = row, lead.astype(int)[cell]
            z = _scores(self.curve.cells(*at), x[cell], self.mean[at], self.sd[at])
            below = special.ndtr(z) if self.freedom is None else special.stdtr(self.freedom[at], z)
            return np.bincount(cell, self.models.weight[row] * below, len(x)) - p

        bracket = low, np.minimum(high, np.finfo(float).max / 4)
        found = find_root(excess, bracket, args=(series, lead), tolerances={"fatol": 1e-12})
        # Without a change of sign, rounding or a point mass puts the quantile at an end.
        return np.where(found.status == -1, np.where(found.f_bracket[0] > 0, low, high), found.x)

    def partials(self, bias_adjust: bool) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives of `point` in each model's `mean` and in its `sd`."""
        models = self.models
        finish = self.finish.take(models.series)
        if bias_adjust:
            by_mean, by_sd = np.zeros((2, *self.mean.shape))
            for score, mass, y in self._quadrature():
                slope = self.curve.slope(y)
                part = mass * finish.slope(y) / np.where(slope > 0, slope, np.inf)
                by_mean += part
                by_sd += score * part
            return models.weight[:, None] * by_mean, models.weight[:, None] * by_sd
        # The median keeps the mixture's distribution function at one half.
        median = self._unfinished_quantile(0.5)[models.series]
        alone = (self._members[models.series] == 1)[:, None] | (self.sd == 0)
        z = np.where(alone, 0, _scores(self.curve, median, self.mean, self.sd))
        density = models.weight[:, None] * np.exp(-z * z / 2) / np.where(alone, 1, self.sd)
        slope = np.nan_to_num(self.curve.slope(median))
        by_mean = finish.slope(median) * density / self.total(density * slope)[models.series]
        return by_mean, z * by_mean


def _scores(curve: Curve, y: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """How many standard deviations `y` lies above the mean, on the model's scale."""
    z = np.where(curve.is_below_range(y), -np.inf, curve.forward(y))
    with np.errstate(all="ignore"):
        return np.nan_to_num((z - mean) / sd, nan=40, posinf=40, neginf=-40)
