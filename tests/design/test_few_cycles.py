"""Seasons that have been seen only once or twice."""

import dense
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from panels import AIRLINE, WEEKS, YEAR, dated, model, noise, quietly, seasonal

import jaxcast as jc
from jaxcast.design.season_errors import missed
from jaxcast.engine.membership import LEADS

ENSEMBLE = jc.EnsembleARIMA(alias="f")
H = 20


def forecasts(fitted, h=H):
    return fitted.predict(h).f.to_numpy().reshape(-1, h)


def test_intervals_allow_for_a_season_estimated_from_few_years():
    steps, errors = noise(2, 100, 140)
    y = 100 + 15 * YEAR + errors + 0.3 * steps.cumsum(1)
    out = ENSEMBLE.fit(dated(WEEKS[:-H], y[:, :-H])).predict(H, 90)
    actual = y[:, -H:].ravel()
    assert np.abs(out.f - actual).mean() < 1.6  # it is 2.8 without the season
    assert 0.87 < ((out["f-lo-90"] < actual) & (actual < out["f-hi-90"])).mean() < 0.95


def test_how_much_of_a_wave_forecasts_miss_is_what_a_dense_gaussian_misses():
    fitted = jc.ARIMA(**AIRLINE, fixed={"ma1": -0.4, "sma1": -0.3}).fit(seasonal(0))
    m = model(ma=[-0.4], sma=[-0.3], d=1, D=1)
    frequency = np.array([1 / 52.18, 0.3])
    found = missed(fitted._state.outcome.models, np.zeros(2, int), frequency)
    for own, angle in zip(found, 2 * np.pi * np.outer(frequency, np.arange(232)), strict=True):
        squares = 0
        for wave in (np.sin(angle), np.cos(angle)):
            _, mean, covariance = dense.condition(m, wave[:200], 32)
            squares += (wave - mean)[200:] ** 2 / np.diag(covariance)[200:] / 2
        assert_allclose(own, squares[LEADS - 1], rtol=1e-6)


def test_a_season_shrinks_with_a_series_that_decays():
    mean = 1000 * (1 + YEAR) * np.exp(-0.025 * np.arange(140))
    y = mean * (1 + 0.04 * noise(12, 140))
    assert_allclose(forecasts(ENSEMBLE.fit(dated(WEEKS[:-H], y[:, :-H]))) / mean[-H:], 1, atol=0.2)


def test_intervals_for_a_season_are_the_same_in_any_unit():
    y = (100 + 15 * YEAR + noise(140)) * np.array([[1], [1e160], [1e-170]])
    out = jc.EnsembleARIMA(alias="f", log=False).fit(dated(WEEKS, y)).predict(H, 90)
    high = out["f-hi-90"].to_numpy().reshape(3, H) / y[:, :1]
    assert_allclose(high[1:], high[[0, 0]], rtol=1e-3)


def test_an_exact_trend_and_wave_are_continued():
    wave = np.sin(2 * np.pi * (WEEKS.day_of_year.to_numpy() - 1) / (365 + WEEKS.is_leap_year))
    sizes = np.array([[1, 10], [1, 20], [0.5, 5], [2, 10], [3, 7], [0.3, 9]])
    y = sizes @ [np.arange(140), wave]
    assert_allclose(forecasts(ENSEMBLE.fit(dated(WEEKS[:-H], y[:, :-H]))), y[:, -H:], rtol=1e-3)


@pytest.mark.parametrize("pool", [False, True])
def test_under_two_years_of_months_get_a_season_and_say_so(pool):
    months = pd.date_range("2022-01-01", periods=22, freq="MS")
    mean = 100 + 20 * np.sin(np.arange(34) * np.pi / 6) + 10 * np.cos(np.arange(34) * np.pi / 3)
    estimator = jc.EnsembleARIMA(alias="f", pool=pool)
    fitted = quietly(estimator.fit, dated(months, mean[:22] + noise(6, 22)))
    assert_allclose(forecasts(fitted, 12) - mean[22:], 0, atol=5)
    assert fitted.summary().message.str.contains("It takes the shape of its year").all()


def test_a_pooled_pattern_is_not_added_to_fourier_terms():
    months = pd.date_range("2020-01-01", periods=48, freq="MS")
    mean = 100 + 20 * np.sin(np.arange(60) * np.pi / 6)
    data = dated(months, mean[:48] + noise(7, 48))
    data = data[(data.unique_id < 6) | (data.ds >= months[-22])]
    fitted = quietly(jc.EnsembleARIMA(alias="f", pool=True).fit, data)
    assert_allclose(forecasts(fitted, 12)[-1], mean[48:], atol=4)


def test_given_fourier_terms_are_dropped_where_most_of_their_cycle_is_unseen():
    data = dated(WEEKS[:60], 100 + 15 * YEAR[:60] + noise(2, 60))[:-48]
    fitted = quietly(jc.EnsembleARIMA(alias="f", fourier={52.18: 2}).fit, data)
    long, short = fitted.summary().message
    assert "Dropped" not in long
    assert short.startswith("Dropped sin1_52.18, cos1_52.18, sin2_52.18, cos2_52.18")
    assert_allclose(forecasts(fitted)[1], 100, atol=10)


@pytest.mark.parametrize("length", [110, 130])
def test_one_event_in_two_or_three_years_is_not_forecast_to_recur(length):
    centres = np.linspace(0.3, 0.7, 20)[:, None] * length
    y = 100 + 2 * noise(20, length) + 50 * np.exp(-(((np.arange(length) - centres) / 6.5) ** 2))
    fitted = quietly(ENSEMBLE.fit, dated(WEEKS[:length], y))
    assert fitted.summary().repairs.str.contains("Fourier").sum() <= 2


def test_the_s_curve_of_a_launch_is_no_season():
    months = pd.date_range("2022-01-01", periods=18, freq="MS")
    centres = np.linspace(6, 12, 40)[:, None]
    y = (20 + 200 / (1 + np.exp((centres - np.arange(18)) / 1.8))) * (1 + 0.02 * noise(40, 18))
    fitted = quietly(ENSEMBLE.fit, dated(months, y))
    assert fitted.summary().repairs.str.contains("Fourier").sum() <= 1


@pytest.mark.parametrize("length", [5, 6, 7])
def test_just_over_a_year_of_quarters_gets_a_forecast(length):
    quarters = pd.date_range("2022-01-01", periods=length, freq="QS")
    y = 100 + 20 * np.sin(np.arange(length) * np.pi / 2 + np.arange(10)[:, None])
    fitted = quietly(ENSEMBLE.fit, dated(quarters, y + noise(10, length)))
    assert_allclose(forecasts(fitted, 2), 100, atol=40)


def test_a_series_that_no_pool_lends_to_finds_its_own_season():
    months = pd.date_range("2020-01-01", periods=48, freq="MS")
    wave = 20 * np.sin(np.arange(60) * np.pi / 6)
    data = dated(months, 100 * (np.arange(7) < 6)[:, None] + wave[:48] + noise(7, 48))
    data = data[(data.unique_id < 6) | (data.ds >= months[-22])]
    fitted = quietly(jc.EnsembleARIMA(alias="f", pool=True).fit, data)
    assert_allclose(forecasts(fitted, 12)[-1], wave[48:], atol=4)


DAYS = pd.date_range("2024-01-01", periods=140)
HOLDS_A_FIRST = (WEEKS + pd.Timedelta(days=6)).day <= 7


@pytest.mark.parametrize(
    ("ds", "peaks", "cycle"),
    [
        (DAYS, np.arange(140) % 14 == 4, "fortnight"),
        (WEEKS, np.arange(140) % 4 == 1, "four-week cycle"),
        (WEEKS, HOLDS_A_FIRST, "monthly cycle"),
    ],
)
def test_days_of_pay_are_forecast(ds, peaks, cycle):
    truth = 100.0 + 50 * peaks
    fitted = ENSEMBLE.fit(dated(ds[:-H], truth[:-H] + 4 * noise(4, 120)))
    assert fitted.summary().repairs.str.contains(f"for the {cycle}").all()
    assert (forecasts(fitted) > 125).tolist() == [peaks[-H:].tolist()] * 4
