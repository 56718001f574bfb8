"""Flags in groups: a dataclass among a command's parameters stands for all of its fields."""

import inspect
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from typing import Any

import typer


def panel(title: str) -> Callable[..., Any]:
    """A maker of options that help shows under this title."""

    def option(text: str, metavar: str | None = None, *names: str, **settings: Any) -> Any:
        settings |= {"help": text, "metavar": metavar, "rich_help_panel": title}
        return typer.Option(*names, show_default=False, **settings)

    return option


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """The command as typer needs it, with one parameter a flag."""
    flat: list[inspect.Parameter] = []
    groups: dict[str, Any] = {}
    for name, parameter in inspect.signature(command).parameters.items():
        if is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            flat += inspect.signature(groups[name]).parameters.values()
        else:
            flat.append(parameter)

    def flattened(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(**{field.name: values.pop(field.name) for field in fields(group)})
        command(**values)

    flattened.__name__ = command.__name__
    flattened.__doc__ = command.__doc__
    flattened.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    by_name = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in flat]
    vars(flattened)["__signature__"] = inspect.Signature(by_name)
    return flattened
