"""Requests with no answer: an error on concrete input, and NaN under a trace."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcast as jc

KEY, NAN = jax.random.key(0), np.nan
Y = np.array([0.3, -1, 2, 0.5, 1, -0.2])
AR, WALK, SEASONAL = jc.Process(ar=[0.5]), jc.Process(d=1), jc.Process(D=1, period=2)
GAP, INFINITE, ONE_SEASON = (
    Y * x for x in ([1, 1, NAN, 1, 1, 1], [1, 1, np.inf, 1, 1, 1], [1, NAN] * 3)
)


def with_sigma2(sigma2):
    leaves, tree = jax.tree.flatten(AR)
    return tree.unflatten([*leaves[:-1], sigma2])


def truncated(s, y):
    return jc.forecast(WALK.replace(ar=s), y, 2, "truncated").interval()[0]


@functools.cache
def gradient_of_first(function):
    def first(s, x):
        answer = function(s, x)
        return answer[0].sum(), answer

    return jax.jit(jax.grad(first, has_aux=True))


# A function of a shared scale and of x, an x with an answer, one without, and the cause.
UNANSWERABLE = [
    (lambda s, x: jc.acf(jc.Process(x, s), 3), [0.5, 0.1], [0.7, 0.3], "not stationary: ar"),
    (lambda s, x: jc.pacf(jc.Process(s, sar=x, period=2), 3), [0.5], [-1.2], "stationary: sar"),
    (lambda s, x: jc.forecast_weights(jc.Process(s, x), 2, 3), [0.5], [2.0], "not invertible"),
    (lambda s, x: jc.forecast_mse(with_sigma2(x).replace(ar=s), 2), 1.0, -1.0, "is negative"),
    (lambda s, x: jc.loglik(with_sigma2(x).replace(ar=s), Y), 1.0, 0.0, "sigma2 is 0"),
    (truncated, Y, INFINITE, "infinite"),
    (truncated, Y, GAP, "with gaps"),
    (truncated, Y, Y * NAN, "too few"),
    (lambda s, x: jc.forecast(SEASONAL.replace(ma=s), x, 2).variance, Y, ONE_SEASON, "never"),
    (lambda s, x: jc.difference(x + s)[..., -1], Y, Y * [*[NAN] * 5, 1], "too few"),
    (lambda s, x: jc.pacf(x + s, 3), Y, np.full(6, 0.1), "constant"),
    (lambda s, x: jc.wold(s * x, 2).psi, [1, 0.4, 0], [1, 0.9, 0], "negative variance"),
    (lambda s, x: jc.project(s * x, Y[:1], 2).mean, [1, 0.4, 0], [1, 0, 1.1], "negative variance"),
]


@pytest.mark.parametrize("function, good, bad, cause", UNANSWERABLE)
def test_one_bad_element_raises_or_is_nan_and_spares_the_others(function, good, bad, cause):
    s, both = np.array([0.4]), np.array([good, bad])
    with pytest.raises(jc.InputError, match=rf"{cause}.*1 of 2 in the batch, first \[1\]"):
        function(s, both)
    traced = gradient_of_first(function)
    slope, answer = jax.device_get(traced(s, both))
    clean_slope, clean = jax.device_get(traced(s, np.array([good, good])))
    assert np.isnan(answer[1]).all() and np.isfinite(clean).all() and np.isfinite(slope).all()
    assert_allclose(answer[0], clean[0])
    assert_allclose(slope, clean_slope)


@pytest.mark.parametrize(
    "function, cause",
    [
        (lambda m: jc.acvf(m, 3), "integrated"),
        (lambda m: jc.forecast_mse(AR, 3, truth=m), "without bound"),
        (lambda m: jc.loglik(m, [1.0]), "too few"),
        (lambda m: jc.empirical_mse(m, Y, 6), "too few"),
        (lambda m: jc.interpolate(m.replace(d=0, D=1, period=2), ONE_SEASON), "never observed"),
        (lambda m: jc.simulate(KEY, m, 2, shocks="bootstrap", residuals=np.ones(3)), "do not vary"),
    ],
)
def test_a_whole_request_raises_or_is_nan(function, cause):
    with pytest.raises(jc.InputError, match=cause):
        function(WALK)
    assert np.isnan(jax.jit(function)(WALK)).all()


def test_a_process_that_failed_earlier_passes_nan_on():
    m = jax.tree.map(lambda x: jnp.stack([x, x * NAN]), AR)
    assert_allclose(jc.acf(m, 2), [[1, 0.5], [NAN, NAN]])


@pytest.mark.parametrize(
    "call, cause",
    [
        (lambda: jc.forecast(Y, AR, 2), "must be a jaxcast.Process"),
        (lambda: jc.forecast(AR, Y, 0), "h must be at least 1"),
        (lambda: jc.forecast(AR, Y, 2.5), "whole number"),
        (lambda: jc.forecast(AR, Y, 10**9), "above the limit"),
        (lambda: jc.forecast(AR, Y, 2, "kalman"), "'exact' or 'truncated'"),
        (lambda: jc.Forecast(Y, Y).interval(0.95), "percentage"),
        (lambda: jc.loglik(AR, []), "at least one value"),
        (lambda: jc.loglik(AR, None), "real numbers"),
        (lambda: jc.loglik(AR, ["1", "2"]), "real numbers"),
        (lambda: jc.loglik(AR, [[1, 2], [3]]), "equal length"),
        (lambda: jc.loglik(jc.Process(mean=[1, 2, 3]), np.ones((2, 5))), "do not broadcast"),
        (lambda: jc.covariance(AR, 10**6), "above the limit"),
        (lambda: jc.project([1, 0.5], Y, 1), "need 7"),
        (lambda: jc.undifference(Y, [1, 2]), "initial must hold"),
        (lambda: jc.add(SEASONAL, jc.Process(D=1, period=3)), "multiple"),
        (lambda: jc.simulate(0, AR, 3), "random key"),
        (lambda: jc.simulate(KEY, AR, 10**6, 10**6), "above the limit"),
        (lambda: jc.simulate(KEY, AR, 3, shocks="cauchy"), "shocks must be"),
        (lambda: jc.simulate(KEY, AR, 3, shocks="t"), "go together"),
        (lambda: jc.simulate(KEY, AR, 3, shocks="t", df=2), "above 2"),
        (lambda: jc.simulate(KEY, AR, 3, shocks="bootstrap"), "go together"),
        (lambda: jc.simulate(KEY, AR, 3, shocks=Y), "shocks has shape"),
    ],
)
def test_a_wrong_argument_is_named(call, cause):
    with pytest.raises(jc.InputError, match=cause):
        call()
