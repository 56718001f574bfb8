"""Tables as offices, portals and spreadsheets publish them. All figures are made up."""

import datetime as dt
import decimal
import uuid

import openpyxl
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from jaxcast.errors import InputError
from jaxcast.files.reading import ReadOptions, read_holidays, read_table

NAMES = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
MONTHS = [dt.date(2022 + k // 12, k % 12 + 1, 1) for k in range(24)]
VALUES = [100 + 7 * k % 31 for k in range(24)]
SERIES = list(zip(MONTHS, VALUES, strict=True))


def lines(template):
    """The 24 months, a line each."""
    return "".join(
        template.format(
            d=d, v=v, w=2 * v, sum=3 * v, k=k, mid=2022 + (k + 0.5) / 12, at=2022 + k / 12
        )
        + "\n"
        for k, (d, v) in enumerate(SERIES)
    )


def across(cells, mark=","):
    return mark.join(map(str, cells))


def grid(head, tail="", mark=",", lead=""):
    rows = (across([2022 + k, *VALUES[12 * k : 12 * k + 12]], mark) for k in range(2))
    return head + "".join(f"{lead}{row}{tail}\n" for row in rows)


def nested(quarters):
    text = "Row Labels,Sum of Units\n"
    for d, v in SERIES:
        text += f"{d.year},1400\n" * (d.month == 1)
        text += f"Qtr{d.month // 3 + 1},350\n" * (quarters and d.month % 3 == 1)
        text += f"{d:%b},{v}\n"
    return text + "Grand Total,2800\n"


ROWS = lines("{d},{v}")
PROSE = "Figures are provisional, subject to change, and rounded to 1 unit\n"
ONE_SERIES = {
    "grid with a total": grid(f"Year,{across(NAMES)},Total\n", ",1400"),
    "grid with seasons": grid(f"Global means\nYear,{across(NAMES)},J-D,DJF\n", ",1.5,***"),
    "grid with quarters too": grid(f"Year,{across(NAMES)},Q1,Q2,Q3,Q4\n", ",1,2,3,4"),
    "grid in spaces": grid(
        f"{PROSE}Last updated 01-Jan-2024 09:30\nyear  {across(NAMES, '  ')} ann\n", " 9.5", "   "
    ),
    "grid by number": grid(f"Jahr;{across(range(1, 13), ';')}\n", mark=";"),
    "grid by code": grid(f"Year,{across(f'M{k}' for k in range(1, 14))}\n", ",9"),
    "grid by period": grid(f"Year,{across(f'Period {k}' for k in range(1, 13))}\n"),
    "grid of a station": grid(f"Station,Year,{across(NAMES)},Annual\n", ",9", lead="40913,"),
    "grid under facts": grid(f"Series Id:,AB1\nYears:,2022 to 2023\n\nYear,{across(NAMES)}\n"),
    "grid with no header": grid(" 2022 2023\n", mark="  ") + " -99.99\n Index of the sea\n",
    "grid with a mean row": grid(f"Year,{across(NAMES)}\n") + f"Mean,{across(range(12))}\n",
    "grid, years across": "Month,2022,2023,Average\n"
    + "".join(f"{name},{VALUES[k]},{VALUES[k + 12]},1\n" for k, name in enumerate(NAMES))
    + "Total,1400,1400,12\n",
    "nested months": nested(quarters=False),
    "nested quarters": nested(quarters=True),
    "year shown once": "Year,Month,Units\n"
    + "".join(
        f"{d.year if d.month == 1 else ''},{d:%b},{v}\n"
        + f"{d.year} Total,,1400\n" * (d.month == 12)
        for d, v in SERIES
    ),
    "total row": f"date,y\n{ROWS}TOTAL,2800\n",
    "statistics": f"date,y\n{ROWS}YTD 2023,9\nMin,100\nMax,130\nStd. dev.,9\nCount,24\n",
    "bare sum": f"date,y\n{ROWS},{sum(VALUES)}\n",
    "units row": f"date,y\n,kg\n{ROWS}",
    "dashes for units": f"date,y\n,-\n{ROWS}",
    "grid, year last": f"{across(NAMES)},Total,Year\n"
    f"{across(VALUES[:12])},9,2022\n{across(VALUES[12:])},9,2023\n",
    "unnamed parts": lines("{d.year};{d:%m};{mid:.3f};{v}").replace("2022;01", "Title\n2022;01"),
    "a decimal date too": "year,month,decimal date,y\n".replace(",y", ",ppm")
    + lines("{d.year},{d.month},{mid:.4f},{v}"),
    "month 13": "YYYYMM,y\n" + lines("{d:%Y%m},{v}") + "202313,9\n",
    "widths row": "# Notes, with commas\n#\nagency\tdate\ty\n5s\t20d\t14n\n"
    + lines("AB\t{d}\t{v}"),
    "facts with numbers": f",Bread\nUnit,t\nStart,Jan-2022\nNo. Obs,24\nSeries ID,A1\n{ROWS}",
    "facts set apart": f"RATES\nTitle,Rate\nUnits,pct\n\n\nSource,Bank\nSeries ID,F1\n{ROWS}",
    "facts above": f"Station,Oslo\nLatitude,59.9\nDate,Rain\n{ROWS}",
    "small table above": f"latitude,longitude,zone\n52.5,13.4,GMT\n\ntime,warmth\n{ROWS}",
    "long comments": '# a, "b, 3; 4\n' * 300 + f"date,y\n{ROWS}",
    "commented header": "# Notes of 2024\n#\n# year month y\n"
    + lines("  {d.year}  {d.month}  {v}"),
    "marked preamble": "-BEGIN HEADER-\nDates: 01/01/2022 through 12/31/2023\n-END HEADER-\n"
    + "YEAR,MO,DY,T2M\n"
    + lines("{d.year},{d.month},1,{v}"),
    "legend": f"date,y\n{ROWS},\nSpecial value,\n:,not available\np,provisional\n",
    "dated footer": f"date,y\n{ROWS}\nLast updated:,2024-05-01\nRows:,24\n",
    "a count of rows": f"date,y\n{ROWS}\n24 rows selected.\n",
    "a fence": f"```csv\nitem,date,y\n{lines('Tea,{d},{v}')}```\n",
    "footer with no gap": f"date,y\n{ROWS}Data from the annual survey\n",
    "wider table below": f"# Report\ndate,y\n{ROWS}\n# By town\nTown,Visits,Orders\nAyr,40,3\n",
    "years below": f"{PROSE}\n,Market\n{lines('{d:%Y%m},{v}')}\nAnnual\n,Market\n2022,5\n2023,6\n",
    "same table below": f"date,y\n{ROWS}\ndate,y\n{lines('{d},{w}')}",
    "repeated header": f"date,y\n{ROWS}".replace("2023-01-01", "date,y\n2023-01-01"),
    "mixed steps": "Title,Trips\nRelease,15-01-2024\nUnit,k\n2022,9\n2023,9\n2022 Q1,3\n2022 Q2,3\n"
    + lines("{d:%Y %b},{v}"),
    "mixed headings": f"Place,2022,2023,{across(f'{d:%YM%m}' for d in MONTHS)}\n"
    f"A,9,9,{across(VALUES)}\n",
    "coded periods": "Year,Period,Value\n" + lines("{d.year},M{d:%m},{v}") + "2023,M13,9\n",
    "flags": "date\ty\n"
    + lines("{d}\t{v} ep").replace("100 ep", "100(P)").replace("107 ep", "107*"),
    "mid-month decimals": "when,y\n" + lines("{mid:.4f},{v}"),
    "decimals after a whole year": "Year,y\n" + lines("{at:.10g},{v}"),
    "short decimals": "time,y\n" + lines("{at:.2f},{v}"),
    "months as hundredths": "Date,y\n" + lines("{d:%Y.%m},{v}").replace(".10,", ".1,"),
    "ranges": "Period,y\n" + lines("{d:%d.%m.%Y} - {d:28.%m.%Y},{v}"),
    "ISO intervals": "Period,y\n" + lines("{d}/{d:%Y-%m-28},{v}"),
    "joined days of the year": "date,y\n" + lines("{d:%Y%j},{v}"),
    "months after a colon": "obs,y\n" + lines("{d:%Y:%m},{v}"),
    "codes under the header": f"date,y\nTransform:,5\n{ROWS}",
    "rules": f"month|y\n{'-' * 9}+---\n{lines('{d}|{v}')}{'-' * 13}\n",
    "remarks between spaces": "yyyy mm sun\n"
    + lines("{d.year} {d.month} {v}#").replace("107#", "107 Provisional"),
    "figures beside the table": "date,y,,\n" + lines("{d},{v},,").replace("107,,", "107,Max,130"),
    "rows with no time": f"Row Labels,y\n{ROWS}(blank),4\nGrand Total,2804\n",
    "months headed as dates": "Years,Quarters,Date,y\n" + lines("{d.year},Qtr1,{d:%b},{v}"),
    "numbered periods": "Fiscal Year,Fiscal Period,y\n" + lines("FY{d.year},{d.month},{v}"),
    "year before January": "Period,y\n"
    + "".join(f"{d.year if d.month == 1 else ''} {d:%b},{v}\n" for d, v in SERIES),
    "grid with foreign months": grid(f"År,{across(NAMES).replace('May', 'Maj')}\n"),
    "grid in numerals": grid("Rok,I,II,III,IV,V,VI,VII,VIII,IX,X,XI,XII\n"),
    "grid, words across": "Month,Sales 2022,Sales 2023\n"
    + "".join(f"{name},{VALUES[k]},{VALUES[k + 12]}\n" for k, name in enumerate(NAMES)),
    **{
        f"digits as {form}": "period,y\n" + lines(f"{{d:{form}}},{{v}}")
        for form in ("%y%m", "%-m%Y", "%Y0%m", "0%m.%Y")
    },
    "days of the year": "YEAR,DOY,y\n" + lines("{d.year},{d:%j},{v}"),
}


@pytest.mark.parametrize("name", ONE_SERIES)
def test_one_monthly_series(read, name):
    reading = read(ONE_SERIES[name])
    assert reading.table.select("ds", "y").rows() == SERIES
    is_only_spelling = name.endswith(("hundredths", "days of the year", "colon"))
    assert reading.assumptions or is_only_spelling
    assert set(reading.assumptions) <= set(reading.notes)


TWICE = [2 * value for value in VALUES]
SUMS = [3 * value for value in VALUES]
TWO_SERIES = {
    "pivot": f"Sum of Units,Column Labels\nRow Labels,{across(MONTHS)},Grand Total\n"
    f"Tea,{across(VALUES)},1\nMugs,{across(TWICE)},2\nGrand Total,{across(SUMS)},3\n",
    "pivot, years above": f",2022{',' * 12}2022 Total,2023{',' * 11}\n"
    f"Item,{across(NAMES)},,{across(NAMES)}\n"
    + "".join(
        f"{name},{across(row[:12])},9,{across(row[12:])}\n"
        for name, row in (("Tea", VALUES), ("Mugs", TWICE), ("Total", SUMS))
    ),
    "pivot, times down": "Monat,Tea,Mugs,Gesamtergebnis\n"
    + lines("{d},{v},{w},1")
    + "Gesamtergebnis,1,2,3\n",
    "sum column": "date,Tea,Mugs,Total\n" + lines("{d},{v},{w},{sum}"),
    "outline": f"Row Labels,Units\nTea,9\n{ROWS}Mugs,18\n{lines('{d},{w}')}Grand Total,27\n",
    "id shown once": f"item,date,y\nTea{lines(',{d},{v}')}Tea Total,,9\nMugs{lines(',{d},{w}')}",
    "subtotals": f"item,date,y\n{lines('Tea,{d},{v}')}Tea,Total,9\n"
    f"{lines('Mugs,{d},{w}')}Total,,27\n",
    "no-break space": f"item,date,y\n{lines('Tea,{d},{v}')}{lines('Mugs,{d},{w}')}".replace(
        "Tea,2023", "Tea\u00a0\u200b,2023"
    ),
    "facts under the header": ",Tea,Mugs\nMeasure,kg,boxes\nCode,T1,M1\n" + lines("{d},{v},{w}"),
    "ticker rows": "Price,Tea,Mugs\nTicker,Z,Z\nDate,,\n" + lines("{d},{v},{w}"),
    "grid with ids": grid(f"Item,Year,{across(NAMES)}\n", lead="Tea,")
    + f"Mugs,2022,{across(TWICE[:12])}\nMugs,2023,{across(TWICE[12:])}\n",
    "a row that names the labels": f"Extracted today\n\nTIME,{across(MONTHS, ',,')},\nPlace\n"
    f"Tea,{across(VALUES, ',,')},\nMugs,{across(TWICE, ',p,')},e\n",
    "groups with their totals": f",{across(MONTHS)}\nDrinks{',' * 24}\nTea,{across(VALUES)}\n"
    f"Total Drinks,{across(VALUES)}\nMugs,{across(TWICE)}\nSubtotal,{across(TWICE)}\n",
    "labels above their rows": f",date,y\nTea,,\n{lines(',{d},{v}')}Total for Tea,,9\n"
    f"Mugs,,\n{lines(',{d},{w}')}",
    "a lacking code": f"Entity,Code,date,y\n{lines('Tea,T,{d},{v}')}{lines('Mugs,,{d},{w}')}",
    "a price before the name": f"Price,Item,{across(MONTHS)}\n1.5,Tea,{across(VALUES)}\n"
    f"2.5,Mugs,{across(TWICE)}\n",
    "columns of flags": f"TIME,{across(MONTHS, ',,')},\nTea,{across(VALUES, ',p,')},\n"
    f"Mugs,{across(TWICE, ',,')},e\n\nSpecial value\n:,not available\n",
}


@pytest.mark.parametrize("name", TWO_SERIES)
def test_two_monthly_series(read, name):
    reading = read(TWO_SERIES[name])
    expected = [("Tea", d, v) for d, v in SERIES] + [("Mugs", d, 2 * v) for d, v in SERIES]
    assert reading.table.rows() == expected
    assert reading.assumptions


def ids(reading):
    return reading.table["unique_id"].unique(maintain_order=True).to_list()


def test_a_total_that_may_be_wanted_stays(read):
    assert ids(read("date,Tea,Total\n" + lines("{d},{v},{sum}"))) == ["Tea", "Total"]
    assert ids(read(TWO_SERIES["sum column"], layout="wide")) == ["Tea", "Mugs", "Total"]
    long = f"item,date,y\n{lines('Tea,{d},{v}')}{lines('Total,{d},{v}')}"
    assert ids(read(long)) == ["Tea", "Total"]
    assert "'Total' sums up the other series" in read(long).warnings[0]
    assert not read(long.replace("Total,2022-01-01,100", "Total,2022-01-01,7")).warnings
    assert (
        read(ONE_SERIES["grid with a total"], target_col="Total").table["y"].to_list() == [1400] * 2
    )


@pytest.mark.parametrize("names", [["# 3", "#4"], ["2020", "Tea"], ["Mean", "All"], ["Q2", "Q1"]])
def test_ids_that_look_like_comments_years_or_totals_stay(read, names):
    blocks = (lines(name + ",{d},{k}").replace(",5\n", ",\n") for name in names)
    long = read("sku,date,week\n" + "\n".join(blocks))
    rows = read(
        f"sku,{across(MONTHS)}\n"
        + "".join(f"{name},{across(VALUES)}\n" for name in names[:1] + ["b", "c"])
    )
    assert (ids(long), long.table.height) == (names, 48)
    assert ids(rows) == [names[0], "b", "c"]


def test_names_spread_over_two_rows_are_joined(read):
    content = "Price,Close,Close\nTicker,A,B\nDate,,\n" + lines("{d},{v},{w}")
    assert ids(read(content, time_col="Date")) == ["Close A", "Close B"]
    content = ",Tea,,Mugs,\nMonth,kg,£,kg,£\n" + lines("{d},{v},{w},{v},{w}")
    assert ids(read(content)) == ["Tea kg", "Tea £", "Mugs kg", "Mugs £"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (f"date,y\n{ROWS}".replace("2022-01-01", "soon"), "line 2.*'soon'"),
        (f"date,y\n{ROWS}".replace("2023-12-01", "soon"), "line 25.*'soon'"),
        (f"date,y\n{ROWS}".replace("2023-01-01", "\nsoon"), "line 15.*'soon'"),
        ("date,y\n" + lines("{d:%Y-%m},{v}").replace("2023-05", "2023"), "line 18.*'2023'"),
        (f"date,y\n{ROWS},5\n", "line 26.*is empty"),
    ],
)
def test_a_spoilt_row_is_not_taken_for_a_note(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_grid_ends_with_its_last_value_and_may_start_in_april(read):
    content = f"Year,{across(NAMES[3:] + NAMES[:3])}\n"
    content += f"2022/23,{across(VALUES[:12])}\n2023/24,7{',***' * 11}\n"
    reading = read(content)
    assert reading.table["ds"].to_list() == MONTHS[3:16]
    assert "begin in its month 04" in reading.warnings[0]
    quarters = read("Year,Q1,Q2,Q3,Q4\n2022,1,2,3,4\n2023,5,6,7,8\n").table
    assert quarters["ds"].to_list() == MONTHS[::3]


def test_fiscal_years_in_a_column_or_above_the_months(read):
    fiscal = [(2022 + k // 12, NAMES[(k + 6) % 12]) for k in range(18)]
    down = "Year,Month,y\n" + "".join(f"{year},{month},1\n" for year, month in fiscal)
    top = f",2022{',' * 12}2023\nItem,{across(x for _, x in fiscal)}\nTea,{across(range(18))}\n"
    up = "Year,Month,y\n" + "".join(f"{year},{month},1\n" for year, month in fiscal[::-1])
    for reading in map(read, (down, up, top)):
        assert sorted(reading.table["ds"]) == MONTHS[6:]
        assert "begin in its month 07" in reading.warnings[0]
    starts = {"a": MONTHS[3:12], "b": MONTHS[:12]}
    rows = "".join(f"{x},{d.year},{d:%b},1\n" for x, months in starts.items() for d in months)
    assert read(f"id,Year,Month,y\n{rows}").table["ds"].to_list() == starts["a"] + starts["b"]


DAYS = [dt.date(2024, 1, 1) + dt.timedelta(k) for k in range(70)]


@pytest.mark.parametrize("form", ["%y%m%d", "%-d%m%Y", "%m%d%Y", "%d%m%y", "%y/%m/%d"])
def test_days_in_rare_forms_are_told_by_their_steps(read, form):
    assert read("t,y\n" + "".join(f"{d:{form}},1\n" for d in DAYS)).table["ds"].to_list() == DAYS


def test_a_long_gap_suggests_no_rare_form(read):
    months = [dt.date(2001 + k // 12, k % 12 + 1, 1) for k in range(144) if not 50 < k < 58]
    assert read("t,y\n" + "".join(f"{d:%Y%m},1\n" for d in months)).table["ds"].to_list() == months
    years = [1990, 2000, *range(2010, 2020)]
    assert read("t,y\n" + "".join(f"{x},1\n" for x in years)).table["ds"].to_list() == years


def test_dates_that_a_spreadsheet_has_swapped_are_refused(read):
    rows = (f"{d:%m/%d/%Y},1\n" if d.day < 13 else f"{d:%d/%m/%Y},1\n" for d in DAYS)
    with pytest.raises(InputError, match="line 3.*day and month swapped"):
        read("date,y\n" + "".join(rows))


@pytest.mark.parametrize(
    ("head", "form"), [("KW", "%V/%G"), ("Week", "%G.%V"), ("ISO Year,Week No", "%G,%V")]
)
def test_weeks_are_not_months(read, head, form):
    content = f"{head},y\n" + "".join(f"{d:{form}},1\n" for d in DAYS[::7])
    assert read(content).table["ds"].to_list() == DAYS[::7]


def test_a_column_that_counts_the_days_is_no_series(read):
    rows = "".join(f"{d},{d.day},{d.weekday()},5\n" for d in DAYS)
    assert ids(read(f"Date,Day,Weekday,Sales\n{rows}")) == ["Sales"]
    assert ids(read("Date,Day,Night\n" + lines("{d},{v},{w}"))) == ["Day", "Night"]


def test_mixed_units_are_reported(read):
    assert not read("date,y\n" + lines("{d},{v}%")).assumptions
    for content in (
        lines("{d},{v}%").replace("107%", "1.07"),
        lines("{d},${v}").replace("$1", "€1", 1),
    ):
        assert "none is converted" in read(f"date,y\n{content}").assumptions[0]


@pytest.mark.parametrize(
    ("head", "first"),
    [
        ("Week,Mon,Tue,Wed,Thu,Fri", "2024-01-01"),
        ("Week,Monday,Tuesday,Wednesday,Thursday,Friday", "2024-01-05"),
        ("Week ending,Mon,Tues,Wed,Thurs,Fri", "2024-01-07"),
    ],
)
def test_weeks_by_weekdays(read, head, first):
    weeks = [dt.date.fromisoformat(first) + dt.timedelta(weeks=k) for k in range(2)]
    table = read(f"{head},Total\n{weeks[0]},1,2,3,4,5,15\n{weeks[1]},8,9,10,11,12,50\n").table
    days = [1, 2, 3, 4, 5, 8, 9, 10, 11, 12]
    assert table.select("ds", "y").rows() == [(dt.date(2024, 1, day), day) for day in days]


@pytest.mark.parametrize("form", ["{d.year}年{d.month}月", "{d.year}년 {d.month}월 1일"])
def test_east_asian_dates(read, form):
    assert read("月,y\n" + lines(form + ",{v}")).table.select("ds", "y").rows() == SERIES


@pytest.mark.parametrize("cells", ["2022-S1,2022-S2,2023-S1", "H1 2022,H2 2022,H1 2023"])
def test_half_years(read, cells):
    assert read(f"Place,{cells}\nNorth,1,2,3\n").table["ds"].to_list() == MONTHS[:13:6]


def test_excel_day_numbers_across_the_top(read):
    days = [(d - dt.date(1899, 12, 30)).days for d in MONTHS]
    table = read(f"Item,{across(days)}\nTea,{across(VALUES)}\nMugs,{across(TWICE)}\n").table
    assert table.rows()[:24] == [("Tea", d, v) for d, v in SERIES]


@pytest.mark.parametrize(
    "cells", [(" $1,200.50 ", " $-   ", " $(3.00)"), ("1.200,50 €", "- €", "-3 €")]
)
def test_an_accounting_dash_is_zero(read, cells):
    reading = read(
        "date\ty\n" + "".join(f"{d}\t{x}\n" for d, x in zip(MONTHS, cells, strict=False))
    )
    assert reading.table["y"].to_list() == [1200.5, 0, -3]
    assert "read as 0" in reading.assumptions[0]


def test_freq_chooses_among_mixed_steps(read):
    assert read(ONE_SERIES["mixed steps"], freq="QS").table["ds"].to_list() == MONTHS[:4:3]
    assert read(ONE_SERIES["mixed steps"], freq="YS").table["ds"].to_list() == [2022, 2023]


@pytest.mark.parametrize(
    "headings", ["2010 [YR2010],2011 [YR2011]", "2010,2011*", "FY2010,FY2011", "2010-11,2011-12"]
)
def test_years_with_remarks(read, headings):
    table = read(
        f"Place,Code,{headings}\nNorth,N,1,..\nSouth,S,3,4\n,,,\nLast Updated: today,,,\n"
    ).table
    assert table.rows() == [
        ("North", 2010, 1),
        ("North", 2011, None),
        ("South", 2010, 3),
        ("South", 2011, 4),
    ]


@pytest.mark.parametrize(
    ("cells", "times"),
    [
        ("2022.0 2022.25 2022.5 2022.75 2023.0", MONTHS[:13:3]),
        ("2022.1 2022.2 2022.3 2022.4 2023.1", MONTHS[:13:3]),
        ("2021.5 2022.5", [2021, 2022]),
        ("2022.001 2022.004 2022.007", [dt.date(2022, 1, day) for day in (1, 2, 3)]),
    ],
)
def test_decimal_years(read, cells, times):
    assert read("year,y\n" + cells.replace(" ", ",1\n") + ",1\n").table["ds"].to_list() == times


HOURS = [dt.datetime(2025, 3, 3) + dt.timedelta(hours=k) for k in range(48)]


@pytest.mark.parametrize(
    ("head", "template"),
    [
        ("Stamp", "{t:%Y%m%d%H}"),
        ("Stamp", "{t:%Y%m%d%H%M}"),
        ("time", "{t:%Y%m%d:%H%M}"),
        ("period", "{t:%Y-%m-%dT%H}"),
        ("day,hr", "{t:%Y-%m-%d},{t.hour}"),
        ("YYYYMMDD,HH", "{t:%Y%m%d},{t.hour}"),
        ("Datum,Uhrzeit", "{t:%d.%m.%Y},{t:%H:%M}"),
        ("date,time", "{t:%Y-%m-%d},{t:%H%M}"),
        ("date,time", "{t:%Y-%m-%d},{t:%H:%M}-{end:%H:%M}"),
        ("YY,MM,DD,hh,mm", "{t:%Y,%m,%d,%H,%M}"),
        ("YEAR,DOY,HR", "{t:%Y,%j,%H}"),
        ("Date,Time", "{t:%Y-%m-%d},{t:%H.%M.%S}"),
        ("Date,Hours", "{t:%Y-%m-%d},{t:%H} - {end:%H}"),
        ("From,To", "{t},{end}"),
        ("MTU", "{t:%d.%m.%Y %H:%M} - {end:%d.%m.%Y %H:%M} (CET/CEST)"),
        ("time", "{t:%Y-%m-%d %H:%M}-{end:%H:%M}"),
    ],
)
def test_hours(read, head, template):
    hour = dt.timedelta(hours=1)
    rows = (f"{template.format(t=t, end=t + hour)},{k % 7}\n" for k, t in enumerate(HOURS))
    table = read(f"{head},rides\n{''.join(rows)}").table
    assert table.rows() == [("rides", t, k % 7) for k, t in enumerate(HOURS)]


def test_hours_across_the_top_or_under_an_unknown_name(read):
    head = f"Date,{across(f'{hour:02}:00' for hour in range(24))},Total\n"
    content = f"{head}2025-03-03,{across(VALUES)},9\n2025-03-04,{across(TWICE)},9\n"
    assert read(content).table.select("ds", "y").rows() == [
        *zip(HOURS, VALUES + TWICE, strict=True)
    ]
    content = "date,slot,y\n" + "".join(f"{t:%Y-%m-%d},{t.hour},{k}\n" for k, t in enumerate(HOURS))
    with pytest.raises(InputError, match="--time-col 'date,slot' or --id-col 'slot'"):
        read(content)
    assert read(content, time_col="date,slot").table["ds"].to_list() == HOURS


@pytest.mark.parametrize(
    ("head", "template"),
    [
        ("date,Interval", "{t:%F},{t:%H:%M}-{t:%H}:59"),
        ("date,From,To", "{t:%F},{t:%H:%M},{t:%H}:59"),
        ("date,hour", "{t:%F},{t:%I %p}"),
        ("time", "{day}"),
    ],
)
def test_times_of_day_name_no_series(read, head, template):
    days = [(t - dt.datetime(1899, 12, 30)) / dt.timedelta(days=1) for t in HOURS]
    rows = (template.format(t=t, day=day) + ",5\n" for t, day in zip(HOURS, days, strict=True))
    assert read(f"{head},y\n{''.join(rows)}").table.rows() == [("y", t, 5) for t in HOURS]


def test_other_grids_of_days_and_hours(read):
    down = "".join(f"{k:02}:00,{k},{k + 24}\n" for k in range(24))
    halves = [HOURS[0] + dt.timedelta(minutes=30 * k) for k in range(48)]
    for times, content in [
        (HOURS, f"Hour,2025-03-03,2025-03-04\n{down}"),
        (HOURS[:24], f"Date,{across(f'{t:%I %p}' for t in HOURS[:24])}\n"),
        (halves, f"Date,{across(f'HH{k}' for k in range(1, 49))}\n"),
    ]:
        row = f"2025-03-03,{across(range(len(times)))}\n" * content.startswith("Date")
        assert read(content + row).table["ds", "y"].rows() == [(t, k) for k, t in enumerate(times)]


def test_a_spoilt_hour_makes_no_series(read):
    content = "date,hr,y\n" + "".join(f"2025-03-0{1 + k // 24},{k % 24},{k}\n" for k in range(72))
    with pytest.raises(InputError, match="may hold hours"):
        read(content.replace(",5,", ",99,", 1))


def test_weeks_across_the_top(read):
    content = f"Year,{across(f'W{k}' for k in range(1, 54))}\n2019,{across(range(52))},\n"
    table = read(f"{content}2020,{across(range(52, 105))}\n").table
    first = dt.date(2018, 12, 31)
    assert table["ds", "y"].rows() == [(first + dt.timedelta(weeks=k), k) for k in range(105)]
    down = "".join(f"{k + 1},{k if k < 52 else ''},{k + 52}\n" for k in range(53))
    assert read(f"Week,2019,2020\n{down}").table.equals(table)


@pytest.mark.parametrize(
    "content",
    [
        "Year,I,II,III,IV\n2022,0,1,2,3\n2023,4,5,6,7\n",
        "Year,1,2,3,4\n2022,0,1,2,3\n2023,4,5,6,7\n",
        "Year,Jan-Mar,Apr-Jun,Jul-Sep,Oct-Dec\n2022,0,1,2,3\n2023,4,5,6,7\n",
        "Quarter,y\n" + "".join(f"{2022 + k // 4}{k % 4 + 1},{k}\n" for k in range(8)),
        "Quarter,2022,2023\n1,0,4\n2,1,5\n3,2,6\n4,3,7\n",
        *(
            "when,y\n" + "".join(f"{form.format(2022 + k // 4, k % 4 + 1)},{k}\n" for k in range(8))
            for form in (
                "{0}K{1}",
                "{0}-T{1}",
                "{1}Q{0}",
                "{1}. Quartal {0}",
                "Q{1} FY{0}",
            )
        ),
    ],
)
def test_quarters(read, content):
    assert read(content).table["ds", "y"].rows() == [*zip(MONTHS[::3], range(8), strict=True)]


def test_months_across_the_top_may_be_the_dates_of_any_year(read):
    head = across(dt.date(1999, month, 1) for month in range(1, 13))
    table = read(f"Year,{head}\n2022,{across(range(12))}\n2023,{across(range(12, 24))}\n").table
    assert table["ds", "y"].rows() == [*zip(MONTHS, range(24), strict=True)]


def test_a_column_of_totals_is_no_id(read):
    content = f"Total,Item,{across(MONTHS)}\n9,Tea,{across(VALUES)}\n8,Mugs,{across(TWICE)}\n"
    assert set(read(content).table["unique_id"]) == {"Tea", "Mugs"}


@pytest.mark.parametrize("stray", ["CAFÉ AU LAIT", "Cafe\u0301 au lait", "Café  au lait"])
def test_ids_that_look_alike_get_a_warning(read, stray):
    content = "id,date,y\n" + lines("Café au lait,{d},{v}\nTea,{d},{v}")
    assert not read(content).warnings
    assert "separate series" in read(content.replace("Café au lait", stray, 1)).warnings[0]


@pytest.mark.parametrize("code", ["-8888", "9.969209968386869e+36", "9999.999"])
def test_the_remedy_for_a_code_works(read, code):
    content = f"date,y\n{ROWS}".replace(",107", f",{code}")
    advised = read(content).warnings[0].split()[-1].removesuffix(".")
    assert read(content, na_values=[advised]).table["y"].to_list() == [100, None, *VALUES[2:]]


def test_days_across_the_top(read):
    days = across(range(1, 32))
    table = read(f"Year,Month,{days}\n2023,2,{across(range(1, 29))},,,\n2023,3,{days}\n").table
    assert table["ds"].diff().drop_nulls().unique().to_list() == [dt.timedelta(1)]
    assert table["y"].to_list() == table["ds"].dt.day().to_list() and table.height == 59
    rows = "".join(f"2023,{day},{across([day] * 12)}\n" for day in range(1, 32))
    table = read(f"Year,Day,{across(NAMES)}\n{rows}").table
    assert table["y"].to_list() == table["ds"].dt.day().to_list() and table.height == 365


def test_rows_that_sum_those_under_them_become_part_of_the_id(read):
    rows = [("North", 5), ("Tea", 2), ("Mugs", 3), ("South", 4), ("Tea", 4), ("Grand Total", 9)]
    content = "".join(f"{name},{k},{2 * k},{3 * k}\n" for name, k in rows)
    assert ids(read(f"Row Labels,2021,2022,2023\n{content}")) == [
        "North/Tea",
        "North/Mugs",
        "South/Tea",
    ]


def test_a_column_of_flags_is_neither_id_nor_series(read):
    content = "site_no,date,flow,flow_cd\n" + lines("0164,{d},{v},A").replace("A", "P", 5)
    assert read(content).table.rows() == [("flow", d, v) for d, v in SERIES]


def test_columns_named_like_parts_of_a_time_may_be_values(read):
    panel = "sku,date,time,sales\n" + lines("a,{d},{k},{v}") + lines("b,{d},{k},{v}")
    assert read(panel).table["ds"].to_list() == MONTHS * 2
    assert ids(read("date,hr,min\n" + lines("{d},{k},{k}"))) == ["hr", "min"]
    assert ids(read("year,month,mm\n" + lines("{d.year},{d.month},{v}"))) == ["mm"]


def test_marks_limits_and_codes(read):
    cells = ["5", "#DIV/0!", ": c", "<1", ">90", "#¡VALOR!", "M", "-999.0", "7"]
    content = "t;y\n" + "".join(f"{k};{cell}\n" for k, cell in enumerate(cells))
    reading = read(content, na_values=["M", "-999"])
    assert reading.table["y"].to_list() == [5, None, None, 0.5, 90, None, None, None, 7]
    assert "<1 is 0.5" in " ".join(reading.assumptions) and not reading.warnings
    assert "--na-values -999" in read(content, na_values=["M"]).warnings[0]
    assert not read("y\n850\n999\n400\n").warnings


def test_a_dash_may_be_a_minus_and_a_flag_may_have_a_sign(read):
    assert read("t\ty\n1\t–1.5\n2\t: @C\n3\t2\n").table["y"].to_list() == [-1.5, None, 2]


def test_text_regressors_stay_text(read):
    content = "ds,y,offer,open\n1,5,none,yes\n2,6,half price,no\n3,7,gift,no\n"
    table = read(content, regressors=["offer", "open"]).table
    assert table.select("offer", "open").rows() == [("none", 1), ("half price", 0), ("gift", 0)]


@pytest.mark.parametrize("offers", [["none"] * 30, ["none"] * 7 + ["coupon"] + ["none"] * 22])
def test_none_is_a_level_unless_it_stands_among_numbers(read, offers):
    rows = (f"{k},5,{offer},{k or 'none'}\n" for k, offer in enumerate(offers))
    table = read("ds,y,offer,price\n" + "".join(rows), regressors=["offer", "price"]).table
    assert table["offer"].to_list() == offers
    assert table["price"].to_list() == [None, *range(1, 30)]


def test_holidays_may_share_a_day(read):
    table = read("Tag;Fest\n01.05.2024;Mai\n01.05.2024;Markt\n24.12.2024;Abend\n", read_holidays)
    assert table.columns == ["ds", "name"]
    assert table.rows()[:2] == [(dt.date(2024, 5, 1), "Mai"), (dt.date(2024, 5, 1), "Markt")]
    with pytest.raises(InputError, match="a column of dates and a column of names"):
        read("ds,a,b\n2024-05-01,x,y\n", read_holidays)


def workbook(tmp_path, rows, **options):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(tmp_path / "in.xlsx")
    return read_table(tmp_path / "in.xlsx", ReadOptions(**options)).table


@pytest.mark.parametrize("options", [{}, {"decimal": ","}])
def test_number_cells_have_no_locale(tmp_path, options):
    cells = [1.125, "2,5", 2.375, "1.500", 1234.567]
    table = workbook(tmp_path, [("date", "y"), *zip(MONTHS, cells, strict=False)], **options)
    assert table["y"].to_list() == [1.125, 2.5, 2.375, 1500, 1234.567]


def test_date_cells_have_no_format(tmp_path):
    mixed = [("date", "y"), *((d if k % 3 else f"{d:%d/%m/%Y}", k) for k, d in enumerate(DAYS))]
    for options in {}, {"date_format": "%d/%m/%Y"}:
        assert workbook(tmp_path, mixed, **options)["ds"].to_list() == DAYS
    swapped = (dt.date(d.year, d.day, d.month) if d.day < 13 else f"{d:%d/%m/%Y}" for d in DAYS)
    with pytest.raises(InputError, match="day and month swapped"):
        workbook(tmp_path, [("date", "y"), *((cell, 1) for cell in swapped)])


def test_times_in_workbooks(tmp_path):
    rows = [(t.date(), t.time(), 1.5) for t in HOURS]
    assert workbook(tmp_path, [("date", "time", "y"), *rows])["ds"].to_list() == HOURS
    rows = [(t - dt.timedelta(milliseconds=k // 4), 1.5) for k, t in enumerate(HOURS)]
    assert workbook(tmp_path, [("date", "y"), *rows])["ds"].to_list() == HOURS


@pytest.mark.parametrize("number", [5, 2**127 + 5])
def test_uncommon_parquet_types(tmp_path, capfd, number):
    path = tmp_path / "in.parquet"
    key = uuid.UUID(int=number)
    columns = {
        "store": pa.array([key.bytes] * 2, pa.uuid()),
        "item": pa.array([decimal.Decimal(7)] * 2),
        "kind": pa.array(["a\u00a0"] * 2, pa.string_view()),
        "tags": pa.array([[1], [2]]),
        "ds": pa.array([0, 3600], pa.timestamp("s", "-03:30")),
        "y": pa.array([decimal.Decimal("1.125")] * 2),
    }
    pq.write_table(pa.table(columns), path)
    reading = read_table(path, ReadOptions(id_col="store,item,kind"))
    assert reading.table.row(0) == (f"{key}/7/a", dt.datetime(1969, 12, 31, 20, 30), 1.125)
    assert reading.id_parts.rows() == [(f"{key}/7/a", str(key), 7, "a")]
    assert reading.id_parts["item"].dtype == pl.Int64 and not capfd.readouterr().err
    pq.write_table(pa.table({"y": columns["y"].cast(pa.decimal256(50, 3))}), path)
    with pytest.raises(InputError, match="38 digits"):
        read_table(path)
