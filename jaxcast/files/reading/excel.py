"""Excel and OpenDocument workbooks."""

from typing import Any

import polars as pl

from jaxcast.errors import InputError
from jaxcast.files.reading.body import tidy
from jaxcast.files.reading.header import HEAD_ROWS, find_header
from jaxcast.files.reading.options import ReadOptions
from jaxcast.files.reading.sheet import Sheet, listed


def read_workbook(data: bytes, file: str, options: ReadOptions) -> Sheet:
    try:
        import fastexcel
    except ImportError:
        raise InputError(
            f"Reading {file} needs the 'excel' extra. Run: pip install fastexcel xlsxwriter"
        ) from None
    try:
        book = fastexcel.read_excel(data)
        name = _sheet_name(book, file, options.sheet)
        cells, typed = _cells(book, name, options)
    except fastexcel.FastExcelError as error:
        raise InputError(
            f"{file} cannot be read as a workbook. It may be damaged, protected by a password, "
            "or another kind of archive. Save it again as .xlsx or CSV."
        ) from error
    rows = cells.head(HEAD_ROWS + (options.header_row or 0)).rows()
    head = [[(cell or "").strip() for cell in row] for row in rows]
    header = find_header(file, head, range(1, len(head) + 1), options.header_row)
    lines = pl.int_range(header.start + 1, cells.height + 1, eager=True)
    sheet = Sheet(file, cells[header.start :], lines, [f"sheet: {name}"], typed=typed)
    return tidy(sheet, header, header.row + 1, options)


def _sheet_name(book: Any, file: str, wanted: str | None) -> str:
    names = book.sheet_names
    if wanted is not None:
        if wanted in names:
            return wanted
        if str(wanted).isdecimal() and 1 <= int(wanted) <= len(names):
            return names[int(wanted) - 1]
        raise InputError(f"{file} has no sheet {wanted!r}. Pass --sheet with {listed(names)}.")
    if len(names) == 1:
        return names[0]
    tables = [name for name in names if _holds_numbers(book, name)]
    if len(tables) > 1:
        raise InputError(f"{file} has data on the sheets {listed(tables)}. Choose with --sheet.")
    return (tables or names)[0]


def _holds_numbers(book: Any, name: str) -> bool:
    sheet = book.load_sheet(name, header_row=None, n_rows=HEAD_ROWS, dtypes="float")
    numbers = sum(column.count() for column in sheet.to_polars())
    return sheet.visible == "visible" and numbers > 2


def _cells(book: Any, name: str, options: ReadOptions) -> tuple[pl.DataFrame, pl.Series | None]:
    """Every cell as text and, if a number format may come into play, the text of number cells."""

    def load(kind: str) -> pl.DataFrame:
        return book.load_sheet(name, header_row=None, skip_rows=0, dtypes=kind).to_polars()

    numbers = load("float")
    columns = []
    has_local_text = False
    for shown, number in zip(load("string"), numbers, strict=True):
        shown = shown.cast(pl.String)
        # The library rounds the numbers that it makes text.
        rounded = (shown.cast(pl.Float64, strict=False) != number).fill_null(False)
        columns.append(number.cast(pl.String).zip_with(rounded, shown))
        has_local_text |= shown.filter(number.is_null()).str.contains(r"\d[.,]\d").any()
    if not (has_local_text or options.decimal or options.thousands):
        return pl.DataFrame(columns), None
    # It also makes floats of text such as "1.125". Only a number cell can be made a date.
    typed = [
        shown.filter(number.is_not_null() & (date.is_not_null() | (number.abs() >= 1000)))
        for shown, number, date in zip(columns, numbers, load("datetime"), strict=True)
    ]
    return pl.DataFrame(columns), pl.concat(typed).unique()
