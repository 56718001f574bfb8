"""Gaps, regressors, transforms and held terms."""

import dense
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from panels import AIR, AIRLINE, estimates, model, quietly, rows_of, seasonal, table
from scipy import integrate, special, stats
from statsmodels.tsa.statespace.sarimax import SARIMAX

import jaxcast as jc

N, H, Z = 90, 6, stats.norm.ppf(0.975)
RNG = np.random.default_rng(0)
X = {"price": 20 + RNG.normal(size=N + H), "promo": 1.0 * (RNG.random(N + H) < 0.2)}
EXOG = np.column_stack(list(X.values()))
ERRORS = dense.draw(RNG, model(ar=[0.5], sma=[-0.5], d=1, D=1, period=4), N)
SALES = 100 + ERRORS + EXOG[:N] @ [-2, 5]
FUTURE = table({"x": np.zeros(N + H)}, **X).drop("y")[N:]
QUARTERLY = jc.ARIMA((1, 1, 0), (0, 1, 1), 4)


def with_gaps(y, gaps):
    return np.where(np.isin(np.arange(len(y)), gaps), np.nan, y)


@pytest.mark.parametrize(
    "gaps", [[], [2, 40, 41, 89], [1, 3, *range(10, 80, 3)]], ids=["none", "few", "many"]
)
def test_regression_with_gaps_matches_statsmodels(gaps):
    y = with_gaps(SALES, gaps)
    fitted = QUARTERLY.fit(table({"x": y}, **X), ["price", "promo"])
    terms, row = fitted.coefficients(), fitted.summary().row(0, named=True)
    values, count = terms["estimate"].to_numpy()[[2, 3, 0, 1]], row["n_obs"] - 5
    peer = SARIMAX(y, EXOG[:N], (1, 1, 0), (0, 1, 1, 4), use_exact_diffuse=True, tolerance=0)

    same = peer.smooth([*values, row["sigma2"]])
    expected, out = same.get_forecast(H, exog=EXOG[N:]), fitted.predict(H, 95, FUTURE)
    assert_allclose(out["ARIMA"], expected.predicted_mean, rtol=1e-8)
    assert_allclose(((out["ARIMA-hi-95"] - out["ARIMA"]) / Z) ** 2, expected.var_pred_mean, 1e-7)
    smoothed = (peer.ssm["design"] @ same.smoothed_state)[0] + EXOG[:N] @ values[:2]
    assert_allclose(fitted.interpolate()["y"], smoothed, rtol=1e-8)

    # statsmodels also counts log 2π for the five diffuse observations.
    best = peer.smooth([*values, row["sigma2"] * (count - 4) / count], cov_type="approx")
    assert_allclose(row["loglik"], best.llf + 2.5 * np.log(2 * np.pi), rtol=1e-9)
    assert best.llf > peer.fit(disp=False, maxiter=200).llf - 1e-6
    if len(gaps) < 5:
        assert_allclose(terms["stderr"], best.bse[[2, 3, 0, 1]], rtol=1e-3)


def test_a_season_that_is_never_observed_falls_back():
    fitted = quietly(QUARTERLY.fit, table({"x": with_gaps(SALES[:18], range(1, 18, 4)[:4])[:17]}))
    row = fitted.summary().row(0, named=True)
    assert (row["status"], row["D"]) == ("fallback", 0) and "every season" in row["message"]
    assert fitted.predict(8, 95)["ARIMA-hi-95"].is_finite().all()


@pytest.fixture(scope="module")
def sales():
    return QUARTERLY.fit(table({"x": SALES}, **X), ["price", "promo"])


def test_future_regressors_are_joined_by_id_and_time(sales):
    shuffled = FUTURE.reverse().select("promo", "ds", "price", "unique_id")
    assert sales.predict(H, X_df=shuffled).equals(sales.predict(H, X_df=FUTURE))
    with pytest.raises(jc.InputError, match=f"'x'.*{N + H - 1}"):
        sales.predict(H, X_df=FUTURE[:-1])
    with pytest.raises(jc.InputError, match="X_df"):
        sales.predict(H)


def test_contributions_are_coefficient_times_value(sales):
    out, beta = sales.contributions(H, FUTURE), estimates(sales)
    for name, values in X.items():
        own = out.filter(regressor=name)
        assert_allclose(own["contribution"], beta[name] * values[N:], atol=1e-10)
        assert_allclose(own["d_forecast"], beta[name])


def test_regressors_in_arrays(sales):
    out = QUARTERLY.fit(SALES, EXOG[:N]).predict(H, X_df=EXOG[N:])
    assert_array_equal(out["mean"], sales.predict(H, X_df=FUTURE)["ARIMA"])


@pytest.mark.parametrize(
    "useless",
    [np.full(N + H, 3.0), 2 * X["price"], 0.1 * np.arange(N + H), np.arange(N + H) % 4 == 1],
    ids=["constant", "duplicate", "trend", "season"],
)
def test_useless_regressors_are_dropped_for_that_series_and_named(useless):
    healthy = table({"healthy": SALES}, price=X["price"], z=X["promo"])
    data = pl.concat([healthy, table({"x": SALES}, price=X["price"], z=useless * 1.0)])
    fitted = quietly(QUARTERLY.fit, data, ["price", "z"])
    assert fitted.summary()["status"].to_list() == ["ok", "fallback"]
    assert fitted.summary()["message"][1].startswith("Dropped z:")
    held = jc.ARIMA((1, 1, 0), (0, 1, 1), 4, fixed={"z": 0}).fit(healthy, ["price", "z"])
    assert estimates(fitted, "x") == pytest.approx(estimates(held), abs=1e-6)


def test_one_of_twelve_month_dummies_is_dropped_beside_a_mean():
    months = {f"m{j}": 1.0 * (np.arange(108) % 12 == j) for j in range(12)}
    y, data = seasonal(0), table({"x": np.r_[seasonal(0), np.zeros(12)]}, **months)
    fitted = quietly(jc.ARIMA().fit, data[:96], list(months))
    assert fitted.summary()["message"][0].startswith("Dropped m11:")
    assert_allclose(fitted.predict(12, X_df=data[96:])["ARIMA"], y.reshape(8, 12).mean(0))


@pytest.mark.parametrize("kind", [jc.AutoARIMA, jc.EnsembleARIMA])
def test_searches_use_regressors(kind):
    noise = dense.draw(np.random.default_rng(1), model(ar=[0.5]), N + H) / 10
    y = 100 + noise + EXOG @ [-2, 5]
    estimator = kind(1, max_p=1, max_q=1, alias="f")
    fitted = estimator.fit(table({"x": y[:N]}, **X), ["price", "promo"])
    assert_allclose(fitted.predict(H, X_df=FUTURE)["f"], y[N:], atol=0.4)
    assert_allclose(
        fitted.contributions(H, FUTURE).filter(regressor="price")["d_forecast"], -2, 0.03
    )
    backtest = estimator.cross_validation(table({"x": y}, **X), H, regressors=["price", "promo"])
    assert_array_equal(backtest["f"], fitted.predict(H, X_df=FUTURE)["f"])


def test_fourier_terms_continue_a_fractional_season():
    wave = 10 + 3 * np.sin(2 * np.pi * np.arange(N + H) / 7.3 + 1)
    y = wave[:N] + np.random.default_rng(2).normal(0, 0.01, N)
    out = jc.ARIMA((1, 0, 1), fourier={7.3: 1}).fit(y).predict(H)
    assert_allclose(out["mean"], wave[N:], atol=0.02)


@pytest.mark.parametrize("power", [0, 0.5])
def test_box_cox_gives_the_median_or_the_mean(power):
    inner = jc.ARIMA(**AIRLINE).fit(special.boxcox(AIR, power)).predict(12, 95)
    median = jc.ARIMA(**AIRLINE, transform=power).fit(AIR).predict(12, 95)
    for name, z in inner.items():
        assert_allclose(median[name], special.inv_boxcox(z, power), rtol=1e-8)
    centre, sd = inner["mean"][-1], (inner["hi-95"] - inner["mean"])[-1] / Z
    mean, _ = integrate.quad(
        lambda x: special.inv_boxcox(centre + sd * x, power) * stats.norm.pdf(x), -9, 9
    )
    adjusted = jc.ARIMA(**AIRLINE, transform=power, bias_adjust=True).fit(AIR).predict(12)
    assert_allclose(adjusted["mean"][-1], mean, rtol=1e-8)
    assert mean > median["mean"][-1] + 0.1


def test_the_automatic_power_stabilises_the_spread():
    rng, level = np.random.default_rng(3), np.repeat(np.geomspace(100, 10_000, 13), 12)
    noise = rng.normal(size=156)
    data = table({str(x): level + level ** (1 - x) * noise / 20 for x in (0.0, 0.5, 1.0)})
    powers = jc.ARIMA(**AIRLINE, transform="auto").fit(data).summary()["lambda"]
    assert_allclose(powers, [0, 0.5, 1], atol=0.1)


def test_held_terms_match_statsmodels():
    y = dense.draw(np.random.default_rng(4), model(ar=[0.4, 0, 0.3], mean=2), 150)
    fitted = jc.ARIMA((3, 0, 0), fixed={"ar2": 0, "mean": 2}).fit(y)
    peer = SARIMAX(y - 2, order=([1, 3], 0, 0), enforce_stationarity=False, tolerance=0)
    peer.ssm.initialize_stationary()
    peer.loglikelihood_burn = 0
    best, terms = peer.fit(disp=False), rows_of(fitted.coefficients(), 0)
    assert_allclose(terms["estimate"], [best.params[0], 0, best.params[1], 2], atol=1e-4)
    assert terms["stderr"].is_nan().to_list() == [False, True, False, True]
    assert_allclose(fitted.summary().select("loglik", "aic").row(0), (best.llf, best.aic), 1e-8)


def test_a_held_term_that_zeros_would_make_explosive():
    y = dense.draw(np.random.default_rng(5), model(ar=[1.5, -0.7]), 150)
    found = jc.ARIMA((3, 0, 0), fixed={"ar1": 1.5, "ar3": 0, "mean": 0}).fit(y - y.mean())
    assert estimates(found)["ar2"] == pytest.approx(-0.7, abs=0.06)


@pytest.mark.parametrize(
    ("fixed", "message"), [({"ar9": 0}, "terms are ar1, mean"), ({"ar1": 1}, "not stationary")]
)
def test_impossible_held_terms_are_refused(fixed, message):
    with pytest.raises(jc.InputError, match=message):
        jc.ARIMA((1, 0, 0), fixed=fixed).fit(AIR)


@pytest.mark.parametrize(("power", "factor"), [(-2, 1e6), (1.5, 1e-12)])
def test_a_given_power_loses_no_digits_at_any_scale(power, factor):
    estimator = jc.ARIMA(**AIRLINE, transform=power)
    plain, scaled = (estimator.fit(seasonal(0) * x).predict(3, 80) for x in (0.01, 0.01 * factor))
    assert_allclose(scaled["hi-80"] / factor, plain["hi-80"], rtol=1e-7)


def test_a_term_fixed_in_logs_is_not_applied_to_raw_data():
    y = np.r_[0, AIR]
    fitted = quietly(jc.ARIMA(transform="log", fixed={"mean": 5.5}).fit, y)
    assert_allclose(fitted.predict(1)["mean"], y.mean())
    assert "fixed mean could not be kept" in fitted.summary()["message"][0]


def test_a_failed_series_needs_no_future_regressors(sales):
    data = table({"x": SALES, "empty": [np.nan] * 9}, **X)
    out = quietly(QUARTERLY.fit, data, ["price", "promo"]).predict(H, X_df=FUTURE)
    assert rows_of(out, "x").equals(sales.predict(H, X_df=FUTURE))
