"""The written adjoints, with gaps too, against automatic differentiation and a dense model."""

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


def assert_dense(found, gradient, lane, x, y, d=1, D=1):
    """The likelihood of `y`, and its slopes by finite differences."""
    count = np.isfinite(y).sum() - d - 4 * D
    sigma2 = float(found.squares[lane]) / count

    def reference(x):
        model = dense.Model(*(x[where] for where in LAYOUT.slices), d, D, 4, 0.0, sigma2)
        return dense.condition(model, y, 0)[0]

    assert found.nobs[lane] == count
    assert_allclose(log_likelihood(found.loss[lane], count, 0), reference(x), rtol=1e-9)
    slopes = [(reference(x + e) - reference(x - e)) / 2e-5 for e in 1e-5 * np.eye(len(x))]
    assert_allclose(-count * gradient[:, lane], slopes, rtol=1e-5, atol=1e-5)


def test_dummies_give_the_exact_likelihood_of_the_observed_values(coefficients):
    y = np.random.default_rng(2).normal(size=45).cumsum()
    gaps = [1, 2, 20]
    data = np.column_stack([y, np.eye(45)[:, gaps], np.zeros(45)])
    data = np.repeat(lfilter([1, -1, 0, 0, -1, 1], [1], data, axis=0)[5:, :, None], 3, axis=2)
    sample = Sample(data[:, :1], np.full(3, 40, np.int32), dummies=data[:, 1:])
    found, gradient = fast(coefficients, sample)
    y[gaps] = np.nan
    for lane, x in enumerate(np.asarray(coefficients).T):
        assert_dense(found, gradient, lane, x, y)


def test_interpolation_gives_the_exact_likelihood_and_gradient(coefficients):
    """With a long run, gaps beside both ends, and a series shorter than its model's lags.

    The series take two pieces of time and of gaps, or one.
    """
    rng = np.random.default_rng(4)
    many = np.r_[2, 9:130:3, 134]
    cases = [(64, 1, 1, np.r_[1:4, 20:45, 62]), (136, 2, 1, many), (6, 0, 0, [1, 3])]
    columns = np.zeros((260, 1, 3))
    places = np.zeros((96, 3), np.int32)
    series = []
    for lane, (n, d, D, gaps) in enumerate(cases):
        y = rng.normal(size=n).cumsum()
        w = np.diff(y[4:] - y[:-4] if D else y, d)
        columns[: len(w), 0, lane] = w
        places[: len(gaps), lane] = gaps
        y[gaps] = np.nan
        series.append((y, d, D))
    plain = np.array([[1.0, -1, 0], [1, -2, 1], [1, 0, 0]]).T
    seasonal = np.array([[1.0, -1], [1, -1], [1, 0]]).T
    sample = Sample(columns, np.array([59, 130, 6], np.int32), (plain, seasonal), places=places)
    found, gradient = fast(coefficients, sample)
    for lane, x in enumerate(np.asarray(coefficients).T):
        assert_dense(found, gradient, lane, x, *series[lane])

    # Only the values that bridge the gaps keep this series from being constant.
    y = np.where(np.isnan(series[0][0]), rng.normal(size=64), 0)
    columns[:59, 0, 0] = np.diff(y[4:] - y[:-4])
    assert fast(coefficients, sample._replace(columns=columns))[0].squares[0] < 1e-28


@pytest.mark.parametrize("lanes", [[0, 1, 2], [1]])
def test_the_gap_filter_gives_the_exact_likelihood_and_gradient(coefficients, lanes):
    """With padding, a long run, and gaps in the diffuse start that change its determinant."""
    rng = np.random.default_rng(3)
    y = rng.normal(size=(64, 3)).cumsum(0)
    y[rng.random(y.shape) < 0.15] = np.nan
    y[:4] = [[1, 0.5, np.nan], [np.nan] * 3, [np.nan, 2, np.nan], [0, 1, 2]]
    y[20:45, 1] = y[50:, 0] = np.nan
    orders = [(2, 0), (1, 1), (0, 0)]
    plain = np.array([[1.0, -2, 1], [1, -1, 0], [1, 0, 0]]).T
    seasonal = np.array([[1.0, 0], [1, -1], [1, 0]]).T
    length = np.full(len(lanes), 64, np.int32)
    sample = Sample(y[:, None, lanes], length, (plain[:, lanes], seasonal[:, lanes]))
    x = np.asarray(coefficients)
    found, gradient = fast(x[:, lanes], sample)
    for place, lane in enumerate(lanes):
        assert_dense(found, gradient, place, x[:, lane], y[3 * (lane == 2) :, lane], *orders[lane])
