"""Compile each kernel once for each shape and place, and call it with 64-bit types on."""

import logging
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.stages import Compiled, Lowered

from jaxcast.core.drafts import DRAFT_OPTIONS, drafting
from jaxcast.core.fusion import COMPILER_OPTIONS, as_one_routine
from jaxcast.engine.kept import kept_or_built
from jaxcast.engine.one_thread import one_thread_twin
from jaxcast.engine.stack import with_room
from jaxcast.estimate.loops import accelerator_form, for_accelerator

logger = logging.getLogger("jaxcast")

compiled: dict[tuple, Compiled] = {}
is_compiling = threading.Event()  # set for good once the first kernel has gone to XLA
_locks: dict[tuple, threading.Lock] = defaultdict(threading.Lock)

# Loading from a cache takes less than this; compiling takes more.
_ANNOUNCE_SECONDS = 0.8


class Place(NamedTuple):
    """A device, and whether code for it takes the accelerator's form. A CPU can run either."""

    device: jax.Device
    accelerated: bool


def _form_for(place: Place) -> AbstractContextManager:
    is_usual = for_accelerator() == place.accelerated
    return nullcontext() if is_usual else accelerator_form(place.accelerated)


@contextmanager
def jax_scope(place: Place) -> Iterator[None]:
    """The JAX settings that kernels rely on, for this thread alone."""
    with (
        jax.enable_x64(True),
        jax.default_device(place.device),
        _form_for(place),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
    ):
        yield


def call(
    kernel: Callable[..., Any], static: tuple, place: Place, *args: Any, draft: bool = False
) -> Any:
    """`kernel(*static, *args)` as NumPy arrays; in the CPU's form, compiled as one routine.

    A `draft` is not optimised, unless the optimised kernel is at hand already.
    """
    leaves, structure = jax.tree.flatten(args)
    key: tuple = kernel, static, place, structure, tuple((x.shape, x.dtype) for x in leaves)
    draft = draft and key not in compiled
    if draft:
        key += ("draft",)
    with jax_scope(place):
        with _locks[key]:
            if key not in compiled:
                compiled[key] = with_room(partial(_compile, key, args, draft))
        return jax.tree.map(np.asarray, compiled[key](*args))


def _compile(key: tuple, args: tuple, draft: bool) -> Compiled:
    kernel, static, place, *_ = key
    function = partial(kernel, *static)
    options = COMPILER_OPTIONS | (DRAFT_OPTIONS if draft else {})
    builder = place.device if draft or place.accelerated else one_thread_twin(place.device)

    def build(routine: Callable[..., Any]) -> Compiled:
        with drafting(draft), jax.default_device(builder):
            lowered = jax.jit(routine).lower(*args)
        return _announce(lowered, options)

    if not place.accelerated:
        description = kernel.__module__, kernel.__qualname__, options, *key[1:]
        try:
            return kept_or_built(description, place.device, as_one_routine(function), build)
        except jax.errors.JaxRuntimeError as error:
            logger.warning("This JAX cannot fuse a kernel, so it will run slower: %s", error)
    return _announce(jax.jit(function).lower(*args), None)


def _announce(lowered: Lowered, options: dict | None) -> Compiled:
    timer = threading.Timer(_ANNOUNCE_SECONDS, logger.info, ["Compiling for this kind of model."])
    timer.daemon = True
    timer.start()
    is_compiling.set()
    try:
        return lowered.compile(options)
    finally:
        timer.cancel()
