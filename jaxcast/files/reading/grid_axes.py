"""Telling what the labels along one edge of a grid are. Each function maps those that it knows."""

import re

from jaxcast.files.reading.date_forms import ROMAN, season_of, year_of

_CLOCK = re.compile(
    r"(?P<word>he?|hh|hr|hour|s?p|period|interval)?[ _]?(?P<hour>\d\d?)(?::(?P<minute>\d\d))?"
    r"(?::00)?(?P<half> ?[ap]m)?(?:\s?[-–]\s?[\d:]+)?"
)
# By the number of periods in a row, those of a plain day. The rest serve when the clocks go back.
_PERIODS_A_DAY = {24: 24, 25: 24, 48: 48, 50: 48, 96: 96}
_NUMBERED = re.compile(r"(?:(m|month|p|period)|(w|wk|kw|week))?[ _]?(\d\d?)", re.I)
_FIRST_OF_A_MONTH = re.compile(r"\d{4}-(\d\d)-01(?: 00:00:00)?")
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


def as_years(labels: list[str]) -> dict[str, str]:
    """Years, alone or all with the same words, as in "Sales 2023"."""
    if years := {label: str(year) for label in labels if (year := year_of(label))}:
        return years
    found = [x for label in labels if (x := re.fullmatch(r"(\D*)((?:19|20)\d\d)(\D*)", label))]
    return {x[0]: x[2] for x in found} if len({x.group(1, 3) for x in found}) == 1 else {}


def as_seasons(labels: list[str], may_be_numbers: bool) -> dict[str, str]:
    """The labels that are months, or else those that are quarters, weeks or half years."""
    if numbered := _numbered_seasons(labels, may_be_numbers):
        return numbered
    dated = {x[0]: x[1] for label in labels if (x := _FIRST_OF_A_MONTH.fullmatch(label))}
    if may_be_numbers and len(dated) == len(set(dated.values())) == 12:
        return dated  # a spreadsheet shows only their months
    seasons = {label: season for label in labels if (season := season_of(label))}
    months = {label: season for label, season in seasons.items() if not season.startswith("Q")}
    if len(months or seasons) > 2:
        return _with_unknown_months(months, labels) or seasons
    if labels[:12] == [*ROMAN] and "XIII" not in labels:
        return {label: f"{month:02}" for month, label in enumerate(ROMAN, start=1)}
    if labels[:4] == [*ROMAN[:4]] and "V" not in labels:
        return {label: f"Q{quarter}" for quarter, label in enumerate(ROMAN[:4], start=1)}
    return {label: label for label in labels} if labels == ["H1", "H2"] else {}


def _with_unknown_months(months: dict[str, str], labels: list[str]) -> dict[str, str]:
    """If most of twelve labels are months in their places, a misspelt or foreign one is too."""
    starts = {labels.index(label) - int(month) + 1 for label, month in months.items()}
    if len(months) < 7 or len(starts) > 1:
        return months
    start = starts.pop()
    year = labels[max(start, 0) : start + 12]
    # At either end, an unknown label may be a total or a name.
    if len(year) < 12 or year[0] not in months or year[-1] not in months:
        return months
    return {label: f"{month:02}" for month, label in enumerate(year, start=1)}


def _numbered_seasons(labels: list[str], may_be_numbers: bool) -> dict[str, str]:
    """Labels that count through a whole year. Alone, M1 to M3 might be measures of money."""
    found = [match for label in labels if (match := _NUMBERED.fullmatch(label))]
    if not found or [int(match[3]) for match in found] != [*range(1, len(found) + 1)]:
        return {}
    month, week = found[0].group(1, 2)
    if not (month or week or may_be_numbers):
        return {}
    if len(found) == 4 and not (month or week):
        return {match[0]: f"Q{int(match[3])}" for match in found}
    if len(found) == 12 and not week:
        return {match[0]: match[3].zfill(2) for match in found}
    is_weekly = len(found) in (52, 53) and not month
    return {match[0]: f"W{match[3]:0>2}" for match in found} if is_weekly else {}


def run_in_turn(seasons: list[str]) -> bool:
    turn = seasons.index(min(seasons))
    return seasons[turn:] + seasons[:turn] == sorted(seasons)


def as_weekdays(labels: list[str]) -> dict[str, int]:
    """Five or more English weekdays, with Monday as 1."""
    weekdays = {
        label: number
        for label in labels
        for number, weekday in enumerate(_WEEKDAYS, start=1)
        if len(label) > 2 and weekday.startswith(label.lower().removesuffix("."))
    }
    return weekdays if len(set(weekdays.values())) >= max(len(weekdays), 5) else {}


def as_clock(labels: list[str]) -> dict[str, str]:
    """Times of day. Numbers must count all its hours, half hours or quarters of an hour."""
    found = {x: _CLOCK.fullmatch(x.lower().removeprefix("1899-12-31 ")) for x in labels}
    clock = {label: match for label, match in found.items() if match}
    numbers = [int(match["hour"]) for match in clock.values()]
    are_times = len(clock) > 2 and all(x["minute"] or x["half"] for x in clock.values())
    if are_times or numbers == [*range(24)]:
        return {k: f"{x['hour']}:{x['minute'] or '00'}{x['half'] or ''}" for k, x in clock.items()}
    count = _PERIODS_A_DAY.get(len(numbers))
    if count is None or numbers != [*range(1, len(numbers) + 1)]:
        return {}
    words = {match["word"] for match in clock.values()}
    if words == {"p"} or None in words and len(numbers) not in (24, 48):  # products, or stores
        return {}
    if count == 24:  # hour 24 is the midnight that ends the day
        return {label: f"{hour}:00" for label, hour in zip(clock, range(1, 25), strict=False)}
    starts = range(0, 1440, 1440 // count)
    return {label: f"{x // 60}:{x % 60:02}" for label, x in zip(clock, starts, strict=False)}
