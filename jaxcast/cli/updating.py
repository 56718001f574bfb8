"""Taking new rows into saved models, and seeing how their last forecasts fared."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from jaxcast import limits
from jaxcast.cli.jobs import main_period
from jaxcast.cli.new_rows import NewRows
from jaxcast.cli.saved import SavedModel, as_if_read, id_parts_of, part_with
from jaxcast.errors import InputError, counted
from jaxcast.models.intervals import Wanted, forecast
from jaxcast.models.parts import Part
from jaxcast.models.scores import Scores, score_windows
from jaxcast.models.state import State
from jaxcast.models.windows import Windows
from jaxcast.tables.panel import Panel
from jaxcast.tables.rows import DEFAULT_ID, DEFAULT_TARGET

_LEVEL = 95
_WORST_NAMED = 3
_MOST_CELLS = 5_000_000  # of forecasts to score at once


@dataclass
class Changes:
    """What an update has done so far."""

    given: int = 0  # values in the new rows
    added: int = 0
    new_series: int = 0
    first_new: str = ""
    refitted: int = 0  # series
    ending_empty: int = 0  # series
    scores: Scores | None = None
    worst: list[tuple[float, str]] = field(default_factory=list)  # MASE and id

    def sentences(self) -> list[str]:
        found = [f"Added {counted(self.added, 'value')}."]
        if self.given > self.added:
            found[0] += f" Skipped {self.given - self.added:,} that the model already had."
        if self.new_series:
            found.append(f"Fitted {self.new_series:,} new series, such as {self.first_new!r}.")
        if self.refitted:
            found.append(f"Fitted {self.refitted:,} series again.")
        if self.ending_empty:
            found.append(
                f"Empty cells at the end of {self.ending_empty:,} series are missing values, "
                "and forecasts start after them."
            )
        if self.scores and self.scores.cells:
            means = {name: x[:, 0] for name, x in self.scores.means().items()}
            found.append(f"The last forecast, against {counted(self.scores.cells, 'new value')}:")
            if np.isfinite(means["wape"][0]):
                found.append(
                    f"  WAPE {means['wape'][0]:.1f}% (seasonal naive {means['wape'][1]:.1f}%); "
                    f"bias {means['bias'][0]:+.1f}%"
                )
            found.append(f"  {means[f'coverage-{_LEVEL}'][0]:.0f}% within the {_LEVEL}% intervals")
        if self.worst:
            named = ", ".join(f"{label!r} {mase:.2f}" for mase, label in self.worst)
            found.append(f"  worst by MASE: {named}")
        return found

    def count(self, before: Panel, after: Panel, rows: pl.DataFrame) -> None:
        self.given += rows[DEFAULT_TARGET].cast(float).fill_nan(None).count()
        self.added += int((~np.isnan(after.values)).sum() - (~np.isnan(before.values)).sum())
        self.ending_empty += int(after.ends_empty.sum())
        if after.n_series > before.n_series:
            self.new_series += after.n_series - before.n_series
            self.first_new = self.first_new or after.label(before.n_series)

    def score(self, state: State, later: Panel) -> None:
        """Score the forecasts of `state` against the values that `later` adds after its ends."""
        panel = state.design.panel
        if later.regressor_names != panel.regressor_names:  # a refit has met a new category
            return
        steps = later.lengths[: panel.n_series] - panel.lengths
        steps[later.moved_since(panel)] = 0
        if not len(series := np.flatnonzero(steps > 0)):
            return
        h = int(min(steps.max(), max(_MOST_CELLS // len(series), 1), limits.MAX_HORIZON))
        known = panel.lengths[series]
        actual, _, ahead = replace(state.design, panel=later).windows(series, known).held_back(h)
        forecasts = forecast(state.take(series), ahead, Wanted.checked(h, _LEVEL, "normal"))
        windows = Windows(state.name, later, series, known, actual, forecasts)
        scores = score_windows(windows, main_period(state.estimator))
        self.scores = self.scores + scores.pooled() if self.scores else scores.pooled()
        mase = scores.means()["mase"][0]
        worst = [(mase[i], later.label(i)) for i in np.argsort(-mase)[:_WORST_NAMED] if mase[i] > 0]
        self.worst = sorted(self.worst + worst, reverse=True)[:_WORST_NAMED]


def updated_parts(
    model: SavedModel, rows: NewRows, refit: bool, changes: Changes
) -> Iterator[Part]:
    for number, part in enumerate(model.parts()):
        before = as_if_read(part.state)
        batch = rows.of_part(number, before.design.panel)
        if batch is None and not refit:
            yield part
            continue
        table = pl.DataFrame(schema=[DEFAULT_TARGET]) if batch is None else batch.table
        after = before.updated(table, refit=refit)
        is_alike = after.design.panel.regressor_columns == before.design.panel.regressor_columns
        if not is_alike and (model.n_parts > 1 or rows.has_further_parts):
            raise InputError(
                "The new rows bring a new level of a category, which --refit cannot add to a "
                "model file of several parts. Run jaxcast fit on the whole history."
            )
        changes.count(before.design.panel, after.design.panel, table)
        changes.refitted += before.design.panel.n_series if refit else 0
        changes.score(before, after.design.panel)
        id_parts = [id_parts_of(part), batch.id_parts if batch else None]
        known = [x.cast({DEFAULT_ID: pl.String}) for x in id_parts if x is not None]
        known = [x for x in known if x.columns == known[0].columns]
        joined = pl.concat(known, how="vertical_relaxed") if known else None
        yield part_with(_presented_like(after, part.state), joined)
    sample = as_if_read(model.sample)
    for batch in rows.of_new_series():
        after = sample.updated(batch.table)
        changes.count(sample.design.panel, after.design.panel, batch.table)
        without_sample = np.arange(1, after.design.panel.n_series)
        yield part_with(_presented_like(after, model.sample).take(without_sample), batch.id_parts)


def _presented_like(state: State, saved: State) -> State:
    """A model from Python keeps its own column names and table library."""
    panel = state.design.panel.presented_like(saved.design.panel)
    return replace(state, design=replace(state.design, panel=panel))
