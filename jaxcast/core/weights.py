"""A process as weights on its past shocks or on its past values."""

from jax import Array, lax
from jaxtyping import Float

from jaxcast.core.calls import Call, as_process, checked
from jaxcast.core.factors import Factors
from jaxcast.core.inputs import horizon, length
from jaxcast.core.lags import Rows, divide, pad, up
from jaxcast.core.process import Process


def psi_weights(m: Process, n: int) -> Float[Array, "*batch {n}"]:
    """Compute the response of the series to one shock, differences included.

    Args:
        m: Any process.
        n: The number of weights.

    Returns:
        ψ₀ = 1, ψ₁, ... in yₜ = eₜ + ψ₁eₜ₋₁ + ..., for a mean of zero.

    Example:
        >>> import jaxcast as jc
        >>> print(jc.psi_weights(jc.Process(ar=[0.5], d=1), 4))
        [1.    1.5   1.75  1.875]
    """
    return _psi_weights(as_process(m), n=length("n", n))


def pi_weights(m: Process, n: int) -> Float[Array, "*batch {n}"]:
    """Compute the weights that recover a shock from the series.

    Args:
        m: Any process. The weights decay only if it is invertible.
        n: The number of weights.

    Returns:
        π₀ = 1, π₁, ... in eₜ = yₜ + π₁yₜ₋₁ + ..., for a mean of zero.

    Example:
        >>> import jaxcast as jc
        >>> print(jc.pi_weights(jc.Process(ma=[0.5]), 4))
        [ 1.    -0.5    0.25  -0.125]
    """
    return _pi_weights(as_process(m), n=length("n", n))


def forecast_weights(m: Process, h: int, n: int) -> Float[Array, "*batch {h} {n}"]:
    """Compute the Wiener-Kolmogorov weights [ψ(B)/Bʰ]₊ π(B) of forecasts on past values.

    Args:
        m: An invertible process.
        h: The number of leads.
        n: The number of past values.

    Returns:
        For each lead from 1 to `h`, its weights on yₜ, yₜ₋₁, ..., for a mean of zero and an
        infinite past.

    Example:
        Exponential smoothing:

        >>> import jaxcast as jc
        >>> print(jc.forecast_weights(jc.Process(ma=[-0.5], d=1), 1, 3))
        [[0.5   0.25  0.125]]
    """
    return _forecast_weights(as_process(m), h=horizon(h), n=length("n", n))


def impulse_response(model: Factors, n: int) -> Rows:
    """The first `n` ψ-weights, lag first."""
    return divide(model.ma_polynomial(), model.integrated_polynomial(), n)


@checked
def _psi_weights(call: Call, m: Process, *, n: int) -> Array:
    return call.answer(impulse_response(call.model(m).factors, n))


@checked
def _pi_weights(call: Call, m: Process, *, n: int) -> Array:
    model = call.model(m).factors
    return call.answer(divide(model.integrated_polynomial(), model.ma_polynomial(), n))


@checked
def _forecast_weights(call: Call, m: Process, *, h: int, n: int) -> Array:
    model = call.model(m, invertible=True).factors
    ar = model.integrated_polynomial()
    ma = model.ma_polynomial()
    rows = max(ar.shape[0], ma.shape[0])
    ar = pad(ar, rows)

    # [ψ(B)/Bʰ]₊ is the remainder after h steps of dividing ma by ar, over ar; π cancels that ar.
    def step(remainder: Rows, _: None) -> tuple[Rows, Rows]:
        remainder = up(remainder - remainder[0] * ar)
        return remainder, remainder

    remainders = lax.scan(step, pad(ma, rows) * ar[0], length=h)[1]
    return call.answer(divide(remainders.swapaxes(0, 1), ma[:, None], n).swapaxes(0, 1))
