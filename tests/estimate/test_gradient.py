"""The hand-written adjoint and the dummies, against automatic differentiation and a dense model."""

from functools import partial

import dense
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from jaxcast.estimate.criteria import log_likelihood
from jaxcast.estimate.layout import Layout
from jaxcast.estimate.likelihood.gradient import evaluate_with_gradient
from jaxcast.estimate.likelihood.profile import Sample, evaluate

LAYOUT = Layout((2, 1, 1, 1), (1, 4))
POINTS = np.random.default_rng(0).uniform(-1, 1, (LAYOUT.size, 3))
POINTS[2, 0] = -1.5  # an MA root on the unit circle
fast = jax.jit(partial(evaluate_with_gradient, LAYOUT))


@pytest.fixture(scope="module")
def coefficients():
    return jax.jit(LAYOUT.constrain)(POINTS)


def test_the_adjoint_matches_automatic_differentiation(coefficients):
    length = np.array([40, 25, 9], np.int32)
    columns = np.random.default_rng(1).normal(size=(40, 3, 3))
    sample = Sample(columns * (np.arange(40)[:, None, None] < length), length)
    found, gradient = fast(coefficients, sample)
    plain = jax.jit(jax.value_and_grad(lambda x: evaluate(LAYOUT, x, sample).loss.sum()))
    loss, expected = plain(coefficients)
    assert_allclose(found.loss.sum(), loss, rtol=1e-12)
    assert_allclose(gradient, expected, rtol=1e-8, atol=1e-10)


def test_dummies_give_the_exact_likelihood_of_the_observed_values(coefficients):
    y, gaps = np.random.default_rng(2).normal(size=45).cumsum(), [1, 2, 20]
    data = np.column_stack([y, np.eye(45)[:, gaps], np.zeros(45)])
    data = np.repeat(lfilter([1, -1, 0, 0, -1, 1], [1], data, axis=0)[5:, :, None], 3, axis=2)
    sample = Sample(data[:, :1], np.full(3, 40, np.int32), dummies=data[:, 1:])
    found, gradient = fast(coefficients, sample)
    y[gaps] = np.nan

    def reference(x, sigma2):
        model = dense.Model(*(x[where] for where in LAYOUT.slices), 1, 1, 4, 0.0, sigma2)
        return dense.condition(model, y, 0)[0]

    assert found.nobs.tolist() == [37] * 3
    for lane, x in enumerate(np.asarray(coefficients).T):
        sigma2 = float(found.squares[lane]) / 37
        assert_allclose(log_likelihood(found.loss[lane], 37, 0), reference(x, sigma2), rtol=1e-9)
        steps = 1e-6 * np.eye(len(x))
        slopes = [(reference(x + e, sigma2) - reference(x - e, sigma2)) / 2e-6 for e in steps]
        assert_allclose(-37 * gradient[:, lane], slopes, rtol=1e-5, atol=1e-5)
