"""With `pool=True`, series borrow holidays and long seasons from their panel's index."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from panels import quietly

import jaxcast as jc

ALONE = jc.EnsembleARIMA(alias="f")
POOLED = replace(ALONE, pool=True)
WEEKS = pd.date_range("2021-06-07", periods=140, freq="W-MON")
H = 20  # which hold the peak in December
YEAR = 0.15 * np.sin(2 * np.pi * WEEKS.day_of_year.to_numpy() / 365)
YEAR += 0.6 * np.exp(-(((WEEKS.day_of_year.to_numpy() - 345) / 14) ** 2))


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
    assert_allclose(found["old 2"], 100 * shape[-14:], atol=8)
    assert_allclose(found["new"], 50 * shape[-14:], atol=4)


def test_intervals_allow_for_a_season_estimated_from_few_years():
    rng = np.random.default_rng(0)
    y = 100 + 15 * YEAR + rng.normal(size=(100, 140)) + 0.3 * rng.normal(size=(100, 140)).cumsum(1)
    data = pd.concat(shop(i, WEEKS[:-H], row[:-H]) for i, row in enumerate(y))
    out = ALONE.fit(data).predict(H, 90)
    actual = y[:, -H:].ravel()
    assert np.abs(out.f - actual).mean() < 1.6  # it is 2.9 without the season
    assert 0.87 < ((out["f-lo-90"] < actual) & (actual < out["f-hi-90"])).mean() < 0.95
