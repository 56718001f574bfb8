"""Fuse the filter's passes inside a program that the user compiles.

Such a program has none of `fusion.COMPILER_OPTIONS`, and no second try if fusing fails. Without
the options XLA hands a large sum to a library and a large array to threads, neither of which a
routine can call. So a function is fused only on small arrays, in the shapes for which `vectorised`
writes its sums out, and on versions that the tests cover.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
from jax import Array

from jaxcast.estimate.fusion import as_one_routine
from jaxcast.estimate.loops import for_accelerator
from jaxcast.estimate.vectorised import CPU_LANES

_DEEPEST = 32
_MOST_BYTES = 110_000
_FIRST_UNTESTED_JAX = (0, 13)


def fused_if_safe(
    function: Callable[..., Any], depth: int, lanes: int, data: Array
) -> Callable[..., Any]:
    """`function`, a filter with `depth` rows of state over `data`, as one routine if safe.

    It must have no sum over time but `sum_rows` of several lanes. `data` has time first and the
    series last.
    """
    tested = jax.__version_info__ < _FIRST_UNTESTED_JAX
    a_step = math.prod(data.shape[1:-1]) * lanes * data.dtype.itemsize
    fits = (len(data) + depth) * a_step <= _MOST_BYTES and depth <= _DEEPEST and lanes <= CPU_LANES
    safe = tested and fits and not for_accelerator()
    return as_one_routine(function) if safe else function
