"""Giving every row its labels, where a table shows them once above or beside a group of rows."""

import numpy as np
import polars as pl

from jaxcast.errors import counted
from jaxcast.files.reading.date_forms import season_of, year_of
from jaxcast.files.reading.dates import looks_like_date
from jaxcast.files.reading.header import names_are_times
from jaxcast.files.reading.numbers import looks_like_number
from jaxcast.files.reading.sheet import Sheet, listed
from jaxcast.files.reading.time_columns import is_time_name, kind_of, part_named

_MOST_GROUPED_ROWS = 5000
_MOST_OUTLINE_ROWS = 1_000_000


def fill_down(sheet: Sheet) -> None:
    """Repeat the outer labels that a pivot table or merged cells show only once."""
    _fill_from_headings(sheet)
    _fill_years(sheet)
    outer: list[pl.Series] = []
    for column in sheet.cells:
        is_label = kind_of(column) != "number" or is_time_name(column.name)
        if not column.null_count():
            is_inner = column.n_unique() < len(column) or part_named(column.name) == "month"
            if outer and is_label and is_inner:
                names = [label.name for label in outer]
                sheet.assume(f"labels: empty cells of {listed(names)} repeat the one above")
                sheet.cells = sheet.cells.with_columns(label.forward_fill() for label in outer)
            return
        is_sparse = 2 * column.null_count() >= len(column) and column[0] is not None
        if not (is_label and is_sparse) or (column == column.shift()).any():
            return
        outer.append(column)


def _fill_from_headings(sheet: Sheet) -> None:
    """A report may give each label a row of its own, above rows that leave its column empty."""
    first = sheet.cells.to_series()
    if sheet.cells.width < 3 or first[0] is None or 2 * first.null_count() < len(first):
        return
    is_bare = sheet.cells[:, 1:].select(pl.all_horizontal(pl.all().is_null())).to_series()
    if (is_bare == first.is_not_null()).all():
        sheet.assume(f"labels: those of {first.name!r} hold for the rows under them")
        sheet.cells = sheet.cells.with_columns(first.forward_fill())
        sheet.keep(~is_bare)


def _fill_years(sheet: Sheet) -> None:
    """Complete a first column that names each year once, as in "2023 Nov", "Dec", "2024 Jan"."""
    first = sheet.cells.to_series()
    if first.null_count() or _level(first[0]) != "date" or not any(map(season_of, first[:4])):
        return
    year = first.str.extract(r"\b(\d{4})\b")
    rest = first.str.replace(r"\b\d{4}\b", "").str.strip_chars(" -/:")
    seasons = {cell: season_of(cell) for cell in rest.unique()}
    if all(seasons.values()) and not year[:1].null_count():
        sheet.assume(f"labels: each year in {first.name!r} holds until the next")
        sheet.cells = sheet.cells.with_columns(year.forward_fill() + "-" + rest.replace(seasons))


def unfold_outline(sheet: Sheet) -> None:
    """Split a first column that nests months under years, or times under the names of series."""
    first = sheet.cells.to_series()
    if first.dtype != pl.String or first.null_count() or len(first) > _MOST_OUTLINE_ROWS:
        return
    innermost = _level(first[-1])
    if (
        _level(first[0]) == innermost
        or sheet.cells.width < 2
        or names_are_times(sheet.cells.columns)
    ):
        return
    if any(is_time_name(other.name) or kind_of(other) == "date" for other in sheet.cells[:, 1:20]):
        return
    level = first.replace_strict({cell: _level(cell) for cell in first.unique()})
    levels = level.unique(maintain_order=True).to_list()
    is_inner = level == innermost
    if not _is_outline(sheet, level, levels) or 2 * is_inner.sum() < len(first):
        return
    columns = [
        first.set(level != name, None).forward_fill().alias(name)
        for name in levels
        if name != "quarter" or "month" not in levels
    ]
    sheet.cells = pl.DataFrame([*columns, *sheet.cells[:, 1:]])
    sheet.keep(is_inner)
    outer = counted(int((~is_inner).sum()), "row")
    sheet.assume(f"outline: {first.name!r} nests {' > '.join(levels)}; {outer} only head the rest")


def _level(cell: str) -> str:
    if season := season_of(cell):
        return "quarter" if season.startswith("Q") else "month"
    if year_of(cell):
        return "year"
    if looks_like_number(cell):  # such as a decimal year
        return "number"
    return "date" if looks_like_date(cell) else "series"


def _is_outline(sheet: Sheet, level: pl.Series, levels: list[str]) -> bool:
    times = set(levels) - {"series"}
    if "year" in times and times <= {"year", "quarter", "month"}:
        is_whole_time = len(times) > 1 or "series" in levels
    else:
        is_whole_time = times == {"date"}
    outer = level.filter(level == level.shift())
    heads_nothing = (outer != level[-1]).any()
    # Among rows of one other kind, a lone label or a lone year is more likely a mistake.
    is_lone = len(levels) == 2 and "series" in levels and (level == level[0]).sum() == 1
    is_spoilt = is_lone and (level[0] != "series" or any(sheet.cells.row(0)[1:]))
    clashes = set(levels) & set(sheet.cells.columns[1:])
    return is_whole_time and not (heads_nothing or is_spoilt or clashes)


def unfold_subtotals(sheet: Sheet) -> None:
    """Where rows come in groups, each under a row with its sums, make that row's name a label."""
    first = sheet.cells.to_series()
    if not 3 < len(first) <= _MOST_GROUPED_ROWS or sheet.cells.width < 4 or first.null_count():
        return
    if kind_of(first) != "text" or "group" in sheet.cells.columns:
        return
    numbers = (
        sheet.cells[:, 1:].select(pl.all().cast(pl.Float64, strict=False).fill_null(0)).to_numpy()
    )
    sums = np.cumsum(numbers, axis=0)
    is_head = np.zeros(len(first), dtype=bool)
    head = 0
    while head < len(first):
        fits = np.isclose(sums[head + 1 :] - sums[head], numbers[head], rtol=1e-9).all(axis=1)
        if not fits.any() or np.count_nonzero(numbers[head]) < 2:
            return
        is_head[head] = True
        head += 2 + int(np.flatnonzero(fits)[-1])
    if not 1 < is_head.sum() < len(first) / 2:
        return
    groups = first.set(pl.Series(~is_head), None).forward_fill().alias("group")
    sheet.cells = pl.DataFrame([groups, *sheet.cells])
    sheet.keep(pl.Series(~is_head))
    heads = listed(first.filter(is_head).to_list(), 3)
    sheet.assume(f"totals: left out {heads}, which sum up the rows under them")
