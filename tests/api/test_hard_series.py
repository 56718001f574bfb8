"""Awkward series, each alone and inside a healthy panel."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from panels import AIRLINE, quietly, rows_of, seasonal, table

import jaxcast as jc

AUTO, ENSEMBLE = jc.AutoARIMA(12, alias="f"), jc.EnsembleARIMA(12, alias="f")
GIVEN = jc.ARIMA(**AIRLINE, alias="f")
each_estimator = pytest.mark.parametrize("estimator", [GIVEN, AUTO, ENSEMBLE], ids=repr)
SEASON = np.array([3.0, 1, 4, 1, 5, 9, 2, 6, 5, 3, 5, 8])
ORDERS = list("pdqPDQ")
HEALTHY = seasonal(0, 60)


def assert_same(found, expected):
    assert found[:, :2].equals(expected[:, :2])
    assert_allclose(found[:, 2:], expected[:, 2:], rtol=1e-9)


def run(estimator, y, h=14):
    """The series' summary and forecasts, having checked that company changes nothing."""
    alone = quietly(estimator.fit, table({"x": y}))
    together = quietly(estimator.fit, table({"healthy": HEALTHY, "x": y}))
    out = together.predict(h, 95)
    assert_same(rows_of(out, "x"), alone.predict(h, 95))
    assert_same(rows_of(out, "healthy"), estimator.fit(table({"healthy": HEALTHY})).predict(h, 95))
    row = alone.summary().row(0, named=True)
    assert rows_of(together.summary(), "x").select("status", "message").row(0) == (
        row["status"],
        row["message"],
    )
    return row, *rows_of(out, "x").select("f", "f-lo-95", "f-hi-95").to_numpy().T


@each_estimator
@pytest.mark.parametrize(
    "whole",
    [np.full(54, 7.0), np.zeros(54), 3 + 0.1 * np.arange(54), np.tile(SEASON, 5)[:54]],
    ids=["constant", "zeros", "line", "season"],
)
def test_exact_patterns_are_continued(estimator, whole):
    row, point, low, high = run(estimator, whole[:40])
    assert row["status"] == "deterministic"
    assert_allclose(point, whole[40:], rtol=1e-12)
    assert_array_equal(low, high)


@each_estimator
@pytest.mark.parametrize("n", [1, 2, 3, 4, 5, 10])
def test_short_series_fall_back_near_their_level(estimator, n):
    y = np.array([50.0, 52, 49, 51, 48, 50, 53, 49, 51, 50])[:n]
    row, point, low, high = run(estimator, y)
    assert row["status"] == "fallback" and "observ" in row["message"]
    assert np.abs(point - 50).max() < 5
    assert np.isfinite(high - low).all() and (low < point).all() and (point < high).all()


def test_more_coefficients_than_points():
    row, point, *_ = run(jc.ARIMA((2, 1, 2), alias="f"), [5.0, 7, 6, 8, 6, 7])
    assert row["status"] == "fallback" and "ARIMA(2,1,2)" in row["message"]
    assert_allclose(point, 7)


@each_estimator
@pytest.mark.parametrize("at", [20, 47])
def test_one_spike_among_zeros(estimator, at):
    _, *numbers = run(estimator, 100.0 * (np.arange(48) == at))
    assert np.isfinite(numbers).all() and (numbers[2] > numbers[1]).all()


@each_estimator
@pytest.mark.parametrize(
    ("y", "message"),
    [([np.nan] * 30, "missing"), (np.r_[HEALTHY[:17], -np.inf, HEALTHY[18:]], "at 17 is infinite")],
    ids=["all missing", "infinite"],
)
def test_unusable_series_fail_alone(estimator, y, message):
    row, point, *_ = run(estimator, y)
    assert row["status"] == "failed" and message in row["message"]
    assert np.isnan(point).all()


@each_estimator
@pytest.mark.parametrize("factor", [1e-12, 1e12, 1e200])
def test_scale_changes_nothing(estimator, factor):
    (plain, *expected), (row, *found) = (run(estimator, HEALTHY * x) for x in (1, factor))
    assert [row[x] for x in ORDERS] == [plain[x] for x in ORDERS]
    assert_allclose(np.array(found) / factor, expected, rtol=1e-6)


@pytest.mark.parametrize("estimator", [GIVEN, AUTO], ids=repr)
@pytest.mark.parametrize("y", [HEALTHY, np.random.default_rng(3).normal(size=60)])
def test_a_shift_changes_nothing(estimator, y):
    plain, shifted = (estimator.fit(y + shift) for shift in (0, 1e9))
    assert shifted.summary()[ORDERS].equals(plain.summary()[ORDERS])
    assert_allclose(shifted.process().ma, plain.process().ma, atol=1e-4)
    assert_allclose(shifted.predict(12)["mean"] - 1e9, plain.predict(12)["mean"], atol=1e-4)


def test_large_integers_keep_their_precision():
    data = pl.DataFrame({"unique_id": "x", "ds": np.arange(40), "y": 2**40 + 1 + 3 * np.arange(40)})
    out = quietly(AUTO.fit, data).predict(3)
    assert out["f"].to_list() == [2**40 + 1 + 3 * t for t in (40, 41, 42)]


@pytest.mark.parametrize("order", [(1, 0, 1), (1, 1, 1)])
def test_roots_near_the_unit_circle_at_a_long_horizon(order):
    noise = np.random.default_rng(4).normal(size=150)
    fitted = quietly(jc.ARIMA(order).fit, np.stack([noise, noise.cumsum().cumsum().cumsum()]))
    assert fitted.coefficients()["estimate"].abs().max() > 0.99
    assert fitted.summary()["loglik"].is_finite().all()
    assert all(np.isfinite(x).all() for x in fitted.predict(1000, 95).values())


@each_estimator
def test_order_and_company_do_not_matter(estimator):
    panel = table({"x": HEALTHY, "a": seasonal(1, 30), "b": seasonal(2, 159), "c": seasonal(3)})
    shuffled = quietly(estimator.fit, panel.sample(fraction=1, shuffle=True, seed=0))
    assert_same(
        rows_of(shuffled.predict(6, 80), "x"), estimator.fit(table({"x": HEALTHY})).predict(6, 80)
    )


def test_a_much_longer_neighbour_does_not_matter():
    out = GIVEN.fit(table({"long": seasonal(5, 600), "x": HEALTHY})).predict(6, 80)
    assert_same(rows_of(out, "x"), GIVEN.fit(table({"x": HEALTHY})).predict(6, 80))


@pytest.mark.parametrize("where", [[0, 1], [25, 26], [58, 59]], ids=["start", "middle", "end"])
def test_missing_values_keep_the_time_axis(where):
    y = HEALTHY.copy()
    y[where] = np.nan
    (row, point, low, high), (_, whole, *_) = run(GIVEN, y), run(GIVEN, HEALTHY)
    assert row["status"] == "ok" and row["n_obs"] == 58
    assert np.abs(point - whole).max() < 3
    if where == [58, 59]:
        _, *later = run(GIVEN, y[:58], 16)
        assert_allclose([point, low, high], np.array(later)[:, 2:], rtol=1e-10)
        assert high[0] - low[0] > (later[2] - later[1])[0]


def test_absent_rows_are_gaps_in_selection_too():
    data, gaps = table({"x": seasonal(6)}), [30, 31, 70]
    absent = ENSEMBLE.fit(data.filter(~pl.col("ds").is_in(gaps)))
    empty = data.with_columns(y=pl.when(~pl.col("ds").is_in(gaps)).then("y"))
    assert absent.predict(12, 95).equals(ENSEMBLE.fit(empty).predict(12, 95))
    assert absent.predict(12)["ds"].to_list() == list(range(96, 108))
    assert_allclose(absent.predict(12)["f"], ENSEMBLE.fit(data).predict(12)["f"], atol=1)


def test_tiny_values_with_an_automatic_transform():
    y = 0.007 * np.exp(0.01 * np.random.default_rng(7).normal(size=60))
    row, *numbers = run(jc.AutoARIMA(12, transform="auto", alias="f"), y)
    assert row["status"] == "ok" and 0 <= row["lambda"] <= 1.5
    assert_allclose(numbers, 0.007, rtol=0.05)


@pytest.mark.parametrize("value", [0, -3.5])
def test_a_log_of_a_value_that_is_not_positive_falls_back(value):
    y = np.r_[HEALTHY[:9], value, HEALTHY[10:]]
    row, *numbers = run(jc.ARIMA(**AIRLINE, transform="log", alias="f"), y)
    assert row["status"] == "fallback" and f"value {value} at 9 " in row["message"]
    assert_array_equal(numbers, run(GIVEN, y)[1:])


@pytest.mark.parametrize(("jump", "searched"), [(0, False), (5, True)])
def test_a_jump_inside_a_gap_is_no_exact_pattern(jump, searched):
    fitted = quietly(ENSEMBLE.fit, np.r_[[7.0] * 20, np.nan, [7.0 + jump] * 20])
    assert (len(fitted.candidates()) > 0) == searched
