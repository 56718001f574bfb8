"""The loop over chunks gives what the plain function gives, under every transformation."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxcast.core.chunks import in_chunks

RNG = np.random.default_rng(0)
SHARED, OWN = RNG.normal(size=(1, 2)), RNG.normal(size=(5, 2))


def plain(shared, own):
    return jnp.sin(shared * own).prod(1), own[:, 0] > 0


def chunked(shared, own):
    return in_chunks(plain, 2, shared, own)


def plain_alone(shared, own):
    return jax.tree.map(lambda x: x[0], plain(shared[None], own[None]))


def bare(shared, own):
    return in_chunks(plain, 2, shared, own, is_bare=True)


def total(f):
    return lambda *x: (f(*x)[0] ** 2).sum()


@pytest.mark.parametrize(
    "transform",
    [
        lambda f: f,
        lambda f: lambda a, b: f(a, b[:0]),
        lambda f: jax.grad(total(f), (0, 1)),
        lambda f: jax.hessian(total(f), (0, 1)),
        lambda f: jax.jacrev(jax.jacrev(total(f))),
        lambda f: jax.jacrev(jax.jacfwd(total(f)), 1),
        lambda f: lambda a, b: jax.vmap(jax.grad(total(f)), (None, 1))(a, b[None]),
        lambda f: lambda a, b: jax.vmap(f, (0, None))(b[:, None], b),
    ],
)
def test_transformations_agree(transform):
    both = jax.jit(lambda *x: (transform(chunked)(*x), transform(plain)(*x)))
    jax.tree.map(lambda a, b: assert_allclose(a, b, atol=1e-14), *both(SHARED, OWN))


@pytest.mark.parametrize(
    "transform",
    [
        lambda f: f,
        lambda f: jax.hessian(total(f), (0, 1)),
        lambda f: jax.grad(lambda *x: jax.grad(total(f))(*x).sum(), (0, 1)),
        lambda f: lambda a, _: jax.vmap(jax.grad(total(f)), (None, 0))(a, OWN),
    ],
)
def test_one_lane_needs_no_axis(transform):
    both = jax.jit(lambda *x: (transform(bare)(*x), transform(plain_alone)(*x)))
    jax.tree.map(lambda a, b: assert_allclose(a, b, atol=1e-14), *both(SHARED[0], OWN[0]))


def test_under_shard_map_an_answer_still_varies_by_device():
    mesh = jax.sharding.AbstractMesh((5,), ("devices",), (jax.sharding.AxisType.Auto,))
    by_device = jax.P("devices")

    def claimed(out_specs):
        mapped = jax.shard_map(
            chunked, mesh=mesh, in_specs=(jax.P(), by_device), out_specs=out_specs
        )
        return jax.eval_shape(mapped, SHARED, OWN)

    assert claimed(by_device)[0].shape == (5,)
    with pytest.raises(ValueError, match="replicat"):
        claimed(jax.P())


def test_a_mapped_gradient_keeps_no_history_of_the_whole_batch():
    def power(x):
        return jax.lax.scan(lambda z, _: (jnp.sin(z) * x, None), x, length=100)[0]

    gradients = jax.jit(jax.vmap(jax.grad(lambda x: in_chunks(power, 8, x[None])[0])))
    x = np.ones(10_000)
    assert gradients.lower(x).compile().memory_analysis().temp_size_in_bytes < 5 * x.nbytes


@pytest.mark.parametrize("lanes", [5, 600])  # a draft, and optimised code
def test_outside_jit_a_gradient_agrees_and_compiles_once(lanes, caplog):
    own = np.resize(OWN, (lanes, 2))
    gradient = jax.grad(total(chunked), (0, 1))
    expected = jax.jit(jax.grad(total(plain), (0, 1)))(SHARED, own)
    jax.tree.map(lambda a, b: assert_allclose(a, b, rtol=1e-12), gradient(SHARED, own), expected)
    with jax.log_compiles():
        gradient(SHARED, own + 1)
    assert "Compiling" not in caplog.text
