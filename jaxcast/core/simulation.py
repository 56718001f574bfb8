"""Simulated series, from the stationary start or after given data.

A filter turns data into uncorrelated innovations. Run the other way, it multiplies shocks by the
Cholesky factor of the covariance matrix without forming either.
"""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxcast.core import forecasting, kalman, schur
from jaxcast.core.batch import Batch
from jaxcast.core.calls import Call, as_process, checked
from jaxcast.core.factors import Factors
from jaxcast.core.filtering import filter_complete, filter_gaps
from jaxcast.core.inputs import Numbers, as_history, horizon, length
from jaxcast.core.lags import Rows, divide, up
from jaxcast.core.process import Process
from jaxcast.core.routing import known_gaps, route
from jaxcast.core.shocks import Shocks, draw, resample
from jaxcast.errors import InputError
from jaxcast.limits import MAX_ROWS, whole_number


def simulate(
    key: Array,
    m: Process,
    n: int,
    shape: int | Sequence[int] = (),
    shocks: Shocks = "normal",
    *,
    df: float | None = None,
    residuals: Numbers | None = None,
) -> Float[Array, "*batch {n}"]:
    """Simulate series, with no burn-in.

    The differences are stationary from their first value, and are summed from y₀ = 0. Shocks
    stand for the standardised one-step errors, so they have unit variance and `sigma2` sets their
    size. With Gaussian shocks the distribution is exact; with others, the mean and covariance are.
    The series are differentiable in the coefficients.

    Args:
        key: A JAX random key.
        m: A process whose differences are stationary.
        n: The length of each series.
        shape: The number, or the shape, of the draws from each process.
        shocks: "normal"; "t", scaled to unit variance; "bootstrap", from `residuals` after they
            are centred and scaled; an array, whose leading axes broadcast; or a function
            `shocks(key, shape)`. The last two are taken as they are.
        df: The degrees of freedom of "t", above 2.
        residuals: The values that "bootstrap" draws from, with replacement.

    Returns:
        An array of shape `(*shape, *m.batch_shape, n)`.

    Example:
        >>> import jax
        >>> import jaxcast as jc
        >>> walk = jc.Process(d=1, mean=1)
        >>> print(jc.simulate(jax.random.key(0), walk, 3, shocks=[0, 0.5, 0]))
        [1.  2.5 3.5]
    """
    m = as_process(m)
    n = length("n", n)
    sizes = shape if isinstance(shape, Sequence | np.ndarray) else (shape,)
    shape = tuple(whole_number("Each size in shape", size, 0, MAX_ROWS) for size in sizes)
    pool = _pool(shocks, residuals)
    layout = Batch(m, *pool)
    return _simulate(m, draw(key, shocks, (*shape, *layout.batch, n), layout.dtype, df), *pool)


def sample_paths(
    key: Array,
    m: Process,
    y: Numbers,
    h: int,
    paths: int,
    shocks: Shocks = "normal",
    *,
    df: float | None = None,
    residuals: Numbers | None = None,
) -> Float[Array, "*batch {h}"]:
    """Simulate continuations of `y`, conditional on all its observations.

    They have the mean and covariance of the exact forecast, and are differentiable.

    Args:
        key: A JAX random key.
        m: A process whose differences are stationary.
        y: Series, with time on the last axis. Leading NaN are padding, and others are gaps.
        h: The number of leads.
        paths: The number of continuations of each series.
        shocks: As in `simulate`.
        df: The degrees of freedom of "t", above 2.
        residuals: The values that "bootstrap" draws from; by default each series' own residuals.

    Returns:
        An array of shape `(paths, *batch, h)`.

    Example:
        >>> import jax
        >>> import jaxcast as jc
        >>> jc.sample_paths(jax.random.key(0), jc.Process(d=1), [5, 6, 4], 3, paths=100).shape
        (100, 3)
    """
    m = as_process(m)
    y, _ = as_history(y, m)
    h = horizon(h)
    paths = whole_number("paths", paths, 1, MAX_ROWS)
    if _is_bootstrap(shocks) and residuals is None:
        residuals = forecasting.residuals(m, y, standardized=True)
    pool = _pool(shocks, residuals)
    layout = Batch(m, y, *pool)
    drawn = draw(key, shocks, (paths, *layout.batch, h), layout.dtype, df)
    return _sample_paths(m, y, drawn, *pool, gaps=known_gaps(y))


def conditional_paths(
    model: Factors, mean: Array, y: Rows, shocks: Rows, gaps: bool | None
) -> Rows:
    """Continue `y` for as many rows as `shocks` has, which are already multiplied by σ.

    Time is first. Give the paths an axis on which the other arguments have length 1.
    """
    h = shocks.shape[0]
    start = schur.stationary_start(model)

    def run(gaps: bool) -> tuple[Rows, Rows]:
        out = (filter_gaps if gaps else filter_complete)(model, mean, y, h, start=start)
        if not gaps:
            return out.forecast, _colour(schur.run(start, jnp.zeros_like(y), out.used)[0], shocks)
        seen = jnp.concatenate([~jnp.isnan(y), jnp.ones((h, *y.shape[1:]), bool)])
        _, steps = kalman.run(model, start, jnp.zeros(seen.shape, y.dtype), seen)
        innovations = jnp.sqrt(steps.variance[-h:]) * shocks
        return out.forecast, _colour_by_gains(steps.gain[-h:], innovations)

    forecast, errors = route(run, y, gaps)
    return forecast + divide(errors, model.integrated_polynomial())


def _colour(start: schur.Generators, shocks: Rows) -> Rows:
    """The series whose standardised innovations, filtered from `start`, are `shocks`."""

    def step(carry: tuple[schur.Generators, Rows], shock: Array) -> tuple[tuple, Array]:
        now, expected = carry
        u = expected[0] + jnp.sqrt(now.variance) * shock
        return (schur.rotate(now)[0], schur.absorb(now, expected, u)[0]), u

    return lax.scan(step, (start, jnp.zeros_like(start.gain * shocks[0])), shocks)[1]


def _colour_by_gains(gains: Array, innovations: Rows) -> Rows:
    """As `_colour`, from the gains that the general filter found."""

    def step(expected: Rows, row: tuple[Rows, Array]) -> tuple[Rows, Array]:
        gain, innovation = row
        return up(expected) + gain * innovation, expected[0] + innovation

    return lax.scan(step, jnp.zeros_like(gains[0] * innovations[0]), (gains, innovations))[1]


def _is_bootstrap(shocks: Shocks) -> bool:
    return isinstance(shocks, str) and shocks == "bootstrap"


def _pool(shocks: Shocks, residuals: Numbers | None) -> tuple[Array, ...]:
    """The values to resample as an extra argument, or none."""
    if _is_bootstrap(shocks) != (residuals is not None):
        raise InputError("shocks='bootstrap' and residuals= go together. Give both or neither.")
    return () if residuals is None else (as_history(residuals, name="residuals")[0],)


def _scaled_shocks(call: Call, sigma2: Array, drawn: Array, pool: Array | None) -> Rows:
    shocks = call.finite(drawn, "shocks")
    if pool is not None:
        shocks = resample(call.series(pool, name="residuals"), shocks)
        call.require(
            ~jnp.isnan(shocks[0]),
            "The residuals do not vary, so there is nothing to resample. Use shocks='normal'.",
        )
        shocks = jnp.nan_to_num(shocks)
    return jnp.sqrt(sigma2) * shocks


@checked
def _simulate(call: Call, m: Process, drawn: Array, pool: Array | None = None) -> Array:
    factors, mean, sigma2 = call.model(m, stationary=True)
    u = _colour(schur.stationary_start(factors), _scaled_shocks(call, sigma2, drawn, pool))
    differenced = mean + divide(u, factors.ar_polynomial())
    return call.answer(divide(differenced, factors.diff_polynomial()))


@checked
def _sample_paths(
    call: Call, m: Process, y: Array, drawn: Array, pool: Array | None = None, *, gaps: bool | None
) -> Array:
    (factors, mean, sigma2), y = forecasting.prepare(call, m, y)
    shocks = _scaled_shocks(call, sigma2, drawn, pool)
    paths = conditional_paths(factors, mean, y, shocks, gaps)
    call.require(~jnp.isnan(paths).any(0), forecasting.UNDETERMINED)
    return call.answer(paths)
