"""Files as people save them give the right table, or a message that says what to do."""

import datetime as dt
import gzip
import io
import sys

import openpyxl
import pandas as pd
import polars as pl
import pytest

from jaxcast.errors import InputError
from jaxcast.files.reading import ReadOptions, read_future_regressors, read_table

JAN, FEB, MAR = (dt.date(2024, month, 1) for month in (1, 2, 3))
CLEAN = "unique_id,ds,y\nZürich,2024-01-01,1200.5\nZürich,2024-02-01,\n"
CLEAN += "007,2024-01-01,-3\n007,2024-02-01,4\n"
ROWS = [("Zürich", JAN, 1200.5), ("Zürich", FEB, None), ("007", JAN, -3), ("007", FEB, 4)]


SAME_AS_CLEAN = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-be"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "decimal commas": CLEAN.replace(",", ";").replace("1200.5", "1.200,5"),
    "declared separator": "sep=|\n" + CLEAN.replace(",", "|"),
    "thousands": CLEAN.replace("1200.5", '"$1,200.50"').replace("-3", "(3)"),
    "spaces": CLEAN.replace(",", ", ").replace("1200.5", "1\u00a0200.5"),
    "title and footnote": "Sales, 2024\nAs of:,2024-05-01\n\n" + CLEAN + "\nSource: tills\n",
    "empty rows": CLEAN.replace("\n007", "\n,,\n\n007"),
    "n/a": CLEAN.replace(",\n", ",n/a\n"),
    "other names": CLEAN.replace("unique_id,ds,y", "Filiale,Monat,Umsatz"),
    "letter case": CLEAN.replace("unique_id,ds,y", "Unique ID,DS,Y"),
    "no header": CLEAN.partition("\n")[2],
    "pandas index": pd.read_csv(io.StringIO(CLEAN)).to_csv(),
    "wide": "date,Zürich,007\n2024-01-01,1200.5,-3\n2024-02-01,,4\n",
    "wide, unnamed index": ",Zürich,007\nJan 2024,1200.5,-3\nFeb 2024,,4\n",
    "rows": "shop,01.01.2024,01.02.2024\nZürich,1200.5,\n007,-3,4\n",
    "date in parts": CLEAN.replace("ds", "year,month").replace("-01,", ",").replace("4-0", "4,"),
}


@pytest.mark.parametrize("name", SAME_AS_CLEAN)
def test_same_table_as_the_clean_file(read, name):
    table = read(SAME_AS_CLEAN[name]).table
    assert (table.columns, table.rows()) == (["unique_id", "ds", "y"], ROWS)


def test_notes_say_what_was_detected(read):
    assert read("Tag;Umsatz;Wetter\n30.01.2024;1,5;gut\n31.01.2024;2;mies\n").notes == (
        "layout: single (one series)",
        "columns: time 'Tag'; values 'Umsatz'; ignored 'Wetter'",
        "encoding: utf-8",
        "separator: semicolon",
        "times: day-month-year",
        "numbers: decimal comma",
    )


@pytest.mark.parametrize(
    ("content", "options", "values"),
    [
        ("5\n7\n6\n", {}, [5, 7, 6]),
        ("Report\n\nsales\n5\nNA\n6\n\n", {}, [5, None, 6]),
        ('y\n5\n""\n6\n', {}, [5, None, 6]),
        ("y\n5\n7\n\n6\n", {"layout": "single"}, [5, 7, None, 6]),
        ("y\n1,5\n2,5\n3\n", {}, [1.5, 2.5, 3]),
        ("y\n1.234\n2.345\n", {}, [1.234, 2.345]),
        ("y\n987\n1.012\n", {"thousands": "."}, [987, 1012]),
        ("t;y\n1;1,234\n2;2,345\n", {"decimal": ","}, [1.234, 2.345]),
        ('t,y\n1,"1,234"\n2,987\n', {}, [1234, 987]),
        ('t,y\n1,"1,230A"\n2,"1,310A"\n3,"1,400E"\n', {}, [1230, 1310, 1400]),
        (
            "t,y\n1,5\n2,7p\n3,6[1]\n4,8²\n5,9 R\n6,1e1\n7,inf\n",
            {},
            [5, 7, 6, 8, 9, 10, float("inf")],
        ),
        ("t,seat,y\n1,1A,5\n1,1C,7\n2,1A,6\n2,1C,8\n", {}, [5, 7, 6, 8]),
        ("t  y\n1   5\n2   7\n", {}, [5, 7]),
        ("id,V2,V3,V4\na,5,9,8\nb,6,,\n", {"layout": "rows"}, [5, 9, 8, 6]),
        ("country,2019,2020\na,5,9\nb,,6\n", {}, [5, 9, 6]),
        ("y\n#DIV/0!\n5\n7\n", {}, [None, 5, 7]),
        ("1\n2\n3\n", {}, [1, 2, 3]),
        ("id,date,sales\n1,2024-01,5\n2,2024-02,7\n", {}, [5, 7]),
        ("id,date,sales\n1,2024-01,5\n2,2024-01,7\n", {}, [5, 7]),
        ("id,date,sales\n1,2024-01,5\n1,2024-02,7\n2,2024-03,6\n", {}, [5, 7, 6]),
        ("a,5\nb,6,9\nc,7\n", {"layout": "rows"}, [5, 6, 9, 7]),
        ("a,b\nkg,t2\n5,6\n7,8\n", {"header_row": 2}, [5, 7, 6, 8]),
    ],
)
def test_values(read, content, options, values):
    assert read(content, **options).table["y"].to_list() == values


@pytest.mark.parametrize("cell", ["3k", "1.2M", "1.2B", "1.2 B", "1.2 bn", "50 CR", "50 Dr"])
def test_letters_that_give_a_size_or_a_sign_are_no_flags(read, cell):
    with pytest.raises(InputError, match=f"line 3: '{cell}' in column 'y' is not a number"):
        read(f"t,y\n1,5\n2,{cell}\n3,6\n")


UTC = dt.UTC
HOUR = dt.datetime(2024, 10, 27, 0, 0)


@pytest.mark.parametrize(
    ("cells", "date_format", "times"),
    [
        ("01.01.2024|01.02.2024", None, [JAN, FEB]),
        ("January 2024|Mär 2024", None, [JAN, MAR]),
        ("Jan-24|Feb-24", None, [JAN, FEB]),
        ("2024-01|2024-02", None, [JAN, FEB]),
        ("2024M01|2024M02", None, [JAN, FEB]),
        ("202312|202401", None, [dt.date(2023, 12, 1), JAN]),
        ("20240101|20240201", None, [JAN, FEB]),
        ("2023Q4|2024Q1", None, [dt.date(2023, 10, 1), JAN]),
        ("2024-W01|2024-W05", None, [JAN, dt.date(2024, 1, 29)]),
        ("45292|45323", None, [JAN, FEB]),
        ("1704067200|1706745600", None, [JAN, FEB]),
        ("1/2/2024|13/2/2024", None, [FEB, dt.date(2024, 2, 13)]),
        ("2/1/24|2/13/24", None, [FEB, dt.date(2024, 2, 13)]),
        ("01/12/2023|01/01/2024|01/02/2024", None, [dt.date(2023, 12, 1), JAN, FEB]),
        ("02/01/2024|03/01/2024", "%m/%d/%Y", [FEB, MAR]),
        ("2024_02|2024_03", "%Y_%m", [FEB, MAR]),
        ("Feb 1, 2024|Mar 1, 2024", None, [FEB, MAR]),
        ("1999|2000", None, [1999, 2000]),
        ("10/27/2024 12:00 AM|10/27/2024 1:00 PM", None, [HOUR, HOUR.replace(hour=13)]),
        (
            "2024-10-27T02:00:00+02:00|2024-10-27T02:00:00+01:00|2024-10-27T03:00:00+01:00",
            None,
            [HOUR.replace(hour=hour, tzinfo=UTC) for hour in range(3)],
        ),
        ("2024-03-01 00:00+01:00|2024-04-01 00:00+02:00", None, [MAR, dt.date(2024, 4, 1)]),
    ],
)
def test_times(read, cells, date_format, times):
    content = "date;y\n" + "".join(f"{cell};1\n" for cell in cells.split("|"))
    assert read(content, date_format=date_format).table["ds"].to_list() == times


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", r"sales\[1\].csv is empty"),
        ("ds,y\n", "no data"),
        (CLEAN.replace("-3", "abc"), r"sales\[1\].csv, line 4: 'abc' in column 'y'"),
        ('id,ds,y\n"a\nb",1,2\n\nc,1,x\nc,2,3\n', "line 5: 'x'"),
        (CLEAN + "007,2024-0", "line 6: the row '007,2024-0'.*cut short"),
        (CLEAN + '"007,2024-03-01,5\n', "line 6: a quotation mark"),
        (CLEAN.replace("1200.5", "1,200.5"), "line 2: there are more than 3 fields"),
        (CLEAN + "007,2024-01-01,9\n", "line 6: '007' at 2024-01-01 is already on line 4"),
        (CLEAN.replace("02-01,4", "02-30,4"), "line 5.*'2024-02-30'"),
        ("ds,y\n01/02/2024,1\n01/03/2024,2\n", "line 2.*'01/02/2024'.*--date-format"),
        ("ds;y\n1;1.234\n2;2.345\n", "line 2: '1.234'.*--decimal"),
        ("ds\ty\n1\t987\n2\t1,012\n", "line 3: '1,012'.*--thousands"),
        ("ds,y\n1,987\n2,1.012\n", "line 3: '1.012'.*--thousands"),
        ("7,5\n3,25\n", "one number or two columns"),
        ("y\n5\n7\n\n6\n", "line 4.*--layout single"),
        ("y\n5\n1.2 bn\n7\n", "line 3: '1.2 bn'.*--na-values"),
        ("date,value,price\n2024-01,1,2\n2024-02,3,4\n", "--target-col, or --layout wide"),
        ("shop,date,a,b\nx,2024-01,1,2\nz,2024-01,3,4\n", "'a', 'b'.*--target-col"),
        ("start,end,y\n2024-01,2024-02,1\n2024-02,2024-03,2\n", "--time-col"),
        ("store,item,ds,y\na,p,1,1\na,q,1,2\nb,p,1,3\n", "--id-col 'store,item'"),
        (CLEAN.replace("Zürich", "Москва").encode("cp1251"), "line 2.*--encoding"),
        ("1,1,5\n1,2,6\n2,1,7\n2,2,8\n", "may be an id and a time"),
        ("Jan,Feb,Mar\n1,2,3\n3,4,5\n", "seasons of one series"),
        (b"PAR1 cut off", "damaged"),
        (b"PK\x03\x04 cut off", "workbook"),
    ],
)
def test_unclear_or_broken_files_are_explained(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_numbers_under_the_heading_week_are_weeks(read):
    assert read("week,y\n202401,1\n202402,2\n").table["ds"].to_list() == [JAN, JAN.replace(day=8)]


def test_flags_choose_the_columns(read):
    content = "store,item,when,sold,Price\n1,p,7,10,0.5\n1,q,7,20,0.25\n"
    flags = {"id_col": "store,item", "time_col": "when", "target_col": "sold"}
    table = read(content, regressors=["price"], **flags).table
    assert table.rows(named=True)[1] == {"unique_id": "1/q", "ds": 7, "y": 20, "price": 0.25}
    future = read("ds,price\n8,2\n9,3\n", read_future_regressors, regressors=["price"], **flags)
    assert future.table.to_dict(as_series=False) == {"ds": [8, 9], "price": [2, 3]}
    with pytest.raises(InputError, match="no column 'cost' for --regressors"):
        read(content, regressors=["cost"])


def test_standard_input_and_a_missing_file(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(CLEAN.encode())))
    assert read_table("-").table.rows() == ROWS
    with pytest.raises(InputError, match="Cannot read .*absent.csv"):
        read_table(tmp_path / "absent.csv")


def test_parquet_keeps_types(tmp_path):
    times = pd.date_range("2024-01-01", periods=2, freq="h", tz="Europe/Berlin", unit="us")
    table = pd.DataFrame({"sku": [2**60 + 1] * 2, "sold": [1, 2]}, index=times)
    table.to_parquet(tmp_path / "in.parquet")
    result = read_table(tmp_path / "in.parquet").table
    assert result.rows() == [(2**60 + 1, times[0], 1), (2**60 + 1, times[1], 2)]
    assert result["ds"].dtype == pl.Datetime("us", "Europe/Berlin")


def test_parquet_periods_from_pandas(tmp_path):
    table = pd.DataFrame({"ds": pd.period_range("2024-01", periods=2, freq="M"), "y": [1, 2]})
    table.to_parquet(tmp_path / "in.parquet")
    with pytest.raises(InputError, match="to_timestamp"):
        read_table(tmp_path / "in.parquet")


def test_workbook(tmp_path, monkeypatch):
    book, path = openpyxl.Workbook(), tmp_path / "in.xlsx"
    book.active["A1"] = "Read me"
    sheet = book.create_sheet("Data")
    for row in ([], [None, "Title"], [None, "id", JAN, FEB], [None, "007", 1.25e-12, 1 / 8]):
        sheet.append(row)
    book.save(path)
    assert read_table(path).table.rows() == [("007", JAN, 1.25e-12), ("007", FEB, 0.125)]
    book.copy_worksheet(sheet).append([None, "b", 1, "oops"])
    book.save(path)
    with pytest.raises(InputError, match="'Data', 'Data Copy'.*--sheet"):
        read_table(path)
    with pytest.raises(InputError, match="row 5: 'oops'"):
        read_table(path, ReadOptions(sheet="3"))
    monkeypatch.setitem(sys.modules, "fastexcel", None)
    with pytest.raises(InputError, match="'excel' extra"):
        read_table(path)


@pytest.mark.parametrize(("first", "expected"), [(45292, JAN), (100, 100)])
def test_a_column_named_day_holds_excel_dates_or_a_count(tmp_path, first, expected):
    (tmp_path / "days.csv").write_text(f"day,y\n{first},1\n{first + 1},2\n")
    assert read_table(tmp_path / "days.csv").table["ds"][0] == expected
