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
from jaxcast.estimate.vectorised import apart, framed, inner, put, row, window, zeros_like


class Trail(NamedTuple):
    """What the forward pass leaves for the backward one."""

    gain: Rows
    changes: Rows  # row t is the head of step t's change, and the last change follows
    precisions: Rows  # of the innovations; zero past a lane's end
    variance: Array  # of the innovation after the last


def forward(start: Generators, u: Array, length: Array) -> tuple[Array, Trail]:
    """The innovations of `u`, (time, column, lane), which needs r spare rows at its end."""
    r = len(start.gain)

    def step(time: Array, t: Array | int, state: tuple, tapes: Tapes) -> tuple[tuple, Tapes]:
        precision, k, gain = state
        errors, changes, precisions = tapes
        precisions = put(precisions, jnp.where(time < length, precision, 0), t)
        weighted = row(errors, t) * row(precisions, t)
        errors = put(errors, window(errors, t + 1, r) - weighted * gain[:, None], t + 1)
        changes = put(changes, window(changes, t + 1, r) - k * gain, t + 1)
        gain = gain * (1 - k * k) - k * window(changes, t + 1, r)
        # Found a step ahead, these need no launch of their own on an accelerator.
        precision = precision / (1 - k * k)
        k = jnp.where(time + 1 < length, row(changes, t + 1), 0) * precision
        return (precision, k, gain), (errors, changes, precisions)

    first_k = jnp.where(length > 0, start.change[0], 0) / start.variance
    state = 1 / start.variance, first_k, start.gain
    tapes: Tapes = u, framed(start.change, 0, len(u)), zeros_like(u[:, 0])
    (precision, _, gain), tapes = along_time(step, state, tapes, (r, r, 0), length.max())
    errors, changes, precisions = tapes
    return errors, Trail(gain, changes, precisions, 1 / precision)


def backward(
    trail: Trail,
    errors: Array,
    seeds: Array,
    per_log: Array,
    length: Array,
    end_bar: Generators | None = None,
) -> tuple[Generators, Array]:
    """A loss's derivatives (named `_bar`) in the first generators and in `u`.

    The loss is Σ (seed · error · precision / 2 + per_log · log variance), seeds linear in errors.
    If it depends on the last generators too, `end_bar` has those derivatives, as in `trail`.
    """
    r = len(trail.gain)

    def step(time: Array, t: Array | int, state: tuple, tapes: Tapes) -> tuple[tuple, Tapes]:
        gain, variance_bar, gain_bar = state
        changes, changes_bar, u_bar = tapes
        precision = row(trail.precisions, time)
        k = row(changes, t) * precision
        shrink = 1 - k * k
        changes = put(changes, (window(changes, t + 1, r) + k * gain) * (1 / shrink), t + 1)
        gain = gain + k * window(changes, t + 1, r)

        seed = row(seeds, time)
        weighted = row(errors, time) * precision
        # Fused with the writes below, these sums would need copies of the windows that they read.
        owed = apart(lambda: inner(window(u_bar, t + 1, r), gain[:, None]))
        k_bar = -apart(
            lambda: (
                inner(gain_bar, window(changes, t + 1, r))
                + inner(window(changes_bar, t + 1, r), gain)
            )
        )
        u_bar = put(u_bar, (seed - owed) * precision, t)
        direct = per_log * precision - ((row(u_bar, t) - seed * precision / 2) * weighted).sum(0)
        head_bar = k_bar * precision - 2 * k * variance_bar
        changes_bar = put(changes_bar, head_bar + row(changes_bar, t), t)
        changes_bar = put(changes_bar, window(changes_bar, t + 1, r) - k * gain_bar, t + 1)
        variance_bar = variance_bar * shrink + direct - row(changes_bar, t) * k
        gain_bar = gain_bar * shrink - k * window(changes_bar, t + 1, r)
        gain_bar -= (weighted * window(u_bar, t + 1, r)).sum(1)
        return (gain, variance_bar, gain_bar), (changes, changes_bar, u_bar)

    end_bar = end_bar or Generators(*map(zeros_like, (per_log, trail.gain, trail.changes)))
    state = trail.gain, end_bar.variance, end_bar.gain
    tapes: Tapes = trail.changes, end_bar.change, zeros_like(errors)
    state, tapes = along_time(step, state, tapes, (r, r, r), length.max(), reverse=True)
    _, variance_bar, gain_bar = state
    _, changes_bar, u_bar = tapes
    return Generators(variance_bar, gain_bar, changes_bar[:r]), u_bar
