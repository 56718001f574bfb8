"""Finding the columns that name the series."""

import re

import polars as pl

from jaxcast.files.reading.sheet import Sheet, listed, plain
from jaxcast.files.reading.time_columns import kind_of

_ID_NAME = re.compile(
    r"(series|timeseries|ts|item|sku|store|shop|product|article|customer|region|country|location"
    r"|sensor|station|ticker|symbol|group|variable|unique)?(id|name|code|key|no|nr|number)?"
)


def is_id_name(name: str) -> bool:
    return bool(plain(name) and _ID_NAME.fullmatch(plain(name)))


def named_ids(sheet: Sheet, id_col: str | None) -> list[str]:
    if not id_col:
        return []
    names = [id_col] if sheet.find(id_col) else id_col.split(",")
    return [sheet.require(name.strip(), "--id-col") for name in names]


def detect_ids(sheet: Sheet, free: list[str], times: list[str], needed: bool) -> list[str]:
    if standard := [name for name in free if plain(name) == "uniqueid"]:
        return standard[:1]
    cells = sheet.cells
    known = [name for name in free if is_id_name(name)]
    texts = [name for name in free if kind_of(cells[name]) == "text"]
    candidates = [name for name in free if name in known or name in texts]
    varying = [name for name in candidates if cells[name].drop_nulls().n_unique() > 1]
    if times and (needed or cells.select(times).n_unique() < cells.height):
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


def _ids_of_repeated_times(
    sheet: Sheet, free: list[str], times: list[str], candidates: list[str], known: list[str]
) -> list[str]:
    cells = sheet.cells
    if not candidates:  # numbers under a heading of their own
        if len(free) == 1:
            return []  # one series with a repeated time, which is reported later
        candidates = [name for name in free if 2 * cells[name].n_unique() <= cells.height]
        candidates = candidates if len(free) == 2 and len(candidates) == 1 else []
    if len(candidates) > 1:
        candidates = [
            name for name in candidates if cells.select(name, *times).n_unique() == cells.height
        ] or candidates
        if len(candidates) > 1 and cells.select(*candidates[:1], *times).n_unique() == cells.height:
            candidates = [name for name in candidates if name in known][:1] or candidates
    if len(candidates) == 1:
        return candidates
    row = cells.select(pl.struct(times).is_first_distinct().arg_min()).item()
    example = ",".join(candidates[:3]) or "NAME"
    raise sheet.error(
        f"the time {cells[times[0]][row]!s} comes again, and it is unclear which of "
        f"{listed(candidates or free)} names the series. Pass --id-col, with several columns if "
        f"need be: --id-col {example!r}. If there is none, remove the repeated row.",
        row,
    )
