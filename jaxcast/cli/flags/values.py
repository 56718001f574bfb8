"""Reading the text of flags."""

import math
import re
from collections.abc import Callable
from typing import Any

import typer

from jaxcast import limits
from jaxcast.errors import InputError

_ISO_TIME = r"-?\d+|\d{4}-\d\d(-\d\d([ T][\d:.]+)?)?"


def flag_name(field: str) -> str:
    return "--" + field.replace("_", "-")


def within(low: int, high: int) -> Callable[..., Any]:
    """A typer callback that holds a whole number to its limits."""

    def check(param: typer.CallbackParam, value: int | None) -> int | None:
        return None if value is None else limits.whole_number(param.opts[0], value, low, high)

    return check


def items(values: list[str] | None) -> list[str]:
    """The entries of a flag that may be repeated or hold a list with commas."""
    return [item.strip() for value in values or () for item in value.split(",") if item.strip()]


def number(text: str, flag: str, form: str) -> float:
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise InputError(f"{flag} takes {form}, not {text!r}.")


def orders(text: str, flag: str, letters: str, highest: int) -> tuple[int, ...]:
    try:
        first, differences, last = (int(part) for part in text.strip("() ").split(","))
    except ValueError:
        hint = " Give the period with --period." if letters.isupper() else ""
        raise InputError(
            f"{flag} takes three whole numbers {','.join(letters)}, such as 0,1,1, "
            f"not {text!r}.{hint}"
        ) from None
    tops = highest, limits.MAX_DIFFERENCES, highest
    return tuple(
        limits.whole_number(f"{letter} in {flag}", value, 0, top)
        for letter, value, top in zip(letters, (first, differences, last), tops, strict=True)
    )


def pairs(values: list[str] | None, mark: str, flag: str, form: str) -> dict[str, float]:
    """Entries such as "ar2=0", each a name, the mark and a number."""
    found: dict[str, float] = {}
    for item in items(values):
        name, _, value = (part.strip() for part in item.rpartition(mark))
        if not name:
            raise InputError(f"{flag} takes {form}, not {item!r}.")
        if name in found:
            raise InputError(f"{flag} gives {name} twice. Keep one.")
        found[name] = number(value, flag, form)
    return found


def stretch(text: str, flag: str, has_dates: bool) -> tuple[str | int | None, ...]:
    """FROM:TO, of which one may be empty, or one time for both."""
    has_clock = re.search(r"\d[ T]\d\d?:", text)  # which has colons of its own
    ends = [end.strip() for end in re.split(r":(?=\s*\d{4}-|$)|^:" if has_clock else ":", text)]
    if len(ends) > 2 or not any(ends) or not all(re.fullmatch(_ISO_TIME, x) for x in ends if x):
        raise InputError(f"{flag} takes FROM:TO, such as 2020-03:2021-06, not {text!r}.")
    is_number = not has_dates and all(x.lstrip("-").isdecimal() for x in ends if x)
    return tuple((int(x) if is_number else x) if x else None for x in (ends[0], ends[-1]))
