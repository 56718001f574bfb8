"""The flags that choose and set up an estimator."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, Literal

import jaxcast
from jaxcast import limits
from jaxcast.cli.flags import values
from jaxcast.cli.flags.groups import panel
from jaxcast.cli.flags.values import flag_name, within
from jaxcast.errors import InputError
from jaxcast.estimate.orders import checked_period

if TYPE_CHECKING:
    from jaxcast.api.estimators import Estimator

_model, _given, _search = panel("Model"), panel("Given order"), panel("Search (auto, ensemble)")
_run = panel("Running")

_CLASSES = {"arima": "ARIMA", "auto": "AutoARIMA", "ensemble": "EnsembleARIMA"}
_ONLY_FOR = {
    ("arima",): ("order", "seasonal_order", "constant", "starts", "fixed"),
    ("auto", "ensemble"): ("max_p", "max_q", "max_seasonal_p", "max_seasonal_q"),
    ("auto",): (
        "max_d", "differences", "seasonal_differences", "criterion", "exhaustive", "no_drift",
    ),
    ("ensemble",): ("no_log",),
}  # fmt: skip
_IN_PYTHON = {
    "max_seasonal_p": "max_P",
    "max_seasonal_q": "max_Q",
    "differences": "d",
    "seasonal_differences": "D",
}
_TURNS_OFF = {"exhaustive": "stepwise", "no_drift": "drift", "no_log": "log"}

Device = Annotated[str | None, _run("cpu, gpu or some, as in gpu:0,1. Default: all.", "NAME")]
Scheduler = Annotated[str | None, _run("Fit on the Dask cluster at this address.", "ADDRESS")]
Quiet = Annotated[bool, _run("Show only warnings and errors.", None, "--quiet", "-q")]


def _limit(text: str, highest: int) -> Any:
    return _search(text, "N", callback=within(0, highest))


@dataclass(frozen=True)
class ModelFlags:
    """None means that a flag was not given."""

    model: Annotated[
        Literal["arima", "auto", "ensemble"] | None,
        _model("arima, auto or ensemble. Default: arima with --order, else auto.", "KIND"),
    ] = None
    period: Annotated[
        int | None,
        _model(
            "Steps in a season; 1 for none. Default: from the dates.",
            "N",
            callback=within(1, limits.MAX_PERIOD),
        ),
    ] = None
    transform: Annotated[str | None, _model("log, auto or a Box-Cox power.", "KIND")] = None
    bias_adjust: Annotated[
        bool, _model("Forecast the mean, not the median, after a transform.", None, "--bias-adjust")
    ] = False
    fourier: Annotated[
        list[str] | None, _model("K harmonics of a season, as in 365.25:3. Repeatable.", "PERIOD:K")
    ] = None
    order: Annotated[str | None, _given("AR order, differences and MA order.", "p,d,q")] = None
    seasonal_order: Annotated[str | None, _given("The same for the season.", "P,D,Q")] = None
    constant: Annotated[
        bool | None, _given("A mean or drift. Default: only without differences.")
    ] = None
    starts: Annotated[
        int | None,
        _given("Searches for the maximum a series.", "N", callback=within(1, limits.MAX_STARTS)),
    ] = None
    fixed: Annotated[
        list[str] | None, _given("Hold a term, as in ar2=0. Repeatable.", "NAME=VALUE")
    ] = None
    max_p: Annotated[int | None, _limit("Highest AR order.", limits.MAX_ORDER)] = None
    max_q: Annotated[int | None, _limit("Highest MA order.", limits.MAX_ORDER)] = None
    max_seasonal_p: Annotated[
        int | None, _limit("Highest seasonal AR order.", limits.MAX_SEASONAL_ORDER)
    ] = None
    max_seasonal_q: Annotated[
        int | None, _limit("Highest seasonal MA order.", limits.MAX_SEASONAL_ORDER)
    ] = None
    max_d: Annotated[int | None, _limit("auto: most differences.", limits.MAX_DIFFERENCES)] = None
    differences: Annotated[
        int | None, _limit("auto: d, in place of the test.", limits.MAX_DIFFERENCES)
    ] = None
    seasonal_differences: Annotated[
        int | None, _limit("auto: D, in place of the test.", limits.MAX_DIFFERENCES)
    ] = None
    criterion: Annotated[
        Literal["aicc", "aic", "bic"] | None, _search("auto: aicc (default), aic or bic.", "NAME")
    ] = None
    exhaustive: Annotated[
        bool | None, _search("auto: try every order within the limits.", None, "--exhaustive")
    ] = None
    no_drift: Annotated[bool | None, _search("auto: allow no drift.", None, "--no-drift")] = None
    no_log: Annotated[
        bool | None, _search("ensemble: leave out the models of logs.", None, "--no-log")
    ] = None
    device: Device = None
    dtype: Annotated[
        Literal["float64", "float32"], _run("float64 (default), or float32 for the search.", "TYPE")
    ] = "float64"

    def __post_init__(self) -> None:
        for kinds, names in _ONLY_FOR.items():
            for name in names:
                if self.kind not in kinds and getattr(self, name) is not None:
                    raise self._not_for_this_model(name, kinds)
        if self.kind == "arima" and self.order is None:
            raise InputError("Give --order too, such as --order 0,1,1, or leave all to the search.")
        if self.max_d is not None and self.differences is not None:
            raise InputError("--max-d limits the test that --differences replaces. Keep one.")
        if self.bias_adjust and self.transform is None and self.kind != "ensemble":
            raise InputError("--bias-adjust applies only with --transform or --model ensemble.")
        self._settings()

    @property
    def kind(self) -> str:
        has_order = self.order is not None or self.seasonal_order is not None
        return self.model or ("arima" if has_order else "auto")

    def estimator(self, alias: str | None, progress: bool) -> "Estimator":
        """This imports JAX."""
        kind = getattr(jaxcast, _CLASSES[self.kind])
        return kind(**self._settings(), alias=alias, progress=progress)

    def describe(self, default_period: int) -> str:
        period = self.period or (
            1 if default_period in (_fourier(self.fourier) or {}) else default_period
        )
        if self.kind != "arima":
            return f"{_CLASSES[self.kind]}, " + (f"period {period}" if period > 1 else "no season")
        given = self._given_order()
        order, seasonal = (f"({','.join(map(str, given[x]))})" for x in ("order", "seasonal_order"))
        is_seasonal = any(given["seasonal_order"])
        return f"ARIMA{order}" + (f"{seasonal}[{period}]" if is_seasonal else ", no season")

    def _not_for_this_model(self, name: str, kinds: tuple[str, ...]) -> InputError:
        flag = flag_name(name if getattr(self, name) is not False else f"no_{name}")
        if self.model:
            reason = f"not to --model {self.model}"
        else:
            reason = "not to a given --order" if self.kind == "arima" else "and the default is auto"
        wanted = "a given --order" if kinds == ("arima",) else f"--model {' or '.join(kinds)}"
        return InputError(f"{flag} applies only to {wanted}, {reason}.")

    def _settings(self) -> dict[str, Any]:
        """The estimator's arguments."""
        names = [name for names in _ONLY_FOR.values() for name in names]
        names += ["period", "bias_adjust", "device", "dtype"]
        settings = {
            _TURNS_OFF.get(name) or _IN_PYTHON.get(name, name): name not in _TURNS_OFF and value
            for name in names
            if (value := getattr(self, name)) is not None
        }
        settings |= {"transform": _transform(self.transform), "fourier": _fourier(self.fourier)}
        return settings | (self._given_order() if self.order is not None else {})

    def _given_order(self) -> dict[str, Any]:
        order = values.orders(self.order or "", "--order", "pdq", limits.MAX_ORDER)
        text = "0,0,0" if self.seasonal_order is None else self.seasonal_order
        seasonal = values.orders(text, "--seasonal-order", "PDQ", limits.MAX_SEASONAL_ORDER)
        checked_period(order + seasonal, self.period or 2)
        fixed = values.pairs(self.fixed, "=", "--fixed", "NAME=VALUE, such as ar2=0")
        return {"order": order, "seasonal_order": seasonal, "fixed": fixed or None}


def _transform(text: str | None) -> str | float | None:
    from jaxcast.models import options

    if text is None or text in ("log", "auto"):
        return text
    return options.transform(values.number(text, "--transform", "log, auto or a Box-Cox power"))


def _fourier(texts: list[str] | None) -> dict[float, int] | None:
    from jaxcast.models import options

    form = "PERIOD:K, such as 365.25:3"
    seasons = {
        values.number(period, "--fourier", form): int(count) if count.is_integer() else count
        for period, count in values.pairs(texts, ":", "--fourier", form).items()
    }
    return options.fourier(seasons)
