"""The model file: a zip of one JSON document and plain NumPy arrays. See docs/model-files.md.

Every released version of the format must stay readable, so names here are never reused.
"""

import io
import json
import os
import zipfile
import zlib
from dataclasses import fields
from typing import Any

import numpy as np

from jaxcast import __version__
from jaxcast.api.estimators import ARIMA, AutoARIMA, EnsembleARIMA
from jaxcast.api.fitted import Fitted
from jaxcast.engine.models import Models
from jaxcast.errors import InputError
from jaxcast.estimate.layout import Layout
from jaxcast.files.atomic import atomic_path
from jaxcast.models.design import Design
from jaxcast.models.state import State
from jaxcast.select.outcome import CANDIDATE, Outcome, Report
from jaxcast.tables.panel import Panel

FORMAT = "jaxcast-model"
FORMAT_VERSION = 1

_ESTIMATORS: dict[str, Any] = {kind.__name__: kind for kind in (ARIMA, AutoARIMA, EnsembleARIMA)}
_MODEL_ARRAYS = (
    "series", "orders", "values", "free", "power", "unit",
    "sigma", "loglik", "count", "converged", "evaluations", "weight",
)  # fmt: skip
_CANDIDATE_ARRAYS = "series", "orders", "constant", "power", "admissible", "score"
_OF_THIS_MACHINE = "device", "progress"


def save(state: State, path: str | os.PathLike[str]) -> None:
    outcome, (panel, arrays) = state.outcome, state.design.panel.to_state()
    names = [field.name for field in fields(state.estimator) if field.name not in _OF_THIS_MACHINE]
    layout = outcome.models.layout
    document = {
        "format": FORMAT,
        "version": FORMAT_VERSION,
        "written_by": __version__,
        "estimator": type(state.estimator).__name__,
        "settings": {name: getattr(state.estimator, name) for name in names},
        "season": state.season,
        "layout": dict(zip("pqPQ", layout.orders, strict=True))
        | {"period": layout.period, "direct": [x.direct for x in layout.polynomials]},
        "messages": {i: text for i, text in enumerate(outcome.report.message) if text},
        "panel": panel,
    }
    arrays = {f"panel/{name}": x for name, x in arrays.items()} | {"status": outcome.report.status}
    arrays |= {f"models/{name}": getattr(outcome.models, name) for name in _MODEL_ARRAYS}
    arrays |= {f"candidates/{name}": outcome.candidates[name] for name in _CANDIDATE_ARRAYS}
    with (
        atomic_path(path) as temporary,
        zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        archive.writestr("model.json", json.dumps(document))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def load(path: str | os.PathLike[str]) -> Fitted:
    """Open a file that `save` wrote, in this version of jaxcast or an earlier one."""
    return Fitted(load_state(path))


def load_state(path: str | os.PathLike[str]) -> State:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"load takes the path of a model file, not {type(path).__name__}.")
    name = os.fspath(path)
    try:
        with zipfile.ZipFile(path) as archive:
            document = json.loads(archive.read("model.json"))
            _check_version(document, name)
            arrays = {
                member[:-4]: np.load(io.BytesIO(archive.read(member)), allow_pickle=False)
                for member in archive.namelist()
                if member.endswith(".npy")
            }
        return _state(document, arrays)
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"Cannot open {name}: {error.strerror}. Check the path.") from None
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, OSError, EOFError, LookupError, TypeError, ValueError,
            RuntimeError) as error:  # fmt: skip
        raise InputError(
            f"{name} is not a whole jaxcast model file: it is cut off, damaged or of another "
            "kind. Copy it again, or fit and save the model anew."
        ) from error


def _check_version(document: Any, name: str) -> None:
    if document["format"] != FORMAT:
        raise ValueError("another format")
    if document["version"] > FORMAT_VERSION:
        raise InputError(
            f"{name} has format version {document['version']}, from a newer jaxcast; this one "
            f"({__version__}) reads up to {FORMAT_VERSION}. Upgrade jaxcast."
        )


def _state(document: dict[str, Any], arrays: dict[str, np.ndarray]) -> State:
    settings = document["settings"]
    if settings["fourier"]:  # JSON keys are text
        settings["fourier"] = {float(period): k for period, k in settings["fourier"].items()}
    estimator = _ESTIMATORS[document["estimator"]](**settings)
    own = {name[6:]: x for name, x in arrays.items() if name.startswith("panel/")}
    design = Design(Panel.from_state(document["panel"], own), estimator.fourier)

    saved = document["layout"]
    direct = tuple(j for j, held in enumerate(saved["direct"]) if held)
    layout = Layout(tuple(saved[x] for x in "pqPQ"), (1, saved["period"]), direct)
    stored = {name: arrays[f"models/{name}"] for name in _MODEL_ARRAYS}
    models = Models(layout, **stored, point=np.zeros((len(stored["series"]), layout.size)))
    report = Report.of(arrays["status"], np.full(design.panel.n_series, "", object))
    for i, text in document["messages"].items():
        report.message[int(i)] = text
    candidates = np.zeros(len(arrays["candidates/series"]), CANDIDATE)
    for name in _CANDIDATE_ARRAYS:
        candidates[name] = arrays[f"candidates/{name}"]
    return State(estimator, design, Outcome(models, report, candidates), document["season"])
