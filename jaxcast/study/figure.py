"""A study's figure: bias, MSE and coverage, with a line for each method."""

import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxcast.plots.views import INK, tidy
from jaxcast.study.config import Study

_MOST_ROWS = 12
_MARKERS = "osD^vP"
_LABELS = {"bias": "bias", "mse": "MSE", "coverage": "coverage"}


def draw_study(study: Study, table: pl.DataFrame) -> Figure:
    """A row of panels for each truth and length, but for the one that `plot_by` puts on the axis.

    Unless the axis is the lead, only the first lead is shown.
    """
    if study.plot_by != "lead":
        table = table.filter(lead=1)
    rows = table.partition_by([x for x in ("truth", "n") if x != study.plot_by])
    shown, notes = rows[:_MOST_ROWS], [f"{study.replications:,} replications"]
    notes += ["bars span ±2 standard errors"] + ["lead 1"] * (study.plot_by != "lead")
    notes += [f"the first {len(shown)} of {len(rows)} cases"] * (len(shown) < len(rows))
    figure = Figure(figsize=(10, 1.3 + 2 * len(shown)), layout="constrained")
    grid = figure.subplots(len(shown), len(_LABELS), sharex=True, squeeze=False)
    for panels, row in zip(grid, shown, strict=True):
        names = {"truth": row["truth"][0], "n": f"n = {row['n'][0]:,}"}
        title = ", ".join(text for key, text in names.items() if key != study.plot_by)
        for axes, score in zip(panels, _LABELS, strict=True):
            _draw_score(axes, study, row, score)
        panels[1].set_title(title, fontsize=11, color=INK, parse_math=False)
    for axes in grid[-1]:
        axes.set_xlabel(study.plot_by)
    figure.suptitle(f"{study.title}\n{'; '.join(notes)}".strip(), fontsize=11, parse_math=False)
    handles, labels = grid[0, 1].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=4, frameon=False)
    return figure


def _draw_score(axes: Axes, study: Study, row: pl.DataFrame, score: str) -> None:
    x = row[study.plot_by].unique(maintain_order=True).to_numpy()
    tidy(axes, None if study.plot_by == "truth" else x)
    for i, own in enumerate(row.partition_by("method")):
        errors = 2 * own[f"{score}_se"].to_numpy()
        marker, label = _MARKERS[i % len(_MARKERS)], own["method"][0]
        axes.errorbar(x, own[score], errors, marker=marker, ms=4, mfc="none", lw=1, label=label)
    nominal = study.level / 100 if score == "coverage" else 0
    theory = own["least_mse"].to_list() if score == "mse" else [nominal] * len(x)
    axes.plot(x, theory, "k:", lw=1.2, zorder=3, label="true model, infinite past")
    axes.set_ylabel(_LABELS[score])
    if study.plot_by == "truth":
        axes.tick_params("x", labelrotation=40)
