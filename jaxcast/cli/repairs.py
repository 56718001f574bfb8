"""Counting what was done to the series unasked, for a run's closing lines."""

from collections import Counter

import numpy as np

from jaxcast.design.effects import Kind
from jaxcast.models.state import UNSETTLED_STEPS, State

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
    "floor": (
        "Forecasts stay at 0 or above for {:,} series that never went below it.",
        "--bounds none turns this off.",
    ),
    "waves": (
        "Long or fractional seasons have Fourier terms in {:,} series.",
        "--period sets the seasons instead.",
    ),
    "holidays": ("Holidays have an effect in {:,} series.", ""),
}


def count_repairs(state: State) -> Counter[str]:
    """How many series have each kind. Those of batches add up."""
    effects = state.repairs.effects
    series = state.design.series
    is_late = effects.at >= (series.stop - series.begin)[effects.series] - UNSETTLED_STEPS
    having = {
        "outliers": effects.is_outlier,
        "late": effects.is_outlier & is_late,
        "waves": effects.is_season,
        "holidays": effects.kind == Kind.HOLIDAY,
    }
    counts = Counter({name: len(np.unique(effects.series[x])) for name, x in having.items()})
    counts["launch"] = int(np.count_nonzero(state.repairs.histories.launch))
    if state.estimator.bounds == "auto":
        counts["floor"] = int(((state.bounds[0] == 0) & state.has_model).sum())
    return counts


def repair_sentences(counts: Counter[str], with_flags: bool) -> list[str]:
    return [
        f"{text.format(counts[name])} {flags * with_flags}".strip()
        for name, (text, flags) in _SENTENCES.items()
        if counts[name]
    ]
