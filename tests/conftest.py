import inspect
import os
import tempfile
import types

import jax
import pytest
import scipy.linalg  # noqa: F401  (loads its BLAS, so that the limit below reaches it)
from beartype import beartype
from jaxtyping import jaxtyped
from threadpoolctl import threadpool_limits

import jaxcast

# The test processes and the commands that they start share one run's compiled kernels.
if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
    _cache = tempfile.TemporaryDirectory(prefix="jaxcast-tests-", ignore_cleanup_errors=True)
    os.environ["JAX_COMPILATION_CACHE_DIR"] = _cache.name
os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.5"
jax.config.update("jax_compilation_cache_dir", os.environ["JAX_COMPILATION_CACHE_DIR"])
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.5)
jax.config.update("jax_enable_x64", True)
# Dask's profiler calls sys._current_frames, which can deadlock with Arrow's threads.
os.environ["DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED"] = "False"
# Tests run side by side on small problems, where waiting BLAS threads only burn time.
threadpool_limits(1)
# Most tests compile for longer than they run. The engine's kernels set a level of their own.
os.environ["XLA_FLAGS"] = "--xla_backend_optimization_level=0 " + os.getenv("XLA_FLAGS", "")
if jax.__version_info__[:2] == (0, 10):
    # The older code generator compiles about three times as fast. Later versions lack the flag.
    os.environ["XLA_FLAGS"] = "--xla_cpu_use_fusion_emitters=false " + os.environ["XLA_FLAGS"]
if jax.__version_info__[:2] == (0, 12):
    # This pass takes a third of a large kernel's compilation, and changes no number.
    _skip = "-opt-disable=alignment-from-assumptions,-opt-bisect-verbose=false"
    os.environ["XLA_FLAGS"] = f"--xla_backend_extra_options={_skip} " + os.environ["XLA_FLAGS"]


@pytest.fixture(autouse=True)
def every_kernel_fuses(caplog):
    """The fallback gives the same numbers, so no other test would notice it."""
    yield
    assert not [x for x in caplog.get_records("call") if "will run slower" in x.getMessage()]


def with_checked_answer(function):
    """Hold the answer to its annotated shape. Arguments are left to jaxcast's own messages."""
    copy = types.FunctionType(function.__code__, function.__globals__, None, function.__defaults__)
    copy.__kwdefaults__ = function.__kwdefaults__
    copy.__annotations__ = {"return": function.__annotations__["return"]}
    return jaxtyped(copy, typechecker=beartype)


for name, module in jaxcast._MODULES.items():
    if module.startswith(("core.", "estimate.loglik")) and inspect.isfunction(
        getattr(jaxcast, name)
    ):
        setattr(jaxcast, name, with_checked_answer(getattr(jaxcast, name)))
