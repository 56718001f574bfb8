"""Processes made from other processes: sums and invertible twins."""

from collections.abc import Sequence
from dataclasses import replace

import jax.numpy as jnp
from jax import Array

from jaxcast.core.calls import Call, as_process, checked
from jaxcast.core.differencing import extra_differences
from jaxcast.core.factors import Factor, Terms
from jaxcast.core.lags import Rows, convolve, pad, row_numbers
from jaxcast.core.process import Process, as_model, difference_lags, from_terms, terms_of
from jaxcast.core.roots import is_stable
from jaxcast.core.spectral import factorise, products
from jaxcast.errors import InputError


def add(m1: Process, m2: Process) -> Process:
    """Find the process that the sum of two independent processes follows.

    Args:
        m1: One process.
        m2: The other. If each has one period and a seasonal difference, one period must be a
            multiple of the other; or give either as a list, and the sum keeps both seasons.

    Returns:
        A process whose AR polynomial is the product of theirs, with no common factor cancelled.
        It has the fewest differences that cover both, and its whole MA side, in the invertible
        form, in `ma`. If that has a root on the unit circle, its coefficients have at most half
        the usual digits and no derivative.

    Example:
        A random walk seen through noise:

        >>> import jaxcast as jc
        >>> total = jc.add(jc.Process(d=1), jc.Process(sigma2=2))
        >>> print(total.d, f"{total.ma[0]:.3f} {total.sigma2:.3f}")
        1 -0.500 4.000
    """
    return as_model(_add(as_process(m1, "m1"), as_process(m2, "m2")))


def invertible_twin(m: Process) -> Process:
    """Reflect the MA roots that lie inside the unit circle.

    Args:
        m: Any process.

    Returns:
        The process with the same autocovariances and no MA root inside the unit circle.

    Example:
        >>> import jaxcast as jc
        >>> twin = jc.invertible_twin(jc.Process(ma=[2]))
        >>> print(f"{twin.ma[0]:.3f} {twin.sigma2:.3f}")
        0.500 4.000
    """
    return as_model(_invertible_twin(as_process(m)))


def _seasons_of_sum(m1: Process, m2: Process) -> int | list[int]:
    """Every season if either process lists its own; otherwise the one that matters most."""
    seasons = [*terms_of(m1)[1:], *terms_of(m2)[1:]]
    if isinstance(m1.period, tuple) or isinstance(m2.period, tuple):
        return list(dict.fromkeys(x.period for x in seasons if x.period > 1))
    return max(seasons, key=lambda x: (x.differences > 0, x.orders[0] > 0, x.period)).period


def _common_differences(m1: Process, m2: Process) -> Process:
    """A process with the seasons of the sum, and just the differences that cover both parts.

    1 - Bˢ has a root of order k for each k that divides s. The longest seasons come first, and
    each supplies the roots that no shorter one can.
    """

    def roots(k: int, lags: list[int]) -> int:
        return sum(lag % k == 0 for lag in lags)

    period = _seasons_of_sum(m1, m2)
    periods = sorted({1, *(period if isinstance(period, list) else [period])})
    lags: list[int] = []
    while periods:
        s = periods.pop()
        own = [k for k in range(1, s + 1) if s % k == 0 and not roots(k, periods)]
        lacking = [roots(k, difference_lags(m)) - roots(k, lags) for k in own for m in (m1, m2)]
        lags += [s] * max(lacking)
    if isinstance(period, list):
        return Process(d=lags.count(1), D=[lags.count(s) for s in period], period=period)
    return Process(d=lags.count(1), D=len(lags) - lags.count(1), period=period)


@checked
def _add(call: Call, m1: Process, m2: Process) -> Process:
    total = _common_differences(m1, m2)
    first = call.model(m1)
    second = call.model(m2)
    means = []
    gammas = []
    for m, own, other in (m1, first, second), (m2, second, first):
        quotient = extra_differences(total, m)
        if quotient is None:
            raise InputError(
                f"Seasonal differences of periods {m1.period} and {m2.period} do not fit in one "
                "season, as neither period is a multiple of the other. To get a sum with both "
                f"seasons, give one as a list, such as period=[{m1.period}]."
            )
        extra = call.rows(quotient)
        ma = convolve(extra, other.factors.apply_ar(own.factors.ma_polynomial()))
        means.append(extra.sum(0) * own.mean)
        gammas.append(own.sigma2 * products(ma))
    rows = max(len(gamma) for gamma in gammas)
    ma, sigma2 = factorise(pad(gammas[0], rows) + pad(gammas[1], rows))

    parts = list(call.lag_first(total).factors)
    parts[0] = replace(parts[0], ma=ma)
    periods = [x.period for x in parts]
    for factor in (*first.factors, *second.factors):
        # An AR factor whose season the sum lacks is multiplied out into the plain one.
        j = periods.index(factor.period) if factor.period in periods else 0
        ar = convolve(factor.ar, parts[j].ar, factor.period // periods[j])
        parts[j] = replace(parts[j], ar=ar)
    return _rebuild(call, total, parts, means[0] + means[1], sigma2)


def _reflect(polynomial: Rows) -> tuple[Rows, Array]:
    """Move the roots inside the unit circle out; also return the factor on the shock variance."""
    # Roots on the circle stay exactly where they are, which factorising could not promise.
    shrink = 1 - jnp.finfo(polynomial.dtype).eps ** 0.5
    keep = is_stable(polynomial * shrink ** row_numbers(polynomial).astype(polynomial.dtype))
    twin, scale = factorise(products(jnp.where(keep, row_numbers(polynomial) == 0, polynomial)))
    return jnp.where(keep, polynomial, twin), scale


@checked
def _invertible_twin(call: Call, m: Process) -> Process:
    model, mean, sigma2 = call.model(m)
    parts = []
    for factor in model:
        ma, scale = _reflect(factor.ma)
        parts.append(replace(factor, ma=ma))
        sigma2 *= scale
    return _rebuild(call, m, parts, mean, sigma2)


def _rebuild(
    call: Call, like: Process, parts: Sequence[Factor], mean: Array, sigma2: Array
) -> Process:
    """A process with these AR and MA polynomials, and the differences and seasons of `like`."""
    terms = [
        Terms(-call.answer(new.ar[1:]), call.answer(new.ma[1:]), old.differences, old.period)
        for new, old in zip(parts, terms_of(like), strict=True)
    ]
    listed = isinstance(like.period, tuple)
    return from_terms(terms, call.answer(mean), call.answer(sigma2), listed)
