"""The report says what the output holds, stays small, and shows in a browser."""

import json
import re
import shutil
import subprocess
from datetime import date
from html import unescape
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from jaxcast.cli import source
from jaxcast.cli.main import run

MARKUP = '</bdi><img src="none"> & <script>document.title = 1</script>'
MONTHS = pl.date_range(date(2015, 1, 1), date(2020, 12, 1), "1mo", eager=True)


def reported(table, folder):
    table.write_parquet(folder / "in.parquet")
    files = [folder / "in.parquet", "-o", folder / "out.parquet", "--report", folder / "r.html"]
    assert run(["forecast", *map(str, files), "--horizon", "6", "--order", "0,1,1", "-q"]) == 0
    return (folder / "r.html").read_text(encoding="utf-8")


def walks(ids):
    y = 1000 + np.random.default_rng(0).normal(size=(len(ids), 72)).cumsum(1)
    times = np.tile(MONTHS.to_numpy(), len(ids))
    return pl.DataFrame({"unique_id": np.repeat(ids, 72), "ds": times, "y": y.ravel()})


@pytest.fixture(scope="module")
def table():
    name, month = pl.col("unique_id"), pl.col("ds")
    rows = walks(["early", "007", MARKUP, "empty", "new", "fine"]).filter(
        (name != "early") | (month <= date(2020, 10, 1)),
        (name != MARKUP) | (month != date(2019, 5, 1)),
        (name != "new") | (month >= date(2020, 6, 1)),
    )
    return rows.with_columns(y=pl.when(name != "empty").then("y"))


@pytest.fixture(scope="module")
def folder(table, tmp_path_factory):
    reported(table, folder := tmp_path_factory.mktemp("report"))
    return folder


def cards(page):
    found = re.findall(r"<figcaption><bdi>(.*?)</bdi>(.*?)</figcaption>", page)
    return {unescape(name): re.findall("<strong>(.*?)</strong>", text) for name, text in found}


def test_the_page_has_the_total_and_the_reasons(folder):
    page = (folder / "r.html").read_text(encoding="utf-8")
    assert cards(page) == {
        "empty": ["No forecast."],
        "early": ["Ends early."],
        MARKUP: ["Gaps."],
        "new": ["Short history."],
        "007": [],
        "fine": [],
    }
    assert "4 of 6 series need a look" in page and "364 observations" in page
    output = pl.read_parquet(folder / "out.parquet").fill_nan(None).filter(ds=date(2021, 5, 1))
    assert f"<td>2021-05-01</td><td>{output['forecast'].sum():,.0f}</td><td>4</td>" in page


def test_a_series_that_has_stopped_needs_a_look(tmp_path):
    is_shut = (pl.col("unique_id") == "shut") & (pl.col("ds") >= date(2020, 7, 1))
    rows = walks(["shut", "open"]).with_columns(y=pl.when(is_shut).then(0).otherwise("y"))
    found = cards(reported(rows, tmp_path))
    assert found["shut"][0] == "May have stopped." and found["open"] == []


def test_batches_give_the_same_page(table, folder, tmp_path, monkeypatch):
    monkeypatch.setitem(source.BATCH_ROWS, "arima", 50)
    assert reported(table, tmp_path) == (folder / "r.html").read_text(encoding="utf-8")


def test_the_page_does_not_grow_with_the_panel(tmp_path):
    rows = walks([f"s{i}" for i in range(2000)])
    page = reported(rows.filter(pl.int_range(pl.len()) % 720 < 719), tmp_path)
    assert "200 of 2,000 series need a look" in page and "The 140 without a chart" in page
    assert page.count("<figure>") == 66 and len(page) < 300_000


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium")
def test_in_a_browser(folder):
    """The page allows no script, so a second one measures it in a frame as wide as a phone."""
    Path(folder, "probe.html").write_text(
        """<iframe src="r.html" width="400" onload="
        const page = this.contentDocument, all = (what) => [...page.querySelectorAll(what)];
        document.body.textContent = JSON.stringify({
            title: page.title,
            ids: all('figcaption bdi').map((x) => x.innerText),
            foreign: all('img, script, link, [src], [href]').length,
            lines: all('svg .observed, svg .forecast').map((x) => x.getBoundingClientRect().width),
            colour: getComputedStyle(all('svg .forecast')[0]).stroke,
            overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
        })"></iframe>"""
    )
    flags = "--headless --no-sandbox --disable-gpu --allow-file-access-from-files --dump-dom"
    offline = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
    command = ["chromium", *flags.split(), *offline, f"--user-data-dir={folder / 'profile'}"]
    shown = subprocess.check_output([*command, (folder / "probe.html").as_uri()], timeout=120)
    seen = json.loads(unescape(re.search(r"<body>(.*)</body>", shown.decode(), re.S)[1]))
    assert seen["title"] == "Forecast of in.parquet"
    assert {MARKUP, "007"} < set(seen["ids"]) and seen["foreign"] == 0
    assert len(seen["lines"]) == 12 and min(seen["lines"]) > 10
    assert seen["colour"] == "rgb(31, 98, 168)" and seen["overflow"] == 0
