import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg
from statsmodels.tsa.arima_process import arma_acovf

from jaxcast.design import outliers
from jaxcast.design.effects import DECAYS
from jaxcast.design.precision import Precision
from jaxcast.engine.models import Models, Orders
from jaxcast.estimate.orders import FactorOrder

LENGTHS = np.array([40, 31, 8])  # the last is hardly longer than the AR polynomial


def dense_precision(ar, ma, diff, n):
    lost = len(diff) - 1
    differences = linalg.convolution_matrix(diff, n, "valid")
    covariance = linalg.toeplitz(arma_acovf(ar, ma, n - lost))
    return differences.T @ np.linalg.solve(covariance, differences)


@pytest.mark.parametrize(("d", "D"), [(0, 0), (1, 0), (1, 1)])
@pytest.mark.parametrize("theta", [0.3, -1.0])
def test_products_and_norms_are_those_of_the_dense_inverse(d, D, theta, monkeypatch):
    monkeypatch.setattr("jaxcast.design.precision._STEPS_AN_ANCHOR", 16)
    orders = Orders.of([FactorOrder(1, d, 1, 1), FactorOrder(1, D, 1, 4)], 3)
    models = Models.unfitted((1, 1, 1, 1), np.arange(3), orders, False, 0)
    precision = Precision.of(models.set(values=[0.6, theta, 0.95, -0.5, 0]), LENGTHS)
    ar = np.convolve([1, -0.6], [1, 0, 0, 0, -0.95])
    ma = np.convolve([1, theta], [1, 0, 0, 0, -0.5])
    diff = np.convolve([1, -1][: d + 1], [1, 0, 0, 0, -1][: 4 * D + 1])
    v = np.random.default_rng(0).normal(size=(3, 40)) * precision.inside
    shape = 0.7 ** np.arange(40)
    for row, n in enumerate(LENGTHS):
        expected = dense_precision(ar, ma, diff, n)
        assert_allclose(precision.times(v)[row, :n], expected @ v[row, :n], atol=1e-8)
        columns = precision.columns_at(np.tile([0, 7], (3, 1)))
        assert_allclose(columns[row, :, :n], expected[[0, 7]], atol=1e-8)
        times = np.arange(40)[::-1]  # so many start from anchors
        columns = precision.columns_at(np.tile(times, (3, 1)))
        assert_allclose(columns[row], np.pad(expected, (0, 40 - n))[times], atol=1e-8)
        shapes = np.tril(linalg.toeplitz(shape[:n]))
        norms = precision.norms(shape[None])[0, row, :n]
        assert_allclose(norms, np.diag(shapes.T @ expected @ shapes), atol=1e-8)


def test_a_long_series_under_repeated_unit_roots_keeps_a_finite_precision():
    orders = Orders.of([FactorOrder(0, 2, 2, 1), FactorOrder(0, 1, 1, 4)], 1)
    models = Models.unfitted((0, 2, 0, 1), np.arange(1), orders, False, 0)
    precision = Precision.of(models.set(values=[-2, 1, -1, 0]), np.array([3000]))
    assert np.isfinite(precision.taps).all()


def test_ar_roots_beside_the_unit_circle_are_all_but_differences():
    orders = Orders.of([FactorOrder(2, 0, 0, 1), FactorOrder(1, 0, 0, 4)], 20)
    models = Models.unfitted((2, 0, 1, 0), np.arange(20), orders, False, 0)
    roots = 1 - np.logspace(-8, -5, 20)
    values = np.column_stack([2 * roots, -(roots**2), roots, 0 * roots])
    precision = Precision.of(models.set(values=values), np.full(20, 40))
    expected = dense_precision([1], [1], np.convolve([1, -2, 1], [1, 0, 0, 0, -1]), 40)
    assert_allclose(precision.columns_at(np.full((20, 1), 20))[:, 0] - expected[20], 0, atol=0.02)


@pytest.mark.parametrize("width", [5, 1024, 2500])
def test_sums_along_shapes_are_products_with_those_shapes(width):
    v = np.random.default_rng(0).normal(size=(2, width))
    found = outliers._along_shapes(v)
    begin = np.arange(width)
    for kind, decay in enumerate(DECAYS):
        shapes = np.triu(linalg.toeplitz(decay**begin))
        assert_allclose(outliers._shapes(np.full(width, kind), begin, width), shapes, atol=1e-100)
        assert_allclose(found[:, kind], v @ shapes.T, atol=1e-10)
