"""Tables that describe fitted models."""

from typing import Any

import numpy as np

from jaxcast.engine.in_sample import ljung_box
from jaxcast.engine.models import ARMA, Models, groups
from jaxcast.engine.uncertainty import covariances
from jaxcast.errors import InputError
from jaxcast.estimate.criteria import CRITERIA
from jaxcast.estimate.likelihood.information import standard_errors
from jaxcast.estimate.status import Status
from jaxcast.models.state import State
from jaxcast.select.fallbacks import describe

_STATUS_NAMES = np.array([status.name.lower() for status in Status], object)


def _order_columns(orders: np.ndarray, constant: np.ndarray) -> dict[str, np.ndarray]:
    return dict(zip("pdqPDQ", orders.T.astype(np.int64), strict=True)) | {"constant": constant}


def descriptions(models: Models) -> np.ndarray:
    """Such as "ARIMA(0,1,1) with drift"."""
    text = np.empty(len(models), object)
    constant, lost = models.has_constant, models.lost
    for rows in groups(*models.orders.T, constant):
        suffix = (" with drift" if lost[rows[0]] else " with mean") * bool(constant[rows[0]])
        text[rows] = describe(models.orders[rows[0]], models.layout.period) + suffix
    return text


def _fit_columns(models: Models) -> dict[str, np.ndarray]:
    """An exact fit has no likelihood to report."""
    scores = {"loglik": models.loglik} | {name: models.criterion(name) for name in CRITERIA}
    with np.errstate(over="ignore"):
        sigma2 = models.sigma**2
    return (
        {"model": descriptions(models)}
        | _order_columns(models.orders, models.has_constant)
        | {"lambda": models.power}
        | {name: np.where(models.sigma > 0, x, np.nan) for name, x in scores.items()}
        | {"sigma2": sigma2}
    )


def summary(state: State) -> Any:
    series, report, models = state.design.series, state.outcome.report, state.outcome.leading()
    lags, statistic, p_value = ljung_box(series, models, state.season, state.runtime())
    tests = {"ljung_box": statistic, "ljung_box_lags": lags, "ljung_box_p": p_value}
    columns = {}
    for name, x in (_fit_columns(models) | tests | {"evaluations": models.evaluations}).items():
        columns[name] = np.full(len(series), {"f": np.nan, "O": ""}.get(x.dtype.kind, 0), x.dtype)
        columns[name][models.series] = x
    columns |= {"n_obs": series.observed, "period": np.full(len(series), state.season)}
    columns |= {"status": _STATUS_NAMES[report.status], "message": report.message}
    return state.design.panel.table(np.arange(len(series)), columns)


def member_column(state: State, rows: np.ndarray) -> dict[str, np.ndarray]:
    """For an ensemble, the number within its series of each of these models."""
    if type(state.estimator).__name__ != "EnsembleARIMA":
        return {}
    series = state.outcome.models.series
    return {"member": rows - np.searchsorted(series, series[rows])}


def terms_in_use(state: State) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The model, the place among its values, and the name of every estimated or held term."""
    models = state.outcome.models
    layout, used = models.layout, models.free | (models.values != 0)
    used[:, : layout.size] = layout.mask(models.orders[:, ARMA])
    row, term = np.nonzero(used)
    names = np.array([*layout.names, "mean", *state.design.names], object)[term]
    names[(term == layout.size) & (models.lost[row] > 0)] = "drift"
    return row, term, names


def coefficients(state: State) -> Any:
    models, errors = state.outcome.models, np.empty(state.outcome.models.values.shape)
    runtime, step = (
        state.runtime(),
        max(2**23 // (models.layout.size + 1 + models.n_regressors) ** 2, 1),
    )
    for first in range(0, len(models), step):
        rows = np.arange(first, min(first + step, len(models)))
        matrices, units = covariances(state.design.series, models.take(rows), runtime)
        variances = np.diagonal(matrices, axis1=1, axis2=2)
        errors[rows] = units * standard_errors(variances, models.free[rows], models.layout.size)
    row, term, names = terms_in_use(state)
    columns = {"term": names, "estimate": models.values[row, term], "stderr": errors[row, term]}
    return state.design.panel.table(models.series[row], member_column(state, row) | columns)


def weights(state: State) -> Any:
    models = state.outcome.models
    columns = member_column(state, np.arange(len(models))) | {"weight": models.weight}
    return state.design.panel.table(models.series, columns | _fit_columns(models))


def candidates(state: State) -> Any:
    if type(state.estimator).__name__ == "ARIMA":
        raise InputError("ARIMA fits one given order. AutoARIMA and EnsembleARIMA have candidates.")
    listed, criterion = state.outcome.candidates, getattr(state.estimator, "criterion", "aicc")
    columns = _order_columns(listed["orders"], listed["constant"]) | {"lambda": listed["power"]}
    columns |= {criterion: listed["score"], "admissible": listed["admissible"]}
    columns = {name: np.ascontiguousarray(x) for name, x in columns.items()}
    return state.design.panel.table(listed["series"], columns)
