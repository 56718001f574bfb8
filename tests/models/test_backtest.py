import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from panels import AIRLINE, quietly, rows_of, seasonal, table

import jaxcast as jc

DATA = table({"a": seasonal(0, 70), "b": seasonal(1, 61)})
GIVEN = jc.ARIMA(**AIRLINE, alias="f", transform="auto")
ESTIMATORS = [GIVEN, jc.AutoARIMA(12, alias="f"), jc.EnsembleARIMA(12, alias="f")]
NUMBERS = ["f", "f-lo-90", "f-hi-90"]


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
@pytest.mark.parametrize("refit", [True, False])
def test_each_window_is_a_fit_or_an_update_on_its_own_past(estimator, refit):
    out = estimator.cross_validation(DATA, 4, n_windows=3, level=[90], step_size=5, refit=refit)
    assert out.columns == ["unique_id", "ds", "cutoff", "y", *NUMBERS]
    out, data = rows_of(out, "b"), rows_of(DATA, "b")
    assert out["cutoff"].unique().to_list() == [46, 51, 56]
    assert_array_equal(out["y"], data["y"].gather(out["ds"]))
    for known in (47, 52, 57):
        if refit or known == 47:
            fitted = estimator.fit(data[:known])
        else:
            fitted = fitted.update(data[known - 5 : known])
        assert_allclose(
            out.filter(cutoff=known - 1)[NUMBERS], fitted.predict(4, 90)[NUMBERS], 1e-12
        )


@pytest.mark.parametrize("refit", [True, False])
def test_the_future_cannot_leak(refit):
    spoilt = DATA.with_columns(y=pl.when(pl.col("ds") > 56).then(-1e6).otherwise("y"))
    clean, dirty = (
        rows_of(quietly(GIVEN.cross_validation, x, 4, 2, 90, refit=refit), "b")
        for x in (DATA, spoilt)
    )
    assert clean[NUMBERS].equals(dirty[NUMBERS]) and not clean["y"].equals(dirty["y"])


@pytest.mark.parametrize("refit", [True, False])
def test_windows_without_a_past_are_counted_and_left_out(refit):
    data = pl.concat([DATA, table({"new": seasonal(2, 6)})])
    with pytest.warns(jc.StatusWarning, match="Of 6 windows: 4 ok, 1 fallback, 1 failed"):
        out = rows_of(GIVEN.cross_validation(data, 4, 2, refit=refit), "new")
    assert out["ds"].to_list() == [2, 3, 4, 5]
    assert_allclose(out["f"], seasonal(2, 6)[1])
    with pytest.raises(jc.InputError, match="fewer windows"):
        GIVEN.cross_validation(DATA, 12, 6)


def test_arrays_answer_in_arrays():
    y = np.stack([seasonal(0, 70), seasonal(3, 70)])
    out = GIVEN.cross_validation(y, 4, 3)
    assert out["cutoff"].tolist() == [[57, 61, 65]] * 2
    assert_array_equal(out["y"].reshape(2, 12), y[:, -12:])
    assert_array_equal(
        out["mean"][0].ravel(), rows_of(GIVEN.cross_validation(DATA, 4, 3), "a")["f"]
    )
