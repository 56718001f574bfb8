"""Counting the series that have gaps or end early, over all batches."""

from dataclasses import dataclass

import polars as pl

from jaxcast.models.extents import time_text


@dataclass(frozen=True)
class Completeness:
    """A row for each time at which series end, with their count and an example."""

    ends: pl.DataFrame

    @classmethod
    def of(cls, extents: pl.DataFrame) -> "Completeness":
        has_gaps = pl.col("missing") > 0
        rows = extents.drop_nulls("last").with_columns(
            count=pl.lit(1, pl.Int64),
            with_gaps=has_gaps.cast(pl.Int64),
            gap_label=pl.when(has_gaps).then("label"),
        )
        return cls(_by_end(rows))

    def __add__(self, other: "Completeness") -> "Completeness":
        return Completeness(_by_end(pl.concat([self.ends, other.ends])))

    def sentences(self) -> list[str]:
        found = []
        if with_gaps := int(self.ends["with_gaps"].sum()):
            missing = int(self.ends["missing"].sum())
            found.append(
                f"{with_gaps:,} series {'has' if with_gaps == 1 else 'have'} gaps, such as "
                f"{self.ends['gap_label'].drop_nulls().min()!r}: {missing:,} "
                f"{'value is' if missing == 1 else 'values are'} missing."
            )
        early = self.ends.filter(pl.col("due") <= pl.col("last").max()).sort("due", "label")
        if count := int(early["count"].sum()):
            found.append(
                f"{count:,} series {'ends' if count == 1 else 'end'} early, before "
                f"{time_text(self.ends['last'].max())}, such as {early['label'][0]!r} at "
                f"{time_text(early['last'][0])}. Forecasts start after each series' own last row."
            )
        return found


def _by_end(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.group_by("due", "last").agg(
        pl.col("count", "with_gaps", "missing").sum(), pl.col("label", "gap_label").min()
    )
