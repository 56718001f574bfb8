"""A regressor with a huge offset is as good as the same one without it."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from panels import quietly, table

import jaxcast as jc

RNG = np.random.default_rng(0)
SECONDS = np.cumsum(RNG.integers(1, 9, 63)).astype(float)
Y = 3 + 0.5 * SECONDS[:60] + RNG.normal(size=60)


def fit(x, y, estimator):
    fitted = quietly(estimator.fit, table({"a": y, "b": Y[::-1]}, x=x), regressors=["x"])
    future = pl.DataFrame(
        {"unique_id": ["a"] * 3 + ["b"] * 3, "ds": [60, 61, 62] * 2, "x": np.tile(x[60:], 2)}
    )
    return fitted, fitted.predict(3, 95, X_df=future, intervals="estimation")


@pytest.mark.parametrize("offset", [1.7e9, -1.7e12])
def test_unix_time_is_kept_with_least_squares_errors(offset):
    fitted, forecasts = fit(offset + SECONDS, Y, jc.ARIMA())
    assert fitted.summary()["status"].to_list() == ["ok", "ok"]
    x = SECONDS[:60] - SECONDS[:60].mean()
    centre = offset + SECONDS[:60].mean()
    slope = x @ Y / (x @ x)
    variance = np.mean((Y - Y.mean() - slope * x) ** 2)
    errors = np.sqrt(variance * np.array([1 / 60 + centre**2 / (x @ x), 1 / (x @ x)]))
    found = fitted.coefficients()[:2]
    assert_allclose(found["estimate"], [Y.mean() - slope * centre, slope], rtol=1e-9)
    assert_allclose(found["stderr"], errors, rtol=1e-9)
    expected = fit(SECONDS, Y, jc.ARIMA())[1]
    assert_allclose(forecasts[:, 2:].to_numpy(), expected[:, 2:].to_numpy(), atol=1e-3)
    widths = [x[:, -1] - x[:, -2] for x in (forecasts, expected)]
    assert_allclose(*widths, rtol=1e-5)


def test_beside_a_drift_and_gaps_only_irregular_time_is_kept():
    y = np.where(np.arange(60) % 7 == 3, np.nan, Y)
    estimator = jc.ARIMA((0, 1, 0), constant=True)
    far, near, regular = (
        quietly(estimator.fit, table({"a": y}, x=x), regressors=["x"])
        for x in (1.7e9 + SECONDS, SECONDS, 1.7e9 + 0.1 * np.arange(60))
    )
    assert_allclose(far.summary()["loglik"], near.summary()["loglik"], rtol=1e-10)
    assert far.summary()["status"][0] == "ok"
    assert "Dropped x" in regular.summary()["message"][0]
