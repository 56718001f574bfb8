"""Moving readings that are a few seconds early or late to the times they were meant for."""

from collections.abc import Iterator

import numpy as np

from jaxcast.calendars.clock import MINUTE, SECOND, Clock

_ROUND_TIMES = (15 * MINUTE, 5 * MINUTE, MINUTE, 10 * SECOND, 5 * SECOND, SECOND, SECOND // 10)
_LARGEST_MOVE = 2 * MINUTE


def roundings(ticks: np.ndarray, clock: Clock, step: float) -> Iterator[np.ndarray]:
    """The times rounded to ever finer units, for steps of about `step` nanoseconds.

    A time stays as it is rather than move by over a quarter of the step, or over two minutes.
    """
    if clock.unit in ("integer", "D"):
        return
    largest_move = min(step / 4, _LARGEST_MOVE) / clock.tick_length
    for unit in _ROUND_TIMES:
        if unit <= 1.25 * step:
            size = unit // clock.tick_length
            rounded = (ticks + size // 2) // size * size
            yield np.where(np.abs(rounded - ticks) <= largest_move, rounded, ticks)
