"""A shop's zeros, on Sundays or by accident, leave the forecasts of its other days as they were."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from panels import quietly

import jaxcast as jc

N = 560
H = 56
DAYS = pd.date_range("2023-01-02", periods=N + H)
TIME = np.arange(N + H)
IS_SUNDAY = DAYS.dayofweek == 6
OPEN = 100 * np.resize([1, 0.9, 0.9, 1, 1.2, 1.5, 0.7], N + H) * np.exp(0.8 * np.sin(TIME / 58.13))
Y = OPEN * np.exp(0.03 * np.random.default_rng(0).normal(size=N + H))
IS_ZERO = {
    "Sundays": IS_SUNDAY,
    "most Sundays": IS_SUNDAY & ~np.isin(TIME, [118, 349]),
    "stray": np.isin(TIME, [100, 301, 302]),
}
ENSEMBLE = jc.EnsembleARIMA(alias="f")


def shop(name, y):
    return pd.DataFrame({"unique_id": name, "ds": DAYS, "y": y})


def own(table, name):
    return table[table.unique_id == name]


@pytest.fixture(scope="module")
def fitted():
    return quietly(ENSEMBLE.fit, pd.concat([shop(k, Y * ~x)[:N] for k, x in IS_ZERO.items()]))


@pytest.mark.parametrize("name", IS_ZERO)
def test_a_week_and_a_year_that_multiply_are_forecast(fitted, name):
    found = own(fitted.predict(H, 95), name)
    assert_allclose(found.f, (OPEN * ~IS_ZERO[name])[N:], rtol=0.06)
    assert (found["f-hi-95"] - found["f-lo-95"] <= 0.3 * found.f).all()


def test_stray_zeros_are_outliers_of_the_sales_that_were_lost(fitted):
    found = own(fitted.outliers(), "stray")
    assert found.ds.tolist() == DAYS[IS_ZERO["stray"]].tolist()
    assert_allclose(found.effect, -OPEN[IS_ZERO["stray"]], rtol=0.06)


def test_a_shut_weekday_is_named_and_fitted_as_zero(fitted):
    assert "Closed, and so 0, on Sundays." in own(fitted.summary(), "Sundays").repairs.item()
    assert (own(fitted.fitted_values(), "Sundays").f[IS_SUNDAY[:N]] == 0).all()


def test_totals_leave_shut_weekdays_out(fitted):
    total = own(fitted.predict(14, 95, cumulative=True), "Sundays").iloc[-1]
    assert total["f-lo-95"] < (OPEN * ~IS_SUNDAY)[N : N + 14].sum() < total["f-hi-95"]
    assert total["f-hi-95"] < 1.1 * total["f-lo-95"]


def test_a_zero_in_an_update_is_an_accident(fitted, tmp_path):
    fitted.save(tmp_path / "model")
    later = jc.load(tmp_path / "model").update(shop("stray", Y * (TIME != N + 2))[N : N + 3])
    assert set(later.summary().status) == {"ok"}
    assert_allclose(own(later.predict(14), "stray").f, OPEN[N + 3 : N + 17], rtol=0.06)


def test_a_shop_that_opens_on_two_sundays_running_is_fitted_again(fitted):
    later = fitted.update(shop("Sundays", Y)[N : N + 14])
    assert "fitted again" in own(later.summary(), "Sundays").message.item()
    assert_allclose(own(later.predict(7), "Sundays").f, OPEN[N + 14 : N + 21], rtol=0.25)


def test_weekly_deliveries_and_sparse_sales_have_no_shut_weekday():
    sparse = np.random.default_rng(1).poisson(0.05, N + H)
    panel = pd.concat([shop("delivery", Y * (DAYS.dayofweek == 2)), shop("sparse", sparse)])
    design = ENSEMBLE._design(quietly(jc.ARIMA((0, 0, 0)).fit, panel)._state.design.panel)
    assert not design.shut_weekdays.past.any()


@pytest.mark.parametrize("name", ["Sundays", "stray"])
def test_a_shop_that_stops_is_fitted_again_and_said_to_have_stopped(fitted, name):
    later = quietly(fitted.update, shop(name, 0 * Y)[N : N + 28])
    row = own(later.summary(), name)
    assert row.status.item() == "ok"
    assert "stopped for good" in row.message.item()
    assert own(later.predict(7), name).f.mean() < 0.2 * OPEN[N : N + 35].mean()
