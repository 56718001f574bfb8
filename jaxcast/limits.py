"""Limits on sizes, and the checks of arguments that come before any memory is allocated."""

import math
import operator
from collections.abc import Sequence
from typing import Any

from jaxcast.errors import InputError

MAX_HORIZON = 100_000
MAX_ORDER = 100  # p and q
MAX_SEASONAL_ORDER = 10  # P and Q
MAX_DIFFERENCES = 5  # d and D
MAX_PERIOD = 2_500
MAX_LAG = 8_000  # degree of a multiplied-out polynomial, differences included
MAX_SERIES_LENGTH = 10_000_000  # steps on one series' time grid
MAX_ROWS = 2_000_000_000  # steps on a whole panel's grid, and rows in an answer
MAX_ANSWER = 500_000_000  # numbers in one table of forecasts, paths or derivatives
MAX_STARTS = 1_000


def check_answer_size(*shape: int) -> None:
    """Refuse an answer too large for memory before any of it is computed."""
    if (size := math.prod(map(int, shape))) > MAX_ANSWER:
        raise InputError(
            f"The answer would hold {size:,} numbers, above the limit of "
            f"{MAX_ANSWER:,}. Shorten the horizon, or take fewer series at a time."
        )


def is_tracer(value: Any) -> bool:
    """Told by name, for messages in modules that must load without JAX."""
    return "Tracer" in type(value).__name__


def is_list(value: Any) -> bool:
    """Whether `value` has entries, as a list or an array of one or more axes does."""
    if isinstance(value, str | bytes):
        return False
    return isinstance(value, Sequence) or getattr(value, "ndim", 0) > 0


def whole_number(name: str, value: Any, low: int, high: int) -> int:
    """Return `value` as an int, or say why it is not a whole number from `low` to `high`."""
    try:
        number = operator.index(value)
    except TypeError:
        number = None
    if number is None or isinstance(value, bool):
        advice = " Under jit, make it a static argument." if is_tracer(value) else ""
        raise InputError(f"{name} must be a whole number, not {value!r}.{advice}")
    if number < low:
        raise InputError(f"{name} must be at least {low:,}, not {number:,}.")
    if number > high:
        raise InputError(f"{name} is {number:,}, above the limit of {high:,}. Use a smaller value.")
    return number
