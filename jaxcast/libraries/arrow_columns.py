"""Column operations in Arrow."""

import uuid
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from jaxcast.errors import InputError
from jaxcast.libraries.polars_columns import Dtype, Polars, after_changes

_MOST_DIGITS = 38  # of a decimal in polars


class Arrow(Polars):
    """Arrow columns are examined through polars."""

    name = "pyarrow"

    def column_names(self, table: Any) -> list[Any]:
        return table.column_names

    def column(self, table: Any, name: Any) -> Any:
        return plain(table[name], name)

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
        if pa.types.is_decimal(kind):
            return {"name": "decimal128", "digits": [kind.precision, kind.scale]}
        return {"name": str(kind)}

    def restore(self, values: pl.Series | Sequence[Any], dtype: Dtype | None) -> Any:
        import pyarrow as pa

        array = super().restore(values, None).to_arrow()
        if dtype is None:
            return array
        if dtype["name"] == "timestamp":
            return array.cast(pa.timestamp(dtype["unit"], dtype["zone"]))
        if "digits" in dtype:
            return array.cast(pa.decimal128(*dtype["digits"]))
        if dtype["name"] == "dictionary":
            decoded = array.cast(dtype["values"]["name"])
            kind = pa.dictionary(dtype["index"], decoded.type, dtype["ordered"])
            return decoded.dictionary_encode().cast(kind)
        return array.cast(dtype["name"])

    def frame(self, columns: dict[str, Any]) -> Any:
        import pyarrow as pa

        return pa.table(columns)


def plain(column: Any, name: Any) -> Any:
    """The same values in a type that Arrow's own functions and polars both support."""
    import pyarrow as pa

    try:
        return _plain(column)
    except pa.ArrowException as error:
        raise InputError(
            f"Column {name!r} has the Arrow type {column.type}, which cannot be read ({error}). "
            "Convert it to text, numbers or dates."
        ) from None


def _plain(column: Any) -> Any:
    import pyarrow as pa
    import pyarrow.compute as pc

    kind = column.type
    if pa.types.is_run_end_encoded(kind):
        return _plain(pc.run_end_decode(column))
    if isinstance(kind, pa.BaseExtensionType):
        storage = pa.chunked_array([chunk.storage for chunk in column.chunks], kind.storage_type)
        return _uuids_as_text(storage) if kind.extension_name == "arrow.uuid" else _plain(storage)
    if pa.types.is_dictionary(kind):
        return _plain_dictionary(column)
    if pa.types.is_nested(kind) or pa.types.is_interval(kind):
        raise pa.ArrowTypeError("each value has several parts")
    if pa.types.is_decimal(kind):
        return column.cast(pa.decimal128(min(kind.precision, _MOST_DIGITS), kind.scale))
    if pa.types.is_fixed_size_binary(kind):
        return column.cast(pa.binary())
    wider = {"string_view": "large_string", "binary_view": "large_binary", "halffloat": "float"}
    return column.cast(wider[str(kind)]) if str(kind) in wider else column


def _plain_dictionary(column: Any) -> Any:
    """Dictionaries of times and decimals are decoded, since their types have no plain names."""
    import pyarrow as pa

    column = column.combine_chunks() if column.num_chunks != 1 else column.chunk(0)
    levels = _plain(pa.chunked_array([column.dictionary])).combine_chunks()
    if pa.types.is_timestamp(levels.type) or pa.types.is_decimal(levels.type):
        return pa.chunked_array([levels.take(column.indices)])
    ordered = column.type.ordered
    return pa.chunked_array(
        [pa.DictionaryArray.from_arrays(column.indices, levels, ordered=ordered)]
    )


def _uuids_as_text(storage: Any) -> Any:
    import pyarrow as pa

    coded = storage.combine_chunks().dictionary_encode()
    texts = [str(uuid.UUID(bytes=value)) for value in coded.dictionary.to_pylist()]
    return pa.chunked_array([pa.array(texts, pa.large_string()).take(coded.indices)])


ARROW = Arrow()
