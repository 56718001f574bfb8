"""The command line's reader, for Python."""

import logging
import os
import re
import warnings
from collections.abc import Sequence

import polars as pl

from jaxcast.errors import InputError
from jaxcast.files.reading import ReadOptions, read_table
from jaxcast.tables.rows import DEFAULT_ID

_FLAG = re.compile(
    r"(?<![\w'\"-])--(?P<name>(?:id|time|target)-col|regressors|freq|aggregate|absent|na-values"
    r"|timezone|layout|encoding|separator|decimal|thousands|date-format|sheet|header-row)\b"
    r"(?: (?P<value>'[^']*'|-?\d+(?:\.\d+)?(?:e\+\d+)?|,(?= )|\w+/\w+"
    r"|(?:cp|utf|iso|mac|euc|gb|koi|big|shift)[\w-]+"
    r"|(?:sum|mean|last|zero|long|wide|rows|single|comma|[MQY]S)\b))?(?P<more> (?=--))?"
)


def read(
    path: str | os.PathLike[str],
    *,
    id_col: str | Sequence[str] | None = None,
    time_col: str | Sequence[str] | None = None,
    target_col: str | None = None,
    regressors: str | Sequence[str] = (),
    freq: str | int | None = None,
    aggregate: str | None = None,
    absent: str | None = None,
    na_values: str | float | Sequence[str | float] = (),
    timezone: str | None = None,
    layout: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    date_format: str | None = None,
    sheet: str | int | None = None,
    header_row: int | None = None,
) -> pl.DataFrame:
    """Read a CSV, Parquet or Excel file as people save it, into a table that estimators take.

    The reader finds the table among titles and notes, drops totals, builds times from their
    parts and unfolds grids. Whatever is not given is detected. One `UserWarning` lists what was
    skipped or assumed, and the logger `jaxcast` gets the full account at level INFO.

    Args:
        path: The file, which may be gzipped. Its content gives the format.
        id_col: The column that names the series, or several to join into ids such as `3/tea`.
        time_col: The column of times, or those of their parts, such as `["day", "hour"]`.
        target_col: The column to forecast.
        regressors: Columns that explain the target. Text stays text.
        freq: The length of a period for `aggregate`, and the step for `absent`. Of a file that
            mixes years, quarters and months, the kind to read.
        aggregate: `"sum"`, `"mean"` or `"last"` of the rows in each period. An incomplete last
            period is left out.
        absent: `"zero"` counts periods without a row as 0, from each series' first row to the
            file's last value. With `"missing"`, the default, they are unknown.
        na_values: Further words or numbers that mark a missing value, such as -999.
        timezone: The zone of the times, such as `"Europe/Berlin"`.
        layout: `"long"`, `"wide"` (a column a series), `"rows"` (a row a series) or `"single"`.
        encoding: The encoding of a text file, such as `"cp1250"`.
        separator: One character, `"tab"`, `"space"` or `"none"`.
        decimal: The decimal mark.
        thousands: The mark between thousands.
        date_format: `strftime` codes, `"excel"`, `"unix"` or `"integer"`.
        sheet: The name of a workbook's sheet, or its number from 1.
        header_row: The line of the header, from 1; 0 if there is none.

    Returns:
        A long polars table of `unique_id`, `ds`, `y` and the regressors. If several columns make
        up the id, they follow under their own names.

    Raises:
        InputError: If the file cannot be read, or could be read in two ways.

    Example:
        >>> from pathlib import Path
        >>> import jaxcast as jc
        >>> _ = Path("orders.csv").write_text(
        ...     "Day;Item;Units\\n15.01.2024;Tea;2\\n31.01.2024;Tea;1,5\\n31.03.2024;Tea;4\\n"
        ... )
        >>> sales = jc.read("orders.csv", aggregate="sum", freq="MS", absent="zero")
        >>> sales.columns, sales["y"].to_list()
        (['unique_id', 'ds', 'y'], [3.5, 0.0, 4.0])
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"read takes the path of a file, not a {type(path).__name__}. "
            "Estimators take tables and arrays as they are."
        )
    try:
        options = ReadOptions(
            id_col=",".join(_texts(id_col)) or None,
            time_col=",".join(_texts(time_col)) or None,
            target_col=target_col,
            regressors=_texts(regressors),
            freq=getattr(freq, "freqstr", freq),
            aggregate=aggregate,
            absent=absent,
            na_values=_texts(na_values),
            timezone=None if timezone is None else str(timezone),
            layout=layout,
            encoding=encoding,
            separator=separator,
            decimal=decimal,
            thousands=thousands,
            date_format=date_format,
            sheet=None if sheet is None else str(sheet),
            header_row=header_row,
        )
        reading = read_table(os.path.expanduser(path), options)
    except InputError as error:
        raise InputError(_in_arguments(str(error))) from None
    logging.getLogger("jaxcast").info(_account(f"Read {path}", reading.notes))
    if doubts := [*reading.assumptions, *reading.warnings]:
        warnings.warn(_account(f"In reading {path}:", doubts), stacklevel=2)
    if reading.id_parts is None:
        return reading.table
    parts = reading.id_parts.drop(reading.table.columns[1:], strict=False)
    return reading.table.join(parts, on=DEFAULT_ID, how="left", maintain_order="left")


def _texts(given: str | float | Sequence[str | float] | None) -> tuple[str, ...]:
    if given is None:
        return ()
    return (str(given),) if isinstance(given, str | int | float) else tuple(map(str, given))


def _account(title: str, notes: Sequence[str]) -> str:
    return "\n  ".join([title, *map(_in_arguments, notes)])


def _in_arguments(message: str) -> str:
    """The reader's messages name flags: `--layout rows` becomes `layout='rows'`."""

    def argument(flag: re.Match[str]) -> str:
        value = flag["value"] or ""
        if value and not re.fullmatch(r"'.*'|-?[\d.]+", value):
            value = repr(value)
        return f"{flag['name'].replace('-', '_')}={value}{', ' if flag['more'] else ''}"

    return _FLAG.sub(argument, message)
