"""The outliers and holidays that a chart marks."""

from typing import Any, NamedTuple

import numpy as np

from jaxcast.models.extents import time_text
from jaxcast.models.state import State


class Mark(NamedTuple):
    time: Any
    kind: str  # "holiday", or a kind of outlier
    text: str


class Outliers(NamedTuple):
    series: np.ndarray
    position: np.ndarray
    kind: np.ndarray
    effect: np.ndarray


def outliers_of(state: State) -> Outliers:
    return Outliers(*np.zeros((4, 0), int))


def describe_outlier(time: Any, kind: str, effect: float) -> str:
    return f"{time_text(time)}: {kind.replace('_', ' ')} of {effect:+.4g}"
