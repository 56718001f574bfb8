"""Regressors that move with the season, or that have barely moved."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from panels import quietly

import jaxcast as jc

N = 48
TIME = np.arange(N + 12)
USUAL = 100 + 20 * np.sin(TIME * np.pi / 6)
NOISE = np.random.default_rng(0).normal(0, 5, (8, N))


def fitted_to(months):
    x = np.tile(np.isin(TIME, months).astype(float)[:, None], (len(NOISE), 1, 1))
    y = USUAL + 100 * x[0, :, 0]
    return quietly(jc.EnsembleARIMA(12).fit, y[:N] + NOISE, regressors=x[:, :N]), x[:, N:], y[N:]


def test_a_promotion_in_two_aprils_is_forecast_for_june_and_only_then():
    fitted, planned, truth = fitted_to([27, 39, 53])
    assert_allclose(fitted.predict(12, X_df=planned)["mean"].mean(0), truth, rtol=0.05)


def test_a_promotion_in_every_april_is_said_to_be_dropped():
    row = fitted_to([3, 15, 27, 39])[0].summary().row(0, named=True)
    assert row["status"] == "fallback"
    assert "Dropped x0" in row["message"]


def test_a_price_far_beyond_its_history_is_warned_of():
    price = 10 + 0.01 * (TIME[:N, None] % 5 == 0)
    fitted = jc.ARIMA((1, 0, 0)).fit(100 + NOISE[0], regressors=price)
    with pytest.warns(jc.StatusWarning, match="'x0'.* is 11, but has only been from 10 to 10.01"):
        fitted.predict(2, X_df=np.array([[10.0], [11]]))
    with warnings.catch_warnings(action="error"):
        fitted.predict(2, X_df=np.array([[10.0], [10.05]]))
