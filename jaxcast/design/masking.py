"""Outliers that hide each other, as the steps of a collapse or a few typos in a short series do.

A model fitted to them takes them for its own noise, and then no one of them stands out. A line
and seasonal levels made of medians ignore them. That is a poor model of most series, so where it
fits far better than the fitted one, the values far from it are a better start for the search.
"""

import numpy as np

from jaxcast.design.effects import Effects, Kind
from jaxcast.engine.models import Models
from jaxcast.engine.series import SeriesSet
from jaxcast.engine.table import batches, groups

FAR_BETTER = 2  # the ratio of two fits' scales
_FEWEST_CYCLES = 3
_FEWEST_VALUES = 24  # a line fits most of a shorter series by chance
_MEDIAN_SIZE_OF_A_NORMAL = 0.6745
# In σ: a run of errors beyond the first counts if it reaches the second.
_NOTABLE = 2.5
_GROSS = 8
_STEPS_AFTER_A_RUN = 3
_VALUES_AN_OUTLIER = 3
_NUMBERS_AT_ONCE = 2**20


def find_masked(series: SeriesSet, models: Models, period: int) -> Effects:
    """Additive outliers, on its scale, for each model that fits far worse than medians do."""
    own = series.take(models.series).since(models.start)
    able = np.flatnonzero(own.observed >= max(_FEWEST_CYCLES * period, _FEWEST_VALUES))
    found = [Effects.none()]
    for alike in groups(np.ceil(np.log2(own.span[able]))):
        width = int(own.span[able[alike]].max())
        for rows in batches(able[alike], _NUMBERS_AT_ONCE // width):
            part = own.take(rows)
            y = part.transformed(models.transform.take(rows), width)
            errors = _errors_of_medians(y, part.span, period)
            # The middle value of a season has no error, and says nothing of the scale.
            sizes = np.where(errors == 0, np.nan, np.abs(errors))
            sigma = _median(sizes) / _MEDIAN_SIZE_OF_A_NORMAL
            poor = np.flatnonzero(FAR_BETTER * sigma < models.sigma[rows])
            row, time = np.nonzero(_is_far(errors[poor] / sigma[poor, None], period))
            row = poor[row]
            step = (part.first - part.begin)[row] + time
            far = Effects.of(models.series[rows[row]], Kind.ADDITIVE, at=step)
            t = errors[row, time] / sigma[row]
            found.append(far.set(effect=errors[row, time], t=t, in_sigmas=t))
    return Effects.join(found).by_series()


def _median(x: np.ndarray) -> np.ndarray:
    """Along the last axis, leaving NaN out. `np.nanmedian` is many times slower."""
    count = (~np.isnan(x)).sum(-1, keepdims=True)
    middle = np.concatenate([(count - 1) // 2, count // 2], axis=-1)
    return np.take_along_axis(np.sort(x), middle, axis=-1).mean(-1)


def _errors_of_medians(y: np.ndarray, span: np.ndarray, period: int) -> np.ndarray:
    """Rows less a line and a level for each season; NaN in gaps and past their `span`."""
    rows, width = y.shape
    time = np.arange(width + -width % period)
    y = np.where(time < span[:, None], np.pad(y, ((0, 0), (0, len(time) - width))), np.nan)
    lag = period * np.maximum(span // (3 * period), 1)[:, None]
    changes = np.where(time >= lag, y - np.take_along_axis(y, time - lag, axis=1), np.nan)
    y = y - _median(changes)[:, None] / lag * time
    levels = _median(y.reshape(rows, -1, period).swapaxes(1, 2))
    return y - levels[:, time % period]


def _is_far(errors: np.ndarray, period: int) -> np.ndarray:
    """Which of the `errors`, in σ, lie in gross runs. A gap does not end a run."""
    row, time = np.nonzero(~np.isnan(errors))
    side = np.sign(errors[row, time]) * (np.abs(errors[row, time]) > _NOTABLE)
    run = np.cumsum((np.diff(side, prepend=0) != 0) | (np.diff(row, prepend=-1) != 0))
    is_far = np.bincount(run, np.abs(errors[row, time]) > _GROSS)[run] > 0
    is_lone = np.bincount(run)[run] == 1
    # A run at either end may be a level shift, and lone values in one season may be its way.
    here = np.arange(len(row))
    is_edge = here == np.searchsorted(row, row)
    is_edge |= here >= np.searchsorted(row, row, side="right") - _STEPS_AFTER_A_RUN
    is_far &= is_lone | (np.bincount(run, is_edge)[run] == 0)
    season = row * period + time % period
    is_far &= ~is_lone | (np.bincount(season, is_far & is_lone)[season] == 1) | (period == 1)
    is_far &= (_VALUES_AN_OUTLIER * np.bincount(row, is_far) <= np.bincount(row))[row]
    found = np.zeros(errors.shape, bool)
    found[row, time] = is_far
    return found
