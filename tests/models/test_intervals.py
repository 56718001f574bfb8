"""Intervals beyond the normal ones, and simulated paths."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from panels import AIR, AIRLINE, quietly, seasonal, table
from scipy import stats

import jaxcast as jc

WALK = jc.ARIMA((0, 1, 0), constant=True)


def test_estimation_intervals_for_a_drift_are_the_textbook_t_intervals():
    y = np.random.default_rng(0).normal(1, 1, 21).cumsum()
    out, w, lead = WALK.fit(y).predict(8, 95, intervals="estimation"), np.diff(y), np.arange(1, 9)
    sd = np.sqrt(lead * w.var(ddof=1) + lead**2 * w.var() / 20)
    assert_allclose(out["hi-95"] - out["mean"], stats.t.ppf(0.975, 19) * sd)


def test_bootstrap_intervals_follow_skewed_residuals():
    steps = np.random.default_rng(1).exponential(size=150)
    y = np.r_[0, steps.cumsum()]
    fitted = WALK.fit(np.stack([y[::-1], y]))
    out = fitted.predict(1, 80, intervals="bootstrap", paths=20_000)
    assert_allclose(
        [out["lo-80"][1, 0], out["hi-80"][1, 0]] - y[-1], np.quantile(steps, [0.1, 0.9]), atol=0.12
    )
    alone = WALK.fit(y).predict(1, 80, intervals="bootstrap", paths=20_000)
    assert_array_equal(alone["hi-80"], out["hi-80"][1])


def test_conformal_bounds_are_a_quantile_of_past_errors():
    y = np.random.default_rng(2).standard_t(3, 100).cumsum()
    out = jc.ARIMA((0, 1, 0)).fit(y).predict(3, 80, intervals="conformal")
    for lead in (1, 2, 3):
        errors = np.sort(np.abs(y[49 + lead :] - y[49:-lead]))
        expected = errors[int(np.ceil(0.8 * (len(errors) + 1))) - 1]
        assert out["hi-80"][lead - 1] - y[-1] == pytest.approx(expected)


def test_conformal_bounds_cover_where_normal_ones_do_not():
    y = np.random.default_rng(3).uniform(-1, 1, (1500, 81)).cumsum(1)
    fitted = jc.ARIMA((0, 1, 0)).fit(y[:, :-1])
    covered = {}
    for kind in ("normal", "conformal"):
        out = fitted.predict(1, 60, intervals=kind)
        covered[kind] = ((out["lo-60"] < y[:, -1:]) & (y[:, -1:] < out["hi-60"])).mean()
    assert abs(covered["conformal"] - 0.6) < 4 * (0.24 / 1500) ** 0.5 < 0.6 - covered["normal"]


def test_too_short_a_calibration_is_not_silent():
    fitted = jc.ARIMA((0, 1, 0)).fit(AIR[:12])
    with pytest.warns(jc.StatusWarning, match="too short to calibrate"):
        out = fitted.predict(10, 95, intervals="conformal")
    assert (out["hi-95"] >= fitted.predict(10, 95)["hi-95"]).all()


@pytest.mark.parametrize("estimator", [jc.ARIMA(**AIRLINE, transform="log"), jc.EnsembleARIMA(12)])
def test_simulated_paths_have_the_forecast_distribution(estimator):
    fitted, paths = estimator.fit(np.stack([AIR[:96], seasonal(0)])), 4000
    draws, out = fitted.simulate(14, paths), fitted.predict(14, 80)
    for name, p in {"lo-80": 0.1, "mean": 0.5, "hi-80": 0.9}.items():
        assert_allclose((draws < out[name]).mean(0), p, atol=4 * (p * (1 - p) / paths) ** 0.5)
    assert abs(np.corrcoef(draws[:, 0, -1], draws[:, 1, -1])[0, 1]) < 4 / paths**0.5


def test_a_panel_simulates_into_a_table_from_given_shocks():
    fitted = WALK.fit(table({"a": AIR, "b": AIR[:50]}))
    out = fitted.simulate(3, 2, shocks=np.array([[[0.0, 0, 0]], [[1, 0, 0]]]))
    assert out.columns == ["unique_id", "ds", "path", "ARIMA"]
    point, sd = fitted.predict(3)["ARIMA"], fitted.summary()["sigma2"].sqrt()
    assert_allclose(out.filter(path=0)["ARIMA"], point)
    assert_allclose(out.filter(path=1)["ARIMA"] - point, np.repeat(sd, 3))


def test_a_missing_tail_lengthens_the_conformal_leads():
    y, walk = np.random.default_rng(2).normal(size=100).cumsum(), jc.ARIMA((0, 1, 0))
    out = walk.fit([np.r_[y, [np.nan] * 5], y]).predict(7, 80, intervals="conformal")
    assert_allclose(out["hi-80"][0, :2], out["hi-80"][1, 5:])


def test_conformal_bounds_calibrate_without_a_refused_transform():
    y = np.r_[AIR[:110], 0, AIR[111:]]
    logged, plain = (
        quietly(jc.ARIMA(**AIRLINE, transform=x).fit, y).predict(2, 90, intervals="conformal")
        for x in ("log", None)
    )
    assert_array_equal(logged["hi-90"], plain["hi-90"])


def test_a_lone_path_is_a_fair_draw_from_an_ensemble():
    fitted = jc.EnsembleARIMA(12, bounds=None).fit(np.r_[np.zeros(59), 5])
    draws, out = np.array([fitted.simulate(1, seed=x) for x in range(200)]), fitted.predict(1, 60)
    for name, p in {"lo-60": 0.2, "mean": 0.5, "hi-60": 0.8}.items():
        assert abs((draws < out[name]).mean() - p) < 4 * (p * (1 - p) / 200) ** 0.5


def test_bootstrap_intervals_warn_of_too_few_residuals(recwarn):
    y = np.random.default_rng(0).normal(size=40).cumsum()
    WALK.fit(y).predict(1, 95, intervals="bootstrap")
    assert not recwarn.list
    with pytest.warns(jc.StatusWarning, match="1 series had fewer than 39 residuals"):
        WALK.fit([y, y[1:]]).predict(1, [80, 95], intervals="bootstrap")


def test_conformal_bounds_calibrate_the_model_that_forecasts():
    """Half of four years could not show the season, nor support the fit."""
    y = seasonal(0, 48) + 60 * np.sin(np.arange(48) * np.pi / 6)
    fitted = jc.AutoARIMA(12).fit(y)
    conformal, normal = (fitted.predict(3, 80, intervals=x) for x in ("conformal", "normal"))
    ratio = (conformal["hi-80"] - conformal["lo-80"]) / (normal["hi-80"] - normal["lo-80"])
    assert 0.5 < ratio.mean() < 1.6


def test_conformal_bounds_keep_a_mean_that_is_fixed_on_the_log_scale():
    y = np.exp(5 + 0.1 * np.random.default_rng(0).normal(size=100))
    fitted = jc.ARIMA(transform="log", fixed={"mean": 5}).fit(y)
    expected = np.sort(np.abs(y[50:] - np.exp(5)))[int(np.ceil(0.8 * 51)) - 1]
    assert_allclose(fitted.predict(1, 80, intervals="conformal")["hi-80"], np.exp(5) + expected)
