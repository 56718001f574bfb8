import dense
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxcast.core.factors import Factor, Factors, difference_polynomial
from jaxcast.core.filtering import filter_complete, filter_gaps, interpolate

H = 9


def factors(m):
    parts = (
        np.r_[1, -m.ar], np.r_[1, m.ma], difference_polynomial(m.d),
        np.r_[1, -m.sar], np.r_[1, m.sma], difference_polynomial(m.D),
    )  # fmt: skip
    parts = [jnp.asarray(x, float) for x in parts]
    return Factors((Factor(*parts[:3], 1), Factor(*parts[3:], m.period)))


def loglik(out, sigma2):
    terms = np.log(2 * np.pi * sigma2) + out.innovations**2 / (sigma2 * out.variances)
    return -0.5 * (terms[out.used].sum() + np.log(out.variances).sum())


def check(route, m, y):
    padded = jnp.asarray(np.r_[np.full(5, np.nan), y])
    expected, mean, covariance = dense.condition(m, y, H)
    both = jax.jit(lambda *a: (route(*a, H), route(*a, H, True)))
    out, total = both(factors(m), jnp.asarray(m.mean), padded)
    assert_allclose(out.forecast, mean[-H:], rtol=1e-8, atol=1e-8)
    assert_allclose(out.forecast_variance * m.sigma2, np.diag(covariance)[-H:], rtol=1e-8)
    assert_allclose(total.forecast[-1], mean[-H:].sum(), rtol=1e-8)
    assert_allclose(total.forecast_variance[-1] * m.sigma2, covariance[-H:, -H:].sum(), rtol=1e-8)
    return loglik(out, m.sigma2), expected, mean


@pytest.mark.parametrize("seed", range(6))
def test_complete_series_match_a_dense_gaussian(seed):
    rng = np.random.default_rng(seed)
    m = dense.random_model(rng, **({"ma": np.array([-1.0])} if seed % 3 == 0 else {}))
    found, expected, _ = check(filter_complete, m, dense.draw(rng, m, 40))
    assert_allclose(found, expected, rtol=1e-8)


@pytest.mark.parametrize("seed", range(6))
def test_gaps_match_a_dense_gaussian(seed):
    rng = np.random.default_rng(seed)
    m = dense.random_model(rng)
    y = dense.draw(rng, m, 40)
    y[[15, 16, 23, 39]] = np.nan
    found, expected, _ = check(filter_gaps, m, y)
    assert_allclose(found, expected, rtol=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_gaps_within_the_diffuse_start_are_interpolated(seed):
    rng = np.random.default_rng(seed)
    m = dense.random_model(rng, d=seed, D=1, period=4)
    y = dense.draw(rng, m, 40)
    y[[1, 2, 5, 20]] = np.nan
    found, expected, mean = check(filter_gaps, m, y)
    assert_allclose(found, expected, rtol=1e-8)
    filled = jax.jit(interpolate)(factors(m), jnp.asarray(m.mean), jnp.asarray(y))
    assert_allclose(filled, mean[:-H], rtol=1e-8, atol=1e-8)


def test_a_season_never_observed_has_no_forecast():
    rng = np.random.default_rng(0)
    m = dense.random_model(rng, d=0, D=1, period=4)
    y = dense.draw(rng, m, 40)
    y[1::4] = np.nan
    out = filter_gaps(factors(m), jnp.asarray(m.mean), jnp.asarray(y), 4)
    assert np.isnan(out.forecast).tolist() == [False, True, False, False]
