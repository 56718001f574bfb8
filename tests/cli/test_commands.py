"""The commands give what the Python interface gives."""

import logging
import pickle
import re
import sys
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import jaxcast as jc
from jaxcast.cli import source
from jaxcast.cli.flags.model import ModelFlags
from jaxcast.cli.messages import speaking

AGE = pl.int_range(pl.len(), 0, -1).over("unique_id")  # 1 for a series' last row


def assert_same(found, expected):
    assert_frame_equal(found, expected, check_dtypes=False, rel_tol=1e-9)


def test_forecast(jaxcast, sales, airline):
    ran = jaxcast("forecast sales.csv --horizon 3 AIRLINE --summary summary.parquet")
    fitted = airline.fit(sales)
    assert_same(ran.table, fitted.predict(3, [80, 95]))
    assert_same(pl.read_parquet("summary.parquet"), fitted.summary())
    assert "frequency: month starts; default period: 12" in ran.err
    assert ran.err.endswith("3 series: 3 ok\n")


@pytest.mark.parametrize(
    ("flags", "levels"), [("--level none", []), ("--level 99,50 --level 90%", [50, 90, 99])]
)
def test_levels_alias_and_quiet(jaxcast, sales, airline, flags, levels):
    ran = jaxcast(f"forecast sales.csv --horizon 1 AIRLINE --alias M --quiet {flags}")
    assert_same(ran.table, replace(airline, alias="M").fit(sales).predict(1, levels))
    assert ran.err == ""


def test_flags_reach_the_estimators():
    def built(**flags):
        return ModelFlags(**flags).estimator(None, progress=True)

    assert built(
        order="2,1,0", fixed=["ar2=0"], constant=False, starts=3, transform="0.5", fourier=["7.5:2"]
    ) == jc.ARIMA(
        (2, 1, 0), fixed={"ar2": 0}, constant=False, starts=3, transform=0.5, fourier={7.5: 2}
    )
    assert built(
        max_seasonal_p=0, differences=0, seasonal_differences=1, exhaustive=True, no_drift=True
    ) == jc.AutoARIMA(max_P=0, d=0, D=1, stepwise=False, drift=False)
    assert built(
        model="ensemble", no_log=True, max_q=1, period="4", bias_adjust=True
    ) == jc.EnsembleARIMA(4, log=False, max_q=1, bias_adjust=True)
    assert built(bias_adjust=True) == jc.AutoARIMA(bias_adjust=True)


def test_flags_for_real_series_reach_the_estimators(sales):
    def built(has_dates=True, **flags):
        return ModelFlags(**flags).estimator(None, True, has_dates)

    several = {"period": "24,168", "order": "1,0,0", "seasonal_order": ["0,1,1", "1,0,0"]}
    assert built(**several) == jc.ARIMA((1, 0, 0), [(0, 1, 1), (1, 0, 0)], [24, 168])
    assert ModelFlags(**several).describe(24) == "ARIMA(1,0,0)(0,1,1)[24](1,0,0)[168]"
    assert built(period="7,28", outliers=False, bounds="none", holidays="US-CA", threads=1) == (
        jc.AutoARIMA([7, 28], outliers=False, bounds=None, holidays="US-CA", threads=1)
    )
    assert built(model="ensemble", pool=True) == jc.EnsembleARIMA(pool=True)
    assert built(bounds="-5,").bounds == (-5, None)
    stretches = ["2020", ":2015-06", "2021-01-01 10:00:2021-01-02 12:30"]
    expected = [("2020", "2020"), (None, "2015-06"), ("2021-01-01T10:00", "2021-01-02T12:30")]
    assert built(exclude=stretches) == jc.AutoARIMA(exclude=expected)
    assert built(False, exclude=["2020:2021"]) == jc.AutoARIMA(exclude=[(2020, 2021)])
    Path("days.csv").write_text("date,holiday\n2020-05-01,Fair\n2021-05-07,Fair\n")
    days = pl.DataFrame({"ds": [date(2020, 5, 1), date(2021, 5, 7)], "name": "Fair"})
    assert built(holidays="days.csv") == jc.AutoARIMA(holidays=days)


def test_closed_holidays_are_announced(jaxcast, sales):
    days = pl.select(ds=pl.date_range(date(2021, 6, 1), date(2023, 1, 9)))
    is_closed = days["ds"].dt.to_string("%m-%d") == "12-25"
    y = np.where(is_closed, 0, np.random.default_rng(0).normal(100, 3, len(days)))
    days.with_columns(y=y).write_csv("shop.csv")
    ran = jaxcast("forecast shop.csv --horizon 1 --order 0,1,1 --holidays US")
    assert "forecast as closed in 1 series" in ran.err


def test_totals_and_a_backtests_intervals(jaxcast, sales, airline):
    ran = jaxcast("forecast sales.csv --horizon 3 AIRLINE --cumulative --report page.html")
    fitted = airline.fit(sales)
    assert_same(ran.table, fitted.predict(3, [80, 95], cumulative=True))
    last = fitted.predict(3)["forecast"][-1]
    assert f"<td>2016-03-01</td><td>{last:.4g}</td>" in Path("page.html").read_text("utf-8")
    ran = jaxcast("backtest sales.csv --horizon 3 AIRLINE --intervals conformal --level 80 -o -")
    assert_same(ran.table, airline.cross_validation(sales, 3, level=80, intervals="conformal"))


def test_the_default_is_automatic_and_the_demo_shows_it(jaxcast, sales):
    expected = jc.AutoARIMA(alias="forecast").fit(sales).predict(1, [80, 95])
    ran = jaxcast("forecast sales.csv --horizon 1 --outlier-list found.csv --report page.html")
    assert_same(ran.table, expected)
    assert (
        "modelled in 1 series. --outlier-list" in ran.err and "0 or above for 3 series" in ran.err
    )
    assert "c,2009-01-01,level_shift," in Path("found.csv").read_text()
    assert "2009-01-01: a level shift of -" in Path("page.html").read_text(encoding="utf-8")

    shown = jaxcast("demo").out
    ours, naive = map(float, re.search(r"MASE (\S+), against (\S+)", shown).groups())
    assert ours < naive and re.search(r"level shift, -\S+ in 2009-01", shown)
    rows = [line.split()[:2] for line in shown.splitlines()]
    for month, point in expected.select("ds", "forecast").iter_rows():
        assert [f"{month:%Y-%m}", f"{point:.1f}"] in rows
    assert Path("jaxcast-demo.png").read_bytes().startswith(b"\x89PNG")


def test_batches_change_nothing_and_can_be_pickled(jaxcast, sales, monkeypatch):
    empty = sales.head(20).with_columns(unique_id=pl.lit("empty"), y=None)
    pl.concat([sales.sort("ds"), empty], how="vertical_relaxed").write_parquet("mixed.parquet")
    lines = [
        "forecast mixed.parquet --horizon 2 AIRLINE --plot out.svg --series c --series a -q",
        "backtest mixed.parquet --horizon 12 --windows 2 AIRLINE",
    ]
    whole, sizes = [jaxcast(line) for line in lines], []

    def remotely(work, batches):
        for batch in batches:
            sizes.append(batch.table["unique_id"].n_unique())
            function, argument = pickle.loads(pickle.dumps((work, batch)))
            yield pickle.loads(pickle.dumps(function(argument)))

    monkeypatch.setitem(source.BATCH_ROWS, "arima", 50)
    for command in "forecast", "backtest":
        module = sys.modules[f"jaxcast.cli.commands.{command}"]
        monkeypatch.setattr(module, "mapper_for", lambda *_: remotely)
    forecast, backtest = (jaxcast(line) for line in lines)
    assert sizes == [1] * 8
    assert_same(forecast.table, whole[0].table)
    assert forecast.err == whole[0].err
    assert forecast.err.startswith("4 series: 3 ok, 1 failed\n  failed, such as 'empty': ")
    picture = Path("out.svg").read_text(encoding="utf-8")
    assert "2 of 4 series" in picture and picture.index("c: ARIMA") < picture.index("a: ARIMA")
    assert backtest.out == whole[1].out and backtest.out.endswith("Failed series: 1 of 4\n")


def test_a_cluster_gives_the_same_rows(jaxcast, sales, monkeypatch):
    from distributed import LocalCluster

    monkeypatch.setitem(source.BATCH_ROWS, "arima", 50)
    line = "forecast sales.csv --horizon 2 AIRLINE"
    local = {"processes": False, "protocol": "tcp://", "host": "127.0.0.1"}
    with LocalCluster(n_workers=1, dashboard_address=None, **local) as cluster:
        found = jaxcast(f"{line} --scheduler {cluster.scheduler_address}").table
    assert_same(found, jaxcast(line).table)


def test_batches_keep_closed_days(jaxcast, sales, monkeypatch):
    days = pl.date_range(date(2024, 1, 1), date(2024, 3, 23), eager=True)
    table = sales.filter(len(days) >= AGE).with_columns(ds=pl.concat([days] * 3))
    table.filter((pl.col("unique_id") != "b") | (pl.col("ds").dt.weekday() < 7)).write_csv("in.csv")
    line = "forecast in.csv --horizon 1 --order 0,1,1"
    whole = jaxcast(line)
    assert "1 series: closed on Sundays" in whole.err
    assert whole.table["ds"].dt.day().to_list() == [24, 25, 24]
    monkeypatch.setitem(source.BATCH_ROWS, "arima", 50)
    assert_same(jaxcast(line).table, whole.table)


def test_future_regressors_come_from_a_file_or_from_trailing_rows(jaxcast, sales, airline):
    table = sales.with_columns(price=np.random.default_rng(0).normal(size=sales.height))
    table = table.with_columns(y=pl.col("y") + 3 * pl.col("price"))
    past, future = table.filter(AGE > 2), table.filter(AGE <= 2).drop("y")
    expected = airline.fit(past, ["price"]).predict(2, [80, 95], future)
    past.write_csv("past.csv")
    future.reverse().write_csv("future.csv")
    new_product = future.head(2).with_columns(unique_id=pl.lit("new"))
    pl.concat([past, future, new_product], how="diagonal").write_csv("plan.csv")

    flags = "AIRLINE --regressors price"
    assert_same(
        jaxcast(f"forecast past.csv --horizon 2 {flags} --future future.csv").table, expected
    )
    found = jaxcast(f"forecast plan.csv --horizon 2 {flags}").table
    assert_same(found.head(6), expected)
    assert found["forecast"].tail(2).to_list() == [None, None]
    assert "--future FILE" in jaxcast(f"forecast past.csv --horizon 2 {flags}").err
    assert "series 'a' at 2002-01-01" in jaxcast(f"forecast plan.csv --horizon 3 {flags}").err

    pl.concat([past, future], how="diagonal").write_csv("plan.csv")
    jaxcast(f"fit plan.csv -o model {flags}")
    assert_same(jaxcast("predict model --horizon 2 --future plan.csv").table, expected)
    assert "with --future FILE" in jaxcast("predict model --horizon 2").err


def test_fit_update_and_predict(jaxcast, sales, airline):
    past, new = sales.filter(AGE > 1), sales.filter(AGE == 1)
    past.write_csv("past.csv")
    new.write_csv("new.csv")
    fitted = airline.fit(past)
    assert jaxcast("fit past.csv -o old AIRLINE").code == 0
    assert jaxcast("update old new.csv -o newer").code == 0
    assert_same(jaxcast("predict old --horizon 2").table, fitted.predict(2, [80, 95]))
    assert_same(jaxcast("predict newer --horizon 2").table, fitted.update(new).predict(2, [80, 95]))


def test_a_model_from_pandas_with_integer_ids_takes_a_csv(jaxcast, sales, airline):
    names = {"unique_id": "store", "ds": "month", "y": "sold"}
    table = sales.with_columns(pl.col("unique_id").rle_id().cast(int) * 8 + 2)
    past, new = (table.filter(x).rename(names).to_pandas() for x in (AGE > 1, AGE == 1))
    fitted = airline.fit(past, id_col="store", time_col="month", target_col="sold")
    fitted.save("model")
    new.to_csv("new.csv", index=False)
    ran = jaxcast("update model new.csv --id-col store")
    assert ran.code == 0, ran.err
    expected = fitted.update(new).predict(2)
    assert jc.load("model").predict(2).equals(expected)
    found = jaxcast("predict model --horizon 2").table
    assert found["unique_id"].to_list() == [2, 2, 10, 10, 18, 18]
    np.testing.assert_allclose(found["forecast"], expected["forecast"], rtol=1e-12)


def test_a_model_of_an_array_takes_a_bare_column(jaxcast, sales, airline):
    y = sales["y"].to_numpy()[:156]
    fitted = airline.fit(y[:-2])
    fitted.save("model")
    Path("new.csv").write_text(f"value\n{y[-2]}\n{y[-1]}\n")
    assert jaxcast("update model new.csv").code == 0
    found = jaxcast("predict model --horizon 2").table
    assert found["ds"].to_list() == [156, 157]
    np.testing.assert_allclose(found["forecast"], fitted.update(y[-2:]).predict(2)["mean"])


def test_backtest(jaxcast, sales, airline):
    flags = "--horizon 6 --windows 2 --step 3 --no-refit --level 90"
    ran = jaxcast(f"backtest sales.csv {flags} AIRLINE -o rows.parquet")
    rows = airline.cross_validation(sales, 6, 2, 90, step_size=3, refit=False)
    assert_same(pl.read_parquet("rows.parquet"), rows)
    rows = rows.join(sales.with_columns(naive=pl.col("y").shift(12)), ["unique_id", "ds"])
    expected = [((rows["y"] - rows[name]) ** 2).mean() ** 0.5 for name in ("forecast", "naive")]
    line = next(line for line in ran.out.splitlines() if line.startswith("RMSE"))
    np.testing.assert_allclose([float(x) for x in line.split()[1:]], expected, rtol=1e-3)


def test_backtest_summary_is_worst_first_over_all_batches(jaxcast, sales, airline, monkeypatch):
    monkeypatch.setitem(source.BATCH_ROWS, "arima", 50)
    ran = jaxcast("backtest sales.csv --horizon 6 --windows 2 AIRLINE --summary -")
    rows = airline.cross_validation(sales, 6, 2, [80, 95])
    assert_same(ran.table, jc.score(rows, sales))
    wape = jc.score(rows, sales, pooled=True)["wape"].item()
    assert ["WAPE", "(%)", f"{wape:#.4g}"] in [line.split()[:3] for line in ran.err.splitlines()]


def test_gaps_and_early_ends_are_counted(jaxcast, sales, monkeypatch):
    aligned = sales.with_columns(ds=pl.col("ds").head(156).gather(156 - AGE)).filter(AGE <= 72)
    name = pl.col("unique_id")
    aligned.filter((name != "a") | (AGE > 2), (name != "b") | (AGE != 9)).write_csv("in.csv")
    monkeypatch.setitem(source.BATCH_ROWS, "arima", 50)
    said = jaxcast("forecast in.csv --horizon 1 --order 0,1,1").err
    assert "1 series has gaps, such as 'b': 1 value is missing." in said
    assert "1 series ends early, before 2001-12-01, such as 'a' at 2001-10-01." in said
    assert "--absent zero" in said
    aligned.write_csv("in.csv")
    assert "--absent" not in jaxcast("forecast in.csv --horizon 1 --order 0,1,1").err


def test_the_columns_of_a_compound_id_come_back(jaxcast, sales):
    parts = {"a": ("x/y", "007"), "b": ("x/y", "8"), "c": ("z", "8")}
    store, model = (
        pl.col("unique_id").replace({k: x[i] for k, x in parts.items()}) for i in (0, 1)
    )
    sales.select("ds", "y", store=store, model=model).write_csv("in.csv")
    flags = "--horizon 1 AIRLINE --id-col store,model --split-id"
    jaxcast(f"forecast in.csv {flags} -o out.parquet --summary summary.parquet")
    found = pl.read_parquet("out.parquet")
    assert found.columns[-2:] == ["store", "model"]
    assert found.select("store", "model").rows() == list(parts.values())
    assert pl.read_parquet("summary.parquet")["model_id"].to_list() == ["007", "8", "8"]


def test_compiling_is_announced_once(capsys):
    with speaking(quiet=False):
        for _ in range(2):
            logging.getLogger("jaxcast").info("Compiling for this kind of model.")
    assert capsys.readouterr().err.count("cached for next time") == 1


def test_absent_zero_is_offered_only_where_rows_are_lacking(jaxcast, sales):
    line = "forecast sales.csv --horizon 1 AIRLINE"
    is_fifth = pl.int_range(pl.len()) == 5
    first = sales.filter(unique_id="a")
    first.with_columns(y=pl.when(~is_fifth).then("y")).write_csv("sales.csv")
    said = jaxcast(line).err
    assert "has gaps" in said and "--absent zero" not in said
    first.filter(~is_fifth).write_csv("sales.csv")
    assert "--absent zero" in jaxcast(line).err


def test_a_report_names_no_folder(jaxcast, sales, tmp_path):
    sales.with_columns(y=sales["y"].scatter(5, -999)).write_csv("coded.csv")
    jaxcast(f"forecast {tmp_path}/coded.csv --horizon 2 AIRLINE --report page.html")
    page = (tmp_path / "page.html").read_text()
    assert "-999 lies far" in page and tmp_path.name not in page


def test_the_closing_lines_say_that_medians_of_sparse_sales_may_be_zero(jaxcast, sales):
    counts = np.random.default_rng(0).poisson(0.3, len(sales))
    sales.with_columns(y=pl.when(unique_id="a").then("y").otherwise(counts)).write_csv("sales.csv")
    line = "forecast sales.csv --horizon 3 --model ensemble"
    medians = jaxcast(line)
    assert "2 series are often 0" in medians.err and "--bias-adjust gives means" in medians.err
    means = jaxcast(f"{line} --bias-adjust")
    assert "often 0" not in means.err
    assert medians.table["forecast"][3:].min() == 0 < means.table["forecast"].min()

    sales.with_columns(y=counts).write_csv("sales.csv")
    last = sales.filter(pl.col("ds") == pl.col("ds").max())["unique_id"].implode()
    jaxcast(f"{line} --report page.html")
    total = re.search(r"add up to ([\d.]+)\. ", Path("page.html").read_text())[1]
    latest = jaxcast(f"{line} --bias-adjust").table.filter(pl.col("unique_id").is_in(last))
    assert float(total) == pytest.approx(latest["forecast"].sum(), rel=1e-3)
