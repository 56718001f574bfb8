"""The marks and codes that stand for a missing value in one file only."""

import re
from collections.abc import Sequence

import polars as pl

from jaxcast.errors import counted
from jaxcast.files.reading.numbers import MOST_COLUMNS
from jaxcast.files.reading.sheet import Sheet, listed
from jaxcast.files.reading.time_columns import kind_of

_USUAL_CODES = re.compile(
    r"-9{2,}(\.9+|\.0)?|-9\.9{2,}|9{3,}(\.9+|\.0)?|99\.9+|-32768\.0|-(6{3,}|7{3,}|8{3,})\.0|.*e\+[23]\d"
)


def _codes(na_values: Sequence[str]) -> dict[str, float | None]:
    numbers = pl.Series(na_values, dtype=pl.String).cast(pl.Float64, strict=False)
    return dict(zip(na_values, numbers.fill_nan(None), strict=True))


def blank_marks(sheet: Sheet, na_values: Sequence[str]) -> None:
    """Put NA for the user's words in columns of numbers, so that these are seen as such."""
    words = [mark for mark, number in _codes(na_values).items() if number is None]
    if not words:
        return
    count = 0
    for column in sheet.cells.select(pl.col(pl.String)):
        is_mark = column.is_in(words).fill_null(False)
        if is_mark.any() and kind_of(column.filter(~is_mark)) == "number":
            sheet.cells = sheet.cells.with_columns(column.set(is_mark, "NA"))
            count += int(is_mark.sum())
    if count:
        sheet.note(f"missing: {counted(count, 'cell')} with {listed(words)}")


def without_codes(
    sheet: Sheet, values: pl.Series, names: Sequence[str], na_values: Sequence[str]
) -> pl.Series:
    """Blank the user's codes in `values`, the columns `names` end to end, and look for others."""
    codes = [number for number in _codes(na_values).values() if number is not None]
    if codes and (is_code := values.is_in(codes).fill_null(False)).any():
        shown = ", ".join(f"{code:g}" for code in codes)
        sheet.note(f"missing: {counted(int(is_code.sum()), 'cell')} with {shown}")
        values = values.set(is_code, None)
    size = len(values) // len(names) if len(names) <= MOST_COLUMNS else len(values)
    found = (_likely_code(values[start : start + size]) for start in range(0, len(values), size))
    for code in dict.fromkeys(str(code).removesuffix(".0") for code in found if code is not None):
        sheet.warn(
            f"{code} lies far from the other values, and is read as a number. "
            f"If it marks a missing value, pass --na-values {code}."
        )
    return values


def _likely_code(values: pl.Series) -> float | None:
    """An extreme that is a usual code, or round and repeated, and lies apart from the rest."""
    for extreme in (values.min(), values.max()):
        if not isinstance(extreme, float):
            continue
        is_round = extreme <= -100 and extreme % 100 == 0 and (values == extreme).sum() > 2
        if not (is_round or _USUAL_CODES.fullmatch(str(extreme))):
            continue
        rest = values.filter(values != extreme).drop_nans().to_numpy()
        if not len(rest):
            continue
        gap = max(rest.min() - extreme, extreme - rest.max())
        if gap > rest.max() - rest.min() or extreme < 0 <= rest.min():
            return extreme
    return None
