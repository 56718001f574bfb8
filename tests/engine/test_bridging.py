"""Forecasts over gaps under a long season, which stay on the filter for complete series."""

import numpy as np
import pytest
from dense import Model, condition, draw, stable_coefficients
from numpy.testing import assert_allclose

from jaxcast.engine import bridging, prediction
from jaxcast.engine.bridging import Way, quickest_ways
from jaxcast.engine.models import Models, Orders
from jaxcast.engine.runtime import Runtime
from jaxcast.engine.series import SeriesSet
from jaxcast.estimate.orders import checked_factors

PERIOD = 24
LENGTH = 120
H = 30
BETA = 50.0
MIXED = Model([0.9], [-0.3], [0.4], [-0.6], 0, 1, PERIOD, 0.5, 1.0)
GAPS = {
    "in the first season": [1, 2, 23],
    "one": [100],
    "a run": [110, 111, 112, 113, 114],
    "at the end": [60, 118, 119],
    "none": [],
}
BRIDGED = [Way.IMPULSES, Way.PRECISION]


def as_models(each):
    orders = [checked_factors((1, x.d, 1), (1, x.D, 1), x.period) for x in each]
    orders = Orders.join([Orders.of(x) for x in orders])
    values = np.array([np.r_[x.ar, x.ma, x.sar, x.sma, x.mean, BETA] for x in each])
    models = Models.unfitted((1, 1, 1, 1), np.arange(len(each)), orders, True, 1)
    return models.set(values=values, sigma=1)


def forecasts(each, errors, way, monkeypatch):
    """The errors' means and variances beside a regressor, and the general filter's series."""
    general = []
    map_models = prediction.map_models

    def spy(kernel, series, models, *rest):
        is_incomplete = series.observed < series.end - series.first
        general.extend(x for x in models.series.tolist() if is_incomplete[x])
        map_models(kernel, series, models, *rest)

    monkeypatch.setattr(prediction, "map_models", spy)
    monkeypatch.setattr(prediction, "quickest_ways", lambda x, *_: np.full(len(x), way))
    count, length = errors.shape
    x = np.random.default_rng(0).normal(size=length + H)
    y = np.ravel(errors + BETA * x[:length])
    ends = length * np.arange(1, count + 1)
    series = SeriesSet.of(y, np.tile(x[:length], count)[:, None], ends - length, ends)
    future = np.tile(x[length:, None], (count, 1, 1))
    mean, sd = prediction.forecast_models(series, as_models(each), future, H, Runtime())
    return mean - BETA * x[length:], sd**2, general


def assert_exact(each, errors, mean, variance):
    for i, (model, y) in enumerate(zip(each, errors, strict=True)):
        _, expected, covariance = condition(model, y[np.isfinite(y).argmax() :], H)
        assert_allclose(mean[i], expected[-H:], rtol=1e-8, atol=1e-8)
        assert_allclose(variance[i], np.diag(covariance)[-H:], rtol=1e-8)


@pytest.mark.parametrize("way", BRIDGED)
@pytest.mark.parametrize("sma", [-0.6, -1.0])
def test_they_match_a_dense_gaussian(sma, way, monkeypatch):
    rng = np.random.default_rng(0)
    each = [MIXED._replace(sma=[sma])] * len(GAPS)
    errors = np.array([draw(rng, model, LENGTH) for model in each])
    for y, gaps in zip(errors, GAPS.values(), strict=True):
        y[gaps] = np.nan
    errors[1, :17] = np.nan  # padding
    mean, variance, general = forecasts(each, errors, way, monkeypatch)
    assert not general
    assert_exact(each, errors, mean, variance)


@pytest.mark.parametrize("way", list(Way))
def test_random_models_over_many_gaps(way, monkeypatch):
    """There are more series than one call takes in turn."""
    rng = np.random.default_rng(1)
    each = [
        Model(*(stable_coefficients(rng, 1) for _ in range(4)), i % 3, i % 2, PERIOD, 0.5, 1.0)
        for i in range(18)
    ]
    errors = np.array([draw(rng, model, LENGTH) for model in each])
    for i, y in enumerate(errors):
        y[2 * PERIOD + rng.choice(72, 15, replace=False)] = np.nan
        y[:i] = np.nan
    mean, variance, general = forecasts(each, errors, way, monkeypatch)
    assert len(general) == (18 if way == Way.FILTER else 0)
    assert_exact(each, errors, mean, variance)


@pytest.mark.parametrize("way", BRIDGED)
def test_a_season_that_is_never_seen_leaves_only_its_own_leads_open(way, monkeypatch):
    y = draw(np.random.default_rng(0), MIXED, LENGTH)
    y[3::PERIOD] = np.nan
    mean, _, general = forecasts([MIXED], y[None], way, monkeypatch)
    assert general == [0]
    assert np.flatnonzero(np.isnan(mean[0])).tolist() == [3, 3 + PERIOD]


def test_the_general_filter_takes_over_where_the_error_filter_is_lost_to_rounding(monkeypatch):
    each = [MIXED, MIXED._replace(ma=[-2.0])]
    errors = np.array([draw(np.random.default_rng(0), model, LENGTH) for model in each])
    errors[:, 50:100:5] = np.nan
    mean, variance, general = forecasts(each, errors, Way.PRECISION, monkeypatch)
    assert general == [1]
    assert_exact(each, errors, mean, variance)


def test_the_general_filter_takes_over_where_a_poor_bridge_is_blown_up(monkeypatch):
    """The last value is far from the one before it, and three roots all but integrate that."""
    model = MIXED._replace(ar=[0.999], ma=[0.98], d=2, D=0, mean=0.0)
    errors = np.tile(draw(np.random.default_rng(1), model, LENGTH), (2, 1))
    errors[0, -1] = errors[1, 10] = np.nan
    monkeypatch.setattr(bridging, "rounding", lambda *_: bridging.MOST_ROUNDING / 2)
    assert forecasts([model] * 2, errors, Way.PRECISION, monkeypatch)[2] == [0]


@pytest.mark.parametrize(
    ("period", "length", "missing", "on_cpu", "way"),
    [
        (12, 500, 75, True, Way.FILTER),
        (168, 6000, 1, True, Way.IMPULSES),
        (365, 1500, 225, True, Way.PRECISION),
        (365, 1500, 225, False, Way.FILTER),
        (365, 9000, 1025, True, Way.FILTER),
    ],
)
def test_the_way_suits_the_season_and_the_gaps(period, length, missing, on_cpu, way):
    models = as_models([MIXED._replace(period=period)])
    assert quickest_ways(models, np.array([length]), np.array([missing]), H, on_cpu) == [way]
