"""Tables that say what moves a forecast: coefficients, observations and regressors."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxcast.engine.mixture import Mixture
from jaxcast.engine.prediction import map_models
from jaxcast.engine.uncertainty import forecast_slopes
from jaxcast.errors import InputError
from jaxcast.estimate.regression import observation_slopes
from jaxcast.limits import check_answer_size
from jaxcast.models.forecasts import distribution_of, future_table
from jaxcast.models.reports import member_column, terms_in_use
from jaxcast.models.state import State


def _forecast(state: State, future: np.ndarray) -> tuple[Mixture, np.ndarray, np.ndarray]:
    mixture = distribution_of(state, future)
    return mixture, *mixture.partials(state.estimator.bias_adjust)


def by_coefficient(state: State, h: int, X_df: Any) -> Any:
    models, panel = state.outcome.models, state.design.panel
    check_answer_size(len(models), h, 6 * models.values.shape[1])
    future = state.future(X_df, h)
    mixture, by_mean, by_sd = _forecast(state, future)
    of_mean, of_variance = forecast_slopes(state.series, models, future, h, state.runtime())

    row, term, names = terms_in_use(state)
    sigma = np.where(models.sigma > 0, models.sigma, np.nan)[:, None]
    d_mean = np.concatenate([of_mean[row, term], np.zeros_like(mixture.sd)])
    d_mse = of_variance[row, term] * models.sigma[row, None] ** 2
    d_mse = np.concatenate([d_mse, (mixture.sd / sigma) ** 2])
    row, names = np.r_[row, np.arange(len(models))], np.r_[names, ["sigma2"] * len(models)]
    by_mse = by_sd / np.where(mixture.sd > 0, 2 * mixture.sd, np.inf)
    d_forecast = by_mean[row] * d_mean + np.where(by_mse[row] == 0, 0, by_mse[row] * d_mse)

    order = np.argsort(row, kind="stable")
    columns = member_column(state, row) | {"term": names, "d_forecast": d_forecast, "d_mse": d_mse}
    columns = {"lead": np.arange(1, h + 1)[None]} | {name: x[order] for name, x in columns.items()}
    return future_table(panel, models.series[row[order]], h, columns)


def observation_gradients(state: State, h: int, X_df: Any) -> np.ndarray:
    """The derivative of each lead's forecast in each of the panel's values, (step, lead)."""
    series = state.series
    models = state.outcome.models
    check_answer_size(len(series.values), h, 5)
    future = state.future(X_df, h)
    by_mean, parts = _forecast(state, future)[1], {}

    def keep(rows: np.ndarray, slopes: np.ndarray) -> None:
        part = models.take(rows)
        own = series.take(part.series)
        y = own.right_aligned(own.values, slopes.shape[2])
        lane, column = np.nonzero(~np.isnan(y))
        jacobian = own.right_curve(part.transform, y.shape[1]).slope(y)
        chain = jacobian[lane, column, None] * by_mean[rows[lane]]
        parts[rows[0]] = own.end[lane] - y.shape[1] + column, slopes[lane, :, column] * chain

    map_models(
        observation_slopes, series, models, future, keep, state.runtime(), "Derivatives", copies=h
    )
    gradients = np.zeros((len(series.values), h))
    for first in sorted(parts):
        np.add.at(gradients, *parts[first])
    return gradients


def by_observation(state: State, h: int, X_df: Any) -> Any:
    panel, gradients = state.design.panel, observation_gradients(state, h, X_df)
    owner = np.repeat(np.arange(panel.n_series), panel.lengths)
    step = np.flatnonzero(~np.isnan(panel.values) & np.isin(owner, state.outcome.models.series))
    series, lead = np.repeat(owner[step], h), np.tile(np.arange(1, h + 1), len(step))
    return panel.table(
        series,
        {"lead": lead, "d_forecast": gradients[step].ravel()},
        panel.lengths[series] + lead - 1,
        {"observed_at": np.repeat(state.design.positions[step], h)},
    )


def contributions(state: State, h: int, X_df: Any) -> Any:
    models, names = state.outcome.models, state.design.names
    if not names:
        raise InputError("The model has no regressors. Name them in fit(df, regressors=[...]).")
    check_answer_size(len(models), h, 5 * len(names))
    future, adjust = state.future(X_df, h), state.estimator.bias_adjust
    mixture, by_mean, _ = _forecast(state, future)
    point, effect, slope = mixture.point(adjust), *np.empty((2, *future.shape))
    for j, beta in enumerate(models.beta.T[:, :, None]):
        without = replace(mixture, mean=mixture.mean - beta * future[models.series, :, j])
        effect[..., j], slope[..., j] = point - without.point(adjust), mixture.total(beta * by_mean)
    columns = {"regressor": np.array(names, object)[None, None], "value": future}
    columns |= {"contribution": effect, "d_forecast": slope}
    return future_table(state.design.panel, np.arange(len(future)), h, columns, len(names))
