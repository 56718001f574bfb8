"""Frequencies are inferred, and future times continue them."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from timetables import future, series

from jaxcast.errors import InputError
from jaxcast.tables.reading import read_panel

CALENDARS = [
    ("2019-11-01", "MS", None, 12, "month starts"),
    ("2019-11-30", "ME", None, 12, "month ends"),
    ("2019-11-29", "BME", None, 12, "last business days of months"),
    ("2019-11-01", "BMS", None, 12, "first business days of months"),
    ("2019-10-01", "QS", None, 4, "quarter starts"),
    ("2019-09-30", "QE", None, 4, "quarter ends"),
    ("1990-01-01", "YS", None, 1, "year starts"),
    ("2019-11-04", "W-MON", None, 52, "weeks"),
    ("2019-11-07", "4W-THU", None, 13, "steps of 4 weeks"),
    ("2019-11-04", "B", None, 5, "business days"),
    ("2020-02-20 09:30", "D", None, 7, "days"),
    ("2024-03-20", "D", "Europe/Berlin", 7, "days"),
    ("2024-01-01", "MS", "America/New_York", 12, "month starts"),
    ("2024-10-26 12:00", "h", "Europe/Berlin", 24, "hours"),
    ("2024-03-30 12:00", "h", "+05:30", 24, "hours"),
    ("2024-03-30", "15min", None, 96, "steps of 15 minutes"),
    ("2024-03-30", "min", None, 60, "minutes"),
]


@pytest.mark.parametrize(("start", "freq", "zone", "period", "words"), CALENDARS)
@pytest.mark.parametrize(("n_series", "absent"), [(1, []), (1, [1, 7, 8]), (90, [])])
def test_calendar_is_continued(start, freq, zone, period, words, n_series, absent):
    times = pd.date_range(start, periods=60, freq=freq, tz=zone)
    table = series(np.tile(np.delete(np.arange(30), absent), n_series))
    table["unique_id"] = np.repeat(np.arange(n_series), 30 - len(absent))
    table["ds"] = times[table["ds"]]
    panel = read_panel(table)
    assert (panel.default_period, panel.frequency) == (period, words)
    assert np.flatnonzero(np.isnan(panel.values)).tolist() == absent
    for given in (panel, read_panel(table, freq=panel.freq), read_panel(table, freq=freq)):
        pd.testing.assert_series_equal(future(given, 0, 30), pd.Series(times[30:], name="ds"))


def test_each_series_keeps_its_own_anchor():
    dates = {
        "mid": ["2023-12-15", "2024-01-15"],
        "thirtieth": ["2024-01-30", "2024-02-29"],
        "end": ["2023-12-31", "2024-01-31"],
        "one row": ["2024-04-30"],
    }
    panel = read_panel(pd.concat(series(pd.to_datetime(days), id_) for id_, days in dates.items()))
    following = [panel.time_label(i, panel.lengths[i]) for i in range(4)]
    assert following[:3] == ["2024-02-15", "2024-03-30", "2024-02-29"]
    assert following[3] in ("2024-05-30", "2024-05-31")


def test_a_late_series_with_another_weekday_is_not_forced_onto_the_first():
    mondays = series(pd.date_range("1980-01-07", periods=2100, freq="W-MON"))
    fridays = series(pd.date_range("2024-01-05", periods=3, freq="W-FRI"), "b")
    assert read_panel(pd.concat([mondays, fridays])).time_label(1, 3) == "2024-01-26"


def test_midnight_skipped_by_a_clock_change():
    days = pd.date_range("2018-10-30", periods=10)
    times = days.tz_localize("America/Sao_Paulo", nonexistent="shift_forward")
    assert read_panel(series(times)).frequency == "days"
    assert future(read_panel(series(times[:3])), 0, 7).tolist() == times[3:].tolist()


def test_integer_steps_and_plain_years():
    panel = read_panel(series([1990, 1995, 2005, 2010]))
    np.testing.assert_array_equal(panel.values, [0, 1, np.nan, 2, 3])
    assert (panel.freq, panel.default_period, panel.time_label(0, 5)) == (5, 1, "2015")
    assert read_panel(series([1990, 1992]), freq="YS").lengths.tolist() == [3]


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (
            ["2024-01-01", "2024-02-01", "2024-02-01"],
            "'a' has two rows for 2024-02-01: rows 1 and 2",
        ),
        (["2024-01-01", "2024-02-01", "2024-03-02", "2024-04-01"], r"'a'.*2024-03-02 \(row 2\)"),
        (["2024-01-01", "2024-01-08", "2024-01-09", "2024-01-15", "2024-01-22"], "weeks.*01-09"),
        (["2024-01-01", "2024-01-04", "2024-01-09", "2024-01-20"], "not on a regular grid"),
        (["2024-01-01", "2024-02-01", "2204-03-01"], "2204-03-01.*Correct the year"),
        (["2024-01-01 00:00:00", "2024-01-01 00:00:01", "2204-01-01 00:00:02"], "10,000,000"),
        (["2024-01-01"], "freq="),
        (["01/02/2024", "01/03/2024"], "'01/02/2024'.*ISO"),
        ([202311, 202312, 202401], "dates written as numbers"),
        ([0.5, 1.0], "0.5"),
        ([1, None], "empty in row 1"),
    ],
)
def test_unusable_times_are_explained(times, message):
    with pytest.raises(InputError, match=message):
        read_panel(series(times))


@pytest.mark.parametrize(
    ("freq", "message"),
    [("fortnight", "Unknown"), (1, "are dates"), ("h", "finer"), ("W", "weeks")],
)
def test_unusable_frequencies_are_explained(freq, message):
    with pytest.raises(InputError, match=message):
        read_panel(series(["2024-01-01", "2024-01-02"]), freq=freq)


@pytest.mark.parametrize(
    ("times", "room"),
    [
        (pl.Series([125, 126], dtype=pl.Int8), 1),
        (pl.Series(np.array(["2259-01-01", "2260-01-01"], dtype="M8[ns]")), 2),
        (pl.Series(np.array(["9997-12-31", "9998-12-31"], dtype="M8[D]")), 1),
    ],
)
def test_future_times_that_overflow_are_refused(times, room):
    panel = read_panel(pl.DataFrame({"ds": times, "y": [1, 2]}))
    assert future(panel, 0, room)[-1] > times[-1]
    with pytest.raises(InputError, match="shorter horizon"):
        future(panel, 0, room + 1)
