"""Second moments, of a process or of a sample."""

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxcast.core import schur
from jaxcast.core.batch import Model
from jaxcast.core.calls import Call, as_process, checked
from jaxcast.core.factors import Factors
from jaxcast.core.inputs import Numbers, as_history, length
from jaxcast.core.lags import Rows, divide, monic, pad
from jaxcast.core.process import Process, difference_lags


def acvf(m: Process | Numbers, n: int) -> Float[Array, "*batch {n}"]:
    """Compute the autocovariances of a process or of data.

    Args:
        m: A stationary process, or series with time on the last axis.
        n: The number of lags.

    Returns:
        The autocovariances at lags 0 to n - 1. For data they are centred products, summed over
        observed pairs and divided by the number of observations, which keeps the sequence positive
        semidefinite.

    Example:
        >>> import jaxcast as jc
        >>> print(jc.acvf(jc.Process(ma=[0.5]), 3))
        [1.25 0.5  0.  ]
    """
    return _acvf(_source(m), n=length("n", n))


def acf(m: Process | Numbers, n: int) -> Float[Array, "*batch {n}"]:
    """Compute the autocorrelations of a process or of data.

    Args:
        m: A stationary process, or series with time on the last axis.
        n: The number of lags.

    Returns:
        `acvf` over its first value.

    Example:
        >>> import jaxcast as jc
        >>> print(jc.acf(jc.Process(ma=[1]), 3))
        [1.  0.5 0. ]
    """
    return _acf(_source(m), n=length("n", n))


def pacf(m: Process | Numbers, n: int) -> Float[Array, "*batch {n}"]:
    """Compute the partial autocorrelations of a process or of data.

    Args:
        m: A stationary process, or series with time on the last axis.
        n: The number of lags.

    Returns:
        The partial autocorrelations at lags 0 to n - 1. The first is 1.

    Example:
        >>> import jaxcast as jc
        >>> print(jc.pacf(jc.Process(ma=[1]), 4).round(3))
        [ 1.     0.5   -0.333  0.25 ]
    """
    return _pacf(_source(m), n=length("n", n))


def covariance(m: Process, n: int) -> Float[Array, "*batch {n} {n}"]:
    """Compute the covariance matrix of the first values of a process.

    Args:
        m: A process whose differences are stationary. They are summed from y₀ = 0.
        n: The number of values.

    Returns:
        The `n` by `n` covariance matrix of y₁, ..., yₙ.

    Example:
        >>> import jaxcast as jc
        >>> print(jc.covariance(jc.Process(ma=[0.5]), 2))
        [[1.25 0.5 ]
         [0.5  1.25]]
    """
    return _covariance(as_process(m), n=length("n", n))


def autocovariances(model: Factors, n: int) -> Rows:
    """Those of the differenced series, lag first, for unit shock variance."""
    return divide(schur.stationary_start(model).numerators()[0], model.ar_polynomial(), n)


def _source(m: Process | Numbers) -> Process | Array:
    return m if isinstance(m, Process) else as_history(m)[0]


def _stationary(call: Call, m: Process) -> Model:
    call.require(
        not difference_lags(m),
        "An integrated process is not stationary, so it has no autocovariances. Use "
        "m.replace(d=0, D=0) for its differences, or jaxcast.covariance for its levels.",
    )
    return call.model(m, stationary=True)


def _sample_autocovariances(call: Call, y: Array, n: int) -> Rows:
    y = call.series(y)
    call.observations(y, n, f"n = {n}")
    seen = ~jnp.isnan(y)
    count = jnp.maximum(seen.sum(0, dtype=y.dtype), 1)
    # Taking out an observed value first leaves a constant series exactly zero.
    shifted = jnp.where(seen, y - lax.stop_gradient(jnp.nanmax(y, 0)), 0)
    centred = jnp.where(seen, shifted - shifted.sum(0) / count, 0)
    # The transform is long enough that no product wraps round.
    size = 1 << (y.shape[0] + n).bit_length()
    spectrum = jnp.fft.rfft(centred, size, axis=0)
    return jnp.fft.irfft(spectrum.real**2 + spectrum.imag**2, size, axis=0)[:n] / count


def _autocorrelations(call: Call, source: Process | Array, n: int) -> Rows:
    if isinstance(source, Process):
        gamma = autocovariances(_stationary(call, source).factors, n)
    else:
        gamma = _sample_autocovariances(call, source, n)
    return gamma / call.positive(gamma[0], "y is constant, so it has no autocorrelations.")


@checked
def _acvf(call: Call, source: Process | Array, *, n: int) -> Array:
    if not isinstance(source, Process):
        return call.answer(_sample_autocovariances(call, source, n))
    model = _stationary(call, source)
    return call.answer(model.sigma2 * autocovariances(model.factors, n))


@checked
def _acf(call: Call, source: Process | Array, *, n: int) -> Array:
    return call.answer(_autocorrelations(call, source, n))


@checked
def _pacf(call: Call, source: Process | Array, *, n: int) -> Array:
    if isinstance(source, Process):
        start = schur.stationary_start(_stationary(call, source).factors)
    else:
        rho = pad(_autocorrelations(call, source, n), max(n - 1, 1), -1)
        start = schur.Generators(jnp.ones_like(rho[0]), rho, rho)
    # The reflections of Schur's algorithm are the partial autocorrelations.
    _, reflections = lax.scan(lambda now, _: schur.rotate(now), start, length=n - 1)
    return call.answer(monic(reflections))


@checked
def _covariance(call: Call, m: Process, *, n: int) -> Array:
    model, _, sigma2 = call.model(m, stationary=True)
    time = jnp.arange(n)
    matrix = autocovariances(model, n)[jnp.abs(time[:, None] - time)]
    for _ in range(2):  # sum the differences along the rows, then along the columns
        matrix = divide(matrix, model.diff_polynomial()[:, None]).swapaxes(0, 1)
    return call.answer(sigma2 * matrix)
