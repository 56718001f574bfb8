"""The members of a model file, read only when asked for and only if their size makes sense."""

import json
import math
import zipfile
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from jaxcast.models.soundness import Unsound

_ALWAYS_ALLOWED = 2**24  # bytes
_LARGEST_JSON_RATIO = 300  # of its size to its compressed size
_MODELS_A_SERIES = 2**17
_PER_SERIES_WIDTH = 2**14


def read_json(archive: zipfile.ZipFile, name: str) -> Any:
    info = archive.getinfo(name)
    if info.file_size > max(_ALWAYS_ALLOWED, _LARGEST_JSON_RATIO * info.compress_size):
        raise Unsound(f"{name} is impossibly large")
    return json.loads(archive.read(info))


class Members(Mapping[str, np.ndarray]):
    """The arrays under `prefix`, by their names without it and without ".npy"."""

    def __init__(self, archive: zipfile.ZipFile, prefix: str = "") -> None:
        self._archive = archive
        self._prefix = prefix
        own = [x.removeprefix(prefix) for x in archive.namelist() if x.startswith(prefix)]
        self._others = [x for x in own if not x.endswith(".npy") and not x.startswith("parts/")]
        self._names = [x[:-4] for x in own if x.endswith(".npy") and not x.startswith("parts/")]
        self._read: dict[str, np.ndarray] = {}
        self.document = read_json(archive, f"{prefix}model.json")

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._read:
            info = self._archive.getinfo(f"{self._prefix}{name}.npy")
            with self._archive.open(info) as member:
                version = np.lib.format.read_magic(member)
                header = getattr(np.lib.format, f"read_array_header_{version[0]}_0")
                shape, _, dtype = header(member)
                size = math.prod(shape) * dtype.itemsize
                if member.tell() + size != info.file_size or not self._is_plausible(name, shape):
                    raise Unsound(f"{name} has an impossible size")
                member.seek(0)
                self._read[name] = np.lib.format.read_array(member, allow_pickle=False)
        return self._read[name]

    def _is_plausible(self, name: str, shape: tuple[int, ...]) -> bool:
        """Whether a large array is as long as the file's other contents say."""
        if 8 * math.prod(shape) <= _ALWAYS_ALLOWED:
            return True
        n = len(self.document["panel"]["ids"])
        folder = name.partition("/")[0]
        if name.endswith("/series"):
            return len(shape) == 1 and shape[0] <= n * _MODELS_A_SERIES
        if name in ("panel/values", "panel/regressors"):
            rows = int(self["panel/offsets"][-1])
        elif f"{folder}/series" in self:
            rows = len(self[f"{folder}/series"])
        else:
            rows = n + 1
        return shape[0] <= rows and math.prod(shape[1:]) <= _PER_SERIES_WIDTH

    def folder(self, prefix: str) -> dict[str, np.ndarray]:
        """The arrays whose names begin with `prefix`, without it."""
        return {x.removeprefix(prefix): self[x] for x in self._names if x.startswith(prefix)}

    def refuse_unread(self) -> None:
        unread = [x for x in self._names if x not in self._read]
        unread += [x for x in self._others if not x.endswith((".json", "/"))]
        if unread:
            raise Unsound(f"it holds {unread[0]!r}, which is no part of a model")
