"""Times that never occur are closed, and each series keeps to its own calendar."""

import numpy as np
import pandas as pd
import pytest
from timetables import future, saved, series, whole

from jaxcast.errors import InputError
from jaxcast.tables.reading import read_panel

DAYS = pd.date_range("2021-01-04", periods=2000)
HOURS = pd.date_range("2024-03-04", periods=24 * 70, freq="h")
BERLIN = pd.date_range("2024-02-19", periods=24 * 70, freq="h", tz="Europe/Berlin")
MONTHS = pd.date_range("2010-01-01", periods=150, freq="MS")
WEEKS = pd.date_range("2015-01-05", periods=400, freq="W-MON")
SHOP = DAYS[DAYS.day_of_week < 6]


def within(values, low, high):
    return (values >= low) & (values <= high)


def summer(times):
    return times[within(times.month, 4, 10)]


def shop_hours(times, on_saturday=17):
    closing = np.where(times.day_of_week == 5, on_saturday, 17)
    return times[within(times.hour, 9, closing) & (times.day_of_week < 6)]


# All times, how many are seen, a plain neighbour, the default period, and part of the note.
CASES = {
    "Monday to Saturday": (SHOP, 24, DAYS, 6, "closed on Sundays"),
    "Sunday to Thursday": (DAYS[~within(DAYS.day_of_week, 4, 5)], 30, DAYS, 5, "Fridays and Sat"),
    "Monday to Thursday": (DAYS[DAYS.day_of_week < 4], 40, DAYS, 4, "Fridays"),
    "three days": (DAYS[DAYS.day_of_week.isin([0, 2, 4])], 30, DAYS, 3, "Tuesdays, Thursdays"),
    "two days among weeks": (DAYS[DAYS.day_of_week.isin([0, 3])], 30, WEEKS, 2, "closed on"),
    "weekends": (DAYS[DAYS.day_of_week > 4], 30, DAYS, 2, "closed on Mondays"),
    "opening hours": (HOURS[within(HOURS.hour, 9, 17)], 45, HOURS, 9, "9 of a day's 24"),
    "nights": (HOURS[~within(HOURS.hour, 4, 19)], 90, HOURS, 8, "8 of a day's 24"),
    "zoned hours": (shop_hours(BERLIN), 54 * 5 + 9, BERLIN, 9, "closed on Sundays; open for 9"),
    "short Saturdays": (shop_hours(HOURS, 12), 49 * 6, HOURS, 49, "4 to 9 of"),
    "six hours on the wall": (BERLIN[BERLIN.hour % 6 == 0], 200, BERLIN, 4, "4 of a day's"),
    "summer months": (summer(MONTHS), 21, MONTHS, 7, "closed in January, February, March, Nov"),
    "summer weeks": (summer(WEEKS), 120, WEEKS, 31, "closed in"),
    "summer days but Sundays": (summer(SHOP), 720, DAYS, 6, "Sundays; closed in"),
    "twice a month": (DAYS[DAYS.day.isin([1, 15])], 30, DAYS, 24, "day 1 and day 15 of each"),
    "middles and ends": (DAYS[(DAYS.day == 15) | DAYS.is_month_end], 30, WEEKS, 24, "last day"),
}


@pytest.mark.parametrize(("times", "n", "plain", "period", "note"), CASES.values(), ids=CASES)
@pytest.mark.parametrize("in_panel", [False, True])
def test_closed_times_are_skipped(times, n, plain, period, note, in_panel):
    table = series(times[:n])
    panel = read_panel(pd.concat([table, series(plain, "b")]) if in_panel else table)
    for copy in (panel, saved(panel), panel.take([0])):
        pd.testing.assert_frame_equal(whole(copy)[:n], table)
        assert future(copy, 0, 40).tolist() == times[n : n + 40].tolist()
        assert copy.default_periods[0] == period and note in copy.calendar_notes[0]
    if in_panel:
        assert panel.lengths[1] == len(plain) and "closed" not in panel.calendar_notes[1]


@pytest.mark.parametrize(
    ("own", "plain", "period"),
    [
        (MONTHS[::3], MONTHS, 4),
        (MONTHS[::12], MONTHS, 1),
        (MONTHS, DAYS, 12),
        (WEEKS, DAYS, 52),
        (DAYS, HOURS, 7),
        (DAYS, pd.bdate_range("2020-01-01", periods=500), 7),
        (MONTHS, pd.date_range("1950-01-01", periods=280, freq="QS"), 12),
    ],
)
def test_a_series_keeps_its_own_step_among_others(own, plain, period):
    panel = read_panel(pd.concat([series(own[:8]), series(plain, "b")]))
    assert panel.lengths.tolist() == [8, len(plain)] and panel.default_periods[0] == period
    assert future(panel, 0, 4).tolist() == own[8:12].tolist()


def test_series_that_start_on_different_days_share_a_schedule():
    panel = read_panel(pd.concat(series(SHOP[k : k + 50], k) for k in range(8)))
    position = np.arange(-2, 60)
    np.testing.assert_array_equal(
        panel.times(np.arange(2, 8)[:, None], position),
        [SHOP[k + position] for k in range(2, 8)],
    )


def test_an_explicit_freq_keeps_every_step_but_a_shared_one_does_not():
    table = series(SHOP[:60])
    explicit = read_panel(table, freq="D")
    assert (explicit.lengths[0], explicit.default_period) == (69, 7)
    assert read_panel(table, freq=explicit.shared_freq).lengths[0] == 69
    for first in (DAYS, WEEKS):
        assert read_panel(table, freq=read_panel(series(first)).shared_freq).lengths[0] == 60


def test_gaps_are_not_closures():
    assert read_panel(series(SHOP[:18])).calendar_notes[0] == ""  # too little is seen
    with_one_sunday = series(SHOP[:60].union(DAYS[[6]])).assign(y=np.nan)
    assert read_panel(with_one_sunday).lengths[0] == 69
    holidays = read_panel(series(SHOP[:200].delete([3, 50, 51, 120])))
    assert np.flatnonzero(np.isnan(holidays.values)).tolist() == [3, 50, 51, 120]

    rng = np.random.default_rng(0)
    for times in (DAYS[:42], MONTHS[:48], HOURS[:504]):
        owner, step = np.nonzero(rng.random((600, len(times))) < rng.uniform(0.3, 1, (600, 1)))
        panel = read_panel(series(times[step], owner))
        assert np.mean(panel.calendar_notes != "") <= 0.005


def test_seasons_count_open_steps():
    plans = [shop_hours(HOURS), HOURS, SHOP[:300], MONTHS, summer(MONTHS), WEEKS]
    seasons = read_panel(pd.concat(series(x, i) for i, x in enumerate(plans))).seasons
    weeks = 365.2425 / 7
    expected = {
        "day": [9, 24, np.nan, np.nan, np.nan, np.nan],
        "week": [54, 168, 6, np.nan, np.nan, np.nan],
        "fortnight": [np.nan, np.nan, 12, np.nan, np.nan, np.nan],
        "four-week cycle": [np.nan, np.nan, np.nan, np.nan, np.nan, 4],
        "monthly cycle": [np.nan, np.nan, np.nan, np.nan, np.nan, weeks / 12],
        "month": [np.nan, np.nan, weeks / 2, np.nan, np.nan, np.nan],
        "year": [54 * weeks, 168 * weeks, 6 * weeks, 12, 7, weeks],
    }
    assert list(seasons) == list(expected)
    np.testing.assert_allclose(list(seasons.values()), list(expected.values()))
    assert read_panel(np.zeros(5)).seasons == {}


@pytest.mark.parametrize(
    ("freq", "start", "end"),
    [
        ("MS", "2024-01-01", "2024-02-01"),
        ("ME", "2024-01-01", "2024-02-01"),
        ("QE", "2024-01-01", "2024-04-01"),
        ("BYE", "2024-01-01", "2025-01-01"),
        ("W-MON", "2024-01-01", "2024-01-08"),
        ("W-SUN", "2024-01-01", "2024-01-08"),
        ("W-FRI", "2023-12-30", "2024-01-06"),
        ("B", "2024-01-01", "2024-01-02"),
        ("SMS", "2024-01-01", "2024-01-15"),
        ("SME", "2024-01-01", "2024-01-16"),
        ("15min", "2024-01-01", "2024-01-01 00:15"),
    ],
)
def test_each_step_stands_for_a_span(freq, start, end):
    panel = read_panel(series(pd.date_range("2024-01-01", periods=20, freq=freq)))
    assert panel.wall_times(0, 0) == (np.datetime64(start), np.datetime64(end))


def test_phases_follow_the_true_calendar():
    weekly = read_panel(series(WEEKS))
    expected = (WEEKS.day_of_year - 1) / (365 + WEEKS.is_leap_year)
    np.testing.assert_allclose(weekly.phase("year", 0, np.arange(400)), expected)
    times = shop_hours(BERLIN)
    hourly = read_panel(series(times[:300]))
    position = np.arange(len(times))
    np.testing.assert_allclose(hourly.phase("day", 0, position), times.hour / 24)
    week = (times.day_of_week + times.hour / 24) / 7
    np.testing.assert_allclose(hourly.phase("week", 0, position), week)
    assert read_panel(series(MONTHS)).phase("year", 0, 15) == 0.25


def test_wall_steps_jump_in_spring_and_repeat_in_autumn():
    times = pd.date_range("2024-03-01", "2024-11-05", freq="30min", tz="Europe/Berlin")
    panel = read_panel(series(times[:200]))
    wall = times.tz_localize(None)
    expected = (wall - wall[0]) // pd.Timedelta("30min")
    assert panel.has_clock_changes and saved(panel).has_clock_changes
    np.testing.assert_array_equal(panel.wall_steps(0, np.arange(len(times))), expected)
    assert read_panel(series(BERLIN[BERLIN.day_of_week > 0])).has_clock_changes
    unmoved = [
        read_panel(series(BERLIN), freq="h"),
        read_panel(series(BERLIN.tz_convert("Asia/Tokyo"))),
        read_panel(series(shop_hours(BERLIN))),
        read_panel(series(DAYS.tz_localize("Europe/Berlin"))),
    ]
    for panel in unmoved:
        assert not panel.has_clock_changes
        np.testing.assert_array_equal(panel.wall_steps(0, np.arange(2000)), np.arange(2000))


@pytest.mark.parametrize(("step", "seconds"), [("min", 4), ("15min", 20), ("h", 50), ("D", 9)])
@pytest.mark.parametrize("is_given", [False, True])
def test_readings_a_few_seconds_off_are_rounded(step, seconds, is_given):
    times = pd.date_range("2024-01-01", periods=64, freq=step)
    noise = np.random.default_rng(0).uniform(-seconds, seconds, 64)
    table = series(times + pd.to_timedelta(noise, "s")).assign(x=np.arange(64.0))
    panel = read_panel(table[:60].drop(index=7), regressors="x", freq=step if is_given else None)
    assert future(panel, 0, 4).tolist() == times[60:].tolist()
    assert panel.calendar_notes[0] == "times rounded to the nearest step"
    for X_df in (table, table.drop(columns="unique_id")):
        assert panel.future_regressors(X_df, 4).ravel().tolist() == [60, 61, 62, 63]
    assert panel.append(table).values.tolist() == list(range(64))


@pytest.mark.parametrize(
    "times",
    [WEEKS[:50].union(WEEKS[[20]] + pd.Timedelta("1D")), HOURS[:50].insert(50, "2024-03-06 02:20")],
)
def test_one_stray_time_is_still_refused(times):
    with pytest.raises(InputError, match="not on a regular grid"):
        read_panel(series(times))


def test_a_stray_time_is_judged_by_its_own_series_calendar():
    months = MONTHS[:20].insert(20, "2011-09-02")
    with pytest.raises(
        InputError, match="'b' is not on a regular grid of month starts.*2011-09-02"
    ):
        read_panel(pd.concat([series(WEEKS), series(months, "b")]))
