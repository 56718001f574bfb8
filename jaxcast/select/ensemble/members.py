"""Fit a member of each kind to each series that suits it."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from jaxcast.engine.fitting import fit_models, has_enough_data, is_sound, warm_starts
from jaxcast.engine.models import Models, Room
from jaxcast.engine.runtime import Runtime
from jaxcast.engine.series import SeriesSet
from jaxcast.engine.table import groups
from jaxcast.select.automatic import with_differences
from jaxcast.select.differencing import choose_differences
from jaxcast.select.ensemble import pooling, regressors
from jaxcast.select.ensemble.past import half_life
from jaxcast.select.ensemble.patterns import Patterns, harmonics, shrunk
from jaxcast.select.ensemble.recipes import RECIPES, SEASONAL_SMOOTHING, Adjustment, Recipe
from jaxcast.select.filling import ROUGH_TOLERANCE
from jaxcast.select.outcome import Candidates
from jaxcast.select.screening import first_not_positive
from jaxcast.select.search import Rules, search_orders
from jaxcast.select.seasons import with_longer_seasons

# Growth in logs compounds. Beyond this rate a step, which is tenfold in 32 steps, it cannot last.
_FASTEST_GROWTH = 0.07
_MEMORY = {Adjustment.STEADY: 1.5, Adjustment.RECENT: 0.5, Adjustment.LONGEST: 1.5}
_CYCLES_IN_A_WINDOW = 4
# Where searches start: partial autocorrelations of p, q, P and Q. An MA(1)'s is -θ.
_TYPICAL = (0.7, 0.3, 0.7, 0.5)


class Members:
    """`base` has a model for each series to be fitted: the template, with the user's transform.

    With a `company`, the series learn from each other.
    """

    def __init__(
        self,
        series: SeriesSet,
        base: Models,
        logs: bool,
        runtime: Runtime,
        company: pooling.Company | None = None,
    ) -> None:
        self.company = company
        self.series = series
        self.base = base
        self.runtime = runtime
        self.periods = base.layout.periods
        is_positive = first_not_positive(series) < 0
        self.may_log = logs & is_positive
        # Terms could take the data out of a transform's range.
        self.multiplies = is_positive & (logs or base.transform.needs_positive.any())
        self.candidates = [Candidates.none(base)]

    def fitted(self) -> Models:
        """Sorted by series. A model that two recipes lead to appears once."""
        searched = self._of_kind(1)
        self.base = regressors.without_lost_regressors(self.base, searched)
        others = map(self._of_kind, range(2, len(RECIPES) + 1))
        models = _distinct(Models.join([searched, *others]))
        is_fitted = models.count > 0
        given = self._with_halved_drifts(self._pooled(self.fit(models.take(~is_fitted))))
        models = Models.join([models.take(is_fitted), given]).by_series()
        return models.take(regressors.has_all_regressors(models, searched, len(self.series)))

    def _of_kind(self, code: int) -> Models:
        recipe = RECIPES[code - 1]
        found = self._searched(recipe) if recipe.orders is None else self._unfitted(recipe)
        return replace(found, membership=found.membership.set(kind=code))

    def fit(self, models: Models) -> Models:
        """Each on its own window, from its `point`. Those without a sound fit are left out."""
        windows = self.series.take(models.series).since(models.start)
        own = models.set(series=np.arange(len(models)))
        own = own.take(has_enough_data(windows, own))
        starts = warm_starts(own)
        label = "Fitting members"
        rooms = [self._plain_room]
        own = fit_models(windows, own, starts, self.runtime, True, ROUGH_TOLERANCE, label, rooms)
        own = own.take(is_sound(windows, own))
        return own.set(series=models.series[own.series])

    def parameters_of_patterns(self, models: Models) -> np.ndarray:
        """How many each member has spent on its seasonal pattern."""
        spent = np.zeros(len(models))
        for rows in groups(models.membership.kind):
            adjustment = RECIPES[models.membership.kind[rows[0]] - 1].adjustment
            if adjustment in self.patterns:
                spent[rows] = self.patterns[adjustment].parameters[models.series[rows]]
        return spent

    @cached_property
    def patterns(self) -> dict[Adjustment, Patterns]:
        periods = dict.fromkeys((Adjustment.STEADY, Adjustment.RECENT), self.periods[1])
        periods[Adjustment.LONGEST] = max(self.periods[2:], default=1)
        return {
            adjustment: self._patterns(period, _MEMORY[adjustment])
            for adjustment, period in periods.items()
            if period > 1
        }

    def _patterns(self, period: int, memory: float) -> Patterns:
        found = harmonics(self._without_regression, period, self.multiplies, memory)
        if self.company is None:
            return shrunk(found, period)
        common = pooling.common_harmonics(found, period, self._sizes, self.company)
        return shrunk(found, period, common)

    @cached_property
    def _without_regression(self) -> SeriesSet:
        """A seasonal difference keeps the season from passing for an effect of the regressors."""
        if not self.base.beta.size:
            return self.series
        seasonal = self.fit(self._unfitted(SEASONAL_SMOOTHING))
        return regressors.without_regression(self.series, seasonal)

    @cached_property
    def _sizes(self) -> pooling.Sizes:
        return pooling.Sizes.of(self.series)

    def _pooled(self, models: Models) -> Models:
        if self.company is None or not len(models):
            return models
        models = pooling.with_pooled_coefficients(models, self.company)
        return self.fit(pooling.with_pooled_drifts(models, self._sizes, self.company))

    @property
    def _plain_room(self) -> Room:
        return *self.base.room[:2], 0, 0

    @cached_property
    def _growth(self) -> np.ndarray:
        """Of each positive series a step: over its history, or if faster its last 8 steps or so."""
        fastest = np.zeros(len(self.series))
        rows = self.base.series[self.may_log[self.base.series]]
        own = self.series.take(rows)
        lag = -(-8 // self.periods[1]) * self.periods[1]
        ends = own.stop - np.arange(1, 4)[:, None]  # three pairs of values must agree
        for steps in (own.span - 3, np.minimum(lag, own.span - 3)):
            growth = np.log(own.values[ends]) - np.log(own.values[ends - steps])
            fastest[rows] = np.fmax(fastest[rows], growth.min(0) / np.maximum(steps, 1))
        return fastest

    @cached_property
    def _is_sporadic(self) -> np.ndarray:
        return self.series.is_sporadic(self.periods[1])

    def _transformed(self, recipe: Recipe, has_trend: bool) -> Models:
        """The base models that the recipe suits, on its scale."""
        base = self.base
        if recipe.suits != "both":
            base = base.take(self._is_sporadic[base.series] == (recipe.suits == "sporadic"))
        transform = base.transform
        if recipe.logs:
            share = 0.5 if recipe.constant == "half" else has_trend
            logged = self.may_log & (share * self._growth <= _FASTEST_GROWTH)
            transform = transform.set(logged[base.series], power=0)
        return self.adjusted(replace(base, transform=transform), recipe.adjustment)

    def adjusted(self, models: Models, adjustment: Adjustment) -> Models:
        """With their series' seasonal pattern, where there is one."""
        if adjustment is Adjustment.NONE or adjustment not in self.patterns:
            return models
        values = self.patterns[adjustment].values[models.series]
        used = np.ptp(values, axis=1) > 0
        transform = replace(models.transform, pattern=values * used[:, None]).set(
            period=values.shape[1] * used, multiplies=self.multiplies[models.series] & used
        )
        return replace(models, transform=transform)

    def _searched(self, recipe: Recipe) -> Models:
        """The best orders by AICc, after tests for the differences."""
        base = self._transformed(recipe, has_trend=True)
        is_adjusted = recipe.adjustment is not Adjustment.NONE
        if recipe.logs:
            base = base.take((self.may_log & (self._growth <= _FASTEST_GROWTH))[base.series])
        if is_adjusted:
            base = base.take(base.transform.period > 0).in_room(self._plain_room)
        if not len(base):
            return self.base.take(slice(0))
        most = 1 if recipe.logs or is_adjusted else Rules().max_d
        given_D = 0 if is_adjusted else None
        d, D = choose_differences(self.series, base, None, given_D, most, self.runtime)
        base = with_differences(base, d, D)
        tried = search_orders(self.series, base, Rules(drift=not recipe.logs), self.runtime)
        best = tried.models.take(tried.best())
        if is_adjusted:
            return best
        self.candidates.append(tried.listed("aicc"))
        if len(self.periods) > 2 and len(best):
            best = with_longer_seasons(self.series, best, "aicc", self.runtime)
        return best

    def _unfitted(self, recipe: Recipe) -> Models:
        """For the series that have the seasons for it, if the user's limits allow its orders."""
        p, d, q, P, D, Q = (*(recipe.orders or ()), 0, 0, 0)[:6]
        period = self.periods[1]
        has_constant = recipe.constant != "none"
        base = self._transformed(recipe, has_trend=d + D + has_constant > 1)
        suits = np.full(len(base), np.less_equal((p, q, P, Q), base.room[:4]).all())
        if recipe.is_seasonal:
            suits &= self.series.observed[base.series] >= recipe.cycles * period
            suits &= period > 1
        if recipe.adjustment is Adjustment.LONGEST:
            suits &= base.transform.period > 0
        if not suits.any():
            return self.base.take(slice(0))
        base = base.take(suits)
        models = base.with_orders(base.orders.only(p, d, q, P, D, Q), has_constant)
        if recipe.short:
            models = models.set(start=np.maximum(models.start, self._window_starts[models.series]))

        layout = models.layout
        reflections = np.zeros(layout.size)
        for where, order, typical in zip(layout.slices, (p, q, P, Q), _TYPICAL, strict=False):
            reflections[where][:1] = typical * (order > 0)
        if recipe.ma is not None:
            place = layout.slices[1].start
            reflections[place] = -recipe.ma
            models = models.set(np.s_[:, place], values=recipe.ma, free=False)
        return models.set(point=layout.unsquash(reflections))

    @cached_property
    def _window_starts(self) -> np.ndarray:
        """The first step of each series' short window, or 0 if that would be most of it."""
        series = self.series
        length = np.maximum(2 * half_life(series.span), _CYCLES_IN_A_WINDOW * self.periods[1])
        start = series.stop - series.begin - length.astype(np.int64)
        return np.where(length < 0.75 * series.span, start, 0)

    def _with_halved_drifts(self, models: Models) -> Models:
        """The Theta method is exponential smoothing with half of the drift."""
        halved = _halves_drift(models)
        theta = models.take(halved)
        theta = theta.set(np.s_[:, theta.layout.size], values=theta.mean / 2, free=False)
        return Models.join([models.take(~halved), self.fit(theta)])


def _halves_drift(models: Models) -> np.ndarray:
    return np.array([False, *(x.constant == "half" for x in RECIPES)])[models.membership.kind]


def _distinct(models: Models) -> Models:
    """The first of each series' models that have the same form, scale and window."""
    transform = models.transform
    keys = [
        models.series,
        *models.orders.keys,
        *models.free[:, : models.layout.size + 1].T,
        *(models.values * ~models.free)[:, : models.layout.size].T,
        models.start,
        _halves_drift(models),
        transform.needs_positive,
        transform.pattern @ np.cos(np.arange(transform.pattern.shape[1])),
    ]
    first = np.unique(np.column_stack(keys), axis=0, return_index=True)[1]
    return models.take(np.sort(first))
