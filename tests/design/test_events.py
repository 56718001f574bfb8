"""Promotions, stock-outs and steps near the end of a series, and peaks seen only twice."""

import numpy as np
import pytest
from panels import quietly, rows_of, table

import jaxcast as jc

N = 200
TIME = np.arange(N + 14)
WEEK = 100 * np.resize([0.8, 0.8, 0.9, 1, 1.3, 1.6, 0.6], len(TIME))
NOISE = np.exp(0.05 * np.random.default_rng(0).normal(size=len(TIME)))


def during(factor, *stretches):
    return np.where(np.any([(a <= TIME) & (b > TIME) for a, b in stretches], axis=0), factor, 1.0)


EARLIER = (40, 47), (95, 102), (140, 147)
EVENTS = {
    "a promotion has just ended": during(2, (N - 9, N - 2)),
    "a promotion like an earlier one has ended": during(2, EARLIER[1], (N - 8, N - 1)),
    "a step has outlasted all promotions": during(2, *EARLIER, (N - 12, N + 14)),
    "one low value ends no step": during(2, (N - 12, N + 14)) * during(0.5, (N - 1, N)),
    "a stock-out has just ended": during(0, (N - 11, N - 1)),
    "sales have caught up": during(0, (N - 3, N - 1)) * during(3, (N - 1, N)),
    "promotions end": during(2, *EARLIER, (N - 6, N)),
    "stock-outs end": during(0, *EARLIER, (N - 6, N)),
    "a first step lasts": during(0.6, (N - 14, N + 14)),
    "steps last": during(1.5, (50, N + 14)) * during(1.5, (120, N + 14)) * (1 + (TIME >= N - 9)),
}
ENSEMBLE = jc.EnsembleARIMA(7, alias="f")


@pytest.fixture(scope="module")
def fitted():
    return quietly(ENSEMBLE.fit, table({k: (WEEK * NOISE * x)[:N] for k, x in EVENTS.items()}))


def error(fitted, name):
    truth = (WEEK * EVENTS[name])[N:]
    return np.abs(rows_of(fitted.predict(14), name)["f"].to_numpy() / truth - 1).mean()


@pytest.mark.parametrize("name", EVENTS)
def test_only_what_lasts_is_forecast_to_last(fitted, name):
    assert error(fitted, name) < 0.1


@pytest.mark.parametrize(
    ("name", "other"), [("promotions end", 2), ("one low value ends no step", 1)]
)
def test_intervals_reach_the_level_that_was_judged_less_likely(fitted, name, other):
    bounds = rows_of(fitted.predict(14, 95), name)
    level = other * WEEK[N:]
    assert ((bounds["f-lo-95"] < level) & (bounds["f-hi-95"] > level)).mean() > 0.7


def test_an_update_ends_an_event_that_was_taken_for_a_shift():
    name = "a promotion has just ended"
    y = WEEK * NOISE * EVENTS[name]
    fitted = quietly(ENSEMBLE.fit, table({name: y[: N - 2]}))
    assert fitted.outliers()["kind"].to_list() == ["level_shift"]
    assert error(fitted.update(table({name: y[:N]})), name) < 0.1


def test_a_step_in_a_long_series_is_dated_to_the_day():
    noise = np.exp(0.08 * np.random.default_rng(0).normal(size=(6, 730)))
    y = np.resize(WEEK[:7], 730) * noise * np.where(np.arange(730) >= 716, 0.6, 1)
    shifts = quietly(ENSEMBLE.fit, y).outliers().filter(kind="level_shift")
    assert shifts["ds"].to_list() == [716] * 6


@pytest.mark.parametrize("kind", [jc.AutoARIMA, jc.EnsembleARIMA])
def test_a_peak_seen_twice_is_a_season_and_a_typo_beside_it_is_not(kind):
    truth = np.where(np.arange(39) % 12 == 5, 400.0, 100)
    y = (truth * NOISE[:39])[:27]
    fitted = quietly(kind(12).fit, [y, y * np.where(np.arange(27) == 20, 10, 1)])
    assert fitted.outliers()["unique_id", "ds"].rows() == [(1, 20)]
    assert np.abs(fitted.predict(12)["mean"] / truth[27:] - 1).max() < 0.2


def test_a_recovery_is_not_taken_for_a_second_drop_a_year_before():
    month = np.arange(48)
    truth = 100 + 20 * np.sin(month * np.pi / 6)
    noise = np.exp(0.04 * np.random.default_rng(0).normal(size=(20, 36)))
    y = truth[:36] * noise * np.where(month[:36] // 4 == 5, 0.1, 1)
    forecasts = quietly(jc.EnsembleARIMA(12).fit, y).predict(12)["mean"]
    assert np.abs(forecasts / truth[36:] - 1).mean(1).max() < 0.3


def test_a_member_whose_window_lies_in_a_gap_is_left_out():
    noise = np.exp(0.08 * np.random.default_rng(0).normal(size=(10, 120)))
    y = WEEK[:120] * noise * during(np.nan, (40, 115))[:120]
    forecasts = ENSEMBLE.fit(y).predict(14, 95)
    assert np.abs(forecasts["mean"] / WEEK[120:134] - 1).mean() < 0.1
    assert np.isfinite(forecasts["hi-95"]).all()
