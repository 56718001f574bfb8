"""Finding the table among titles, empty rows and footnotes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from jaxcast.errors import InputError
from jaxcast.files.reading.dates import looks_like_date
from jaxcast.files.reading.numbers import is_missing, looks_like_number
from jaxcast.files.reading.options import ReadOptions
from jaxcast.files.reading.sheet import Sheet, column_names, first_true

HEAD_ROWS = 120
_TELLING_COLUMNS = 200
_FOOTNOTE = re.compile(r"#|\*|©|\(\d+ rows|(sources?|notes?|quelle|generated|exported)\b", re.I)

Row = Sequence[str]


@dataclass(frozen=True)
class Header:
    names: Row | None
    start: int  # index of the first row under the header


def is_value(cell: str) -> bool:
    return looks_like_number(cell) or looks_like_date(cell)


def find_header(file: str, head: Sequence[Row], lines: Sequence[int], row: int | None) -> Header:
    """Find the header among the first rows, whose cells are trimmed, unless `row` gives it."""
    filled = [index for index, cells in enumerate(head) if any(cells)]
    if not filled:
        raise InputError(f"{file} is empty.")
    if row == 0:
        return Header(None, filled[0])
    if row is not None:
        if row not in lines or not any(head[lines.index(row)]):
            raise InputError(f"{file}: --header-row is {row}, but that line is empty.")
        return Header(head[lines.index(row)], lines.index(row) + 1)
    body = [head[index] for index in filled if any(map(is_value, head[index]))]
    body = body[len(body) // 2 :][:20]
    if not body:
        return Header(head[filled[0]], filled[0] + 1)
    top = _first_full_row(head, filled, body)
    if _is_header(head[top], body):
        return Header(head[top], top + 1)
    while top > 0 and any(map(is_value, head[top - 1])):  # data rows with gaps
        top -= 1
    if top > 0 and sum(map(bool, head[top - 1])) > 1:  # a header that leaves a column unnamed
        return Header(head[top - 1], top)
    return Header(None, top)


def _first_full_row(head: Sequence[Row], filled: list[int], body: list[Row]) -> int:
    width = max(map(len, body))
    used = [k for k in range(width) if 2 * sum(bool(_cell(row, k)) for row in body) >= len(body)]
    # The first column's name is often left out.
    full = [i for i in filled if all(_cell(head[i], k) for k in used[1:] or used)] or filled
    texts = [i for i in full if not any(is_value(c) or c and is_missing(c) for c in head[i])]
    if len(used) == 1:
        # Of the text above the values, the last line is the header unless it is a spoilt value.
        above = [i for i, j in zip(texts, full, strict=False) if i == j]
        names = [i for i in above if not re.search(r"^#|^\d|\d[.,]\d", head[i][used[0]])]
        return max(names, default=full[0])
    for index in full:
        first = head[index][0]
        before_blank = index + 1 < len(head) and not any(head[index + 1])
        is_title = first.startswith("#") or first.endswith(":") or before_blank
        if not (is_title and any(index < text <= index + 15 for text in texts)):
            return index
    return full[0]


def _is_header(row: Row, body: list[Row]) -> bool:
    """A header has names or dates above numbers, and never a date above dates."""
    heads_values = False
    for k, cell in enumerate(row[:_TELLING_COLUMNS]):
        below = [_cell(other, k) for other in body if _cell(other, k)]
        if 2 * sum(map(is_value, below)) <= len(below):
            continue
        is_date = looks_like_date(cell) and not looks_like_number(cell)
        if is_date and not any(map(looks_like_number, below)):
            return False
        is_name = not is_value(cell) and not is_missing(cell)
        heads_values |= is_date or is_name or (k == 0 and not cell and len(row) > 1)
    return heads_values or not is_value(row[0]) and counts_up(list(filter(is_value, row)))


def counts_up(cells: Sequence[str]) -> bool:
    """Whether cells read like years or step numbers across the top of a table."""
    if len(cells) < 2 or not all(cell.isdecimal() for cell in cells):
        return False
    numbers = sorted(map(int, cells))
    if len(set(numbers)) < len(numbers) or list(map(int, cells)) not in (numbers, numbers[::-1]):
        return False
    years = {str(number)[:2] for number in numbers} <= {"18", "19", "20"} and numbers[0] > 1800
    return years or len(numbers) > 2 and numbers[-1] - numbers[0] == len(numbers) - 1


def _cell(row: Row, k: int) -> str:
    return row[k] if k < len(row) else ""


def tidy(sheet: Sheet, header: Header, options: ReadOptions) -> Sheet:
    """Trim and name the cells under a header; drop empty columns, empty rows and footnotes."""
    names = [*(header.names or ())][: sheet.cells.width]
    names += [""] * (sheet.cells.width - len(names))
    trimmed = pl.all().str.strip_chars()
    cells = sheet.cells.select(pl.when(trimmed != "").then(trimmed))
    kept = [k for k, column in enumerate(cells) if names[k] or column.null_count() < len(column)]
    sheet.cells = cells[:, kept]
    sheet.cells.columns = column_names(sheet.file, [names[k] for k in kept])
    if header.names is None:
        sheet.note("header: none")
    elif header.start > 1:
        sheet.note(f"header: line {header.start}")
    if sheet.cells.height:
        _drop_footnotes(sheet)
    if sheet.cells.height:
        _drop_empty_rows(sheet, options)
    if not sheet.cells.height:
        raise sheet.error("there is a header but no data.")
    return sheet


def _keep(sheet: Sheet, rows: pl.Series) -> None:
    assert sheet.lines is not None
    sheet.cells, sheet.lines = sheet.cells.filter(rows), sheet.lines.filter(rows)


def _drop_footnotes(sheet: Sheet) -> None:
    """Drop lone text at the end if an empty row sets it off, or if it announces itself."""
    assert sheet.lines is not None
    end = height = sheet.cells.height
    for row in range(height - 1, max(height - 30, -1), -1):
        cells = [cell for cell in sheet.cells.row(row) if cell]
        announced = bool(cells and _FOOTNOTE.match(cells[0])) and not is_missing(cells[0])
        if any(map(is_value, cells)) or cells and is_missing(cells[0]):
            break
        if len(cells) > 1 and not announced:
            break
        if announced or not cells:
            end = row
    if any(map(any, sheet.cells[end:].rows())):
        sheet.note(f"footnotes: skipped from {sheet.place(end)}")
    sheet.cells, sheet.lines = sheet.cells[:end], sheet.lines[:end]


def _drop_empty_rows(sheet: Sheet, options: ReadOptions) -> None:
    filled = sheet.cells.select(pl.any_horizontal(pl.all().is_not_null())).to_series()
    if filled.all():
        return None
    if sheet.cells.width > 1 or not (filled & filled.shift(1)).any():
        return _keep(sheet, filled)
    # In a bare column, dropping a row would move every later value in time.
    _keep(sheet, filled.cum_max())
    row = first_true(sheet.cells.to_series().is_null())
    if row is not None and options.layout != "single":
        raise sheet.error(
            "an empty row in a single column may be a missing value or mean nothing. "
            "Delete it, or pass --layout single to count it as missing.",
            row,
        )
    return None
