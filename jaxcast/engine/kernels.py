"""Compile each kernel once for each shape and place, and call it with 64-bit types on."""

import logging
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.stages import Compiled, Lowered

from jaxcast.core.drafts import DRAFT_OPTIONS
from jaxcast.engine import process
from jaxcast.estimate.fusion import COMPILER_OPTIONS, as_one_routine
from jaxcast.estimate.loops import accelerator_form

logger = logging.getLogger("jaxcast")

compiled: dict[tuple, Compiled] = {}
_locks: dict[tuple, threading.Lock] = defaultdict(threading.Lock)

# Loading from JAX's persistent cache takes less than this; compiling takes more.
_ANNOUNCE_SECONDS = 0.8


class Place(NamedTuple):
    """A device, and whether code for it takes the accelerator's form. A CPU can run either."""

    device: jax.Device
    accelerated: bool


@contextmanager
def jax_scope(place: Place) -> Iterator[None]:
    """The JAX settings that kernels rely on, for this thread alone."""
    with (
        jax.enable_x64(True),
        jax.default_device(place.device),
        accelerator_form(place.accelerated),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
    ):
        yield


def call(
    kernel: Callable[..., Any], static: tuple, place: Place, *args: Any, brief: bool = False
) -> Any:
    """`kernel(*static, *args)` as NumPy arrays; in the CPU's form, compiled as one routine.

    In a process that does one job, a `brief` one gets a draft: code that is not optimised.
    """
    leaves, structure = jax.tree.flatten(args)
    key: tuple = kernel, static, place, structure, tuple((x.shape, x.dtype) for x in leaves)
    draft = brief and process.does_one_job and key not in compiled
    if draft:
        key += ("draft",)
    with jax_scope(place):
        with _locks[key]:
            if key not in compiled:
                compiled[key] = _compile(partial(kernel, *static), place, args, draft)
        return jax.tree.map(np.asarray, compiled[key](*args))


def _compile(kernel: Callable[..., Any], place: Place, args: tuple, draft: bool) -> Compiled:
    if not place.accelerated:
        options = COMPILER_OPTIONS | (DRAFT_OPTIONS if draft else {})
        try:
            return _announce(jax.jit(as_one_routine(kernel)).lower(*args), options)
        except jax.errors.JaxRuntimeError as error:
            logger.warning("This JAX cannot fuse a kernel, so it will run slower: %s", error)
    return _announce(jax.jit(kernel).lower(*args), None)


def _announce(lowered: Lowered, options: dict | None) -> Compiled:
    timer = threading.Timer(_ANNOUNCE_SECONDS, logger.info, ["Compiling for this kind of model."])
    timer.daemon = True
    timer.start()
    try:
        return lowered.compile(options)
    finally:
        timer.cancel()
