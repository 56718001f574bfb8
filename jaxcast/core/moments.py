"""Second moments, of a process or of a sample."""

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxcast.core import schur
from jaxcast.core.batch import Model
from jaxcast.core.calls import Call, as_process, checked
from jaxcast.core.factors import Factors
from jaxcast.core.inputs import Numbers, as_series, length
from jaxcast.core.lags import Rows, divide, monic, pad
from jaxcast.core.process import Process, difference_lags


def acvf(m: Process | Numbers, n: int) -> Float[Array, "*batch {n}"]:
    """Autocovariances at lags 0 to n - 1, of a stationary process or of data.

    For data they are centred products, summed over observed pairs and divided by the number of
    observations, which keeps the sequence positive semidefinite.
    """
    return _acvf(_source(m), n=length("n", n))


def acf(m: Process | Numbers, n: int) -> Float[Array, "*batch {n}"]:
    """Autocorrelations at lags 0 to n - 1, of a stationary process or of data."""
    return _acf(_source(m), n=length("n", n))


def pacf(m: Process | Numbers, n: int) -> Float[Array, "*batch {n}"]:
    """Partial autocorrelations at lags 0 to n - 1, of a stationary process or of data."""
    return _pacf(_source(m), n=length("n", n))


def covariance(m: Process, n: int) -> Float[Array, "*batch {n} {n}"]:
    """The covariance matrix of y₁, ..., yₙ. An integrated process is summed from y₀ = 0."""
    return _covariance(as_process(m), n=length("n", n))


def autocovariances(model: Factors, n: int) -> Rows:
    """Those of the differenced series, lag first, for unit shock variance."""
    return divide(schur.stationary_start(model).numerators()[0], model.ar_polynomial(), n)


def _source(m: Process | Numbers) -> Process | Array:
    return m if isinstance(m, Process) else as_series("y", m)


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
    return call.answer(monic(lax.scan(lambda now, _: schur.rotate(now), start, length=n - 1)[1]))


@checked
def _covariance(call: Call, m: Process, *, n: int) -> Array:
    model, _, sigma2 = call.model(m, stationary=True)
    time = jnp.arange(n)
    matrix = autocovariances(model, n)[jnp.abs(time[:, None] - time)]
    for _ in range(2):
        matrix = divide(matrix, model.diff_polynomial()[:, None]).swapaxes(0, 1)
    return call.answer(sigma2 * matrix)
