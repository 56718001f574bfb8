"""Compile a public function's body, and refuse requests that have no answer.

A body states its conditions once. Where one fails, concrete input raises `InputError` and traced
input gives NaN for that batch element. The element is computed on harmless stand-ins, so that it
cannot spoil the gradient of an argument that it shares with the others.
"""

import functools
import inspect
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcast.core.batch import Batch, Model, batch_of, over_lanes
from jaxcast.core.drafts import EAGER_VALUES
from jaxcast.core.factors import Factors
from jaxcast.core.fields import NEGATIVE_VARIANCE
from jaxcast.core.inputs import check_size, is_traced, value_of
from jaxcast.core.kalman import since_first
from jaxcast.core.lags import Rows, row_numbers
from jaxcast.core.process import Process
from jaxcast.core.roots import is_stable
from jaxcast.errors import InputError

Answer = TypeVar("Answer")

# Lanes in a chunk, for work on a process alone and for a filter, which also holds a series.
PROCESS_LANES = 512
FILTER_LANES = 128
_KEPT_SETTINGS = 128

_NOT_STATIONARY = (
    "The process is not stationary: {} has a root on or inside the unit circle. "
    "Check the signs of the coefficients, and give unit roots as d or D."
)
_NOT_INVERTIBLE = (
    "The process is not invertible: {} has a root on or inside the unit circle. "
    "For a root inside, use jaxcast.invertible_twin; for one on it, difference less."
)


class Call(Batch):
    """The layout of one call's arguments, and the batch elements that have an answer."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.healthy = jnp.ones((), bool)
        self.failures: OrderedDict[str, Array] = OrderedDict()

    def require(self, holds: Array | bool, message: str) -> None:
        """State a condition on each batch element. Only its first failure is reported."""
        failed = jnp.broadcast_to(self.healthy & jnp.logical_not(holds), self.batch)
        self.failures[message] = self.failures.get(message, False) | failed
        self.healthy &= holds

    def model(self, m: Process, stationary: bool = False, invertible: bool = False) -> Model:
        """`m`, lag first. If asked, its AR part must be stationary and its MA part invertible."""
        factors, mean, sigma2 = self.lag_first(m)
        # Only an earlier computation, such as a failed fit, can leave NaN in a process: pass it on.
        self.healthy &= jnp.isfinite(mean) & jnp.isfinite(sigma2)
        for factor in factors:
            self.healthy &= jnp.isfinite(factor.ar).all(0) & jnp.isfinite(factor.ma).all(0)
        self.require(sigma2 >= 0, NEGATIVE_VARIANCE)
        parts = []
        for factor in factors:
            name = "{}" if factor.period == 1 else "s{}"
            if factor.period > 1 and isinstance(m.period, tuple):
                name += f" of period {factor.period}"
            ar = self._polynomial(factor.ar, stationary, _NOT_STATIONARY.format(name.format("ar")))
            ma = self._polynomial(factor.ma, invertible, _NOT_INVERTIBLE.format(name.format("ma")))
            parts.append(replace(factor, ar=ar, ma=ma))
        return Model(
            Factors(tuple(parts)),
            jnp.where(jnp.isfinite(mean), mean, 0),
            jnp.where(jnp.isfinite(sigma2) & (sigma2 >= 0), sigma2, 1),
        )

    def _polynomial(self, polynomial: Rows, must_be_stable: bool, message: str) -> Rows:
        """`polynomial`, with 1 standing in wherever it is unusable."""
        if polynomial.shape[0] == 1:
            return polynomial
        if must_be_stable:
            sound = is_stable(polynomial)
            self.require(sound, message)
        else:
            sound = jnp.isfinite(polynomial).all(0)
        return jnp.where(sound | (row_numbers(polynomial) == 0), polynomial, 0)

    def series(self, y: Array, gaps: bool = True, name: str = "y") -> Rows:
        """`y`, time first. Without `gaps`, only leading NaN are allowed."""
        y = self.rows(y)
        unusable = jnp.isinf(y)
        self.require(
            ~unusable.any(0),
            f"{name} holds an infinite value. Correct it, or mark it as missing with NaN.",
        )
        if not gaps:
            missing = jnp.isnan(y) & since_first(~jnp.isnan(y))
            self.require(
                ~missing.any(0),
                f"{name} has NaN after its first value, and this computation is not defined with "
                "gaps. Fill them first, for instance with jaxcast.interpolate.",
            )
            unusable |= missing
        return jnp.where(unusable, 0, y)

    def observations(self, y: Rows, needed: Array | int, described: str) -> None:
        """Require `needed` values that are not NaN."""
        self.require(
            (~jnp.isnan(y)).sum(0) >= needed,
            f"y has too few observations: this needs at least {described}. Give a longer series.",
        )

    def finite(self, x: Array, name: str) -> Rows:
        """`x`, time first, with no NaN at all."""
        x = self.rows(x)
        self.require(
            jnp.isfinite(x).all(0), f"{name} holds NaN or an infinite value. Give finite numbers."
        )
        return jnp.where(jnp.isfinite(x), x, 0)

    def positive(self, x: Array, message: str) -> Array:
        """`x`, which must be above zero."""
        self.require(x > 0, message)
        return jnp.where(x > 0, x, 1)

    def answer(self, x: Array) -> Array:
        """A time-first result, time last, with the whole batch shape and NaN where it failed."""
        core = x.ndim - len(self.batch)
        check_size(self.batch + x.shape[:core])
        x = jnp.broadcast_to(jnp.where(self.healthy, x, jnp.nan), x.shape[:core] + self.batch)
        return jnp.moveaxis(x, range(core), range(-core, 0))


def checked(body: Callable[..., Answer], lanes: int | None = None) -> Callable[..., Answer]:
    """Compile `body(call, *processes_and_arrays, **static)`; callers leave out `call`.

    With `lanes`, every batch and every mapped axis is run in chunks of that width. Otherwise only
    a long list of processes is, since other batches share work along their broadcast axes.
    """
    parameters = inspect.signature(body).parameters.values()

    def once(*arguments: Any, **static: Any) -> tuple[Answer, OrderedDict[str, Array]]:
        call = Call(*arguments)
        return body(call, *arguments, **static), call.failures

    @functools.lru_cache(_KEPT_SETTINGS)
    def with_settings(**static: Any) -> Callable[..., tuple[Answer, OrderedDict[str, Array]]]:
        return functools.partial(once, **static)

    def run(*arguments: Any, **static: Any) -> tuple[Answer, OrderedDict[str, Array]]:
        batch = Batch(*arguments).batch
        long_list = len(batch) == 1 and batch[0] > 4 * PROCESS_LANES
        if lanes or (long_list and batch_of(arguments[0]) == batch):
            return over_lanes(with_settings(**static), lanes or PROCESS_LANES, *arguments)
        return once(*arguments, **static)

    run.__name__ = body.__name__
    compiled = jax.jit(
        run, static_argnames=[p.name for p in parameters if p.kind is p.KEYWORD_ONLY]
    )

    @functools.wraps(body)
    def wrapper(*arguments: Any, **static: Any) -> Answer:
        # Outside `jit`, the chunks of a small derivative are compiled as drafts.
        eager = lanes and _is_small_derivative(arguments)
        answer, failures = (run if eager else compiled)(*arguments, **static)
        if not is_traced((arguments, failures)):
            for message, failed in failures.items():
                _raise_if_any(np.asarray(failed), message)
        return answer

    return wrapper


def checked_in_lanes(lanes: int) -> Callable[[Callable[..., Answer]], Callable[..., Answer]]:
    """`checked`, for the functions that are differentiated over large batches."""
    return functools.partial(checked, lanes=lanes)


def _is_small_derivative(arguments: tuple) -> bool:
    """Whether a few numbers are being differentiated, under neither `jit` nor `vmap`."""
    values = map(value_of, jax.tree.leaves(arguments))
    return is_traced(arguments) and all(
        x is not None and np.size(x) <= EAGER_VALUES for x in values
    )


def _raise_if_any(failed: np.ndarray, message: str) -> None:
    if not failed.any():
        return
    if failed.size > 1:
        first = np.argwhere(failed)[0].tolist()
        message += (
            f" This concerns {failed.sum():,} of {failed.size:,} in the batch, first {first}."
        )
    raise InputError(message)


def as_process(m: Any, name: str = "m") -> Process:
    """`m`, which must be a process."""
    if not isinstance(m, Process):
        raise InputError(
            f"{name} must be a jaxcast.Process, not {type(m).__name__}. "
            "Build one with jaxcast.Process(...), or take a fit's .process."
        )
    return m
