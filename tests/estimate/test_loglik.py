"""The derivatives of `jc.loglik` against finite differences of a dense Gaussian."""

import dense
import jax
import numpy as np
import pytest
from batches import random_batch
from core.conftest import quick_compilation  # noqa: F401
from numpy.testing import assert_allclose

import jaxcast as jc
from jaxcast.estimate.loops import accelerator_form

STEP = 1e-5


def exact(m, y):
    return dense.condition(m, y[np.argmax(~np.isnan(y)) :], 1)[0]


def slope(moved):
    return (moved(STEP) - moved(-STEP)) / (2 * STEP)


def test_mapped_gradients_hold_in_every_chunk_whatever_its_neighbours():
    models, m, y = random_batch(0, (1, 1, 1), (0, 0, 1), n=20)
    models[1] = models[1]._replace(ma=np.array([-1.0]))
    models[2] = models[2]._replace(sma=np.array([2.5]))
    m = m.replace(ma=np.array([x.ma for x in models]), sma=np.array([x.sma for x in models]))
    y[1, :4] = np.nan
    # Only the last chunk has a gap, and the first has a series without an answer.
    m, y = jax.tree.map(lambda x: np.concatenate([x] * 25), (m, y))
    y[99, 9] = np.nan
    y[4, 3] = np.inf
    value, (in_m, in_y) = jax.device_get(
        jax.jit(jax.vmap(jax.value_and_grad(jc.loglik, (0, 1))))(m, y)
    )
    assert np.isnan(value[4]) and not any(x[4].any() for x in jax.tree.leaves((in_m, in_y)))
    direction = np.cos(np.arange(20))
    for i in 0, 1, 2, 43, 99:
        model, series = models[i % 4], y[i]
        assert_allclose(value[i], exact(model, series), rtol=1e-9)
        along = slope(lambda x: exact(model, series + x * direction))  # noqa: B023
        assert_allclose(in_y[i] @ direction, along, rtol=1e-6)
        for name in "ar", "ma", "sma", "mean", "sigma2":
            at = getattr(model, name)
            expected = slope(lambda x: exact(model._replace(**{name: at + x}), series))  # noqa: B023
            assert_allclose(getattr(in_m, name)[i], expected, rtol=1e-6, atol=1e-7)


def test_forward_and_second_derivatives():
    model = dense.Model([], [-0.4], [], [], 1, 0, 1, 0.0, 1.0)
    y = dense.draw(np.random.default_rng(0), model, 20)

    def ours(x):
        return jc.loglik(jc.Process(ma=x[:1], d=1, sigma2=x[1]), y)

    def theirs(x):
        return exact(model._replace(ma=x[:1], sigma2=x[1]), y)

    x, v = np.array([-0.4, 1.3]), np.array([1, -2.0])

    def derivatives(x):
        backward_twice = jax.grad(lambda x: jax.grad(ours)(x) @ v)(x)
        return jax.jvp(ours, (x,), (v,))[1], jax.hessian(ours)(x) @ v @ v, backward_twice @ v

    first, *second = jax.jit(derivatives)(x)
    assert_allclose(first, slope(lambda t: theirs(x + t * v)), rtol=1e-7)
    curvature = (theirs(x + 1e-4 * v) - 2 * theirs(x) + theirs(x - 1e-4 * v)) / 1e-8
    assert_allclose(second, [curvature] * 2, rtol=1e-5)


@pytest.mark.parametrize(("period", "n"), [(31, 311), (32, 311), (31, 1000)])
def test_the_largest_fused_filter_compiles_and_so_do_larger_ones(period, n):
    y = np.random.default_rng(0).normal(size=(40, n))
    m = jc.Process(ma=[0.0], sma=[0.0], period=period)
    gradient = jax.grad(lambda m: jc.loglik(m, y).sum())(m)
    assert_allclose(gradient.sma, (y[:, period:] * y[:, :-period]).sum())


def test_on_an_accelerator_no_loop_has_a_length_that_is_data():
    y = np.ones((50, 20))
    gradient = jax.jit(jax.grad(lambda m: jc.loglik(m, y).sum()))
    with accelerator_form(True):
        lowered = gradient.trace(jc.Process(ma=[0.5])).lower(lowering_platforms=("cuda",))
    lines = lowered.as_text().splitlines()
    conditions = [lines[i + 1] for i, line in enumerate(lines) if line.strip() == "cond {"]
    assert conditions and all("stablehlo.constant" in line for line in conditions)


def test_an_empty_batch_has_a_gradient_of_zero():
    def total(ar):
        return jc.loglik(jc.Process(ar=ar), np.zeros((0, 60))).sum()

    assert_allclose(jax.grad(total)(np.array([0.3, 0.1])), [0, 0])
