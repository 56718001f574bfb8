"""Finding and reading the columns that name the series."""

import re

import polars as pl

from jaxcast.errors import counted
from jaxcast.files.reading.options import ReadOptions
from jaxcast.files.reading.sheet import Sheet, first_true, listed, plain
from jaxcast.files.reading.time_columns import kind_of
from jaxcast.tables.rows import DEFAULT_ID

_ID_NAME = re.compile(
    r"(series|timeseries|ts|item|sku|store|shop|product|article|customer|region|country|location"
    r"|sensor|station|ticker|symbol|group|variable|unique)?(id|name|code|key|no|nr|number)?"
)
# In order lines, numbers under these names are codes. Elsewhere they may be a series.
_CODE_NAME = re.compile(
    r"(material|warehouse|plant|branch|outlet|dept|department|account|ean|upc|gtin|artikel|filiale)"
    r"(id|code|no|nr|number)?"
)
_SPACES = "\u00a0\u202f\u2007\u2009"
_INVISIBLE = "\u200b\u200e\u200f\u2060\ufeff"
_LABEL_COLUMNS = 30
_SAMPLE_ROWS = 5000


def is_id_name(name: str) -> bool:
    return bool(plain(name) and _ID_NAME.fullmatch(plain(name)))


def with_plain_spaces(sheet: Sheet) -> None:
    """Make alike the labels that differ only in no-break spaces and invisible characters."""
    labels = [column for column in sheet.cells[:, :_LABEL_COLUMNS] if kind_of(column) == "text"]
    sheet.cells = sheet.cells.with_columns(_plainly_spaced(sheet, column) for column in labels)


def note_alike_ids(sheet: Sheet, distinct: pl.Series) -> None:
    """One stray spelling splits a series in two. But codes may differ in just such ways."""
    keys = distinct.str.normalize("NFKC").str.to_lowercase().str.replace_all(r"\s|\.$", "")
    if (index := first_true(keys.is_duplicated())) is not None:
        alike = distinct.filter(keys == keys[index]).to_list()
        sheet.warn(
            f"the ids {listed(alike, 3)} differ only in case, spacing or how their letters are "
            "encoded, and are read as separate series. If they are one, spell them alike."
        )


def _plainly_spaced(sheet: Sheet, column: pl.Series) -> pl.Series:
    if column.dtype != pl.String:
        return column
    runs = column.rle().struct.field("value")
    if not runs.str.contains(f"[{_SPACES}{_INVISIBLE}]").any():
        return column
    sheet.assume(f"ids: no-break and invisible spaces in {column.name!r} count as plain ones")
    spaced = column.str.replace_all(f"[{_SPACES}]", " ").str.replace_all(f"[{_INVISIBLE}]", "")
    return spaced.str.strip_chars()


def name_blank_ids(sheet: Sheet, names: list[str]) -> None:
    """An order line may lack an item, or a country a province. Do as a pivot table does."""
    if sheet.lines is None:
        return
    for column in sheet.cells[names]:
        if column.dtype == pl.String and (row := first_true(column.is_null())) is not None:
            sheet.warn(
                f"{column.name!r} is empty in {counted(column.null_count(), 'row')}, first on "
                f"{sheet.place(row)}, and is read there as '(blank)'."
            )
            sheet.cells = sheet.cells.with_columns(column.fill_null("(blank)"))


def _id_cells(sheet: Sheet, names: list[str]) -> pl.DataFrame:
    for name in names:
        if (row := first_true(sheet.cells[name].is_null())) is not None:
            raise sheet.error(
                f"the id in column {name!r} is empty. Fill it in or delete the row.", row
            )
    columns = [sheet.cells[name] for name in names]
    if sheet.separator:  # the apostrophe keeps a spreadsheet from running a formula
        columns = [
            column.str.replace(r"^'([-+=@])", "${1}")
            if column.str.starts_with("'").any()
            else column
            for column in columns
        ]
    else:  # Parquet has not been through `with_plain_spaces`
        columns = [_plainly_spaced(sheet, column) for column in columns]
    return pl.DataFrame(columns)


def _joined(cells: pl.DataFrame) -> pl.Series:
    if cells.width > 1:
        cells = cells.select(pl.concat_str(pl.all(), separator="/"))
    return cells.to_series().alias(DEFAULT_ID)


def read_ids(sheet: Sheet, names: list[str]) -> pl.Series:
    return _joined(_id_cells(sheet, names))


def id_parts(sheet: Sheet, names: list[str]) -> pl.DataFrame | None:
    """If several columns make up the ids, a row a series: its id, and those columns."""
    if len(names) < 2:
        return None
    cells = _id_cells(sheet, names)
    is_new = pl.any_horizontal(pl.all().ne_missing(pl.all().shift()))  # quicker than hashing all
    parts = cells.filter(is_new).unique(maintain_order=True)
    ids = _joined(parts)
    if (row := first_true(ids.is_duplicated())) is not None:
        raise sheet.error(
            f"two series would both get the id {ids[row]!r}, as {listed(names)} hold slashes. "
            "Replace those by another sign."
        )
    return parts.drop(DEFAULT_ID, strict=False).insert_column(0, ids)


def detect_ids(sheet: Sheet, free: list[str], times: list[str], options: ReadOptions) -> list[str]:
    if standard := [name for name in free if plain(name) == "uniqueid"]:
        return standard[:1]
    cells = sheet.cells
    known = [name for name in free if is_id_name(name)]
    if times and options.aggregate:
        known += [name for name in free if _CODE_NAME.fullmatch(plain(name))]
    texts = [name for name in free if kind_of(cells[name]) == "text"]
    candidates = [name for name in free if name in known or name in texts]
    varying = [name for name in candidates if _varies(cells[name].drop_nulls())]
    if times and options.aggregate:
        return _ids_to_aggregate(sheet, times, varying, candidates if len(free) == 2 else [])
    if times and (options.layout == "long" or has_repeats(cells[times])):
        return _ids_of_repeated_times(sheet, free, times, varying or candidates, known)
    complete = [name for name in candidates if not cells[name].null_count()]
    # The times do not repeat. A column that changes may be ids, or only a remark on each row.
    labels = [*texts, *(name for name in known if plain(name).endswith(("id", "sku", "code")))]
    changing = [name for name in complete if name in varying and name in labels]
    blocks = [name for name in changing if len(cells[name].rle()) == cells[name].n_unique()]
    blocks = [name for name in blocks if cells[name].n_unique() < cells.height]
    if not times and (grouping := [name for name in known if name in varying]):
        return grouping if cells.select(grouping).n_unique() < cells.height else []
    if blocks and blocks[0] not in known:
        raise sheet.error(
            f"column {blocks[0]!r} may name several series. If so, pass --id-col {blocks[0]!r}; "
            "if not, pass --layout single or --layout wide."
        )
    constant = [name for name in complete if name not in varying]
    is_only_label = bool(times) and len(free) == 2
    return (blocks or [name for name in constant if name in known or is_only_label])[:1]


def _varies(column: pl.Series) -> bool:
    return len(column) > 1 and (column[0] != column[-1] or column.n_unique() > 1)


def has_repeats(cells: pl.DataFrame) -> bool:
    """Whether two rows are alike. The first rows nearly always show it."""
    return any(part.n_unique() < part.height for part in (cells.head(_SAMPLE_ROWS), cells))


def _names_rows(sheet: Sheet, name: str, times: list[str]) -> bool:
    """Whether a column is like an order number: over many times, none of its values has two."""
    if plain(name) not in ("id", "no", "nr", "number") and is_id_name(name):
        return False
    return sheet.cells[times].head(_SAMPLE_ROWS).n_unique() > 3 and all(
        cells[name].n_unique() == cells.select(name, *times).n_unique()
        for cells in (sheet.cells.head(_SAMPLE_ROWS), sheet.cells)
    )


def _ids_to_aggregate(
    sheet: Sheet, times: list[str], varying: list[str], labels: list[str]
) -> list[str]:
    """Repeated times are expected, so they do not show which column names the series."""
    candidates = [name for name in varying if not _names_rows(sheet, name, times)]
    candidates = [name for name in candidates if _labels_most_rows(sheet.cells[name])]
    if len(candidates) > 1:
        raise sheet.error(
            f"any of {listed(candidates)} could name the series. Pass --id-col with one or "
            "several of them, or --layout single for one series of all the rows."
        )
    return candidates or [name for name in labels if name not in varying]


def _labels_most_rows(column: pl.Series) -> bool:
    """Remarks leave most rows empty. Numbers under a name such as "Material" may be amounts."""
    is_coded = re.search("(id|sku|code|key|no|nr|number)$", plain(column.name))
    if kind_of(column) == "number" and not is_coded and 2 * column.n_unique() > len(column):
        return False
    return 5 * column.null_count() <= len(column)


def _ids_of_repeated_times(
    sheet: Sheet, free: list[str], times: list[str], candidates: list[str], known: list[str]
) -> list[str]:
    cells = sheet.cells
    if not candidates:  # numbers under a heading of their own
        candidates = [name for name in free if 2 * cells[name].n_unique() <= cells.height]
        candidates = candidates if len(free) == 2 and len(candidates) == 1 else []
        if candidates and len(times) == 1:
            _check_not_hours(sheet, candidates[0], times[0])
    candidates = [name for name in candidates if not _names_rows(sheet, name, times)]
    if len(candidates) < 2:
        return candidates  # any time that still repeats is reported when the times are read
    enough = [name for name in candidates if cells.select(name, *times).n_unique() == cells.height]
    enough = [name for name in enough if not cells[name].null_count()] or enough
    chosen = enough if len(enough) == 1 else [name for name in enough if name in known][:1]
    if chosen:
        return chosen
    row = cells.select(pl.struct(times).is_first_distinct().arg_min()).item()
    problem = f"the time {cells[times[0]][row]!s} comes again"
    if enough:
        raise sheet.error(
            f"{problem}, and any of {listed(enough)} could name the series. "
            f"Pass --id-col {enough[0]!r} or another.",
            row,
        )
    raise sheet.error(f"{problem}. {remedy_for_repeats(sheet, times, [], candidates)}", row)


def _check_not_hours(sheet: Sheet, name: str, time: str) -> None:
    numbers = sheet.cells[name].cast(pl.Int64, strict=False).unique().sort().to_list()
    if numbers in ([*range(24)], [*range(1, 25)]) or plain(name) in ("hour", "hr", "hh"):
        raise sheet.error(
            f"column {name!r} may hold hours or name series. "
            f"Pass --time-col {f'{time},{name}'!r} or --id-col {name!r}."
        )


def remedy_for_repeats(sheet: Sheet, times: list[str], ids: list[str], unused: list[str]) -> str:
    """What to do about rows with one id and time. Id columns are offered only if they suffice."""
    cells = sheet.cells
    labels = [name for name in unused if kind_of(cells[name]) == "text" or is_id_name(name)]
    labels = [name for name in labels if not cells[name].null_count()]
    labels = [name for name in labels if not (times and _names_rows(sheet, name, times))]

    def suffice(names: list[str]) -> bool:
        return cells.select(*ids, *names, *times).n_unique() == cells.height

    add_up = "add up the rows of each period, pass --aggregate sum --freq MS (or W, D or h)"
    if not labels or not suffice(labels):
        choice = f", with --id-col to choose among {listed(labels)}" if labels and not ids else ""
        return f"Remove one of the rows or, to {add_up}{choice}."
    for name in reversed(labels.copy()):
        fewer = [other for other in labels if other != name]
        labels = fewer if fewer and suffice(fewer) else labels
    return (
        f"If these are different series, pass --id-col {','.join([*ids, *labels])!r}. To {add_up}."
    )
