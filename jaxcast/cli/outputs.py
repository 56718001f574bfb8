"""A command's output files: claimed before any work, and in place only if all of it succeeds."""

import os
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path

from jaxcast.cli.flags.values import flag_name
from jaxcast.errors import InputError
from jaxcast.files.atomic import atomic_path
from jaxcast.files.writing import TableWriter
from jaxcast.plots.views import picture_format


class Outputs(ExitStack):
    def __init__(self, *inputs: str | None) -> None:
        super().__init__()
        if inputs.count("-") > 1:
            raise InputError("Only one file can come from standard input.")
        self._taken = {_identity(path): "an input" for path in inputs if path and path != "-"}

    def protect(self, path: str) -> None:
        """Keep further outputs from replacing this input."""
        self._taken.setdefault(_identity(path), "an input")

    def tables(self, paths: Mapping[str, str | None]) -> dict[str, TableWriter]:
        """A writer for each path that is given. The keys are flags without their dashes."""
        return {
            name: self.enter_context(TableWriter(self._claim(flag_name(name), path)))
            for name, path in paths.items()
            if path is not None
        }

    def file(self, flag: str, path: str) -> Path:
        """The temporary file to write in place of `path`."""
        if path == "-":
            raise InputError(f"{flag} needs the name of a file here, not standard output.")
        return self.enter_context(atomic_path(self._claim(flag, path)))

    def picture(self, path: str | None, flag: str = "--plot") -> Path | None:
        if path is None:
            return None
        picture_format(path)
        return self.file(flag, path)

    def page(self, path: str | None) -> Path | None:
        if path is None:
            return None
        if Path(path).suffix.lower() not in (".html", ".htm"):
            raise InputError(f"--report writes a web page, so end the name {path!r} in .html.")
        return self.file("--report", path)

    def _claim(self, flag: str, path: str) -> str:
        if not path:
            raise InputError(f"{flag} is empty. Give the name of a file.")
        name = "Standard output" if path == "-" else path
        key = "-" if path == "-" else _identity(path)
        if key in self._taken:
            raise InputError(f"{name} is already {self._taken[key]}. Give {flag} another file.")
        self._taken[key] = f"used by {flag}"
        return path


def _identity(path: str) -> str:
    return os.path.normcase(os.path.realpath(os.path.expanduser(path)))
