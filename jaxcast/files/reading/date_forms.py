"""The ways of writing a date that are recognised without --date-format."""

import re

import polars as pl

_MONTH_NAMES = (  # English, German, French, Spanish, Italian, Portuguese and Dutch
    "jan january januar jän jänner janv janvier ene enero gen gennaio janeiro januari",
    "feb february februar févr fév février febrero febbraio fev fevereiro februari",
    "mar march mär mrz märz mars marzo março mrt maart",
    "apr april avr avril abr abril aprile",
    "may mai mayo mag maggio maio mei",
    "jun june juni juin junio giu giugno junho",
    "jul july juli juil juillet julio lug luglio julho",
    "aug august août ago agosto augustus",
    "sep sept september septembre septiembre set settembre setembro",
    "oct october okt oktober octobre octubre ott ottobre out outubro",
    "nov november novembre noviembre novembro",
    "dec december dez dezember déc décembre dic diciembre dicembre dezembro",
)
MONTHS = {name: str(k) for k, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
_NAME = "|".join(sorted(MONTHS, key=len, reverse=True))

_YEAR, _ANY_YEAR = r"(?P<year>[0-9]{4})", r"'?(?P<year>[0-9]{4}|[0-9]{2})"
_MONTH, _NAMED_MONTH = rf"(?P<month>[0-9]{{1,2}}|{_NAME})", rf"(?P<month>{_NAME})"
_LEADING_MONTH = rf"(?P<month>[0-9]{{1,2}}|(?:{_NAME})\.?)"  # 01.02.2024 has the day first
_DAY = r"(?P<day>[0-9]{1,2})(?:st|nd|rd|th)?"
_GAP, _NO_DOT = r"[-/., ]{1,3}", r"[-/ ]"
_CENTURY = r"(?P<year>(?:18|19|20)[0-9]{2})"
_QUARTER_WORD = r"(?:q|qtr|quarter|quartal|trim|trimestre|kwartaal|kvartal)\.?"
_QUARTER_AFTER = rf"(?:[kt]|{_QUARTER_WORD} ?)(?P<quarter>[1-4])"
_QUARTER_FIRST = rf"{_QUARTER_WORD} ?(?P<quarter>[1-4])"  # K101 or T201 is more likely an id
_QUARTER_BEFORE = rf"(?P<quarter>[1-4])(?:st|nd|rd|th|er|e|[.º°])? ?{_QUARTER_WORD}"
_QUARTER_MONTHS = r"(?P<month>jan|apr|jul|oct)[a-z]* ?(?:-|–|to) ?(?:mar|jun|sep|dec)[a-z]*"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? |week (?:of|ending|commencing) |w/[ce] )?"
_TIME = (
    r"(?:(?:t|,? +)(?P<hour>[0-9]{1,2}):(?P<minute>[0-9]{2})"
    r"(?::(?P<second>[0-9]{2})(?:[.,](?P<fraction>[0-9]{1,9}))?)? ?(?P<half>[ap]m)?"
    r" ?(?P<offset>z|utc|gmt|[-+][0-9]{2}(?::?[0-9]{2})?)?)?"
)
# What may follow a time: the end of a range that it starts, a zone's short name, a remark.
RANGE_END = r"(?: (?:-|–|—|to|bis) .*[0-9].*|/[0-9]{4}-[0-9]{2}-.*)"
_REMARK = r"(?: ?\[.*\]| ?\(.*\)| ?\*+| [a-z]{1,3}[sd]?t| [pre]| act(?:ual)?s?)?"
_DATES = {
    "year-month-day": rf"{_YEAR}(?:{_GAP}|[年년] ?){_MONTH}(?:{_GAP}|[月월] ?){_DAY}[日일]?",
    "day-month-year": rf"{_DAY}{_GAP}{_MONTH}{_GAP}{_ANY_YEAR}",
    "month-day-year": rf"{_LEADING_MONTH}{_NO_DOT}{_DAY},?{_NO_DOT}{_ANY_YEAR}",
    "yy-mm-dd": r"(?P<year>[0-9]{2})-(?P<month>[0-9]{2})-(?P<day>[0-9]{2})",
    "yyyymmdd": rf"{_CENTURY}(?P<month>[01][0-9])(?P<day>[0-3][0-9])",
    "year and day": rf"{_CENTURY}-(?P<ordinal>[0-3][0-9]{{2}})",
    "ddmonyyyy": rf"{_DAY}{_NAMED_MONTH}{_ANY_YEAR}",
}
_PERIODS = {
    "year-month": rf"{_YEAR}(?:[-/ :]|[- ]?mm?|[年년] ?){_MONTH}[月월]?",
    "yyyy.mm": rf"{_CENTURY}\.(?P<month>0[1-9]|1[0-2])",
    "yyyymm": rf"{_CENTURY}(?P<month>0[1-9]|1[0-2])",
    "month-year": rf"{_MONTH}{_GAP}{_YEAR}",
    "month-yy": rf"{_NAMED_MONTH}[-/. ]{{0,2}}{_ANY_YEAR}",
    "year and quarter": rf"{_YEAR}[-/ :]?{_QUARTER_AFTER}",
    "quarter and year": rf"{_QUARTER_FIRST}[-/, ]{{0,2}}{_ANY_YEAR}",
    "year and numbered quarter": rf"{_YEAR}[-/, ]{{1,2}}{_QUARTER_BEFORE}",
    "numbered quarter and year": rf"{_QUARTER_BEFORE}[-/, ]{{0,2}}{_ANY_YEAR}",
    "fiscal year and quarter, read as the calendar's": rf"fy ?{_ANY_YEAR}[-/ ]?{_QUARTER_AFTER}",
    "quarter and fiscal year, read as the calendar's": rf"{_QUARTER_AFTER}[-/ ]?fy ?{_ANY_YEAR}",
    "months and year; a range is stamped by its start": rf"{_QUARTER_MONTHS} {_YEAR}",
    "year and half": rf"{_YEAR}[-/ ]?[hs](?P<semester>[12])",
    "half and year": rf"[hs](?P<semester>[12])[-/ ]{_YEAR}",
    "ISO week": rf"{_YEAR}[-/ ]?k?w(?P<week>[0-9]{{1,2}})(?:-(?P<weekday>[1-7]))?",
    "ISO week and year": rf"(?:w|kw|cw|week) ?(?P<week>[0-9]{{1,2}})[-/ ]{_YEAR}",
}
_HOURS = {
    "yyyymmddhh": rf"{_DATES['yyyymmdd']}[t:_ ]?(?P<hour>[0-2][0-9])"
    r"(?:(?P<minute>[0-5][0-9])(?P<second>[0-5][0-9])?)?(?P<offset>z)?",
    "year-month-day and hour": rf"{_YEAR}-{_MONTH}-{_DAY}[t ](?P<hour>[0-2]?[0-9])h?(?P<offset>z)?",
}
FORMS = {name: f"{_WEEKDAY}{form}{_TIME}" for name, form in _DATES.items()} | _PERIODS | _HOURS
FORMS = {name: f"^{form}{_REMARK}{RANGE_END}?$" for name, form in FORMS.items()}
_YY = r"(?P<year>[0-9]{2})"
_MM = r"(?P<month>[01][0-9])"
# These fit so many other things that only even steps vouch for them. The surest come first.
# A spreadsheet drops a number's leading zero.
_LAST_RESORTS = {
    "ddmmyyyy": rf"(?P<day>[0-3]?[0-9]){_MM}{_CENTURY}",
    "mmddyyyy": rf"(?P<month>[01]?[0-9])(?P<day>[0-3][0-9]){_CENTURY}",
    "mmyyyy": rf"(?P<month>[01]?[0-9]){_CENTURY}",
    "yyyy0mm": rf"{_CENTURY}[./]?0{_MM}",
    "0mm.yyyy": rf"0{_MM}[./]{_CENTURY}",
    "yyyyq": rf"{_CENTURY}(?P<quarter>[1-4])",
    "yyyyww": rf"{_CENTURY}(?P<week>[0-5][0-9])",
    "yy/mm/dd": rf"{_YY}[/.]{_MM}[/.](?P<day>[0-3][0-9])",
    "yymmdd": rf"{_YY}{_MM}(?P<day>[0-3][0-9])",
    "ddmmyy": rf"(?P<day>[0-3]?[0-9]){_MM}{_YY}",
    "mmddyy": rf"(?P<month>[01]?[0-9])(?P<day>[0-3][0-9]){_YY}",
    "yymm": rf"{_YY}{_MM}",
    "yyww": rf"{_YY}(?P<week>[0-5][0-9])",
}
LAST_RESORTS = {name: f"^{form}$" for name, form in _LAST_RESORTS.items()}
ROMAN = ("I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII")
_YEAR_LABEL = re.compile(
    rf"(?:yr|fy|cy|y|x)? ?(?P<year>(?:1[6-9]|2[01])[0-9]{{2}})(?:[-/–](?P<next>[0-9]{{2,4}}))?"
    rf"(?:\.0|[pre])?{_REMARK}"
)
_QUARTER = re.compile(rf"{_QUARTER_WORD}[. ]*0?([1-4])|([1-4])(?:st|nd|rd|th|\.)? ?q.*")
_LAST_SHORT_YEAR = 40  # 40 is 2040, and 41 is 1941


def year_of(cell: str) -> int | None:
    """The year in 2019, "2019 [YR2019]" or "FY2019", and the first in "2019/20"."""
    match = _YEAR_LABEL.fullmatch(cell.lower())
    if match is None:
        return None
    year = int(match["year"])
    return year if match["next"] in (None, str(year + 1), str(year + 1)[2:]) else None


def season_of(cell: str) -> str | None:
    """A month's name or code as "01" to "12", and a quarter's as "Q1" to "Q4"."""
    cell = cell.lower().removesuffix(".")
    if cell in MONTHS:
        return MONTHS[cell].zfill(2)
    if re.fullmatch(r"m(0[1-9]|1[0-2])", cell):
        return cell[1:]
    if months := re.fullmatch(_QUARTER_MONTHS, cell):
        return f"Q{int(MONTHS[months['month']]) // 3 + 1}"
    quarter = _QUARTER.fullmatch(cell)
    return quarter and f"Q{quarter[1] or quarter[2]}"


def parse_form(text: pl.Series, pattern: str) -> pl.DataFrame:
    """Columns `wall` (null where the text does not fit) and `offset` (minutes, null if none)."""
    parts = text.str.to_lowercase().str.extract_groups(pattern).struct.unnest()

    def part(name: str) -> pl.Expr:
        return pl.col(name) if name in parts.columns else pl.lit(None, pl.String)

    def number(name: str, default: int | None = None) -> pl.Expr:
        digits = part(name).str.strip_suffix(".").replace(MONTHS) if name == "month" else part(name)
        return (
            digits.cast(pl.Int64) if default is None else digits.cast(pl.Int64).fill_null(default)
        )

    year = number("year")
    century = pl.when(year > _LAST_SHORT_YEAR).then(1900).otherwise(2000)
    year = year + pl.when(part("year").str.len_chars() == 2).then(century).otherwise(0)
    if "week" in parts.columns:
        day = pl.format("{}-{}-{}", year, number("week"), number("weekday", 1))
        date = day.str.to_date("%G-%V-%u", strict=False)
    elif "ordinal" in parts.columns:
        date = pl.format("{}-{}", year, number("ordinal")).str.to_date("%Y-%j", strict=False)
    else:
        month = pl.coalesce(number("month"), 3 * number("quarter") - 2, 6 * number("semester") - 5)
        day = pl.format("{}-{}-{}", year, month, number("day", 1))
        date = day.str.to_date("%Y-%m-%d", strict=False)
    hour, minute, second = (number(name, 0) for name in ("hour", "minute", "second"))
    afternoon = 12 * (part("half") == "pm").cast(pl.Int64)
    hour = pl.when(part("half").is_null()).then(hour).otherwise(hour % 12 + afternoon)
    fraction = part("fraction").str.pad_end(6, "0").str.head(6).cast(pl.Int64).fill_null(0)
    time = pl.duration(hours=hour, minutes=minute, seconds=second, microseconds=fraction)
    wall = pl.when(hour <= 24, minute < 60, second < 60).then(date.cast(pl.Datetime("us")) + time)
    return parts.select(wall=wall, offset=_minutes(part("offset")))


def _minutes(offset: pl.Expr) -> pl.Expr:
    digits = offset.str.replace_all(r"\D", "").str.pad_end(4, "0").cast(pl.Int64)
    sign = pl.when(offset.str.starts_with("-")).then(-1).otherwise(1)
    return sign * (digits // 100 * 60 + digits % 100)
