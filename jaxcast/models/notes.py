"""Say what was done to each series without being asked."""

from collections.abc import Iterator

import numpy as np

from jaxcast.calendars.grid import weekday_of
from jaxcast.calendars.schedule import WEEKDAYS, listed
from jaxcast.design.effects import Effects, Kind
from jaxcast.design.histories import Design
from jaxcast.design.repairs import has_just_begun, has_stopped
from jaxcast.engine.table import groups
from jaxcast.models.state import State

# The series that a sentence concerns, and that sentence, or one for each of them.
_Note = tuple[np.ndarray, str | list[str]]

_KIND_WORDS = ("additive outlier", "level shift", "temporary change")


def messages(state: State) -> np.ndarray:
    """Each series' message, followed by the repairs that deserve a look."""
    return _joined(state.outcome.report.message.copy(), _to_look_at(state))


def repairs(state: State) -> np.ndarray:
    """For each series, all that was done to it."""
    text = np.full(len(state.design), "", object)
    return _joined(_joined(text, _to_look_at(state)), _routine(state))


def _joined(text: np.ndarray, notes: Iterator[_Note]) -> np.ndarray:
    for rows, sentence in notes:
        separator = np.where(text[rows] == "", "", " ").astype(object)
        text[rows] = text[rows] + separator + np.asarray(sentence, object)
    return text


def _each_series(effects: Effects) -> tuple[np.ndarray, list[Effects]]:
    return np.unique(effects.series), [effects.take(rows) for rows in groups(effects.series)]


def _to_look_at(state: State) -> Iterator[_Note]:
    design = state.design
    launch = state.repairs.histories.launch
    rows = np.flatnonzero(launch)
    starts = [design.time_label(i, launch[i]) for i in rows]
    yield rows, [f"The zeros before its launch at {x} were left out." for x in starts]

    if state.estimator.outliers:
        rows = np.flatnonzero(has_stopped(design.while_open))
        yield rows, "It ends in a run of zeros; check whether it has stopped for good."
        rows = np.flatnonzero(has_just_begun(design.series))
        yield rows, "It is zero until its last few values; if that is a launch, drop the zeros."

    if state.estimator._follows_calendar:
        sentence = "Its history has doubled since the fit, and may now show more; fit it again."
        yield _outgrown(state), sentence

    outliers = state.repairs.effects.take(state.repairs.effects.is_outlier)
    counts = np.zeros((len(design), len(_KIND_WORDS)), int)
    np.add.at(counts, (outliers.series, outliers.kind), 1)
    for alike in groups(*counts.T):
        pairs = zip(counts[alike[0]].tolist(), _KIND_WORDS, strict=True)
        if listed := ", ".join(f"{n} {word}{'s' * (n > 1)}" for n, word in pairs if n):
            yield alike, f"Outliers modelled: {listed}."

    series = design.series
    rows, late = _each_series(outliers.take(outliers.is_unsettled(series)))
    yield rows, [
        f"The {_KIND_WORDS[x.kind[-1]]} at {design.time_label(i, x.at[-1])} is at the very end, "
        "where a blip and a lasting shift look alike; check it."
        for i, x in zip(rows, late, strict=True)
    ]  # fmt: skip

    if not state.estimator.bias_adjust:
        sentence = "It is often 0, so its median forecast may be too; bias_adjust=True gives means."
        yield np.flatnonzero(state.has_floor), sentence

    if isinstance(state.estimator.bounds, tuple):
        low, high = (x[0] for x in state.bounds)
        rows = np.flatnonzero(series.reaches_beyond(low, high))
        yield rows, "The history goes beyond the bounds."


def _outgrown(state: State) -> np.ndarray:
    """The series that have over twice as many values as any of their models was fitted to."""
    models = state.outcome.models
    whole = models.take(models.start == 0)  # the others have had as many as they could use
    is_current = state.series.observed[whole.series] <= 2 * np.maximum(whole.count + whole.lost, 1)
    return np.setdiff1d(whole.series, whole.series[is_current])


def _routine(state: State) -> Iterator[_Note]:
    design = state.design
    models = state.outcome.leading()
    notes = design.panel.calendar_notes
    rows = np.flatnonzero(notes != "")
    yield rows, [f"Calendar: {x}." for x in notes[rows]]
    if design.panel.has_clock_changes:
        yield np.arange(len(design)), "Steps follow the wall clock."
    if design.exclude:
        count = np.bincount(design.owners, design.excluded, len(design)).astype(int)
        yield np.flatnonzero(count), [f"Steps excluded: {x:,}." for x in count[count > 0]]

    effects = state.repairs.effects
    rows, each = _each_series(effects.take(effects.kind == Kind.SINE))
    yield rows, [f"Fourier terms: {_harmonics(x)}." for x in each]
    rows, each = _each_series(effects.take(effects.is_of_weekdays))
    yield rows, [f"Effects of the day of the week: {_weekdays(x)}." for x in each]
    rows, each = _each_series(effects.take(effects.kind == Kind.HOLIDAY))
    named = (dict.fromkeys(name or "holidays in general" for name in x.name) for x in each)
    yield rows, [f"Holiday effects: {', '.join(names)}." for names in named]
    closed = {row: x.names for row, x in design.closed.items() if x.names}
    texts = (", ".join(name or "all holidays" for name in names) for names in closed.values())
    yield np.array(list(closed), int), [f"Closed, and so 0, on: {x}." for x in texts]
    rows = np.flatnonzero(design.shut_weekdays.ahead.any(1))
    yield rows, [f"Closed, and so 0, on {_shut_weekdays(design, i)}." for i in rows.tolist()]
    for rows, _ in state.shut_seasons:
        yield rows, "The steps of its season that have always been 0 are forecast as 0."
    logged = state.repairs.histories.scale.power[effects.series] == 0
    yield np.unique(effects.series[logged]), "Its effects are in logs."

    if state.estimator._follows_calendar:
        cut = models.take(models.start > 0)
        starts = [design.time_label(i, at) for i, at in zip(cut.series, cut.start, strict=True)]
        yield cut.series, [f"The coefficients are from the data since {x}." for x in starts]
    yield models.series[models.spikes > 0], "Its intervals allow for more spikes."
    if isinstance(state.estimator.bounds, str):
        rows = np.flatnonzero((state.bounds[0] == 0) & state.has_model)
        yield rows, "Never negative, so bounded below at 0."


def _shut_weekdays(design: Design, row: int) -> str:
    days = design.spans(row, np.flatnonzero(design.shut_weekdays.ahead[row]))[0].astype("M8[D]")
    return listed([f"{WEEKDAYS[x]}s" for x in np.sort(weekday_of(days.astype(int)))])


def _weekdays(terms: Effects) -> str:
    names = ", ".join(dict.fromkeys(terms.name))
    if delay := terms.until[0]:
        return f"{names}, {abs(delay)} h {'after' if delay > 0 else 'before'} the calendar's"
    return names


def _harmonics(sines: Effects) -> str:
    seasons = dict.fromkeys(sines.name)
    return ", ".join(f"{sines.at[sines.name == x].max()} for the {x}" for x in seasons)
