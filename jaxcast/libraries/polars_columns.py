"""Column operations in polars."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

Dtype = dict[str, Any]


class Polars:
    """Operations on polars columns, and the interface of the other libraries."""

    name = "polars"

    def column_names(self, table: Any) -> list[Any]:
        return table.columns

    def column(self, table: Any, name: Any) -> Any:
        """A table's column, in a type that the other operations support."""
        column = table[name]
        return column.ext.storage() if isinstance(column.dtype, pl.BaseExtension) else column

    def first_null(self, column: Any) -> int | None:
        series = self.to_polars(column)
        if series.dtype.is_float():
            series = series.fill_nan(None)
        return series.is_null().arg_max() if series.null_count() else None

    def run_starts(self, column: Any) -> np.ndarray:
        """Rows whose value differs from the one before, row 0 included."""
        series = self.to_polars(column)
        return np.append(0, (series[1:] != series[:-1]).arg_true().to_numpy().astype(np.int64) + 1)

    def first_appearance(self, column: Any) -> np.ndarray | None:
        """Number the distinct values in order of appearance; None if all are distinct."""
        series = self.to_polars(column).rename("id")
        if series.n_unique() == len(series):
            return None
        first = series.to_frame().with_row_index().select(pl.col("index").min().over("id"))
        rows = first.to_series().to_numpy()
        return (np.cumsum(rows == np.arange(len(rows))) - 1)[rows]

    def take(self, column: Any, rows: np.ndarray) -> Any:
        return column.gather(rows)

    def to_list(self, column: Any) -> list[Any]:
        return column.to_list()

    def to_polars(self, column: Any) -> pl.Series:
        return column

    def declared_levels(self, column: Any) -> pl.Series | None:
        """The levels of a categorical, or none if its type has no order; None for other types."""
        if isinstance(column.dtype, pl.Enum):
            return column.dtype.categories
        return pl.Series(dtype=pl.String) if column.dtype == pl.Categorical else None

    def describe(self, column: Any) -> Dtype:
        if isinstance(column.dtype, pl.Enum):
            return {"name": "Enum", "categories": column.dtype.categories.to_list()}
        if isinstance(column.dtype, pl.Datetime):
            unit = column.dtype.time_unit
            return {"name": "Datetime", "unit": unit, "zone": column.dtype.time_zone}
        if isinstance(column.dtype, pl.Decimal):
            return {"name": "Decimal", "digits": [column.dtype.precision, column.dtype.scale]}
        return {"name": column.dtype.base_type().__name__}

    def restore(self, values: pl.Series | Sequence[Any], dtype: Dtype | None) -> Any:
        """Build a column of a described type, or of the natural type if there is none."""
        if not isinstance(values, pl.Series):
            mixed = len(set(map(type, values))) > 1
            values = pl.Series([str(value) for value in values] if mixed else values, strict=False)
        if dtype is None or dtype == {"name": "Datetime"}:
            return values
        if dtype["name"] == "Datetime":
            return values.cast(pl.Datetime(dtype["unit"], dtype["zone"]))
        if "digits" in dtype:
            return values.cast(pl.Decimal(*dtype["digits"]))
        if dtype["name"] == "Enum":
            return values.cast(pl.Enum(dtype["categories"]))
        return values.cast(getattr(pl, dtype["name"]))

    def frame(self, columns: dict[str, Any]) -> Any:
        return pl.DataFrame({str(name): _typed(column) for name, column in columns.items()})


def after_changes(changed: np.ndarray) -> np.ndarray:
    return np.append(0, np.flatnonzero(changed) + 1)


def _typed(column: Any) -> Any:
    """Polars would keep an object array as opaque objects."""
    is_object = isinstance(column, np.ndarray) and column.dtype == object
    return pl.Series(column.tolist(), strict=False) if is_object else column
