"""`jc.sensitivity` against finite differences of a dense Gaussian computation."""

import dense
import jax
import numpy as np
from batches import random_batch
from core.conftest import quick_compilation  # noqa: F401
from numpy.testing import assert_allclose

import jaxcast as jc

H, STEP = 3, 1e-5


def moments(m, y):
    _, values, covariance = dense.condition(m, y[np.argmax(~np.isnan(y)) :], H)
    return np.array([values[-H:], np.diag(covariance)[-H:]])


def slope(moved):
    return (moved(STEP) - moved(-STEP)) / (2 * STEP)


def test_every_derivative_matches_finite_differences():
    models, process, y = random_batch(0, (1, 1, 1), (0, 0, 1), n=20)
    y[1, :4] = np.nan
    found = jax.device_get(jc.sensitivity(process, y, H))
    assert found.forecast.ar.shape == (4, H, 1) and found.observations.shape == (4, H, 20)
    assert str(found.mse).startswith("Process(ar=")
    for i, m in enumerate(models[:2]):
        for name in ("ar", "ma", "sma", "mean", "sigma2"):
            ours = [getattr(part, name)[i].ravel() for part in (found.forecast, found.mse)]
            value = getattr(m, name)
            expected = slope(lambda x: moments(m._replace(**{name: value + x}), y[i]))  # noqa: B023
            assert_allclose(ours, expected, rtol=1e-6, atol=1e-8)
        expected = [slope(lambda x: moments(m, y[i] + x * e)[0]) for e in np.eye(20)]  # noqa: B023
        assert_allclose(found.observations[i].T, expected, rtol=1e-6, atol=1e-8)


def test_closed_forms_across_a_gap_and_nan_for_a_failed_fit():
    m = jc.Process(ar=np.zeros((2, 1)))
    m = jax.tree.map(lambda x: np.array([[0.5], [np.nan]]) if x.shape == (2, 1) else x, m)
    found = jax.device_get(jc.sensitivity(m, np.array([1, 3, 2, np.nan]), 2))
    assert_allclose(found.forecast.ar[0, :, 0], [2 * 0.5 * 2, 3 * 0.25 * 2])
    assert_allclose(found.mse.ar[0, :, 0], [1, 1.5])
    assert_allclose(found.observations[0], [[0, 0, 0.25, 0], [0, 0, 0.125, 0]], atol=1e-12)
    assert all(np.isnan(x[1]).all() for x in jax.tree.leaves(found))
