"""Backtest scores against their definitions."""

import numpy as np
import polars as pl
import pytest

import jaxcast as jc
from jaxcast.models.forecasts import Forecasts
from jaxcast.models.scores import score_windows
from jaxcast.models.windows import Windows
from jaxcast.tables.reading import read_panel

NAN, Z_80 = np.nan, 1.2815515655446004


def scores(series, points, period):
    """Score `points`, with 80% bounds of ±1, against the last values of each series."""
    panel, points = read_panel([np.array(y, float) for y in series]), np.array(points, float)
    n, h = points.shape
    actual = np.array([y[-h:] for y in series], float)
    forecasts = Forecasts(points, {80.0: (points - 1, points + 1)})
    windows = Windows("M", panel, np.arange(n), panel.lengths - h, actual, forecasts)
    return score_windows(windows, period).pooled()


def test_worked_values():
    # Seasonal changes 1 and 3: the scale is 2, the naive variance 5, the naive forecast 2, 5, 2.
    found = scores([[1, 2, 2, 5, 3, 9, 4]], [[3.5, 6, 4]], period=2).means()
    half = Z_80 * np.sqrt([5, 5, 10])
    expected = {
        "mase": [3.5 / 6, 7 / 6],
        "smape": [200 / 3 * (0.5 / 6.5 + 3 / 15), 200 / 3 * (1 / 5 + 4 / 14 + 2 / 6)],
        "rmse": np.sqrt([9.25 / 3, 21 / 3]),
        "coverage-80": [200 / 3, 200 / 3],
        "interval_score-80": [(6 + 10 * 2) / 6, (2 * half.sum() + 10 * (4 - half[1])) / 6],
        "wape": [350 / 16, 700 / 16],
        "bias": [-250 / 16, -700 / 16],
    }
    assert found.keys() == expected.keys()
    for name, pair in expected.items():
        np.testing.assert_allclose(found[name][:, 0], pair, err_msg=name)


def test_both_forecasts_are_scored_on_the_same_cells():
    gappy, failed = [1, 2, 2, 4, NAN, 6, 7, NAN], [1, 5, 2, 7, 50, 90]
    found = scores([gappy, failed], [[6, 0], [NAN, NAN]], period=2)
    assert found.cells == 1
    # The naive forecast reaches over the gap, to the 2.
    np.testing.assert_allclose(found.means()["mase"][:, 0], [1 / (5 / 3), 5 / (5 / 3)])


def test_a_short_past_repeats_its_last_value():
    np.testing.assert_allclose(
        scores([[1, 3, 7]], [[6]], period=12).means()["mase"][:, 0], [0.5, 2]
    )


def test_a_small_series_keeps_its_scale_after_a_large_one():
    y, units = np.array([1, 2, 4, 8.0]), (1e12, 1e-12)
    found = scores([y * unit for unit in units], [[5 * unit] for unit in units], period=1)
    assert found.means()["mase"][:, 0] == pytest.approx([2, 4 / 1.5])


@pytest.fixture(scope="module")
def walks():
    y = 100 + np.random.default_rng(0).normal(size=(4, 60)).cumsum(1)
    y[2, -6:] += 30
    ids = np.repeat([7, 3, 9, 1], 60)
    return pl.DataFrame({"unique_id": ids, "ds": np.arange(240) % 60, "y": y.ravel()})


def test_scores_by_series_agree_with_utilsforecast(walks):
    from utilsforecast import losses

    df = walks.to_pandas()
    cv = jc.ARIMA((0, 1, 1)).cross_validation(df, 6, level=80)
    found = jc.score(cv.sample(frac=1, random_state=0), df, period=4)
    assert found["unique_id"][0] == 9 and found["mase"].is_monotonic_decreasing
    cv = cv.drop(columns="cutoff")
    theirs = {
        "mase": losses.mase(cv, ["ARIMA"], 4, df[df["ds"] < 54]),
        "rmse": losses.rmse(cv, ["ARIMA"]),
    }
    for name, table in theirs.items():
        expected = table.set_index("unique_id")["ARIMA"][found["unique_id"]]
        np.testing.assert_allclose(found[name], expected)
    (pooled,) = jc.score(cv, df, pooled=True).itertuples()
    assert pooled.n == 24
    assert pooled.wape == pytest.approx(100 * (cv["ARIMA"] - cv["y"]).abs().sum() / cv["y"].sum())
    assert pooled.bias == pytest.approx(100 * (cv["ARIMA"].sum() / cv["y"].sum() - 1))


def test_arrays_forecasts_and_several_models_score_alike(walks):
    model, y = jc.ARIMA((0, 1, 1)), walks["y"].to_numpy().reshape(4, 60)
    cv = model.cross_validation(walks, 6, level=80)
    expected = jc.score(cv, walks).drop("unique_id", "model")
    ahead = model.fit(walks.filter(pl.col("ds") < 54)).predict(6, 80)
    both = jc.score(cv.with_columns(perfect=pl.col("y")), walks)
    assert both.filter(model="perfect")["mase"].to_list() == [0] * 4
    for found in (
        jc.score(model.cross_validation(y, 6, level=80), y),
        jc.score(ahead, walks),
        both.filter(model="ARIMA"),
    ):
        np.testing.assert_allclose(found.drop("unique_id", "model"), expected)


def test_forecasts_that_do_not_match_the_history_are_refused(walks):
    cv = walks.filter(pl.col("ds") > 57).with_columns(cutoff=57, guess=100.0)
    for forecasts, history, cause in [
        (walks, walks, "a column of forecasts"),
        (cv, walks.head(60), "no series 3"),
        (cv, walks.filter(pl.col("ds") < 50), "ends before"),
        (cv.drop("y"), walks.filter(pl.col("ds") < 58), "has an outcome"),
        (pl.concat([cv, cv]), walks, "must come once"),
        (cv, walks["y"].to_numpy(), "as a table too"),
    ]:
        with pytest.raises(jc.InputError, match=cause):
            jc.score(forecasts, history)
