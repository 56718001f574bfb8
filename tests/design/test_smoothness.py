"""The prior of a season's harmonics, against dense Gaussian likelihoods."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxcast.design import smoothness

N = 120
ANGLES = 2 * np.pi * np.outer(np.arange(N), np.arange(1, 7)) / 52.18
WAVES = np.stack([np.sin(ANGLES), np.cos(ANGLES)], axis=2).reshape(N, -1)


def ridges_for(y):
    columns = np.column_stack([WAVES, y])
    floor = np.full(columns.shape[1], 1e-12)
    return smoothness.likeliest_ridges(columns.T @ columns, N / 2, floor, N)


def deviance(y, ridges):
    """Of y ~ N(0, σ² (I + X diag(1 / ridges) X')), at the best σ², with the harmonics' cost."""
    x = WAVES[:, : len(ridges)]
    covariance = np.eye(N) + x / ridges @ x.T
    cost = smoothness._COST_OF_A_HARMONIC * (np.arange(len(ridges)) // 2 + 1).sum()
    return N * np.log(y @ np.linalg.solve(covariance, y)) + np.linalg.slogdet(covariance)[1] + cost


@pytest.mark.parametrize("seed", range(4))
def test_the_prior_is_the_likeliest_of_those_tried(seed):
    rng = np.random.default_rng(seed)
    harmonic = np.arange(12) // 2 + 1
    y = WAVES @ (2 * rng.normal(size=12) / harmonic * (harmonic <= 2 + seed)) + rng.normal(size=N)
    tried = [
        (N / 2 / signal * harmonic**power)[:count]
        for signal in smoothness._SIGNALS
        for power in smoothness._POWERS
        for count in range(2, 13, 2)
    ]
    assert_allclose(ridges_for(y), min(tried, key=lambda x: deviance(y, x)), rtol=1e-6)


def test_noise_seldom_gets_a_season():
    draws = np.random.default_rng(0).normal(size=(200, N))
    assert sum(len(ridges_for(y)) > 0 for y in draws) <= 4


def test_an_exact_wave_is_not_shrunk():
    ridges = ridges_for(3 * WAVES[:, 0])
    assert len(ridges) == 2
    assert ridges.max() < 1e-6 * N
