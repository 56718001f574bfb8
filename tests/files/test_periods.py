"""Rows into periods, absent periods, time zones, and the reader as Python users meet it."""

import datetime as dt
import re

import numpy as np
import pandas as pd
import polars as pl
import pytest

import jaxcast as jc
from jaxcast.files.reading import ReadOptions, read_batches, read_table

JAN, FEB, MAR, APR = (dt.date(2024, month, 1) for month in (1, 2, 3, 4))


def daily(last, freq="D", first="2024-01-01"):
    return "date,y\n" + "".join(f"{day},1\n" for day in pd.date_range(first, last, freq=freq))


def order_lines():
    rng = np.random.default_rng(0)
    days = rng.permutation(np.repeat(pd.date_range("2024-01-01", "2024-06-30"), 3))
    table = pd.DataFrame({"Order": [f"A{k}" for k in range(len(days))], "Date": days})
    table["Item"] = rng.choice(["Tea", "Mugs"], len(days))
    table["Price"] = rng.uniform(1, 2, len(days))
    table["Quantity"] = rng.integers(1, 9, len(days))
    return table


@pytest.mark.parametrize("how", ["sum", "mean", "last"])
@pytest.mark.parametrize("freq", ["MS", "ME", "QS", "W-SUN"])
def test_aggregates_agree_with_pandas(read, how, freq):
    orders = order_lines()
    table = read(orders.to_csv(index=False), aggregate=how, freq=freq).table
    groups = orders.sort_values("Date", kind="stable").groupby(
        ["Item", pd.Grouper(key="Date", freq=freq)]
    )
    expected = {
        (item, day.date()): value for (item, day), value in groups["Quantity"].agg(how).items()
    }
    assert {(item, day): value for item, day, value in table.rows()} == pytest.approx(expected)


def test_an_order_counts_for_the_day_that_it_names(read):
    days = pd.date_range("2024-01-01", "2024-03-31")
    content = "at,y\n" + "".join(f"{d:%F} 23:{d.day:02}:00 -0500,1\n" for d in days)
    assert read(content, aggregate="sum", freq="MS").table["y"].to_list() == [31, 29, 31]
    assert read(content, aggregate="sum", freq="MS", timezone="UTC").table["y"][0] == 30


@pytest.mark.parametrize("midnight", ["24:00", "00:00"])
def test_a_reading_at_midnight_may_end_its_day(read, midnight):
    hours = [*(f"{hour:02}:00" for hour in range(1, 24)), midnight]
    rows = "".join(f"2024-01-0{day},{hour},{day}\n" for day in (1, 2, 3) for hour in hours)
    times = read(f"date,time,y\n{rows}").table["ds"]
    assert times.diff().drop_nulls().unique().to_list() == [dt.timedelta(hours=1)]
    days = read(f"date,time,y\n{rows}", aggregate="sum", freq="D").table
    assert days["y"].to_list() == [24, 48, 72]


@pytest.mark.parametrize("freq", ["YS-APR", "YE-MAR", "QS-FEB", "QE-JAN", "YE-DEC"])
def test_fiscal_periods_agree_with_pandas(read, freq):
    days = pd.Series(1, pd.date_range("2021-04-01", "2024-03-20"))
    table = read(daily("2024-03-20", first="2021-04-01"), aggregate="sum", freq=freq).table
    expected = days.resample(freq).sum().iloc[:-1]
    assert table["ds", "y"].rows() == [(day.date(), total) for day, total in expected.items()]


def test_rows_that_would_spoil_the_sums_get_a_warning(read):
    options = {"aggregate": "sum", "freq": "MS"}
    assert not read(daily("2024-03-10"), **options).warnings
    for stray in "2042-01-05", "1900-01-01":
        assert (
            f"{stray} lies far" in read(f"{daily('2024-03-10')}{stray},1\n", **options).warnings[0]
        )
    content = "date,item,y\n2024-01-31,Tea,1\n2024-01-31,Total,1\n"
    assert "'Total' on line 3" in read(content, layout="single", **options).warnings[0]


def test_order_lines_may_have_numbered_or_blank_items(read):
    orders = order_lines().rename(columns={"Item": "Material"})
    orders["Material"] = orders["Material"].map({"Tea": "47", "Mugs": "48"})
    orders.loc[5, "Material"] = None
    reading = read(orders.to_csv(index=False), aggregate="sum", freq="MS")
    sums = dict(reading.table.group_by("unique_id").agg(pl.col("y").sum()).rows())
    assert sums == orders.fillna("(blank)").groupby("Material")["Quantity"].sum().to_dict()
    assert "line 7" in reading.warnings[0]


def test_order_lines_are_refused_with_a_remedy_that_works(read):
    with pytest.raises(jc.InputError, match="--aggregate sum --freq MS") as refusal:
        read(order_lines().to_csv(index=False))
    assert "--id-col" not in str(refusal.value)
    with pytest.raises(jc.InputError, match="Add --freq"):
        read("y\n1\n", aggregate="sum")


@pytest.mark.parametrize(
    ("content", "freq", "last", "is_cut"),
    [
        (daily("2024-03-31"), "MS", MAR, False),
        (daily("2024-03-30"), "MS", FEB, True),
        (daily("2024-03-29", "B"), "MS", MAR, False),  # a Friday, and the last working day
        (daily("2024-03-28", "B"), "MS", FEB, True),
        (daily("2024-03-25", "7D"), "MS", MAR, False),
        (daily("2024-03-18", "7D"), "MS", FEB, True),
        (daily("2024-03-31 23:00", "h"), "MS", MAR, False),
        (daily("2024-03-31 11:00", "h"), "MS", FEB, True),
        (daily("2024-02-02 22:00", "h"), "D", FEB, True),
        (daily("2024-09-01", "MS"), "QS", dt.date(2024, 7, 1), False),
        (daily("2024-08-01", "MS"), "QS", APR, True),
        (daily("2024-04-10"), "W", APR, True),
        (
            "ds,y\n" + "".join(f"2024-0{m}-{d},1\n" for m in "123" for d in (10, 13)),
            "MS",
            MAR,
            False,
        ),
        ("ds,y\n" + "".join(f"{k},1\n" for k in range(1, 12)), 4, 5, True),
    ],
    ids=lambda value: str(value)[-22:],
)
def test_an_incomplete_last_period_is_left_out(read, content, freq, last, is_cut):
    reading = read(content, aggregate="sum", freq=freq)
    assert reading.table["ds"][-1] == last
    assert any("left out the last period" in note for note in reading.assumptions) == is_cut


@pytest.mark.parametrize(("hours", "is_late"), [((9, 17), False), (range(24), True)])
def test_a_month_may_start_at_opening_time(read, hours, is_late):
    rows = [f"2024-01-{day:02} {hour:02}:00,1" for day in range(1, 32) for hour in hours]
    text = "\n".join(["ds,y", *(x for x in rows if x > "2024-01-01 09")])
    assert bool(read(text, aggregate="sum", freq="MS").late_start) == is_late


def test_a_lone_period_is_checked_too(read):
    assert read(daily("2024-01-31"), aggregate="sum", freq="MS").assumptions == ()
    with pytest.raises(jc.InputError, match="only period, 2024-01-01, is incomplete"):
        read(daily("2024-01-12"), aggregate="sum", freq="MS")
    for last in ("2024-01-03", "2024-01-01"):
        assert "may be incomplete" in read(daily(last), aggregate="sum", freq="MS").warnings[0]
    assert not read("ds,y\n2024-01-31,5", aggregate="sum", freq="MS").warnings
    assert not read("ds,y\n2024-01-01,5", aggregate="sum", freq="D").warnings


def test_sums_that_may_be_low_are_reported(read):
    content = daily("2024-03-31", first="2024-01-20").replace("02-05 00:00:00,1", "02-05 00:00:00,")
    reading = read(content, aggregate="sum", freq="MS")
    assert reading.table["y"].to_list() == [12, 28, 31]
    assert "first period" in reading.assumptions[0] and "1 sum" in reading.warnings[0]


SPARSE = "item,ds,y,price\na,2024-01,5,1\na,2024-03,,2\na,2024-04,6,3\nb,2024-02,7,4\n"


def test_absent_periods_are_zero_up_to_the_end_of_the_panel(read):
    table = read(SPARSE, absent="zero", regressors=["price"]).table
    assert table.rows() == [
        *[("a", JAN, 5, 1), ("a", FEB, 0, 1), ("a", MAR, None, 2), ("a", APR, 6, 3)],
        *[("b", FEB, 7, 4), ("b", MAR, 0, 4), ("b", APR, 0, 4)],
    ]
    assert read(SPARSE, absent="missing").table.height == 4
    pivot = read("item,2024-01,2024-02,2024-03\na,5,,#N/A\nb,,7,\nc,1,1,1\n", absent="zero").table
    assert pivot["y"].to_list() == [5, 0, None, 7, 0, 1, 1, 1]


def test_zeros_need_one_grid(read):
    rows = (f"{k},{JAN + dt.timedelta(7 * week + k)},1\n" for k in range(2) for week in range(9))
    with pytest.raises(jc.InputError, match="--aggregate"):
        read("sku,ds,y\n" + "".join(rows), absent="zero", id_col="sku")


@pytest.mark.parametrize("is_grouped", [True, False])
def test_batches_agree_with_the_whole_file(tmp_path, is_grouped):
    rows = [
        (store, item, dt.datetime(2024, 1, 1, 9) + dt.timedelta(day), -1 if day == 40 else day)
        for store, item, days in [(1, "a", 20), (1, "b", 100), (2, "a", 45), (2, "b", 70)]
        for day in range(days)
    ]
    table = pl.DataFrame(rows, ["store", "item", "ds", "y"], orient="row")
    (table if is_grouped else table.sort("ds", maintain_order=True)).write_parquet(
        tmp_path / "in.pq"
    )
    options = ReadOptions(
        id_col="store,item",
        aggregate="sum",
        freq="MS",
        absent="zero",
        na_values=["-1"],
        timezone="Asia/Tokyo",
    )
    whole = read_table(tmp_path / "in.pq", options)
    batches = list(read_batches(tmp_path / "in.pq", options, rows_per_batch=20))
    assert whole.table["ds"].to_list() == [JAN, FEB, MAR] * 4
    assert whole.table["y"].to_list()[:3] == [190, 0, 0]
    assert len(batches) == 4 and sum(batch.rows_read for batch in batches) == len(rows)
    assert pl.concat(batch.table for batch in batches).equals(whole.table)
    assert pl.concat(batch.id_parts for batch in batches).equals(whole.id_parts)


@pytest.mark.parametrize("step", [1, -1])
def test_the_hour_that_comes_twice(read, step):
    times = pd.date_range("2023-10-28 18:00", periods=40, freq="30min", tz="Europe/Berlin")[::step]
    content = "id,ds,y\n" + "".join(f"{name},{t:%F %R},1\n" for t in times for name in "ab")
    with pytest.raises(jc.InputError, match="--timezone"):
        read(content)
    found = read(content, timezone="Europe/Berlin").table["ds"]
    assert found.dt.epoch("s").to_list()[::2] == [time.timestamp() for time in times]


def test_the_hour_that_is_skipped(read):
    content = "ds,y\n2024-03-31 01:00,1\n2024-03-31 02:00,\n2024-03-31 03:00,3\n"
    times = read(content, timezone="Europe/Berlin").table["ds"]
    assert times.diff().to_list() == [None, dt.timedelta(hours=1)]
    with pytest.raises(jc.InputError, match="line 3: there is no 2024-03-31 02:00"):
        read(content.replace(",\n", ",2\n"), timezone="Europe/Berlin")
    with pytest.raises(jc.InputError, match="not 'Berlin'"):
        read(content, timezone="Berlin")
    unix = read("timestamp,y\n1704067200,1\n1704070800,2\n", timezone="Asia/Tokyo")
    assert unix.table["ds"].dt.hour().to_list() == [9, 10]


def test_python_users_get_id_columns_notes_and_their_own_words(tmp_path):
    path = tmp_path / "sales.csv"
    path.write_text("store,item,ds,y\n1,a,1,5\n1,b,1,6\n2,a,1,7\nTotal,,,18\n")
    with pytest.raises(jc.InputError) as refusal:
        jc.read(path)
    assert "id_col='store,item'" in str(refusal.value)
    assert "aggregate='sum', freq='MS'" in str(refusal.value)
    assert not re.search("--[a-z]", str(refusal.value))
    with pytest.warns(UserWarning, match="left out 1 row, such as 'Total' on line 5"):
        table = jc.read(path, id_col=["store", "item"])
    assert table.row(1, named=True) == {
        "unique_id": "1/b",
        "ds": 1,
        "y": 6,
        "store": "1",
        "item": "b",
    }


def test_joined_ids_must_differ(read):
    with pytest.raises(jc.InputError, match="both get the id 'a/b/c'"):
        read("p,q,ds,y\na/b,c,1,5\na,b/c,2,6\n", id_col="p,q")
