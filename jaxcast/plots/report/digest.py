"""What the report keeps of a batch of series. Its size does not grow with their number."""

from dataclasses import dataclass, replace
from itertools import chain, groupby, zip_longest
from typing import Any

import numpy as np
import polars as pl

from jaxcast.engine.table import ranges
from jaxcast.models.forecasts import Forecasts
from jaxcast.models.state import State
from jaxcast.plots.drawings import forecast_views, within_cover
from jaxcast.plots.fan import Fan
from jaxcast.plots.report.concerns import TITLES, explain_early, find_concerns
from jaxcast.plots.views import FEW, sizes
from jaxcast.tables.panel import Panel

MOST_CHARTS = 60
MOST_LISTED = 1000
_NAMES = list(TITLES)
_IS_EARLY = (pl.col("due") <= pl.col("last").max()).fill_null(False)


@dataclass(frozen=True)
class Case:
    """A series that the page may draw."""

    fan: Fan
    reasons: dict[str, str]  # by the names of `TITLES`
    last: Any  # as in `extents`
    due: Any

    @property
    def rank(self) -> int:
        """That of its most pressing reason; after them all if it has none."""
        return min(map(_NAMES.index, self.reasons), default=len(_NAMES))


@dataclass(frozen=True)
class Digest:
    counts: pl.DataFrame  # of series, by their last and due times and a flag for each concern
    history: pl.DataFrame  # by time: the `total` of the values and the `count` of series in it
    future: pl.DataFrame  # the same for the forecasts
    cases: list[Case]
    listed: pl.DataFrame  # the largest series that need a look, with their labels and flags
    horizon: int

    @classmethod
    def of(
        cls, state: State, forecasts: Forecasts, summands: np.ndarray, extents: pl.DataFrame
    ) -> "Digest":
        panel = state.design.panel
        forecasts = within_cover(forecasts)
        summands = np.where(np.isnan(forecasts.point), np.nan, summands)
        concerns = find_concerns(state, forecasts.point, extents)
        flags = extents.select(
            "last",
            "due",
            **{name: pl.Series(concern.applies) for name, concern in concerns.items()},
        )
        size = sizes(panel, np.zeros(panel.n_series, bool))
        each = flags.with_columns(extents["label"], size=size, early=_IS_EARLY)
        rows = _to_draw(each.select(*_NAMES, none=True).to_numpy().argmax(1), size)
        cases = [
            Case(
                fan,
                {name: x.explain(i) for name, x in concerns.items() if x.applies[i]},
                *flags.select("last", "due").row(i),
            )
            for i, fan in zip(rows.tolist(), forecast_views(state, rows, forecasts), strict=True)
        ]
        horizon = forecasts.point.shape[1]
        steps_ahead = np.full(panel.n_series, horizon)
        return cls(
            flags.group_by(pl.all()).agg(count=pl.len().cast(pl.Int64)),
            _totals(panel, np.zeros_like(panel.lengths), panel.lengths, panel.values),
            _totals(panel, panel.lengths, steps_ahead, summands.ravel()),
            cases,
            _largest_flagged(each),
            horizon,
        )

    def __add__(self, other: "Digest") -> "Digest":
        def added(name: str, *summed: str) -> pl.DataFrame:
            both = pl.concat([getattr(self, name), getattr(other, name)])
            return both.group_by(pl.exclude(*summed)).agg(pl.col(*summed).sum())

        counts = added("counts", "count")
        is_early = (pl.col("due") <= pl.lit(counts["last"]).max()).fill_null(False)
        listed = pl.concat([self.listed, other.listed]).with_columns(early=is_early)
        joined = Digest(
            counts,
            added("history", "total", "count"),
            added("future", "total", "count"),
            self.cases + other.cases,
            _largest_flagged(listed),
            self.horizon,
        )
        return replace(joined, cases=joined.chosen())

    def flagged(self) -> pl.DataFrame:
        """`counts`, with a flag for the series that end early."""
        return self.counts.with_columns(early=_IS_EARLY)

    def chosen(self) -> list[Case]:
        """The cases to draw, by their most pressing reason and then by falling size."""
        latest = self.counts["last"].max()
        cases = [
            replace(x, reasons=x.reasons | {"early": explain_early(x.last, latest)})
            if x.due is not None and x.due <= latest
            else x
            for x in self.cases
        ]
        rank = np.array([case.rank for case in cases])
        return [cases[i] for i in _to_draw(rank, np.array([case.fan.size for case in cases]))]


def _largest_flagged(series: pl.DataFrame) -> pl.DataFrame:
    flagged = series.filter(pl.any_horizontal(*_NAMES))
    return flagged.sort("size", descending=True, maintain_order=True).head(MOST_LISTED)


def _to_draw(rank: np.ndarray, size: np.ndarray) -> np.ndarray:
    """The reasons take turns, so that a common one does not crowd out the others."""
    order = np.lexsort((-size, rank))
    groups = [list(places) for _, places in groupby(range(len(order)), rank[order].__getitem__)]
    healthy = groups.pop()[:FEW] if rank.max() == len(_NAMES) else []
    turns = chain.from_iterable(zip_longest(*(places[:MOST_CHARTS] for places in groups)))
    shown = [place for place in turns if place is not None][:MOST_CHARTS]
    return order[sorted(shown + healthy)]


def _totals(panel: Panel, first: np.ndarray, steps: np.ndarray, values: np.ndarray) -> pl.DataFrame:
    """The sum by time of `values`, which cover `steps` of each series from position `first`."""
    times = panel.times(np.repeat(np.arange(panel.n_series), steps), ranges(first, steps))
    rows = pl.DataFrame({"time": times, "value": values}).filter(pl.col("value").is_finite())
    return rows.group_by("time").agg(total=pl.col("value").sum(), count=pl.len().cast(pl.Int64))
