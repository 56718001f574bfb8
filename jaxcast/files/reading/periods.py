"""Turning rows into periods, and counting periods without a row as zero."""

import re
from dataclasses import dataclass

import numpy as np
import polars as pl

from jaxcast.calendars.clock import read_times
from jaxcast.calendars.steps import MONTH_END, Calendar, parse_freq
from jaxcast.errors import InputError, counted
from jaxcast.files.reading.date_forms import MONTHS
from jaxcast.files.reading.options import ReadOptions
from jaxcast.files.reading.sheet import LateStart, Sheet
from jaxcast.libraries import POLARS
from jaxcast.limits import MAX_ROWS
from jaxcast.tables.reading import read_panel
from jaxcast.tables.rows import DEFAULT_ID, DEFAULT_TARGET, DEFAULT_TIME

_WEEKDAYS = ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")
_DAY = 86_400_000_000  # microseconds
_LONG_WEEKEND = 3 * _DAY
_TIME = pl.col(DEFAULT_TIME)
_VALUE = pl.col(DEFAULT_TARGET)


def calendar_of(freq: str | int, times: pl.Series) -> Calendar:
    return parse_freq(freq, read_times(times.head(1), DEFAULT_TIME, POLARS)[1])


def needs_observed_times(options: ReadOptions) -> bool:
    return bool(options.aggregate) or options.absent == "zero"


def observed_times(table: pl.DataFrame) -> pl.Series:
    """The distinct times at which any series has a value, in order."""
    return table.select(_TIME.filter(_VALUE.fill_nan(None).is_not_null()).unique().sort())[:, 0]


def to_periods(
    sheet: Sheet, table: pl.DataFrame, options: ReadOptions, observed: pl.Series | None = None
) -> pl.DataFrame:
    """Apply --aggregate and --absent. For a batch, `observed` holds the whole file's times."""
    if not needs_observed_times(options):
        return table
    has_target = DEFAULT_TARGET in table.columns
    if has_target and observed is None:
        observed = observed_times(table)
    if observed is not None and not len(observed):
        return table
    if observed is not None and observed.dtype.is_temporal():
        _note_stray_times(sheet, observed)
    if options.aggregate:
        assert options.freq is not None
        times = table[DEFAULT_TIME] if observed is None else observed
        periods = _Periods(calendar_of(options.freq, times), str(options.freq), times)
        table = _aggregated(sheet, table, periods, options.aggregate)
        if observed is not None:
            table, observed = _whole_periods(sheet, table, periods, observed, options.aggregate)
    if options.absent == "zero" and observed is not None:
        table = _with_zeros(sheet, table, observed, options.freq)
    return table


def _note_stray_times(sheet: Sheet, observed: pl.Series) -> None:
    """A mistyped year would hide an incomplete last period, or add years of zeros."""
    pauses = np.diff(_wall_ticks(observed))
    if len(pauses) < 20:
        return
    long = np.flatnonzero(pauses > max(20 * np.quantile(pauses, 0.9), 90 * _DAY)).tolist()
    strays = [k for k in long if k < 2] + [k + 1 for k in long if k >= len(pauses) - 2]
    if strays:
        sheet.warn(
            f"the time {observed[strays[0]]} lies far from the others, and still marks where the "
            "file's periods begin or end. If it is a mistake, correct it."
        )


@dataclass(frozen=True)
class _Periods:
    calendar: Calendar
    alias: str
    times: pl.Series  # the file's; whole numbers count their periods from the first

    @property
    def length(self) -> str:
        unit = {"month": "mo", "nanosecond": "ns"}.get(self.calendar.unit, "d")
        return f"{self.calendar.step}{unit}"

    @property
    def last_weekday(self) -> int | None:
        """As in pandas, W-SAT means weeks that end on Saturday and are named for that day."""
        match = re.search(f"W-({'|'.join(_WEEKDAYS)})$", self.alias.upper())
        return _WEEKDAYS.index(match[1]) if match else None

    @property
    def first_month(self) -> int:
        """From 0. As in pandas, YS-APR means years that start in April, and YE-MAR the same."""
        start, _, month = self.alias.lower().partition("-")
        if month not in MONTHS:
            return 0
        return (int(MONTHS[month]) - start.endswith("s")) % 12

    def start(self, times: pl.Series) -> pl.Series:
        unit = self.calendar.unit
        step = self.calendar.step
        if unit == "integer":
            first: int = self.times.sort()[0]
            return first + (times - first) // step * step
        if unit == "nanosecond":
            return times.dt.truncate(self.length)
        days = times.dt.date()
        if unit == "month":
            starts = days.dt.offset_by(f"-{self.first_month}mo").dt.truncate(self.length)
            return starts.dt.offset_by(f"{self.first_month}mo")
        if unit == "business_day":  # the weekend goes with Friday
            return (days.to_physical() - (days.dt.weekday() - 5).clip(0)).cast(pl.Date)
        # Day 4 of the epoch is a Monday.
        origin = 4 if self.last_weekday is None else 5 + self.last_weekday
        return (origin + (days.to_physical() - origin) // step * step).cast(pl.Date)

    def end(self, starts: pl.Series) -> pl.Series:
        if self.calendar.unit == "integer":
            return starts + self.calendar.step
        return starts.dt.offset_by(self.length)

    def label(self, starts: pl.Series) -> pl.Series:
        at_end = self.calendar.anchor == MONTH_END or self.last_weekday is not None
        return self.end(starts).dt.offset_by("-1d") if at_end else starts


def _aggregated(sheet: Sheet, table: pl.DataFrame, periods: _Periods, how: str) -> pl.DataFrame:
    keys = [name for name in (DEFAULT_ID, DEFAULT_TIME) if name in table.columns]
    regressors = table.drop(*keys, DEFAULT_TARGET, strict=False).schema
    if how == "last":
        table = table.sort(DEFAULT_TIME, maintain_order=True) if len(keys) == 1 else _sorted(table)
    results = [
        pl.col(name).mean() if kind.is_numeric() else pl.col(name).drop_nulls().last()
        for name, kind in regressors.items()
    ]
    if DEFAULT_TARGET in table.columns:
        table = table.with_columns(_VALUE.fill_nan(None))
        total = pl.when(_VALUE.count() > 0).then(_VALUE.sum())
        results.insert(
            0,
            {"sum": total, "mean": _VALUE.mean(), "last": _VALUE.drop_nulls().last()}[how].alias(
                DEFAULT_TARGET
            ),
        )
    table = table.with_columns(
        periods.label(periods.start(table[DEFAULT_TIME])).alias(DEFAULT_TIME)
    )
    if how == "sum" and DEFAULT_TARGET in table.columns and table[DEFAULT_TARGET].null_count():
        partial = table.group_by(keys).agg(short=_VALUE.has_nulls() & (_VALUE.count() > 0))
        if count := int(partial["short"].sum()):
            sheet.warn(
                f"missing values add nothing to {counted(count, 'sum')}, which may be too low."
            )
    grouped = table.group_by(keys, maintain_order=True).agg(results)
    stamp = (
        "last day"
        if periods.last_weekday is not None or periods.calendar.anchor == MONTH_END
        else "start"
    )
    averaged = "; regressors are averaged" if regressors else ""
    sheet.note(
        f"aggregate: the {how} of each period of {periods.alias}, stamped by its {stamp}{averaged}"
    )
    return _sorted(grouped) if DEFAULT_ID in keys else grouped.sort(DEFAULT_TIME)


def _sorted(table: pl.DataFrame) -> pl.DataFrame:
    """By time within each series, and the series in order of first appearance."""
    first = table.select(DEFAULT_ID).with_row_index().select(pl.col("index").min().over(DEFAULT_ID))
    return table.sort(pl.lit(first.to_series()), _TIME, maintain_order=True)


def _whole_periods(
    sheet: Sheet, table: pl.DataFrame, periods: _Periods, observed: pl.Series, how: str
) -> tuple[pl.DataFrame, pl.Series]:
    """Leave out a last period that the file does not see to its end. Also return those left."""
    starts = periods.start(observed)
    labels = periods.label(starts).unique(maintain_order=True)
    times, first, end = (_wall_ticks(part) for part in (observed, starts, periods.end(starts)))
    ends_early = _ends_early(times, first, end, by_day=periods.calendar.unit in ("day", "month"))
    if how == "sum" and not np.array_equal(times, _wall_ticks(labels)):
        sheet.late_start = _late_start(times, first, end, labels[:1], str(observed[0]))
    if len(labels) == 1:
        if ends_early:
            raise sheet.error(
                f"the only period, {labels[0]}, is incomplete: the rows end on {observed[-1]}. "
                "Wait for the rest of it, or pass a shorter --freq."
            )
        # Rows at a single time may be the period's totals, or only its first day's.
        pause = np.diff(times).max() if len(times) > 1 else _DAY
        if end[-1] - times[-1] > pause:
            sheet.warn(f"the only period may be incomplete: the rows end on {observed[-1]}.")
        return table, labels
    delay = times[0] - first[0]
    if sheet.late_start and (delay > 0.1 * (end[0] - first[0]) or delay >= np.diff(times).max()):
        sheet.assume(
            f"aggregate: the first period, {labels[0]}, may be incomplete: "
            f"the rows start on {observed[0]}"
        )
    if not ends_early:
        return table, labels
    sheet.assume(
        f"aggregate: left out the last period, {labels[-1]}, which is incomplete: "
        f"the rows end on {observed[-1]}"
    )
    is_last = pl.lit(labels[-1:]).first() == _TIME
    if table.width > 3:  # its regressors are still needed, as the first future ones
        return table.with_columns(pl.when(~is_last).then(_VALUE)), labels[:-1]
    return table.filter(~is_last), labels[:-1]


def _wall_ticks(times: pl.Series) -> np.ndarray:
    if times.dtype.is_integer():
        return times.cast(pl.Int64).to_numpy()
    if times.dtype == pl.Datetime:
        times = times.dt.replace_time_zone(None)
    return times.cast(pl.Datetime("us")).to_physical().to_numpy()


def _ends_early(times: np.ndarray, start: np.ndarray, end: np.ndarray, by_day: bool) -> bool:
    """Whether more rows were to come in the last period, to judge by the earlier ones."""
    days = np.unique(times // _DAY)
    if by_day and len(days) > 7:
        weekdays = np.unique(days % 7)
        open_days = np.isin(np.arange(days[0], days[-1] + 1) % 7, weekdays).sum()
        if len(days) >= 0.9 * open_days:  # there are rows on every day, or on every working day
            to_come = np.arange(days[-1] + 1, end[-1] // _DAY)
            midnight = times // _DAY * _DAY
            return bool(np.isin(to_come % 7, weekdays).any()) or _stops_short(
                times, midnight, midnight + _DAY
            )
    return _stops_short(times, start, end)


def _stops_short(times: np.ndarray, start: np.ndarray, end: np.ndarray) -> bool:
    """Whether the last period's rows stop further from its end than nearly any other's."""
    last = np.append(start[1:] != start[:-1], True)
    unseen = (end - times)[last]
    seen = (times - start)[last]
    if len(seen) < 2 or unseen[-1] <= np.diff(times).min() or seen[-1] >= seen[:-1].max():
        return False
    return bool(unseen[-1] > np.quantile(unseen[:-1], 0.98, method="higher"))


def _late_start(
    times: np.ndarray, start: np.ndarray, end: np.ndarray, period: pl.Series, first_time: str
) -> LateStart | None:
    """If the first period waits longer for a row than any other: certain if no pause is as long."""
    delay, *others = (times - start)[np.append(True, start[1:] != start[:-1])]
    pause = np.diff(times).max(initial=0)
    is_overnight = delay <= pause and delay < _DAY < end[0] - start[0]
    if delay <= max(others, default=0) or is_overnight:
        return None
    is_certain = delay > max(pause, 0 if others else _LONG_WEEKEND) and len(times) > 1
    return LateStart(period, first_time, bool(is_certain))


def _with_zeros(
    sheet: Sheet, table: pl.DataFrame, observed: pl.Series, freq: str | int | None
) -> pl.DataFrame:
    """Give each series a row at every step from its first row to the file's last value."""
    steps = _every_step(sheet, table, observed, freq)
    first = table.group_by(DEFAULT_ID, maintain_order=True).agg(_TIME.min())
    start = steps.search_sorted(first[DEFAULT_TIME]).cast(pl.Int64)
    if (len(steps) - start).sum() > MAX_ROWS:
        raise sheet.error("--absent zero would make too many rows. Check the times and --freq.")
    full = first.select(DEFAULT_ID, step=pl.int_ranges(pl.lit(start), len(steps)))
    full = full.filter(pl.col("step").list.len() > 0).explode("step")
    full = full.select(DEFAULT_ID, steps.gather(full["step"]).alias(DEFAULT_TIME))
    absent = full.join(table, on=[DEFAULT_ID, DEFAULT_TIME], how="anti")
    if not absent.height:
        return table
    regressors = table.columns[3:]
    carried = "; they keep the regressors of the row before" if regressors else ""
    sheet.note(f"absent: {counted(absent.height, 'period')} without a row counted as 0{carried}")
    zeros = absent.with_columns(pl.lit(0.0).alias(DEFAULT_TARGET))
    table = _sorted(pl.concat([table, zeros], how="diagonal"))
    if not regressors:
        return table
    is_added = pl.struct(DEFAULT_ID, DEFAULT_TIME).is_in(absent.to_struct().implode())
    return table.with_columns(
        pl.when(is_added).then(pl.col(name).forward_fill()).otherwise(pl.col(name))
        for name in regressors
    )


def _every_step(
    sheet: Sheet, table: pl.DataFrame, observed: pl.Series, freq: str | int | None
) -> pl.Series:
    """The times from the file's first value to its last, on the grid that all series share."""
    if len(observed) == 1:
        return observed
    try:
        panel = read_panel(pl.DataFrame({DEFAULT_TIME: observed, DEFAULT_TARGET: 0.0}), freq=freq)
    except InputError as error:
        raise _no_common_grid(sheet) from error
    position = np.arange(len(panel.values))
    steps = panel.table(np.zeros_like(position), {}, position)[DEFAULT_TIME].cast(observed.dtype)
    # Weekly series on different weekdays would together pass for daily ones.
    own = table.select(DEFAULT_ID, step=steps.search_sorted(table[DEFAULT_TIME]).cast(pl.Int64))
    gaps = own.select(
        pl.col("step").diff().abs().filter(pl.col(DEFAULT_ID) == pl.col(DEFAULT_ID).shift())
    )[:, 0]
    if freq is None and len(gaps) > 10 and (gaps > 1).all():
        raise _no_common_grid(sheet)
    return steps


def _no_common_grid(sheet: Sheet) -> InputError:
    return sheet.error(
        "--absent zero needs the times of all series on one regular grid. Put the rows into "
        "periods with --aggregate sum --freq MS, or with another step such as W or D."
    )
