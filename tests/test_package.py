import subprocess
import sys

import jaxcast


def test_every_public_name_resolves():
    assert sorted(jaxcast._MODULES) == sorted(jaxcast.__all__)
    assert all(getattr(jaxcast, name).__doc__ for name in jaxcast.__all__)


def test_importing_changes_nothing_and_loads_little():
    code = """
import sys, jaxcast
assert not {"jax", "polars", "pandas", "matplotlib"} & set(sys.modules)
import jax
before = dict(jax.config.values)
jaxcast.Process, jaxcast.fit
assert not {"polars", "pandas", "matplotlib"} & set(sys.modules)
jaxcast.ARIMA
assert not {"pandas", "matplotlib", "dask", "optax"} & set(sys.modules)
assert all(jax.config.values[name] == value for name, value in before.items())
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_first_use_makes_no_function_compile_again():
    """Names load on first use, which may be in the middle of tracing a user's function."""
    code = """
import jax, jaxcast
traces = []
counted = jax.jit(lambda x: traces.append(jaxcast.fit) or x)
counted(1.0)
jaxcast.ARIMA().fit([3.0, 1, 4, 1, 5, 9, 2, 6])
counted(1.0)
assert len(traces) == 1
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
