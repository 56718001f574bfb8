"""With `pool=True`, series borrow holidays and long seasons from their panel's index."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from panels import WEEKS, YEAR, quietly

import jaxcast as jc

ALONE = jc.EnsembleARIMA(alias="f")
POOLED = replace(ALONE, pool=True)
H = 20  # of the `WEEKS`, which hold the peak in December


def shop(name, ds, y):
    return pd.DataFrame({"unique_id": name, "ds": ds, "y": y})


def noisy(mean, seed):
    return mean * (1 + 0.04 * np.random.default_rng(seed).normal(size=len(mean)))


def old_shops(ds, shape, count=6):
    return [shop(f"old {i}", ds, noisy(10.0**i * shape, i)) for i in range(count)]


def forecasts(fitted, h):
    return {name: x.to_numpy() for name, x in fitted.predict(h).groupby("unique_id").f}


@pytest.fixture(scope="module")
def weekly():
    new = [shop(f"{n} weeks", WEEKS, noisy(50 * (1 + YEAR), n))[-H - n :] for n in (1, 12, 60)]
    others = [
        shop("no season", WEEKS, noisy(np.full(140, 50), 7)),
        shop("constant", WEEKS, 50.0),
        shop("signed", WEEKS, noisy(np.full(140, 50), 8) - 50)[-H - 12 :],
    ]
    return pd.concat([*old_shops(WEEKS, 1 + YEAR), *new, *others])


@pytest.fixture(scope="module")
def pooled(weekly):
    return quietly(POOLED.fit, weekly[weekly.ds < WEEKS[-H]])


def test_a_new_series_takes_the_year_of_its_panel(weekly, pooled):
    expected = 50 * (1 + YEAR[-H:])
    alone = forecasts(quietly(ALONE.fit, weekly[weekly.ds < WEEKS[-H]]), H)
    together = forecasts(pooled, H)
    for name in ("1 weeks", "12 weeks", "60 weeks"):
        assert_allclose(together[name], expected, rtol=0.1)
        assert np.abs(alone[name] / expected - 1).max() > 0.25


def test_a_series_that_shows_no_such_year_does_not_take_it(pooled):
    found = forecasts(pooled, H)
    assert_allclose(found["no season"], 50, rtol=0.04)
    assert_allclose(found["constant"], 50)
    assert "Fourier" not in pooled.summary().set_index("unique_id").repairs["no season"]
    assert np.abs(found["signed"]).max() < 3


def test_what_is_borrowed_is_saved_and_outlasts_an_update(weekly, pooled, tmp_path):
    pooled.save(tmp_path / "model")
    loaded = jc.load(tmp_path / "model")
    pd.testing.assert_frame_equal(loaded.predict(H, 90), pooled.predict(H, 90))
    later = quietly(loaded.update, weekly[weekly.ds == WEEKS[-H]])
    assert_allclose(forecasts(later, H - 1)["12 weeks"], 50 * (1 + YEAR[1 - H :]), rtol=0.1)


def test_a_backtest_borrows_nothing_from_the_future(weekly):
    changed = weekly.assign(y=weekly.y * np.where(weekly.ds >= WEEKS[-8], 3, 1))
    one, other = (quietly(POOLED.cross_validation, x, h=8, n_windows=2) for x in (weekly, changed))
    assert_allclose(one.f, other.f)


def test_a_holiday_that_the_whole_panel_has_seen_once_is_forecast():
    days = pd.date_range("2022-07-01", "2023-12-31")
    shape = np.where((days.month == 12) & (days.day == 24), 1.8, 1)
    shape = np.where((days.month == 12) & (days.day == 25), 0, shape)
    data = pd.concat([*old_shops(days, shape), shop("new", days, noisy(50 * shape, 9))[-90:]])
    found = forecasts(quietly(POOLED.fit, data[data.ds < days[-14]]), 14)
    old = np.array([found[f"old {i}"] * 100 / 10.0**i for i in range(6)])
    assert_allclose(old.mean(0), 100 * shape[-14:], atol=4)
    assert_allclose(found["new"], 50 * shape[-14:], atol=4)


def test_a_borrower_says_so(pooled):
    messages = pooled.summary().set_index("unique_id").message
    assert messages["60 weeks"].startswith("It takes the shape of its year from the other series")
    assert "takes" not in messages["old 0"]


def test_a_deep_season_is_lent_whole_on_either_scale():
    shape = 0.03 + np.maximum(np.sin(2 * np.pi * (np.arange(140) - 115) / 52.18), 0) ** 2
    new = [shop(f"new {n}", WEEKS, noisy(50 * shape, n))[-H - n :] for n in (2, 12, 30)]
    data = pd.concat([*old_shops(WEEKS, shape), *new])
    found = forecasts(quietly(POOLED.fit, data[data.ds < WEEKS[-H]]), H)
    for n in (2, 12, 30):
        assert_allclose(found[f"new {n}"], 50 * shape[-H:], atol=10)


def test_a_long_series_of_earlier_years_does_not_stop_the_lending(weekly):
    gone = shop(
        "gone", pd.date_range("2015-01-05", periods=150, freq="W-MON"), noisy(np.ones(150), 0)
    )
    fitted = quietly(POOLED.fit, pd.concat([gone, weekly[weekly.ds < WEEKS[-H]]]))
    assert_allclose(forecasts(fitted, H)["12 weeks"], 50 * (1 + YEAR[-H:]), rtol=0.1)


@pytest.mark.parametrize("estimator", [ALONE, POOLED], ids=["alone", "pooled"])
def test_an_event_in_the_part_of_the_year_seen_once_is_no_season(estimator):
    since = np.maximum(np.arange(86) - 37, 0)
    dip = 1 - 0.7 * (1 - np.exp(-since / 1.2)) * np.exp(-since / 8)
    found = forecasts(estimator.fit(pd.concat(old_shops(WEEKS[:86], dip))), H)
    for i in range(6):
        assert_allclose(found[f"old {i}"], 10.0**i, rtol=0.1)


def test_the_effect_of_a_regressor_is_not_lent_as_a_season():
    promoted = 1.0 * ((WEEKS.month == 11) & (WEEKS.year < 2023))
    shops = [*old_shops(WEEKS, 1 + promoted), shop("new", WEEKS, noisy(np.full(140, 50), 9))[-40:]]
    data = pd.concat(x.assign(promotion=promoted[-len(x) :]) for x in shops)
    fitted = quietly(POOLED.fit, data[data.ds < WEEKS[-H]], regressors=["promotion"])
    out = fitted.predict(H, X_df=data[data.ds >= WEEKS[-H]].drop(columns="y"))
    assert_allclose(out.f[out.unique_id == "new"], 50, rtol=0.05)
