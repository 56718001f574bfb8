"""The ensemble: its members, their past errors, its weights and its intervals."""

from dataclasses import replace

import dense
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from panels import AIR, quietly, seasonal, table
from scipy import stats

import jaxcast as jc
from jaxcast.engine.membership import LEADS, ErrorShape
from jaxcast.engine.prediction import forecast_models
from jaxcast.engine.series import SeriesSet
from jaxcast.models.processes import process_of
from jaxcast.select.ensemble.members import Members
from jaxcast.select.ensemble.past import half_life, past_record, psi_weights
from jaxcast.select.ensemble.patterns import harmonics, shrunk
from jaxcast.select.ensemble.pooling import Company
from jaxcast.select.ensemble.recipes import KIND_NAMES
from jaxcast.select.fallbacks import report_fits
from jaxcast.select.filling import with_exact_likelihood
from jaxcast.select.outcome import Report

MONTHLY = jc.EnsembleARIMA(12, alias="f")
YEAR = np.array([-30, -26, -9, 3, 14, 27, 35, 29, 9, -6, -19, -27.0])


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def series_set(*rows):
    ends = np.cumsum([len(y) for y in rows])
    return SeriesSet.of(np.concatenate(rows), np.zeros((ends[-1], 0)), np.r_[0, ends[:-1]], ends)


def all_members(y, logs=True):
    base = MONTHLY._plan((12,), ()).template
    return Members(series_set(y), base, logs, MONTHLY._runtime()).fitted()


def log_normal(skew):
    """With mean 0 and variance 1."""
    mean, variance = stats.lognorm.stats(skew)
    return stats.lognorm(skew, loc=-mean / variance**0.5, scale=variance**-0.5)


def test_the_forecast_is_the_mixture_of_its_members():
    y = seasonal(1, 60) - 270 + 3 * np.random.default_rng(0).exponential(size=60) ** 2
    fitted = jc.EnsembleARIMA(12, outliers=False, bounds=None).fit(y)
    models = fitted._state.outcome.models
    listed = fitted.weights()
    assert listed["weight"].sum() == pytest.approx(1)
    assert listed["lambda"].n_unique() == 2 and listed["skew"].max() > 0
    out = fitted.predict(4, 90)
    below = dict.fromkeys(out, 0)
    for row, weight in enumerate(listed["weight"]):
        transform = models.transform.take([row])
        factors = np.resize(transform.pattern[0], 64) if transform.period[0] else np.ones(64)
        scale = np.log if transform.power[0] == 0 else np.asarray
        process = process_of(models.take([row]))
        _, centre, covariance = dense.condition(process, scale(y / factors[:60]), 4)
        for knot, lead in enumerate(LEADS[:3]):
            at = 59 + lead
            sd = covariance[at, at] ** 0.5 * np.exp(models.membership.log_spread[row, knot])
            skew = models.membership.skew[row, knot]
            for name, x in out.items():
                error = (scale(x[lead - 1] / factors[at]) - centre[at]) / sd
                share = log_normal(abs(skew)).cdf(np.sign(skew) * error) if skew else None
                share = stats.norm.cdf(error) if not skew else share if skew > 0 else 1 - share
                below[name] += weight * share * np.eye(3)[knot]
    for name, p in {"mean": 0.5, "lo-90": 0.05, "hi-90": 0.95}.items():
        assert_allclose(below[name], p, atol=1e-6)


@pytest.mark.parametrize("skew", [0.8, -0.3])
def test_an_error_shape_is_a_standardised_log_normal(skew):
    shape = ErrorShape(np.array([2.0]), np.array([skew]), np.zeros(1))
    scores = np.linspace(-3, 3, 7)
    expected = np.sign(skew) * log_normal(abs(skew)).ppf(stats.norm.cdf(np.sign(skew) * scores))
    assert_allclose(shape.error(scores), 2 * expected)
    assert_allclose(shape.score(2 * expected), scores, atol=1e-9)
    slope = (shape.error(scores + 1e-6) - shape.error(scores - 1e-6)) / 2e-6
    assert_allclose(shape.slope(scores), slope, rtol=1e-6)


def test_past_errors_are_those_of_forecasts_from_past_origins():
    series = series_set(AIR)
    runtime = MONTHLY._runtime()
    models = all_members(AIR)
    for row in range(len(models)):
        expected = jc.psi_weights(process_of(models.take([row])), 30)[:30]
        assert_allclose(psi_weights(models, 30)[:, row], expected, atol=1e-9)

    origins = np.arange(models.lost.max(), 141)
    windows = series.take(0 * origins).between(0, origins)
    copies = models.of_series(0 * origins)
    mean, _ = forecast_models(windows, copies, None, 4, runtime)
    forecasts = windows.take(copies.series).future_curve(copies.transform, 4).inverse(mean)
    errors = AIR[origins + 3, None] - forecasts[:, 3].reshape(len(origins), -1)
    expected = np.average(np.abs(errors), 0, 0.5 ** (-origins / half_life(144)))
    # They differ only while a filter's gain has not settled.
    ratios = past_record(series, models, runtime).absolute[:, 2] / expected
    assert_allclose(ratios, 1, atol=0.02)
    assert np.median(np.abs(ratios - 1)) < 1e-4


@pytest.mark.parametrize(("y", "logs"), [(noise(80).cumsum() - 50, True), (AIR, False)])
def test_a_model_that_two_recipes_lead_to_counts_once(y, logs):
    listed = quietly(jc.EnsembleARIMA(1, log=logs).fit, y).weights()
    assert not listed.select("model", "loglik").is_duplicated().any()
    assert listed["lambda"].is_nan().all()


def test_a_searched_model_that_equals_a_given_one_counts_once():
    y = (1 + noise(100, seed=1)).cumsum() - 200
    listed = jc.EnsembleARIMA(1).fit(y).weights()
    assert listed.filter(model="ARIMA(0,1,0) with drift")["kind"].to_list() == ["searched"]


@pytest.mark.parametrize("relative", [False, True])
def test_a_pattern_is_found_in_its_place_and_noise_is_shrunk(relative):
    time = np.arange(101)
    truth = 1 + YEAR / 100 if relative else YEAR
    level = 200 + time + noise(101)
    y = level * truth[time % 12] if relative else level + truth[time % 12]
    gappy = np.where(np.isin(time, [0, 1, 2, 40, 77, 100]), np.nan, y)
    flat = 200 + 10 * noise(40, 60)
    series = series_set(y, gappy, y[:23], *flat)
    kinds = np.full(len(series), relative)
    values, spent = shrunk(harmonics(series, 12, kinds, 1.5), 12)
    assert_allclose(values[:2], [truth, truth], atol=0.01 if relative else 1.5)
    assert spent[0] > 9 and spent[2] == 0 and spent[3:].mean() < 2


def test_a_growing_season_takes_logs_or_factors_but_only_if_positive():
    listed = MONTHLY.fit(table({"up": AIR, "any": AIR - 200})).weights()
    scaled = listed.filter((pl.col("lambda") == 0) | pl.col("model").str.contains("factors"))
    assert scaled["unique_id"].unique().to_list() == ["up"] and scaled["weight"].sum() > 0.75


def test_the_limits_bind_every_member():
    listed = jc.EnsembleARIMA(1, max_p=0, max_q=0).fit(noise(50).cumsum()).weights()
    assert listed["p"].max() == listed["q"].max() == 0


@pytest.mark.parametrize("n", [24, 31, 96])
def test_a_clean_season_is_not_spoilt(n):
    truth = 200 + 0.5 * np.arange(n + 12) + np.resize(YEAR, n + 12)
    out = quietly(MONTHLY.fit, truth[:n] + 2 * noise(8, n)).predict(12)["mean"]
    assert np.abs(out - truth[n:]).mean() < 2.5


def test_each_step_of_a_season_may_have_a_trend_of_its_own():
    time = np.arange(132)
    truth = np.resize(YEAR, 132) + time * np.resize(noise(12, seed=3), 132) / 4
    fitted = quietly(MONTHLY.fit, truth[:120] + 0.3 * noise(120))
    assert fitted.weights().sort("weight")["kind"][-1] == "trending season"
    assert np.abs(fitted.predict(12)["mean"] - truth[120:]).mean() < 0.5


def test_a_short_steep_history_gets_a_bound_of_its_own_order():
    """A yearly series of M3 (Makridakis and Hibon, 2000)."""
    y = np.array([80, 112, 119, 139, 210, 346, 387, 441, 528, 842, 873, 746, 872, 1814.0])
    assert 2 * y[-1] < jc.EnsembleARIMA().fit(y).predict(6, 95)["hi-95"][-1] < 10 * y[-1]


def test_theta_stays_in_logs_under_growth_that_is_too_fast_for_the_others():
    y = 100 * np.exp(np.random.default_rng(0).normal(0.1, 0.03, 30).cumsum())
    models = jc.EnsembleARIMA().fit(y)._state.outcome.models
    logged = {KIND_NAMES[x] for x in models.membership.kind[models.transform.power == 0]}
    assert "theta in logs" in logged and logged <= {"theta in logs", "return to the mean"}


def test_one_spike_does_not_decide_the_skew():
    shapes = {"gamma": np.random.default_rng(0).gamma(4, size=(30, 144)), "spike": noise(30, 144)}
    shapes["spike"][:, -10] = 6
    found = {}
    for name, y in shapes.items():
        series = series_set(*y)
        base = MONTHLY._plan((12,), ()).template.take(np.zeros(30, int)).set(series=np.arange(30))
        white = base.set(np.s_[:, base.layout.size], values=y.mean(1)).set(sigma=y.std(1))
        found[name] = past_record(series, white, MONTHLY._runtime()).skewness.mean()
    assert found["gamma"] == pytest.approx(stats.gamma.stats(4, moments="s"), rel=0.2)
    weights = 0.5 ** (np.arange(144)[::-1] / half_life(144))
    squares, cubes = (np.average(shapes["spike"] ** k, 1, weights) for k in (2, 3))
    assert found["spike"] < 0.75 * (cubes / squares**1.5).mean()


@pytest.mark.parametrize("rate", [0.3, 0.6, 1.0])
def test_the_mean_of_a_launch_stays_near_the_data(rate):
    y = np.exp(rate * np.arange(14) + 0.3 * noise(10, 14))
    out = quietly(jc.EnsembleARIMA(bias_adjust=True).fit, y).predict(24)["mean"]
    assert (out[:, 5] < 10 * y.max(1)).all() and (out[:, -1] < 100 * y.max(1)).all()


def test_intervals_follow_the_recent_errors():
    sd = np.where(np.arange(150) < 75, 4.0, 1.0)
    y = np.stack([sd, sd[::-1]])[:, None] * noise(2, 10, 150)
    out = quietly(jc.EnsembleARIMA(outliers=False).fit, y.reshape(20, -1)).predict(1, 95)
    calmer, wilder = (out["hi-95"] - out["lo-95"]).reshape(2, 10).mean(1) / 3.92
    # Over the whole of either history the sd is 2.9.
    assert 1 < calmer < 2 and 3.2 < wilder < 4.4


def test_a_long_series_holds_its_level_although_the_members_agree():
    out = quietly(jc.EnsembleARIMA().fit, 100 + noise(40, 300)).predict(12, 95)
    covered = stats.norm.cdf(out["hi-95"] - 100) - stats.norm.cdf(out["lo-95"] - 100)
    assert covered[:, 0].mean() == pytest.approx(0.95, abs=0.012)
    assert covered.mean(0).min() > 0.93


def test_the_mean_and_its_derivatives_allow_for_the_calibration():
    y = np.random.default_rng(1).exponential(size=70) ** 2
    estimator = jc.EnsembleARIMA(12, log=False, bounds=(0, None), outliers=False, alias="f")
    with_zeros = (y - 0.01).clip(0)
    for adjust, values in [(False, with_zeros), (True, with_zeros), (True, y)]:
        data = table({"x": values})
        earlier = replace(estimator, bias_adjust=adjust).fit(data[:69])
        fitted = earlier.update(data[69:])
        up, down = (
            earlier.update(data[69:].with_columns(pl.col("y") + x)).predict(3)["f"]
            for x in (1e-4, -1e-4)
        )
        found = fitted.sensitivity(3, "observations").filter(observed_at=69)["d_forecast"]
        assert_allclose(found, (up - down) / 2e-4, atol=1e-5)
    assert fitted.weights()["skew"].max() > 0.3
    drawn = fitted.simulate(3, 20000)["f"].mean()
    assert fitted.predict(3)["f"].mean() == pytest.approx(drawn, rel=0.03)


def test_every_member_has_the_likelihood_of_its_coefficients():
    y = seasonal(2, 120) - 400
    company = Company(np.zeros(6, int), np.zeros(6, int))
    series = series_set(y, *(seasonal(seed, 40) for seed in range(5)))
    base = MONTHLY._plan((12,), ()).template.take(np.zeros(6, int)).set(series=np.arange(6))
    for others in (None, company):
        models = Members(series, base, False, MONTHLY._runtime(), others).fitted()
        models = models.take(models.series == 0)
        assert models.start.any() and not models.free[:, :6].any(1).all()
        for row in range(len(models)):
            model = models.take([row])
            adjusted = y - np.resize(model.transform.pattern[0], 120)
            variance = model.sigma[0] ** 2 * (1 - model.estimated[0] / model.count[0])
            process = process_of(model.set(sigma=variance**0.5))
            expected = dense.condition(process, adjusted[model.start[0] :], 1)[0]
            assert model.loglik[0] == pytest.approx(expected, abs=1e-6)


def shops(lengths, seed=0):
    """Noisy series with one season, which end together, and their next 12 expected values."""
    time = np.arange(84)
    sizes = 50.0 * np.arange(1, len(lengths) + 1)[:, None]
    expected = sizes * (1 + YEAR[time % 12] / 100)
    y = expected * (1 + 0.05 * noise(len(lengths), 84, seed=seed))
    data = table({f"{i:02}": row[:72] for i, row in enumerate(y)})
    first = pl.col("unique_id").cast(int).replace_strict(dict(enumerate(72 - np.array(lengths))))
    return data.filter(pl.col("ds") >= first), expected[:, 72:]


def test_new_series_borrow_the_panels_season():
    data, expected = shops([72, 70, 65, 61, 59, 50, 47, 43, 17, 9, 4, 1])
    ratios = {}
    for pool in (False, True):
        fitted = quietly(replace(MONTHLY, pool=pool).fit, data)
        ratios[pool] = fitted.predict(12)["f"].to_numpy().reshape(-1, 12) / expected
    assert ratios[True][8:].std(1).max() < 0.03 and ratios[False][8:].std(1).min() > 0.1
    assert np.abs(ratios[True][8:] - 1).mean() < 0.06  # a last value's noise is 0.05
    assert np.abs(ratios[True][:8] - 1).mean() < np.abs(ratios[False][:8] - 1).mean()
    borrows = fitted.summary()["message"].str.contains("season from the other series")
    assert borrows.to_list() == [False] * 8 + [True] * 4


def test_noisy_series_follow_a_turn_that_they_share():
    level = np.where(np.arange(96) < 64, 100.0, 106.0)
    data = table({f"{i:02}": y for i, y in enumerate(level + 8 * noise(30, 96))})
    past = data.filter(pl.col("ds") < 72)
    alone, pooled = (quietly(replace(MONTHLY, pool=x).fit, past) for x in (False, True))
    out = pooled.predict(3)["f"].to_numpy()
    assert abs(out.mean() - 106) < 0.7 * abs(alone.predict(3)["f"].mean() - 106)
    assert not alone.weights()["offset"].to_numpy().any()

    draws = pooled.simulate(3, 400)["f"].to_numpy().reshape(len(out), -1)
    assert (draws <= out[:, None]).mean() == pytest.approx(0.5, abs=0.02)

    later = data.filter(pl.col("ds") >= 72)
    at_once = quietly(pooled.update, later).weights()["offset"]
    stepwise = pooled
    for _, rows in later.group_by(pl.col("ds") // 12, maintain_order=True):
        stepwise = quietly(stepwise.update, rows)
    assert_allclose(stepwise.weights()["offset"], at_once)
    assert 0 < at_once.sum() < 0.05 * pooled.weights()["offset"].sum()


def test_intermittent_series_take_no_season_from_the_panel():
    data, _ = shops([72] * 6)
    sparse = table({"sparse": np.r_[np.random.default_rng(0).poisson(1, 48), np.zeros(24)]})
    fitted = quietly(replace(MONTHLY, pool=True).fit, pl.concat([data, sparse]))
    models = fitted._state.outcome.models
    own = all_members(sparse["y"].to_numpy())
    widest = np.ptp(own.transform.pattern, axis=1).max()
    assert np.ptp(models.transform.pattern[models.series == 6], axis=1).max() <= widest + 1e-9


def test_a_pooled_backtest_does_not_see_the_future():
    data, _ = shops([72] * 6)
    changed = data.with_columns(y=pl.when(pl.col("ds") >= 60).then(7.0).otherwise("y"))
    estimator = replace(MONTHLY, pool=True)
    first, second = (
        quietly(estimator.cross_validation, x, 6, 2).filter(cutoff=59)["f"] for x in (data, changed)
    )
    assert_allclose(first, second, rtol=1e-9)
    assert_allclose(first, estimator.fit(data.filter(pl.col("ds") < 60)).predict(6)["f"], rtol=1e-6)


def test_a_pooled_ensemble_is_saved_whole(tmp_path):
    fitted = quietly(replace(MONTHLY, pool=True).fit, shops([72] * 5 + [8])[0])
    fitted.save(tmp_path / "model")
    loaded = jc.load(tmp_path / "model")
    assert loaded.weights().equals(fitted.weights())
    assert loaded.predict(14, 95).equals(fitted.predict(14, 95))


def test_a_member_whose_search_ends_at_a_bound_is_no_failure():
    stalled = all_members(seasonal(0)).set(converged=False)
    member = stalled.take(stalled.membership.kind == KIND_NAMES.index("theta"))
    alone = replace(member, membership=member.membership.set(kind=0))
    for models, status in (member, jc.Status.OK), (alone, jc.Status.NOT_CONVERGED):
        report = Report(1)
        report_fits(models, (), np.zeros(0, bool), report)
        assert report.status[0] == status


def test_an_exact_member_that_leaves_a_season_open_is_dropped():
    y = np.tile(np.where(np.arange(12) == 1, np.nan, 400 + YEAR), 3)
    members = all_members(seasonal(0, 36))
    exact = members.set(sigma=0)
    judged = with_exact_likelihood(series_set(y), exact, MONTHLY._runtime())
    is_differenced = members.orders.d[:, 1] > 0
    assert is_differenced.any() and np.isnan(judged.loglik[is_differenced]).all()
