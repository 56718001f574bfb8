"""Each series' forecast distribution: a weighted mixture over its models, in the data's units."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from jaxcast.engine import floors
from jaxcast.engine.jumps import Jumps
from jaxcast.engine.membership import ErrorShape
from jaxcast.engine.models import Models
from jaxcast.engine.table import joined_ranges, rows_of
from jaxcast.engine.transform import Curve, Finish

_CELLS_AT_ONCE = 2**21
_REACH = 9.0  # standard deviations, beyond which a normal has no mass that counts
_NODES = 64
# A log-normal's mean is its median times exp(sd² / 2), which a far tail decides that no data show.
# So in an ensemble's mean, a member's sd of logs counts up to this: about 3 times its median.
_WIDEST_LOG_SD = 1.5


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
    floor: np.ndarray | None = None  # of each series before its finish, or -inf; see `floors`
    # Of each series, as in `State`, and for the mean alone.
    is_censored: np.ndarray | None = None
    spikes: Jumps | None = None

    @property
    def n_series(self) -> int:
        return len(self.finish.low)

    @cached_property
    def _members(self) -> np.ndarray:
        return np.bincount(self.models.series, minlength=self.n_series)

    @cached_property
    def _first(self) -> np.ndarray:
        return np.cumsum(self._members) - self._members

    @cached_property
    def _calibration(self) -> ErrorShape:
        return self.models.membership.error_shape(self.mean.shape[1])

    @cached_property
    def _heights(self) -> np.ndarray | None:
        if self.floor is None:
            return None
        return floors.heights(self.floor[self.models.series], self.curve, self.mean, self.sd)

    @cached_property
    def _shape(self) -> ErrorShape:
        if self._heights is None:
            return self._calibration
        return floors.on_floor(self._calibration, self._heights)

    def _value(self, score: np.ndarray | float) -> np.ndarray:
        """Each model's unfinished forecast at a normal score."""
        return self.curve.inverse(self.mean + self._shape.error(score) * self.sd)

    def _scores_of(self, y: np.ndarray) -> np.ndarray:
        return _scores(self.curve, self._shape, y, self.mean, self.sd)

    @cached_property
    def _sd_for_the_mean(self) -> tuple[np.ndarray, np.ndarray]:
        """Without the allowance for spikes, and limited; also its derivative in `sd`."""
        models = self.models
        ratio = models.sigma[:, None] / np.where(self.sd > 0, self.sd, np.inf)
        share = np.sqrt(1 - models.spikes[:, None] * ratio**2)
        is_member = (self._members[models.series] > 1) | models.membership.is_calibrated
        limited = is_member[:, None] & (self.curve.power == 0)
        widest = np.where(limited, _WIDEST_LOG_SD / self._shape.spread, np.inf)
        return np.minimum(share * self.sd, widest), (share * self.sd <= widest) / share

    def _for_the_mean(self) -> "Mixture":
        """The distributions whose means count."""
        finish = self.finish
        if self.is_censored is not None:
            finish = finish.unbounded_at(self.is_censored[:, None])
        if self.floor is not None:
            finish = finish.unbounded_at(np.isfinite(self.floor))
        return replace(self, sd=self._sd_for_the_mean[0], finish=finish, floor=None)

    def _with_spikes(
        self, method: Callable[[Finish, np.ndarray], np.ndarray], means: np.ndarray
    ) -> np.ndarray:
        """`Finish.apply` or `slope` at each model's mean, for any spikes and then the bounds."""
        rows = self.models.series
        bounds = Finish.none(self.n_series)._replace(low=self.finish.low, high=self.finish.high)
        if self.spikes is None:
            return method(bounds.take(rows), means)
        return self.spikes.take(rows).expected(method, bounds.take(rows), means)

    def _by_series(self, combine: np.ufunc, x: np.ndarray) -> np.ndarray:
        if (self._members == 1).all():
            return x
        result = np.full((self.n_series, x.shape[1]), np.nan)
        present = self._members > 0
        if present.any():
            result[present] = combine.reduceat(x, self._first[present])
        return result

    def of_series(self, series: np.ndarray) -> "Mixture":
        """The quantiles of these series, which may repeat."""
        rows, owner = rows_of(self.models.series, series)
        models = replace(self.models.take(rows), series=owner)
        floor = None if self.floor is None else self.floor[series]
        own = self.mean[rows], self.sd[rows], self.curve.take(rows), self.finish.take(series)
        return Mixture(models, *own, floor=floor)

    def total(self, x: np.ndarray) -> np.ndarray:
        """Sum each series' rows of `x`."""
        return self._by_series(np.add, x)

    def point(self, bias_adjust: bool) -> np.ndarray:
        """The median, or with `bias_adjust` the mean."""
        if not bias_adjust:
            return self.quantile(0.5)
        means = self._with_spikes(Finish.apply, self._for_the_mean()._means())
        return self.total(self.models.weight[:, None] * means)

    def summands(self, bias_adjust: bool) -> np.ndarray:
        """What adds up to the forecast of a total. On a floor, medians would add up to nothing."""
        point = self.point(bias_adjust)
        if bias_adjust or self.floor is None:
            return point
        return np.where(np.isfinite(self.floor), self.point(bias_adjust=True), point)

    def _means(self) -> np.ndarray:
        finish = self.finish.take(self.models.series)
        means = finish.add(self.curve.inverse(self.mean))
        # Where the map from the model's scale is a straight line, that is already the mean.
        curved = ~np.isnan(self.curve.power) | (self._clipped > -_REACH)
        if curved.any():
            summed = sum(mass * finish.apply(y) for _, mass, y in self._quadrature())
            means = np.where(curved & (self.sd > 0), summed, means)
        return means

    @cached_property
    def _limit_scores(self) -> tuple[np.ndarray, np.ndarray]:
        """The normal scores at which each model's forecasts reach the lower and upper bound."""
        finish = self.finish.take(self.models.series)
        low, high = (self._scores_of(finish.remove(limit)) for limit in (finish.low, finish.high))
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
        top = _REACH + np.where(np.isnan(self.curve.power), 0, self.sd * self._shape.spread)
        low, high = (np.clip(x, -_REACH, top) for x in self._limit_scores)
        points = [(low - 1e-6, scipy.special.ndtr(low)), (high + 1e-6, scipy.special.ndtr(-high))]
        for score, mass in points:
            yield score, mass, self._value(score)
        half = (high - low) / 2
        for node, weight in zip(*np.polynomial.legendre.leggauss(_NODES), strict=True):
            score = low + half * (1 + node)
            mass = weight * half * np.exp(-score * score / 2) / np.sqrt(2 * np.pi)
            yield score, mass, self._value(score)

    def _below(self, score: np.ndarray, at: tuple = np.s_[:, :]) -> np.ndarray:
        """Each model's distribution function, at its `score`."""
        if self.freedom is None:
            return scipy.special.ndtr(score)
        return scipy.special.stdtr(self.freedom[at], score)

    def mass_at_floor(self) -> np.ndarray:
        """The probability of a value at the lower bound."""
        return self.total(self.models.weight[:, None] * self._below(self._limit_scores[0]))

    def quantile(self, p: float | np.ndarray) -> np.ndarray:
        """At one probability, or at one for each series and lead."""
        return self.finish.apply(self._unfinished_quantile(p))

    def _unfinished_quantile(self, p: float | np.ndarray) -> np.ndarray:
        special = scipy.special
        each = p[self.models.series] if isinstance(p, np.ndarray) else p
        score = special.ndtri(each) if self.freedom is None else special.stdtrit(self.freedom, each)
        own = self._value(score)
        low = self._by_series(np.minimum, own)
        high = self._by_series(np.maximum, own)
        if self._members.max(initial=0) > 1:
            series, lead = np.nonzero(low < high)
            step = max(_CELLS_AT_ONCE // self._members.max(), 1)
            for i in range(0, len(series), step):
                cell = series[i : i + step], lead[i : i + step]
                wanted = np.broadcast_to(p, low.shape)[cell]
                low[cell] = self._solve(wanted, low[cell], high[cell], *cell)
        return low

    def _solve(
        self, p: np.ndarray, low: np.ndarray, high: np.ndarray, series: np.ndarray, lead: np.ndarray
    ) -> np.ndarray:
        from scipy.optimize.elementwise import find_root  # slow to import

        def excess(
            x: np.ndarray, p: np.ndarray, series: np.ndarray, lead: np.ndarray
        ) -> np.ndarray:
            series = series.astype(int)
            row, cell = joined_ranges(self._first[series], self._members[series])
            at = row, lead.astype(int)[cell]
            curve = self.curve.cells(*at)
            z = _scores(curve, self._shape.cells(*at), x[cell], self.mean[at], self.sd[at])
            return np.bincount(cell, self.models.weight[row] * self._below(z, at), len(x)) - p

        bracket = low, np.minimum(high, np.finfo(float).max / 4)
        found = find_root(excess, bracket, args=(p, series, lead), tolerances={"fatol": 1e-12})
        # Without a change of sign, rounding or a point mass puts the quantile at an end.
        return np.where(found.status == -1, np.where(found.f_bracket[0] > 0, low, high), found.x)

    def partials(self, bias_adjust: bool) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives of `point` in each model's `mean` and in its `sd`."""
        if not bias_adjust:
            return self._partials_of_median()
        limited = self._for_the_mean()
        slope = self._with_spikes(Finish.slope, limited._means())
        by_mean, by_sd = limited._partials_of_mean()
        return slope * by_mean, slope * by_sd * self._sd_for_the_mean[1]

    def _partials_of_mean(self) -> tuple[np.ndarray, np.ndarray]:
        finish = self.finish.take(self.models.series)
        by_mean, by_sd = np.zeros((2, *self.mean.shape))
        for score, mass, y in self._quadrature():
            slope = self.curve.slope(y)
            part = mass * finish.slope(y) / np.where(slope > 0, slope, np.inf)
            by_mean += part
            by_sd += self._shape.error(score) * part
        weight = self.models.weight[:, None]
        return weight * by_mean, weight * by_sd

    def _partials_of_median(self) -> tuple[np.ndarray, np.ndarray]:
        """The median keeps the mixture's distribution function at one half."""
        models = self.models
        finish = self.finish.take(models.series)
        median = self._unfinished_quantile(0.5)[models.series]
        alone = (self._members[models.series] == 1)[:, None] | (self.sd == 0)
        z = np.where(alone, 0, np.clip(self._scores_of(median), -40, 40))
        width = np.where(alone, 1, self.sd * self._shape.slope(z))
        density = models.weight[:, None] * np.exp(-z * z / 2) / width
        slope = np.nan_to_num(self.curve.slope(median))
        by_mean = finish.slope(median) * density / self.total(density * slope)[models.series]
        by_sd = self._shape.error(z) * by_mean
        if self._heights is None:
            return by_mean, by_sd
        by_height = by_mean * floors.error_by_height(self._calibration, self._heights, z)
        return by_mean + by_height, by_sd - by_height * np.nan_to_num(self._heights, posinf=0)


def _scores(
    curve: Curve, shape: ErrorShape, y: np.ndarray, mean: np.ndarray, sd: np.ndarray
) -> np.ndarray:
    """The normal score at which each model's forecast is `y`."""
    z = np.where(curve.is_below_range(y), -np.inf, curve.forward(y))
    with np.errstate(all="ignore"):
        return np.nan_to_num(shape.score((z - mean) / sd), nan=40, posinf=40, neginf=-40)
