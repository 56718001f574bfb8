"""Excel and OpenDocument workbooks."""

from typing import Any

import polars as pl

from jaxcast.errors import InputError
from jaxcast.files.reading.header import HEAD_ROWS, find_header, tidy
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
        cells = _cells(book, name)
    except fastexcel.FastExcelError as error:
        raise InputError(
            f"{file} cannot be read as a workbook. It may be damaged, protected by a password, "
            "or another kind of archive. Save it again as .xlsx or CSV."
        ) from error
    rows = cells.head(HEAD_ROWS + (options.header_row or 0)).rows()
    head = [[(cell or "").strip() for cell in row] for row in rows]
    header = find_header(file, head, range(1, len(head) + 1), options.header_row)
    lines = pl.int_range(header.start + 1, cells.height + 1, eager=True)
    return tidy(Sheet(file, cells[header.start :], lines, [f"sheet: {name}"]), header, options)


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


def _cells(book: Any, name: str) -> pl.DataFrame:
    """Every cell as text. The library rounds numbers that it makes text, so take them apart."""
    text, numbers = (
        book.load_sheet(name, header_row=None, skip_rows=0, dtypes=kind).to_polars()
        for kind in ("string", "float")
    )
    columns = []
    for shown, number in zip(text, numbers, strict=True):
        shown = shown.cast(pl.String)
        rounded = (shown.cast(pl.Float64, strict=False) != number).fill_null(False)
        columns.append(number.cast(pl.String).zip_with(rounded, shown))
    return pl.DataFrame(columns)
