import numpy as np
import pandas as pd
import pytest
from dateutil.easter import easter
from numpy.testing import assert_allclose
from panels import AIRLINE, seasonal

import jaxcast as jc

# Without a seasonal search, every calendar shares one kernel.
SMALL = {"max_p": 2, "max_q": 2, "max_P": 0, "max_Q": 0, "alias": "f"}


def noise(n, seed=0):
    return np.random.default_rng(seed).normal(size=n)


def frame(ds, y):
    return pd.DataFrame({"unique_id": "a", "ds": ds, "y": y})


def held_out(estimator, df, h):
    """The fit without the last `h` rows, and its absolute errors on them."""
    fitted = estimator.fit(df[:-h])
    forecast = fitted.predict(h)
    assert list(forecast.ds) == list(df.ds[-h:])
    return fitted, np.abs(forecast.f.to_numpy() - df.y[-h:].to_numpy())


def days_to_easter(ds):
    return np.array([(easter(t.year) - t.date()).days for t in ds])


def test_easter_falls_on_the_right_week():
    ds = pd.date_range("2018-01-05", "2025-06-27", freq="W-FRI")
    df = frame(ds, 100 + 80 * (days_to_easter(ds) == 2) + 2 * noise(len(ds)))
    fitted, errors = held_out(jc.AutoARIMA(holidays="GB", **SMALL), df, 20)
    assert errors.max() < 8
    assert fitted.outliers().empty
    added = fitted.contributions(20).groupby("ds").contribution.sum()
    assert abs(added["2025-04-18"] - 80) < 4


def test_easter_falls_in_the_right_month():
    ds = pd.date_range("2012-01-01", "2024-12-01", freq="MS")
    in_month = np.array([easter(t.year).month == t.month for t in ds])
    df = frame(ds, seasonal(0, len(ds)) + 30 * in_month)
    days = pd.DataFrame({"ds": [easter(x) for x in range(2012, 2025)], "name": "Easter"})
    errors = held_out(jc.ARIMA(**AIRLINE, holidays=days, alias="f"), df, 10)[1]
    assert errors[:2].max() < 5  # Easter 2024 was in March


def test_listed_days_and_their_eves_are_saved_and_idle_ones_get_nothing(tmp_path):
    ds = pd.date_range("2022-01-01", periods=600)
    fairs = ds[[40, 130, 260, 333, 420, 590]]
    days = pd.DataFrame({"ds": [*fairs, ds[200], ds[580]], "name": ["fair"] * 6 + ["quiet"] * 2})
    y = 100 + 30 * ds.isin(fairs) - 10 * ds.isin(fairs - pd.Timedelta(days=1)) + noise(600)
    estimator = jc.ARIMA((0, 1, 1), holidays=days, alias="f")
    fitted, errors = held_out(estimator, frame(ds, y), 30)
    assert errors.max() < 4
    assert fitted.summary().repairs[0] == "Holiday effects: fair."
    fitted.save(tmp_path / "model")
    pd.testing.assert_frame_equal(jc.load(tmp_path / "model").predict(30), fitted.predict(30))
    later = fitted.update(frame(ds, y)[570:585]).predict(15)
    assert np.abs(later.f - y[585:]).max() < 4


def shop(closed_on):
    """Growing sales over 600 days, with two kinds of listed day. The last 30 hold one of each."""
    ds = pd.date_range("2022-01-01", periods=600)
    listed = {"feast": ds[[0, 40, 260, 420, 590]], "fair": ds[[130, 333, 580]], "new": ds[[595]]}
    days = pd.concat(pd.DataFrame({"ds": x, "name": name}) for name, x in listed.items())
    is_closed = ds.isin(days.ds[days.name.isin(closed_on)])
    y = np.where(is_closed, 0, 100 + 0.3 * np.arange(600) + noise(600))
    return jc.ARIMA((0, 1, 1), holidays=days, alias="f"), frame(ds, y), is_closed[-30:]


@pytest.mark.parametrize(
    ("closed_on", "said"), [(["feast"], "feast"), (["feast", "fair", "new"], "all holidays")]
)
def test_a_shop_that_shuts_on_a_holiday_sells_nothing_then(closed_on, said, tmp_path):
    estimator, df, is_closed = shop(closed_on)
    fitted, errors = held_out(estimator, df, 30)
    assert errors.max() < 12
    assert f"Closed, and so 0, on: {said}." in fitted.summary().repairs[0]
    for intervals in ("normal", "estimation", "bootstrap", "conformal"):
        forecast = fitted.predict(30, 80, intervals=intervals).iloc[:, 2:].to_numpy()
        assert ((forecast == 0) == is_closed[:, None]).all()
    totals = fitted.predict(30, 80, cumulative=True).iloc[:, 2:].to_numpy()
    assert ((np.diff(totals, axis=0) == 0) == is_closed[1:, None]).all()
    assert (fitted.fitted_values().f[df.y[:-30] == 0] == 0).all()
    lost = fitted.contributions(30).query("regressor == 'closed for a holiday'").contribution
    assert_allclose(lost, -270 * is_closed, atol=10)
    fitted.save(tmp_path / "model")
    pd.testing.assert_frame_equal(jc.load(tmp_path / "model").predict(30), fitted.predict(30))


def test_a_shop_that_opens_on_the_holiday_again_is_no_longer_forecast_as_shut():
    estimator, df, _ = shop(["feast"])
    df.loc[420, "y"] = 226
    fitted = estimator.fit(df[:400])
    assert fitted.predict(30).f[20] == 0
    assert fitted.update(df[400:570]).predict(30).f.min() > 250


def test_a_refund_does_not_open_a_shop_on_its_holidays():
    estimator, df, is_closed = shop(["feast"])
    df.loc[550, "y"] = -5
    forecast = estimator.fit(df[:540]).update(df[540:570]).predict(30).f
    assert ((forecast == 0) == is_closed).all()


def test_a_gap_on_a_closed_holiday_is_filled_with_zero():
    estimator, df, _ = shop(["feast"])
    df.loc[[260, 333], "y"] = np.nan
    assert_allclose(estimator.fit(df).interpolate().y[[260, 333]], [0, 200], rtol=0.05)


def test_zeros_that_are_common_anyway_close_no_holiday():
    estimator, df, _ = shop(["feast"])
    df["y"] *= noise(600, 1) > 0
    assert "Closed" not in estimator.fit(df).summary().repairs[0]


def test_a_holiday_without_a_value_does_not_shrink_the_effect():
    ds = pd.date_range("2022-01-01", periods=600)
    fairs = ds[[40, 130, 260, 333, 420, 590]]
    y = np.where(ds.isin(fairs[1:4]), np.nan, 100 + 30 * ds.isin(fairs) + noise(600))
    estimator = jc.ARIMA((0, 1, 1), holidays=pd.DataFrame({"ds": fairs, "name": "fair"}), alias="f")
    assert held_out(estimator, frame(ds, y), 30)[1].max() < 4


@pytest.mark.parametrize("typo", [77, 260])
def test_a_typo_does_not_turn_holidays_into_outliers(typo):
    ds = pd.date_range("2022-01-01", periods=600)
    fairs = ds[[40, 130, 260, 333, 420, 590]]
    y = (100 + 15 * ds.isin(fairs) + noise(600)) * np.where(np.arange(600) == typo, 10, 1)
    days = pd.DataFrame({"ds": fairs, "name": "fair"})
    estimator = jc.ARIMA((0, 1, 1), holidays=days, outliers=True, alias="f")
    fitted, errors = held_out(estimator, frame(ds, y), 30)
    assert list(fitted.outliers().ds) == [ds[typo]]
    assert errors.max() < 4


def test_a_yearly_peak_does_not_slip_in_years_of_53_weeks():
    ds = pd.date_range("2013-01-07", periods=620, freq="W-MON")
    y = 100 + 50 * np.exp(-(((ds.day_of_year - 340) / 12) ** 2)) + noise(620)
    fitted, errors = held_out(jc.AutoARIMA(**SMALL), frame(ds, y), 52)
    assert errors.max() < 5
    assert "for the year" in fitted.summary().repairs[0]


def test_a_long_weekly_history_follows_a_peak_that_has_moved():
    ds = pd.date_range("2013-01-07", periods=620, freq="W-MON")
    peak = np.where(ds.year < 2020, 100, 250)
    y = 100 + 20 * np.exp(-(((ds.day_of_year - peak) / 25) ** 2)) + noise(620)
    errors = held_out(jc.AutoARIMA(**SMALL), frame(ds, y), 52)[1]
    assert errors.max() < 5


def test_only_the_seasons_that_help_are_kept():
    ds = pd.date_range("2022-01-01", periods=600)
    month = 10 * np.cos(2 * np.pi * (ds.day - 1) / ds.days_in_month)
    both = pd.concat([frame(ds, 100 + month + noise(600)), frame(ds, 100 + noise(600, 1))])
    both["unique_id"] = np.repeat(["with", "without"], 600)
    said = jc.AutoARIMA(D=0, bounds=None, **SMALL).fit(both).summary().repairs
    assert list(said) == ["Fourier terms: 1 for the month.", ""]


def test_a_second_season_is_found_and_keeps_to_the_wall_clock():
    ds = pd.date_range("2024-03-06", "2024-04-02 23:00", freq="h", tz="Europe/Berlin")
    y = 100 + 60 * (np.isin(ds.hour, range(8, 18)) & (ds.day_of_week < 5)) + noise(len(ds))
    fitted, errors = held_out(jc.AutoARIMA(**SMALL), frame(ds, y), 72)
    assert errors.max() < 8
    assert fitted.summary().model[0].endswith("[168]")
    assert fitted.summary().n_obs[0] == len(ds) - 72
    assert len(fitted.update(frame(ds, y)[-72:]).fitted_values()) == len(ds)


def test_an_excluded_stretch_is_a_gap():
    ds = pd.date_range("2015-01-01", periods=96, freq="MS")
    y = seasonal(0)
    inside = (ds >= "2020-03") & (ds < "2020-07")
    estimator = jc.ARIMA(**AIRLINE, exclude=[("2020-03", "2020-06")])
    excluded = estimator.fit(frame(ds, np.where(inside, 0, y)))
    missing = jc.ARIMA(**AIRLINE).fit(frame(ds, np.where(inside, np.nan, y)))
    pd.testing.assert_frame_equal(excluded.predict(3, 95), missing.predict(3, 95))
    assert_allclose(excluded.interpolate().y, missing.interpolate().y)
    assert excluded.summary().repairs[0] == "Steps excluded: 4."


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"holidays": "Narnia"}, "no holidays for the country"),
        ({"holidays": "DE"}, "holidays need dates"),
        ({"exclude": [("2021", "2020-03")]}, "Swap the two"),
        ({"exclude": "2020"}, "must list pairs"),
        ({"exclude": [("2020-03", "2020-04")]}, "whole numbers"),
        ({"bounds": (100, 0)}, "crossed"),
        ({"bounds": 0}, "lowest and highest"),
        ({"period": [24, 24]}, "different seasons"),
        ({"period": [7, 365.25]}, "Fourier terms"),
    ],
)
def test_impossible_settings_name_their_cause(settings, cause):
    with pytest.raises(jc.InputError, match=cause):
        jc.AutoARIMA(**settings).fit(noise(30))
