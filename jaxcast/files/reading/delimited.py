"""CSV and its relatives."""

import csv
import io
import itertools
import re
from collections.abc import Iterator

import polars as pl

from jaxcast.errors import InputError
from jaxcast.files.reading.body import tidy
from jaxcast.files.reading.encodings import to_utf8
from jaxcast.files.reading.header import HEAD_ROWS, Header, counts_up, find_header, is_value
from jaxcast.files.reading.numbers import looks_like_number
from jaxcast.files.reading.options import ReadOptions
from jaxcast.files.reading.sheet import Sheet

_NONE = "\x1f"  # a separator that splits nothing
_NAMED = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " ", "none": _NONE}
_NAMES = {separator: name for name, separator in _NAMED.items()}
_CHUNK_ROWS = 100_000

Record = tuple[int, list[str]]  # the line it starts on, and its fields


def read_delimited(data: bytes, file: str, options: ReadOptions) -> Sheet:
    data, encoding = to_utf8(data, file, options.encoding)
    if re.match(rb'\s*(\[\s*[\[{]|\{\s*"|<(\?xml|!doctype|html|table)|%PDF)', data, re.I):
        raise InputError(f"{file} is not a table. Save it as CSV, Parquet or Excel.")
    if b'"' in data and b'\n""\n' in data:  # how pandas writes a missing value in a single column
        data = re.sub(rb'(?m)^[-+\d.eE]+(\n"")+$', lambda m: m[0].replace(b'""', b"NA"), data)
    declared = re.match(rb'"?sep=(.)"?.*', data, re.IGNORECASE)  # Excel's convention
    if declared:
        data = data[declared.end() :]
    data, comments = _with_plain_comments(data)
    separator = _given(options.separator or (declared[1].decode() if declared else None))
    separator = separator or _detect_separator(data, comments, file, options)
    above = max(options.header_row or 0, data.count(b"\n", 0, comments))
    head = _head(data, file, separator, above + HEAD_ROWS)
    lines = [line for line, _ in head]
    rows = [fields for _, fields in head]
    header = find_header(file, rows, lines, options.header_row)
    if header.start == len(head):
        raise InputError(f"{file}: there is a header but no data.")
    sheet = _read_regular(data, file, separator, header, head[header.start])
    sheet = sheet or _read_irregular(data, file, separator, header, options.layout == "rows")
    sheet.note(f"encoding: {encoding}")
    if sheet.cells.width > 1:
        sheet.note(f"separator: {_NAMES.get(separator, separator)}")
    return tidy(sheet, header, lines[header.row], options)


def _with_plain_comments(data: bytes) -> tuple[bytes, int]:
    """Take stray quotation marks out of the opening comments, and say where those end."""
    block = re.match(rb"(?:#[^\w\n].*\n|#?\n)*", data)
    assert block is not None
    if b'"' not in block[0]:
        return data, block.end()
    lines = block[0].splitlines(keepends=True)
    plain = (line.replace(b'"', b"'") if line.count(b'"') % 2 else line for line in lines)
    return b"".join(plain) + data[block.end() :], block.end()


def _given(separator: str | None) -> str | None:
    separator = _NAMED.get(separator or "", "\t" if separator == "\\t" else separator)
    if separator is not None and (len(separator.encode()) != 1 or separator in '"\r\n'):
        raise InputError(
            f"--separator must be one character, 'tab', 'space' or 'none', not {separator!r}."
        )
    return separator


def _records(data: bytes, file: str, separator: str) -> Iterator[Record]:
    text = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="")
    # Between spaces, the sign that makes a header a comment would count as its first name.
    spaced = (re.sub(r"^#\s+", "#", line.strip()) + "\n" for line in text)
    lines = spaced if separator == " " else text
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for fields in reader:
            if fields and fields[-1].endswith("\n") and data.count(b'"') % 2:
                raise csv.Error
            yield line, fields
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f"{file}, line {line}: a quotation mark is never closed.") from None


def _head(data: bytes, file: str, separator: str, rows: int) -> list[Record]:
    records = itertools.islice(_records(data, file, separator), rows)
    return [(line, [field.strip() for field in fields]) for line, fields in records]


def _detect_separator(data: bytes, comments: int, file: str, options: ReadOptions) -> str:
    """Choose the separator that leaves the most numbers and dates, after the opening comments."""
    body = data[comments:] or data

    def score(separator: str) -> tuple[int, int]:
        try:
            rows = [fields for _, fields in _head(body, file, separator, HEAD_ROWS)]
        except InputError:
            return -1, 0
        rows = rows[:20] + rows[20::8]  # beyond any long preamble
        values = sum(is_value(field) for fields in rows for field in fields[:20])
        return values, sum(len(fields) > 1 for fields in rows)

    scores = {separator: score(separator) for separator in "\t;|,"}
    best = max(scores, key=scores.__getitem__)
    if scores[best][0] < 3 and score(" ")[0] > 20 * scores[best][0]:
        return " "
    if scores[best][1] == 0:
        return _NONE
    return _NONE if best == "," and _commas_are_in_numbers(data, file, options) else best


def _commas_are_in_numbers(data: bytes, file: str, options: ReadOptions) -> bool:
    """Tell one column of numbers such as 1,5 from two columns."""
    lines = [line.strip() for line in data[:20_000].decode(errors="ignore").split("\n")[:HEAD_ROWS]]
    lines = [line for line in lines if line]
    start = next((k for k, line in enumerate(lines) if looks_like_number(line)), len(lines))
    numbers = [line for line in lines[start:] if looks_like_number(line) and "," in line]
    others = [line for line in lines[max(start - 1, 0) :] if "," in line and line not in numbers]
    if not numbers or others:
        return False
    if start > 0 or "," in (options.decimal, options.thousands):
        return True
    if counts_up([line.partition(",")[0] for line in lines]):
        return False
    raise InputError(
        f"{file}: {numbers[0]!r} may be one number or two columns. "
        "Pass --separator comma for columns, or --decimal , or --thousands , for a number."
    )


def _read_regular(
    data: bytes, file: str, separator: str, header: Header, first: Record
) -> Sheet | None:
    """Read with polars, if counting shows one full row on every line. It pads short rows."""
    line, fields = first
    width = len(fields)
    mark = separator.encode()
    if separator == " " or width < 2 or width != len(header.names or fields):
        return None
    start = 0
    for _ in range(line - 1):
        start = data.index(b"\n", start) + 1
    end = len(data)
    while data.endswith(b"\n", start, end):  # rstrip would copy the file once more
        end -= 1
    body = data[start:end]
    quoted = b'"' in body
    if quoted and (mark + b' "' in body or body.count(b'"') % 2):
        return None
    schema = {str(k): pl.String for k in range(width)}
    try:
        cells = pl.read_csv(body, has_header=False, separator=separator, schema=schema)
    except pl.exceptions.PolarsError:
        return None
    separators = (width - 1) * cells.height
    if quoted:
        separators += sum(
            cells.select(pl.all().str.count_matches(separator, literal=True).sum()).row(0)
        )
    if body.count(mark) != separators or body.count(b"\n") + 1 != cells.height:
        return None
    lines = pl.int_range(line, line + cells.height, eager=True)
    return Sheet(file, cells, lines, separator=separator)


def _read_irregular(data: bytes, file: str, separator: str, header: Header, ragged: bool) -> Sheet:
    records = itertools.islice(_records(data, file, separator), header.start, None)
    parts: list[pl.DataFrame] = []
    lines: list[int] = []
    counts: list[int] = []
    while chunk := list(itertools.islice(records, _CHUNK_ROWS)):
        rows = [fields for _, fields in chunk]
        columns = itertools.zip_longest(*rows) if any(rows) else [[None] * len(rows)]
        named = {str(k): pl.Series(column, dtype=pl.String) for k, column in enumerate(columns)}
        parts.append(pl.DataFrame(named))
        lines += [line for line, _ in chunk]
        counts += map(len, rows)
    cells = pl.concat(parts, how="diagonal")
    numbers = pl.Series(lines)
    sizes = pl.Series(counts)
    usual = int(sizes.filter(sizes > 0).mode().to_numpy().max(initial=1))
    width = len(header.names) if header.names else cells.width if ragged else usual
    while header.names and width > usual and not header.names[width - 1]:
        width -= 1  # the header alone ends in separators
    short = numbers.filter((sizes > 0) & (sizes < width)).to_list()
    padding = [pl.lit(None, pl.String).alias(str(k)) for k in range(cells.width, width)]
    cells = cells.with_columns(padding)
    return Sheet(file, cells, numbers, separator=separator, short_lines=short, fields=width)
