"""Numbers as people write them."""

import re
from collections.abc import Callable, Sequence

import polars as pl

from jaxcast.errors import InputError, counted
from jaxcast.files.reading.options import ReadOptions
from jaxcast.files.reading.sheet import Sheet, first_true, listed

_PLAINLY_MISSING = ("", "na", "n/a", "nan", "null", "none", "<na>")
_MISSING = (
    *_PLAINLY_MISSING,
    *("n.a.", "nil", "missing", "#n/a", "#nv", "\\n", "?", "nd", "n.d.", "n/e", "(na)", "[x]"),
)
# Runs of one sign, Eurostat's colon with its flags, and the error cells of spreadsheets.
_MISSING_MARK = r"[-–—.…*]+|#{3,}|:(?: ?@?[a-z]{1,3})?|#[¡¿]?[^\W\d][\w/ ]*[!?]|#(?:n/d|n/b|error)"
_WHOLE_MARK = f"^(?:{'|'.join([_MISSING_MARK, *map(re.escape, _MISSING)])})$"
_IS_MISSING = re.compile(_WHOLE_MARK)
# For actual, provisional, estimated and so on. Not k, m, bn or B, which would change the size,
# nor CR or DR, which give the sign.
_LETTER = r"[acdefprsuzACDEFPRSUZ]"
_LETTERS = rf"{_LETTER}|b|(?i:[bdeprs][cdefpsuz]{{1,2}}|[bep]r|[cdep]b|[deps]n)"
_FLAG = rf"(?: (?:{_LETTERS})| ?(?:[(\[][A-Za-z]{{1,3}}[)\]]|\[\d\d?\]|[*#†‡¹²³⁰⁴-⁹ᵃᵇᶜᵈᵉᶠᵖʳ]+))"
_FLAGGED = rf"(?:(\d){_LETTER}|{_FLAG})$"
_LIMIT = r"(?:[<>]=?|[≤≥]) ?"
_UNIT = r"(?:[A-Z]{0,2}\$|[€£¥₹%]|USD|EUR|GBP|CHF)"
_ACCOUNTING_ZERO = rf"^(?:{_UNIT}\s*-|-\s*{_UNIT})$"
_SPACE = "[ \u00a0\u202f\u2009'’]"
_NUMBER = re.compile(
    rf"(?:{_LIMIT})?[-+−–(]?{_UNIT}?\s?[-−]?"
    rf"((\d\d?(,\d\d)+|\d+)(([.,]|{_SPACE})\d{{3}})*([.,]\d*)?|[.,]\d+)"
    rf"([eE][-+]?\d+)?\s?{_UNIT}?[-)]?{_FLAG}?|[-+]?[iI]nf(inity)?|{_ACCOUNTING_ZERO}"
    rf"|[-+]?\d+([.,]\d+)+{_LETTER}"  # without a mark, the likes of 12A are more often ids
)

MOST_COLUMNS = 50  # that are examined one by one

Complaint = Callable[[int, str], InputError]


def is_missing(cell: str) -> bool:
    return _IS_MISSING.fullmatch(cell.lower()) is not None


def looks_like_number(cell: str) -> bool:
    return len(cell) < 400 and _NUMBER.fullmatch(cell) is not None


def read_numbers(sheet: Sheet, names: Sequence[str], options: ReadOptions) -> pl.Series:
    """The named columns as floats, one after another. One number format must fit them all."""
    columns = sheet.cells[list(names)].get_columns()
    for column in columns:
        if not (column.dtype.is_numeric() or column.dtype in (pl.String, pl.Boolean, pl.Null)):
            raise sheet.error(f"column {column.name!r} has type {column.dtype}, not numbers.")
    if all(column.dtype != pl.String for column in columns):
        return pl.concat([column.cast(pl.Float64) for column in columns])
    text = pl.concat([column.cast(pl.String) for column in columns], rechunk=True)
    # Cells that the file holds as numbers have no format to detect.
    is_typed = pl.concat(
        [pl.repeat(column.dtype.is_numeric(), len(column), eager=True) for column in columns]
    )
    if sheet.typed is not None:
        is_typed |= text.is_in(sheet.typed.implode()).fill_null(False)

    def complain(index: int, problem: str) -> InputError:
        column, row = divmod(index, sheet.cells.height)
        where = "the grid" if sheet.is_grid else f"column {names[column]!r}"
        return sheet.error(f"{text[index]!r} in {where} {problem}", row)

    _report_units(sheet, columns[:MOST_COLUMNS])
    if not is_typed.any():
        return _parse(text, sheet, options, complain)
    parsed = _parse(text.set(is_typed, None), sheet, options, complain)
    return text.cast(pl.Float64, strict=False).zip_with(is_typed, parsed)


def _parse(text: pl.Series, sheet: Sheet, options: ReadOptions, complain: Complaint) -> pl.Series:
    decimal = options.decimal or {".": ",", ",": "."}.get(options.thousands or "")
    values = text.cast(pl.Float64, strict=False)
    unread = text.filter(values.is_null()).drop_nulls().str.strip_chars()
    is_mark = unread.str.to_lowercase().str.contains(_WHOLE_MARK)
    _report(
        sheet,
        "missing",
        unread.filter(is_mark & ~unread.str.to_lowercase().is_in(_PLAINLY_MISSING)),
        "no value",
    )
    if decimal != "," and is_mark.all():
        if decimal is None:
            _refuse_unclear(text, ".", sheet.separator, complain)
        sheet.note("numbers: decimal point")
        return values
    unread = unread.filter(~is_mark)
    _report(sheet, "flags", unread.filter(unread.str.contains(_FLAGGED)), "the number alone")
    _report(sheet, "zeros", unread.filter(unread.str.contains(_ACCOUNTING_ZERO)), "0")
    limits = unread.filter(unread.str.contains(f"^{_LIMIT}"))
    is_upper = limits.str.contains("^[<≤]")
    _report(sheet, "limits", limits.filter(is_upper), "half the limit, so <1 is 0.5")
    _report(sheet, "limits", limits.filter(~is_upper), "the limit")
    values = _in_one_format(_bare(text), decimal, sheet, options, complain)
    return (values / 2).zip_with(text.str.contains("^ *[<≤]"), values) if is_upper.any() else values


def _report_units(sheet: Sheet, columns: list[pl.Series]) -> None:
    """Signs are dropped, so 12% beside 0.12, or $5 beside €5, would pass for like figures."""
    for column in columns:
        sample = column.gather_every(max(len(column) // 2000, 1)).cast(pl.String)
        units = sample.filter(sample.str.contains("[1-9]")).str.extract(f"({_UNIT})").unique()
        if units.count() > 1 or "%" in units and len(units) > 1:
            signs = listed(units.drop_nulls().sort().to_list())
            sheet.assume(f"units: some cells of {column.name!r} have {signs}; none is converted")
            return


def _report(sheet: Sheet, topic: str, cells: pl.Series, meaning: str) -> None:
    if len(cells):
        examples = listed(cells.unique(maintain_order=True).head(3).to_list())
        sheet.assume(f"{topic}: {counted(len(cells), 'cell')} such as {examples} read as {meaning}")


def _in_one_format(
    text: pl.Series, decimal: str | None, sheet: Sheet, options: ReadOptions, complain: Complaint
) -> pl.Series:
    readings = {mark: _with_decimal(text, mark, options.thousands) for mark in decimal or ".,"}
    best = min(readings, key=lambda mark: readings[mark].null_count())
    if (index := first_true(readings[best].is_null() & text.is_not_null())) is not None:
        raise complain(
            index,
            "is not a number. Correct it or, if it marks a missing value, name it with "
            "--na-values. For another number format, pass --decimal and --thousands; for a "
            "header further down, --header-row.",
        )
    if len(readings) == 2 and readings["."].null_count() == readings[","].null_count():
        for mark in ".,":
            _refuse_unclear(text, mark, sheet.separator, complain)
    grouped = text.str.contains("," if best == "." else ".", literal=True).any()
    style = "decimal point" if best == "." else "decimal comma"
    sheet.note(f"numbers: {style}{', with thousands separators' if grouped else ''}")
    return readings[best]


def _bare(text: pl.Series) -> pl.Series:
    """Remove units, flags, limit signs and missing-value marks; put the minus sign in front."""
    cell = pl.first().str.strip_chars().str.replace(_ACCOUNTING_ZERO, "0")
    number = cell.str.replace(_FLAGGED, "${1}").str.replace(f"^{_LIMIT}", "").str.to_lowercase()
    number = number.replace({"true": "1", "false": "0", "yes": "1", "no": "0"})
    number = number.str.replace(rf"(?i)^([-+−(]?){_UNIT}\s?", "${1}")
    number = number.str.replace(rf"(?i)\s?{_UNIT}([-)]?)$", "${1}").str.replace("[−–]", "-")
    number = number.str.replace(r"^\((.+)\)$|^(.+)-$", "-${1}${2}")
    present = ~cell.str.to_lowercase().str.contains(_WHOLE_MARK)
    return text.to_frame().select(pl.when(present).then(number)).to_series()


def _with_decimal(text: pl.Series, decimal: str, thousands: str | None) -> pl.Series:
    """Parse with this decimal mark. A thousands mark counts only between proper groups."""
    group = f"(?:{_SPACE}|[{',' if decimal == '.' else '.'}])"
    grouped = rf"[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}"  # or Indian
    whole = r"\d*" if thousands == "" else rf"\d*|{grouped}"
    valid = rf"^[-+]?(?:(?:{whole})(?:[{decimal}]\d*)?(?:e[-+]?\d+)?|inf|infinity)$"
    number = pl.first().str.replace_all(group, "").str.replace(",", ".", literal=True)
    parsed = pl.when(pl.first().str.contains(valid)).then(number.cast(pl.Float64, strict=False))
    return text.to_frame().select(parsed).to_series()


def _refuse_unclear(text: pl.Series, mark: str, separator: str | None, complain: Complaint) -> None:
    """Refuse 1.234 or 1,234 if neither another value nor the kind of file says what it means."""
    pattern = rf"^[-+]?[1-9]\d{{0,2}}[{mark}]\d{{3}}$|^[-+]?\d{{1,3}}$"
    for part in (text.head(200), text):  # the first rows nearly always settle it
        if not part.filter(part.str.contains(r"\d")).str.contains(pattern).all():
            return
    marked = text.str.contains(rf"\d[{mark}]\d")
    if (index := first_true(marked)) is None or mark == separator:
        return
    if mark == "." and separator != ";":
        size = text.cast(pl.Float64, strict=False).abs().fill_nan(None)
        plain, dotted = (size.filter(rows).drop_nulls().to_numpy() for rows in (~marked, marked))
        if separator is None or not len(plain) or plain.max() <= 5 * dotted.max():
            return  # only the likes of 987 beside 1.012 hint at thousands
    raise complain(
        index,
        f"may have a decimal mark or a thousands separator. "
        f"Pass --decimal '{mark}' or --thousands '{mark}'.",
    )
