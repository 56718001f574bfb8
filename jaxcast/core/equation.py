"""A process written out as its equation."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxcast.core.factors import Terms

_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


def _power(base: str, exponent: int) -> str:
    return base if exponent == 1 else base + str(exponent).translate(_SUPERSCRIPTS)


def _term(value: float) -> str:
    return f" {'-' if value < 0 else '+'} {abs(value):.6g}"


def _factor(coefficients: Iterable[float], stride: int) -> str:
    """(1 + c₁Bˢ + ...), or nothing if every coefficient is zero."""
    terms = "".join(
        _term(c).removesuffix("1" if abs(c) == 1 else "") + _power("B", lag * stride)
        for lag, c in enumerate(coefficients, 1)
        if c != 0
    )
    return f"(1{terms})" if terms else ""


def _differences(times: int, stride: int) -> str:
    """(1 - Bˢ) to the power `times`."""
    return _power(_factor([-1], stride), times) if times else ""


def orders(terms: Sequence[Terms]) -> str:
    """Such as ARIMA(0,1,1)(0,1,1)[12]."""
    plain, *seasons = terms
    name = "ARIMA({},{},{})".format(*plain.orders)
    return name + "".join(
        "({},{},{})[{}]".format(*x.orders, x.period) for x in seasons if any(x.orders)
    )


def equation(terms: Sequence[Terms], mean: float, sigma2: float) -> str:
    """The equation of one process."""
    ar = "".join(_factor(-np.asarray(x.ar), x.period) for x in terms)
    ma = "".join(_factor(np.asarray(x.ma), x.period) for x in terms)
    diff = "".join(_differences(x.differences, x.period) for x in terms)
    series = f"{diff} yₜ".lstrip()
    if mean != 0:
        series += _term(-mean)
        left = f"{ar}({series})" if ar else series
    else:
        left = f"{ar}{diff} yₜ".lstrip()
    return f"{left} = {f'{ma} eₜ'.lstrip()},  σ² = {sigma2:.6g}"


def listing(fields: Mapping[str, Any]) -> str:
    """The fields by name, with no claim that they make a model. Unused ones are left out."""
    shown = {name: _written(value) for name, value in fields.items()}
    unused = {"d": "0", "D": "0", "period": "1"}
    parts = [f"{name}={text}" for name, text in shown.items() if text != unused.get(name, "[]")]
    return f"Process({', '.join(parts)})"


def _written(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_written, value))}]"
    return np.array2string(np.asarray(value), separator=", ")
