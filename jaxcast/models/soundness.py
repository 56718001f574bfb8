"""Refuse a model file whose checksums hold but whose contents no fit could have given."""

from collections.abc import Container
from typing import Any

import numpy as np

from jaxcast import limits
from jaxcast.core.roots import has_roots_outside
from jaxcast.design import trading_days, weekends
from jaxcast.design.effects import Kind
from jaxcast.engine.membership import LEADS, Membership
from jaxcast.engine.models import Models, Orders, Room
from jaxcast.engine.table import SeriesTable, Table
from jaxcast.engine.transform import Transform
from jaxcast.estimate.status import Status
from jaxcast.models.state import State
from jaxcast.select.ensemble.recipes import KIND_NAMES

# These may be absent, and are then 0.
_UNSAVED = ("models/point", "models/doubt", "models/membership/offset")
_ANY_WIDTH = ("/pattern", "/log_spread", "/skew", "candidates/orders/")


class Unsound(Exception):
    """The message is a clause that says what is impossible."""


def _require(holds: Any, what: str) -> None:
    if not np.all(holds):
        raise Unsound(f"{what} are impossible")


def checked_room(room: Any) -> Room:
    room = tuple(map(int, room))
    _require(len(room) in range(4, 65, 2) and min(room) >= 0, "the models' orders")
    _require(max(room[:2]) <= limits.MAX_ORDER, "the models' orders")
    _require(max(room[2:]) <= limits.MAX_SEASONAL_ORDER, "the models' seasonal orders")
    return room


def check_arrays(table: Table, blank: Table, prefix: str, saved: Container[str]) -> None:
    """Each array was saved, is as long as the others, and has the blank's type and width."""
    expected = blank.to_arrays(prefix)
    for name, x in table.to_arrays(prefix).items():
        like = expected[name]
        if name not in saved and name not in _UNSAVED:
            raise Unsound(f"it lacks {name}")
        fits = x.shape[1:] == like.shape[1:] or any(part in name for part in _ANY_WIDTH)
        fits &= x.ndim == like.ndim and len(x) == len(table) and x.dtype.kind == like.dtype.kind
        _require(fits, f"the shape or type of {name}")


def check(state: State) -> None:
    n = len(state.design)
    status = state.outcome.report.status
    models = state.outcome.models
    _require(status.shape == (n,) and np.isin(status, list(Status)).all(), "the statuses")
    season = state.season
    _require(season.shape == (n,) and season.dtype.kind == "i", "the seasons")
    _require((season >= 1) & (season <= limits.MAX_PERIOD), "the seasons")
    for table in (models, state.outcome.candidates):
        _check_owners(table, n)
        _check_orders(table.orders)
    _check_models(models)
    _check_repairs(state)
    total = np.bincount(models.series, models.weight, n)
    _require(np.abs(total - state.has_model) < 1e-6, "the models' weights")


def _check_owners(table: SeriesTable, n: int) -> None:
    rising = np.diff(table.series, prepend=0, append=n - 1) >= 0
    _require(rising, "the series' numbers")


def _check_orders(orders: Orders) -> None:
    _require(len({x.shape for x in orders.columns().values()}) == 1, "the orders")
    _require([(x >= 0).all() for x in orders.columns().values()], "the orders")
    _require(orders.d <= limits.MAX_DIFFERENCES, "the numbers of differences")
    _require(orders.period <= limits.MAX_PERIOD, "the periods")
    _require(orders.period[:, 0] == 1, "the periods")
    _require((orders.period > 1)[:, 1:] | ~orders.in_use[:, 1:], "the periods")


def _check_models(models: Models) -> None:
    orders = models.orders
    _require(orders.arma <= models.room, "the orders")
    reach = np.maximum(np.add(models.room[::2], orders.d), models.room[1::2])
    _require((reach * orders.period).sum(1) <= 2 * limits.MAX_LAG, "the longest lags")
    _require([0 <= j < len(models.room) for j in models.direct], "the held terms")
    _require(np.isfinite(models.values), "the coefficients")
    _require(models.layout.mask(orders.arma) | (models.coefficients == 0), "the coefficients")
    for where in models.layout.slices[::2]:
        _require(has_roots_outside(models.coefficients[:, where], 0.99), "the AR coefficients")
    _require((models.sigma >= 0) & (models.spikes >= 0), "the variances")
    _require((models.weight >= 0) & (models.weight < 1 + 1e-6), "the models' weights")
    _require((models.count >= 0) & (models.start >= 0), "the numbers of observations")
    _check_transform(models.transform)
    _check_membership(models.membership)


def _check_membership(membership: Membership) -> None:
    _require((membership.kind >= 0) & (membership.kind < len(KIND_NAMES)), "the members' kinds")
    _require(membership.past_error >= 0, "the members' past errors")
    _require(np.isfinite(membership.offset), "the members' offsets")
    for x, most in ((membership.log_spread, 400), (membership.skew, 5)):
        _require(x.shape[1] in (0, len(LEADS)) and (np.abs(x) < most).all(), "the calibrations")


def _check_repairs(state: State) -> None:
    histories = state.repairs.histories
    effects = state.repairs.effects
    lengths = state.design.panel.lengths
    _require(len(histories) == len(lengths), "the repairs")
    _require((histories.launch >= 0) & (histories.launch <= 2 * lengths), "the launches")
    _check_transform(histories.scale)
    _check_owners(effects, len(lengths))
    _require(np.isin(effects.kind, list(Kind)) & np.isfinite(effects.effect), "the effects")
    outliers = effects.take(effects.is_outlier)
    _require((outliers.at >= 0) & (outliers.at < 2 * lengths[outliers.series]), "the outliers")
    days = effects.take(effects.kind == Kind.HOLIDAY)
    _require(state.design.holidays is not None or not len(days), "the holidays")
    _require((days.at >= -10) & (days.at <= days.until) & (days.until <= 10), "the holidays")
    seasons = effects.name[effects.is_wave]
    _require(not len(seasons) or set(seasons) <= set(state.design.panel.seasons), "the seasons")
    _require(bool(state.design.panel.seasons) or not effects.is_of_weekdays.any(), "the weekdays")
    days = effects.take(effects.kind == Kind.WEEKEND)
    _require(np.isin(days.name, list(weekends.FIRST_HOURS)), "the weekends")
    _require((days.at >= 0) & (days.at < 2 * weekends.HARMONICS), "the weekends")
    terms = effects.at[effects.kind == Kind.TRADING_DAYS]
    _require((terms >= 0) & (terms < trading_days.TERMS), "the trading days")


def _check_transform(transform: Transform) -> None:
    _require(~(np.abs(transform.power) > 3) & (transform.unit > 0), "the transforms")
    _require(np.isfinite(transform.pattern), "the seasonal patterns")
    width = transform.pattern.shape[1]
    _require((transform.period >= 0) & (transform.period <= width), "the seasonal patterns")
