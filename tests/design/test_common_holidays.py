"""The ensemble tries Christmas, New Year and Easter on daily series, unasked."""

import numpy as np
import pandas as pd
import pytest
from dateutil.easter import easter
from panels import quietly

import jaxcast as jc

DAYS = pd.date_range("2022-11-15", "2024-04-30")
FUTURE = pd.date_range("2024-05-01", "2025-04-30")
H = len(FUTURE)
SINCE_CHRISTMAS = (DAYS - pd.Timestamp("2023-12-25")).days.to_numpy()
ACCIDENTS = {
    "a huge spike": 60 * (SINCE_CHRISTMAS == 0),
    "a mild spike": 6 * (SINCE_CHRISTMAS == 0),
    "a strike of five days": -50 * (abs(SINCE_CHRISTMAS) <= 2),
    "a shift at Christmas": -50 * (SINCE_CHRISTMAS < 0),
    "a shift at New Year": -50 * (SINCE_CHRISTMAS < 7),
    "a fading change": 60 * (SINCE_CHRISTMAS >= 0) * 0.7 ** abs(SINCE_CHRISTMAS),
}


def is_christmas(ds):
    return (ds.month == 12) & (ds.day == 25)


def is_easter_saturday(ds):
    return np.array([(easter(t.year) - t.date()).days == 1 for t in ds])


def sales(name, change, since=0):
    y = 100 + np.random.default_rng(len(name)).normal(size=len(DAYS))
    return pd.DataFrame({"unique_id": name, "ds": DAYS, "y": change(y)})[since:]


@pytest.fixture(scope="module")
def panel():
    rare = (np.random.default_rng(0).random(len(DAYS)) < 0.1) + 30.0 * (DAYS == "2023-12-25")
    return pd.concat(
        [
            sales("feasts", lambda y: y - 40 * is_christmas(DAYS) + 30 * is_easter_saturday(DAYS)),
            sales("plain", lambda y: y),
            *(sales(name, lambda y, x=x: y + x) for name, x in ACCIDENTS.items()),
            sales("seen once", lambda y: y + 60 * is_christmas(DAYS), since=60),
            sales("intermittent", lambda y: rare),
        ]
    )


@pytest.fixture(scope="module")
def fitted(panel):
    return quietly(jc.EnsembleARIMA(alias="f").fit, panel)


@pytest.fixture(scope="module")
def forecasts(fitted):
    return {name: x.f.to_numpy() for name, x in fitted.predict(H).groupby("unique_id")}


def test_days_that_stood_out_twice_are_forecast_on_their_new_dates(fitted, forecasts):
    truth = 100 - 40 * is_christmas(FUTURE) + 30 * is_easter_saturday(FUTURE)
    assert np.abs(forecasts["feasts"] - truth).max() < 3
    said = fitted.summary().set_index("unique_id").repairs["feasts"]
    assert "Holiday effects" in said
    assert "Christmas Day" in said
    assert "feasts" not in set(fitted.outliers().unique_id)


@pytest.mark.parametrize("name", ["plain", "seen once", *ACCIDENTS])
def test_a_day_that_stood_out_once_is_not_expected_to_again(forecasts, name):
    assert np.abs(forecasts[name] - 100).max() < 1.5


def test_one_large_sale_of_an_intermittent_series_is_no_holiday(forecasts):
    assert forecasts["intermittent"].max() < 1


@pytest.fixture(scope="module")
def shop():
    """Closed days are gaps, whose kernels compile far sooner for low orders."""
    estimator = jc.EnsembleARIMA(max_p=0, max_q=1, max_P=0, max_Q=0, alias="f")
    return quietly(estimator.fit, sales("shut", lambda y: y * ~is_christmas(DAYS)))


def test_a_shop_that_shuts_at_christmas_stays_open_at_easter(shop):
    assert ((shop.predict(H).f == 0) == is_christmas(FUTURE)).all()


def test_a_closure_alone_is_a_contribution(shop):
    lost = shop.contributions(H).query("regressor == 'closed for a holiday'").contribution
    assert np.abs(lost + 100 * is_christmas(FUTURE)).max() < 3


def test_they_are_saved_and_survive_an_update(fitted, forecasts, tmp_path):
    fitted.save(tmp_path / "model")
    loaded = jc.load(tmp_path / "model")
    pd.testing.assert_frame_equal(loaded.predict(H), fitted.predict(H))
    later = loaded.update(pd.DataFrame({"unique_id": "feasts", "ds": FUTURE[:1], "y": 100.0}))
    found = later.predict(H - 1).query("unique_id == 'feasts'").f
    assert np.abs(found - forecasts["feasts"][1:]).max() < 1


@pytest.mark.parametrize("setting", [{"outliers": False}, {"period": 7}])
def test_settings_that_turn_the_guess_off(panel, setting):
    fitted = jc.EnsembleARIMA(alias="f", **setting).fit(panel.query("unique_id == 'feasts'"))
    assert "Christmas" not in fitted.summary().repairs[0]
    assert fitted.predict(H).f[is_easter_saturday(FUTURE)].item() < 110
