"""A fan chart as a few kilobytes of SVG. Matplotlib's would be ten times as large and slow."""

from dataclasses import dataclass
from xml.etree.ElementTree import Element

import numpy as np

from jaxcast.design.effects import Kind
from jaxcast.models.extents import time_text
from jaxcast.plots.fan import Fan
from jaxcast.plots.marks import Mark
from jaxcast.plots.report.markup import tag

_HEIGHT = 190
_LEFT = 58
_TOP = 8
_BOTTOM = _HEIGHT - 24
_MOST_POINTS = 400
_LARGEST_DRAWN = 1e300  # so that differences do not overflow


@dataclass(frozen=True)
class _Frame:
    """From times and values to places in the picture. Steps are evenly spaced."""

    times: np.ndarray
    low: float
    high: float
    right: int

    def x(self, times: np.ndarray) -> np.ndarray:
        share = np.searchsorted(self.times, times) / max(len(self.times) - 1, 1)
        return np.round(_LEFT + share * (self.right - _LEFT), 1)

    def y(self, values: np.ndarray) -> np.ndarray:
        share = np.clip((values - self.low) / (self.high - self.low), 0, 1)
        return np.round(_BOTTOM - share * (_BOTTOM - _TOP), 1)

    def path(self, times: np.ndarray, values: np.ndarray) -> str:
        """A line that breaks at gaps. Each piece starts with a dot, which shows a lone value."""
        commands = []
        is_drawing = False
        kept = _thinned(values)
        for x, y in zip(self.x(times[kept]), self.y(values[kept]), strict=True):
            if not np.isnan(y):
                commands.append(f"L{x:g} {y:g}" if is_drawing else f"M{x:g} {y:g}h0")
            is_drawing = not np.isnan(y)
        return "".join(commands)


def chart(fan: Fan, width: int) -> Element | None:
    """None if there is nothing to draw."""
    (window,) = fan.windows
    point = window.forecasts.point
    bounds = window.forecasts.bounds
    values = np.concatenate([fan.values, point, *(x for pair in bounds.values() for x in pair)])
    values = values[np.abs(values) < _LARGEST_DRAWN]
    if not len(values):
        return None
    margin = (
        0.04 * np.ptp(values) + 1e-9 * abs(values[0]) if np.ptp(values) else abs(values[0]) or 1
    )
    times = np.unique(np.concatenate([fan.times, window.times]))
    frame = _Frame(times, values.min() - margin, values.max() + margin, width - 8)

    parts = [*_value_axis(frame), *_time_axis(frame, window.origin)]
    for low, high in bounds.values():
        if len(leads := np.flatnonzero(~np.isnan(low + high))):
            along = frame.path(window.times[leads], low[leads])
            back = frame.path(window.times[leads][::-1], high[leads][::-1]).replace("M", "L")
            parts.append(tag("path", d=f"{along}{back}Z", class_="band"))
    parts.append(tag("path", d=frame.path(fan.times, fan.values), class_="observed"))
    kind = "forecast" if len(point) > 1 else "forecast lone"
    parts.append(tag("path", d=frame.path(window.times, point), class_=kind))
    parts += [_mark(frame, fan, mark) for mark in fan.marks[-_MOST_POINTS:]]
    description = f"{fan.label}: recent values and forecast"
    return tag("svg", *parts, viewBox=f"0 0 {width} {_HEIGHT}", role="img", aria_label=description)


def _thinned(values: np.ndarray) -> np.ndarray:
    """The places of the values to draw: of very many, the least and greatest in each stretch."""
    if len(values) <= _MOST_POINTS:
        return np.arange(len(values))
    stretches = np.array_split(np.arange(len(values)), _MOST_POINTS // 2)
    orders = (places[np.argsort(values[places])] for places in stretches)
    return np.unique([[x[0], x[max(np.isfinite(values[x]).sum() - 1, 0)]] for x in orders])


def _value_axis(frame: _Frame) -> list[Element]:
    rough = (frame.high - frame.low) / 5
    steps = np.array([1, 2, 5, 10]) * 10 ** np.floor(np.log10(rough))
    step = steps[np.searchsorted(steps[:-1], rough)]
    ticks = step * np.arange(np.ceil(frame.low / step), np.floor(frame.high / step) + 1) + 0.0
    unit = 1.0
    suffix = ""
    for size, letter in (1e3, "k"), (1e6, "M"), (1e9, "bn"):
        if size <= 10 * step and 10 * size <= np.abs(ticks).max() < 1e13:
            unit = size
            suffix = letter
    parts = []
    for tick, y in zip(ticks, frame.y(ticks), strict=True):
        parts.append(tag("path", d=f"M{_LEFT} {y:g}H{frame.right}", class_="grid"))
        text = f"{tick / unit:,.8g}{suffix * bool(tick)}"
        parts.append(tag("text", text, x=_LEFT - 6, y=f"{y + 4:g}", text_anchor="end"))
    return parts


def _time_axis(frame: _Frame, origin: np.ndarray) -> list[Element]:
    """Labels at the origin, and at even distances on each side of it."""
    parts = [tag("path", d=f"M{frame.x(origin):g} {_TOP}V{_BOTTOM}", class_="origin")]
    room = 4 * max(len(time_text(time)) for time in frame.times[-2:])  # half of a label's width
    stride = int(np.ceil(3 * room * len(frame.times) / (frame.right - _LEFT)))
    stride = -(-stride // 12) * 12 if stride > 8 else stride  # which suits months and hours
    for time in frame.times[np.searchsorted(frame.times, origin) % stride :: stride]:
        x = frame.x(time)
        parts.append(tag("path", d=f"M{x:g} {_BOTTOM}v4", class_="tick"))
        middle = min(x, frame.right + 8 - room)
        parts.append(tag("text", time_text(time), x=middle, y=_HEIGHT - 6, text_anchor="middle"))
    return parts


def _mark(frame: _Frame, fan: Fan, mark: Mark) -> Element:
    x = frame.x(mark.time)
    tooltip = tag("title", mark.text)
    if mark.kind == Kind.HOLIDAY:
        return tag("path", tooltip, d=f"M{x:g} {_BOTTOM - 7}l3.5 7h-7Z", class_="holiday")
    if mark.kind == Kind.LEVEL_SHIFT:
        return tag("path", tooltip, d=f"M{x:g} {_TOP}V{_BOTTOM}", class_="shift")
    y = frame.y(np.asarray(fan.value_at(mark.time)))
    return tag("circle", tooltip, cx=x, cy=np.nan_to_num(y, nan=_BOTTOM), r=4.5, class_="outlier")
