"""Column operations in pandas."""

import datetime
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from jaxcast.libraries.arrow_columns import ARROW, plain
from jaxcast.libraries.polars_columns import Dtype, Polars, after_changes


class Pandas(Polars):
    """Nothing here needs pyarrow, which pandas users may not have."""

    name = "pandas"

    def column_names(self, table: Any) -> list[Any]:
        return list(table.columns)

    def column(self, table: Any, name: Any) -> Any:
        import pandas as pd

        column = table[name]
        if isinstance(column.dtype, pd.ArrowDtype):
            values = plain(column.array.__arrow_array__(), name)
            return pd.Series(pd.arrays.ArrowExtensionArray(values))
        return column

    def first_null(self, column: Any) -> int | None:
        import pandas as pd

        if column.dtype == object and pd.api.types.infer_dtype(column, skipna=False) == "string":
            return None  # several times faster than looking for each kind of missing value
        missing = np.asarray(column.array.isna())
        return int(missing.argmax()) if missing.any() else None

    def run_starts(self, column: Any) -> np.ndarray:
        values = column.array
        if getattr(column.dtype, "storage", None) == "pyarrow":
            return ARROW.run_starts(values.__arrow_array__())
        values = values.codes if column.dtype == "category" else np.asarray(values)
        if values.dtype != object:
            return after_changes(values[1:] != values[:-1])
        # Neighbours are mostly the very same object, so compare addresses before contents.
        address = np.frombuffer(values.tobytes(), np.intp)
        rows = after_changes(address[1:] != address[:-1])
        heads = values if len(rows) == len(values) else values[rows]
        return rows[after_changes(heads[1:] != heads[:-1])]

    def first_appearance(self, column: Any) -> np.ndarray | None:
        codes, distinct = column.array.factorize()
        return None if len(distinct) == len(codes) else codes

    def take(self, column: Any, rows: np.ndarray) -> Any:
        import pandas as pd

        return pd.Series(column.array.take(rows), dtype=column.dtype, copy=False)

    def to_polars(self, column: Any) -> pl.Series:
        import pandas as pd

        if isinstance(column.dtype, pd.ArrowDtype):
            return ARROW.to_polars(column.array.__arrow_array__())
        if isinstance(column.dtype, pd.PeriodDtype):
            column = column.dt.start_time
        if isinstance(column.dtype, pd.CategoricalDtype) and _holds_intervals(column.dtype):
            column = column.cat.rename_categories(str)
        elif isinstance(column.dtype, pd.IntervalDtype):
            column = column.astype(str)
        if column.dtype.kind == "M":
            times = column.array if column.array.unit != "s" else column.array.as_unit("ms")
            return pl.Series(times.asi8).cast(pl.Datetime(times.unit, times.tz and "UTC"))
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biufm":
            return pl.Series(column.to_numpy())
        return pl.Series(column.to_numpy(dtype=object, na_value=None).tolist(), strict=False)

    def declared_levels(self, column: Any) -> pl.Series | None:
        import pandas as pd

        if isinstance(column.dtype, pd.ArrowDtype):
            return ARROW.declared_levels(column.array.__arrow_array__())
        if isinstance(column.dtype, pd.CategoricalDtype):
            return self.to_polars(column.dtype.categories.to_series())
        return None

    def describe(self, column: Any) -> Dtype:
        import pandas as pd

        dtype = column.dtype
        if isinstance(dtype, pd.CategoricalDtype):
            levels = {"categories": dtype.categories.to_list(), "ordered": bool(dtype.ordered)}
            return {"name": "category", "values": self.describe(dtype.categories), **levels}
        if isinstance(dtype, pd.DatetimeTZDtype):
            return {"name": f"datetime64[{dtype.unit}]", "zone": _zone_name(dtype.tz)}
        if isinstance(dtype, pd.ArrowDtype):
            return {"name": "arrow", "values": ARROW.describe(column.array.__arrow_array__())}
        return {"name": f"string[{dtype.storage}]" if str(dtype) == "string" else str(dtype)}

    def restore(self, values: pl.Series | Sequence[Any], dtype: Dtype | None) -> Any:
        import pandas as pd

        name = dtype and dtype["name"]
        if dtype and name == "arrow":
            return pd.Series(pd.arrays.ArrowExtensionArray(ARROW.restore(values, dtype["values"])))
        if dtype and name == "category":
            levels = pd.Index(self.restore(dtype["categories"], dtype["values"]))
            return pd.Series(pd.Categorical(list(values), levels, dtype["ordered"]))
        if dtype and dtype.get("zone") and not isinstance(values, pl.Series):
            values = pl.Series(values)
        if not isinstance(values, pl.Series) or name == "object":
            return pd.Series(list(values), dtype=name)
        column = pd.Series(values.to_numpy(writable=True), copy=False)
        column = column.astype(name) if name else column
        zone = (dtype or {}).get("zone") or getattr(values.dtype, "time_zone", None)
        return column.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else column

    def frame(self, columns: dict[str, Any]) -> Any:
        import pandas as pd

        return pd.DataFrame(columns)


def _holds_intervals(dtype: Any) -> bool:
    """As the result of `pandas.cut` does."""
    return dtype.categories.inferred_type == "interval"


def _zone_name(zone: datetime.tzinfo) -> str:
    """An IANA name or a fixed offset such as `+05:30`, whichever package made the zone."""
    name = re.sub(r"^tzfile\('(?:.*zoneinfo/)?(.*)'\)$", r"\1", str(zone))
    offset = zone.utcoffset(None)
    if offset is None or name == "UTC" or "/" in name:
        return name
    return datetime.timezone(offset).tzname(None).removeprefix("UTC") or "UTC"
