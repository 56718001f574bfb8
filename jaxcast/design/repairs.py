"""What was done to each history before it was modelled, and how forecasts undo it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from jaxcast.design.effects import Effects
from jaxcast.design.histories import Design
from jaxcast.design.marks import Marks
from jaxcast.design.terms import summed_effects
from jaxcast.engine.series import SeriesSet
from jaxcast.engine.table import Table, groups
from jaxcast.engine.transform import Curve, Finish, Transform
from jaxcast.estimate.status import FEWEST_OBSERVATIONS

_CHANCE_OF_LEADING_ZEROS = 1e-3
_ZEROS_OF_A_STOP = 3
_MOST_STRAY_ZEROS = 0.05
_SHARE_FOR_A_ZERO = 0.05
_ZEROS_BEFORE_A_BEGINNING = 12


@dataclass(frozen=True)
class Histories(Table):
    """A row a history."""

    launch: np.ndarray  # the step before which its zeros count as missing
    scale: Transform  # on which its effects add


@dataclass(frozen=True)
class Repairs:
    histories: Histories
    effects: Effects

    @classmethod
    def none(cls, n: int) -> "Repairs":
        return cls(Histories(np.zeros(n, np.int64), Transform.identity(n)), Effects.none())

    @classmethod
    def join(cls, parts: Sequence["Repairs"]) -> "Repairs":
        sizes = [len(part.histories) for part in parts]
        effects = Effects.stack([part.effects for part in parts], sizes)
        return cls(Histories.join([part.histories for part in parts]), effects)

    def take(self, rows: np.ndarray) -> "Repairs":
        return Repairs(self.histories.take(rows), self.effects.of_series(rows))

    def with_effects(self, rows: np.ndarray, effects: Effects) -> "Repairs":
        """With `effects` in place of those of the histories `rows`."""
        others = self.effects.take(~np.isin(self.effects.series, rows))
        return replace(self, effects=others).adding(effects)

    def with_effects_of(self, rows: np.ndarray, other: "Repairs") -> "Repairs":
        """With the effects that the histories `rows` have in `other`."""
        return self.with_effects(rows, other.effects.take(np.isin(other.effects.series, rows)))

    def adding(self, effects: Effects) -> "Repairs":
        return replace(self, effects=Effects.join([self.effects, effects]).by_series())

    def launched(self, design: Design) -> SeriesSet:
        """The histories from their launches on. In logs, a stray zero is a very low value."""
        series = design.while_open.since(self.histories.launch)
        if not design.sets_zeros_aside:
            return series
        return with_low_values_for_zeros(series, self.histories.scale.needs_positive)

    def has_outlived_logs(self, design: Design) -> np.ndarray:
        """Whether each history's effects are in logs, which its zeros have come to rule out."""
        is_logged = self.histories.scale.needs_positive & design.sets_zeros_aside
        if not is_logged.any():
            return is_logged
        return is_logged & (Marks.zeros(self.launched(design)).count > 0)

    def repaired(self, design: Design) -> SeriesSet:
        """The same, less their effects."""
        series = self.launched(design)
        if not len(self.effects):
            return series
        series = series.copied()
        return series.with_values(self.past(design).remove(series.values))

    def past(self, design: Design) -> Finish:
        """The effects at every step, history after history, in one flat array."""
        lengths = design.series.lengths
        scale = self.histories.scale
        each = (scale.power, scale.unit) if scale.needs_positive.any() else None
        power, unit = (np.repeat(x, lengths) for x in each) if each else np.array([[np.nan], [1]])
        effect = summed_effects(design, self.effects, np.zeros_like(lengths), lengths)
        unbounded = np.array([np.inf])
        return Finish(Curve(power, unit, np.zeros(1)), effect, -unbounded, unbounded)

    def future(self, design: Design, steps: int) -> Finish:
        """The effects at each history's next `steps`."""
        finish = Finish.none(len(design))
        if not len(self.effects):
            return finish
        lengths = design.series.lengths
        effect = summed_effects(design, self.effects, lengths, np.full(len(design), steps))
        scale = self.histories.scale.over(lengths, steps)
        return finish._replace(scale=scale, effect=effect.reshape(len(design), steps))


def has_stopped(series: SeriesSet) -> np.ndarray:
    """Whether each series ends in a run of zeros that holds most of its zeros: no habit."""
    zeros = Marks.zeros(series)
    run = np.maximum(zeros.count // 2 + 1, _ZEROS_OF_A_STOP)
    return (_final_zeros(zeros) >= run) & (zeros.count < series.observed)


def _final_zeros(zeros: Marks) -> np.ndarray:
    """How many follow each series' last other value. A gap does not end their run."""
    if not len(zeros.places):
        return zeros.count
    series = zeros.series
    others = np.r_[-1, series.places_where(lambda y: np.abs(y) > 0)]
    last = others[np.searchsorted(others, series.stop) - 1]
    return zeros.in_last(series.stop - np.maximum(last + 1, series.first))


def has_stray_zeros(series: SeriesSet) -> np.ndarray:
    """Whether each series is positive but for a few zeros, and does not end in a run of them."""
    zeros = Marks.zeros(series)
    are_few = (zeros.count > 0) & (zeros.count <= _MOST_STRAY_ZEROS * series.observed)
    goes_on = _final_zeros(zeros) < _ZEROS_OF_A_STOP
    return are_few & goes_on & ~series.reaches_beyond(0, np.inf)


def with_low_values_for_zeros(series: SeriesSet, wanted: np.ndarray) -> SeriesSet:
    """A stray zero becomes a share of the least value before it, which no later value changes."""
    if not wanted.any() or not len(rows := np.flatnonzero(wanted & has_stray_zeros(series))):
        return series
    series = series.copied()
    for row in rows.tolist():
        y = series.values[series.first[row] : series.stop[row]]
        least = np.minimum.accumulate(np.where(y > 0, y, y[np.argmax(y > 0)]))
        y[y == 0] = _SHARE_FOR_A_ZERO * least[y == 0]
    return series


def has_just_begun(series: SeriesSet) -> np.ndarray:
    """Whether each series is zero but for its last few values, too few to count as a launch."""
    others = Marks.of(series, lambda y: np.abs(y) > 0)
    count = others.count
    is_brief = (count > 0) & (count < FEWEST_OBSERVATIONS) & (others.in_last(count) == count)
    return is_brief & (series.observed - count >= _ZEROS_BEFORE_A_BEGINNING)


def launches(series: SeriesSet) -> np.ndarray:
    """The step of each series' first value above zero, if the zeros before it are no chance.

    They must outlast every later run of zeros twice over, and be unlikely at the later rate.
    """
    found = np.zeros(len(series), np.int64)
    rows = np.flatnonzero(series.observed > FEWEST_OBSERVATIONS)
    rows = rows[series.values[series.first[rows]] == 0]
    for alike in groups(np.log2(series.span[rows]).astype(int)):
        part = series.take(rows[alike])
        y = part.left_aligned(part.values, int(part.span.max()))
        launched = np.logical_or.accumulate(y > 0, axis=1)
        early = (~launched & (y == 0)).sum(1)
        later = (launched & ~np.isnan(y)).sum(1)
        zeros = np.cumsum(launched & (y == 0), axis=1)
        longest = (zeros - np.maximum.accumulate(np.where(y > 0, zeros, 0), axis=1)).max(1)
        is_launch = ((zeros[:, -1] + 1) / (later + 2)) ** early < _CHANCE_OF_LEADING_ZEROS
        is_launch &= (early > 2 * longest) & (later >= FEWEST_OBSERVATIONS) & ~(y < 0).any(1)
        found[rows[alike]] = np.where(is_launch, part.first - part.begin + launched.argmax(1), 0)
    return found
