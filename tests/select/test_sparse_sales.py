"""The ensemble's distribution for series that are often 0."""

from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from panels import quietly, table
from scipy import stats

import jaxcast as jc
from jaxcast.engine.floors import on_floor
from jaxcast.engine.membership import ErrorShape

MONTHLY = jc.EnsembleARIMA(12, alias="f")
CHANCE_OF_A_ZERO = 0.75 + 0.25 * np.exp(-3)


def draw(rng, *shape):
    return rng.poisson(3, shape) * (rng.random(shape) < 0.25)


@pytest.fixture(scope="module")
def sparse():
    y = draw(np.random.default_rng(0), 40, 112)
    return y, quietly(MONTHLY.fit, y[:, :100].astype(float))


@pytest.mark.parametrize("height", [0.5, 1, 2.5, 5])
def test_the_stand_in_has_the_mean_and_the_spread_once_it_is_clipped(height):
    shape = on_floor(ErrorShape(*np.array([[2.0], [0.5], [0.0]])), np.array([height]))
    scores = stats.norm.ppf((np.arange(200_000) + 0.5) / 200_000)
    values = np.maximum(height + shape.error(scores), 0)
    assert_allclose([values.mean(), values.std()], [height, 2], rtol=1e-3)


def test_a_mean_on_the_floor_leaves_room_above_it_and_a_far_one_keeps_its_skew():
    given = ErrorShape(np.ones(3), np.full(3, 0.5), np.zeros(3))
    height = np.array([-1, 0, 4.0])
    shape = on_floor(given, height)
    assert_allclose(stats.norm.sf(shape.score(-height))[:2], 0.07, atol=0.005)
    assert [x[2] for x in shape] == [x[2] for x in given]


def test_paths_have_the_zeros_and_the_mean_of_the_data(sparse):
    _, fitted = sparse
    paths = fitted.simulate(12, 500)
    # A normal with the data's moments gives 0 a chance of 0.31.
    assert (paths == 0).mean() == pytest.approx(CHANCE_OF_A_ZERO, abs=0.1)
    assert paths.mean() == pytest.approx(0.75, rel=0.1)


def test_a_last_sale_is_not_carried_on_as_a_trend(sparse):
    y = sparse[0][:, :23].astype(float)
    y[:, -1] = 6
    found = quietly(replace(MONTHLY, bias_adjust=True).fit, y).predict(24)["mean"]
    # With every member that has a drift, it would rise by half.
    assert found[:, -1].mean() == pytest.approx(found[:, 0].mean(), rel=0.25)


def test_only_zeros_that_nothing_explains_cost_a_series_its_trends():
    rng = np.random.default_rng(0)
    month = np.arange(96)
    growing = rng.poisson(20 + month)
    series = {
        "sporadic": draw(rng, 96),
        "in summer": growing * (month % 12 > 5),
        "late": growing * (month > 30),
    }
    weights = quietly(MONTHLY.fit, table({k: 1.0 * y for k, y in series.items()})).weights()
    kinds = {key[0]: set(x["kind"]) for key, x in weights.group_by("unique_id")}
    assert {"lasting level", "slow smoothing", "recent level"} <= kinds["sporadic"]
    assert not any("drift" in kind for kind in kinds["sporadic"])
    for name in ("in summer", "late"):
        assert any("drift" in kind for kind in kinds[name])
        assert "lasting level" not in kinds[name]


def test_intervals_hold_their_level_and_paths_share_them(sparse):
    y, fitted = sparse
    out = fitted.predict(12, 95)
    assert out["lo-95"].max() == 0
    assert 0.93 < (y[:, 100:] <= out["hi-95"]).mean() < 0.97
    draws = fitted.simulate(12, 500)
    assert (draws <= out["hi-95"]).mean() == pytest.approx(0.95, abs=0.01)
    assert (draws <= out["mean"])[:, out["mean"] > 0].mean() == pytest.approx(0.5, abs=0.01)


def test_the_median_is_mostly_zero_and_says_so_but_a_total_adds_up_means(sparse):
    y, fitted = sparse
    assert (fitted.predict(12)["mean"] == 0).mean() > 0.8
    assert fitted.summary()["message"].str.contains("bias_adjust=True gives means").all()
    adjusted = quietly(replace(MONTHLY, bias_adjust=True).fit, y[:, :100].astype(float))
    assert not adjusted.summary()["message"].str.contains("bias_adjust").any()
    totals = fitted.predict(12, cumulative=True)["mean"]
    assert_allclose(totals, adjusted.predict(12)["mean"].cumsum(1))
    assert totals[:, -1].mean() == pytest.approx(12 * 0.75, rel=0.08)


def test_an_interval_of_totals_is_that_of_the_paths_whether_or_not_it_starts_at_zero(sparse):
    _, fitted = sparse
    out = fitted.predict(12, 90, cumulative=True, paths=4000)
    totals = fitted.simulate(12, 1000, seed=1).cumsum(-1)
    is_inside = (totals >= out["lo-90"]) & (totals <= out["hi-90"])
    assert out["lo-90"][:, 0].max() == 0 < out["lo-90"][:, -1].max()
    assert_allclose(is_inside.mean((0, 1))[[0, -1]], 0.9, atol=0.01)


@pytest.mark.parametrize("cumulative", [False, True])
@pytest.mark.parametrize("kind", ["normal", "estimation", "bootstrap", "conformal"])
def test_every_kind_of_interval_covers_fresh_draws(sparse, kind, cumulative):
    out = sparse[1].predict(4, 90, intervals=kind, cumulative=cumulative)
    fresh = draw(np.random.default_rng(1), 500, 40, 4)
    fresh = fresh.cumsum(-1) if cumulative else fresh
    assert 0.86 < ((fresh >= out["lo-90"]) & (fresh <= out["hi-90"])).mean() < 0.95


@pytest.mark.parametrize("kind", ["normal", "estimation", "bootstrap"])
def test_intervals_that_start_at_zero_are_nested_round_the_median(sparse, kind):
    levels = [5, 20, 40, 50, 60, 80, 85, 90, 95]
    out = sparse[1].predict(2, levels, intervals=kind)
    ends = [out[f"lo-{x}"] for x in reversed(levels)] + [out[f"hi-{x}"] for x in levels]
    if kind == "normal":
        ends.insert(len(levels), out["mean"])
    assert np.diff(ends, axis=0).min() > -1e-9


def test_without_bounds_sparse_counts_keep_equal_tails(sparse):
    fitted = quietly(replace(MONTHLY, bounds=None).fit, sparse[0][:, :100].astype(float))
    out = fitted.predict(2, 90)
    paths = fitted.simulate(2, 2000)
    tails = (paths < out["lo-90"]).mean(), (paths > out["hi-90"]).mean()
    assert_allclose(tails, 0.05, atol=0.005)


def test_the_derivatives_of_a_median_above_zero_allow_for_the_floor():
    data = table({"x": np.random.default_rng(1).poisson(1.1, 70).astype(float)})
    earlier = MONTHLY.fit(data[:69])
    last = data[69:].with_columns(y=2.0)
    fitted = earlier.update(last)
    assert "often 0" in fitted.summary()["message"][0]
    assert fitted.predict(3)["f"].min() > 0
    up, down = (
        earlier.update(last.with_columns(pl.col("y") + x)).predict(3)["f"] for x in (1e-4, -1e-4)
    )
    found = fitted.sensitivity(3, "observations").filter(observed_at=69)["d_forecast"]
    assert_allclose(found, (up - down) / 2e-4, atol=1e-5)

    def with_variances_times(factor):
        state = fitted._state
        models = state.outcome.models
        models = models.set(sigma=models.sigma * np.sqrt(factor))
        moved = replace(state, outcome=replace(state.outcome, models=models))
        return jc.Fitted(moved).predict(3)["f"].to_numpy()

    slopes = fitted.sensitivity(3).filter(term="sigma2")["d_forecast"].to_numpy().reshape(-1, 3)
    expected = (with_variances_times(1 + 1e-5) - with_variances_times(1 - 1e-5)) / 2e-5
    assert_allclose(fitted._state.outcome.models.sigma**2 @ slopes, expected, rtol=1e-3)


def test_shut_seasons_are_zero_and_open_ones_get_all_of_the_variance():
    rate = 100 * (np.arange(12) < 3)
    rng = np.random.default_rng(0)
    fitted = quietly(MONTHLY.fit, rng.poisson(np.tile(rate, 8), (20, 96)).astype(float))
    fresh = rng.poisson(rate, (200, 20, 12))
    assert fitted.predict(12, 95)["hi-95"][:, 3:].max() == 0
    assert fitted.summary()["repairs"].str.contains("always been 0 are forecast as 0").all()
    for cumulative, actual in [(False, fresh), (True, fresh.cumsum(2))]:
        out = fitted.predict(12, 95, cumulative=cumulative)
        # With the variance spread over all twelve months, 60% would be covered.
        assert 0.87 < ((actual >= out["lo-95"]) & (actual <= out["hi-95"]))[..., :3].mean() < 0.98


def test_a_regressor_can_open_a_season_that_was_always_shut():
    rng = np.random.default_rng(0)
    is_open = (np.arange(96) % 12 > 0) & (rng.random(96) < 0.8)
    y = is_open * rng.poisson(100, 96).astype(float)
    fitted = quietly(MONTHLY.fit, y, is_open[:, None].astype(float))
    assert fitted.predict(1, X_df=np.ones((1, 1)))["mean"][0] == pytest.approx(100, rel=0.2)


def test_a_month_without_a_sale_by_chance_is_not_shut(sparse):
    y = sparse[0][:, :100]
    assert (y[:, 4::12].max(1) == 0).any()
    assert sparse[1].predict(1, 99)["hi-99"].min() > 0


def test_paths_of_a_series_on_both_bounds_keep_its_mean():
    y = np.random.default_rng(0).integers(0, 2, (20, 100)).astype(float)
    paths = quietly(replace(MONTHLY, bounds=(0, 1)).fit, y).simulate(6, 300)
    assert paths.mean() == pytest.approx(0.5, abs=0.03)


def test_a_conformal_total_of_rare_sales_may_be_zero():
    y = np.random.default_rng(0).poisson(0.04, (20, 150)).astype(float)
    out = quietly(MONTHLY.fit, y).predict(3, 80, intervals="conformal", cumulative=True)
    assert out["lo-80"].max() == 0


def test_a_holiday_contributes_the_forecast_less_that_without_it():
    days = pd.date_range("2022-01-03", periods=154)
    is_fair = np.arange(154) % 13 == 0
    y = np.random.default_rng(5).poisson(0.3 + 2 * is_fair)
    fairs = pd.DataFrame({"name": "fair", "ds": days[is_fair]})
    estimator = replace(MONTHLY, holidays=fairs)
    fitted = quietly(estimator.fit, pd.DataFrame({"ds": days, "y": y})[:140])
    found = fitted.contributions(4).query("value > 0").contribution
    point = fitted.predict(4).f
    without = replace(fitted._state.repairs, effects=fitted._state.repairs.effects.set(effect=0))
    state = replace(fitted._state, repairs=without)
    vars(state)["series"] = fitted._state.series  # the history keeps its repairs
    assert point[3] > 0
    assert_allclose(found, (point - jc.Fitted(state).predict(4).f)[3], rtol=1e-6)
