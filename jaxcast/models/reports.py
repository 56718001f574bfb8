"""Tables that describe fitted models."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jaxcast.design.effects import Effects, Kind
from jaxcast.engine.in_sample import ljung_box
from jaxcast.engine.models import Models, Orders
from jaxcast.engine.table import batches, groups, rows_of
from jaxcast.engine.uncertainty import covariances
from jaxcast.errors import InputError
from jaxcast.estimate.criteria import CRITERIA
from jaxcast.estimate.likelihood.information import standard_errors
from jaxcast.estimate.status import Status
from jaxcast.limits import check_answer_size
from jaxcast.models import notes
from jaxcast.models.state import State
from jaxcast.select.ensemble.recipes import KIND_NAMES

_MOST_NAMES = 4
_NUMBERS_AT_ONCE = 2**23
_STATUS_NAMES = np.array([status.name.lower() for status in Status], object)


def _order_columns(orders: Orders, constant: np.ndarray) -> dict[str, np.ndarray]:
    """The plain orders and the main season's."""
    each = [
        x[:, factor].astype(np.int64) for factor in (0, 1) for x in (orders.p, orders.d, orders.q)
    ]
    return dict(zip("pdqPDQ", each, strict=True)) | {"constant": constant}


def _regressor_words(names: Sequence[str], given: int, used: np.ndarray) -> list[str]:
    """The first `given` names are the user's; Fourier terms follow."""
    words = [name for name, is_used in zip(names[:given], used, strict=False) if is_used]
    if len(words) > _MOST_NAMES:
        words[_MOST_NAMES - 1 :] = [f"{len(words) - _MOST_NAMES + 1} more regressors"]
    return words + ["Fourier terms"] * bool(used[given:].any())


def descriptions(state: State, models: Models) -> np.ndarray:
    """Such as "ARIMA(0,1,1) with drift and price"."""
    text = np.empty(len(models), object)
    constant = models.has_constant
    used = models.free[:, models.layout.size + 1 :] | (models.beta != 0)
    given = len(state.design.panel.regressor_names)
    pattern = models.transform.period
    for rows in groups(
        *models.orders.keys, constant, pattern, models.transform.multiplies, *used.T
    ):
        i = rows[0]
        words = ["drift" if models.orders.d[i].any() else "mean"] * bool(constant[i])
        words += _regressor_words(state.design.names, given, used[i])
        seasonal = "factors" if models.transform.multiplies[i] else "terms"
        words += [f"{pattern[i]} seasonal {seasonal}"] * bool(pattern[i])
        listed = " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
        text[rows] = models.orders.describe(i) + (f" with {listed}" if words else "")
    return text


def _fit_columns(state: State, models: Models) -> dict[str, np.ndarray]:
    """An exact fit has no likelihood to report."""
    scores = {"loglik": models.loglik} | {name: models.criterion(name) for name in CRITERIA}
    with np.errstate(over="ignore"):
        sigma2 = models.sigma**2
    return (
        {"model": descriptions(state, models)}
        | _order_columns(models.orders, models.has_constant)
        | {"lambda": models.transform.power}
        | {name: np.where(models.sigma > 0, x, np.nan) for name, x in scores.items()}
        | {"sigma2": sigma2}
    )


def _observed(state: State) -> np.ndarray:
    """How many values of each series count, which the steps of a changing clock do not tell."""
    design = state.design
    if not design.panel.has_clock_changes:
        return state.series.observed
    seen = ~np.isnan(design.panel.values) & ~design.excluded
    return np.bincount(design.owners, seen, len(design)).astype(np.int64)


def outliers(state: State) -> Any:
    found = state.repairs.effects.outliers_in_order()
    kinds = np.array([kind.name.lower() for kind in Kind], object)[found.kind]
    columns = {"kind": kinds, "effect": in_units(state, found), "t": found.t}
    position = state.design.position(found.series, found.at)
    return state.design.panel.table(found.series, columns, position)


def in_units(state: State, outliers: Effects) -> np.ndarray:
    """What each outlier adds to the value at its own time, whatever the effects' scale."""
    y, modelled = (
        x.values[x.begin[outliers.series] + outliers.at, None]
        for x in (state.design.series, state.repairs.launched(state.design))
    )
    scale = state.repairs.histories.scale.take(outliers.series)
    curve = scale.over(outliers.at, 1)
    without = curve.inverse(curve.forward(modelled) - outliers.effect[:, None])
    return np.where(scale.needs_positive, (y - without)[:, 0], outliers.effect)


def summary(state: State) -> Any:
    series = state.series
    report = state.outcome.report
    models = state.outcome.leading()
    lags, statistic, p_value = ljung_box(series, models, state.season, state.runtime())
    tests = {"ljung_box": statistic, "ljung_box_lags": lags, "ljung_box_p": p_value}
    of_models = _fit_columns(state, models) | tests | {"evaluations": models.evaluations}
    columns = {}
    for name, x in of_models.items():
        columns[name] = np.full(len(series), {"f": np.nan, "O": ""}.get(x.dtype.kind, 0), x.dtype)
        columns[name][models.series] = x
    columns |= {"n_obs": _observed(state), "period": state.season.astype(np.int64)}
    columns |= {"status": _STATUS_NAMES[report.status], "message": notes.messages(state)}
    columns["repairs"] = notes.repairs(state)
    return state.design.panel.table(np.arange(len(series)), columns)


def member_column(state: State, rows: np.ndarray) -> dict[str, np.ndarray]:
    """For an ensemble, the number within its series of each of these models."""
    if state.estimator._kind != "EnsembleARIMA":
        return {}
    series = state.outcome.models.series
    return {"member": rows - np.searchsorted(series, series[rows])}


def terms_in_use(state: State) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The model, the place among its values, and the name of every estimated or held term."""
    models = state.outcome.models
    layout = models.layout
    used = models.free | (models.values != 0)
    used[:, : layout.size] = layout.mask(models.orders.arma)
    row, term = np.nonzero(used)
    names = np.empty(len(row), object)
    for same in groups(*models.orders.period[row].T):
        own = models.take(row[same[:1]]).layout.names
        names[same] = np.array([*own, "mean", *state.design.names], object)[term[same]]
    names[(term == layout.size) & (models.lost[row] > 0)] = "drift"
    return row, term, names


def _estimates(state: State) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Rows of the models, their standard errors, and their correlations."""
    models = state.outcome.models
    for rows in batches(np.arange(len(models)), _NUMBERS_AT_ONCE // models.values.shape[1] ** 2):
        matrices, units = covariances(state.series, models.take(rows), state.runtime())
        variances = np.diagonal(matrices, axis1=1, axis2=2)
        errors = standard_errors(variances, models.free[rows], models.layout.size)
        with np.errstate(all="ignore"):
            yield rows, units * errors, matrices / (errors[:, None] * errors[..., None])


def coefficients(state: State) -> Any:
    models = state.outcome.models
    errors = np.empty(models.values.shape)
    for rows, own, _ in _estimates(state):
        errors[rows] = own
    row, term, names = terms_in_use(state)
    columns = {"term": names, "estimate": models.values[row, term], "stderr": errors[row, term]}
    return state.design.panel.table(models.series[row], member_column(state, row) | columns)


def covariance(state: State) -> Any:
    models = state.outcome.models
    size = models.values.shape[1]
    check_answer_size(len(models), size, size)
    matrices = np.empty((len(models), size, size))
    for rows, errors, correlations in _estimates(state):
        matrices[rows] = correlations * errors[:, None] * errors[..., None]
    row, term, names = terms_in_use(state)
    second, first = rows_of(row, row)
    row = row[first]
    columns = {"term": names[first], "other": names[second]}
    columns["covariance"] = matrices[row, term[first], term[second]]
    return state.design.panel.table(models.series[row], member_column(state, row) | columns)


def weights(state: State) -> Any:
    models = state.outcome.models
    columns = member_column(state, np.arange(len(models))) | {"weight": models.weight}
    membership = models.membership
    shape = membership.error_shape(1)
    reasons = {
        "kind": np.array(KIND_NAMES, object)[membership.kind],
        "past_error": np.where(membership.kind > 0, membership.past_error.astype(float), np.nan),
        "n_fitted": models.count + models.lost,
        "spread": shape.spread[:, 0],
        "skew": shape.skew[:, 0],
        "offset": membership.offset,
    }
    return state.design.panel.table(models.series, columns | _fit_columns(state, models) | reasons)


def candidates(state: State) -> Any:
    if state.estimator._kind == "ARIMA":
        raise InputError("ARIMA fits one given order. AutoARIMA and EnsembleARIMA have candidates.")
    listed = state.outcome.candidates
    criterion = getattr(state.estimator, "criterion", "aicc")
    columns = _order_columns(listed.orders, listed.constant) | {"lambda": listed.power}
    columns |= {criterion: listed.score, "admissible": listed.admissible}
    return state.design.panel.table(listed.series, columns)
