"""The picture of what moves a forecast."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from jaxcast.plots.views import BLUE, GREY, ORANGE, View, tidy

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import SubFigure

_MOST_TERMS = 8


@dataclass(frozen=True)
class Sensitivity(View):
    times: np.ndarray
    by_observation: np.ndarray  # (time, lead)
    by_term: dict[str, np.ndarray]  # an entry a lead

    inches = (12.0, 3.1)

    def draw(self, space: "SubFigure") -> list["Artist"]:
        self.add_heading(space)
        past, terms = space.subplots(1, 2, width_ratios=[1.4, 1])
        h = self.by_observation.shape[1]
        for lead, colour in {h: ORANGE, 1: BLUE}.items():
            slopes = self.by_observation[:, lead - 1]
            past.vlines(self.times, 0, slopes, color=colour, lw=0.8)
            past.plot(self.times, slopes, ".", color=colour, label=f"lead {lead}")
        past.axhline(0, color=GREY, lw=0.7)
        tidy(past, self.times, "Change in the forecast for a unit change in an observation")
        _legend(past, past.lines[-2::-1])
        self._draw_terms(terms, np.arange(1, h + 1))
        return []

    def _draw_terms(self, axes: "Axes", leads: np.ndarray) -> None:
        strongest = sorted(self.by_term, key=lambda name: -np.abs(self.by_term[name]).max())
        names = [name for name in self.by_term if name in strongest[:_MOST_TERMS]]
        axes.axhline(0, color=GREY, lw=0.7)
        lines = [axes.plot(leads, self.by_term[name], ".-", label=name)[0] for name in names]
        which = "a coefficient" if len(names) == len(strongest) else "the strongest coefficients"
        tidy(axes, leads, f"Derivative in {which}, by lead" if names else "No coefficients")
        _legend(axes, lines)


def _legend(axes: "Axes", lines: Sequence["Artist"]) -> None:
    if lines:
        legend = axes.legend(
            handles=lines, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9
        )
        for text in legend.get_texts():
            text.set_parse_math(False)
