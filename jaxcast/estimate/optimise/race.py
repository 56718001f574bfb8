"""A model's designed starts, run in turn in one lane, each against the best end so far.

Most starts lead to a maximum that is known already, or to a lower one. Such a search is given up
as soon as that is plain. As a race never leaves its lane, its result depends on no other job.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcast.estimate.layout import Layout
from jaxcast.estimate.optimise import bfgs
from jaxcast.estimate.optimise.starts import inherited, starting_points
from jaxcast.estimate.vectorised import flags

# Coefficients this near the leader's, all of them, are on their way to its maximum.
_SAME_MAXIMUM = 0.03
# What a search may yet gain in log-likelihood, in `_is_beaten`. These were chosen on the monthly M3
# series, to save a third of the evaluations and lose under 0.5% of the maxima.
_GAIN_AT_FIRST = 70
_USUAL_LENGTH = 120
_TIMES_PROMISED = 10
_TIMES_ROOT_OF_PROMISED = 300
# Of two searches this near in log-likelihood, one that converged is the better.
TIE = 1e-3


class Race(NamedTuple):
    """Each lane's progress through its starts. Lanes are on the last axis."""

    finished: Array  # starts that have ended
    evaluations: Array  # that those took
    leader: Array  # the best of their results, which begins with its point
    coefficients: Array  # the leader's
    deficit: Array  # minus its log-likelihood up to a constant, plus `TIE` unless it converged


def next_start(layout: Layout, race: Race) -> Array:
    """Each lane's designed start after those that it has finished."""
    points = jnp.asarray(starting_points(layout, layout.orders, None), race.leader.dtype)
    tables = (points, jnp.asarray(inherited(layout)))
    start, kept = (x.at[race.finished].get(mode="clip").T for x in tables)
    return jnp.where(kept, race.leader[: layout.size], start)


def _is_beaten(race: Race, search: bfgs.Search, coefficients: Array, nobs: Array) -> Array:
    """Whether a search is unlikely to end above the leader.

    It may gain a few times what its next Newton step promises. While it is young it may gain much
    more, as it has yet to learn the curvature; but not once that promise has all but vanished.
    """
    behind = search.loss * nobs - race.deficit
    promised = search.promised * nobs
    unforeseen = _GAIN_AT_FIRST * jnp.maximum(nobs / _USUAL_LENGTH, 1) / search.evaluations
    hope = jnp.minimum(
        _TIMES_PROMISED * promised + unforeseen, _TIMES_ROOT_OF_PROMISED * jnp.sqrt(promised)
    )
    merged = (jnp.abs(coefficients - race.coefficients) < _SAME_MAXIMUM).all(0)
    return (behind > hope) | (merged & (behind > 0))


def judge(
    race: Race, search: bfgs.Search, result: Array, coefficients: Array, nobs: Array
) -> tuple[Race, Array]:
    """The race after a round, and the lanes whose search is over.

    `result`, `coefficients` and `nobs` belong to the best point of each search.
    """
    is_first = race.finished == 0
    over = search.done | (~is_first & _is_beaten(race, search, coefficients, nobs))
    over = flags(over, result)
    deficit = search.loss * nobs + TIE * ~search.converged
    leads = search.done & (is_first | (deficit < race.deficit))
    best = bfgs.choose(flags(leads, result), (result, coefficients, deficit), race[2:])
    return Race(race.finished + over, race.evaluations + over * search.evaluations, *best), over
