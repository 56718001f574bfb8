"""The ids of a panel's series, kept in the user's own library and type."""

import datetime
import re
import uuid
from collections.abc import Callable, Hashable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
from polars.exceptions import PolarsError

from jaxcast.errors import InputError
from jaxcast.libraries import Library

_DECODERS: dict[str, Callable[[str], Any]] = {
    "date": datetime.date.fromisoformat,
    "datetime": datetime.datetime.fromisoformat,
    "decimal": Decimal,
    "uuid": uuid.UUID,
    "bytes": bytes.fromhex,
}


@dataclass(frozen=True, eq=False)
class Ids:
    """One distinct id a series."""

    library: Library
    column: Any

    @classmethod
    def of(cls, library: Library, values: list[Any]) -> "Ids":
        return cls(library, library.restore(values, None))

    def __len__(self) -> int:
        return len(self.column)

    @cached_property
    def values(self) -> list[Any]:
        return self.library.to_list(self.column)

    def label(self, series: int) -> str:
        return str(self.values[series])

    def take(self, series: np.ndarray) -> "Ids":
        return Ids(self.library, self.library.take(self.column, series))

    def extended(self, new: list[Any]) -> "Ids":
        """These ids and then the `new` ones, in the same type if that can hold them all."""
        new = [_like(self.values[0], id_) for id_ in new]
        values = self.values + new
        dtype = self.library.describe(self.column)
        if "categories" in dtype:
            dtype["categories"] = list(dict.fromkeys(dtype["categories"] + new))
        with suppress(TypeError, ValueError, OverflowError, NotImplementedError, PolarsError):
            same_type = Ids(self.library, self.library.restore(values, dtype))
            if same_type.values == values:
                return same_type
        return Ids.of(self.library, values)

    def find(self, wanted: Iterable[Any]) -> np.ndarray:
        """The series number of each id, or -1.

        The number 7 also finds the text "7" and the reverse, since files do not record types.
        """
        exact = self._numbers
        keys = wanted if isinstance(self.values[0], Hashable) else map(str, wanted)
        found = (exact[id_] if id_ in exact else self._texts.get(str(id_), -1) for id_ in keys)
        return np.fromiter(found, np.int64)

    def index_of(self, wanted: Any) -> np.ndarray:
        """The series number of one id or of several, all of which must exist."""
        if hasattr(wanted, "to_pylist"):
            wanted = wanted.to_pylist()
        elif hasattr(wanted, "tolist"):
            wanted = wanted.tolist()
        several = isinstance(wanted, Iterable) and not isinstance(wanted, str)
        wanted = list(wanted) if several else [wanted]
        series = self.find(wanted)
        if (series < 0).any():
            known = ", ".join(map(repr, self.values[:5])) + (", ..." if len(self) > 5 else "")
            raise InputError(
                f"There is no series {wanted[series.argmin()]!r}. The ids are {known}. "
                "Correct the id."
            )
        return series

    @cached_property
    def _numbers(self) -> dict[Any, int]:
        if not isinstance(self.values[0], Hashable):  # as with polars structs
            return self._texts
        return {id_: series for series, id_ in enumerate(self.values)}

    @cached_property
    def _texts(self) -> dict[str, int]:
        return {str(id_): series for series, id_ in enumerate(self.values)}


def _like(example: Any, id_: Any) -> Any:
    """The id as text or as a whole number if `example` is one, and nothing is lost by that."""
    if isinstance(example, str):
        return str(id_)
    if isinstance(example, int) and re.fullmatch(r"0|-?[1-9]\d*", str(id_)):
        return int(id_)
    return id_


def encode_ids(values: list[Any]) -> list[Any]:
    """Make ids JSON-able: what is neither text nor a number becomes `{its type: text}`."""
    return [value if type(value) in (str, int) else _encode(value) for value in values]


def decode_ids(values: list[Any]) -> list[Any]:
    return [_decode(value) if isinstance(value, dict) else value for value in values]


def _encode(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, str | int | float):
        return value
    if isinstance(value, Decimal | uuid.UUID):
        return {"decimal" if isinstance(value, Decimal) else "uuid": str(value)}
    if isinstance(value, bytes):
        return {"bytes": value.hex()}
    if isinstance(value, datetime.date) and not getattr(value, "nanosecond", 0):
        return {"datetime" if isinstance(value, datetime.datetime) else "date": value.isoformat()}
    raise InputError(
        f"The id {value!r} is a {type(value).__name__}, which cannot be saved. "
        "Convert the ids to text, numbers or dates."
    )


def _decode(value: dict[str, str]) -> Any:
    ((kind, text),) = value.items()
    return _DECODERS[kind](text)
