"""Series and regressors given as arrays."""

from typing import Any

import numpy as np

from jaxcast.calendars.grid import offsets_of
from jaxcast.engine.table import ranges
from jaxcast.errors import InputError
from jaxcast.limits import is_tracer

_FORMS = (
    "Give a pandas, polars or Arrow table, an array of shape (time,) or (series, time), "
    "or a list of 1-D arrays."
)


def read_series(data: Any) -> tuple[np.ndarray, np.ndarray, bool]:
    """Return flat values, their offsets, and whether the input was one 1-D series."""
    if isinstance(data, list | tuple) and len(data) and np.ndim(data[0]) > 0:
        series = [as_floats(one, "A series") for one in data]
        if any(one.ndim != 1 for one in series):
            raise InputError(f"Each series in a list must have one dimension. {_FORMS}")
        return np.concatenate(series), offsets_of(np.array([len(one) for one in series])), False
    if not isinstance(data, list | tuple | range) and not hasattr(data, "__array__"):
        raise InputError(f"Cannot read series from a {type(data).__name__}. {_FORMS}")
    array = as_floats(data, "The data")
    if array.ndim not in (1, 2):
        raise InputError(f"The data has shape {array.shape}. {_FORMS}")
    n_series = 1 if array.ndim == 1 else len(array)
    return array.ravel(), np.arange(n_series + 1) * array.shape[-1], array.ndim == 1


def read_regressors(regressors: Any, lengths: np.ndarray, name: str) -> np.ndarray:
    """Return a row for each step of each series. Shorter series take the latest rows."""
    if regressors is None or (isinstance(regressors, list | tuple) and not regressors):
        return np.empty((lengths.sum(), 0))
    array = as_floats(regressors, f"With array data, {name}")
    shape = array.shape
    n_series = len(lengths)
    n_times = int(lengths.max())
    array = array[:, None] if array.ndim == 1 else array
    if array.shape[:-1] not in ((n_times,), (n_series, n_times)):
        raise InputError(
            f"{name} has shape {shape}, but must have shape ({n_times}, regressors) or "
            f"({n_series}, {n_times}, regressors)."
        )
    times = ranges(n_times - lengths, lengths)
    if array.ndim == 2:
        return array[times]
    return array[np.repeat(np.arange(n_series), lengths), times]


def read_further_regressors(given: Any, lengths: np.ndarray, count: int, name: str) -> np.ndarray:
    """As `read_regressors`, for a model that has `count` of them."""
    matrix = read_regressors(given, lengths, name)
    if matrix.shape[1] != count:
        raise InputError(
            f"The model has {count} regressors, but {name} gives {matrix.shape[1]}. "
            "Give the same regressors as in the fit."
        )
    return matrix


def as_floats(data: Any, name: str) -> np.ndarray:
    """A float64 copy, in which masked values are NaN."""
    if is_tracer(data):
        raise InputError("Estimators do not work under jit, vmap or grad. Use jc.fit there.")
    try:
        array = np.asanyarray(data)
        if array.dtype.kind not in "biufO":
            raise TypeError(f"it has type {array.dtype}")
        return np.asarray(np.ma.filled(array.astype(np.float64, order="C"), np.nan))
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of real numbers: {error}.") from error
