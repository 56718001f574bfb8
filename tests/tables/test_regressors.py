"""Categories become indicators, and future regressors cover open steps."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from timetables import saved, series

from jaxcast.errors import InputError
from jaxcast.tables.reading import read_panel

DAYS = pd.date_range("2024-01-01", periods=80)
TEXT = series(DAYS[:6]).assign(offer=list("cabacb"), price=np.arange(6.0))
ORDER = ["unused", "c", "b", "a"]
DECLARED = TEXT.assign(offer=pd.Categorical(TEXT.offer, ORDER))


@pytest.mark.parametrize(
    ("table", "levels"),
    [
        (TEXT, "bc"),
        (DECLARED, "ba"),
        (pl.from_pandas(TEXT), "bc"),
        (pl.from_pandas(TEXT).cast({"offer": pl.Categorical}), "bc"),
        (pl.from_pandas(TEXT).cast({"offer": pl.Enum(ORDER)}), "ba"),
        (pa.Table.from_pandas(TEXT), "bc"),
        (pa.Table.from_pandas(DECLARED), "ba"),
    ],
)
def test_each_level_but_the_base_gets_an_indicator(table, levels):
    expected = np.column_stack([*(TEXT.offer == level for level in levels), TEXT.price])
    panel = saved(read_panel(table[:4], regressors=["offer", "price"]))
    assert panel.regressor_names == (*(f"offer={level}" for level in levels), "price")
    np.testing.assert_array_equal(panel.future_regressors(TEXT[4:], 2)[0], expected[4:])
    np.testing.assert_array_equal(panel.append(table).regressors, expected)


def test_codes_match_whatever_their_type():
    table = TEXT.assign(offer=pd.Categorical([10, 2, 10, 2, 10, 2]))
    panel = read_panel(table[:4], regressors="offer")
    assert panel.regressor_names == ("offer=10",)
    for codes in ([10, 2], [10.0, 2.0], ["10", "2"]):
        assert panel.future_regressors(table[4:].assign(offer=codes), 2).ravel().tolist() == [1, 0]
    bands = read_panel(TEXT.assign(offer=pd.cut(TEXT.price, [-1, 2, 9])), regressors="offer")
    assert bands.regressor_names == ("offer=(2, 9]",)


@pytest.mark.parametrize("level", ["z", "a"])
def test_a_level_that_the_series_never_saw_is_named(level):
    other = TEXT.assign(unique_id="b", offer=list("bcbcb" + level))
    panel = read_panel(pd.concat([TEXT[:4], other[:4]]), regressors="offer")
    later = pd.concat([TEXT[4:], other[4:]])
    assert panel.future_regressors(later, 1).shape == (2, 1, 2)
    for use in (lambda: panel.future_regressors(later, 2), lambda: panel.append(later)):
        with pytest.raises(InputError, match=f"level '{level}'.*series 'b'.*one of 'b', 'c'"):
            use()
    wider = panel.append(later, new_levels=True)
    expected = read_panel(pd.concat([TEXT, other]), regressors="offer")
    np.testing.assert_array_equal(wider.regressors, expected.regressors)


@pytest.mark.parametrize(
    ("offer", "message"),
    [
        (["1.5", "2", "n/a", "4", "5", "6"], "'n/a', but looks like numbers"),
        (["a", None, "b", "a", "b", "a"], "'offer' is missing.*2024-01-02"),
    ],
)
def test_unusable_text_is_explained(offer, message):
    with pytest.raises(InputError, match=message):
        read_panel(TEXT.assign(offer=offer), regressors="offer")


def test_future_regressors_for_calendar_days_cover_the_open_ones():
    shop = DAYS[DAYS.day_of_week < 6]
    table = pd.concat([series(shop[:48]), series(DAYS[:55], "b")]).assign(x=1.0)
    panel = read_panel(table, regressors="x")
    X_df = pd.DataFrame({"ds": DAYS[55:], "x": np.arange(25.0)})  # from a Sunday
    assert panel.leads_covered(X_df, 8).tolist() == [8, 8]
    assert panel.leads_covered(X_df[:8], 8).tolist() == [6, 8]
    expected = [[1, 2, 3, 4, 5, 6, np.nan, np.nan], range(8)]
    np.testing.assert_array_equal(panel.future_regressors(X_df[:8], 8)[..., 0], expected)
    with pytest.raises(InputError, match="no value of 'x' for series 'a'"):
        panel.future_regressors(X_df[:6], 8)
