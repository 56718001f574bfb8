"""Check the orders that a user gives."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from jaxcast import limits
from jaxcast.errors import InputError
from jaxcast.limits import is_list

Periods = int | Sequence[int]
SeasonalOrders = Sequence[int] | Sequence[Sequence[int]]


class FactorOrder(NamedTuple):
    """The orders of one factor of a model. The plain factor has period 1."""

    p: int
    d: int
    q: int
    period: int


def _triple(name: str, value: Any, letters: str, highest: int) -> tuple[int, ...]:
    if isinstance(value, str) or not hasattr(value, "__len__") or len(value) != 3:
        hint = " Give the period as period=." if letters == "PDQ" else ""
        raise InputError(
            f"{name} must be three whole numbers ({', '.join(letters)}), such as (0, 1, 1), "
            f"not {value!r}.{hint}"
        )
    tops = highest, limits.MAX_DIFFERENCES, highest
    return tuple(
        limits.whole_number(f"{letter} in {name}", number, 0, top)
        for letter, number, top in zip(letters, value, tops, strict=True)
    )


def checked_factors(order: Any, seasonal_order: Any, period: Any) -> tuple[FactorOrder, ...]:
    """The plain factor, then one for each season. A lone season without terms gets period 1."""
    periods = list(period) if is_list(period) else [period]
    several = is_list(seasonal_order) and len(seasonal_order) and is_list(seasonal_order[0])
    triples = list(seasonal_order) if several else [seasonal_order]
    seasons = [_triple("seasonal_order", x, "PDQ", limits.MAX_SEASONAL_ORDER) for x in triples]
    if seasons == [(0, 0, 0)] and periods:
        seasons *= len(periods)
    if len(seasons) != len(periods):
        raise InputError(
            f"There are {len(periods)} periods and {len(seasons)} seasonal orders. Give an order "
            "for each period, as in period=[24, 168], seasonal_order=[(0, 1, 1), (1, 0, 0)]."
        )
    p, d, q = _triple("order", order, "pdq", limits.MAX_ORDER)
    factors = [FactorOrder(p, d, q, 1)]
    for (P, D, Q), length in zip(seasons, checked_periods(periods), strict=True):
        if P + D + Q and length == 1:
            raise InputError(
                "Seasonal orders need a period of 2 or more, such as 12 for monthly data."
            )
        factors.append(FactorOrder(P, D, Q, length if P + D + Q or len(periods) > 1 else 1))
    of_ar = sum((x.p + x.d) * x.period for x in factors)
    of_ma = sum(x.q * x.period for x in factors)
    limits.whole_number("The longest lag of the model", max(of_ar, of_ma), 0, limits.MAX_LAG)
    return tuple(factors)


def checked_periods(periods: Sequence[Any]) -> tuple[int, ...]:
    """Distinct whole numbers. Among several, none may be 1."""
    lowest = 1 if len(periods) == 1 else 2
    checked = tuple(limits.whole_number("period", x, lowest, limits.MAX_PERIOD) for x in periods)
    if not checked or len(set(checked)) < len(checked):
        raise InputError(f"period must list different seasons, such as [24, 168], not {periods!r}.")
    return checked


def wants_constant(factors: Sequence[FactorOrder], constant: Any) -> bool:
    """By default there is a mean only without differencing."""
    if constant not in (None, True, False):
        raise InputError(f"constant must be True, False or None, not {constant!r}.")
    return not any(x.d for x in factors) if constant is None else bool(constant)


def checked_starts(starts: Any) -> int | None:
    return None if starts is None else limits.whole_number("starts", starts, 1, limits.MAX_STARTS)
