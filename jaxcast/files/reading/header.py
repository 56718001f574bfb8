"""Finding the first table among titles and notes, and the names of its columns."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

from jaxcast.errors import InputError
from jaxcast.files.reading.date_forms import season_of, year_of
from jaxcast.files.reading.dates import looks_like_date
from jaxcast.files.reading.numbers import is_missing, looks_like_number
from jaxcast.files.reading.time_columns import is_time_name

HEAD_ROWS = 240
RULE = r"^[-=_+]{8,}$"
_TELLING_COLUMNS = 200

Row = Sequence[str]


@dataclass(frozen=True)
class Header:
    names: Row | None
    row: int  # index of the row with the names
    start: int  # index of the first row of data
    above: int = 0  # filled rows that are skipped above the names
    below: int = 0  # and between them and the data


def is_value(cell: str) -> bool:
    return looks_like_number(cell) or looks_like_date(cell)


def _is_entry(cell: str) -> bool:
    return bool(cell) and (is_value(cell) or is_missing(cell))


def has_values(row: Row) -> bool:
    """Whether a row could be data. In the first cell, a mark such as "-" may be a bullet."""
    cells = row[:_TELLING_COLUMNS]
    return any(map(is_value, cells[:1])) or any(map(_is_entry, cells[1:]))


def is_comment(row: Row) -> bool:
    """Or a rule across the page. Ids such as #12 and error cells such as #N/A are neither."""
    if not row:
        return False
    if re.match(RULE, row[0]):
        return not any(row[1:])
    return re.match(r"#(\s(?!\d+$)|#|$)", row[0]) is not None and not is_missing(row[0])


def find_header(file: str, head: Sequence[Row], lines: Sequence[int], row: int | None) -> Header:
    """Find the header among the first rows, whose cells are trimmed, unless `row` gives it."""
    filled = [index for index, cells in enumerate(head) if any(cells)]
    if not filled:
        raise InputError(f"{file} is empty.")
    if row == 0:
        return Header(None, filled[0], filled[0])
    if row is not None and (row not in lines or not any(head[lines.index(row)])):
        raise InputError(f"{file}: --header-row is {row}, but that line is empty.")
    given = None if row is None else lines.index(row)
    data = _first_table(head, 0 if given is None else given + 1)
    body = [head[index] for index in data[len(data) // 2 :][:20]]
    if not body:
        top = filled[0] if given is None else given
        return Header(head[top], top, top + 1)
    if given is None:
        top, is_named = _top_row(head[: data[-1] + 2], data[0], body)
        if not is_named:
            return Header(None, top, top, above=filled.index(top))
    else:
        top = given
    start = _first_data_row(head, top, body)
    if given is None:
        top = _naming_row(head, top, start, body)
    above = sum(index < top for index in filled) if given is None else 0
    below = sum(top < index < start for index in filled)
    return Header(_names(head, top, start, body), top, start, above, below)


def _first_table(head: Sequence[Row], first: int) -> list[int]:
    """The rows of data of the first table that has times, or else all that hold values."""
    tables: list[list[int]] = [[]]
    is_set_off = False
    for index in range(first, len(head)):
        row = head[index]
        if not any(row) or is_comment(row):
            is_set_off = True
        elif has_values(row):
            tables[-1].append(index)
            is_set_off = False
        elif is_set_off and sum(map(bool, row)) > 1:
            tables.append([])
    for table in tables:
        rows = [head[index] for index in table[:40]]
        rows = [row for row in rows if sum(map(_is_entry, row[:30])) > 1]
        if len(rows) > 1 and (time_position(rows[len(rows) // 2 :]) is not None or len(rows) > 9):
            return table
    return [index for table in tables for index in table]


def time_position(body: Sequence[Row]) -> int | None:
    """The column in which nearly all of these rows have a time. A number counts only if first."""
    width = max(map(len, body))
    if width < 2:
        return None

    def mostly(k: int, is_time: Callable[[str], object]) -> bool:
        return sum(bool(is_time(_cell(row, k))) for row in body[:20]) > 0.7 * len(body[:20])

    for k in range(min(width, 20)):
        if mostly(k, lambda cell: looks_like_date(cell) and not looks_like_number(cell)):
            return k
    return 0 if mostly(0, lambda cell: looks_like_date(cell) or year_of(cell)) else None


def names_are_times(names: Row) -> bool:
    return sum(map(looks_like_date, names[:20])) > 1 or counts_up([*filter(year_of, names[:20])])


def _top_row(head: Sequence[Row], first_value: int, body: list[Row]) -> tuple[int, bool]:
    """The table's first row, and whether it holds names."""
    top = _first_full_row(head, first_value, body)
    if _is_header(head[top], body):
        return top, True
    while top > 0 and any(map(is_value, head[top - 1])) and _fits(head[top - 1], body):
        if top == 1 and len(head[0]) == 2 < len(body[0]) / 4:
            return top, False  # under the span of its years, a grid has no header
        top -= 1  # data rows with gaps
    if top > 1 and not any(head[top - 1][1:]) and names_are_times(head[top - 2]):
        return top - 2, True
    above = head[top - 1] if top and not "".join(head[top - 1][:1]).startswith("#") else ()
    if sum(map(bool, above)) > 1 and _fits(above, body):  # a header that leaves a column unnamed
        return top - 1, True
    return top, False


def _fits(row: Row, body: list[Row]) -> bool:
    """Prose that holds the separator has more cells than the table has columns."""
    return not any(row[max(map(len, body)) :])


def _first_full_row(head: Sequence[Row], first_value: int, body: list[Row]) -> int:
    width = max(map(len, body))
    used = [k for k in range(width) if 2 * sum(bool(_cell(row, k)) for row in body) >= len(body)]
    filled = [index for index, row in enumerate(head) if any(row)]
    # The first column's name is often left out.
    full = [i for i in filled if all(_cell(head[i], k) for k in used[1:] or used)] or filled
    texts = [i for i in full if not any(is_value(c) or c and is_missing(c) for c in head[i])]
    if len(used) == 1:
        # Of the text above the values, the last line is the header unless it is a spoilt value.
        above = [i for i, j in zip(texts, full, strict=False) if i == j]
        names = [i for i in above if not re.search(r"^#|^\d|\d[.,]\d", head[i][used[0]])]
        return max(names, default=full[0])
    last_text = max((i for i in texts if i < first_value), default=0)
    for index in full:
        first = head[index][0]
        before_blank = index + 1 < len(head) and not any(head[index + 1])
        is_title = first.startswith("#") or first.endswith(":") or before_blank
        is_title &= not (first.startswith("#") and is_time_name(first))
        is_title |= not _fits(head[index], body)
        if is_title and any(index < text <= max(index + 15, last_text) for text in texts):
            continue
        if is_comment(head[index]) and (has_values(head[index]) or index + 1 < first_value):
            continue
        ends_before = any(
            has_values(head[k]) and not any(head[k + 1]) for k in range(index, last_text)
        )
        if not ends_before:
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


def _first_data_row(head: Sequence[Row], top: int, body: list[Row]) -> int:
    """Pass over units, codes and other facts about the columns, which stand under the header."""
    if max(map(len, body)) < 2:
        return top + 1
    k = None if names_are_times(head[top]) else time_position(body)
    start = top + 1
    for row in head[start:]:
        time = "" if k is None else _cell(row, k)
        is_timed = k is None or time[:1].isdigit() or is_value(time)
        if has_values(row) and is_timed and not is_comment(row):
            break
        start += 1
    facts = [row for row in head[top + 1 : start] if any(row)]
    # If the corner speaks of the times beside it, the labels have their heading under it.
    is_corner = is_time_name(head[top][0]) and names_are_times(head[top])
    is_sure = is_corner or any(_only_describes(row, k) for row in facts)
    return start if is_sure and start < len(head) else top + 1


def _only_describes(row: Row, k: int | None) -> bool:
    """A row with numbers, or a label alone, may be data: spoilt, or the heading of a group."""
    if is_comment(row) or k == 0 and row[0].endswith(":"):
        return True
    others = [cell for j, cell in enumerate(row) if cell and j not in (0, k)]
    if not others:
        return is_time_name(row[0])
    return not any(map(looks_like_number, row))


def _naming_row(head: Sequence[Row], top: int, start: int, body: list[Row]) -> int:
    """Under a list of facts, the row that names the time column is the header."""
    k = time_position(body)
    if k is None or not _cell(head[top], k) or is_time_name(_cell(head[top], k)):
        return top
    for index in range(start - 1, top, -1):
        row = head[index]
        is_full = all(_cell(row, j) for j, cell in enumerate(body[0]) if cell)
        if is_full and not has_values(row) and is_time_name(_cell(row, k)):
            return index
        if is_full and index == start - 1 and any(map(is_value, head[top])) and not has_values(row):
            return index
    return top


def _names(head: Sequence[Row], top: int, start: int, body: list[Row]) -> Row:
    """The names, completed from the rows beside them if they are spread over several."""
    names = list(head[top])
    under = [row for row in head[top + 1 : start] if any(row)]
    if sum(season_of(name) is not None for name in names) > 2:
        names = _with_years(names, head[max(top - 2, 0) : top])
    if under and _repeat(names):
        names = [f"{name} {_cell(under[0], k)}".strip() for k, name in enumerate(names)]
    if top and _repeat(names) and sum(map(bool, head[top - 1])) > 1:
        outer = accumulate((_cell(head[top - 1], k) for k in range(len(names))), _last_given)
        names = [name and f"{x} {name}".strip() for x, name in zip(outer, names, strict=True)]
    if under and is_time_name(under[-1][0]) and not any(under[-1][1:]):
        names[0] = under[-1][0]
    return names


def _repeat(names: Row) -> bool:
    given = [name for name in names if name]
    return len(set(given)) < len(given)


def _last_given(earlier: str, cell: str) -> str:
    """A heading over several columns stands only above the first."""
    return cell or earlier


def _with_years(names: list[str], above: Sequence[Row]) -> list[str]:
    """Put before each month or quarter the year that stands above it, or above one to its left."""
    years = next((row for row in above if any(map(year_of, row[1:]))), None)
    if years is None:
        return names
    year = None
    dated = []
    for k, name in enumerate(names):
        year = year_of(_cell(years, k)) or year
        season = season_of(name)
        upper = " ".join(filter(None, [str(year or ""), *(_cell(row, k) for row in above)]))
        is_subtotal = not name and any(_cell(row, k) for row in above)
        dated.append(f"{year}-{season}" if year and season else upper if is_subtotal else name)
    return dated


def counts_up(cells: Sequence[str]) -> bool:
    """Whether cells read like years, step numbers or Excel's days across the top of a table."""
    cells = [str(year_of(cell) or cell) for cell in cells]
    if len(cells) < 2 or not all(cell.isdecimal() for cell in cells):
        return False
    numbers = sorted(map(int, cells))
    if len(set(numbers)) < len(numbers) or list(map(int, cells)) not in (numbers, numbers[::-1]):
        return False
    years = {str(number)[:2] for number in numbers} <= {"18", "19", "20"} and numbers[0] > 1800
    steps = {later - number for number, later in pairwise(numbers)}
    days = len(numbers) > 3 and 30_000 < numbers[0] < 60_000 and steps <= {7, 28, 29, 30, 31}
    return years or days or len(numbers) > 2 and steps == {1}


def _cell(row: Row, k: int) -> str:
    return row[k] if k < len(row) else ""
