"""A model file in parts, so that a large panel need never be in memory at once.

Each part is a whole state. The first lies at the top of the archive, and the others under
`parts/1/`, `parts/2/` and so on.
"""

import json
import os
import zipfile
from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager
from itertools import count
from typing import NamedTuple

import polars as pl

from jaxcast.libraries import POLARS
from jaxcast.models import storage
from jaxcast.models.members import Members, read_json
from jaxcast.models.soundness import Unsound
from jaxcast.models.state import State
from jaxcast.tables.ids import decode_ids, encode_ids

_ID_COLUMNS = "id_columns.json"
_READING = "reading.json"


class Part(NamedTuple):
    state: State
    # If several columns of a file make up the id: those columns, a row a series.
    id_columns: pl.DataFrame | None = None


@contextmanager
def writing_parts(
    path: str | os.PathLike[str], reading: dict[str, str]
) -> Iterator[Callable[[Part], None]]:
    """A function that adds a part to a new model file. `reading` holds the fit's reading flags."""
    numbers = count()
    with storage.writing(path) as archive:
        if reading:
            archive.writestr(_READING, json.dumps(reading))

        def add(part: Part) -> None:
            prefix = _prefix(next(numbers))
            storage.write_state(archive, part.state, prefix)
            if part.id_columns is not None:
                columns = {column.name: encode_ids(column.to_list()) for column in part.id_columns}
                archive.writestr(prefix + _ID_COLUMNS, json.dumps(columns))

        yield add


def read_parts(path: str | os.PathLike[str], build: storage.Builder) -> Iterator[Part]:
    with storage.reading(path) as archive:
        estimator = None
        for prefix in _prefixes(archive):
            state = storage.read_state(archive, build, prefix)
            estimator = estimator or repr(state.estimator)
            if repr(state.estimator) != estimator:
                raise Unsound("its parts have different settings")
            yield Part(state, _id_columns(archive, prefix, state.design.panel.n_series))


def read_labels(path: str | os.PathLike[str]) -> dict[str, int]:
    """The number of the part that holds each series, by its id as text. No array is read."""
    with storage.reading(path) as archive:
        return {
            str(name): number
            for number, prefix in enumerate(_prefixes(archive))
            for name in decode_ids(Members(archive, prefix).document["panel"]["ids"])
        }


def read_flags(path: str | os.PathLike[str], known: Container[str]) -> dict[str, str]:
    """The reading flags of the fit, if a command made the file."""
    with storage.reading(path) as archive:
        flags = read_json(archive, _READING) if _READING in archive.namelist() else {}
        if not all(name in known and isinstance(text, str) for name, text in flags.items()):
            raise Unsound(f"{_READING} holds something other than reading flags")
        return flags


def _prefix(number: int) -> str:
    return f"parts/{number}/" if number else ""


def _prefixes(archive: zipfile.ZipFile) -> list[str]:
    found = {name.split("/")[1] for name in archive.namelist() if name.startswith("parts/")} - {""}
    if found != {str(number + 1) for number in range(len(found))}:
        raise Unsound("its parts are not numbered from 1")
    return [_prefix(number) for number in range(len(found) + 1)]


def _id_columns(archive: zipfile.ZipFile, prefix: str, n_series: int) -> pl.DataFrame | None:
    if prefix + _ID_COLUMNS not in archive.namelist():
        return None
    saved = read_json(archive, prefix + _ID_COLUMNS)
    if any(len(values) != n_series for values in saved.values()):
        raise Unsound(f"{_ID_COLUMNS} does not have a row a series")
    return pl.DataFrame({name: POLARS.restore(decode_ids(x), None) for name, x in saved.items()})
