"""Open a model file."""

import os
from dataclasses import fields
from typing import Any

from jaxcast.api.estimators import ARIMA, AutoARIMA, EnsembleARIMA, Estimator
from jaxcast.api.fitted import Fitted
from jaxcast.calendars.holidays import Holidays
from jaxcast.models.parts import read_parts
from jaxcast.models.state import State
from jaxcast.tables.panel import Panel

_ESTIMATORS: dict[str, Any] = {kind._kind: kind for kind in (ARIMA, AutoARIMA, EnsembleARIMA)}


def load(path: str | os.PathLike[str]) -> Fitted:
    """Open a file that `Fitted.save` wrote, in this version of jaxcast or an earlier one.

    Nothing in the file is run as code.

    Args:
        path: The model file.

    Returns:
        The fitted models, which forecast as they did when they were saved.

    Example:
        >>> import jaxcast as jc
        >>> jc.ARIMA((0, 1, 0)).fit([3.0, 5.0, 4.0, 6.0]).save("walk.jaxcast")
        >>> jc.load("walk.jaxcast").predict(2)["mean"]
        array([6., 6.])
    """
    return Fitted(load_state(path))


def load_state(path: str | os.PathLike[str]) -> State:
    states = [part.state for part in read_parts(path, build_estimator)]
    if len(states) == 1:
        return states[0]
    return State.join(states, Panel.concat([state.design.panel for state in states]))


def build_estimator(name: str, saved: dict[str, Any]) -> Estimator:
    """From a model file's settings, which may hold further fields of a user's subclass."""
    kind = _ESTIMATORS[name]
    settings = {field.name: saved[field.name] for field in fields(kind) if field.name in saved}
    if settings["fourier"]:  # JSON keys are text
        settings["fourier"] = {float(period): k for period, k in settings["fourier"].items()}
    if settings["holidays"]:
        settings["holidays"] = Holidays.from_json(settings["holidays"])
    return kind(**settings)
