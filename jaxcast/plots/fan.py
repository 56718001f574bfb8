"""The fan chart: a series with forecasts from one origin or several."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxcast.models.forecasts import Forecasts
from jaxcast.plots.marks import Mark
from jaxcast.plots.views import BLUE, GREY, INK, View, tidy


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

    def draw(self, space: Any) -> list[Any]:
        self.add_heading(space)
        if not np.isfinite(self.values).any() and not any(
            np.isfinite(window.forecasts.point).any() for window in self.windows
        ):
            return []
        axes = space.subplots()
        # A line does not show a value that has a gap on each side.
        seen = np.pad(np.isfinite(self.values), 1)
        alone = seen[1:-1] & ~seen[:-2] & ~seen[2:]
        keys = axes.plot(self.times, self.values, color=INK, lw=1.1, label="observed", zorder=3)
        axes.plot(self.times[alone], self.values[alone], ".", color=INK, zorder=3)
        for window in self.windows:
            keys += _draw_window(axes, window)
        axes.margins(x=0.01)
        tidy(axes, self.times)
        return keys


def _draw_window(axes: Any, window: Window) -> list[Any]:
    from matplotlib.colors import to_rgb

    times, (point, bounds), bands = window.times, window.forecasts, []
    for rank, level in enumerate(sorted(bounds, reverse=True)):
        strength = 0.18 + 0.4 * rank / max(len(bounds), 2)
        colour = tuple(1 - strength * (1 - np.array(to_rgb(BLUE))))
        style = {"color": colour, "label": f"{level:g}% interval", "zorder": 1 + strength}
        if len(times) == 1:
            bands.append(axes.vlines(times, *bounds[level], linewidth=7, **style))
        else:
            bands.append(axes.fill_between(times, *bounds[level], linewidth=0, **style))
    marker = "." if len(times) <= 3 else ""
    line = axes.plot(times, point, color=BLUE, lw=1.5, marker=marker, label="forecast", zorder=4)
    origin = axes.axvline(window.origin, color=GREY, lw=0.7, linestyle=":", label="origin")
    return [*line, *reversed(bands), origin]
