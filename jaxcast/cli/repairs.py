"""Counting what was done to the series unasked, for a run's closing lines."""

from collections import Counter

import numpy as np

from jaxcast.design.effects import Kind
from jaxcast.design.repairs import has_stopped
from jaxcast.models.state import State

# What was done, and the flags that show it or turn it off.
_SENTENCES = {
    "outliers": (
        "Outliers or level shifts are modelled in {:,} series.",
        "--outlier-list FILE lists them, and --no-outliers turns this off.",
    ),
    "late": (
        "In {:,} series one is at the very end, where a blip and a lasting shift look alike.",
        "",
    ),
    "launch": ("Zeros before the launch are left out of {:,} series.", "--no-outliers keeps them."),
    "stopped": (
        "A run of zeros ends {:,} series, which may have stopped.",
        "--summary names them.",
    ),
    "floor": (
        "Forecasts stay at 0 or above for {:,} series that never went below it.",
        "--bounds none turns this off.",
    ),
    "sparse": (
        "{:,} series are often 0, so the median for a step may be too. Totals add up their means.",
        "--bias-adjust gives means for each step.",
    ),
    "waves": (
        "Long or fractional seasons have Fourier terms in {:,} series.",
        "--period sets the seasons instead.",
    ),
    "weekdays": (
        "Weekends or trading days have an effect in {:,} series.",
        "--period turns this off.",
    ),
    "holidays": ("Holidays have an effect in {:,} series.", ""),
    "closed": ("Some holidays are forecast as closed in {:,} series.", "--summary names them."),
    "shut": (
        "Some days of the week are forecast as closed in {:,} series.",
        "--no-outliers turns this off.",
    ),
}


def count_repairs(state: State) -> Counter[str]:
    """How many series have each kind. Those of batches add up."""
    effects = state.repairs.effects
    series = state.design.series
    having = {
        "outliers": effects.is_outlier,
        "late": effects.is_unsettled(series),
        "waves": effects.is_wave,
        "weekdays": effects.is_of_weekdays,
        "holidays": effects.kind == Kind.HOLIDAY,
    }
    counts = Counter({name: len(np.unique(effects.series[x])) for name, x in having.items()})
    counts["launch"] = int(np.count_nonzero(state.repairs.histories.launch))
    counts["closed"] = sum(bool(x.names) for x in state.design.closed.values())
    counts["shut"] = int(state.design.shut_weekdays.ahead.any(1).sum())
    if state.estimator.outliers:
        counts["stopped"] = int(has_stopped(state.design.while_open).sum())
    if state.estimator.bounds == "auto":
        counts["floor"] = int(((state.bounds[0] == 0) & state.has_model).sum())
    if not state.estimator.bias_adjust:
        counts["sparse"] = int(state.has_floor.sum())
    return counts


def repair_sentences(counts: Counter[str], with_flags: bool) -> list[str]:
    return [
        f"{text.format(counts[name])} {flags * with_flags}".strip()
        for name, (text, flags) in _SENTENCES.items()
        if counts[name]
    ]
