import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from panels import seasonal
from statsmodels.tsa.seasonal import STL
from statsmodels.tsa.stattools import kpss as peer_kpss

from jaxcast.core.roots import all_stable, has_roots_outside
from jaxcast.select.differencing import kpss, seasonal_strength
from jaxcast.select.stl import decompose


@pytest.mark.parametrize(("n", "period"), [(25, 12), (50, 12), (157, 12), (61, 4), (200, 7)])
def test_stl_matches_statsmodels(n, period):
    y = np.stack([seasonal(seed, n) for seed in range(2)])
    for row, trend, season in zip(y, *decompose(y, period), strict=True):
        peer = STL(row, period, seasonal=11, seasonal_deg=0).fit()
        assert_allclose(trend, peer.trend, atol=1e-8)
        assert_allclose(season, peer.seasonal, atol=1e-8)


def test_kpss_matches_statsmodels_and_skips_gaps():
    y = np.random.default_rng(0).normal(size=(3, 200)).cumsum(1) / 30
    y[1, 15:], y[2, 40:60] = np.nan, np.nan
    for row, found in zip(y, kpss(y), strict=True):
        row = row[~np.isnan(row)]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            assert_allclose(found, peer_kpss(row, nlags=int(3 * len(row) ** 0.5 / 13))[0])


def test_gaps_barely_change_the_seasonal_strength():
    y = np.tile(seasonal(0), (2, 1))
    y[1, [10, 11, 12, 13, 50, 51, 52, 53, 54, 70]] = np.nan
    whole, gappy = seasonal_strength(y, 12)
    assert whole > 0.9 and abs(whole - gappy) < 0.02


def test_the_root_test_matches_numpy():
    coefficients = np.random.default_rng(1).uniform(-0.7, 0.7, (300, 4))
    smallest = [np.abs(np.roots(np.r_[-c[::-1], 1])).min() for c in coefficients]
    assert (has_roots_outside(coefficients, 1.1) == (np.array(smallest) > 1.1)).all()
    assert (all_stable([-coefficients]) == (np.array(smallest) > 1)).all()
