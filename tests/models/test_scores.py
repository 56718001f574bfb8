"""Backtest scores against their definitions."""

import numpy as np
import pytest

from jaxcast.models.backtest import Backtest
from jaxcast.models.design import Design
from jaxcast.models.forecasts import Forecasts
from jaxcast.models.scores import score_backtest
from jaxcast.select.outcome import Report
from jaxcast.tables.reading import read_panel

NAN, Z_80 = np.nan, 1.2815515655446004


def scores(series, points, period):
    """Score `points`, with 80% bounds of ±1, against the last values of each series."""
    panel, points = read_panel([np.array(y, float) for y in series]), np.array(points, float)
    n, h = points.shape
    actual = np.array([y[-h:] for y in series], float)
    forecasts = Forecasts(points, {80.0: (points - 1, points + 1)})
    backtest = Backtest(
        "M", Design(panel, None), np.arange(n), panel.lengths - h, actual, forecasts, Report(n)
    )
    return score_backtest(backtest, period)


def test_worked_values():
    # Seasonal changes 1 and 3: the scale is 2, the naive variance 5, the naive forecast 2, 5, 2.
    found = scores([[1, 2, 2, 5, 3, 9, 4]], [[3.5, 6, 4]], period=2).means()
    half = Z_80 * np.sqrt([5, 5, 10])
    expected = {
        "MASE": [3.5 / 6, 7 / 6],
        "sMAPE (%)": [200 / 3 * (0.5 / 6.5 + 3 / 15), 200 / 3 * (1 / 5 + 4 / 14 + 2 / 6)],
        "RMSE": np.sqrt([9.25 / 3, 21 / 3]),
        "coverage of 80% (%)": [200 / 3, 200 / 3],
        "scaled interval score, 80%": [(6 + 10 * 2) / 6, (2 * half.sum() + 10 * (4 - half[1])) / 6],
    }
    assert found.keys() == expected.keys()
    for name, pair in expected.items():
        np.testing.assert_allclose(found[name], pair, err_msg=name)


def test_both_forecasts_are_scored_on_the_same_cells():
    gappy, failed = [1, 2, 2, 4, NAN, 6, 7, NAN], [1, 5, 2, 7, 50, 90]
    found = scores([gappy, failed], [[6, 0], [NAN, NAN]], period=2)
    assert found.cells == 1
    # The naive forecast reaches over the gap, to the 2.
    np.testing.assert_allclose(found.means()["MASE"], [1 / (5 / 3), 5 / (5 / 3)])


def test_a_short_past_repeats_its_last_value():
    np.testing.assert_allclose(scores([[1, 3, 7]], [[6]], period=12).means()["MASE"], [0.5, 2])


def test_a_small_series_keeps_its_scale_after_a_large_one():
    y, units = np.array([1, 2, 4, 8.0]), (1e12, 1e-12)
    found = scores([y * unit for unit in units], [[5 * unit] for unit in units], period=1)
    assert found.means()["MASE"] == pytest.approx([2, 4 / 1.5])
