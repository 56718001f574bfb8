"""JAX's persistent compilation cache. Setting it up does not import JAX."""

import os
import sys
import time
import zlib
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import platformdirs

from jaxcast.errors import InputError

_JAX_FOLDER = "JAX_COMPILATION_CACHE_DIR"
_LAST_CHECK = ".jaxcast-checked"
_CLOCK_SLACK_SECONDS = 2  # some file systems round their times to this
_ZSTANDARD_START = b"\x28\xb5\x2f\xfd"


def use_cache(folder: str | os.PathLike[str] | None = None) -> Path | None:
    """Keep compiled kernels on disk, so that later runs of Python need not compile them again.

    This turns on JAX's persistent cache for the whole process and those that it starts. The
    estimators' CPU kernels then load without even being traced. Damaged entries are removed, so
    that they are written anew. The cache is safe to delete.

    Args:
        folder: Where to keep them. It holds machine code, so others must not be able to write
            there. By default `JAXCAST_CACHE_DIR`, else the folder that JAX already uses, else the
            user's cache folder, which the command line uses too.

    Returns:
        The folder, or None if `JAXCAST_CACHE_DIR` is empty or the default cannot be written to.

    Example:
        >>> import jaxcast as jc
        >>> folder = jc.use_cache()
        >>> folder is None or folder.is_dir()
        True
    """
    chosen = _default_folder() if folder is None else _given_folder(folder)
    _set_option("jax_compilation_cache_dir", chosen)
    if chosen is None:
        return None
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        _set_option("jax_persistent_cache_min_compile_time_secs", 0)
    if "JAX_PERSISTENT_CACHE_MIN_ENTRY_SIZE_BYTES" not in os.environ:
        _set_option("jax_persistent_cache_min_entry_size_bytes", -1)
    if "jax" in sys.modules:  # JAX settles on a cache at its first compilation
        import_module("jax.experimental.compilation_cache.compilation_cache").reset_cache()
    with suppress(OSError):
        _remove_damaged_entries(Path(chosen))
    return Path(chosen)


def folder_in_use() -> str | None:
    if "jax" in sys.modules:
        return sys.modules["jax"].config.jax_compilation_cache_dir or None
    return os.environ.get(_JAX_FOLDER) or None


def _set_option(name: str, value: str | int | None) -> None:
    """JAX reads the environment once, when it is imported."""
    if value is None:
        os.environ.pop(name.upper(), None)
    else:
        os.environ[name.upper()] = str(value)
    if "jax" in sys.modules:
        sys.modules["jax"].config.update(name, value)


def _given_folder(folder: str | os.PathLike[str]) -> str:
    if not isinstance(folder, str | os.PathLike) or not os.fspath(folder):
        raise InputError(f"use_cache takes the path of a folder, not {folder!r}.")
    if (prepared := _prepared(Path(folder))) is None:
        raise InputError(f"Cannot keep the cache in {folder}. Name a folder that you can write to.")
    return prepared


def _default_folder() -> str | None:
    if (named := os.environ.get("JAXCAST_CACHE_DIR")) is not None:
        return _prepared(Path(named)) if named else None
    if folder_in_use() or _JAX_FOLDER in os.environ:
        return folder_in_use()
    return _prepared(platformdirs.user_cache_path("jaxcast", appauthor=False), private=True)


def _prepared(folder: Path, private: bool = False) -> str | None:
    """The folder, if it can be used. A `private` one must be the user's, and is shut to others."""
    try:
        folder = folder.expanduser().absolute()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if private:
            if hasattr(os, "getuid") and folder.stat().st_uid != os.getuid():
                return None
            folder.chmod(0o700)
    except (OSError, RuntimeError):
        return None
    return str(folder) if os.access(folder, os.W_OK | os.X_OK) else None


def _remove_damaged_entries(folder: Path) -> None:
    """JAX never overwrites an entry, so one cut off by a full disk would cost every later run.

    Only entries that have changed since the last check are read.
    """
    began = time.time() - _CLOCK_SLACK_SECONDS
    stamp = folder / _LAST_CHECK
    last_check = stamp.stat().st_mtime if stamp.exists() else 0
    entries = list(folder.glob("*-cache"))
    for entry in entries:
        with suppress(OSError):  # another process may be removing it too
            status = entry.stat()
            has_changed = max(status.st_mtime, status.st_ctime) >= last_check
            if has_changed and not _is_whole(entry.read_bytes()):
                entry.unlink()
    if entries:
        stamp.touch()
        os.utime(stamp, (began, began))


def _is_whole(entry: bytes) -> bool:
    """JAX compresses with Zstandard where it is installed, and otherwise with zlib."""
    decompress = zlib.decompress
    if entry.startswith(_ZSTANDARD_START):
        for module in "zstandard", "compression.zstd":
            with suppress(ImportError):
                decompress = import_module(module).decompress
    try:
        return bool(decompress(entry))
    except Exception:  # each library has an error of its own
        return False
