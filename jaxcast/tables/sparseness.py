"""Refusing gaps that come from a mistake, before memory is allocated for them."""

import numpy as np

from jaxcast.errors import InputError
from jaxcast.limits import MAX_ROWS, MAX_SERIES_LENGTH
from jaxcast.tables.frequency import FREQ_ARGUMENT
from jaxcast.tables.rows import GroupedRows

_ALWAYS_ALLOWED_STEPS = 50_000_000
_MOST_STEPS_A_ROW = 100
_SUSPECT_GAP_YEARS = 50


def check_grid_size(lengths: np.ndarray, n_rows: int) -> None:
    """Refuse a panel that is too large, or large and nearly all gaps."""
    limit = min(MAX_ROWS, max(_ALWAYS_ALLOWED_STEPS, _MOST_STEPS_A_ROW * n_rows))
    if (total := lengths.sum(dtype=np.float64)) > limit:
        raise InputError(
            f"The {n_rows:,} rows would spread over {total:,.0f} time steps, above the limit of "
            f"{limit:,}. Look for a mistyped year or too fine a frequency."
        )


def check_span(rows: GroupedRows, position: np.ndarray) -> None:
    """Refuse a series that would have too many steps, naming the row after its widest gap."""
    wrapped = position < 0  # the span did not even fit in 64 bits
    too_far = wrapped | (position >= MAX_SERIES_LENGTH)
    if too_far.any():
        series = rows.series_of(int(too_far.argmax()))
        start, end = rows.offsets[series : series + 2]
        row = start + np.diff(position[start:end].astype(float), prepend=0).argmax()
        before = f"{rows.where(row - 1)} to " if row > start else ""
        raise InputError(
            f"{rows.name(row)} would have more than the limit of {MAX_SERIES_LENGTH:,} time steps. "
            f"It jumps {'from' if before else 'to'} {before}{rows.where(row)}. "
            "Look for a mistyped year or too fine a frequency."
        )


def check_plausible(rows: GroupedRows, position: np.ndarray) -> None:
    """Refuse gaps that an inferred frequency would hide. Giving the frequency accepts them."""
    if rows.clock.unit == "integer":
        return _check_not_packed_dates(rows)
    years = np.diff(rows.ticks // rows.clock.ticks_a_day) / 365
    suspect = (years > _SUSPECT_GAP_YEARS) & (
        np.diff(position) > rows.for_each_row(rows.counts)[1:]
    )
    if suspect.any():
        row = int(suspect.argmax())
        raise InputError(
            f"{rows.name(row)} jumps from {rows.where(row)} to {rows.where(row + 1)}, over the "
            f"limit of {_SUSPECT_GAP_YEARS} years. Correct the year, or give {FREQ_ARGUMENT} "
            "to accept the gap."
        )
    return None


def _check_not_packed_dates(rows: GroupedRows) -> None:
    """As plain integers, 202312 and 202401 would be 89 steps apart."""
    low = rows.ticks.min()
    high = rows.ticks.max()
    for scale in (100, 10_000):
        if 1900 <= low // scale < high // scale <= 2100:
            last_part = rows.ticks % 100
            if last_part.min() >= 1 and last_part.max() <= 53:
                raise InputError(
                    f"The times, {low} to {high}, look like dates written as numbers. Convert "
                    f"them to dates, or give 1 as {FREQ_ARGUMENT} if they count steps."
                )
