"""Column operations in Arrow."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from jaxcast.libraries.polars_columns import Dtype, Polars, after_changes


class Arrow(Polars):
    """Arrow columns are examined through polars."""

    name = "pyarrow"

    def column_names(self, table: Any) -> list[Any]:
        return table.column_names

    def first_null(self, column: Any) -> int | None:
        is_float = str(column.type) in ("float", "double")
        return super().first_null(column) if column.null_count or is_float else None

    def run_starts(self, column: Any) -> np.ndarray:
        import pyarrow.compute as pc

        return after_changes(np.asarray(pc.not_equal(column[1:], column[:-1])))

    def take(self, column: Any, rows: np.ndarray) -> Any:
        return column.take(rows)

    def to_list(self, column: Any) -> list[Any]:
        return column.to_pylist()

    def to_polars(self, column: Any) -> pl.Series:
        import pyarrow as pa

        if pa.types.is_timestamp(column.type) and column.type.tz:  # polars refuses most offsets
            column = column.cast(pa.timestamp(column.type.unit, "UTC"))
        return pl.Series(column)

    def declared_levels(self, column: Any) -> pl.Series | None:
        import pyarrow as pa

        if not pa.types.is_dictionary(column.type):
            return None
        return self.to_polars(column.combine_chunks().dictionary)

    def describe(self, column: Any) -> Dtype:
        import pyarrow as pa

        kind = column.type
        if pa.types.is_timestamp(kind):
            return {"name": "timestamp", "unit": kind.unit, "zone": kind.tz}
        if pa.types.is_dictionary(kind):
            parts = {"index": str(kind.index_type), "values": {"name": str(kind.value_type)}}
            return {"name": "dictionary", "ordered": bool(kind.ordered), **parts}
        return {"name": str(kind)}

    def restore(self, values: pl.Series | Sequence[Any], dtype: Dtype | None) -> Any:
        import pyarrow as pa

        array = super().restore(values, None).to_arrow()
        if dtype is None:
            return array
        if dtype["name"] == "timestamp":
            return array.cast(pa.timestamp(dtype["unit"], dtype["zone"]))
        if dtype["name"] == "dictionary":
            plain = array.cast(dtype["values"]["name"])
            kind = pa.dictionary(dtype["index"], plain.type, dtype["ordered"])
            return plain.dictionary_encode().cast(kind)
        return array.cast(dtype["name"])

    def frame(self, columns: dict[str, Any]) -> Any:
        import pyarrow as pa

        return pa.table(columns)


ARROW = Arrow()
