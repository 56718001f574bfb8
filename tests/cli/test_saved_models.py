"""The monthly round of update and predict, on a model file of one part or of several."""

import re
import zipfile
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import jaxcast as jc
from jaxcast.cli import new_rows, source
from jaxcast.files.reading import read_batches

AGE = pl.int_range(pl.len(), 0, -1).over("unique_id")  # 1 for a series' last row
OLD = pl.col("unique_id") != "c"


def assert_same(found, expected):
    assert_frame_equal(found, expected, check_dtypes=False, rel_tol=1e-9)


@pytest.fixture(params=["whole", "in parts"])
def in_parts(request, monkeypatch):
    if request.param == "in parts":
        monkeypatch.setitem(source.BATCH_ROWS, "arima", 50)
        for module in source, new_rows:
            monkeypatch.setattr(module, "read_batches", partial(read_batches, rows_per_batch=100))
    return request.param == "in parts"


def test_a_whole_export_with_a_new_series(jaxcast, sales, airline, in_parts):
    past = sales.filter(OLD, AGE > 2)
    past.write_parquet("past.parquet")
    sales.sort("ds").write_parquet("export.parquet")
    assert jaxcast("fit past.parquet -o model AIRLINE").code == 0
    assert ("parts/1/model.json" in zipfile.ZipFile("model").namelist()) == in_parts
    fitted = airline.fit(past)

    said = jaxcast("update model export.parquet").err
    assert "Added 160 values. Skipped 308 that" in said and "1 new series, such as 'c'" in said
    scores = jc.score(fitted.predict(2, 95), sales, pooled=True).row(0, named=True)
    assert f"against 4 new values:\n  WAPE {scores['wape']:.1f}%" in said
    assert f"bias {scores['bias']:+.1f}%\n  {scores['coverage-95']:.0f}% within" in said
    worst = jc.score(fitted.predict(2), sales).row(0, named=True)
    assert f"MASE: {worst['unique_id']!r} {worst['mase']:.2f}" in said

    both = fitted.update(sales.filter(OLD)), airline.fit(sales.filter(~OLD))
    expected = pl.concat(x.predict(2, [80, 95]) for x in both)
    assert_same(jaxcast("predict model --horizon 2").table, expected)
    np.testing.assert_allclose(jc.load("model").predict(2)["ARIMA"], expected["forecast"])

    sales.head(1).write_csv("old.csv")
    assert "Added 0 values" in jaxcast("update model old.csv --refit").err
    assert_same(jaxcast("predict model --horizon 2").table, airline.fit(sales).predict(2, [80, 95]))


def test_a_conflict_is_refused_and_the_file_stays(jaxcast, sales, in_parts):
    jaxcast("fit sales.csv -o model AIRLINE")
    before = Path("model").read_bytes()
    sales.with_columns(y=pl.col("y") + ((AGE == 5) & ~OLD)).write_csv("revised.csv")
    ran = jaxcast("update model revised.csv")
    assert ran.code == 2 and re.search("'c'.* 2015-08-01 already has a value", ran.err)
    assert "already an input" in jaxcast("update model sales.csv -o new --summary model").err
    assert Path("model").read_bytes() == before


def test_update_blames_the_right_argument(jaxcast, sales, airline):
    airline.fit(sales).save("model")
    assert "order is: jaxcast update MODEL NEW_ROWS" in jaxcast("update sales.csv model").err
    for absent in "-", "absent/model", ".":
        assert "MODEL must be a model file" in jaxcast(f"update {absent} sales.csv").err
    airline.fit(sales.with_columns(price=AGE % 7), ["price"]).save("model")
    for line in "update model sales.csv", "predict model --horizon 1 --future sales.csv":
        said = jaxcast(line).err
        assert "'price', a regressor of the model" in said and "--regressors" not in said


def test_the_columns_of_the_id_are_saved(jaxcast, sales, in_parts):
    table = sales.select("ds", "y", store=pl.lit("x/y"), item=pl.col("unique_id").rle_id())
    table.filter(pl.col("item") > 0).write_parquet("past.parquet")
    table.write_parquet("export.parquet")
    jaxcast("fit past.parquet -o model AIRLINE --id-col store,item")
    jaxcast("update model export.parquet --id-col store,item")
    found = jaxcast("predict model --horizon 1 --split-id").table
    assert found.select("unique_id", "store", "item").rows() == [
        (f"x/y/{item}", "x/y", item) for item in (1, 2, 0)
    ]


def test_update_reads_as_the_fit_did(jaxcast, sales, airline):
    """Without the flags, the halves would clash, units be forecast and -1 count as a value."""
    halves = sales.select("ds", shop="unique_id", revenue=pl.col("y") / 2, units=1, age=AGE)
    lines = pl.concat([halves, halves, halves.with_columns(revenue=-1.0)])
    lines.filter(pl.col("age") > 3).write_csv("past.csv")
    lines.filter(pl.col("age") > 1).write_csv("export.csv")
    flags = "--target-col revenue --header-row 1 --aggregate sum --na-values -1 --freq MS"
    assert jaxcast(f"fit past.csv -o model AIRLINE {flags}").code == 0
    said = jaxcast("update model export.csv").err
    assert f"flags of the fit: {flags}\n" in said and "Added 6 values" in said
    assert "already has a value" in jaxcast("update model export.csv --aggregate mean").err
    assert "already has a value" in jaxcast("update model export.csv --na-values=").err

    lines.rename({"revenue": "takings"}).write_csv("renamed.csv")
    ran = jaxcast("update model renamed.csv")
    assert ran.code == 2 and "no column 'revenue'" in ran.err and flags in ran.err
    sales.write_csv("plain.csv")
    assert "Added 3 values" in jaxcast("update model plain.csv").err
    expected = airline.fit(sales.filter(AGE > 3)).update(sales).predict(2, [80, 95])
    assert_same(jaxcast("predict model --horizon 2").table, expected)


@pytest.mark.parametrize(
    ("first", "last", "added", "said"),
    [
        ("2024-03-18", "2024-03-31", 0, "A sum would be too low"),
        ("2024-03-03", "2024-04-30", 0, "A sum would be too low"),
        ("2024-03-02", "2024-03-31", 1, "sums may be too low"),
        ("2024-03-18", "2024-03-18", 1, "sums may be too low"),
        ("2024-03-01", "2024-04-30", 2, ""),
        ("2020-01-20", "2024-03-31", 1, ""),  # the whole export, which began as late in the fit
    ],
)
def test_update_adds_no_short_sum_in_silence(jaxcast, sales, first, last, added, said):
    days = pl.select(ds=pl.date_range(pl.date(2020, 1, 20), pl.date(2024, 4, 30)).cast(pl.String))
    days = days.with_columns(y=np.random.default_rng(0).poisson(20, len(days)))
    days.filter(pl.col("ds") < "2024-03-18").write_csv("past.csv")
    days.filter(pl.col("ds").is_between(pl.lit(first), pl.lit(last))).write_csv("new.csv")
    assert jaxcast("fit past.csv -o model AIRLINE --aggregate sum --freq MS").code == 0
    ran = jaxcast("update model new.csv")
    assert said in ran.err and ("too low" in ran.err) == bool(said)
    assert ran.code == (0 if added else 2)
    assert jaxcast("predict model --horizon 1").table["ds"][0].month == 3 + added


def test_update_takes_a_rolling_export_but_not_a_missed_one(jaxcast, sales):
    days = pl.select(ds=pl.date_range(pl.date(2020, 1, 1), pl.date(2024, 5, 31)).cast(pl.String))
    days = days.with_columns(y=np.random.default_rng(0).poisson(20, len(days)))
    days.filter(pl.col("ds") < "2024-03").write_csv("past.csv")
    days.filter(pl.col("ds") > "2023-03-17", pl.col("ds") < "2024-04").write_csv("year.csv")
    days.filter(pl.col("ds") > "2024-05").write_csv("may.csv")
    jaxcast("fit past.csv -o model AIRLINE --aggregate sum --freq MS --absent zero")
    said = jaxcast("update model year.csv --refit").err
    assert "Kept the model's sums for 2023-03-01" in said and "Added 1 value." in said
    assert "Fitted 1 series again" in said
    ran = jaxcast("update model may.csv")
    assert ran.code == 2 and "An export seems to be missing" in ran.err
    assert "Added 2 values" in jaxcast("update model may.csv --absent zero").err


def test_categories_are_those_of_the_whole_file(jaxcast, sales, airline, in_parts):
    """The base level first occurs in the last series."""
    is_on = ~OLD & (AGE % 7 == 3)
    offer = pl.when(is_on).then(pl.lit("coupon")).otherwise(pl.lit("regular"))
    table = sales.with_columns(offer=offer, y=pl.col("y") + 3 * is_on)
    past, future = table.filter(AGE > 2), table.filter(AGE <= 2).drop("y")
    past.write_parquet("past.parquet")
    future.write_csv("future.csv")
    fitted = airline.fit(past, ["offer"])
    assert jaxcast("fit past.parquet -o model AIRLINE --regressors offer").code == 0
    found = jaxcast("predict model --horizon 2 --future future.csv").table
    assert_same(found, fitted.predict(2, [80, 95], future))
    assert_same(jc.load("model").coefficients(), fitted.coefficients())

    table.head(156).tail(2).with_columns(offer=pl.lit("fair")).write_csv("new.csv")
    assert "'fair'" in jaxcast("update model new.csv").err
    if in_parts:
        assert "Run jaxcast fit" in jaxcast("update model new.csv --refit").err


def test_a_series_without_new_rows_gets_zeros_if_asked(jaxcast, sales):
    months = sales["ds"].head(156)
    aligned = sales.with_columns(ds=pl.concat([months] * 3))
    aligned.filter(AGE > 2).write_csv("past.csv")
    aligned.filter(OLD, AGE == 1).write_csv("new.csv")
    jaxcast("fit past.csv -o model AIRLINE")
    assert "1 series ends early" in jaxcast("update model new.csv -o other").err
    said = jaxcast("update model new.csv --absent zero").err
    assert "Added 6 values" in said and "zeros to 1 series with no row" in said
    assert "gives every series a zero for 1 period" in said
    latest = jc.load("model").fitted_values().filter(AGE <= 2)["y"].to_list()
    assert latest == [0, sales["y"][155], 0, sales["y"][311], 0, 0]


def test_a_bare_column_may_repeat_the_history(jaxcast, sales, airline):
    y = sales["y"].to_numpy()[:156]
    airline.fit(y[:-2]).save("model")
    pl.DataFrame({"value": y}).write_csv("all.csv")
    assert "Added 2 values. Skipped 154" in jaxcast("update model all.csv").err


def test_a_file_that_has_lost_a_part_is_refused(jaxcast, sales, monkeypatch):
    monkeypatch.setitem(source.BATCH_ROWS, "arima", 50)
    jaxcast("fit sales.csv -o model AIRLINE")
    with zipfile.ZipFile("model") as whole, zipfile.ZipFile("cut", "w") as cut:
        for name in whole.namelist():
            if not name.startswith("parts/1/"):
                cut.writestr(name, whole.read(name))
    with pytest.raises(jc.InputError, match="damaged"):
        jc.load("cut")
