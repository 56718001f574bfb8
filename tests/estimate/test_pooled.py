"""`jc.fit_pooled` against SciPy's optimisers on a dense likelihood, and against least squares."""

import dense
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from core.conftest import quick_compilation  # noqa: F401
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz
from scipy.optimize import minimize_scalar

import jaxcast as jc

RNG = np.random.default_rng(0)
TRUTH = dense.Model([0.6], [], [], [], 0, 0, 1, 0.0, 1.0)
Y = np.array([10**k * (dense.draw(RNG, TRUTH, 30) + k) for k in range(5)])


def profile(phi, y):
    """The log-likelihood of an AR(1) at its best mean and variance, and that mean."""
    y = y[~np.isnan(y)]
    precision = np.linalg.inv(toeplitz(phi ** np.arange(len(y))))
    mean = precision.sum(0) @ y / precision.sum()
    variance = (y - mean) @ precision @ (y - mean) / len(y)
    return 0.5 * (
        np.linalg.slogdet(precision)[1] - len(y) * np.log(2 * np.pi * np.e * variance)
    ), mean


def lowest(function):
    return minimize_scalar(function, bounds=(-0.99, 0.99), options={"xatol": 1e-9}).x


def test_likelihood_is_maximised_over_the_series_that_can_count():
    y = np.vstack([Y, np.full(30, 7.0), np.full(30, np.nan)])
    y[0, :25] = np.nan
    with pytest.warns(jc.StatusWarning, match="5 ok, 1 deterministic, 1 failed"):
        fit = jax.device_get(jc.fit_pooled(y, (1, 0, 0)))
    phi = lowest(lambda phi: -sum(profile(phi, row)[0] for row in y[:5]))
    loglik, mean = np.transpose([profile(phi, row) for row in y[:5]])
    assert_allclose(fit.process.ar, [phi], atol=2e-6)
    assert_allclose(fit.loglik[:5], loglik, atol=1e-4)
    assert_allclose(fit.aic[:5].sum(), 2 * (1 + 5 + 5) - 2 * loglik.sum(), atol=1e-6)
    expected = np.r_[mean + phi * (Y[:, -1] - mean), 7, np.nan]
    assert_allclose(np.asarray(jc.forecast(fit.process, y, 1).mean)[:, 0], expected, rtol=1e-5)


def test_multi_step_mse_with_a_penalty_and_adam():
    w = np.diff(Y) / np.sqrt((np.diff(Y) ** 2).mean(1, keepdims=True))
    before = np.pad(w, ((0, 0), (1, 0)))[:, :-1]

    def objective(phi):
        first = w - phi * before
        second = (w[:, :-1] + w[:, 1:]) - (phi + phi**2) * before[:, :-1]
        return np.mean(np.hstack([first, second]) ** 2) + 0.3 * phi**2

    fit = jc.fit_pooled(
        Y,
        (1, 1, 0),
        loss="mse",
        h=2,
        penalty=lambda m: 0.3 * m.ar**2,
        optimizer=optax.adam(0.02),
    )
    assert_allclose(fit.process.ar, [lowest(objective)], atol=1e-5)


def test_float32_survives_a_line_search_in_float64_and_noise_on_a_high_level():
    y = np.vstack([Y, 1e6 + dense.draw(np.random.default_rng(1), TRUTH, 30)]).astype(np.float32)
    fit = jc.fit_pooled(y, (1, 0, 0))
    assert fit.process.ar.dtype == fit.aicc.dtype == np.float32
    assert not np.any(fit.status)
    phi = lowest(lambda phi: -sum(profile(phi, row)[0] for row in y.astype(float)))
    assert_allclose(fit.process.ar, [phi], atol=2e-3)


def test_derivatives_in_the_data_match_refits():
    def estimates(y):
        m = jc.fit_pooled(
            y, (0, 0, 1), optimizer=optax.sgd(0.5), tolerance=1e-10, gaps=False
        ).process
        return m.ma[0] + m.mean[1] + jnp.log(m.sigma2[1])

    y = np.vstack([Y, np.full(30, np.nan)])
    y[0, :5] = np.nan
    direction = np.random.default_rng(1).normal(size=y.shape) * 10.0 ** np.c_[:6]
    both = jax.jit(jax.value_and_grad(estimates))
    gradient = np.asarray(both(y)[1])
    refits = (both(y + 1e-4 * direction)[0] - both(y - 1e-4 * direction)[0]) / 2e-4
    assert_allclose((gradient * direction).sum(), refits, rtol=1e-4)
    assert not gradient[np.isnan(y)].any()


def test_own_loss_never_meets_a_model_outside_the_region():
    seen = []

    def pull_outwards(m, y):
        jax.debug.callback(lambda *x: seen.append(np.concatenate(x)), m.ar, m.ma)
        return jnp.full(len(y), -m.ar.sum() + m.ma[0])

    with pytest.warns(jc.StatusWarning, match="5 not_converged"):
        fit = jc.fit_pooled(
            Y,
            (2, 1, 1),
            loss=pull_outwards,
            bounds={"ar1": (1.1, None), "ar2": (-0.3, -0.3)},
            optimizer=optax.sgd(0.3),
            steps=200,
        )
    ar1, ar2, ma = np.transpose(seen)
    assert (ar1 >= 1.1).all() and (ar2 == -0.3).all()
    assert (ar1 + ar2 < 1).all() and (np.abs(ma) < 1).all()
    assert_allclose(fit.process.ar, [1.3, -0.3], atol=1e-6)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"order": (0, 1, 0)}, "no AR or MA term"),
        ({"loss": "mae"}, "loss must be"),
        ({"h": 3}, "last lead of loss='mse'"),
        ({"loss": "mse", "h": 31}, "Lower h"),
        ({"loss": lambda m, y: y.T}, "a row for each of the 5 series"),
        ({"penalty": 0.1}, "penalty must be a function"),
        ({"optimizer": optax.adam}, "optax optimiser"),
        ({"tolerance": -1}, "tolerance must be"),
        ({"bounds": {"ma1": (0, 1)}}, "terms are ar1, ar2"),
        ({"bounds": {"ar1": (1, 0)}}, r"\(lowest, highest\)"),
        ({"bounds": {"ar2": (1, 2)}}, "Widen them"),
        ({"bounds": {"ar1": (0.6, 1), "ar2": (0.6, 1)}}, "Widen them"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(jc.InputError, match=message):
        jc.fit_pooled(Y, **{"order": (2, 0, 0)} | settings)
