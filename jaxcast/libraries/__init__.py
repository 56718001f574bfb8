"""The few column operations that differ between polars, pandas and Arrow.

A column's type travels as a small JSON-able dict, from `describe` to `restore`: `name` is the
library's own name for the type, and a categorical adds `categories`, `ordered` and `values` (the
type of its categories).
"""

from typing import Any

import narwhals.dependencies as installed
import polars as pl

from jaxcast.errors import InputError
from jaxcast.libraries.arrow_columns import ARROW
from jaxcast.libraries.pandas_columns import Pandas
from jaxcast.libraries.polars_columns import Dtype, Polars

__all__ = ["ARROW", "PANDAS", "POLARS", "Dtype", "Library", "library_named", "library_of"]

POLARS = Polars()
PANDAS = Pandas()
Library = Polars


def library_named(name: str) -> Library:
    for library in (POLARS, ARROW, PANDAS):
        if library.name == name:
            return library
    raise InputError(f"Unknown table library {name!r}. Use 'polars', 'pandas' or 'pyarrow'.")


def library_of(data: Any) -> Library | None:
    """The library of a table, or None for anything else."""
    if isinstance(data, pl.DataFrame | pl.LazyFrame):
        return POLARS
    if installed.is_pandas_dataframe(data) or installed.is_pandas_series(data):
        return PANDAS
    return ARROW if installed.is_pyarrow_table(data) else None
