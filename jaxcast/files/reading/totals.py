"""Leaving out the rows, columns and series that sum up the others."""

import re

import polars as pl

from jaxcast.errors import counted
from jaxcast.files.reading.date_forms import season_of
from jaxcast.files.reading.sheet import Sheet, first_true, listed
from jaxcast.files.reading.time_columns import is_time_name, kind_of
from jaxcast.tables.rows import DEFAULT_ID, DEFAULT_TARGET, DEFAULT_TIME

# What pivot tables write, in the languages whose month names are known.
_GRAND = "grand total|gesamtergebnis|total général|total general|totale complessivo|total geral"
_GRAND += "|eindtotaal|total result"
_WORDS = ("tota", "sum", "gesamt", "ergebnis", "average", "mean", "annual", "all", "m13")
_TOTAL = (
    rf"(?i)^(?:{_GRAND}|(?:sub-?)?tota+l[es]?\b.*|.* (?:total|ergebnis)|sum|summe|(?:ins)?gesamt.*"
    r"|average|mean|annual(?: average)?|all|m13):?$"
)
# These may name a series, so they count only in the place of a time.
_STATISTIC = r"(?i)^(?:m(?:in|ax)(?:imum)?|median|count|st\w*\.? ?dev\w*|ytd\b.*|.* ytd)[.:]?$"
_STATISTIC += r"|^\((?:blank|leer|vide)\)$"  # a pivot table's sum of the rows that have no time
_STATISTIC_WORDS = ("min", "max", "median", "count", "dev", "ytd", "(blank", "(leer", "(vide")
_LABEL_COLUMNS = 6
_MOST_TOTALS = 100  # that are checked, each by a pass over the table


def names_a_total(label: str) -> bool:
    return re.match(_TOTAL, label) is not None


def drop_total_rows(sheet: Sheet) -> None:
    """Drop the rows that are labelled as totals and have no time of their own."""
    labels = [column for column in sheet.cells[:, :_LABEL_COLUMNS] if column.dtype == pl.String]
    if sheet.cells.width < 2:
        return
    kinds = {column.name: kind_of(column) for column in labels}
    times = [column for column in labels if _holds_times(column, kinds[column.name])]
    times = [column for column in times if kinds[column.name] == "date"] or times
    texts = [column for column in labels if kinds[column.name] == "text"]
    is_total = pl.repeat(False, sheet.cells.height, eager=True)
    for column in labels:
        is_time = any(column is other for other in times)
        if not is_time and kinds[column.name] == "number" and column is not labels[0]:
            continue
        named = _total_rows(column, is_time, times, texts)
        if named is not None:
            is_total |= named
    if times and _ends_in_a_bare_sum(sheet, [*times, *texts]):
        is_total[-1] = True
    if is_total.any() and not is_total.all():
        row = is_total.arg_true()[0]
        cells = map(str, sheet.cells.row(row))
        label = next((x for x in cells if names_a_total(x) or re.match(_STATISTIC, x)), None)
        where = f"{label!r} on {sheet.place(row)}" if label else f"that on {sheet.place(row)}"
        sheet.assume(f"totals: left out {counted(int(is_total.sum()), 'row')}, such as {where}")
        sheet.keep(~is_total)


def _holds_times(column: pl.Series, kind: str) -> bool:
    if kind == "date" or is_time_name(column.name):
        return True
    sample = column.head(30).drop_nulls()
    return 2 * sum(season_of(cell) is not None for cell in sample) > len(sample)


def _total_rows(
    column: pl.Series, is_time: bool, times: list[pl.Series], texts: list[pl.Series]
) -> pl.Series | None:
    """Beside a time, "Total" is the id of a series like any other."""
    if not is_time and times and not any(time.null_count() for time in times):
        return None
    is_monthly = is_time and not re.search("week|wk|woche|kw", column.name, re.IGNORECASE)
    if is_monthly and re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])", column[0] or ""):
        if column.str.contains(r"^\d{4}(00|1[4-9]|[2-9]\d)$").any():
            return column.str.contains(_TOTAL).fill_null(False)  # weeks, of which 13 is one
        return column.str.contains(rf"^\d{{4}}13$|{_TOTAL}").fill_null(False)
    if not column.str.contains_any([*_WORDS, *_STATISTIC_WORDS], ascii_case_insensitive=True).any():
        return None
    named = column.str.contains(_TOTAL).fill_null(False)
    if is_time:
        return named | column.str.contains(_STATISTIC).fill_null(False)
    if times:
        return named & pl.DataFrame(times).select(pl.any_horizontal(pl.all().is_null()))[:, 0]
    if all(column is not text for text in texts):  # among years or steps
        return named
    is_sure = column.str.contains(f"(?i)^(?:{_GRAND})$").fill_null(False)
    for other in texts:
        if other is not column and 2 * other.null_count() < len(other):
            is_sure |= other.is_null()
    return named & is_sure


def _ends_in_a_bare_sum(sheet: Sheet, labels: list[pl.Series]) -> bool:
    if any(column[-1] is not None for column in labels):
        return False
    numbers = sheet.cells.select(
        pl.all().str.replace_all(r",(\d{3})", "${1}").cast(pl.Float64, strict=False)
    )
    sums = [(column[-1], float(column[:-1].sum())) for column in numbers if column[-1] is not None]
    return bool(sums) and all(abs(last - total) <= 1e-6 * abs(total) for last, total in sums)


def drop_total_series(sheet: Sheet, table: pl.DataFrame, keep_sums: bool) -> pl.DataFrame:
    """Of series that were columns or rows, drop a pivot's grand total, and a proven sum."""
    if table[DEFAULT_ID].dtype != pl.String:
        return table
    ids = table[DEFAULT_ID].rle().struct.field("value")
    named = ids.filter(ids.str.contains(_TOTAL)).to_list()
    if not named or len(named) == len(ids):
        return table
    grand = [name for name in named if re.fullmatch(_GRAND, name, re.IGNORECASE)]
    sums_found = [] if keep_sums else _sums_among(table, ids.to_list(), named)
    dropped = list(dict.fromkeys([*grand, *sums_found]))
    if dropped:
        sheet.assume(f"totals: left out {listed(dropped, 4)}, which sums up the other series")
    groups = table.filter(pl.col(DEFAULT_ID).is_in([*map(_group_of, sums_found)]))
    counts = groups.group_by(DEFAULT_ID, maintain_order=True).agg(pl.col(DEFAULT_TARGET).count())
    if headings := counts.filter(pl.col(DEFAULT_TARGET) == 0)[DEFAULT_ID].to_list():
        sheet.assume(f"skipped: {listed(headings, 4)}, which only head the series under them")
        dropped += headings
    return table.filter(~pl.col(DEFAULT_ID).is_in(dropped))


def note_total_series(sheet: Sheet, table: pl.DataFrame, ids: pl.Series) -> None:
    """In a long table a total with times of its own may be wanted. `ids` are the distinct ones."""
    named = ids.filter(ids.str.contains(_TOTAL)).to_list()
    if named and (sums := _sums_among(table, ids.to_list(), named)):
        sheet.warn(
            f"{listed(sums, 4)} sums up the other series, and is read as one more. "
            "A total over all series counts their values twice; delete its rows to avoid that."
        )


def note_summed_totals(sheet: Sheet, ignored: list[str]) -> None:
    """Rows that only an ignored column calls totals would be added to their own parts."""
    for column in sheet.cells[ignored[:_LABEL_COLUMNS]].select(pl.col(pl.String)):
        if (row := first_true(column.str.contains("(?i)^(?:grand |sub-?)?total$"))) is not None:
            sheet.warn(
                f"{column[row]!r} on {sheet.place(row)} is added up with the other rows. If it is "
                f"their sum, delete such rows, or make {column.name!r} part of --id-col."
            )


def _group_of(total: str) -> str:
    return re.sub(r"(?i)^(sub-?)?total( for)?:? | total$", "", total)


def _sums_among(table: pl.DataFrame, ids: list[str], named: list[str]) -> list[str]:
    """Those of the `named` series that are the sum of all the others, or of the group they end."""
    value = pl.col(DEFAULT_TARGET)
    parts = table.filter(~pl.col(DEFAULT_ID).is_in(named))

    def sums_of(rows: pl.DataFrame) -> pl.DataFrame:
        return rows.group_by(DEFAULT_TIME).agg(sum=value.sum())

    def is_sum(name: str, sums: pl.DataFrame) -> bool:
        own = table.filter(pl.col(DEFAULT_ID) == name).select(DEFAULT_TIME, value)
        own = own.join(sums, on=DEFAULT_TIME).drop_nulls()
        close = (value - pl.col("sum")).abs() <= 0.005 * value.abs()  # each figure is rounded
        return own.height > 0 and own.select(close.all()).item()

    whole = sums_of(parts)
    found = []
    start = 0  # a group begins at its heading, or else after the total before it
    for name in named[:_MOST_TOTALS]:
        end = ids.index(name)
        if _group_of(name) in ids[:end]:
            start = ids.index(_group_of(name))
        group = parts.filter(pl.col(DEFAULT_ID).is_in(ids[start:end]))
        if is_sum(name, whole) or is_sum(name, sums_of(group)):
            found.append(name)
        start = end + 1
    return found
