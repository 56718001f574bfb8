"""Widen an ensemble's intervals for the errors of its estimated long seasons.

From a few cycles, a season takes up some of the level's own wandering. That makes past errors
too small and future ones larger, by about the same variance, which therefore counts twice.
"""

from dataclasses import replace

import numpy as np

from jaxcast.design.effects import Effects
from jaxcast.design.histories import Design
from jaxcast.engine.membership import LEADS
from jaxcast.engine.models import Models
from jaxcast.select.ensemble.past import psi_weights


def allowing_for_seasons(
    members: Models, pilots: Models, effects: Effects, design: Design
) -> Models:
    """The `pilots` are the models under which the `effects` were estimated."""
    pilots = pilots.take(pilots.sigma > 0)
    waves = effects.take(effects.is_wave & (effects.t != 0)).of_series(pilots.series)
    if not len(waves) or not members.membership.is_calibrated.any():
        return members
    history = pilots.series[waves.series]
    length = np.zeros(len(waves))
    for name, lengths in design.panel.seasons.items():
        length = np.where(waves.name == name, lengths[design.source[history]], length)
    variance = (waves.effect / waves.t / pilots.sigma[waves.series]) ** 2
    # The pilots too have seen only the noise that the season has left.
    cycles = np.maximum(design.series.span[history] / length, 2)
    variance *= cycles / (cycles - 1)
    # A seasonal difference of about the same length corrects such errors by itself.
    variance *= pilots.orders.d[waves.series, 1] * pilots.layout.periods[1] != np.round(length)
    added = np.zeros((len(design), len(LEADS)))
    np.add.at(added, history, variance[:, None] * missed(pilots, waves.series, waves.at / length))
    membership = members.membership
    wider = np.log1p(2 * added)[members.series] / 2 * membership.is_calibrated[:, None]
    return replace(
        members, membership=replace(membership, log_spread=membership.log_spread + wider)
    )


def missed(models: Models, rows: np.ndarray, frequency: np.ndarray) -> np.ndarray:
    """(wave, LEADS): the mean square error of these models' forecasts of waves of amplitude 1.

    It is over the error variance at unit shocks. At lead h, an error is ψ(B) cut to h terms, times
    the shocks y / ψ(B).
    """
    turn = np.exp(-2j * np.pi * frequency)
    to_shocks = np.ones(len(rows))
    for d, period in zip(models.orders.d.T, models.layout.periods, strict=True):
        to_shocks *= np.abs(1 - turn**period) ** d[rows]
    for x in models.layout.polynomials:
        powers = turn[:, None] ** (x.period * np.arange(1, x.order + 1))
        size = np.abs(1 + x.sign * (models.coefficients[rows, x.where] * powers).sum(1))
        to_shocks *= size if x.is_ar else 1 / np.maximum(size, 1e-8)
    psi = psi_weights(models, LEADS[-1]).T[rows]
    cut = np.cumsum(psi * turn[:, None] ** np.arange(LEADS[-1]), axis=1)
    return (np.abs(cut * to_shocks[:, None]) ** 2 / 2 / np.cumsum(psi**2, axis=1))[:, LEADS - 1]
