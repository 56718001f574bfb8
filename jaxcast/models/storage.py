"""The model file: a zip of one JSON document and plain NumPy arrays. See docs/model-files.md.

Every released version of the format must stay readable, so names here are never reused.
"""

import json
import os
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from jaxcast.design.repairs import Repairs
from jaxcast.engine.models import Models, Orders
from jaxcast.engine.table import Table
from jaxcast.errors import InputError
from jaxcast.estimate.orders import FactorOrder
from jaxcast.files.atomic import atomic_path
from jaxcast.models import migration, soundness
from jaxcast.models.members import Members
from jaxcast.models.settings import Settings
from jaxcast.models.state import State
from jaxcast.select.outcome import Candidates, Outcome, Report
from jaxcast.tables.panel import Panel
from jaxcast.version import __version__

FORMAT = "jaxcast-model"
FORMAT_VERSION = 2

# Makes an estimator from the name of its class and its saved settings.
Builder = Callable[[str, dict[str, Any]], Settings]

AnyTable = TypeVar("AnyTable", bound=Table)

_DAMAGE = (
    zipfile.BadZipFile, zlib.error, OSError, EOFError, LookupError, TypeError, ValueError,
    RuntimeError, AttributeError, OverflowError,
)  # fmt: skip


@contextmanager
def writing(path: str | os.PathLike[str]) -> Iterator[zipfile.ZipFile]:
    """A new archive, which replaces `path` only once it is whole."""
    with (
        atomic_path(path) as temporary,
        zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        yield archive


def save(state: State, path: str | os.PathLike[str]) -> None:
    with writing(path) as archive:
        write_state(archive, state)


def write_state(archive: zipfile.ZipFile, state: State, prefix: str = "") -> None:
    outcome = state.outcome
    panel, of_panel = state.design.panel.to_state()
    document = {
        "format": FORMAT,
        "version": FORMAT_VERSION,
        "written_by": __version__,
        "estimator": state.estimator._kind,
        "settings": state.estimator._saved(),
        "room": outcome.models.room,
        "direct": outcome.models.direct,
        "messages": {i: text for i, text in enumerate(outcome.report.message) if text},
        "panel": panel,
    }
    arrays = {f"panel/{name}": x for name, x in of_panel.items()}
    arrays |= {"status": outcome.report.status, "season": state.season}
    arrays |= outcome.models.to_arrays("models") | outcome.candidates.to_arrays("candidates")
    arrays |= state.repairs.histories.to_arrays("histories")
    arrays |= state.repairs.effects.to_arrays("effects")
    del arrays["models/point"]  # only a search uses it
    del arrays["models/doubt"]  # it follows from the effects
    archive.writestr(f"{prefix}model.json", json.dumps(document))
    for name, array in arrays.items():
        with archive.open(f"{prefix}{name}.npy", "w", force_zip64=True) as member:
            np.save(member, array, allow_pickle=False)


@contextmanager
def reading(path: str | os.PathLike[str]) -> Iterator[zipfile.ZipFile]:
    """The open archive. Whatever goes wrong in reading it becomes a clear refusal."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"load takes the path of a model file, not {type(path).__name__}.")
    name = os.fspath(path)
    try:
        with zipfile.ZipFile(os.path.expanduser(name)) as archive:
            yield archive
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"Cannot open {name}: {error.strerror}. Check the path.") from None
    except soundness.Unsound as error:
        raise InputError(
            f"{name} is damaged: {error}. Copy it again, or fit and save the model anew."
        ) from None
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{name} is not a whole jaxcast model file: it is cut off, damaged or of another "
            "kind. Copy it again, or fit and save the model anew."
        ) from error


def read_state(archive: zipfile.ZipFile, build: Builder, prefix: str = "") -> State:
    members = Members(archive, prefix)
    document = members.document
    _check_version(document, archive.filename)
    arrays: Any = members
    if document["version"] == 1:
        document, arrays = migration.from_version_1(document, members)
    try:
        estimator = build(document["estimator"], document["settings"])
    except InputError as error:
        raise soundness.Unsound(f"its settings are impossible ({str(error).rstrip('.')})") from None
    panel = Panel.from_state(document["panel"], members.folder("panel/"))
    design = estimator._design(panel)
    outcome = _outcome(document, arrays, len(design.names))
    state = State(estimator, design, outcome, arrays["season"], _repairs(arrays))
    members.refuse_unread()
    soundness.check(state)
    return state


def _check_version(document: Any, name: str | None) -> None:
    if document["format"] != FORMAT or document["version"] < 1:
        raise ValueError("another format")
    if document["version"] > FORMAT_VERSION:
        raise InputError(
            f"{name} has format version {document['version']}, from a newer jaxcast; this one "
            f"({__version__}) reads up to {FORMAT_VERSION}. Upgrade jaxcast."
        )


def _table(blank: AnyTable, prefix: str, arrays: Any) -> AnyTable:
    table = blank.from_arrays(prefix, arrays)
    soundness.check_arrays(table, blank, prefix, arrays)
    return table


def _repairs(arrays: Any) -> Repairs:
    none = Repairs.none(0)
    histories = _table(none.histories, "histories", arrays)
    return Repairs(histories, _table(none.effects, "effects", arrays))


def _outcome(document: dict[str, Any], arrays: Any, regressors: int) -> Outcome:
    room = soundness.checked_room(document["room"])
    series = arrays["models/series"]
    orders = Orders.of([FactorOrder(0, 0, 0, 1)] * (len(room) // 2), len(series))
    blank = Models.unfitted(room, series, orders, False, regressors)
    models = replace(_table(blank, "models", arrays), direct=tuple(map(int, document["direct"])))
    candidates = _table(Candidates.none(blank), "candidates", arrays)
    status = arrays["status"]
    report = Report.of(status.copy(), np.full(len(status), "", object))
    for i, text in document["messages"].items():
        report.message[int(i)] = str(text)
    return Outcome(models, report, candidates)
