"""Forecast one series whose gaps hold any values, and find how those values bear on the result."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcast.core.filtering import complete_pass
from jaxcast.core.lags import Rows
from jaxcast.core.schur import stationary_start
from jaxcast.estimate.layout import Layout
from jaxcast.estimate.likelihood import lines
from jaxcast.estimate.likelihood.predictor import error_filter
from jaxcast.estimate.likelihood.sparse import Sparse
from jaxcast.estimate.regression import History, split
from jaxcast.estimate.vectorised import framed, once, put, window


class Bridged(NamedTuple):
    """The forecasts as if the series were complete, and a regression on a dummy for each gap."""

    forecast: Any
    variance: Any
    gram: Any  # (gap, gap): the products of the dummies' standardised innovations
    pulls: Any  # their products with the series' own
    reach: Any  # (lead, gap): the dummies' forecasts
    filter_rounding: Any  # of the error filter, if those come from one


def by_precision(
    layout: Layout, values: Rows, history: History, places: Array, leads: Array
) -> Bridged:
    """In one lane, in O(n²) whatever the lags and the number of gaps.

    `places` are as in `lines.Gaps`. Only the first `leads` get their reach.
    """
    model, mean, y, future = split(layout, values, history)
    start = stationary_start(model)
    filtered, differences, end, covariances = complete_pass(model, start, mean, y, len(future))
    width = len(y)
    length = filtered.used.sum(0, dtype=jnp.int32)
    change = put(framed(0 * end.change, 0, width + len(end.change)), end.change, length[0])
    end = end._replace(change=change)
    errors, filter_rounding, _ = error_filter(layout, values[: layout.size], end, length)
    left_aligned = window(framed(differences, 0, 2 * width), width - length[0], width)

    gaps = _of_lane(lines.Gaps(places, length, Sparse.of(model, "diff")))
    errors, column = (lines.as_line(x, width) for x in _of_lane((errors, left_aligned)))
    pair = errors, gaps.reversal(errors)
    differenced = tuple(gaps.differences.times(x / end.variance[0]) for x in pair)
    pulls, gram = lines.precisions(pair, differenced, gaps, column[None])
    reach = lines.reach(_of_lane(covariances), differenced, gaps, leads[0])
    gram, pulls, reach = (x[..., None] for x in (gram, pulls[:, 0], reach))
    forecast = filtered.forecast + future
    return Bridged(forecast, filtered.forecast_variance, gram, pulls, reach, filter_rounding)


def _of_lane(tree: Any) -> Any:
    return jax.tree.map(lambda x: once(x[..., 0]), tree)
