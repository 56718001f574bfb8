"""Every public array function under jit, vmap, broadcasting and grad, and in float32."""

import inspect

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.core import subjaxprs
from numpy.testing import assert_allclose

import jaxcast as jc

KEY = jax.random.key(0)


def waves(h):
    return np.cos(np.arange(h), dtype=np.float32)


def bell(m, n):
    """Autocovariances that depend on the process."""
    return jnp.exp(-(1 + m.ar) * np.arange(n, dtype=np.float32) ** 1.5)


def with_gap(y):
    return y + np.where(np.arange(y.shape[-1]) == 9, np.nan, 0).astype(np.float32)


def levels(m):
    return m.replace(d=0)


# Each takes a process, a series and a size.
CASES = {
    "acf": lambda m, y, h: jc.acf(y, h),
    "acvf": lambda m, y, h: jc.acvf(levels(m), h),
    "add": lambda m, y, h: jc.add(m, jc.Process(ar=[0.3], sigma2=y[..., -1] ** 2)),
    "backcast": jc.backcast,
    "covariance": lambda m, y, h: jc.covariance(m, h),
    "difference": lambda m, y, h: jc.difference(y, 1, 1, 2),
    "empirical_mse": jc.empirical_mse,
    "error_covariance": lambda m, y, h: jc.error_covariance(m, h),
    "forecast": lambda m, y, h: jc.forecast(m, y, h).interval(80),
    "forecast truncated": lambda m, y, h: jc.forecast(m, y, h, "truncated", cumulative=True),
    "forecast_mse": lambda m, y, h: jc.forecast_mse(m, h, jc.Process(ar=[0.5], mean=y[..., -1])),
    "forecast_weights": lambda m, y, h: jc.forecast_weights(m, h, y.shape[-1]),
    "interpolate": lambda m, y, h: jc.interpolate(m, with_gap(y)),
    "invertible_twin": lambda m, y, h: jc.invertible_twin(m.replace(ma=m.ma + 2)),
    "loglik": lambda m, y, h: jc.loglik(m, y),
    "pacf": lambda m, y, h: jc.pacf(levels(m), h),
    "pi_weights": lambda m, y, h: jc.pi_weights(m, h),
    "project": lambda m, y, h: jc.project(bell(m, y.shape[-1] + h), y, h, m.mean),
    "psi_weights": lambda m, y, h: jc.psi_weights(m, h),
    "residuals": lambda m, y, h: jc.residuals(m, y, standardized=True),
    "sample_paths": lambda m, y, h: jc.sample_paths(KEY, m, y, h, 1, waves(h))[0],
    "simulate": lambda m, y, h: jc.simulate(KEY, m, h, shocks=waves(h)),
    "undifference": lambda m, y, h: jc.undifference(y, m.ar),
    "wold": lambda m, y, h: jc.wold(bell(m, y.shape[-1]), h),
}
# Traced data compile both filters, slowly. These share that route with forecast, and loglik has a
# test of its own for it.
FIXED_DATA = ("backcast", "empirical_mse", "loglik", "residuals", "sample_paths")


def arguments(dtype=np.float64):
    """Three processes, one with zero coefficients, and two series, one padded."""
    ar, ma, sma = np.array([[0.6, 0, -0.4], [0.3, 0, -0.5], [-0.5, 0, 0.4]], dtype)[..., None]
    mean, sigma2 = np.array([[0.2, 0, -1], [0.5, 1, 2]], dtype)
    y = np.random.default_rng(0).normal(size=(2, 1, 16)).astype(dtype)
    y[1, :, :3] = np.nan
    return jc.Process(ar, ma, sma=sma, d=1, period=2, mean=mean, sigma2=sigma2), y


def test_every_array_function_has_a_case():
    public = (name for name in jc.__all__ if jc._MODULES[name].startswith("core."))
    functions = {name for name in public if inspect.isfunction(getattr(jc, name))}
    assert functions | {"loglik"} == {name.split()[0] for name in CASES}


def total(leaves, xp):
    return sum(xp.sin(xp.where(xp.isnan(x), 0, x)).sum() for x in leaves)


@pytest.mark.parametrize("name", CASES)
def test_jit_vmap_broadcasting_and_grad_agree(name):
    def function(m, y, h):
        if name in FIXED_DATA:
            y = arguments()[1][1, 0]
        return CASES[name](m, y, h)

    def mapped(m, y):
        over_models = jax.vmap(lambda m, y: function(m, y, 4), (0, None))
        leaves = jax.tree.leaves(jax.vmap(over_models, (None, 0))(m.broadcast(), y[:, 0]))
        return total(leaves, jnp), leaves

    def broadcast(m, y):
        pairs = zip(jax.tree.leaves(function(m, y, 4)), expected, strict=True)
        return [np.broadcast_to(x, like.shape) for x, like in pairs]

    inputs, rng = jax.device_get(arguments()), np.random.default_rng(1)
    gradient, expected = jax.jit(jax.grad(mapped, (0, 1), has_aux=True))(*inputs)
    for x, like in zip(broadcast(*inputs), expected, strict=True):
        assert np.isfinite(x[..., -1:]).all()
        assert_allclose(x, like, rtol=1e-10, atol=1e-12)

    leaves, tree = jax.tree.flatten(inputs)
    for i, slope in enumerate(jax.tree.leaves(gradient)):
        direction = rng.normal(size=slope.shape)
        ends = [
            tree.unflatten([*leaves[:i], leaves[i] + step * direction, *leaves[i + 1 :]])
            for step in (1e-6, -1e-6)
        ]
        difference = (total(broadcast(*ends[0]), np) - total(broadcast(*ends[1]), np)) / 2e-6
        assert_allclose((np.asarray(slope) * direction).sum(), difference, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("name", ["acvf", "add", "forecast", "loglik", "project"])
def test_float32_is_close_to_float64(name):
    single, double = (CASES[name](*arguments(dtype), 4) for dtype in (np.float32, np.float64))
    for x, exact in zip(jax.tree.leaves(single), jax.tree.leaves(double), strict=True):
        assert_allclose(x, exact, rtol=0, atol=1e-4 * np.nanmax(np.abs(exact), initial=0))


def equations(jaxpr):
    count = len(jaxpr.eqns) + sum(equations(inner) for inner in subjaxprs(jaxpr))
    for loop in (x for x in jaxpr.eqns if "task" in x.params):  # over chunks
        chunk = jax.make_jaxpr(loop.params["task"].function)(*(x.aval for x in loop.invars))
        count += equations(chunk.jaxpr)
    return count


@pytest.mark.parametrize("function", CASES.values(), ids=CASES)
def test_the_graph_keeps_float32_and_does_not_grow_with_length_or_horizon(function):
    def trace(n, h):
        m = jc.Process(ar=np.float32([0.5]), ma=[0.3], d=1)
        return jax.make_jaxpr(lambda y: function(m, y, h))(np.ones(n, np.float32))

    small, large = trace(40, 9), trace(5000, 700)
    assert equations(large.jaxpr) == equations(small.jaxpr)
    assert all(x.dtype == np.float32 for x in small.out_avals)


def test_a_long_batch_has_the_values_gradients_and_refusals_of_its_elements():
    def total_mse(m):
        mse = jc.forecast_mse(m, 2)
        return mse.sum(), mse

    phi = np.linspace(-0.9, 0.9, 2501)
    slope, mse = jax.jit(jax.grad(total_mse, has_aux=True))(jc.Process(phi[:, None]))
    assert_allclose(mse, np.c_[phi**0, 1 + phi**2])
    assert_allclose(slope.ar, 2 * phi[:, None])
    assert_allclose(slope.sigma2, (2 + phi**2).sum())
    with pytest.raises(jc.InputError, match=r"1 of 2,501 in the batch, first \[2500\]"):
        jc.forecast_weights(jc.Process(ma=np.r_[phi[1:], 1][:, None]), 1, 1)
