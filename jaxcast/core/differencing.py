"""Differencing and its inverse."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxcast.core.calls import Call, checked
from jaxcast.core.inputs import Numbers, as_floats, as_history, last_values
from jaxcast.core.lags import divide, pad, row_numbers
from jaxcast.core.process import Process, difference_lags
from jaxcast.errors import InputError


def difference(
    y: Numbers, d: int = 1, D: int | Sequence[int] = 0, period: int | Sequence[int] = 1
) -> Float[Array, "*batch n"]:
    """Take plain and seasonal differences, ∇ᵈ ∇ₛᴰ y.

    Args:
        y: Series, with time on the last axis.
        d: The number of plain differences.
        D: The number of seasonal differences; with a list of periods, one for each.
        period: The steps in a season, or a list of them.

    Returns:
        An array as long as `y`. It is NaN at the first d + D·s values and wherever a gap enters.

    Example:
        >>> import jaxcast as jc
        >>> print(jc.difference([1, 4, 9, 16], d=2))
        [nan nan  2.  2.]
    """
    m = Process(d=d, D=D, period=period)
    y, n = as_history(y)
    return last_values(_difference(m, y), n)


def undifference(
    w: Numbers,
    initial: Numbers,
    d: int = 1,
    D: int | Sequence[int] = 0,
    period: int | Sequence[int] = 1,
) -> Float[Array, "*batch n"]:
    """Undo `difference`.

    Args:
        w: Differences, with time on the last axis. They may have leading NaN, but no gaps.
        initial: The d + D·s values of the series before the first difference.
        d: The number of plain differences.
        D: The number of seasonal differences; with a list of periods, one for each.
        period: The steps in a season, or a list of them.

    Returns:
        The series, as long as `w`. Where `w` has leading NaN, `initial` takes their last places.

    Example:
        >>> import jaxcast as jc
        >>> print(jc.undifference([2, 2], [9, 16], d=2))
        [25. 36.]
    """
    m = Process(d=d, D=D, period=period)
    initial = jnp.atleast_1d(as_floats("initial", initial))
    lost = sum(difference_lags(m))
    if initial.shape[-1] != lost:
        raise InputError(
            f"initial must hold d + D·period = {lost} values on its last axis, "
            f"but has shape {initial.shape}."
        )
    w, n = as_history(w, initial, name="w")
    return last_values(_undifference(m, w, initial), n)


def extra_differences(more: Process, fewer: Process) -> np.ndarray | None:
    """The differencing polynomial of `more` over that of `fewer`, or None if it does not divide."""
    quotient = np.ones(1)
    for lag in difference_lags(more):
        quotient = np.pad(quotient, (0, lag)) - np.pad(quotient, (lag, 0))
    for lag in difference_lags(fewer):
        # Dividing by 1 - Bˢ sums every s-th term. The terms are whole numbers, so this is exact.
        by_season = np.pad(quotient, (0, -len(quotient) % lag)).reshape(-1, lag)
        quotient = by_season.cumsum(0).ravel()[: len(quotient)]
        if quotient[-lag:].any():
            return None
        quotient = quotient[:-lag]
    return quotient


@checked
def _difference(call: Call, m: Process, y: Array) -> Array:
    model = call.lag_first(m).factors
    y = call.series(y)
    call.observations(y, model.lost() + 1, "d + D·period + 1")
    differenced = model.apply_diff(y, y.shape[0])
    return call.answer(jnp.where(row_numbers(y) < model.lost(), jnp.nan, differenced))


@checked
def _undifference(call: Call, m: Process, w: Array, initial: Array) -> Array:
    model = call.lag_first(m).factors
    w = call.series(w, gaps=False, name="w")
    initial = call.finite(initial, "initial")
    lost = initial.shape[0]
    # Differenced from zeros, the initial values are the input that makes the sum reproduce them.
    lead_in = pad(model.apply_diff(initial, lost), lost + 1)
    extended = pad(jnp.where(jnp.isnan(w), 0, w), lost + w.shape[0], lost)
    position = row_numbers(extended) - jnp.isnan(w).sum(0)
    extended += jnp.take_along_axis(
        lead_in, jnp.where(position < 0, lost, position), 0, mode="clip"
    )
    y = divide(extended, model.diff_polynomial())
    return call.answer(jnp.where(position < 0, jnp.nan, y)[lost:])
