"""The exact O(r²) filter and smoother for series with gaps.

Let π(B) be the AR polynomial with the differences multiplied in, and y the series with zeros in
its gaps. Then u = π(B) y is a moving average but for its start and its gaps. The filter keeps the
expected next values of u, less what past y contribute to them, and how their covariance differs
from the moving average's. Every step takes an innovation e times a gain from the values to come:

- where a value is used, the gain is their regression on e, as in a Cholesky factorisation;
- where it is missing or spent on the diffuse start, e is swamped by an unknown, and the gain is
  the shape in which that unknown enters u.

docs/adjoint.md has the equations.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcast.core import laps, ring
from jaxcast.core.diffuse import diffuse_columns, unknown_shape
from jaxcast.core.factors import Factors
from jaxcast.core.lags import Rows, down, pad, push, recomputed, row_numbers, up
from jaxcast.core.schur import Generators


class System(NamedTuple):
    """What the filter needs of a model, for unit shock variance."""

    first: Array  # the covariance of the first values of u, less the moving average's
    autocovariance: Rows  # of the moving average, `ring.twice`
    integrated: Rows  # π, `ring.twice`
    ar: Rows


class Prediction(NamedTuple):
    """What the past says of the next values, in ring order."""

    mean: Rows
    covariance: Any  # less the moving average's; an array, or `laps.Deferred`


class Steps(NamedTuple):
    """What happened at each time. Vectors are by lead."""

    predicted: Array
    # Its factor of the determinant: 1 for a missing value or padding. Those of the diffuse start
    # multiply to 1 unless a gap falls within it.
    variance: Array
    known: Array  # the finite covariances of the innovation with u, from lead 0
    diffuse: Array  # the infinite ones with the differences; see `diffuse_columns`
    shape: Array  # see `unknown_shape`
    gain: Array  # from lead 1
    used: Array  # observed, and predicted with finite variance
    resolving: Array  # observed, and spent on the diffuse start


def since_first(seen: Array) -> Array:
    """True from the first observation on."""
    time = row_numbers(seen)
    return time >= jnp.where(seen, time, seen.shape[0]).min(0, initial=seen.shape[0])


def build_system(model: Factors, start: Generators) -> System:
    """The system of a model with this stationary start."""
    ar = model.ar_polynomial()
    integrated = model.integrated_polynomial()
    autocovariance = model.ma_autocovariance()
    size = ring.size_for(max(len(integrated), len(autocovariance), 2), integrated[0].size)
    autocovariance = pad(autocovariance, size)
    if len(ar) > 1:
        first = _start_less_moving_average(start, autocovariance)
    else:
        first = jnp.zeros((size, *autocovariance.shape), ar.dtype)
    return System(first, ring.twice(autocovariance), ring.twice(pad(integrated, size)), ar)


def _start_less_moving_average(start: Generators, autocovariance: Rows) -> Array:
    """Row by row: each is the last one moved along the diagonal, plus the generators' terms."""
    size = len(autocovariance)
    rank = len(start.gain)
    a, b = (pad(x, size) for x in start.numerators())
    precision = 1 / start.variance

    def step(above: Rows, entries: tuple[Array, ...]) -> tuple[Rows, Rows]:
        a_i, b_i, edge = entries
        row = push(-edge, above) + a_i * precision * a - b_i * precision * b
        return row, row

    top = a - autocovariance
    entries = (a[1:rank], b[1:rank], autocovariance[1:rank])
    return pad(jnp.concatenate([top[None], lax.scan(step, top, entries)[1]]), size)


def first_prediction(system: System, seen: Array, y: Rows) -> Prediction:
    """Before any data. The covariance is shared along axes on which only `y` varies."""
    size = len(system.first)
    shapes = (system.first.shape[2:], system.integrated.shape[1:], seen.shape[1:])
    batch = jnp.broadcast_shapes(*shapes)
    mean = jnp.zeros((size, *jnp.broadcast_shapes(batch, y.shape[1:])), y.dtype)
    matrix = jnp.broadcast_to(system.first, (size, size, *batch))
    return Prediction(mean, matrix)


def blind_gain(system: System, lags: tuple[int, ...], shape: Rows, t: Array) -> Rows:
    """The gain of a time that tells nothing, in ring order: the AR polynomial times its `shape`."""
    size = len(system.first)
    doubled = ring.stored(lambda: ring.twice(pad(shape, size)))

    def term(i: Array) -> Rows:
        lag = ring.at(jnp.array(lags, jnp.int32), i)
        return ring.at(system.ar, lag) * ring.from_leads(doubled, ring.head(t + lag, size))

    return ring.sum_of(term, len(lags))


def advance(
    system: System, now: Prediction, t: Array, value: Array, used: Array, blind: Rows
) -> tuple[Prediction, Array, Rows, Rows]:
    """Take in the value at time t, by the gain `blind` unless it is `used`.

    Also returns what was predicted for it, and in ring order its covariances with u and the gain.
    """
    head = ring.head(t, len(system.first))
    # The module's functions and the class's methods take the same arguments.
    keeper: Any = laps.Deferred if isinstance(now.covariance, laps.Deferred) else ring
    column = ring.stored(
        lambda: (
            keeper.head_line(now.covariance, head) + ring.from_leads(system.autocovariance, head)
        )
    )
    precision = ring.stored(lambda: used / jnp.where(used, ring.at(column, head), 1))
    gain = ring.stored(lambda: jnp.where(precision == 0, blind, column * precision))
    predicted = ring.stored(lambda: ring.at(now.mean, head))
    mean = now.mean + gain * (value - predicted) - ring.from_leads(system.integrated, head) * value
    covariance = keeper.less_gain(now.covariance, column, gain, head)
    return Prediction(ring.cleared(mean, head), covariance), predicted, column, gain


class Ending(NamedTuple):
    """The prediction after the last time, by lead."""

    mean: Rows  # the forecasts times π
    excess: Array  # the covariance of u, less the moving average's
    autocovariance: Rows  # of the moving average
    undetermined: Array  # which forecasts the data leave open


def run(
    model: Factors, start: Generators, y: Rows, seen: Array, h: int = 0
) -> tuple[Ending, Steps]:
    """Filter `y`, which has zero mean and is zero where not `seen`, for `h` forecasts."""
    n = len(seen)
    system = build_system(model, start)
    size = len(system.first)
    lags = model.lags("ar")
    differences = model.diff_polynomial()
    diffuse = diffuse_columns(model, pad(seen, n + h), n + h)
    first = first_prediction(system, seen, y)
    is_deep = laps.suits(first.covariance)
    spare = -n % size if is_deep else 0  # steps before the first row, which make the laps whole

    def step(now: Prediction, row: tuple[Array, ...]) -> tuple[Prediction, Steps]:
        t, value, observed, started = row
        infinite = ring.at(diffuse, jnp.maximum(t - spare, 0) if spare else t)
        resolving = observed & (infinite[0] > 0)
        used = observed & ~resolving
        shape = unknown_shape(differences, infinite, observed, started)
        blind = blind_gain(system, lags, shape, t)
        later, predicted, *vectors = advance(system, now, t, value, used, blind)
        head = ring.head(t, size)
        known, gain = (ring.by_lead(x, head) for x in vectors)
        variance = jnp.where(used, ring.at(vectors[0], head), infinite[0])
        return later, Steps(predicted, variance, known, infinite, shape, up(gain), used, resolving)

    rows = (jnp.arange(spare + n, dtype=jnp.int32), y, seen, since_first(seen))
    if is_deep:
        end, steps = laps.scan(step, first, rows)
    else:
        end, steps = lax.scan(recomputed(step), first, rows)
    steps = steps._replace(variance=jnp.where(steps.used | steps.resolving, steps.variance, 1))
    mean = jnp.roll(end.mean, -(spare + n), 0)
    excess = ring.symmetric(end.covariance, spare + n)
    return Ending(mean, excess, system.autocovariance[:size], diffuse[n:, 0] > 0), steps


def error_variances(end: Ending, impulse: Rows, filtered: Array) -> Rows:
    """The variances, lead by lead, of the errors in u when sent through this impulse response.

    `filtered` is the ending's excess, with each column sent through it.
    """

    def step(carry: tuple[Rows, Array], row: tuple[Array, Rows]) -> tuple[tuple, Array]:
        newest, with_u = row
        weights = push(newest, carry[0])
        covariance = (end.autocovariance * weights).sum(0)
        of_moving_average = carry[1] + newest * (2 * covariance - end.autocovariance[0] * newest)
        return (weights, of_moving_average), of_moving_average + (with_u * weights).sum(0)

    zero = jnp.zeros_like(end.autocovariance * impulse[:1].sum(0))
    return lax.scan(step, (zero, zero[0]), (impulse, filtered))[1]


def smooth(y: Rows, steps: Steps) -> Rows:
    """The mean of each value given all the observed ones.

    Going back in time, two scores say how the later data pull on the values to come: one for
    their finite covariances, and one for those in κ (Durbin and Koopman's r⁽⁰⁾ and r⁽¹⁾).
    """

    def step(scores: tuple[Rows, ...], row: tuple[Array, Steps]) -> tuple[tuple, Array]:
        known, diffuse = scores
        value, now = row
        innovation = value - now.predicted
        correction = ((up(now.known) - now.known[0] * now.gain) * known).sum(0)
        resolved = (innovation - correction) / jnp.where(now.resolving, now.diffuse[0], jnp.inf)
        learnt = innovation / jnp.where(now.used, now.known[0], jnp.inf)
        known = push(learnt - (now.gain * known).sum(0), known)
        diffuse = push(resolved - (now.shape * down(diffuse)).sum(0), diffuse)
        pull = (now.known * known).sum(0) + (now.diffuse * diffuse).sum(0)
        return (known, diffuse), now.predicted + pull

    zeros = tuple(jnp.zeros_like(x[0] * steps.predicted[0]) for x in (steps.gain, steps.diffuse))
    return lax.scan(step, zeros, (y, steps), reverse=True)[1]
