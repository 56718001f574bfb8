"""Choose and estimate one series' holidays and long seasons, by generalised least squares."""

from copy import deepcopy
from dataclasses import replace

import numpy as np

from jaxcast.calendars.anniversaries import is_anniversary
from jaxcast.design.effects import Effects, Kind
from jaxcast.design.histories import Design
from jaxcast.design.precision import Precision
from jaxcast.design.smoothness import likeliest_ridges
from jaxcast.design.terms import calendar_columns, sparing_weekends
from jaxcast.engine.models import Models
from jaxcast.engine.table import batches, groups

# A holiday's term needs this |t|. Of a hundred idle terms, about one in three series keeps one.
_LEAST_T = 3.0
# Without any one of its years, a guessed holiday's term must keep this |t| and share of its size.
_LEAST_T_WITHOUT_A_YEAR = 2.0
_LEAST_SHARE_WITHOUT_A_YEAR = 0.5
_VALUES_A_HARMONIC = 4
_CYCLES_BEYOND_DOUBT = 4
_FEW_DAYS = 6  # a column of more is filtered sooner by FFT
_NOTHING = 1e-7
_NUMBERS_AT_ONCE = 2**21


class _Regression:
    """Cross products of columns and then the target, and the Cholesky factor of those chosen."""

    def __init__(self, products: np.ndarray, floor: np.ndarray, spare: float) -> None:
        self.products = products
        self.floor = floor
        self.spare = spare
        self.chosen: list[int] = []
        self.ridges = np.zeros(len(products))
        self._factor = np.zeros(products.shape)
        # What the chosen columns leave of each one's square, and of its product with the target.
        self._left = products.diagonal().copy()
        self._with_target = products[-1].copy()

    @classmethod
    def of(cls, columns: np.ndarray, products: np.ndarray, spare: float) -> "_Regression":
        """With floors at what rounding may leave of each column."""
        floor = _NOTHING * np.maximum(products.diagonal(), _NOTHING * (columns**2).sum(1))
        floor[-1] *= _NOTHING
        return cls(products, floor, spare)

    def copy(self) -> "_Regression":
        return deepcopy(self, {id(self.products): self.products})

    @property
    def variance(self) -> float:
        return max(self._left[-1], self.floor[-1]) / max(self.spare, 1)

    def gains(self) -> np.ndarray:
        """What each column alone would take from the sum of squares."""
        return self._with_target**2 / np.where(self._left > self.floor, self._left, np.inf)

    def add(
        self, columns: np.ndarray | list[int], ridges: np.ndarray | float = 0.0
    ) -> "_Regression":
        """A ridge is the noise variance over the prior variance of a column's coefficient."""
        for j, ridge in zip(columns, np.broadcast_to(ridges, len(columns)), strict=True):
            if self._left[j] > self.floor[j]:
                earlier = self._factor[: len(self.chosen)]
                pivot = self._left[j] + ridge
                row = (self.products[j] - earlier[:, j] @ earlier) / np.sqrt(pivot)
                self._factor[len(self.chosen)] = row
                self.spare -= self._left[j] / pivot
                self._left -= row * row
                self._with_target -= row[-1] * row
                self.chosen.append(j)
                self.ridges[j] = ridge
        return self

    def covariance(self) -> np.ndarray:
        """Of the chosen columns' coefficients, over the noise variance."""
        products = self.products[np.ix_(self.chosen, self.chosen)]
        return np.linalg.inv(products + np.diag(self.ridges[self.chosen]))

    def add_holidays(self, columns: np.ndarray) -> "_Regression":
        """The most significant one, again and again."""
        while len(columns) and self.spare > 10:
            gains = self.gains()[columns]
            variance = self.variance - gains.max() / self.spare
            if not gains.max() > _LEAST_T**2 * max(variance, self.floor[-1]):
                break
            self.add([columns[gains.argmax()]])
        return self

    def add_season(self, columns: np.ndarray, is_trusted: bool) -> "_Regression":
        """Its first harmonics, shrunk, if the data show it. `columns` are sines and cosines."""
        columns = columns[: 2 * max(int(self.spare) // _VALUES_A_HARMONIC, 0)]
        if not (self._left > self.floor)[columns[:2]].any() or not self._left[-1] > self.floor[-1]:
            return self
        both = np.r_[columns, -1]
        explained = self._factor[: len(self.chosen), both]
        left = self.products[np.ix_(both, both)] - explained.T @ explained
        information = self.products.diagonal()[columns[:2]].mean()
        ridges = likeliest_ridges(left, information, self.floor[both], self.spare, is_trusted)
        return self.add(columns[: len(ridges)], ridges)


def _filtered(precision: Precision, columns: np.ndarray) -> np.ndarray:
    """`Precision.filtered`, as (column, 2, time). Most of a holiday's column is 0."""
    filtered = np.zeros((len(columns), 2, columns.shape[1]))
    is_used = columns != 0
    is_dense = is_used.sum(1) > _FEW_DAYS
    for rows in batches(np.flatnonzero(is_dense), _NUMBERS_AT_ONCE // columns.shape[1]):
        filtered[rows] = precision.filtered(columns[rows, None])[:, 0]
    column, time = np.divmod(np.flatnonzero(is_used & ~is_dense[:, None]), columns.shape[1])
    turn = np.arange(len(column)) - np.searchsorted(column, column)
    for now in groups(turn):
        dummies = precision.filtered_dummies(time[now, None])[:, 0]
        filtered[column[now]] += columns[column[now], time[now], None, None] * dummies
    return filtered


def _cross_products(filtered: np.ndarray) -> np.ndarray:
    first, second = filtered.swapaxes(0, 1)
    return first @ first.T - second @ second.T


def cross_products(precision: Precision, columns: np.ndarray) -> np.ndarray:
    """X'PX for one history's `columns`."""
    return _cross_products(_filtered(precision, columns))


def _products_about_a_line(model: Models, columns: np.ndarray) -> np.ndarray:
    """X'PX for a stretch with a slope of its own, as else an S-curve would pass for a wave."""
    time = np.arange(columns.shape[1])
    precision = Precision.of(model, np.array([len(time)]))
    products = cross_products(precision, np.vstack([time, columns]))
    explained = np.outer(products[0], products[0]) / max(products[0, 0], _NOTHING)
    return (products - explained)[1:, 1:]


def _repeats(
    model: Models, columns: np.ndarray, cycle: int, fit: _Regression, waves: np.ndarray
) -> bool:
    """Whether the chosen `waves`, estimated without each cycle in turn, help to forecast it.

    Otherwise one event, such as a lockdown, would be forecast to come every year.
    """
    length = columns.shape[1]
    if length >= _CYCLES_BEYOND_DOUBT * cycle:
        return True
    chosen = np.array(fit.chosen)
    is_wave = np.isin(chosen, waves)
    effect = fit.covariance() @ fit.products[chosen, -1]
    y = columns[-1] - effect[~is_wave] @ columns[chosen[~is_wave]]
    own = np.vstack([columns[chosen[is_wave]], y])
    by_cycle = [
        _products_about_a_line(model, part)
        for part in np.split(own, range(length % cycle, length, cycle), axis=1)
        if part.shape[1] > max(model.lost[0], 1)
    ]
    ridges = np.diag(fit.ridges[chosen[is_wave]])
    whole = sum(by_cycle)
    gain = 0.0
    for products in by_cycle:
        others = whole - products
        sizes = np.linalg.solve(others[:-1, :-1] + ridges, others[:-1, -1])
        gain += sizes @ (2 * products[:-1, -1] - products[:-1, :-1] @ sizes)
    return gain > np.log(length) * fit.variance


def _cycle_to_test(design: Design, terms: Effects, first_column: np.ndarray) -> int | None:
    """The steps after which a season's `terms` must repeat, or None if they are taken on trust."""
    seasons = {name: x[design.source[terms.series[0]]] for name, x in design.panel.seasons.items()}
    if terms.kind[0] == Kind.TRADING_DAYS:
        return None
    if terms.kind[0] == Kind.WEEKEND:
        week = round(seasons["week"])
        is_weekend = first_column[round(seasons["day"]) :]  # a difference uses up the first day
        return week if is_weekend[week:] @ is_weekend[:-week] >= seasons["day"] else None
    return round(seasons[terms.name[0]])


def _resting_on_one_day(
    precision: Precision,
    columns: np.ndarray,
    filtered: np.ndarray,
    fit: _Regression,
    among: np.ndarray,
) -> np.ndarray:
    """Those of the chosen columns `among` that fade once one of their days has a dummy.

    Such a term has taken an accident, such as a strike or a new price, for a holiday.
    """
    places = np.flatnonzero(np.isin(fit.chosen, among))
    if not len(places):
        return places
    size = len(fit.chosen)
    term, day = np.nonzero(columns[np.array(fit.chosen)[places]])
    term = places[term]
    dummies = precision.filtered_dummies(day[:, None])[:, 0]
    products = _cross_products(np.vstack([filtered[fit.chosen], dummies, filtered[-1:]]))
    covariance = fit.covariance()
    slopes = covariance @ products[:size, size:]
    left = products[size:, size:] - products[size:, :size] @ slopes
    information = np.maximum(left.diagonal(), _NOTHING * products.diagonal()[size:])[:-1]
    overlap = slopes[term, np.arange(len(term))]
    effect = slopes[term, -1]
    without = np.abs(effect) - np.sign(effect) * overlap * left[:-1, -1] / information
    error = np.sqrt(fit.variance * (covariance[term, term] + overlap**2 / information))
    least = np.maximum(
        _LEAST_T_WITHOUT_A_YEAR * error, _LEAST_SHARE_WITHOUT_A_YEAR * np.abs(effect)
    )
    return np.array(fit.chosen)[term[~(without >= least)]]


def fit_calendar(
    design: Design,
    steps: np.ndarray,
    terms: Effects,
    model: Models,
    precision: Precision,
    y: np.ndarray,
    regressors: np.ndarray,
    rivals: np.ndarray,
    spare: float,
    chosen_before: Effects | None,
    doubts_guesses: bool,
    trusts_the_year: bool,
) -> Effects:
    """The terms that a history has earned.

    Args:
        design: Holds the history.
        steps: Those of `y`, which has no gaps and ends with zeros past the history's end.
        terms: Those that it might have.
        model: The history's.
        precision: Of that model, over the history.
        regressors: (column, time), estimated alongside.
        rivals: (column, time), the spikes found so far, which are still in `y`. They compete with
            the holidays, since either may have been taken for the other.
        spare: The degrees of freedom.
        chosen_before: The terms of an earlier round. A long history chooses among those alone,
            since it shows them clearly at once and each round is dear.
        doubts_guesses: Whether a holiday that the user did not name must hold without any one day.
        trusts_the_year: Whether that season is kept on a mere hint.
    """
    if chosen_before is not None and len(terms) * precision.length[0] > _NUMBERS_AT_ONCE:
        days = chosen_before.take(chosen_before.kind == Kind.HOLIDAY)
        terms = Effects.join([terms.take(terms.is_season), days])
    if not len(terms):
        return terms
    columns = np.vstack([calendar_columns(design, terms, steps), regressors, rivals, y])
    columns *= precision.inside
    filtered = _filtered(precision, columns)
    given = len(terms) + np.arange(len(regressors))
    of_rivals = len(terms) + len(regressors) + np.arange(len(rivals))
    holidays = np.r_[np.flatnonzero(terms.kind == Kind.HOLIDAY), of_rivals]

    # Each kind is chosen beside the other, so that neither stands in for it.
    base = _Regression.of(columns, _cross_products(filtered), spare).add(given)
    first = base.copy().add_holidays(holidays)
    for name in dict.fromkeys(terms.name[terms.is_season]):
        season = np.flatnonzero(terms.is_season & (terms.name == name))
        is_trusted = trusts_the_year and name == "year"
        trial = first.copy().add_season(season, is_trusted)
        if trial.chosen != first.chosen:
            used = columns[:, : precision.length[0]]
            cycle = _cycle_to_test(design, terms.take(season), used[season[0]])
            if is_trusted or cycle is None or _repeats(model, used, cycle, trial, season):
                first = trial
    waves = [j for j in first.chosen if j < len(terms) and terms.is_season[j]]
    is_guess = (terms.kind == Kind.HOLIDAY) & (design.guesses_holidays | is_anniversary(terms.name))
    guessed = np.flatnonzero(is_guess & doubts_guesses)
    base.add(waves, first.ridges[waves])
    while True:
        final = base.copy().add_holidays(holidays)
        accidents = _resting_on_one_day(precision, columns, filtered, final, guessed)
        if not len(accidents):
            break
        holidays = np.setdiff1d(holidays, accidents)

    chosen = np.array(final.chosen, int)
    covariance = final.covariance()
    effect = covariance @ final.products[chosen, -1]
    t = effect / np.sqrt(final.variance * np.abs(covariance.diagonal()))
    own = chosen < len(terms)
    found = replace(terms.take(chosen[own]), effect=effect[own], t=t[own])
    length = precision.length[0]
    found = sparing_weekends(design, found, steps[:length], y[:length])
    # A day that was chosen for its size is overestimated, most of all a rare one.
    kept = np.where(found.is_season, 1, 1 - 1 / np.maximum(found.t**2, 1))
    return found.set(effect=found.effect * kept).take(kept > 0)
