"""Check the arguments of estimators and of their verbs, and return them as plain values."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from jaxcast import limits
from jaxcast.calendars.fourier import fourier_terms
from jaxcast.errors import InputError
from jaxcast.estimate.orders import checked_periods
from jaxcast.limits import is_list


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def optional_number(name: str, value: Any, low: int, high: int) -> int | None:
    return None if value is None else limits.whole_number(name, value, low, high)


def period(value: Any) -> int | tuple[int, ...] | None:
    if is_list(value):
        return checked_periods([_one_period(x) for x in value])
    return _one_period(value)


def _one_period(value: Any) -> int | None:
    try:
        return optional_number("period", value, 1, limits.MAX_PERIOD)
    except InputError as error:
        if _is_number(value) and value > 2 and (value % 1 or value > limits.MAX_PERIOD):
            raise InputError(f"{error} Fourier terms suit long or fractional seasons.") from None
        raise


def horizon(value: Any) -> int:
    return limits.whole_number("The horizon", value, 1, limits.MAX_HORIZON)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def choice(name: str, value: Any, allowed: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in allowed:
        raise InputError(f"{name} must be one of {', '.join(map(repr, allowed))}, not {value!r}.")
    return value


def alias(value: Any) -> str | None:
    if value is not None and not (isinstance(value, str) and value):
        raise InputError(f"alias must be a column name, not {value!r}.")
    return value


def device(value: Any) -> str | None:
    if value is not None and not isinstance(value, str):
        raise InputError(f"device must be text such as 'cpu' or 'gpu:0,1', not {value!r}.")
    return value


def transform(value: Any) -> str | float | None:
    if value is None or (isinstance(value, str) and value in ("log", "auto")):
        return value
    if not _is_number(value) or abs(value) > 3:
        raise InputError(
            f"transform must be 'log', 'auto' or a Box-Cox power from -3 to 3, not {value!r}."
        )
    return float(value)


def fourier(value: Any) -> dict[float, int] | None:
    if value is None or not fourier_terms(np.zeros(0), value)[0]:
        return None
    return {float(length): int(harmonics) for length, harmonics in value.items()}


def fixed(value: Any) -> dict[str, float] | None:
    if value is None:
        return None
    if not isinstance(value, Mapping) or not all(map(_is_number, value.values())):
        raise InputError(f"fixed must map terms to numbers, such as {{'ar2': 0}}, not {value!r}.")
    return {str(name): float(number) for name, number in value.items()}


def bounds(value: Any) -> str | tuple[float | None, float | None] | None:
    if value is None or (isinstance(value, str) and value == "auto"):
        return value
    is_pair = is_list(value) and len(value) == 2
    ends = [None if x in (-math.inf, math.inf) else x for x in value] if is_pair else []
    if not is_pair or not all(x is None or _is_number(x) for x in ends):
        raise InputError(
            "bounds must be 'auto', None, or the lowest and highest forecast, such as (0, 100) or "
            f"(0, None), not {value!r}."
        )
    low, high = (x if y is None else y for x, y in zip((-math.inf, math.inf), value, strict=True))
    if low >= high:
        raise InputError(f"bounds {tuple(value)!r} are crossed. Give the lower one first.")
    return None if ends[0] is None else float(low), None if ends[1] is None else float(high)


def levels(value: Any) -> list[float]:
    """Distinct percentages, rising."""
    if hasattr(value, "columns") or hasattr(value, "column_names"):
        raise InputError(
            "A table was given as level. Give future regressors by name, as in "
            "predict(h, X_df=table)."
        )
    given = [] if value is None else [value] if np.ndim(value) == 0 else list(value)
    for level in given:
        if not _is_number(level) or not 1 <= level < 100:
            raise InputError(
                f"A level must be a percentage from 1 to below 100, such as 95, not {level!r}."
            )
    return sorted({float(level) for level in given})
