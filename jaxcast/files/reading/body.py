"""Keeping the rows of data under a header: not later tables, footnotes or empty rows."""

import re

import polars as pl

from jaxcast.errors import counted
from jaxcast.files.reading.header import (
    RULE,
    Header,
    Row,
    counts_up,
    has_values,
    is_comment,
    is_value,
    names_are_times,
    time_position,
)
from jaxcast.files.reading.numbers import is_missing
from jaxcast.files.reading.options import ReadOptions
from jaxcast.files.reading.sheet import Sheet, column_names, first_true

_FOOTNOTE = re.compile(
    r"#|\*|©|```|\(?\d+ rows|(sources?|notes?|quelle|generated|exported|legend|copyright)\b", re.I
)
_FOOTER_ROWS = 100
_MOST_BREAKS = 200  # that are examined; a file with more has empty rows by habit


def tidy(sheet: Sheet, header: Header, header_line: int, options: ReadOptions) -> Sheet:
    """Trim and name the cells under a header, and drop the rows and columns that hold no data."""
    trimmed = sheet.cells.select(pl.all().str.strip_chars())
    sheet.cells = trimmed.select(pl.when(pl.all() != "").then(pl.all()))
    _describe(sheet, header, header_line)
    if sheet.cells.height:
        _drop_later_tables(sheet, header.names or ())
        _drop_comments_and_headers(sheet, header.names or ())
        _drop_footnotes(sheet, header.names or ())
    if sheet.cells.height:
        _check_no_extra_fields(sheet)
    names = [*(header.names or ())][: sheet.cells.width]
    names += [""] * (sheet.cells.width - len(names))
    kept = [k for k, column in enumerate(sheet.cells) if names[k] or column.count()]
    sheet.cells = sheet.cells[:, kept]
    sheet.cells.columns = column_names(sheet.file, [names[k] for k in kept])
    if sheet.cells.height:
        _drop_empty_rows(sheet, options)
    if not sheet.cells.height:
        raise sheet.error("there is a header but no data.")
    return sheet


def _describe(sheet: Sheet, header: Header, line: int) -> None:
    if header.names is None:
        sheet.note("header: none")
    elif line > 1:
        sheet.note(f"header: line {line}")
    if header.above:
        sheet.assume(f"skipped: {counted(header.above, 'line')} above the table")
    if header.below:
        sheet.assume(f"skipped: {counted(header.below, 'line')} of units or notes under the header")


def _rows(sheet: Sheet, start: int, count: int) -> list[Row]:
    return [[cell or "" for cell in row] for row in sheet.cells[start : start + count, :200].rows()]


def _is_filled(sheet: Sheet) -> pl.Series:
    if not sheet.cells.to_series().null_count():
        return sheet.cells.to_series().is_not_null()
    return sheet.cells.select(pl.any_horizontal(pl.all().is_not_null())).to_series()


def _same(row: Row, names: Row) -> bool:
    return any(names) and [cell for cell in row if cell] == [name for name in names[:200] if name]


def _drop_later_tables(sheet: Sheet, names: Row) -> None:
    """Another table, or a legend, begins with a row of names after an empty row or a comment."""
    first = sheet.cells.to_series()
    filled = _is_filled(sheet)
    is_break = ~filled | first.str.starts_with("# ").fill_null(False)
    if not is_break.any():
        return
    after = (is_break.shift(1) & ~is_break & (~is_break).cum_max().shift(1)).fill_null(False)
    opening = _rows(sheet, first_true(~is_break) or 0, 1)[0]
    for start in after.arg_true().head(_MOST_BREAKS):
        if _opens_a_table(_rows(sheet, start, 12), names, opening):
            sheet.assume(f"skipped: all from {sheet.place(start)}, which follows the first table")
            sheet.keep(slice(0, start))
            return


def _opens_a_table(rows: list[Row], names: Row, opening: Row) -> bool:
    has_title = False
    for index, row in enumerate(rows):
        cells = [cell for cell in row if cell]
        if _same(row, names):  # the same table goes on, unless it starts afresh
            return has_title or any(later[0] == opening[0] for later in rows[index + 1 :][:1])
        if has_values(row):
            return counts_up(cells[1:]) and counts_up([name for name in names[1:] if name])
        if len(cells) > 1:
            return True
        has_title |= bool(cells)
    return False


def _drop_comments_and_headers(sheet: Sheet, names: Row) -> None:
    """Files that are joined together, or printed in pages, repeat their header."""
    if sheet.cells.width < 2:
        return
    first = sheet.cells.to_series()
    suspects = first.str.contains(f"^# |{RULE}") | (first == (names[0] if names else "#"))
    found = [
        index
        for index in suspects.fill_null(False).arg_true().head(10_000)
        for row in _rows(sheet, index, 1)
        if _same(row, names) or is_comment(row) and not has_values(row[1:])
    ]
    if found:
        what = counted(len(found), "comment or repeated header", "comments or repeated headers")
        sheet.assume(f"skipped: {what}, the first on {sheet.place(found[0])}")
        sheet.keep(~pl.int_range(len(first), eager=True).is_in(found))


def _drop_footnotes(sheet: Sheet, names: Row) -> None:
    """Drop text at the end if an empty row sets it off, or if it cannot be a row cut short."""
    height = sheet.cells.height
    offset = max(height - _FOOTER_ROWS, 0)
    rows = _rows(sheet, offset, _FOOTER_ROWS)
    body = [row for row in _rows(sheet, 0, 20) if has_values(row)]
    k = time_position(body[: (len(body) + 1) // 2]) if body and not names_are_times(names) else None
    end = height
    for index in reversed(range(len(rows))):
        row = rows[index]
        cells = [cell for cell in row if cell]
        if _is_data(row, k):
            break
        if not cells or _FOOTNOTE.match(cells[0]):
            end = offset + index
        elif end == offset + index + 1 and not has_values(row[1:]) and sheet.cells.width > 1:
            is_prose = len(cells) == 1 and (len(cells[0].split()) > 4 or ": " in cells[0])
            if is_prose or k == 0:
                end = offset + index
    if any(map(any, rows[end - offset :])):
        sheet.assume(f"footnotes: skipped from {sheet.place(end)}")
    sheet.keep(slice(0, end))


def _is_data(row: Row, k: int | None) -> bool:
    """Whether a row near the end is data, sound or spoilt. `k` is the position of the times."""
    cells = [cell for cell in row if cell]
    if not cells:
        return False
    if k is not None:
        if len(cells) == 1 and re.match(r"-|\d+ rows", row[k]):
            return False  # the code for a missing value, or a count, stated under the table
        is_timed = is_value(row[k]) or re.match(r"\d[\d\W]*$|\d{2}", row[k]) is not None
        return is_timed and not (row[0].endswith(":") or len(row[k].split()) > 6)
    if len(row) == 1 or len(cells) == 1:
        return is_value(cells[0]) or is_missing(cells[0])
    return has_values(row) and not row[0].endswith(":")


def _check_no_extra_fields(sheet: Sheet) -> None:
    """Between spaces, words after a row's last number are a remark. Other fields are a fault."""
    width = sheet.fields or sheet.cells.width
    for column in sheet.cells[:, width:]:
        if (row := first_true(column.is_not_null())) is None:
            continue
        before = sheet.cells[:, width - 1].filter(column.is_not_null()).fill_null("")
        are_words = sheet.separator == " " and not column.str.contains(r"\d").any()
        if not (are_words and all(is_value(cell) or is_missing(cell) for cell in before)):
            raise sheet.error(
                f"there are more than {sheet.fields} fields, the next being {column[row]!r}. Put "
                "quotes round values that hold the separator, or pass --separator or --header-row.",
                row,
            )
        sheet.assume(f"skipped: remarks after the last column, as on {sheet.place(row)}")
        sheet.cells = sheet.cells.drop(column.name)


def _drop_empty_rows(sheet: Sheet, options: ReadOptions) -> None:
    filled = _is_filled(sheet)
    if filled.all():
        return None
    if sheet.cells.width > 1 or not (filled & filled.shift(1)).any():
        return sheet.keep(filled)
    # In a bare column, dropping a row would move every later value in time.
    sheet.keep(filled.cum_max())
    row = first_true(sheet.cells.to_series().is_null())
    if row is not None and options.layout != "single":
        raise sheet.error(
            "an empty row in a single column may be a missing value or mean nothing. "
            "Delete it, or pass --layout single to count it as missing.",
            row,
        )
    return None
