"""Days on which a daily series is unusual every year are found and forecast, unasked."""

import holidays
import numpy as np
import pandas as pd
import pytest
from panels import quietly

import jaxcast as jc
from jaxcast.calendars.anniversaries import RULES, anniversaries, rules_of
from jaxcast.design.recurring_days import recurring_days

H = 365
DAYS = pd.date_range("2021-03-01", "2025-02-28")
FUTURE = DAYS[-H:]
US = holidays.country_holidays("US", years=range(1990, 2060), language="en_US")
BAVARIA = holidays.country_holidays("DE", "BY", years=range(1990, 2060), language="en_US")


def dates_of(calendar, name, later=0):
    days = sorted(calendar.get_named(name, lookup="exact"))
    return np.array(days, "M8[D]") + np.timedelta64(later, "D")


def on(calendar, name, later=0):
    return np.isin(DAYS, dates_of(calendar, name, later))


IS_VALENTINES = (DAYS.month == 2) & (DAYS.day == 14)
IS_FOURTH = on(US, "Independence Day")
IS_WEEKEND = DAYS.dayofweek > 4
MEANS = {
    "florist": 100.0 + 300 * IS_VALENTINES,
    "online": 100.0 + 200 * on(US, "Thanksgiving Day", 1) + 100 * on(US, "Thanksgiving Day", 4),
    "office": np.where(IS_WEEKEND | on(US, "Memorial Day") | on(BAVARIA, "Ascension Day"), 30, 100),
    "once": 100.0 + 300 * (IS_VALENTINES & (DAYS.year == 2023)),
    "shut": 100.0 * ~IS_FOURTH,
}
NOISE = 1 + 0.02 * np.random.default_rng(0).normal(size=len(DAYS))


def history(name, mean):
    return pd.DataFrame({"unique_id": name, "ds": DAYS, "y": mean * NOISE})[:-H]


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("every 4 July", dates_of(US, "Independence Day")),
        ("every last Monday of May", dates_of(US, "Memorial Day")),
        ("every first Monday of September", dates_of(US, "Labor Day")),
        ("every Black Friday", dates_of(US, "Thanksgiving Day", 1)),
        ("every day 39 after Easter", dates_of(BAVARIA, "Ascension Day")),
        ("every day 2 before Easter", dates_of(BAVARIA, "Good Friday")),
    ],
)
def test_rules_give_the_dates_of_the_holidays_package(rule, expected):
    dates, names = anniversaries([rule, "no rule"], expected[0], expected[-1])
    assert dates.tolist() == expected.tolist()
    assert set(names) == {rule}


def test_no_rule_names_two_days_of_a_year():
    days = np.arange("2000", "2030", dtype="M8[D]")
    place, rule = rules_of(days)
    year = days[place].astype("M8[Y]").astype(int)
    assert np.bincount(year * len(RULES) + rule).max() == 1


def test_noise_of_any_shape_seldom_shows_a_recurring_day():
    days = DAYS.to_numpy().astype("M8[D]")
    noise = np.random.default_rng(1).standard_cauchy((200, len(days)))
    assert np.mean([bool(recurring_days(days, x)) for x in noise]) < 0.1


@pytest.fixture(scope="module")
def fitted():
    panel = pd.concat([history(*x) for x in MEANS.items()])
    return quietly(jc.EnsembleARIMA(alias="f").fit, panel)


@pytest.mark.parametrize("name", MEANS)
def test_what_came_every_year_is_forecast_and_what_came_once_is_not(fitted, name):
    found = fitted.predict(H).query("unique_id == @name").f
    np.testing.assert_allclose(found, MEANS[name][-H:], rtol=0.08)


def test_they_are_named_and_saved(fitted, tmp_path):
    fitted.save(tmp_path / "model")
    loaded = jc.load(tmp_path / "model")
    said = loaded.summary().set_index("unique_id").repairs
    assert "every 14 February" in said["florist"]
    assert "Closed, and so 0, on: every 4 July" in said["shut"]
    added = loaded.contributions(H).query("regressor == 'every 14 February'").contribution
    np.testing.assert_allclose(added, 300 * IS_VALENTINES[-H:], rtol=0.05)


def test_they_are_found_beside_the_holidays_given():
    estimator = jc.EnsembleARIMA(holidays="DE", alias="f")
    found = quietly(estimator.fit, history("online", MEANS["online"])).predict(H).f
    np.testing.assert_allclose(found, MEANS["online"][-H:], rtol=0.08)


@pytest.mark.parametrize("first", ["2019-01-01", "2021-03-01"])
def test_a_holiday_that_acts_as_a_weekend_does_adds_nothing_to_one(first):
    """Christmas falls on a weekend in 2021 and 2022, and so in the history or after it."""
    days = pd.date_range(first, periods=3 * H - 30)
    listed = pd.DataFrame({"ds": dates_of(US, "Christmas Day"), "name": "Christmas"})
    mean = np.where((days.dayofweek > 4) | days.isin(listed.ds), 300, 100)
    past = pd.DataFrame({"ds": days, "y": mean * NOISE[: len(days)]})
    fitted = quietly(jc.AutoARIMA(holidays=listed, alias="f").fit, past)
    found = fitted.predict(2 * H)
    is_free = (found.ds.dt.dayofweek > 4) | found.ds.isin(listed.ds)
    np.testing.assert_allclose(found.f, np.where(is_free, 300, 100), rtol=0.1)


def test_black_friday_and_easter_move_with_the_weeks():
    mean = 100.0 + 700 * on(US, "Thanksgiving Day", 1) + 400 * on(BAVARIA, "Good Friday", -1)
    weeks = pd.Series(mean, DAYS).resample("W").sum()[:-1]
    past = pd.DataFrame({"ds": weeks.index, "y": weeks.to_numpy() * NOISE[: len(weeks)]})[:-52]
    found = quietly(jc.EnsembleARIMA(alias="f").fit, past).predict(52).f
    np.testing.assert_allclose(found, weeks[-52:], rtol=0.08)
