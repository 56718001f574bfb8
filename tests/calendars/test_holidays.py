"""Named days from a country's list or from a table."""

import json
import pickle

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from dateutil.easter import easter

from jaxcast.calendars.holidays import Holidays
from jaxcast.errors import InputError


def named(holidays, first, last=None):
    days, names = Holidays.checked(holidays).days(first, last or first)
    return list(zip(days.astype(str).tolist(), names.tolist(), strict=True))


def test_names_are_the_same_in_any_locale(monkeypatch):
    monkeypatch.setenv("LANGUAGE", "uk")
    assert named("de", "1999-12-25") == [("1999-12-25", "Christmas Day")]


def test_parts_shared_days_and_days_off():
    assert named("US-ca", "2023-03-31") and not named("US", "2023-03-31")
    assert [name for _, name in named("DE", "2008-05-01")] == ["Ascension Day", "Labor Day"]
    assert named("US", "2021-07-04", "2021-07-05") == [
        ("2021-07-04", "Independence Day"),
        ("2021-07-05", "Independence Day (observed)"),
    ]
    assert named("US", "2021-12-31") == [("2021-12-31", "New Year's Day (observed)")]


@pytest.mark.parametrize("region", ["DE", "GB", "FR", "SE", "NO"])
def test_easter_sunday_is_listed_once_and_plain_sundays_never(region):
    assert named(region, easter(2024)) == [("2024-03-31", "Easter Sunday")]
    assert not named(region, "2024-09-01", "2024-09-30")


@pytest.mark.parametrize("library", [pd.DataFrame, pl.DataFrame, pa.table])
def test_a_table_is_kept_whole(library):
    days = ["2024-06-01", "2023-06-03", "2024-06-01", "2024-06-01"]
    holidays = Holidays.checked(library({"ds": days, "name": ["fair", "fair", "race", "fair"]}))
    assert named(holidays, "2024-01-01", "2025-01-01") == [(days[0], "fair"), (days[0], "race")]
    through_json = Holidays.from_json(json.loads(json.dumps(holidays.to_json())))
    assert len({holidays, through_json, pickle.loads(pickle.dumps(holidays))}) == 1


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("Atlantis", "country 'Atlantis'"),
        ("XX", "country 'XX'"),
        ("DE-ZZ", "no part 'ZZ'.*BY"),
        (7, "not a int"),
        (pl.DataFrame({"ds": ["2024-01-01"]}), "'name'"),
        (pl.DataFrame({"ds": [1], "name": ["a"]}), "Convert it to dates"),
    ],
)
def test_unusable_holidays_are_explained(value, message):
    with pytest.raises(InputError, match=message):
        Holidays.checked(value)
