"""Forecasts over a few gaps under a long season, which stay on the filter for complete series."""

import numpy as np
import pytest
from dense import Model, condition, draw
from numpy.testing import assert_allclose

from jaxcast.engine import prediction
from jaxcast.engine.models import Models, Orders
from jaxcast.engine.runtime import Runtime
from jaxcast.engine.series import SeriesSet
from jaxcast.estimate.orders import checked_factors

PERIOD = 24
LENGTH = 120
H = 30
BETA = 50.0
GAPS = {
    "in the first season": [1, 2, 23],
    "one": [100],
    "a run": [110, 111, 112, 113, 114],
    "at the end": [60, 118, 119],
    "none": [],
}


def forecasts(model, panel, x, monkeypatch):
    """The means and variances, and whether the general filter ran."""
    used = set()
    kernel = prediction.run_filter
    map_blocks = prediction.Block.map

    def spy(block, function, static, *args):
        assert function is kernel
        used.add(static[1])
        return map_blocks(block, function, static, *args)

    monkeypatch.setattr(prediction.Block, "map", spy)
    n = len(panel)
    ends = LENGTH * np.arange(1, n + 1)
    series = SeriesSet.of(np.ravel(panel), np.tile(x[:LENGTH], n)[:, None], ends - LENGTH, ends)
    orders = Orders.of(checked_factors((1, 0, 1), (1, 1, 1), PERIOD), n)
    values = np.r_[model.ar, model.ma, model.sar, model.sma, model.mean, BETA]
    models = Models.unfitted((1, 1, 1, 1), np.arange(n), orders, True, 1)
    future = np.tile(x[LENGTH:, None], (n, 1, 1))
    mean, sd = prediction.forecast_models(
        series, models.set(values=values, sigma=1), future, H, Runtime()
    )
    return mean, sd**2, True in used


@pytest.mark.parametrize("sma", [-0.6, -1.0])
def test_they_match_a_dense_gaussian(sma, monkeypatch):
    rng = np.random.default_rng(0)
    model = Model([0.9], [-0.3], [0.4], [sma], 0, 1, PERIOD, 0.5, 1.0)
    x = rng.normal(size=LENGTH + H)
    errors = np.array([draw(rng, model, LENGTH) for _ in GAPS])
    for y, gaps in zip(errors, GAPS.values(), strict=True):
        y[gaps] = np.nan
    errors[1, :17] = np.nan  # padding

    mean, variance, is_general = forecasts(model, errors + BETA * x[:LENGTH], x, monkeypatch)
    assert not is_general
    for i, y in enumerate(errors):
        _, expected, covariance, *_ = condition(model, y[np.isfinite(y).argmax() :], H)
        assert_allclose(mean[i] - BETA * x[LENGTH:], expected[-H:], rtol=1e-8, atol=1e-8)
        assert_allclose(variance[i], np.diag(covariance)[-H:], rtol=1e-8)


def test_a_season_that_is_never_seen_leaves_only_its_own_leads_open(monkeypatch):
    model = Model([0.9], [-0.3], [0.4], [-0.6], 0, 1, PERIOD, 0.0, 1.0)
    y = draw(np.random.default_rng(0), model, LENGTH)
    y[3::PERIOD] = np.nan
    mean, _, is_general = forecasts(model, y[None], np.zeros(LENGTH + H), monkeypatch)
    assert is_general
    assert np.flatnonzero(np.isnan(mean[0])).tolist() == [3, 3 + PERIOD]


def test_series_with_many_gaps_take_the_general_filter_in_turn(monkeypatch):
    """There are more of them than one call takes."""
    rng = np.random.default_rng(1)
    model = Model([0.9], [-0.3], [0.4], [-0.6], 0, 1, PERIOD, 0.5, 1.0)
    panel = np.array([draw(rng, model, LENGTH) for _ in range(18)])
    for i, y in enumerate(panel):
        y[2 * PERIOD + rng.choice(70, 15, replace=False)] = np.nan
        y[:i] = np.nan
    mean, variance, is_general = forecasts(model, panel, np.zeros(LENGTH + H), monkeypatch)
    assert is_general
    for i, y in enumerate(panel):
        _, expected, covariance = condition(model, y[i:], H)
        assert_allclose(mean[i], expected[-H:], rtol=1e-8, atol=1e-8)
        assert_allclose(variance[i], np.diag(covariance)[-H:], rtol=1e-8)
