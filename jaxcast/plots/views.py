"""Choosing series, and putting their pictures together in one figure."""

import os
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from jaxcast.errors import InputError
from jaxcast.files.atomic import atomic_path

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

    from jaxcast.tables.panel import Panel

FORMATS = ("png", "svg", "pdf")
FEW = 6
MOST = 24
INK = "#222222"
BLUE = "#1f62a8"
ORANGE = "#d9730d"
GREEN = "#2e8540"
GREY = "#6b6b6b"

# For ticks a year, month, day, hour, minute and second apart. A day never stands without its month.
_DATE_LABELS: dict[str, Any] = {
    "formats": ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%S.%f"],
    "zero_formats": ["", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"],
    "offset_formats": ["", "%Y", "%Y", "%d %b %Y", "%d %b %Y", "%d %b %Y %H:%M"],
}

PicturePath = str | os.PathLike[str] | None


@dataclass(frozen=True)
class View:
    """All that is needed to draw one series, as plain data. This kind only shows its note."""

    label: str
    size: float  # by which a few series are chosen from many
    note: str

    inches: ClassVar[tuple[float, float]] = (9.0, 0.7)
    fits_half_width: ClassVar[bool] = False

    def draw(self, space: "SubFigure") -> list["Artist"]:
        """Draw on a subfigure, and return the artists that belong in the figure's legend."""
        self.add_heading(space)
        return []

    def add_heading(self, space: "SubFigure") -> None:
        width = int(11 * space.bbox.width / space.dpi)
        label = self.label if len(self.label) <= 48 else f"{self.label[:30]}…{self.label[-15:]}"
        text = textwrap.fill(f"{label}: {self.note}" if self.note else label, width, max_lines=3)
        space.suptitle(text, x=0.01, ha="left", fontsize=10.5, parse_math=False)


def picture_format(path: str | os.PathLike[str]) -> str:
    if (suffix := Path(path).suffix.lower()[1:]) not in FORMATS:
        raise InputError(f"Cannot tell the format of {path}. End its name in .png, .svg or .pdf.")
    return suffix


def check_count(count: int) -> None:
    if count > MOST:
        raise InputError(f"A figure holds at most {MOST} series, not {count:,}. Name fewer.")


def sizes(panel: "Panel", failed: np.ndarray) -> np.ndarray:
    """Each series' mean absolute value, or -1 if it has failed."""
    seen = np.isfinite(panel.values)
    starts = panel.offsets[:-1]
    with np.errstate(over="ignore"):
        total = np.add.reduceat(np.where(seen, np.abs(panel.values), 0), starts)
    return np.where(failed, -1, total / np.maximum(np.add.reduceat(seen, starts, dtype=int), 1))


def choose_series(panel: "Panel", series: Any, failed: np.ndarray) -> np.ndarray:
    """The named series, or else the largest few, in the panel's order."""
    if series is None:
        return _largest(sizes(panel, failed))
    rows = panel.index_of(series)
    if not len(rows):
        raise InputError("series is empty. Name a series to draw, or leave it out.")
    check_count(len(rows))
    return rows


def _largest(size: np.ndarray) -> np.ndarray:
    return np.sort(np.argsort(-size, kind="stable")[:FEW])


def largest(views: Sequence[View]) -> list[View]:
    return [views[i] for i in _largest(np.array([view.size for view in views]))]


def compose(views: Sequence[View], total: int, named: bool, path: PicturePath) -> "Figure":
    """One figure of these views, out of `total` series, which is saved if there is a path."""
    from matplotlib.figure import Figure

    kind = None if path is None else picture_format(path)
    columns = 2 if len(views) > 3 and all(view.fits_half_width for view in views) else 1
    heights = [view.inches[1] for view in views[::columns]]
    width = max(view.inches[0] for view in views) * (1.35 if columns == 2 else 1)
    figure = Figure((width, sum(heights) + 0.6), dpi=110, layout="constrained")
    spaces = figure.subfigures(len(heights), columns, squeeze=False, height_ratios=heights).flat
    keys = {
        artist.get_label(): artist
        for view, space in zip(views, spaces, strict=False)
        for artist in view.draw(space)
    }
    if keys:
        figure.legend(
            handles=list(keys.values()), loc="outside lower center", ncols=8, frameon=False
        )
    if len(views) < total:
        which = f"The {len(views)} largest of {total:,} series, by mean absolute value"
        figure.suptitle(f"{len(views)} of {total:,} series" if named else which, color=GREY)
    if path is not None:
        with atomic_path(path) as temporary:
            figure.savefig(temporary, format=kind)
    return figure


def tidy(axes: "Axes", times: np.ndarray | None = None, title: str = "") -> None:
    """The look that all plots share. `times` are the values along x, if they are times or steps."""
    from matplotlib import dates, ticker

    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", color="#e6e6e6", linewidth=0.7)
    axes.set_axisbelow(True)
    axes.tick_params(labelsize=9)
    axes.set_title(title, fontsize=9.5, color=GREY, parse_math=False)
    axes.ticklabel_format(axis="y", useOffset=False, scilimits=(-4, 11))
    if times is None:
        return
    if times.dtype.kind == "M":
        locator = dates.AutoDateLocator(minticks=3, maxticks=8)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, **_DATE_LABELS))
    else:
        axes.xaxis.set_major_locator(ticker.MaxNLocator(6, integer=True, min_n_ticks=1))
        axes.ticklabel_format(axis="x", useOffset=False, style="plain")
