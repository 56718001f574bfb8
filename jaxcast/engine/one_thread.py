"""CPU devices for which XLA compiles as if the machine had one core.

Given several, it no longer fuses a loop in which two operations on large arrays could run side by
side. The engine has a block for each core already, so such a kernel only runs up to twice as slow.
No compiler option says so: the number of threads comes from the client that compiles.
"""

import os
import threading
from functools import cache
from typing import Any

import jax

_FIRST_JAX_TO_DECLINE = (0, 12, 2)
_THREADS = "PJRT_NPROC"  # read when a client is made
_lock = threading.Lock()


def one_thread_twin(device: jax.Device) -> jax.Device:
    """The device to compile for. It is `device` itself where no twin is needed or can be had."""
    if jax.__version_info__ < _FIRST_JAX_TO_DECLINE:
        return device
    with _lock:
        return _twins(device.client.local_device_count()).get(device.id, device)


@cache
def _twins(count: int) -> dict[int, jax.Device]:
    usual = os.environ.get(_THREADS)
    os.environ[_THREADS] = "1"
    try:
        from jaxlib.xla_client import make_cpu_client

        client: Any = make_cpu_client(num_devices=count)
        return {x.id: x for x in client.local_devices()}
    except (ImportError, TypeError):  # jaxlib does not promise to keep it
        return {}
    finally:
        del os.environ[_THREADS]
        if usual is not None:
            os.environ[_THREADS] = usual
