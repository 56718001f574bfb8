"""A program written against the released names, arguments, flags and columns keeps working."""

import json
from pathlib import Path

import surface

import jaxcast as jc

RELEASED = json.loads((Path(__file__).parents[1] / "fixtures/surface-0.1.0.json").read_text())


def positional(parameters):
    return [name for name, kind, _ in parameters if kind == "POSITIONAL_OR_KEYWORD"]


def test_names_and_signatures():
    current = surface.signatures()
    assert set(RELEASED["signatures"]) <= set(current)
    for name, released in RELEASED["signatures"].items():
        if released is None:
            continue
        now = current[name]
        assert positional(now)[: len(positional(released))] == positional(released), name
        defaults = {parameter: default for parameter, _, default in now}
        for parameter, _, default in released:
            kept = defaults.pop(parameter)
            assert default is None or kept == default, (name, parameter)
        assert None not in defaults.values(), f"{name} has a new required argument"


def test_status_codes():
    assert RELEASED["status"].items() <= {x.name: x.value for x in jc.Status}.items()


def test_commands_and_flags():
    current = surface.flags()
    for name, released in RELEASED["flags"].items():
        now = current[name]
        assert set(released["options"]) <= set(now["options"]), name
        assert set(now["required"]) <= set(released["required"]), name
        assert len(now["arguments"]) >= len(released["arguments"]), name
        assert sum(now["arguments"]) <= sum(released["arguments"]), name


def test_released_columns_keep_their_places():
    current = surface.columns()
    for name, released in RELEASED["columns"].items():
        assert current[name][: len(released)] == released, name
