"""The flags that override what is detected in a file."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxcast.cli.flags.groups import panel
from jaxcast.cli.flags.values import items

if TYPE_CHECKING:
    from collections.abc import Sequence

    from jaxcast.files.reading import ReadOptions

_reading, _model = panel("Reading (detected unless given)"), panel("Model")

File = Annotated[
    str,
    typer.Argument(metavar="FILE", help="CSV, TSV, Parquet or Excel; - for standard input."),
]
ModelFile = Annotated[
    str, typer.Argument(metavar="MODEL", help="A model file, from jaxcast fit or from Python.")
]
Regressors = Annotated[
    list[str] | None, _model("Columns that explain the values, as in price,promo.", "NAMES")
]
Freq = Annotated[str | None, _reading("The time step, such as MS, W, D, h or 1.", "STEP")]


@dataclass(frozen=True)
class ReadFlags:
    """`ReadOptions` as flags. That class needs polars, which help must not wait for."""

    id_col: Annotated[str | None, _reading("The column(s) that name a series.", "NAMES")] = None
    time_col: Annotated[str | None, _reading("The column(s) of times.", "NAMES")] = None
    target_col: Annotated[str | None, _reading("The column to forecast.", "NAME")] = None
    layout: Annotated[str | None, _reading("long, wide, rows or single.", "KIND")] = None
    encoding: Annotated[str | None, _reading("Such as utf-8 or cp1252.", "NAME")] = None
    separator: Annotated[str | None, _reading("A character, tab, space or none.", "CHAR")] = None
    decimal: Annotated[str | None, _reading("The decimal mark.", "CHAR")] = None
    thousands: Annotated[str | None, _reading("The mark between thousands.", "CHAR")] = None
    date_format: Annotated[
        str | None, _reading("Such as %d/%m/%Y; or excel, unix or integer.", "FORMAT")
    ] = None
    sheet: Annotated[str | None, _reading("A sheet's name, or its number from 1.", "NAME")] = None
    header_row: Annotated[int | None, _reading("From 1; 0 if there is no header.", "N")] = None
    aggregate: Annotated[
        str | None, _reading("sum, mean or last of the rows in each period of --freq.", "HOW")
    ] = None
    absent: Annotated[
        str | None, _reading("A period without a row is zero, or missing (default).", "WHAT")
    ] = None
    na_values: Annotated[
        list[str] | None, _reading("Marks of a missing value, such as -999,M.", "MARKS")
    ] = None
    timezone: Annotated[str | None, _reading("Such as Europe/Berlin.", "ZONE")] = None

    def given(self, freq: str | None) -> dict[str, str]:
        """The flags that were given, as text, for a model file."""
        marks = None if self.na_values is None else ",".join(self.na_values)
        flags = asdict(self) | {"na_values": marks, "freq": freq}
        return {name: str(value) for name, value in flags.items() if value is not None}

    @classmethod
    def of(cls, given: dict[str, str]) -> "ReadFlags":
        """The reverse, but for the frequency. Empty text counts as no flag."""
        flags: dict[str, Any] = {
            name: text for name, text in given.items() if text or name == "thousands"
        }
        flags.pop("freq", None)
        if "na_values" in flags:
            flags["na_values"] = [flags["na_values"]]
        if flags.get("header_row", "").isdecimal():
            flags["header_row"] = int(flags["header_row"])
        return cls(**flags)

    def options(
        self, regressors: "Sequence[str]" = (), freq: str | int | None = None
    ) -> "ReadOptions":
        from jaxcast.files.reading import ReadOptions

        flags = asdict(self)
        flags["na_values"] = tuple(items(self.na_values))
        return ReadOptions(**flags, regressors=tuple(regressors), freq=freq)
