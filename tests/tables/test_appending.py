"""New rows join a panel, and nothing is lost."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from timetables import future, series, whole

from jaxcast.errors import InputError
from jaxcast.tables import appending
from jaxcast.tables.panel import Panel
from jaxcast.tables.reading import read_panel

MONTHS = pd.date_range("2020-01-01", periods=40, freq="MS")
DAYS = pd.date_range("2024-01-01", periods=100)
SHOP = DAYS[DAYS.day_of_week < 6]


def priced(*parts):
    return pd.concat(parts, ignore_index=True).assign(price=lambda table: 10 * table.y)


def test_rows_extend_a_series_and_fill_its_gaps():
    table = priced(series(MONTHS[:5]), series(MONTHS[:3], "b"))
    panel = read_panel(table.drop(index=[3, 4, 7]), regressors="price").append(table[4:5])
    np.testing.assert_array_equal(panel.values, [0, 1, 2, np.nan, 4, 0, 1])
    pd.testing.assert_frame_equal(whole(panel.append(table.loc[[7, 3]])), table)


def test_a_full_export_adds_only_what_is_new(monkeypatch):
    monkeypatch.setattr(appending, "_ROWS_AT_ONCE", 50)
    table = priced(series(DAYS), series(SHOP, "shop"), series(SHOP[5:], "new"))
    past = table[(table.ds < DAYS[60]) & (table.unique_id != "new")]
    before = read_panel(past, regressors="price")
    after = before.append(pl.from_pandas(table[::-1]))
    pd.testing.assert_frame_equal(whole(after), table)
    assert after.default_periods.tolist() == [7, 6, 6] and not len(after.moved_since(before))


@pytest.mark.parametrize(
    ("ids", "new", "expected"),
    [
        (pd.Series([7], dtype="int16"), "8", [7, 8]),
        (pd.Series([7], dtype="int16"), 70_000, [7, 70_000]),
        (pd.Series(["7"]), 8, ["7", "8"]),
        (pd.Series(["b"], dtype="category"), "a", ["b", "a"]),
        (pd.Series([7]), "x", [7, "x"]),
    ],
)
def test_new_ids_take_the_type_of_the_old_ones_if_they_can(ids, new, expected):
    panel = read_panel(series(MONTHS[:2], ids.array.take([0, 0]))).append(series(MONTHS[:1], new))
    assert panel.ids.values == expected and future(panel, 1, 1)[0] == MONTHS[1]


@pytest.mark.parametrize(
    ("old", "time", "neighbour"),
    [
        (SHOP[:60], DAYS[69], DAYS),
        (pd.bdate_range(DAYS[0], periods=30), DAYS[47], pd.bdate_range(DAYS[0], periods=40)),
        (MONTHS[::3], MONTHS[38], MONTHS),
        (MONTHS[2:], MONTHS[0], MONTHS),
    ],
)
def test_a_value_outside_a_series_steps_gives_it_new_ones(old, time, neighbour):
    table = pd.concat([series(neighbour, "first"), series(old), series(old, "last")])
    before = read_panel(table)
    row = series([time]).assign(y=99.0)
    after = before.append(row)
    assert after.moved_since(before).tolist() == [1]
    assert after.ids.values == before.ids.values and after.lengths[2] == len(old)
    kept = whole(after.take([1])).dropna().reset_index(drop=True)
    expected = pd.concat([series(old), row]).sort_values("ds", ignore_index=True)
    pd.testing.assert_frame_equal(kept, expected)
    assert not len(before.append(row.assign(y=np.nan)).moved_since(before))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"ds": pd.Timestamp("2020-04-02")}, "2020-04-02.*month starts"),
        ({"y": 1.001}, "2020-02-01.*already has a value: 'y' is 1 there, not 1.001"),
        ({"price": 11.0}, "'price' is 10 there, not 11"),
    ],
)
def test_conflicts_are_refused(change, message):
    table = priced(series(MONTHS[:3]))
    with pytest.raises(InputError, match=message):
        read_panel(table, regressors="price").append(table[1:2].assign(**change))


def test_panels_join():
    parts = [series(SHOP), series(DAYS, "b"), series(MONTHS, "c")]
    joined = Panel.concat([read_panel(part) for part in parts])
    pd.testing.assert_frame_equal(whole(joined), pd.concat(parts, ignore_index=True))
    assert joined.default_periods.tolist() == [6, 7, 12]
