"""Weekends in short hourly series, and trading days in monthly ones."""

import calendar

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from panels import dated, noise, quietly

import jaxcast as jc
from jaxcast.design.trading_days import _columns

ENSEMBLE = jc.EnsembleARIMA(alias="f")
HOURS = pd.date_range("2024-01-01", periods=24 * 21, freq="h")  # from a Monday
MONTHS = pd.date_range("2015-01-01", periods=96, freq="MS")
WORKING_DAYS = np.array([len(pd.bdate_range(x, x + pd.offsets.MonthEnd())) for x in MONTHS])


def hourly(delay):
    hour = np.arange(len(HOURS)) - delay
    return 100 * (1 + 0.4 * np.sin(2 * np.pi * hour / 24)) * (1 - 0.4 * (hour // 24 % 7 > 4))


@pytest.mark.parametrize(("days", "delays"), [(9, [0, -9, 5, -24]), (14, [0, 7, -60])])
def test_a_weekend_comes_again_and_is_no_shift(days, delays):
    n = 24 * days
    truth = np.array([hourly(x) for x in delays])
    fitted = quietly(ENSEMBLE.fit, dated(HOURS[:n], truth[:, :n] + 3 * noise(len(delays), n)))
    assert "level_shift" not in set(fitted.outliers().kind)
    errors = fitted.predict(168).f.to_numpy().reshape(-1, 168) - truth[:, n : n + 168]
    # Copying the last week would be off by 2.4 on average, and the last day by 11 or more.
    assert (np.abs(errors).mean(1) < 2).all()
    notes = fitted.summary().repairs
    assert "day of the week: weekend." in notes[0]
    assert f"weekend, {abs(delays[1])} h" in notes[1]


def test_a_sunday_may_differ_from_its_saturday_and_a_saved_model_keeps_both(tmp_path):
    truth = hourly(0) - 25 * (HOURS.day_of_week == 6)
    fitted = quietly(ENSEMBLE.fit, dated(HOURS[:216], [truth[:216] + 3 * noise(216)]))
    assert np.abs(fitted.predict(168).f - truth[216:384]).mean() < 2.5
    assert set(fitted.contributions(168).regressor) == {"weekend", "Sunday"}
    fitted.save(tmp_path / "model.jc")
    assert jc.load(tmp_path / "model.jc").predict(168).equals(fitted.predict(168))


def test_a_sunday_that_begins_the_history_contradicts_no_weekend():
    y = hourly(0)[144:344] + 3 * noise(4, 200)
    assert (
        quietly(ENSEMBLE.fit, dated(HOURS[144:344], y))
        .summary()
        .repairs.str.contains("weekend")
        .all()
    )


def test_a_weekend_that_another_contradicts_was_an_accident():
    usual = 100 + 40 * np.sin(2 * np.pi * np.arange(456) / 24)
    sale = np.isin(np.arange(408) // 24, [12, 13])
    fitted = quietly(ENSEMBLE.fit, dated(HOURS[:408], usual[:408] * (1 + sale) + 3 * noise(4, 408)))
    assert not fitted.summary().repairs.str.contains("weekend").any()


def test_a_weekend_is_learned_from_the_values_that_were_seen_and_says_if_they_were_few():
    y = hourly(0)[:336] + 3 * noise(336)
    y[120:168] = np.nan
    fitted = quietly(ENSEMBLE.fit, dated(HOURS[:336], [y]))
    assert np.abs(fitted.predict(168).f - hourly(0)[336:]).mean() < 2
    assert "weekend from under two cycles" in fitted.summary().message[0]


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_weekend_is_placed_in_any_unit():
    y = (hourly(9)[:216] + 3 * noise(216)) * np.array([[1e160], [1e-170]])
    notes = quietly(ENSEMBLE.fit, dated(HOURS[:216], y)).summary().repairs
    assert notes.str.contains("weekend, 9 h after").all()


def test_days_that_are_alike_get_no_weekend():
    y = 100 + 40 * np.sin(2 * np.pi * np.arange(216) / 24) + 3 * noise(20, 216)
    notes = quietly(ENSEMBLE.fit, dated(HOURS[:216], y)).summary().repairs
    assert notes.str.contains("weekend").sum() <= 1


def test_the_terms_of_trading_days_count_the_days_of_each_month():
    months = MONTHS.to_numpy().astype("M8[M]")
    working, leap, *waves = _columns(months)
    assert_allclose(working, WORKING_DAYS - 5 / 7 * MONTHS.days_in_month, atol=1e-12)
    is_leap = np.array([calendar.isleap(x) for x in MONTHS.year])
    assert_allclose(leap, (MONTHS.month == 2) * (is_leap - 0.25))
    days = pd.date_range("2015-01-01", "2022-12-31")
    sums = pd.Series(np.cos(4 * np.pi / 7 * days.day_of_week), days).resample("MS").sum()
    assert_allclose(waves[3], sums, atol=1e-12)


@pytest.mark.parametrize("stamps", [MONTHS, MONTHS + pd.offsets.MonthEnd()], ids=["starts", "ends"])
def test_monthly_totals_follow_their_working_days(stamps):
    truth = np.array([100.0 * WORKING_DAYS, 2170 + 0 * WORKING_DAYS]).repeat(10, axis=0)
    fitted = ENSEMBLE.fit(dated(stamps[:84], (truth + 20 * noise(20, 96))[:, :84]))
    errors = fitted.predict(12).f.to_numpy().reshape(-1, 12) - truth[:, 84:]
    assert np.abs(errors[:10]).mean() < 10  # each month's usual total is off by 65
    has_terms = fitted.summary().repairs.str.contains("trading days")
    assert has_terms[:10].all()
    assert has_terms[10:].sum() <= 1
