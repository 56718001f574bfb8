"""Stretches of time that the user asks to treat as missing."""

import datetime
import re
from numbers import Integral
from typing import Any

import numpy as np

from jaxcast.errors import InputError

# Both ends are included: a whole number, ISO text as precise as was meant, or None for no end.
End = int | str | None
Stretches = tuple[tuple[End, End], ...]

_EXAMPLE = "such as [('2020-03', '2021-06')]"


def checked_stretches(value: Any) -> Stretches | None:
    if value is None:
        return None
    try:
        pairs = list(value)
        if len(pairs) == 2 and not any(isinstance(x, list | tuple | np.ndarray) for x in pairs):
            pairs = [pairs]
        if any(isinstance(pair, str) for pair in pairs):
            raise ValueError
        stretches = tuple((_end(first), _end(last)) for first, last in pairs)
    except (TypeError, ValueError):
        raise InputError(
            f"exclude must list pairs of ISO dates or of whole numbers, {_EXAMPLE}, not {value!r}."
        ) from None
    for first, last in stretches:
        if first is None or last is None:
            continue
        if _is_number(first) and _is_number(last):
            is_crossed = int(first) > int(last)
        elif isinstance(first, str) and isinstance(last, str):
            is_crossed = bool(np.datetime64(first) >= _after(last))
        else:
            raise InputError(
                f"exclude pairs {first!r} with {last!r}. Give two dates or two numbers."
            )
        if is_crossed:
            raise InputError(f"exclude runs from {first!r} back to {last!r}. Swap the two.")
    return stretches or None


def _end(value: Any) -> End:
    if value is None or (isinstance(value, Integral) and not isinstance(value, bool)):
        return None if value is None else int(value)
    if isinstance(value, str) and re.fullmatch(r"-?(\d{1,3}|\d{5,})", value.strip()):
        return int(value)  # four digits may be a year
    if isinstance(value, datetime.datetime):
        # A timestamp at midnight stands for its day, and a zone's wall time is what counts.
        value = value.replace(tzinfo=None)
        value = value.date() if value.time() == datetime.time() else value
    moment = np.datetime64(value if isinstance(value, datetime.date) else str(value).strip())
    if np.isnat(moment):
        raise ValueError
    return str(moment)


def _after(end: str) -> np.datetime64:
    """The start of the next year, month, day or second, whichever `end` names."""
    moment = np.datetime64(end)
    unit: Any = np.datetime_data(moment.dtype)[0]
    return moment + np.timedelta64(1, unit)


def _is_number(end: int | str) -> bool:
    return isinstance(end, int) or end.isdigit()


def is_excluded(stretches: Stretches, times: np.ndarray) -> np.ndarray:
    """Which of the integer or local `times` lie in a stretch."""
    are_dates = times.dtype.kind == "M"
    ends = [end for pair in stretches for end in pair if end is not None]
    if not all(isinstance(end, str) if are_dates else _is_number(end) for end in ends):
        kinds = "dates, " + _EXAMPLE if are_dates else "whole numbers, such as [(30, 41)]"
        raise InputError(f"exclude must be in the terms of the data's times: {kinds}.")
    moment: Any = np.datetime64 if are_dates else int
    excluded = np.zeros(times.shape, bool)
    for first, last in stretches:
        inside = np.ones(times.shape, bool)
        if first is not None:
            inside &= times >= moment(first)
        if last is not None:
            inside &= times < (_after(str(last)) if are_dates else int(last) + 1)
        excluded |= inside
    return excluded
