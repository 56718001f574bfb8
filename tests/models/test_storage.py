"""Updating, saving and loading."""

import io
import json
import shutil
import zipfile
from pathlib import Path

import dense
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from panels import AIR, AIRLINE, estimates, model, quietly, rows_of, seasonal, table

import jaxcast as jc

FIXTURES = Path(__file__).parents[1] / "fixtures"


def test_an_update_filters_the_whole_history_with_the_same_coefficients():
    y = np.log(AIR)
    y[130] = np.nan
    data = table({"air": y, "other": seasonal(0)})
    before = jc.ARIMA(**AIRLINE).fit(data.filter(pl.col("ds") < 120))
    after = before.update(data.filter(pl.col("ds") >= 120).drop_nans())
    values, sigma2 = estimates(before, "air"), before.summary()["sigma2"][0]
    m = model(ma=[values["ma1"]], sma=[values["sma1"]], d=1, D=1, sigma2=sigma2)
    _, mean, covariance = dense.condition(m, y, 6)
    out = rows_of(after.predict(6, 95), "air")
    assert out["ds"][0] == 144 and rows_of(before.predict(1), "air")["ds"][0] == 120
    assert_allclose(out["ARIMA"], mean[-6:], rtol=1e-10)
    assert_allclose(
        out["ARIMA-hi-95"] - mean[-6:], 1.959964 * np.diag(covariance)[-6:] ** 0.5, 1e-6
    )
    assert rows_of(after.predict(6), "other").equals(rows_of(before.predict(6), "other"))


def test_an_update_flags_values_that_the_model_cannot_take():
    series = {"fine": seasonal(0), "zero": seasonal(1), "inf": seasonal(2), "flat": [7] * 96}
    fitted = quietly(jc.ARIMA(**AIRLINE, transform="log").fit, table(series))
    new = pl.DataFrame(
        {"unique_id": list(series), "ds": 96, "y": [300, 0, np.inf, 8]}, strict=False
    )
    with pytest.warns(jc.StatusWarning, match="1 ok, 1 fallback, 2 failed"):
        summary = fitted.update(new).summary()
    for message, cause in zip(
        summary["message"][1:], ["0 at 96", "infinite", "broke"], strict=True
    ):
        assert cause in message


@pytest.mark.parametrize(
    "estimator",
    [
        jc.ARIMA(**AIRLINE, transform="auto", bias_adjust=True, alias="f"),
        jc.ARIMA((1, 0, 1), fourier={7.3: 1}, fixed={"mean": 300}),
        jc.AutoARIMA(12),
        jc.EnsembleARIMA(12),
    ],
    ids=repr,
)
def test_a_loaded_model_is_the_saved_one(estimator, tmp_path):
    data = table({"007": seasonal(0), "short": [1, 2], "empty": [np.nan] * 3}).to_pandas()
    fitted = quietly(estimator.fit, data)
    fitted.save(tmp_path / "model")
    loaded = jc.load(tmp_path / "model")
    assert repr(loaded) == repr(fitted)
    assert loaded.predict(7, 90).equals(fitted.predict(7, 90))
    assert loaded.summary().equals(fitted.summary())
    if not isinstance(estimator, jc.ARIMA):
        assert loaded.candidates().equals(fitted.candidates())


@pytest.mark.parametrize("name", ["arima", "auto", "ensemble"])
def test_files_of_format_version_1_still_open(name):
    loaded = jc.load(FIXTURES / f"{name}-v1.jaxcast")
    expected = pl.read_csv(FIXTURES / f"{name}-v1.csv", try_parse_dates=True)
    out = loaded.predict(3, 95, X_df=expected if name == "arima" else None)
    assert out["unique_id", "ds"].equals(expected["unique_id", "ds"])
    assert_allclose(out[:, 2:], expected[out.columns[2:]], rtol=1e-9)
    assert loaded.summary()["status"].to_list() == ["ok", "fallback"]


@pytest.mark.parametrize("name", ["arima", "auto", "ensemble"])
def test_files_of_format_version_2_still_open(name):
    """The ARIMA has two seasons. The AutoARIMA has outliers, holidays, a launch and a floor."""
    out = jc.load(FIXTURES / f"{name}-v2.jaxcast").predict(6, 95)
    expected = pl.read_csv(FIXTURES / f"{name}-v2.csv", try_parse_dates=True)
    assert out.columns == expected.columns and out[:, :2].equals(expected[:, :2])
    assert_allclose(out[:, 2:], expected[:, 2:], rtol=1e-9)


def test_an_ensemble_saved_without_offsets_has_none(tmp_path):
    with (
        zipfile.ZipFile(FIXTURES / "ensemble-v2.jaxcast") as whole,
        zipfile.ZipFile(tmp_path / "model", "w") as less,
    ):
        for name in set(whole.namelist()) - {"models/membership/offset.npy"}:
            less.writestr(name, whole.read(name))
        assert len(less.namelist()) == len(whole.namelist()) - 1
    assert (jc.load(tmp_path / "model").weights()["offset"] == 0).all()


def test_damaged_foreign_and_newer_files_are_refused(tmp_path):
    whole, path = (FIXTURES / "auto-v1.jaxcast").read_bytes(), tmp_path / "model"
    flipped = whole[:1000] + bytes(x ^ 255 for x in whole[1000:1100]) + whole[1100:]
    for content in (whole[: len(whole) // 2], flipped, b"", b"unique_id,ds,y\n"):
        path.write_bytes(content)
        with pytest.raises(jc.InputError, match="not a whole jaxcast model file"):
            jc.load(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("model.json", json.dumps({"format": "jaxcast-model", "version": 99}))
    with pytest.raises(jc.InputError, match="version 99.*Upgrade"):
        jc.load(path)
    with pytest.raises(jc.InputError, match="No such file"):
        jc.load(tmp_path / "absent")


def test_an_interrupted_save_keeps_the_earlier_file(tmp_path, monkeypatch):
    path = tmp_path / "model"
    path.write_bytes(b"earlier")

    def interrupt(*args, **kwargs):
        raise KeyboardInterrupt

    monkeypatch.setattr(np, "save", interrupt)
    with pytest.raises(KeyboardInterrupt):
        jc.load(FIXTURES / "auto-v1.jaxcast").save(path)
    assert path.read_bytes() == b"earlier" and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(("transform", "level"), [("log", 0), (None, 1e9)])
def test_any_broken_pattern_is_flagged_once(transform, level):
    fitted = quietly(jc.ARIMA(**AIRLINE, transform=transform).fit, np.full(40, level))
    for _ in range(2):
        fitted = quietly(fitted.update, level + np.array([0.5, 0.3]))
    assert fitted.summary()["message"][0].count("broke the exact pattern") == 1


def test_an_ensemble_of_logs_survives_a_zero():
    estimator = jc.EnsembleARIMA(12, outliers=False)
    fitted = estimator.fit(np.exp(2 * np.random.default_rng(3).normal(size=60)))
    assert fitted.weights().filter(pl.col("lambda") == 0)["weight"].sum() > 0.9999
    updated = quietly(fitted.update, [0.0])
    assert updated.weights()["lambda"].is_nan().all()
    assert np.isfinite(updated.predict(3, 95)["hi-95"]).all()


def test_an_update_leaves_the_standard_errors():
    fitted = jc.ARIMA(**AIRLINE).fit(AIR[:60])
    assert fitted.update(AIR[60:]).coefficients().equals(fitted.coefficients())


def rewritten(path, change):
    """The model file with valid checksums, after `change(members)`."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    change(members)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def with_array(name, change):
    def apply(members):
        buffer = io.BytesIO()
        np.save(buffer, change(np.load(io.BytesIO(members[f"{name}.npy"]))))
        members[f"{name}.npy"] = buffer.getvalue()

    return apply


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (with_array("models/orders/d", lambda x: 50 * x), "differences"),
        (with_array("models/series", lambda x: x + 7), "numbers"),
        (with_array("models/values", lambda x: x * np.nan), "coefficients"),
        (with_array("models/values", lambda x: x[:, :1]), "shape"),
        (with_array("models/weight", lambda x: x / 2), "weights"),
        (with_array("status", lambda x: x + 9), "statuses"),
        (with_array("models/sigma", lambda x: np.zeros(2**22)), "impossible size"),
        (lambda members: members.pop("models/sigma.npy"), "lacks"),
        (lambda members: members.update({"unused.npy": bytes(2**25)}), "no part of a model"),
    ],
)
def test_impossible_contents_are_refused(change, cause, tmp_path):
    jc.ARIMA((0, 1, 1)).fit(np.arange(30.0) ** 1.5 % 7).save(tmp_path / "model")
    with pytest.raises(jc.InputError, match=cause):
        jc.load(rewritten(tmp_path / "model", change))


def test_impossible_contents_of_version_1_are_refused(tmp_path):
    path = shutil.copy(FIXTURES / "arima-v1.jaxcast", tmp_path / "model")
    with pytest.raises(jc.InputError, match="differences"):
        jc.load(rewritten(path, with_array("models/orders", lambda x: x + [0, 50, 0, 0, 0, 0])))


def test_a_subclass_loads_alike_from_the_home_folder(tmp_path, monkeypatch):
    class Smoothing(jc.ARIMA):
        def __init__(self):
            super().__init__((0, 1, 1))

    monkeypatch.setenv("HOME", str(tmp_path))
    fitted = Smoothing().fit(table({"a": np.arange(30.0) ** 1.5 % 7}))
    fitted.save("~/model")
    assert jc.load("~/model").predict(2).equals(fitted.predict(2))
    assert "Smoothing" in fitted.predict(2).columns
