"""Tables and arrays go into a panel, and come back with their own types."""

import datetime
import pickle
import subprocess
import sys
import uuid
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import polars.testing
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from timetables import saved, whole

from jaxcast.errors import InputError
from jaxcast.tables.panel import Panel
from jaxcast.tables.reading import read_panel

MONTHS = pd.date_range("2024-01-01", periods=3, freq="MS")
DATES = [time.date() for time in MONTHS]
NAN = np.nan


def long(ids=("b", "a"), times=MONTHS):
    table = {
        "unique_id": pd.Series(ids).take([0, 0, 0, 1, 1]).reset_index(drop=True),
        "ds": pd.Series(times).take([0, 1, 2, 0, 1]).reset_index(drop=True),
    }
    return pd.DataFrame(table).assign(y=[1.0, 2, 3, 4, 5], price=[10.0, 20, 30, 40, 50])


def in_polars(id_type, time_type):
    table = pl.from_pandas(long())
    return table.cast({"unique_id": id_type, "ds": time_type})


def in_arrow(id_type, time_type):
    fields = [("unique_id", id_type), ("ds", time_type), ("y", "double"), ("price", "double")]
    return pa.Table.from_pandas(long()).cast(pa.schema(fields))


ZONED_IDS = long(pd.DatetimeIndex(["2024-07-01", "2024-01-01"], tz="Europe/Berlin"))
DECIMAL_IDS = long([Decimal("2.50"), Decimal("1.25")])
TABLES = [
    long(["007", "NA"]),
    long(pd.Series(["b", 2], dtype=object)),
    long(pd.Series(["b", "a"], dtype="string[python]"), MONTHS.as_unit("s")),
    long(pd.Series(["b", "a"], dtype=pd.ArrowDtype(pa.string())), MONTHS.as_unit("ns")),
    long(pd.Series([10, 2], dtype="Int32"), MONTHS.to_period("M")),
    long(np.array([2**63 + 1, 2**63 + 2], dtype=np.uint64), MONTHS.tz_localize("Asia/Tokyo")),
    long(pd.Categorical(["b", "a"], ["unused", "a", "b"], ordered=True), DATES),
    long([datetime.date(2020, 1, 2), datetime.date(2020, 1, 1)], np.arange(3, dtype=np.int16)),
    long([2.5, 1.5], ["2024-01", "2024-02", "2024-03"]),
    long(times=pd.period_range("2024Q1", periods=3, freq="Q-MAR")),
    long(times=pd.Series(DATES, dtype="date32[pyarrow]")),
    long(times=[1.0, 2.0, 3.0]),
    long([uuid.UUID(int=2), uuid.UUID(int=1)]),
    ZONED_IDS,
    pl.from_pandas(ZONED_IDS),
    pa.Table.from_pandas(ZONED_IDS),
    pl.from_pandas(DECIMAL_IDS),
    pa.Table.from_pandas(DECIMAL_IDS),
    in_polars(pl.String, pl.Date),
    in_polars(pl.Categorical, pl.Datetime("ms", "Europe/Berlin")).with_columns(
        pl.col("ds").dt.truncate("1d")
    ),
    in_polars(pl.Enum(["unused", "a", "b"]), pl.Datetime("ns")),
    pl.from_pandas(long(np.array([2**63 + 1, 3], dtype=np.uint64), np.arange(3, dtype=np.uint8))),
    in_arrow(pa.string(), pa.date32()),
    in_arrow(pa.dictionary(pa.int8(), pa.string()), pa.timestamp("s", "+05:30")),
]


def assert_same(result, expected):
    assert type(result) is type(expected)
    if isinstance(expected, pd.DataFrame):
        pd.testing.assert_frame_equal(result, expected)
    elif isinstance(expected, pl.DataFrame):
        polars.testing.assert_frame_equal(result, expected)
    else:
        assert result.schema.types == expected.schema.types
        assert result.to_pylist() == expected.to_pylist()


@pytest.mark.parametrize("table", TABLES)
def test_ids_and_times_come_back_as_they_went_in(table):
    rows = [2, 4, 0, 3, 1]
    shuffled = table[rows] if isinstance(table, pl.DataFrame) else table.take(rows)
    for given in (table, shuffled):
        panel = read_panel(given, regressors=["price"])
        for copy in (panel, saved(panel), pickle.loads(pickle.dumps(panel))):
            assert_same(whole(copy), table)
    assert whole(panel.with_library("polars"))["y"].to_list() == [1, 2, 3, 4, 5]


def test_a_saved_pandas_panel_answers_in_polars_without_pandas(monkeypatch):
    meta, arrays = read_panel(long(times=MONTHS.to_period("M"))).to_state()
    monkeypatch.setitem(sys.modules, "pandas", None)
    panel = Panel.from_state(meta, arrays)
    monkeypatch.undo()
    assert whole(panel).row(3) == ("a", datetime.datetime(2024, 1, 1), 4.0)


@pytest.mark.parametrize(
    ("column", "encoded"),
    [
        ("unique_id", lambda x: x.cast(pa.string_view())),
        ("unique_id", lambda x: x.cast(pa.string_view()).dictionary_encode()),
        ("unique_id", pc.run_end_encode),
        ("ds", pc.run_end_encode),
        ("y", pc.run_end_encode),
        ("y", lambda x: x.cast(pa.decimal256(50, 2))),
        ("y", lambda x: x.cast(pa.float16())),
    ],
)
def test_arrow_encodings_are_read(column, encoded):
    table = in_arrow(pa.string(), pa.timestamp("ms", "+05:30"))
    given = table.set_column(table.column_names.index(column), column, encoded(table[column]))
    panel = saved(read_panel(given, regressors="price")).append(given)
    assert whole(panel).to_pylist() == table.to_pylist()


def test_arrow_uuids_become_text_and_lists_are_refused():
    table = in_arrow(pa.string(), pa.date32())
    ids = [uuid.UUID(int=k) for k in (1, 1, 1, 2, 2)]
    panel = read_panel(
        table.set_column(0, "unique_id", pa.array([x.bytes for x in ids], pa.uuid()))
    )
    assert panel.ids.values == [str(ids[0]), str(ids[3])] and panel.index_of(ids[3]) == [1]
    with pytest.raises(InputError, match="'unique_id' has the Arrow type list"):
        read_panel(table.set_column(0, "unique_id", pa.array([[1]] * 5)))


def test_a_state_without_schedules_keeps_every_step():
    meta, arrays = read_panel(
        long(times=pd.date_range("2024", freq="h", periods=3, tz="CET"))
    ).to_state()
    del meta["is_found"], meta["schedules"], meta["regressor_columns"], arrays["schedule_of"]
    panel = Panel.from_state(meta, arrays)
    assert (panel.shared_freq, panel.has_clock_changes, panel.default_period) == ("h", False, 24)


def schedule(**changes):
    plain = {"closed_slots": "", "closed_months": [], "month_days": [], "is_rounded": False}
    return [plain | {"calendar": {"unit": "month", "step": 1, "anchor": 1}} | changes]


@pytest.mark.parametrize(
    "damage",
    [
        {"values": np.zeros(4)},
        {"values": np.zeros(5, dtype=complex)},
        {"offsets": np.array([0, 0, 5])},
        {"origin": np.array([2**40, 0])},
        {"anchor": np.array([0, 99])},
        {"time_of_day": np.array([-1, 0])},
        {"schedule_of": np.array([0, 1])},
        {"ids": ["a", "a"]},
        {"id_col": 3},
        {"id_dtype": {"name": "nonsense"}},
        {"clock": {"unit": "fortnight"}},
        {"clock": {"unit": "us", "zone": "Mars/Base"}},
        {"calendar": {"unit": "month", "step": 0}},
        {"calendar": {"unit": "integer", "step": 1}},
        {"schedules": schedule(closed_months=list(range(12)))},
        {"schedules": schedule(closed_slots="0000001")},
        {"regressor_columns": [{"name": "offer", "levels": ["a", "b"]}]},
    ],
    ids=str,
)
def test_impossible_saved_contents_are_refused(damage):
    meta, arrays = read_panel(long()).to_state()
    is_array = isinstance(next(iter(damage.values())), np.ndarray)
    (arrays if is_array else meta).update(damage)
    with pytest.raises(InputError, match="damaged"):
        Panel.from_state(meta, arrays)


def test_pandas_works_without_pyarrow():
    script = """
import sys; sys.modules["pyarrow"] = None
import pandas as pd
from jaxcast.tables.reading import read_panel
times = pd.date_range("2024-01-01", periods=2, tz="Europe/Paris")
panel = read_panel(pd.DataFrame({"unique_id": "a", "ds": times, "y": [1, 2]}))
print(*panel.from_state(*panel.to_state()).table([0], {}, [2]).iloc[0])
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.strip() == "a 2024-01-03 00:00:00+01:00", done.stderr


def test_series_and_wide_tables():
    wide = pd.DataFrame({"x": [NAN, 2, 3], "y": [4, 5, 6]}, index=MONTHS)
    panel = read_panel(wide[::-1])
    np.testing.assert_array_equal(panel.values, [NAN, 2, 3, 4, 5, 6])
    assert [panel.label(0), panel.label(1), panel.time_label(1, 3)] == ["x", "y", "2024-04-01"]
    assert whole(read_panel(wide["x"])).iloc[1].tolist() == ["x", MONTHS[1], 2]
    indexed = read_panel(long().set_index(["unique_id", "ds"]), regressors="price")
    assert_same(whole(indexed), long())


def test_arrays():
    panel = read_panel([np.array([1, 2, 3]), [4]], regressors=np.array([[7.0], [8], [9]]))
    assert whole(panel).rows() == [(0, 0, 1, 7), (0, 1, 2, 8), (0, 2, 3, 9), (1, 0, 4, 9)]
    assert (panel.is_array, panel.is_single, read_panel([1, 2]).is_single) == (True, False, True)
    assert panel.future_regressors([[1], [2]], 2).tolist() == [[[1], [2]], [[1], [2]]]
    longer = panel.append([[5], [6]], regressors=[[0]])
    assert longer.values.tolist() == [1, 2, 3, 5, 4, 6]
    assert whole(longer.take([1])).rows() == [(1, 0, 4, 9), (1, 1, 6, 0)]


def test_later_edits_to_the_input_do_not_reach_the_panel():
    values = np.arange(3.0)
    panels = [read_panel(values), read_panel(pd.Series(values, copy=False))]
    values[0] = 9
    assert [panel.values[0] for panel in panels] == [0, 0]


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (long(), {"id_col": "shop"}, "no column 'shop'.*id_col="),
        (long().assign(y=["1", "2", "x", "4", "5"]), {}, "text, such as 'x'"),
        (long().assign(y=[1, 2, "x", 4, 5]), {}, "text, such as 'x'"),
        (long(["a", None]), {}, "'unique_id' is empty in row 3"),
        (
            long().assign(price=[1, 2, 3, NAN, 5]),
            {"regressors": ["price"]},
            "'price'.*'a' at 2024-01",
        ),
        (long(), {"regressors": ["y"]}, "named twice"),
        (long().drop(columns="unique_id"), {}, "id_col="),
        (long()[:0], {}, "no rows"),
        (np.zeros((2, 2, 2)), {}, "shape"),
        (np.zeros(3), {"regressors": np.zeros((2, 1))}, r"\(3, regressors\)"),
        ("sales.csv", {}, "from a str"),
    ],
)
def test_bad_input_is_explained(data, options, message):
    with pytest.raises(InputError, match=message):
        read_panel(data, **options)


def test_tables_refuse_a_name_clash_and_take_extra_times():
    panel = read_panel(in_polars(pl.String, pl.Date))
    text = np.array(["ok"], dtype=object)
    table = panel.table(panel.index_of("a"), {"status": text}, [2], {"cutoff": [1]})
    assert table.rows() == [("a", DATES[2], DATES[1], "ok")]
    with pytest.raises(InputError, match="two columns named 'ds'"):
        panel.table([0], {"ds": [1]}, [0])


def new_rows(*rows):
    table = pl.DataFrame(rows, schema=["unique_id", "ds", "y", "price"], orient="row")
    return table.with_columns(pl.col("ds").str.to_date())


def test_future_regressors_are_joined_by_id_and_time():
    panel = read_panel(long(), regressors=["price"])
    rows = new_rows(
        ("a", "2024-04-01", 0, 2),
        ("other", "2024-04-01", 0, 9),
        ("b", "2024-05-01", 0, 4),
        ("a", "2024-03-01", 0, 1),
        ("b", "2024-04-01", 0, 3),
    )
    assert panel.future_regressors(rows, 2)[..., 0].tolist() == [[3, 4], [1, 2]]
    shared = rows[[0, 2, 3]].select("price", "ds")
    assert panel.future_regressors(shared, 2)[..., 0].tolist() == [[2, 4], [1, 2]]
    for short in (rows[1:], shared[1:]):
        with pytest.raises(InputError, match="'price' for series '[ab]' at 2024-04-01"):
            panel.future_regressors(short, 2)
    with pytest.raises(InputError, match="two rows for 2024-04-01"):
        panel.future_regressors(pl.concat([rows, rows[:1]]), 2)
