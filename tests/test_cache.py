"""The compilation cache: where it is kept, and that it mends itself."""

import os
import subprocess
import sys
import zlib
from pathlib import Path

import pytest

import jaxcast as jc


@pytest.fixture
def before_jax(tmp_path, monkeypatch):
    """As in a process that has yet to import JAX, so that this one's cache stays as it is."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "environ", {})
    monkeypatch.delitem(sys.modules, "jax")
    monkeypatch.setattr("platformdirs.user_cache_path", lambda *_, **__: Path("default"))
    Path("file").touch()


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({}, "default"),
        ({"JAX_COMPILATION_CACHE_DIR": "theirs"}, "theirs"),
        ({"JAX_COMPILATION_CACHE_DIR": "theirs", "JAXCAST_CACHE_DIR": "ours"}, "ours"),
        ({"JAX_COMPILATION_CACHE_DIR": "theirs", "JAXCAST_CACHE_DIR": ""}, None),
        ({"JAXCAST_CACHE_DIR": "file/inside"}, None),
    ],
)
def test_the_folder(before_jax, given, expected):
    os.environ.update(given)
    folder = jc.use_cache()
    assert (folder and folder.name) == expected
    assert os.environ.get("JAX_COMPILATION_CACHE_DIR") == (folder and str(folder))
    if expected in ("default", "ours"):
        assert folder.stat().st_mode & 0o777 == 0o700


def test_a_named_folder_must_be_usable(before_jax):
    with pytest.raises(jc.InputError, match="Cannot keep the cache in file"):
        jc.use_cache("file")


def test_only_damaged_entries_go_even_after_an_earlier_check(before_jax):
    whole = zlib.compress(bytes(range(256)))
    damaged = {"cut": whole[:-9], "empty": b"", "flipped": whole[:50] + b"?" + whole[51:]}
    folder = jc.use_cache("kept")
    for name in "whole", *damaged:
        (folder / f"{name}-cache").write_bytes(whole)
    (folder / "notes.txt").write_text("not an entry")
    jc.use_cache("kept")
    for name, content in damaged.items():
        (folder / f"{name}-cache").write_bytes(content)
    jc.use_cache("kept")
    assert {path.name for path in folder.glob("[!.]*")} == {"whole-cache", "notes.txt"}


def test_jax_writes_a_damaged_entry_anew_and_then_reads_it(tmp_path):
    script = """
import sys, jax, jaxcast as jc

events = []
jax.monitoring.register_event_listener(lambda event, **_: events.append(event))

def is_read_from_cache():
    events.clear()
    jax.clear_caches()
    jax.jit(lambda x: x + 1)(1.0)
    return "/jax/compilation_cache/cache_hits" in events

assert not is_read_from_cache()  # JAX has now settled on having no cache
folder = jc.use_cache(sys.argv[1])
assert [is_read_from_cache(), is_read_from_cache()] == [False, True]
for entry in folder.glob("*-cache"):
    entry.write_bytes(entry.read_bytes()[:100])
jc.use_cache(folder)
assert [is_read_from_cache(), is_read_from_cache()] == [False, True]
"""
    ours = ("JAX_COMPILATION", "JAX_PERSISTENT")
    environment = {name: x for name, x in os.environ.items() if not name.startswith(ours)}
    command = [sys.executable, "-c", script, str(tmp_path)]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
