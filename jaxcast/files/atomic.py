"""Writing a file so that it appears whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from jaxcast.errors import InputError


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield an empty temporary file that replaces `path` when the block ends normally.

    The temporary file has the same extension. It is created on entry, so a folder that cannot be
    written to is reported before any work is done. On any exception, Ctrl-C included, it is
    removed and an earlier file at `path` stays as it was.
    """
    target = Path(os.path.realpath(Path(path).expanduser()))  # a link keeps pointing at its file
    temporary = target.with_name(f".{secrets.token_hex(6)}.partial{target.suffix}")
    try:
        with _explained(path):
            _check_target(path, target)
            temporary.touch(exist_ok=False)
            if target.exists():
                shutil.copymode(target, temporary)
        yield temporary
        with _explained(path):
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
            temporary.replace(target)
    finally:
        if os.path.exists(temporary):
            temporary.unlink()


def _check_target(path: str | os.PathLike[str], target: Path) -> None:
    if target.exists() and not target.is_file():
        kind = "a folder" if target.is_dir() else "not an ordinary file"
        raise InputError(f"Cannot write {path}: it is {kind}. Give the name of a file.")
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {path}: there is no folder {target.parent}. Create it.")


@contextmanager
def _explained(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from error
