"""Building HTML and SVG as a tree. Text is escaped when it is written, so no id becomes markup."""

import math
import re
from xml.etree.ElementTree import Element

_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f\ud800-\udfff]")


def tag(name: str, /, *content: "Element | str", **attributes: object) -> Element:
    """An element. An attribute's underscores become dashes, and one at its end is dropped."""
    element = Element(name, {k.strip("_").replace("_", "-"): str(v) for k, v in attributes.items()})
    for item in content:
        if isinstance(item, Element):
            element.append(item)
        elif len(element):
            element[-1].tail = (element[-1].tail or "") + _CONTROL.sub("\ufffd", item)
        else:
            element.text = (element.text or "") + _CONTROL.sub("\ufffd", item)
    return element


def prose(text: str) -> list[Element | str]:
    """The text with its dates marked, which the page keeps from breaking at their dashes."""
    pieces = re.split(r"(\b\d{4}-\d\d-\d\d\b)", text)
    return [tag("time", piece) if i % 2 else piece for i, piece in enumerate(pieces)]


def number(value: float) -> str:
    """Whole numbers from 1,000 up, and four significant digits below that."""
    if math.isnan(value):
        return "–"
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e15 else f"{value:.4g}"
