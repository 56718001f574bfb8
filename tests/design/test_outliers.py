import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from panels import AIRLINE, quietly, rows_of, seasonal, table
from scipy.signal import lfilter

import jaxcast as jc

N = 96
TIME = np.arange(N + 12)
YEAR = np.resize([-30, -26, -9, 3, 14, 27, 35, 29, 9, -6, -19, -27.0], N + 12)
CLEAN = 200 + 0.5 * TIME + YEAR + 2 * np.random.default_rng(0).normal(size=N + 12)
COLLAPSE = np.r_[np.ones(60), np.linspace(0.1, 0.95, 14), np.ones(34)]
HISTORIES = {
    "clean": CLEAN,
    "typo": CLEAN * np.where(TIME == 80, 10, 1),
    "first": CLEAN * np.where(TIME == 0, 10, 1),
    "incomplete": CLEAN * np.where(TIME == N - 1, 0.2, 1),
    "shift": CLEAN + 40 * (TIME >= 70),
    "change": CLEAN + 60 * (TIME >= 50) * 0.7 ** np.abs(TIME - 50),
    "collapse": CLEAN * COLLAPSE,
    "launch": CLEAN * (TIME >= 50),
    "gaps": np.where(TIME % 11 == 5, np.nan, CLEAN * np.where(TIME == 80, 10, 1)),
}
PANEL = table({name: y[:N] for name, y in HISTORIES.items()})


@pytest.fixture(scope="module", params=[jc.AutoARIMA, jc.EnsembleARIMA])
def fitted(request):
    return request.param(12, alias="f").fit(PANEL)


def test_each_kind_is_listed_at_its_time_with_its_size(fitted):
    found = fitted.outliers()
    assert found.columns == ["unique_id", "ds", "kind", "effect", "t"]
    assert rows_of(found, "clean").is_empty()
    for name, time, kind in [
        ("typo", 80, "additive"),
        ("gaps", 80, "additive"),
        ("first", 0, "additive"),
        ("incomplete", N - 1, "additive"),
        ("shift", 70, "level_shift"),
        ("change", 50, "temporary_change"),
    ]:
        (row,) = rows_of(found, name).rows(named=True)
        assert (row["ds"], row["kind"]) == (time, kind)
        assert abs(row["effect"] - (HISTORIES[name] - CLEAN)[time]) < 6


def test_large_steps_are_shifts_only_if_they_last():
    rng = np.random.default_rng(1)
    jumps = np.zeros(300)
    jumps[[40, 90, 150, 200, 250]] = [7, -7, -7, 7, 7]
    noise = lfilter([1], [1, -0.9], rng.normal(size=300))
    ramps = np.convolve(jumps, np.linspace(1, 0, 10))[:300]
    panel = {"fade": noise + ramps, "last": noise + jumps.cumsum()}
    walk = jc.ARIMA((0, 1, 0), period=12, outliers=True)
    found = quietly(walk.fit, table(panel)).outliers()
    shifts = found.filter(kind="level_shift")
    assert rows_of(shifts, "last")["ds"].to_list() == np.flatnonzero(jumps).tolist()
    assert rows_of(shifts, "fade").is_empty()


def test_forecasts_and_widths_are_those_of_the_clean_series(fitted):
    forecasts = fitted.predict(12, 95).with_columns(width=pl.col("f-hi-95") - pl.col("f-lo-95"))
    clean = rows_of(forecasts, "clean")["width"].mean()
    for name, y in HISTORIES.items():
        own = rows_of(forecasts, name)
        assert np.nanmean(np.abs(own["f"].to_numpy() - y[N:])) < 4, name
        assert 0.6 < own["width"].mean() / clean < 1.6, name


def test_the_summary_says_what_was_done(fitted):
    summary = fitted.summary()
    said = dict(zip(summary["unique_id"], summary["message"], strict=True))
    assert set(summary["status"]) == {"ok"}
    assert said["clean"] == ""
    assert said["shift"] == "Outliers modelled: 1 level shift."
    assert "at the very end" in said["incomplete"]
    assert "launch at 50" in said["launch"]
    assert all("bounded below at 0" in x for x in summary["repairs"])


@pytest.mark.parametrize("name", ["typo", "collapse", "launch"])
def test_a_series_is_repaired_alone_as_in_the_panel(fitted, name):
    alone = fitted._state.estimator.fit(rows_of(PANEL, name))
    assert_allclose(alone.predict(3)["f"], rows_of(fitted.predict(3), name)["f"], rtol=1e-7)


def test_repairs_are_saved(fitted, tmp_path):
    fitted.save(tmp_path / "model")
    loaded = jc.load(tmp_path / "model")
    assert loaded.outliers().equals(fitted.outliers())
    assert loaded.predict(3, 95).equals(fitted.predict(3, 95))


def test_repairs_can_be_turned_off():
    plain = jc.AutoARIMA(12, outliers=False, bounds=None).fit(rows_of(PANEL, "typo"))
    assert plain.outliers().is_empty()
    assert plain.summary()["repairs"][0] == ""
    assert plain.summary()["sigma2"][0] > 1000


def test_the_effect_is_the_coefficient_of_its_regressor():
    y = seasonal(1) + 15 * (np.arange(96) >= 60)
    found = jc.ARIMA(**AIRLINE, outliers=True).fit(y)
    step = 1.0 * (np.arange(96) >= 60)
    given = jc.ARIMA(**AIRLINE).fit(y, step[:, None])
    assert_allclose(found.outliers()["effect"], given.coefficients()["estimate"][-1:], rtol=1e-3)
    expected = given.predict(6, 95, np.ones((6, 1)))
    for name, x in found.predict(6, 95).items():
        assert_allclose(x, expected[name], rtol=1e-4)
    (row,) = found.contributions(1).rows(named=True)
    assert row["regressor"] == "level_shift at 60"
    assert_allclose(row["contribution"], found.outliers()["effect"][0])


def test_few_clean_series_get_an_alarm():
    shocks = np.random.default_rng(1).normal(size=(3, 40, 120))
    series = [shocks[0], lfilter([1], [1, -0.8], shocks[1]), shocks[2].cumsum(1)]
    peak = np.array([seasonal(seed, 120) for seed in range(40)])
    peak += (np.arange(120) % 12 == 11) * (
        100 + 2 * np.random.default_rng(2).normal(size=(40, 120))
    )
    estimator = jc.AutoARIMA(12, max_p=2, max_q=2, max_P=1, max_Q=1)
    found = estimator.fit(np.vstack([*series, peak]) + 500).outliers()
    assert found["unique_id"].n_unique() <= 16


def test_intervals_still_allow_for_spikes_that_recur():
    rng = np.random.default_rng(3)
    y = 100 + rng.normal(size=(30, 190)) + 12 * (rng.random((30, 190)) < 0.08)
    fitted = jc.AutoARIMA(12).fit(y[:, :150])
    forecast = fitted.predict(40, 95)
    assert len(fitted.outliers()) > 200
    assert abs(forecast["mean"].mean() - 100) < 0.3
    assert (
        0.93 < ((forecast["lo-95"] < y[:, 150:]) & (y[:, 150:] < forecast["hi-95"])).mean() < 0.985
    )


def test_intermittent_sales_have_no_outliers_and_no_launch():
    y = np.random.default_rng(4).poisson(0.4, (10, 60)) * 5.0
    fitted = jc.AutoARIMA(12).fit(y)
    assert fitted.outliers().is_empty()
    assert fitted.summary()["n_obs"].to_list() == [60] * 10


@pytest.mark.parametrize("n", [30, 48])
def test_a_wrong_digit_is_found_anywhere_in_a_short_series(n):
    y = np.tile(CLEAN[:n], (n, 1)) * (1 + 9 * np.eye(n))
    found = jc.AutoARIMA(12).fit(y).outliers().filter(pl.col("effect") > 1000)
    assert found["ds"].to_list() == list(range(n))


def with_gaps(y, times):
    return np.where(np.isin(np.arange(len(y)), times), np.nan, y)


def test_filled_gaps_neither_hide_a_typo_nor_echo_it(fitted):
    gaps = [[81], [68], [79, 81], [3, 56, 68, 82]]
    panel = table({str(x): with_gaps(HISTORIES["typo"][:N], x) for x in gaps})
    found = fitted._state.estimator.fit(panel).outliers()
    assert found.select("ds", "kind").rows() == [(80, "additive")] * len(gaps)
    assert_allclose(found["effect"], 9 * CLEAN[80], atol=6)


def test_a_shift_within_an_excluded_stretch_is_the_coefficient_of_its_regressor():
    y = seasonal(1) + 40 * (np.arange(96) >= 60)
    found = jc.ARIMA(**AIRLINE, outliers=True, exclude=[(58, 62)]).fit(y).outliers()
    given = jc.ARIMA(**AIRLINE, exclude=[(58, 62)]).fit(y, 1.0 * (np.arange(96) >= 60)[:, None])
    assert found.select("ds", "kind").rows() == [(63, "level_shift")]
    assert_allclose(found["effect"], given.coefficients()["estimate"][-1:], rtol=1e-3)


def test_outliers_that_hide_each_other_are_found(fitted):
    slump = [0.8, 0.3, 0.1, 0.2, 0.4, 0.6, 0.7, 0.8, 0.9]
    factors = {
        "gradual": np.r_[np.ones(36), slump, np.ones(27)],
        "short": np.r_[np.ones(20), slump, np.ones(11)],
        "recent": np.r_[np.ones(83), np.linspace(0.2, 0.95, 10), np.ones(3)],
    }
    panel = table({name: CLEAN[: len(x)] * x for name, x in factors.items()})
    forecasts = fitted._state.estimator.fit(panel).predict(12, 95)
    for name, x in factors.items():
        own = rows_of(forecasts, name)
        assert np.abs(own["f"].to_numpy() - CLEAN[len(x) :][:12]).mean() < 4, name
        assert (own["f-hi-95"] - own["f-lo-95"]).mean() < 25, name


def test_a_typo_is_found_among_seasons_that_are_always_zero(fitted):
    is_open = TIME[:N] % 12 > 6
    panel = table({name: HISTORIES[name][:N] * is_open for name in ("clean", "typo")})
    found = fitted._state.estimator.fit(panel).outliers()
    assert found.select("unique_id", "ds").rows() == [("typo", 80)]


def test_a_burst_among_bursts_is_no_lasting_shift():
    jumps = np.zeros(150)
    jumps[[12, 35, 57, 79, 101, 122]] = 30
    y = 100 + np.random.default_rng(0).normal(size=150) + lfilter([1], [1, -0.7], jumps)
    y[-5:] += 60
    assert "level_shift" not in jc.AutoARIMA(12).fit(y).outliers()["kind"]


WALK = 200 + np.random.default_rng(1).normal(size=N + 12).cumsum()


def test_intervals_allow_for_a_last_jump_to_stay_or_to_go_until_it_is_settled(fitted):
    y = WALK + 30 * (TIME >= N - 1)
    jumped = type(fitted._state.estimator)(12).fit(y[:N])
    assert jumped.outliers().select("ds", "kind").rows() == [(N - 1, "level_shift")]
    out = jumped.predict(6, 95)
    assert (out["lo-95"] < WALK[N : N + 6]).all() and (y[N : N + 6] < out["hi-95"]).all()
    # One error that all leads share adds up in a total, and paths have it too.
    total = jumped.predict(6, 95, cumulative=True)
    width = out["hi-95"] - out["lo-95"]
    assert_allclose(total["hi-95"] - total["lo-95"], width.cumsum(), rtol=0.1)
    assert_allclose(np.ptp(np.quantile(jumped.simulate(6, 2000), [0.025, 0.975], 0), 0), width, 0.1)
    settled = jumped.update(y[N : N + 3]).predict(1, 95)
    assert settled["hi-95"] - settled["lo-95"] < 6


@pytest.mark.parametrize(
    ("earlier", "factor", "kind"),
    [(0, 1.6, "level_shift"), (0, 2.5, "additive"), (0, 0.6, "additive"), (40, 0.6, "level_shift")],
)
def test_the_kind_of_a_last_jump_follows_its_size_and_the_history(earlier, factor, kind):
    y = (WALK + earlier * (TIME >= 40))[:N] * np.r_[np.ones(N - 1), factor]
    assert jc.AutoARIMA(12).fit(y).outliers().select("ds", "kind").row(-1) == (N - 1, kind)


def test_a_sharp_peak_that_comes_early_is_repaired_in_logs():
    peaks = np.resize([3, 5, 15, 38, 70, 35, 27, 25, 230, 250, 2, 3], 35)
    y = 100 * peaks * np.exp(0.15 * np.random.default_rng(0).normal(size=35))
    y[32:34] = 37_000, 8_000
    out = jc.EnsembleARIMA(12).fit(y).predict(18, 95)
    assert out["mean"].max() < 1.5 * y.max() and out["hi-95"].max() < 6 * y.max()


def test_an_update_finds_new_outliers_and_revises_the_last():
    estimator = jc.AutoARIMA(12)
    typo = estimator.fit(CLEAN[:78]).update(HISTORIES["typo"][78:N])
    assert typo.outliers().select("ds", "kind").rows() == [(80, "additive")]
    blip = estimator.fit(HISTORIES["shift"][:71])
    assert blip.outliers()["kind"].to_list() == ["additive"]
    shift = blip.update(HISTORIES["shift"][71:N])
    assert shift.outliers().select("ds", "kind").rows() == [(70, "level_shift")]
    for updated, name in [(typo, "typo"), (shift, "shift")]:
        assert np.abs(updated.predict(12)["mean"] - HISTORIES[name][N:]).mean() < 4


def test_an_update_finds_a_typo_after_a_launch_in_logs():
    y = HISTORIES["launch"][:N] * np.where(TIME[:N] == 90, 10, 1)
    updated = jc.ARIMA(**AIRLINE, outliers=True, transform="log").fit(y[:88]).update(y[88:])
    assert updated.outliers()["ds"].to_list() == [90]


def test_an_update_finds_a_launch_that_was_too_recent_to_tell():
    y = HISTORIES["launch"][:N]
    early = jc.AutoARIMA(12).fit(y[:52])
    assert "if that is a launch" in early.summary()["message"][0]
    assert_allclose(
        *(x.predict(3)["mean"] for x in (early.update(y[52:]), jc.AutoARIMA(12).fit(y)))
    )


def test_updates_month_by_month_judge_a_collapse_whole():
    y = CLEAN * np.r_[np.ones(80), np.linspace(0.2, 0.9, 8), np.ones(20)]
    updated = jc.AutoARIMA(12).fit(y[:80])
    for value in y[80:N]:
        updated = updated.update([value])
    assert updated.outliers().select("ds", "kind").rows() == [
        (x, "additive") for x in range(80, 88)
    ]


@pytest.mark.parametrize("refit", [True, False])
def test_a_backtest_does_not_see_later_values(refit):
    y = HISTORIES["shift"][:N]
    changed = np.where(np.arange(N) >= N - 12, -5 * y, y)
    estimator = jc.AutoARIMA(12)
    first, second = (
        quietly(estimator.cross_validation, x, 12, 3, 95, refit=refit) for x in (y, changed)
    )
    for name in ("mean", "lo-95"):
        assert_allclose(first[name], second[name], rtol=1e-9)


def test_a_peak_that_has_grown_for_good_is_no_outlier():
    y = CLEAN + 16 * ((TIME % 12 == 11) & (TIME > 70))
    assert jc.AutoARIMA(12).fit(y[:N]).outliers().is_empty()


def test_a_mild_shift_in_hourly_data_needs_a_day_behind_it():
    time = np.arange(240)
    y = 100 + 10 * np.sin(time * np.pi / 12) + np.random.default_rng(0).normal(size=240)
    data = table({"late": y + 5 * (time >= 228), "earlier": y + 5 * (time >= 200)})
    listed = jc.AutoARIMA(24).fit(data).outliers()
    assert listed["unique_id"].to_list() == ["earlier"]


def test_spikes_do_not_blow_up_the_members_in_logs():
    rng = np.random.default_rng(5)
    y = 100 * np.exp(0.3 * rng.normal(size=N)) + 5000 * (np.arange(N) % 11 == 5)
    assert jc.EnsembleARIMA(12).fit(y).predict(12, 95)["hi-95"].max() < 3 * y.max()


def flat(changes):
    y = np.full(N, 19.99)
    for time, value in changes.items():
        y[time] = value
    return y


def test_a_typo_is_found_in_a_flat_series(fitted):
    steps = np.repeat([10.0, 11, 12, 11.5], N // 4)
    histories = {
        "typo": (flat({80: 199.9}), [80]),
        "ends": (flat({0: 1.999, N - 1: 199.9}), [0, N - 1]),
        "gaps": (flat({79: np.nan, 80: 199.9}), [80]),
        "steps": (steps * np.where(TIME[:N] == 30, 10, 1), [30]),
        "new price": (flat({N - 1: 20.99}), []),
        "habit": (flat(dict.fromkeys([5, 30, 70], 40)), []),
        "season": (flat({71: 50, 83: 50}), []),
        "varies": (HISTORIES["typo"][:N], [80]),
    }
    panel = table({name: y for name, (y, _) in histories.items()})
    found = quietly(fitted._state.estimator.fit, panel)
    for name, (_, times) in histories.items():
        assert rows_of(found.outliers(), name)["ds"].to_list() == times, name
    forecasts = found.predict(3, 95)
    for name in ("typo", "ends", "gaps"):
        assert_allclose(rows_of(forecasts, name).select("f-lo-95", "f-hi-95"), 19.99, rtol=1e-9)
    assert_allclose(rows_of(forecasts, "steps").select("f-lo-95", "f-hi-95"), 11.5, atol=1)


def test_an_update_finds_a_typo_in_a_flat_series():
    y = flat({80: 199.9})
    updated = quietly(quietly(jc.AutoARIMA(12).fit, y[:78]).update, y[78:])
    assert updated.outliers()["ds"].to_list() == [80]
    assert updated.summary()["status"][0] == "deterministic"


def test_a_series_of_infinities_fails_alone_among_flat_ones():
    y = np.repeat([[np.inf], [5.0], [6.0]], 40, axis=1)
    fitted = quietly(jc.ARIMA((0, 1, 1), outliers=True).fit, y)
    assert_allclose(fitted.predict(1)["mean"][:, 0], [np.nan, 5, 6])


def test_an_item_that_has_stopped_selling_may_stay_at_zero(fitted):
    panel = table({str(run): CLEAN[:N] * (TIME[:N] < N - run) for run in (4, 6, 16)})
    stopped = quietly(fitted._state.estimator.fit, panel)
    assert stopped.predict(3, 95)["f-lo-95"].max() == 0
    assert stopped.summary()["message"].str.contains("has stopped").all()


def test_rounding_errors_are_no_outliers():
    y = (100 + YEAR[:N]) * np.where(TIME[:N] == 85, 10, 1)
    assert quietly(jc.AutoARIMA(12).fit, y).outliers()["ds"].to_list() == [85]


def test_a_last_digit_that_flickers_is_no_outlier():
    t = np.arange(120)
    y = np.round(25 + 2 * np.sin(t * np.pi / 6) + 0.002 * t, 1)
    y[70] += 0.5
    found = quietly(jc.AutoARIMA(period=12).fit, y).outliers()
    assert found["ds"].to_list() == [70]
