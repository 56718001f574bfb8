"""The general filter for one series under a long season, which defers updates and skips padding."""

import jax
import numpy as np
import pytest
from dense import Model, condition, draw
from numpy.testing import assert_allclose

import jaxcast as jc
from jaxcast.core import laps

MODEL = Model([0.7], [-0.3], [0.4], [-0.6], 0, 1, 20, 0.3, 1.5)
LENGTH = 160
H = 5


@pytest.fixture(scope="module")
def answers():
    """A total's slopes in ar and in y; and forecasts, interpolated values and the likelihood."""

    def total(ar, y):
        m = jc.Process(ar, MODEL.ma, sar=MODEL.sar, sma=MODEL.sma, D=1, period=MODEL.period)
        m = m.replace(mean=MODEL.mean, sigma2=MODEL.sigma2)
        forecast = jc.forecast(m, y, H, gaps=True)
        filled = jc.interpolate(m, y)
        loglik = jc.loglik(*jax.lax.stop_gradient((m, y)))
        return forecast.mean.sum() + filled[-2], (forecast.mean, forecast.variance, filled, loglik)

    with pytest.MonkeyPatch.context() as patch:
        scans = []
        scan = laps.scan
        patch.setattr(laps, "scan", lambda *x: scans.append(1) or scan(*x))
        lowered = jax.jit(jax.grad(total, (0, 1), has_aux=True)).lower(np.ones(1), np.ones(LENGTH))
    assert scans
    return lowered.compile()


def dense_total(y, ar=0.7):
    values = condition(MODEL._replace(ar=[ar]), y, H)[1]
    return values[-H:].sum() + values[-H - 2]


@pytest.mark.parametrize("padding", [0, 15, 16, 17, 70])
def test_values_and_slopes_match_a_dense_gaussian(answers, padding):
    """A lap has 48 steps, and the first ends at row 16."""
    rng = np.random.default_rng(padding)
    y = draw(rng, MODEL, LENGTH - padding)
    y[np.r_[1, 2, 30:38, 55, 61, -2]] = np.nan
    padded = np.r_[np.full(padding, np.nan), y]
    (in_ar, in_y), (mean, variance, filled, loglik) = answers(np.array(MODEL.ar), padded)

    assert_allclose(loglik, condition(MODEL, y, 0)[0], rtol=1e-8)
    _, expected, covariance = condition(MODEL, y, H)
    assert_allclose(np.r_[filled[padding:], mean], expected, rtol=1e-8)
    assert_allclose(variance, np.diag(covariance)[-H:], rtol=1e-8)
    difference = (dense_total(y, 0.7 + 1e-5) - dense_total(y, 0.7 - 1e-5)) / 2e-5
    assert_allclose(in_ar, difference, rtol=1e-6)
    move = rng.normal(size=LENGTH)
    assert_allclose(in_y @ move, dense_total(y + move[padding:]) - dense_total(y), rtol=1e-8)
