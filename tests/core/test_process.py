import pickle
import subprocess
import sys

import dense
import jax
import numpy as np
import optax
import pandas as pd
import pytest
from batches import random_batch
from numpy.testing import assert_allclose, assert_array_equal

import jaxcast as jc


def test_importing_the_package_loads_no_jax():
    script = "import sys, jaxcast; jaxcast.InputError; sys.exit('jax' in sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)


def test_textbook_notations_give_the_same_process():
    m = jc.Process([0.5, 0.2], [0.3], [0.4], [-0.6], d=1, period=4, mean=10)
    box_jenkins = jc.Process.from_box_jenkins(
        ar=[0.5, 0.2], ma=[-0.3], sar=[0.4], sma=[0.6], d=1, period=4, intercept=1.8
    )
    whole = jc.Process.from_polynomials(
        [1, -0.5, -0.2], [1, 0.3], [1, -0.4], [1, -0.6], d=1, period=4, mean=10
    )
    for other in box_jenkins, whole, pickle.loads(pickle.dumps(m)):
        jax.tree.map(assert_allclose, other, m)


@pytest.mark.parametrize(
    "fields, printed",
    [
        ({}, "ARIMA(0,0,0): yₜ = eₜ,  σ² = 1"),
        ({"ar": [0, 0.5], "mean": 3}, "ARIMA(2,0,0): (1 - 0.5B²)(yₜ - 3) = eₜ,  σ² = 1"),
        (
            {"ma": [-1], "sma": [0.21], "d": 2, "D": 1, "period": 12, "sigma2": 0.5},
            "ARIMA(0,2,1)(0,1,1)[12]: (1 - B)²(1 - B¹²) yₜ = (1 - B)(1 + 0.21B¹²) eₜ,  σ² = 0.5",
        ),
        ({"ar": [[0.1], [0.2]]}, "ARIMA(1,0,0), a batch of shape (2,)"),
    ],
)
def test_a_process_prints_its_equation(fields, printed):
    assert str(jc.Process(**fields)) == printed


@pytest.mark.parametrize(
    "build, cause",
    [
        (lambda: jc.Process(sigma2=-1), "negative"),
        (lambda: jc.Process(ar=[np.nan]), "finite"),
        (lambda: jc.Process(ar=[1j]), "real numbers"),
        (lambda: jc.Process(d=-1), "at least 0"),
        (lambda: jc.Process(sma=[0.5]), "need a period"),
        (lambda: jc.Process(D=5, period=9000), "above the limit"),
        (lambda: jc.Process(ar=np.zeros((2, 1)), mean=np.zeros(3)), "do not broadcast"),
        (lambda: jc.Process().replace(phi=[0.5]), "no field 'phi'"),
        (lambda: jc.Process.from_polynomials(ar=[0.5]), "must start with 1"),
        (lambda: jc.Process.from_box_jenkins(ar=[1], intercept=1), "unit root"),
        (lambda: jc.Process.from_box_jenkins(mean=1), "intercept"),
    ],
)
def test_a_wrong_field_is_named(build, cause):
    with pytest.raises(jc.InputError, match=cause):
        build()


def test_a_gradient_prints_its_fields_and_still_updates_its_process():
    m = jc.Process(ar=[0.5], d=1)
    gradient = jax.grad(lambda m: (m.ar**2).sum() - m.sigma2)(m)
    assert str(gradient) == "Process(ar=[1.], mean=0., sigma2=-1., d=1)"
    assert "yₜ" not in str(gradient.replace(mean=1.0)) + str(gradient.broadcast())
    assert jax.tree.structure(gradient) == jax.tree.structure(m)
    moved = jax.tree.map(lambda x, slope: x - slope / 4, m, gradient)
    assert moved.equation() == "ARIMA(1,1,0): (1 - 0.25B)(1 - B) yₜ = eₜ,  σ² = 1.25"
    assert "yₜ" in str(pickle.loads(pickle.dumps(m))) and "yₜ" in str(m.replace(d=0))


def test_a_process_holds_axes_gradients_and_optimiser_states():
    m = jc.Process(ar=[[0.1], [0.2]], d=1)
    axes = jax.tree.unflatten(jax.tree.structure(m), [0, None, None, None, None, None])
    assert_allclose(jax.vmap(lambda m: jc.psi_weights(m, 2)[1], (axes,))(m), [1.1, 1.2])
    gradient = jax.grad(lambda m: -m.sigma2)(m)
    optimiser = optax.sgd(0.5, momentum=0.9)
    moved = optax.apply_updates(m, optimiser.update(gradient, optimiser.init(m))[0])
    assert (gradient.sigma2, moved.sigma2, moved.d, m.sigma2) == (-1, 1.5, 1, 1)


@pytest.mark.parametrize(
    "ar, y, dtype",
    [
        ([0.5], np.float32([1, 2]), np.float32),
        (np.float32([0.5]), [1, 2.0], np.float32),
        (np.float64([0.5]), np.float32([1, 2]), np.float64),
        ([0.5], np.int32([1, 2]), np.float64),
        ([0.5], np.float16([1, 2]), np.float32),
        (0.5, pd.Series([None, 2], dtype="Float64"), np.float64),
        (0.5, np.ma.array([2.0, 2.0], mask=[True, False]), np.float64),
    ],
)
def test_python_numbers_adopt_the_precision_of_arrays(ar, y, dtype):
    mean = jc.forecast(jc.Process(ar, mean=1), y, 1).mean
    assert (mean.dtype, mean[0]) == (dtype, 1.5)


def test_roots_match_numpy():
    models, m, _ = random_batch(0, (3, 0, 3), (2, 0, 2))
    for model, *found in zip(models, *jax.device_get((m.ar_roots(), m.ma_roots())), strict=True):
        for roots, polynomial in zip(found, dense.polynomials(model)[:2], strict=True):
            assert_allclose(np.poly(1 / np.asarray(roots)), polynomial, atol=1e-10)
            assert_allclose(np.abs(roots), np.sort(np.abs(np.roots(polynomial[::-1]))))
    assert_allclose(jc.Process(ar=[0.5, 0]).ar_roots(), [2, np.inf])


def test_stationarity_and_invertibility_agree_with_the_roots_and_need_no_cpu():
    c = np.random.default_rng(0).uniform(-1.2, 1.2, (300, 4))
    m = jc.Process(-c[:, :3], c[:, :3], -c[:, 3:], c[:, 3:], period=2)
    expected = [np.abs(np.roots([1, *x[:3]])).max() < 1 and abs(x[3]) < 1 for x in c]
    both = jax.jit(lambda m: (m.is_stationary(), m.is_invertible()))
    assert 30 < sum(expected) < 270
    assert_array_equal(both(m), [expected, expected])
    assert "custom_call" not in both.trace(m).lower(lowering_platforms=("cuda",)).as_text()
    assert not jc.Process(d=1).is_stationary() and not jc.Process(ma=[-0.7, -0.3]).is_invertible()
