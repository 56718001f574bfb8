"""Fixed seasonal patterns, by a classical decomposition that is shrunk by its own noise."""

from typing import NamedTuple

import numpy as np

from jaxcast.engine import shapes
from jaxcast.engine.series import SeriesSet
from jaxcast.engine.table import groups
from jaxcast.estimate.preparation import peak

_MOST_CYCLES = 64
_SMALLEST_FACTOR = 0.02


class Patterns(NamedTuple):
    """A row for each series."""

    values: np.ndarray  # (series, season), counted from the first step; factors or terms
    parameters: np.ndarray  # how many the shrinkage has in effect left


class Harmonics(NamedTuple):
    """The Fourier transform of each series' mean deviations from its trend."""

    amplitude: np.ndarray  # (series, harmonic), in `unit`s
    noise: np.ndarray  # the variance of each; infinite with fewer than two cycles
    relative: np.ndarray  # whether the deviations are shares of the trend
    unit: np.ndarray  # 1 if they are


def harmonics(series: SeriesSet, period: int, relative: np.ndarray, memory: float) -> Harmonics:
    """A cycle's weight halves every `memory` times √(cycles seen), but at least every 2 cycles."""
    amplitude = np.zeros((len(series), period // 2 + 1), complex)
    noise = np.full(amplitude.shape, np.inf)
    unit = np.ones(len(series))
    series = series.between(0, series.stop - series.begin)
    able = np.flatnonzero((series.observed >= 2 * period) & (series.infinite < 0))
    for alike in groups(shapes.bucket(series.span[able])):
        rows = able[alike]
        own = series.take(rows)
        own = own.since(np.maximum(own.lengths - _MOST_CYCLES * period, 0))
        cycles = -(-int(own.span.max()) // period)
        y = own.right_aligned(own.values, cycles * period)
        size = np.where(peak(y) > 0, peak(y), 1)
        deviations = _deviations(y / size[:, None], period, own.span, relative[rows])
        half_life = memory * np.sqrt(np.maximum(own.span / period, 16))
        found, noise[rows] = _averaged(deviations.reshape(len(rows), cycles, period), half_life)
        turns = np.outer(own.lengths % period, np.arange(found.shape[1])) / period
        amplitude[rows] = found * np.exp(-2j * np.pi * turns)
        unit[rows] = np.where(relative[rows], 1, size)
    return Harmonics(amplitude, noise, relative, unit)


def shrunk(found: Harmonics, period: int, prior: np.ndarray | float = 0.0) -> Patterns:
    """The `prior` amplitudes, and the share of the differences from them that is not noise."""
    kept = signal_shares(found.amplitude - prior, found.noise)
    amplitude = prior + kept * (found.amplitude - prior)
    terms = np.fft.irfft(amplitude, period) * found.unit[:, None]
    values = np.where(found.relative[:, None], np.maximum(1 + terms, _SMALLEST_FACTOR), terms)
    return Patterns(values, kept[:, 1:].mean(1) * (period - 1))


def signal_shares(amplitude: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The share of each harmonic to keep, judged both by the whole pattern and by itself."""
    power = np.maximum(np.abs(amplitude) ** 2, 1e-100)
    whole = np.maximum(1 - noise[:, 1:].sum(1) / power[:, 1:].sum(1), 0)[:, None]
    each = np.maximum(1 - noise / power, 0)
    return (whole + np.sqrt(whole) * each) / 2


def _deviations(y: np.ndarray, period: int, span: np.ndarray, relative: np.ndarray) -> np.ndarray:
    """Of right-aligned rows from their centred moving average, which is continued at the ends."""
    width = y.shape[1]
    half = period // 2
    level = np.nanmean(y, axis=1, keepdims=True)
    sums = np.pad(_filled(y - level, period).cumsum(1), ((0, 0), (1, 0)))
    trend = (sums[:, period:] - sums[:, :-period]) / period
    if period % 2 == 0:
        trend = (trend[:, 1:] + trend[:, :-1]) / 2

    def at(time: np.ndarray) -> np.ndarray:
        return np.take_along_axis(trend, time - half, axis=1)

    time = np.arange(width)
    first = (width - span + half)[:, None]
    last = np.full_like(first, width - 1 - half)
    reach = np.clip(last - first, 1, period)
    inside = np.clip(time, first, last)
    slope = np.where(time < first, at(first + reach) - at(first), at(last) - at(last - reach))
    # Half of the last slope: all of it would be right for a line, and none for a random walk.
    trend = level + at(inside) + (time - inside) * slope / reach / 2
    lowest = np.nanmin(y, axis=1, keepdims=True)
    with np.errstate(all="ignore"):
        return np.where(relative[:, None], y / np.maximum(trend, lowest) - 1, y - trend)


def _filled(y: np.ndarray, period: int) -> np.ndarray:
    """With each NaN replaced by its season's latest value, or else by 0."""
    cycles = y.reshape(len(y), -1, period)
    latest = np.where(np.isnan(cycles), 0, np.arange(cycles.shape[1])[:, None])
    cycles = np.take_along_axis(cycles, np.maximum.accumulate(latest, axis=1), axis=1)
    return np.nan_to_num(cycles).reshape(y.shape)


def _averaged(deviations: np.ndarray, half_life: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The harmonics of the weighted mean over cycles, and their variances."""
    age = np.arange(deviations.shape[1])[::-1, None]
    weights = ~np.isnan(deviations) * 0.5 ** (age / half_life[:, None, None])
    weights /= np.maximum(weights.sum(1, keepdims=True), 1e-300)
    deviations = np.nan_to_num(deviations)
    mean = (weights * deviations).sum(1)
    scatter = np.abs(np.fft.rfft(weights * (deviations - mean[:, None]))) ** 2
    freedom = np.maximum(1 - (weights**2).sum(1).mean(1), 1e-9)
    amplitude = np.fft.rfft(mean)
    amplitude[:, 0] = 0
    return amplitude, scatter.sum(1) / freedom[:, None]
