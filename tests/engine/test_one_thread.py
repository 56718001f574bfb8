"""Kernels are fused however many cores the machine has."""

import os
import subprocess
import sys

import jax
import pytest

from jaxcast.engine import one_thread
from jaxcast.engine.runtime import available_cores

SIDE_BY_SIDE = """
import os, sys, jax, numpy as np
from jaxcast.engine import kernels

def kernel(*arrays):
    return jax.lax.fori_loop(0, 3, lambda i, xs: [2 * x + i for x in xs], list(arrays))

device = jax.devices("cpu")[0]
for size in (2**16, 2**17):
    found = kernels.call(kernel, (), kernels.Place(device, False), *np.ones((12, size)))
    assert (np.array(found) == 12).all()
    print("next", file=sys.stderr, flush=True)
    kernels.one_thread_twin = lambda device: device
assert all(x.output_shardings[0].device_set == {device} for x in kernels.compiled.values())
assert os.environ["PJRT_NPROC"] == "2"
"""


@pytest.mark.skipif(
    jax.__version_info__[:2] != (0, 12)
    or jax.__version_info__ < (0, 12, 2)
    or available_cores() < 2,
    reason="it reads this XLA's log of what it leaves for several cores",
)
def test_a_loop_of_independent_operations_is_fused_only_for_the_twin():
    settings = {"TF_CPP_MIN_LOG_LEVEL": "0", "TF_CPP_VMODULE": "thunk_emitter=5", "PJRT_NPROC": "2"}
    environment = os.environ | settings | {"JAX_COMPILATION_CACHE_DIR": ""}
    command = [sys.executable, "-c", SIDE_BY_SIDE]
    out = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    declined = ["independent kernels" in log for log in out.stderr.split("next\n")[:2]]
    assert declined == [False, True]


def test_a_jaxlib_that_makes_no_clients_leaves_the_device_as_it_is(monkeypatch):
    monkeypatch.setattr(one_thread, "_FIRST_JAX_TO_DECLINE", (0,))
    monkeypatch.setattr(one_thread, "_twins", one_thread._twins.__wrapped__)
    monkeypatch.delenv("PJRT_NPROC", raising=False)
    device = jax.devices("cpu")[0]
    assert one_thread.one_thread_twin(device).client is not device.client
    monkeypatch.delattr("jaxlib.xla_client.make_cpu_client")
    assert one_thread.one_thread_twin(device) is device
    assert "PJRT_NPROC" not in os.environ
