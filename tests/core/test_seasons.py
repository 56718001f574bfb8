"""Processes with several seasons, against a dense Gaussian and their multiplied-out forms."""

import dense
import jax
import numpy as np
import pytest
from batches import on_host as jc
from numpy.testing import assert_allclose
from statsmodels.tsa.arima_process import arma2ma, arma_acovf

MODEL = dense.Model([0.4], [], [[], [0.3]], [[-0.5], [0.2]], 0, [1, 0], [2, 5], 0.1, 1.5)
M = jc.Process(*MODEL)
H = 6


@pytest.mark.parametrize("gaps", [False, True])
def test_exact_results_match_a_dense_gaussian(gaps):
    y = dense.draw(np.random.default_rng(0), MODEL, 30)
    if gaps:
        y[[1, 12, 13]] = np.nan
    loglik, mean, covariance = dense.condition(MODEL, y, H)
    assert_allclose(jc.loglik(M, y), loglik, rtol=1e-8)
    assert_allclose(jc.forecast(M, y, H), [mean[-H:], np.diag(covariance)[-H:]], rtol=1e-8)


def test_a_backcast_turns_the_drift_of_every_season_round():
    model = MODEL._replace(D=[1, 1])
    y = dense.draw(np.random.default_rng(0), model, 30)
    _, mean, _ = dense.condition(model, np.r_[np.full(H, np.nan), y], 0)
    assert_allclose(jc.backcast(jc.Process(*model), y, H).mean, mean[:H][::-1], rtol=1e-8)


def test_weights_and_roots_are_those_of_the_product():
    ar, ma, diff = dense.polynomials(MODEL)
    assert_allclose(jc.psi_weights(M, 20), arma2ma(np.convolve(ar, diff), ma, 20))
    assert_allclose(np.poly(1 / np.asarray(M.ma_roots())), ma, atol=1e-12)
    assert not M.is_stationary() and M.replace(D=0).is_stationary()
    with pytest.raises(jc.InputError, match="sar of period 5 has a root"):
        jc.acvf(M.replace(D=0, sar=[[], [1.5]]), 2)


def test_differences_of_two_seasons_are_undone():
    y = np.random.default_rng(0).normal(size=20)
    w = jc.difference(y, 0, [1, 1], [2, 5])
    assert_allclose(w[7:], y[7:] - y[5:-2] - y[2:-5] + y[:-7])
    assert_allclose(jc.undifference(w, y[:7], 0, [1, 1], [2, 5]), y)


def test_a_sum_keeps_each_season_and_only_the_differences_it_needs():
    total = jc.add(M, jc.Process(D=1, period=4, sigma2=2))
    assert (total.d, total.D, total.period) == (0, (0, 0, 1), (2, 5, 4))
    assert_allclose(total.mean, 2 * MODEL.mean)
    ar, ma, _ = dense.polynomials(MODEL)
    expected = arma_acovf(ar, np.convolve(ma, [1, 0, 1]), 20, MODEL.sigma2) + 2 * np.eye(20)[0]
    found = arma_acovf(*dense.polynomials(total)[:2], 20, float(total.sigma2))
    assert_allclose(found, expected, atol=1e-9)


def test_fields_read_back_as_tuples_in_every_notation():
    assert (M.D, M.period, [x.shape for x in M.sar]) == ((1, 0), (2, 5), [(0,), (1,)])
    assert jc.Process(period=[2, 5]).D == (0, 0)
    shared = {"D": [1, 0], "period": [2, 5], "sigma2": 1.5}
    for other in (
        jc.Process.from_polynomials(
            [1, -0.4], sar=[[1], [1, -0.3]], sma=[[1, -0.5], [1, 0.2]], mean=0.1, **shared
        ),
        jc.Process.from_box_jenkins(
            ar=[0.4], sar=[[], [0.3]], sma=[[0.5], [-0.2]], intercept=0.042, **shared
        ),
    ):
        jax.tree.map(assert_allclose, other, M)
    assert M.replace(sar=[[], [[0.1], [0.2]]]).broadcast().sma[0].shape == (2, 1)


@pytest.mark.parametrize(
    "build, cause",
    [
        (lambda: jc.Process(D=1, period=[2, 5]), "D needs an entry for each"),
        (lambda: jc.Process(sar=[[0.1]], period=[2, 5]), "sar needs an entry for each"),
        (lambda: jc.Process(D=[1, 0], period=2), "period must be one too"),
        (lambda: jc.Process(period=[2, 2]), "twice"),
        (lambda: jc.Process(period=[1, 2]), "at least 2"),
        (lambda: jc.Process(period=[7, 365.25]), "whole number"),
        (lambda: jc.Process(D=[2, 2], period=[2400, 2500]), "longest lag"),
        (lambda: jc.Process(sar=[0.1, 0.2], period=4).replace(period=[2, 5]), "give sar anew"),
    ],
)
def test_a_wrong_season_is_named(build, cause):
    with pytest.raises(jc.InputError, match=cause):
        build()
