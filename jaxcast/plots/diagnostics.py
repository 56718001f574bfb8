"""The picture of a model's residuals and roots."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxcast.plots.views import BLUE, GREY, INK, ORANGE, View, tidy

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import SubFigure

_BAND = 1.96


@dataclass(frozen=True)
class Diagnostics(View):
    times: np.ndarray
    residuals: np.ndarray  # standardised, NaN where there is none
    acf: np.ndarray  # from lag 1
    inverse_ar_roots: np.ndarray
    inverse_ma_roots: np.ndarray

    inches = (13.0, 3.1)

    def draw(self, space: "SubFigure") -> list["Artist"]:
        self.add_heading(space)
        along, acf, histogram, roots = space.subplots(1, 4, width_ratios=[1.9, 1.4, 1.1, 1])
        along.axhline(0, color=GREY, lw=0.7)
        along.plot(self.times, self.residuals, color=INK, lw=0.9, marker=".", markersize=2)
        tidy(along, self.times, "Standardised residuals")
        return [*self._draw_acf(acf), *self._draw_histogram(histogram), *self._draw_roots(roots)]

    def _draw_acf(self, axes: "Axes") -> list["Artist"]:
        lags = np.arange(1, len(self.acf) + 1)
        limit = _BAND / np.sqrt(np.isfinite(self.residuals).sum())
        band = axes.axhspan(-limit, limit, color=BLUE, alpha=0.15, lw=0)
        band.set_label("95% band for white noise")
        axes.axhline(0, color=GREY, lw=0.7)
        axes.vlines(lags, 0, self.acf, color=INK)
        tidy(axes, lags, "Autocorrelation by lag")
        return [band]

    def _draw_histogram(self, axes: "Axes") -> list["Artist"]:
        seen = self.residuals[np.isfinite(self.residuals)]
        reach = max(3.5, np.abs(seen).max())
        bins = int(np.clip(2 * np.sqrt(len(seen)), 7, 60))
        axes.hist(seen, bins, range=(-reach, reach), density=True, color="#bdbdbd")
        z = np.linspace(-reach, reach, 200)
        density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
        tidy(axes, title="Histogram")
        return [*axes.plot(z, density, color=BLUE, label="standard normal")]

    def _draw_roots(self, axes: "Axes") -> list["Artist"]:
        circle = np.exp(1j * np.linspace(0, 2 * np.pi, 200))
        keys: list[Artist] = []
        axes.plot(circle.real, circle.imag, color=GREY, lw=0.8)
        for roots, name, marker, colour in (
            (self.inverse_ar_roots, "AR", "o", BLUE),
            (self.inverse_ma_roots, "MA", "x", ORANGE),
        ):
            if len(roots):
                style: dict[str, Any] = {"color": colour, "markersize": 5, "fillstyle": "none"}
                keys += axes.plot(roots.real, roots.imag, marker, label=f"{name} root", **style)
        tidy(axes, title="Inverse roots")
        axes.set(aspect="equal", xticks=[-1, 0, 1], yticks=[-1, 0, 1])
        return keys
