import datetime as dt

import openpyxl
import polars as pl
import pytest

from jaxcast.errors import InputError
from jaxcast.files.reading import read_table
from jaxcast.files.writing import EXCEL_ROWS, TableWriter

SUFFIXES = [".csv", ".tsv", ".parquet", ".xlsx"]
TABLE = pl.DataFrame(
    {
        "unique_id": ["=1+1", "{=A1}", "007"],
        "ds": [dt.datetime(2024, 1, 1, 6)] * 3,
        "y": [0.1, None, 1e-12],
    }
)


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("parts", [[TABLE], [TABLE[:1], TABLE[1:]]])
def test_written_parts_read_back_as_one_table(tmp_path, suffix, parts):
    path = tmp_path / f"out{suffix}"
    with TableWriter(path) as writer:
        for part in parts:
            writer.write(part)
    assert read_table(path).table.rows() == TABLE.rows()
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_an_interrupted_write_leaves_only_the_earlier_file(tmp_path, suffix):
    path = tmp_path / f"out{suffix}"
    path.write_text("earlier")
    with pytest.raises(KeyboardInterrupt), TableWriter(path) as writer:
        writer.write(TABLE)
        raise KeyboardInterrupt
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == "earlier"


def test_standard_output_has_one_header(capsys):
    times = pl.col("ds").dt.replace_time_zone("Europe/Berlin")
    with TableWriter(None) as writer:
        writer.write(TABLE[2:].with_columns(times, y=1.5))
        writer.write(TABLE[2:].with_columns(times, y=float("nan")))
    row = "007,2024-01-01 06:00:00+01:00,"
    assert capsys.readouterr().out == f"unique_id,ds,y\n{row}1.5\n{row}\n"


def test_excel_does_not_change_ids_or_old_dates(tmp_path):
    table = pl.DataFrame({"a": ["=1+1"], "b": [2**53 + 1], "c": [dt.date(1850, 1, 1)], "d": [7]})
    with TableWriter(tmp_path / "out.xlsx") as writer:
        writer.write(table)
        with pytest.raises(InputError, match="1,048,575"):
            writer.write(table[[0] * EXCEL_ROWS])
    cells = openpyxl.load_workbook(tmp_path / "out.xlsx").active[2]
    assert [cell.value for cell in cells] == ["=1+1", "9007199254740993", "1850-01-01", 7]
    assert cells[0].data_type == "s"


@pytest.mark.parametrize(
    ("name", "message"),
    [("out.json", r"\.csv"), ("absent/out.csv", "no folder"), ("folder.csv", "is a folder")],
)
def test_a_bad_path_is_refused_on_entry(tmp_path, name, message):
    (tmp_path / "folder.csv").mkdir()
    with pytest.raises(InputError, match=message):
        TableWriter(tmp_path / name).__enter__()


def test_formulas_are_escaped_in_files_only(tmp_path, capsys):
    risky = ["=1+1", "@SUM(A1)", "-2+3", "+cmd"]
    plain = ["-5", "+1.5", "-", "a=b"]
    table = pl.DataFrame({"unique_id": risky + plain, "ds": 1, "y": -1.0})
    with TableWriter(tmp_path / "out.csv") as writer:
        writer.write(table)
    written = pl.read_csv(tmp_path / "out.csv")["unique_id"].to_list()
    assert written == [f"'{text}" for text in risky] + plain
    assert "'=1+1'" in writer.notes[0]
    assert read_table(tmp_path / "out.csv").table.rows() == table.rows()
    with TableWriter(None) as writer:
        writer.write(table)
    assert "'" not in capsys.readouterr().out and not writer.notes
