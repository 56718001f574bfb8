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
    waves = effects.take(effects.is_season & (effects.t != 0))
    if not len(waves) or not members.membership.is_calibrated.any():
        return members
    length = np.zeros(len(waves))
    for name, lengths in design.panel.seasons.items():
        length = np.where(waves.name == name, lengths[design.source[waves.series]], length)
    # Forecasts start from the last level, so what counts is the error of a wave's change.
    change = 1 - np.cos(2 * np.pi * np.outer(waves.at / length, LEADS))
    change[np.round(length) == members.layout.periods[1]] = 0  # the members correct such errors
    added = np.zeros((len(design), len(LEADS)))
    np.add.at(added, waves.series, (waves.effect / waves.t)[:, None] ** 2 * change)
    variance = np.full(added.shape, np.inf)
    growth = (psi_weights(pilots, LEADS[-1]) ** 2).cumsum(0)[LEADS - 1].T
    variance[pilots.series] = pilots.sigma[:, None] ** 2 * growth
    wider = np.log1p(2 * added / variance)[members.series] / 2
    membership = members.membership
    log_spread = membership.log_spread + wider * membership.is_calibrated[:, None]
    return replace(members, membership=replace(membership, log_spread=log_spread))
