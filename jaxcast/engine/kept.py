"""Keep whole CPU kernels in the cache's folder, under a name that is known before any tracing.

JAX names its own entries after the traced program, and tracing takes longer than loading.
"""

import hashlib
import math
import os
import pickle
import platform
import sys
import tempfile
import threading
import uuid
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize
from jax.stages import Compiled

from jaxcast.cache import folder_in_use
from jaxcast.version import __version__

_LEAST_SECONDS = "jax_persistent_cache_min_compile_time_secs"
_usual_seconds: list[float] = []  # the user's value of that option, once for each build under way
_lock = threading.Lock()


def _digest_of_source() -> bytes:
    package = Path(__file__).parents[1]
    files = (x for name in ("core", "estimate", "engine") for x in (package / name).rglob("*.py"))
    return hashlib.sha256(b"".join(x.read_bytes() for x in sorted(files))).digest()


# Read now: the files may be edited later, while this process keeps the code that it has imported.
_SOURCE = _digest_of_source()


@cache
def _processor() -> str:
    """Machines that share a folder may differ in the instructions that they know."""
    with suppress(OSError), open("/proc/cpuinfo") as lines:
        return next((x for x in lines if x.startswith(("flags", "Features"))), platform.node())
    return platform.node()


def _path_for(description: tuple) -> Path | None:
    """For the kernel that this describes in full, if the cache is a local folder of any size."""
    folder = folder_in_use()
    options = jax.config.values | {_LEAST_SECONDS: None}
    is_limited = options["jax_compilation_cache_max_size"] >= 0  # JAX evicts only its own entries
    is_off = not options["jax_enable_compilation_cache"]
    if is_off or is_limited or not folder or not os.path.isdir(folder):
        return None
    versions = __version__, sys.version, jax.__version__, jaxlib.__version__, np.__version__
    settings = os.environ.get("XLA_FLAGS"), sorted(options.items())
    text = repr((description, _SOURCE, versions, settings, platform.machine(), _processor()))
    return Path(folder, f"jaxcast-{hashlib.sha256(text.encode()).hexdigest()}.kernel")


@contextmanager
def _without_jax_entries() -> Iterator[None]:
    """JAX would take a tenth of a brief compilation to write a copy that nothing reads."""
    with _lock:
        _usual_seconds.append(
            _usual_seconds[0] if _usual_seconds else jax.config.values[_LEAST_SECONDS]
        )
        jax.config.update(_LEAST_SECONDS, math.inf)
    try:
        yield
    finally:
        with _lock:
            usual = _usual_seconds.pop()
            if not _usual_seconds and jax.config.values[_LEAST_SECONDS] == math.inf:
                jax.config.update(_LEAST_SECONDS, usual)


def kept_or_built(
    description: tuple,
    device: jax.Device,
    function: Callable[..., Any],
    build: Callable[[Callable[..., Any]], Compiled],
) -> Compiled:
    """`build(function)` on `device`, unless a process has kept it. This renames the `function`."""
    path = _path_for(description)
    if path is not None:
        with suppress(Exception):  # it is absent or damaged, and building mends either
            return _loaded(pickle.loads(zlib.decompress(path.read_bytes())), device)
    elif folder_in_use():
        return build(function)
    # What comes from JAX's cache cannot be saved whole again. A new name is never found there.
    function.__name__ = f"kernel_{uuid.uuid4().hex}"
    with _without_jax_entries():
        kernel = build(function)
    if path is not None:
        _keep(kernel, path)
    return _moved(kernel, device)


def _keep(kernel: Compiled, path: Path) -> None:
    """A full disk, or a JAX that cannot save it, only costs later runs time."""
    with suppress(Exception), tempfile.TemporaryDirectory(dir=path.parent) as folder:
        unseen = Path(folder, path.name)
        unseen.write_bytes(zlib.compress(pickle.dumps(serialize(kernel)), 1))
        unseen.replace(path)


def _loaded(saved: tuple, device: jax.Device) -> Compiled:
    code, arguments, results = saved
    return deserialize_and_load(code, arguments, results, device.client, [device])


def _moved(kernel: Compiled, device: jax.Device) -> Compiled:
    """From a `one_thread_twin`. There, what is left unfused would queue for that one thread."""
    if jax.tree.leaves(kernel.output_shardings)[0].device_set != {device}:
        with suppress(Exception):
            return _loaded(serialize(kernel), device)
    return kernel
