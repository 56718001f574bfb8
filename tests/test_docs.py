"""The examples in the README, the manual and the docstrings give the output that they show.

To redraw the tutorials' pictures, run these tests with JAXCAST_REDRAW=1.
"""

import doctest
import importlib
import inspect
import os
import re
import shlex
import shutil
from pathlib import Path

import jax
import matplotlib
import numpy as np
import pytest

import jaxcast
from jaxcast.cli.main import run

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIALS = sorted((ROOT / "docs/tutorials").glob("*.md"))
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)


@pytest.fixture(autouse=True)
def new_interpreter(tmp_path, monkeypatch):
    """Examples start in an empty folder, and in float32 unless they ask for more."""
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    jax.config.update("jax_enable_x64", False)
    with np.printoptions():
        yield
    jax.config.update("jax_enable_x64", True)


def check(text, name, variables):
    examples = doctest.DocTestParser().get_doctest(text, {}, name, name, 0)
    examples.globs = variables
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    report = []
    failed, _ = runner.run(examples, out=report.append, clear_globs=False)
    assert not failed, "".join(report)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if ">>> " in page.read_text("utf-8")], ids=lambda p: p.name
)
def test_examples(page):
    # A closing fence would otherwise count as expected output.
    check(re.sub(r"(?m)^ *```.*$", "", page.read_text("utf-8")), page.name, {})


@pytest.mark.parametrize("page", TUTORIALS, ids=lambda page: page.name)
def test_tutorial(page, capsys):
    """Do as a reader would: save each titled block, and run the Python and the commands in turn."""
    text = page.read_text("utf-8")
    for name in re.findall(r"\]\(([\w-]+\.csv)\)", text):
        shutil.copy(page.parent / name, name)
    variables = {}
    for language, title, code in BLOCK.findall(text):
        if title:
            Path(title).write_text(code, "utf-8")
        elif language == "pycon":
            check(code, page.name, variables)
        elif language == "console":
            check_commands(code, capsys)
    for name in re.findall(r"!\[.*?\]\(([\w-]+\.png)\)", text):
        assert Path(name).stat().st_size, name
        if os.getenv("JAXCAST_REDRAW"):
            shutil.copy(name, page.parent / name)


def check_commands(session, capsys):
    """Each line shown under a command is among those that it prints; "..." stands for anything."""
    for command in session.replace("\\\n", " ").split("$ jaxcast ")[1:]:
        line, *shown = command.splitlines()
        capsys.readouterr()
        code = run(shlex.split(line))
        printed = " ".join("".join(capsys.readouterr()).split())
        assert code == (2 if any(text.startswith("Error") for text in shown) else 0), printed
        for part in " ".join(" ".join(shown).split()).split("..."):
            assert part.strip() in printed


def documented():
    """Each public name with its object, and the public methods of the classes."""
    found = {}
    for name, module in jaxcast._MODULES.items():
        found[name] = thing = getattr(importlib.import_module(f"jaxcast.{module}"), name)
        for _, member in inspect.getmembers(thing) if inspect.isclass(thing) else ():
            is_ours = inspect.isfunction(member) and member.__module__.startswith("jaxcast")
            if is_ours and not member.__name__.startswith("_"):
                found[member.__qualname__] = member
    return found


DOCUMENTED = documented()


@pytest.mark.parametrize("name", DOCUMENTED)
def test_docstring(name):
    thing = DOCUMENTED[name]
    text = inspect.getdoc(thing) or ""
    assert text
    if name in jaxcast.__all__ and not (inspect.isclass(thing) and issubclass(thing, Exception)):
        assert re.search(r"(?ms)^Examples?:\n.*>>> ", text), "It has no example."
    if inspect.isfunction(thing):
        arguments = [name for name in inspect.signature(thing).parameters if name != "self"]
        described = re.findall(r"(?m)^    \**(\w+):", text.partition("Args:")[2])
        assert set(arguments) <= set(described), "Args leaves some out."
    check(text, name, {})


def test_the_reference_lists_every_public_name():
    page = (ROOT / "docs/reference.md").read_text("utf-8")
    assert sorted(re.findall(r"(?m)^::: jaxcast\.(\w+)$", page)) == sorted(jaxcast.__all__)
