"""The filter of `core.schur` and its adjoint, written to work in place.

Where that filter shifts its state by a row each step, these move a window along an array, so
nothing is copied. The adjoint undoes the rotations on its way back, and so needs two records a
step where automatic differentiation keeps 3r. Both stop at the longest lane's end.
docs/adjoint.md derives the equations.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcast.core.lags import Rows
from jaxcast.core.schur import Generators
from jaxcast.estimate.loops import Tapes, along_time
from jaxcast.estimate.vectorised import apart, once, put, row, window, window_inner, zeros_like


class Trail(NamedTuple):
    """What the forward pass leaves for the backward one."""

    gain: Rows
    changes: Rows  # row t is the head of step t's change, and the last change follows
    precisions: Rows  # of the innovations; zero past a lane's end
    variance: Array  # of the innovation after the last


def forward(start: Generators, u: Array, length: Array) -> tuple[Array, Trail]:
    """The innovations of `u`, (time, column, lane), which needs r spare rows at its end."""
    r = len(start.gain)
    end = once(length.astype(u.dtype))  # whole numbers would give masks of the wrong width

    def step(time: Array, t: Array | int, state: tuple, tapes: Tapes) -> tuple[tuple, Tapes]:
        precision, k, gain = state
        errors, changes, precisions = tapes
        now = time.astype(u.dtype)
        precisions = put(precisions, jnp.where(now < end, precision, 0), t)
        weighted = row(errors, t) * row(precisions, t)
        errors = put(errors, window(errors, t + 1, r) - weighted * gain[:, None], t + 1)
        changes = put(changes, window(changes, t + 1, r) - k * gain, t + 1)
        gain = gain * (1 - k * k) - k * window(changes, t + 1, r)
        # Found a step ahead, these need no launch of their own on an accelerator.
        precision = precision / (1 - k * k)
        k = jnp.where(now + 1 < end, row(changes, t + 1), 0) * precision
        return (precision, k, gain), (errors, changes, precisions)

    first_k = jnp.where(length > 0, start.change[0], 0) / start.variance
    state = 1 / start.variance, first_k, start.gain
    changes = put(jnp.broadcast_to(0 * start.change[0], u[:, 0].shape), start.change, jnp.int32(0))
    tapes: Tapes = u, changes, zeros_like(u[:, 0])
    (precision, _, gain), tapes = along_time(step, state, tapes, (r, r, 0), length.max())
    errors, changes, precisions = tapes
    return errors, Trail(gain, changes, precisions, 1 / precision)


def backward(
    trail: Trail,
    errors: Array,
    per_log: Array,
    length: Array,
    seeds: Array | None = None,
    end_bar: Generators | None = None,
) -> tuple[Generators, Array]:
    """A loss's derivatives (named `_bar`) in the first generators and in `u`.

    The loss is Σ (seed · error · precision / 2 + per_log · log variance). The seeds are linear in
    the errors, and by default equal them. If the loss depends on the last generators too, `end_bar`
    has those derivatives, as in `trail`. `u` must be zero from r rows after the longest lane's end.
    """
    r = len(trail.gain)

    # A row of the seeds is read once, and then takes a derivative. So does one of the precisions,
    # unless `end_bar` brings an array. That spares clearing two arrays, and room in the cache.
    def step(time: Array, t: Array | int, state: tuple, tapes: Tapes) -> tuple[tuple, Tapes]:
        gain, variance_bar, gain_bar = state
        changes, changes_bar, u_bar = tapes
        held = apart(lambda: row(changes_bar, t))
        precision = row(trail.precisions, time) if end_bar else held
        seed = apart(lambda: row(u_bar, t))
        k = row(changes, t) * precision
        shrink = apart(lambda: 1 - k * k)
        changes = put(changes, (window(changes, t + 1, r) + k * gain) * (1 / shrink), t + 1)
        gain = gain + k * window(changes, t + 1, r)

        weighted = apart(lambda: (seed if seeds is None else row(errors, time)) * precision)
        # Fused with the writes below, these sums would need copies of the windows that they read.
        owed = apart(lambda: window_inner(u_bar, t + 1, gain[:, None]))
        k_bar = -apart(
            lambda: window_inner(changes, t + 1, gain_bar) + window_inner(changes_bar, t + 1, gain)
        )
        u_bar = put(u_bar, (seed - owed) * precision, t)
        direct = per_log * precision - ((row(u_bar, t) - seed * precision / 2) * weighted).sum(0)
        head_bar = k_bar * precision - 2 * k * variance_bar
        changes_bar = put(changes_bar, head_bar + held if end_bar else head_bar, t)
        changes_bar = put(changes_bar, window(changes_bar, t + 1, r) - k * gain_bar, t + 1)
        variance_bar = variance_bar * shrink + direct - row(changes_bar, t) * k
        gain_bar = gain_bar * shrink - k * window(changes_bar, t + 1, r)
        gain_bar -= (weighted * window(u_bar, t + 1, r)).sum(1)
        return (gain, variance_bar, gain_bar), (changes, changes_bar, u_bar)

    stop = length.max()
    last = end_bar or Generators(zeros_like(per_log), zeros_like(trail.gain), trail.precisions)
    state = trail.gain, last.variance, last.gain
    u_bar = errors if seeds is None else seeds
    u_bar = put(u_bar, apart(lambda: zeros_like(u_bar[:r])), stop)
    tapes: Tapes = trail.changes, last.change, u_bar
    state, tapes = along_time(step, state, tapes, (r, r, r), stop, reverse=True)
    _, variance_bar, gain_bar = state
    _, changes_bar, u_bar = tapes
    return Generators(variance_bar, gain_bar, changes_bar[:r]), u_bar
