"""The flags that say what to forecast and what to write."""

from dataclasses import dataclass
from typing import Annotated, Literal

from jaxcast import limits
from jaxcast.cli.flags import values
from jaxcast.cli.flags.groups import panel
from jaxcast.cli.flags.values import flag_name, within
from jaxcast.errors import InputError

DEFAULT_ALIAS = "forecast"

forecast_option = panel("Forecast")
output_option = panel("Output")

Output = Annotated[
    str | None,
    output_option(
        ".csv, .tsv, .parquet or .xlsx. Default: CSV on standard output.", "FILE", "--output", "-o"
    ),
]
Future = Annotated[str | None, forecast_option("The regressors' future values.", "FILE")]
Page = Annotated[
    str | None,
    output_option(
        "Write a page with the total and the series to look at.", "FILE.html", "--report"
    ),
]
SplitId = Annotated[
    bool,
    output_option(
        "Add the columns that make up the id, such as store and item.", None, "--split-id"
    ),
]
Intervals = Annotated[
    Literal["normal", "estimation", "bootstrap", "conformal"] | None,
    forecast_option("normal (default), estimation, bootstrap or conformal.", "KIND"),
]
PlotKind = Annotated[
    Literal["forecast", "diagnostics", "sensitivity"] | None,
    output_option("What --plot draws: forecast (default), diagnostics or sensitivity.", "KIND"),
]


def check_split_id(split_id: bool, has_id_parts: bool) -> None:
    if split_id and not has_id_parts:
        raise InputError(
            "--split-id applies only where several columns make up the id. "
            "Name them when the data is read, as in --id-col store,item."
        )


@dataclass(frozen=True)
class AheadFlags:
    horizon: Annotated[
        int, forecast_option("Steps to forecast.", "H", callback=within(1, limits.MAX_HORIZON))
    ]
    level: Annotated[
        list[str] | None,
        forecast_option("Interval levels, or none. Repeatable. Default: 80,95.", "PERCENTS"),
    ] = None
    alias: Annotated[
        str | None, forecast_option("The name of the forecast column. Default: forecast.", "NAME")
    ] = None

    def __post_init__(self) -> None:
        if self.alias in ("", "unique_id", "ds", "y", "cutoff"):
            raise InputError(f"--alias cannot be {self.alias!r}. Choose another column name.")
        self.levels()

    def levels(self) -> list[float]:
        from jaxcast.models import options

        texts = [text.lower().removesuffix("%") for text in values.items(self.level or ["80,95"])]
        form = "percentages such as 80,95, or none alone"
        given = [] if texts == ["none"] else [values.number(x, "--level", form) for x in texts]
        try:
            return options.levels(given)
        except InputError as error:
            raise InputError(str(error).replace("A level", "--level")) from None


@dataclass(frozen=True)
class IntervalFlags:
    intervals: Intervals = None
    paths: Annotated[
        int | None,
        forecast_option(
            "Bootstrap paths. Default: 1000.", "N", callback=within(2, limits.MAX_ANSWER)
        ),
    ] = None
    seed: Annotated[
        int | None, forecast_option("Bootstrap seed. Default: 0.", "N", callback=within(0, 2**63))
    ] = None
    cumulative: Annotated[
        bool,
        forecast_option("Give the total up to each step, with its interval.", None, "--cumulative"),
    ] = False

    def check(self, ahead: AheadFlags) -> None:
        for name in ("paths", "seed"):
            if getattr(self, name) is not None and self.intervals != "bootstrap":
                raise InputError(f"{flag_name(name)} applies only to --intervals bootstrap.")
        if self.intervals and not ahead.levels():
            raise InputError("--intervals does not apply with --level none.")
        if self.paths:
            limits.whole_number("--paths", self.paths, 2, limits.MAX_ANSWER // ahead.horizon)


@dataclass(frozen=True)
class ReportFlags:
    summary: Annotated[
        str | None, output_option("Write a row a series: its model, fit and status.", "FILE")
    ] = None
    coefficients: Annotated[
        str | None, output_option("Write the estimates and their standard errors.", "FILE")
    ] = None
    outlier_list: Annotated[
        str | None, output_option("Write a row an outlier: its time, kind and effect.", "FILE")
    ] = None

    def paths(self) -> dict[str, str]:
        return {name: path for name, path in vars(self).items() if path is not None}


@dataclass(frozen=True)
class PlotFlags:
    plot: Annotated[str | None, output_option("Draw to a .png, .svg or .pdf.", "FILE")] = None
    series: Annotated[
        list[str] | None,
        output_option("A series to draw. Repeatable. Default: the largest few.", "ID"),
    ] = None

    def check(self, kind: str | None = None) -> None:
        from jaxcast.plots.views import check_count

        if self.plot is None and (self.series or kind):
            flag = "--series" if self.series else "--plot-kind"
            raise InputError(f"{flag} applies only to a picture. Add --plot FILE.")
        check_count(len(set(self.series or ())))
