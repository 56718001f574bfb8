"""The fan chart: a series with forecasts from one origin or several."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxcast.design.effects import Kind
from jaxcast.models.forecasts import Forecasts
from jaxcast.plots.marks import Mark
from jaxcast.plots.views import BLUE, GREEN, GREY, INK, ORANGE, View, tidy

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import SubFigure


class Window(NamedTuple):
    """Forecasts from one origin, with an entry for each lead."""

    origin: Any
    times: np.ndarray
    forecasts: Forecasts


@dataclass(frozen=True)
class Fan(View):
    times: np.ndarray
    values: np.ndarray
    windows: list[Window]
    marks: tuple[Mark, ...] = ()

    inches = (9.0, 2.7)
    fits_half_width = True

    def draw(self, space: "SubFigure") -> list["Artist"]:
        self.add_heading(space)
        if not np.isfinite(self.values).any() and not any(
            np.isfinite(window.forecasts.point).any() for window in self.windows
        ):
            return []
        axes = space.subplots()
        # A line does not show a value that has a gap on each side.
        seen = np.pad(np.isfinite(self.values), 1)
        alone = seen[1:-1] & ~seen[:-2] & ~seen[2:]
        line = axes.plot(self.times, self.values, color=INK, lw=1.1, label="observed", zorder=3)
        keys: list[Artist] = [*line]
        axes.plot(self.times[alone], self.values[alone], ".", color=INK, zorder=3)
        for window in self.windows:
            keys += _draw_window(axes, window)
        keys += [self._draw_mark(axes, mark) for mark in self.marks]
        axes.margins(x=0.01)
        tidy(axes, self.times)
        return keys

    def value_at(self, time: Any) -> float:
        return float(self.values[self.times == time][0])

    def _draw_mark(self, axes: "Axes", mark: Mark) -> "Artist":
        if mark.kind == Kind.LEVEL_SHIFT:
            return axes.axvline(mark.time, color=ORANGE, lw=1.2, ls="--", label="level shift")
        if mark.kind == Kind.HOLIDAY:
            on_axis: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "markersize": 5}
            return axes.plot([mark.time], [0.02], "^", color=GREEN, label="holiday", **on_axis)[0]
        ring: dict[str, Any] = {
            "fillstyle": "none",
            "markersize": 8,
            "markeredgewidth": 1.4,
            "zorder": 5,
        }
        value = self.value_at(mark.time)
        return axes.plot([mark.time], [value], "o", color=ORANGE, label="outlier", **ring)[0]


def _draw_window(axes: "Axes", window: Window) -> list["Artist"]:
    from matplotlib.colors import to_rgb

    times = window.times
    point = window.forecasts.point
    bounds = window.forecasts.bounds
    bands: list[Artist] = []
    for rank, level in enumerate(sorted(bounds, reverse=True)):
        strength = 0.18 + 0.4 * rank / max(len(bounds), 2)
        colour = tuple(1 - strength * (1 - np.array(to_rgb(BLUE))))
        style: dict[str, Any] = {
            "color": colour,
            "label": f"{level:g}% interval",
            "zorder": 1 + strength,
        }
        if len(times) == 1:
            bands.append(axes.vlines(times, *bounds[level], linewidth=7, **style))
        else:
            bands.append(axes.fill_between(times, *bounds[level], linewidth=0, **style))
    marker = "." if len(times) <= 3 else ""
    line = axes.plot(times, point, color=BLUE, lw=1.5, marker=marker, label="forecast", zorder=4)
    origin = axes.axvline(window.origin, color=GREY, lw=0.7, linestyle=":", label="origin")
    return [*line, *reversed(bands), origin]
