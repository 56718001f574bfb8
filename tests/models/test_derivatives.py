"""The sensitivity tables, against finite differences."""

import dense
import numpy as np
import pytest
from numpy.testing import assert_allclose
from panels import AIR, AIRLINE, estimates, model, table

import jaxcast as jc


def test_derivatives_in_the_coefficients():
    fitted = jc.ARIMA(**AIRLINE, transform="log").fit(table({"air": AIR}))
    values = estimates(fitted) | {"sigma2": fitted.summary()["sigma2"][0]}
    out = fitted.sensitivity(14)
    assert out.columns == ["unique_id", "ds", "lead", "term", "d_forecast", "d_mse"]

    def forecast_and_mse(ma1, sma1, sigma2):
        m = model(ma=[ma1], sma=[sma1], d=1, D=1, sigma2=sigma2)
        _, mean, covariance = dense.condition(m, np.log(AIR), 14)
        return np.column_stack([np.exp(mean[-14:]), np.diag(covariance)[-14:]])

    for name, x in values.items():
        up, down = (forecast_and_mse(**values | {name: x + step}) for step in (1e-4, -1e-4))
        found = out.filter(term=name).select("d_forecast", "d_mse")
        assert_allclose(found, (up - down) / 2e-4, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(
    "estimator",
    [
        jc.ARIMA(**AIRLINE, transform=0.5, bias_adjust=True, alias="f"),
        jc.EnsembleARIMA(12, alias="f"),
    ],
    ids=repr,
)
def test_derivatives_in_the_observations(estimator):
    data = table({"air": AIR[:72]})
    earlier = estimator.fit(data[:58])
    out = earlier.update(data[58:]).sensitivity(3, "observations")
    assert len(out) == 72 * 3
    for time in (60, 71):
        nudge = 1e-2 * (np.arange(72) == time)
        up, down = (
            earlier.update(table({"air": AIR[:72] + x})[58:]).predict(3)["f"]
            for x in (nudge, -nudge)
        )
        assert_allclose(out.filter(observed_at=time)["d_forecast"], (up - down) / 2e-2, atol=1e-6)
