"""From the public layout, with time last, to the internal one, with time first."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxcast.core.chunks import as_lanes, in_chunks, types_carry_sharding
from jaxcast.core.factors import Factor, Factors, difference_polynomial
from jaxcast.core.inputs import check_size, common_batch
from jaxcast.core.lags import Rows, monic
from jaxcast.core.process import Process, map_fields, terms_of

Answer = TypeVar("Answer")


class Model(NamedTuple):
    """A process, lag first. `mean` and `sigma2` have the batch axes only."""

    factors: Factors
    mean: Array
    sigma2: Array


def batch_of(argument: Any) -> tuple[int, ...]:
    """The batch shape of a process or of a time-last array."""
    return argument.batch_shape if isinstance(argument, Process) else argument.shape[:-1]


def map_arrays(function: Callable[[Array, int], Array], argument: Any) -> Any:
    """Apply `function(array, core_axes)` to a time-last array, or to each array of a process."""
    return (
        map_fields(function, argument) if isinstance(argument, Process) else function(argument, 1)
    )


def over_lanes(function: Callable[..., Answer], width: int, *arguments: Any) -> Answer:
    """`function(*arguments)` for `width` elements of the batch at a time; see `chunks`."""
    common = Batch(*arguments)
    # Outside `jit`, each reshape would take longer than one series does.
    is_bare = not common.batch and not types_carry_sharding()

    def flattened(x: Array, core_axes: int) -> Array:
        if not (isinstance(x, Array) and x.dtype == common.dtype):  # or even this would compile
            x = jnp.asarray(x, common.dtype)
        return x if is_bare else as_lanes(x, common.batch, core_axes)

    def restored(x: Array) -> Array:
        check_size(x.shape)
        return x.reshape(common.batch + x.shape[1:])

    lanes = (map_arrays(flattened, x) for x in arguments)
    answer = in_chunks(function, width, *lanes, is_bare=is_bare)
    return answer if is_bare else jax.tree.map(restored, answer)


class Batch:
    """The batch shape and dtype that some processes and time-last arrays have in common."""

    def __init__(self, *arguments: Any) -> None:
        self.batch = common_batch(*map(batch_of, arguments))
        dtype = jnp.result_type(float, *jax.tree.leaves(arguments))
        self.dtype = jnp.promote_types(dtype, jnp.float32)

    def scalars(self, x: Any, core_axes: int = 0) -> Array:
        """`x` in the common dtype, with an axis (perhaps of length 1) for each of the batch's."""
        x = jnp.asarray(x, self.dtype)
        return x.reshape((1,) * (len(self.batch) + core_axes - x.ndim) + x.shape)

    def rows(self, x: Any) -> Rows:
        """A time-last array, time first."""
        return jnp.moveaxis(self.scalars(x, 1), -1, 0)

    def lag_first(self, m: Process) -> Model:
        """The polynomials, mean and shock variance of `m`, unchecked."""
        factors = tuple(
            Factor(
                ar=monic(self.rows(-x.ar)),
                ma=monic(self.rows(x.ma)),
                diff=self.rows(difference_polynomial(x.differences)),
                period=x.period,
            )
            for x in terms_of(m)
        )
        return Model(Factors(factors), self.scalars(m.mean), self.scalars(m.sigma2))
