"""Check what a user gives as the fields of a process."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcast import limits
from jaxcast.core.inputs import Numbers, as_floats, as_series, is_traced
from jaxcast.errors import InputError
from jaxcast.limits import is_list

NEGATIVE_VARIANCE = "sigma2 is negative. It is the variance of the shocks: give 0 or more."

SEASONAL = ("sar", "sma", "D")
NAMES = ("ar", "ma", "sar", "sma", "mean", "sigma2", "d", "D", "period")


def checked_period(period: Any) -> int | tuple[int, ...]:
    """One period, or a tuple of distinct ones."""
    if not is_list(period):
        return limits.whole_number("period", period, 1, limits.MAX_PERIOD)
    periods = tuple(limits.whole_number("Each period", s, 2, limits.MAX_PERIOD) for s in period)
    if len(set(periods)) < len(periods):
        raise InputError(f"period lists a season twice: {list(periods)}. Give each one once.")
    return periods


def checked_field(name: str, value: Any, period: int | tuple[int, ...]) -> Any:
    """Any field but the period. With several periods, a seasonal field becomes a tuple."""
    if name not in NAMES:
        raise InputError(f"A Process has no field {name!r}. Its fields are {', '.join(NAMES)}.")
    if name in SEASONAL and isinstance(period, tuple):
        return tuple(checked_field(name, x, 1) for x in by_season(name, value, len(period)))
    if name == "D" and is_list(value):
        raise InputError(
            "D is a list, so period must be one too, as in D=[1, 0], period=[24, 168]."
        )
    if name in ("d", "D"):
        return limits.whole_number(name, value, 0, limits.MAX_DIFFERENCES)
    array = finite_numbers(name, value)
    return array if name in ("mean", "sigma2") else jnp.atleast_1d(array)


def by_season(name: str, value: Any, seasons: int) -> list[Any]:
    """The entries of a seasonal field. Its default stands for none in every season."""
    if is_list(value) and len(value) == seasons:
        return list(value)
    if name == "D" and isinstance(value, int | np.integer) and value == 0:
        return [0] * seasons
    if is_list(value) and len(value) == 0:
        return [0 if name == "D" else ()] * seasons
    example = "[1, 0]" if name == "D" else "[[0.3], []]"
    raise InputError(
        f"period lists {seasons} season{'s' * (seasons != 1)}, so {name} needs an entry for each, "
        f"as in {name}={example} for two."
    )


def finite_numbers(name: str, value: Numbers) -> Array:
    """`value` as an array. Its numbers are checked unless a trace hides them."""
    array = as_floats(name, value)
    if not is_traced(array):
        if not np.isfinite(np.asarray(array)).all():
            raise InputError(f"{name} holds NaN or an infinite value. Give finite numbers.")
        if name == "sigma2" and (np.asarray(array) < 0).any():
            raise InputError(NEGATIVE_VARIANCE)
    return jnp.asarray(array)


def after_leading_one(name: str, value: Numbers) -> Array:
    """The coefficients of a whole lag polynomial."""
    polynomial = as_series(name, value)
    if not is_traced(polynomial) and (np.asarray(polynomial)[..., 0] != 1).any():
        raise InputError(
            f"The polynomial {name} must start with 1, as in [1, -0.5] for 1 - 0.5B. "
            "For bare coefficients, call Process itself."
        )
    return jnp.where(polynomial[..., :1] == 1, polynomial[..., 1:], jnp.nan)
