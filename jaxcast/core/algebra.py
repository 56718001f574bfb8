"""Processes made from other processes: sums and invertible twins."""

import jax.numpy as jnp
from jax import Array

from jaxcast.core.calls import Call, as_process, checked
from jaxcast.core.differencing import extra_differences
from jaxcast.core.factors import Factors
from jaxcast.core.lags import Rows, convolve, pad, row_numbers
from jaxcast.core.process import Process
from jaxcast.core.roots import is_stable
from jaxcast.core.spectral import factorise, products
from jaxcast.errors import InputError


def add(m1: Process, m2: Process) -> Process:
    """The process that the sum of two independent processes follows.

    Its AR polynomial is the product of theirs, and it has the fewest differences that cover both.
    Its MA polynomial is the invertible one, multiplied out into `ma`.
    """
    return _add(as_process(m1, "m1"), as_process(m2, "m2"))


def invertible_twin(m: Process) -> Process:
    """The process with the same autocovariances and no MA root inside the unit circle."""
    return _invertible_twin(as_process(m))


def _common_differences(m1: Process, m2: Process) -> Process:
    # A seasonal difference contains a plain one.
    D = max(m1.D, m2.D)
    leader = max(m1, m2, key=lambda m: (m.D > 0, m.sar.shape[-1] > 0, m.period))
    return Process(d=max(m1.d + m1.D, m2.d + m2.D) - D, D=D, period=leader.period)


def _split_ar(model: Factors, period: int) -> tuple[Rows, Rows]:
    """The plain and seasonal AR factors, for a process with this period."""
    plain, seasonal = model
    if seasonal.period == period:
        return plain.ar, seasonal.ar
    return model.ar_polynomial(), seasonal.ar[:1]


@checked
def _add(call: Call, m1: Process, m2: Process) -> Process:
    total, first, second = _common_differences(m1, m2), call.model(m1), call.model(m2)
    means, gammas = [], []
    for m, own, other in (m1, first, second), (m2, second, first):
        quotient = extra_differences(total, m)
        if quotient is None:
            raise InputError(
                f"Seasonal differences of periods {m1.period} and {m2.period} do not fit in one "
                "process. One period must be a multiple of the other."
            )
        extra = call.rows(quotient)
        ma = convolve(extra, other.factors.apply_ar(own.factors.ma_polynomial()))
        means.append(extra.sum(0) * own.mean)
        gammas.append(own.sigma2 * products(ma))
    rows = max(len(gamma) for gamma in gammas)
    ma, sigma2 = factorise(pad(gammas[0], rows) + pad(gammas[1], rows))
    (ar1, sar1), (ar2, sar2) = (_split_ar(x.factors, total.period) for x in (first, second))
    polynomials = convolve(ar1, ar2), ma, convolve(sar1, sar2), ma[:1]
    return _rebuild(call, total, polynomials, means[0] + means[1], sigma2)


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
    first, second = model
    (ma, plain), (sma, seasonal) = _reflect(first.ma), _reflect(second.ma)
    return _rebuild(call, m, (first.ar, ma, second.ar, sma), mean, sigma2 * plain * seasonal)


def _rebuild(
    call: Call, like: Process, polynomials: tuple[Rows, ...], mean: Array, sigma2: Array
) -> Process:
    ar, ma, sar, sma = (call.answer(polynomial[1:]) for polynomial in polynomials)
    return like.replace(
        ar=-ar, ma=ma, sar=-sar, sma=sma, mean=call.answer(mean), sigma2=call.answer(sigma2)
    )
