"""Fuse the filter's passes inside a program that the user compiles.

Such a program has none of `fusion.COMPILER_OPTIONS`, and no second try if fusing fails. Without
the options XLA hands a large sum to a library, which a routine cannot call. So a function is fused
only in the shapes for which `vectorised` writes its sums out, and on versions that the tests cover.
"""

from collections.abc import Callable
from typing import Any

import jax

from jaxcast.estimate.fusion import as_one_routine
from jaxcast.estimate.loops import for_accelerator
from jaxcast.estimate.vectorised import CPU_LANES

_DEEPEST = 32
_FIRST_UNTESTED_JAX = (0, 13)


def fused_if_safe(function: Callable[..., Any], depth: int, lanes: int) -> Callable[..., Any]:
    """`function`, a filter with `depth` rows of state, as one routine where that is safe.

    It must have no sum over time but `sum_rows` of several lanes.
    """
    tested = jax.__version_info__ < _FIRST_UNTESTED_JAX
    safe = tested and depth <= _DEEPEST and lanes <= CPU_LANES and not for_accelerator()
    return as_one_routine(function) if safe else function
