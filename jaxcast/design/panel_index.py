"""A panel's index: the typical value of its series at each time, relative to their sizes.

Their own noise cancels in it, so it shows a calendar that no single series could prove.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from jaxcast.design.histories import Design
from jaxcast.design.repairs import has_stopped
from jaxcast.engine.series import SeriesSet
from jaxcast.engine.table import groups, joined_ranges
from jaxcast.estimate.status import FEWEST_OBSERVATIONS
from jaxcast.select.ensemble.pooling import FEWEST_SERIES, Company

_POLISHING_ROUNDS = 3
_LEAST_INDEX = 1e-3  # at 0 it would count as closed, which leaves no effect to lend


class Indices(NamedTuple):
    """An index for each group of histories that may learn from each other."""

    design: Design  # holds each index, with mean 1, at the times of one history of its group
    leader: np.ndarray  # that history
    group: np.ndarray  # of each history, or -1


def panel_indices(design: Design, series: SeriesSet, company: Company) -> Indices | None:
    """Of the `series` of `design`, but for those that are signed, intermittent or have stopped."""
    suits = (series.observed > 0) & (series.infinite < 0) & ~series.is_intermittent
    rows = np.flatnonzero(suits & ~series.reaches_beyond(0, np.inf) & ~has_stopped(series))
    seasons = [np.nan_to_num(x[design.source[rows]]) for x in design.panel.seasons.values()]
    group = np.full(len(design), -1)
    leaders: list[int] = []
    indices = []
    for alike in groups(company.cohort[rows], *seasons):
        members = rows[alike]
        first = company.first_step[members] + (series.first - series.begin)[members]
        leader = members[_crowded_steps(first, first + series.span[members]).argmax()]
        offset = company.first_step[members] - company.first_step[leader]
        index = _index(series.take(members), offset, series.lengths[leader])
        if index is not None:
            group[members] = len(leaders)
            leaders.append(leader)
            indices.append(index)
    if not leaders:
        return None
    rows = np.array(leaders)
    return Indices(_holding(design.take(rows), indices), rows, group)


def _crowded_steps(first: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """How many steps of each stretch lie in enough stretches for an index."""
    edges = np.unique(np.r_[first, stop])
    begun, ended = (np.searchsorted(np.sort(x), edges[:-1], side="right") for x in (first, stop))
    so_far = np.r_[0, np.cumsum(np.diff(edges) * (begun - ended >= FEWEST_SERIES))]
    return so_far[np.searchsorted(edges, stop)] - so_far[np.searchsorted(edges, first)]


def _index(series: SeriesSet, offset: np.ndarray, width: int) -> np.ndarray | None:
    """At `width` steps, of which each series' first is its `offset`. NaN where few have a value.

    Each series is about its own size times the index. Sizes and index are estimated by turns, so
    that a series which joins late does not move it.
    """
    places, owner = joined_ranges(series.first, series.span)
    y = series.values[places]
    step = places + (offset - series.begin)[owner]
    counts = (step >= 0) & (step < width) & ~np.isnan(y)
    known = np.flatnonzero(np.bincount(step[counts]) >= FEWEST_SERIES)
    counts &= np.isin(step, known)
    counts &= np.bincount(owner, counts & (y > 0))[owner] > 0
    known = np.unique(step[counts])
    if len(known) < FEWEST_OBSERVATIONS:
        return None
    y, step, owner = (x[counts] for x in (y, step, owner))
    index = np.full(width, np.nan)
    index[known] = 1
    for _ in range(_POLISHING_ROUNDS):
        size = np.bincount(owner, y)[owner] / np.bincount(owner, index[step])[owner]
        index[known] = np.maximum(scipy.ndimage.median(y / size, step, known), _LEAST_INDEX)
    return index / np.nanmean(index)


def _holding(design: Design, values: list[np.ndarray]) -> Design:
    """With these `values` at the steps of each history, and with no regressors."""
    panel = design.panel.take(design.source)
    panel = replace(panel, regressors=panel.regressors[:, :0], regressor_columns=())
    whole = Design(panel)
    steps = np.full(len(whole.series.values), np.nan)
    for begin, own in zip(whole.series.begin, values, strict=True):
        steps[begin : begin + len(own)] = own
    panel = replace(panel, values=whole.at_rows(steps))
    return Design(panel, holidays=design.holidays).windows(np.arange(len(design)), design.known)
