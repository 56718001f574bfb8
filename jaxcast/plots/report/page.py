"""The report's page."""

from collections.abc import Mapping, Sequence
from importlib import resources
from pathlib import Path
from xml.etree.ElementTree import Element, tostring

import numpy as np
import polars as pl

from jaxcast.models.extents import time_text
from jaxcast.models.forecasts import Forecasts
from jaxcast.plots.fan import Fan, Window
from jaxcast.plots.report.chart import chart
from jaxcast.plots.report.concerns import TITLES
from jaxcast.plots.report.digest import Case, Digest
from jaxcast.plots.report.markup import number, prose, tag
from jaxcast.version import __version__

_WIDE = 720
_NARROW = 520
_MOST_TOTALS = 400
_LEAST_PAST_SHOWN = 60
_KEYS = {
    "observed": "observed",
    "forecast": "forecast",
    "band": "intervals",
    "outlier": "outlier",
    "shift": "level shift",
    "holiday": "holiday",
}


def write_report(
    path: Path, title: str, digest: Digest, notes: Mapping[str, Sequence[str]]
) -> None:
    """`notes` holds lines of text under their headings, such as how the file was read."""
    style = (resources.files(__package__) / "style.css").read_text(encoding="utf-8")
    policy = "default-src 'none'; style-src 'unsafe-inline'"
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=policy),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", style),
    )
    lists = [tag("div", tag("h2", heading), _list(lines)) for heading, lines in notes.items()]
    body = tag(
        "body",
        tag("h1", title),
        tag("section", *lists, class_="columns notes"),
        *_total(digest),
        *_series(digest),
        tag("footer", f"Written by jaxcast {__version__}."),
    )
    text = tostring(tag("html", head, body, lang="en"), encoding="unicode", method="html")
    path.write_text(f"<!DOCTYPE html>\n{text}\n", encoding="utf-8")


def _list(lines: Sequence[str]) -> Element:
    return tag("ul", *(tag("li", *prose(line)) for line in lines))


def _table(header: Sequence[str], rows: Sequence[Sequence[Element | str]]) -> Element:
    return tag(
        "table",
        tag("thead", tag("tr", *(tag("th", name) for name in header))),
        tag("tbody", *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows)),
    )


def _total(digest: Digest) -> list[Element]:
    """Sums of the output's rows, after the time at which most series end."""
    if digest.future.is_empty():
        return []
    ends = digest.counts.drop_nulls("last").group_by("last").agg(pl.col("count").sum())
    origin = ends.sort("count", "last")["last"][-1]
    future = digest.future.filter(pl.col("time") > origin).sort("time").head(digest.horizon)
    if future.is_empty():
        return []
    past = digest.history.filter(pl.col("time") <= origin).sort("time")
    past = past.tail(max(4 * digest.horizon, _LEAST_PAST_SHOWN))
    times = past["time"].to_numpy()
    window = Window(times[-1], future["time"].to_numpy(), Forecasts(future["total"].to_numpy(), {}))
    picture = chart(Fan("Total", 0, "", times, past["total"].to_numpy(), [window]), _WIDE)
    rows = [
        [time_text(time), number(total), f"{count:,}"]
        for time, total, count in future.head(_MOST_TOTALS).rows()
    ]
    text = (
        f"The forecasts from {time_text(future['time'][0])} to {time_text(future['time'][-1])} "
        f"add up to {number(float(future['total'].sum()))}. "
        "The total has no interval, because the series' errors may move together."
    )
    if outside := int(digest.future["count"].sum()) - int(future["count"].sum()):
        text += f" The output has {outside:,} more forecasts, for other times."
    if pl.concat([past, future])["count"].n_unique() > 1:
        text += " Not every series is in the sum at every time."
    table = tag("div", _table(["Time", "Forecast", "Series"], rows), class_="scroll")
    both = tag("div", "" if picture is None else picture, table, class_="total")
    return [tag("section", tag("h2", "The total"), tag("p", text), both, id="total")]


def _series(digest: Digest) -> list[Element]:
    flagged = digest.flagged()
    cases = digest.chosen()
    doubtful = [case for case in cases if case.reasons]
    needing = int(flagged.filter(pl.any_horizontal(*TITLES))["count"].sum())
    text = f"{needing:,} of {flagged['count'].sum():,} series need{'s' * (needing == 1)} a look."
    if len(doubtful) < needing:
        text += f" The charts show {len(doubtful)} of them, the largest for each reason."
    look = tag("section", tag("h2", "Series that need a look"), tag("p", text), id="look")
    counts = {title: flagged.filter(name)["count"].sum() for name, title in TITLES.items()}
    if needing:
        rows = [[title, f"{count:,}"] for title, count in counts.items() if count]
        look.extend([_table(["Reason", "Series"], rows), *_figures(doubtful)])
    drawn = [case.fan.label for case in doubtful]
    if len(others := digest.listed.filter(~pl.col("label").is_in(drawn))):
        look.extend(_further(others, needing - len(doubtful)))
    if len(doubtful) == len(cases):
        return [look]
    heading = tag("h2", "The largest of the other series")
    return [look, tag("section", heading, *_figures(cases[len(doubtful) :]), id="largest")]


def _further(others: pl.DataFrame, total: int) -> list[Element]:
    rows: list[list[Element | str]] = [
        [tag("bdi", row["label"]), "; ".join(text for name, text in TITLES.items() if row[name])]
        for row in others.iter_rows(named=True)
    ]
    which = f"The {len(rows):,} largest of the" if len(rows) < total else "The"
    table = tag("div", _table(["Series", "Reasons"], rows), class_="scroll further")
    return [tag("h3", f"{which} {total:,} without a chart"), table]


def _figures(cases: Sequence[Case]) -> list[Element]:
    keys = (tag("span", tag("i", class_=name), text) for name, text in _KEYS.items())
    return [tag("p", *keys, class_="keys"), tag("div", *map(_figure, cases), class_="columns")]


def _figure(case: Case) -> Element:
    has_forecast = np.isfinite(case.fan.windows[0].forecasts.point).any()
    model = tag("small", case.fan.note if has_forecast else "")
    reasons = [
        tag("li", tag("strong", f"{title}."), *prose(f" {case.reasons[name]}"))
        for name, title in TITLES.items()
        if name in case.reasons
    ]
    caption = tag("figcaption", tag("bdi", case.fan.label), model, tag("ul", *reasons))
    picture = chart(case.fan, _NARROW)
    return tag("figure", caption, "" if picture is None else picture)
