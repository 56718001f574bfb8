"""Read a study's TOML file, and check all of it before any work is done."""

import difflib
import tomllib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import jax

from jaxcast import limits
from jaxcast.api.estimators import ARIMA
from jaxcast.core.process import Process
from jaxcast.errors import InputError
from jaxcast.estimate.request import Request
from jaxcast.models import options

MAX_REPLICATIONS = 10**10
MAX_LENGTH = 100_000
AXES = ("lead", "n", "truth")

_REQUIRED = ("replications", "n", "horizon", "truth", "method")
_DEFAULTS = {"seed": 0, "level": 95, "chunk": None, "df": None, "title": "", "plot_by": "lead"}
_PROCESS_KEYS = ("ar", "ma", "sar", "sma", "d", "D", "period", "mean", "sigma2")
_KNOWN_KEYS = ("forecast", "model")
_ESTIMATOR_KEYS = ("order", "seasonal_order", "period", "constant", "starts", "fixed")


class Known(NamedTuple):
    """Forecast with given coefficients; without a `model`, with the true ones."""

    forecast: str
    model: Process | None


class Estimated(NamedTuple):
    """Fit each replication, and forecast with its estimates."""

    estimator: ARIMA
    intervals: str


class Study(NamedTuple):
    """Every method is scored on the same series, for each truth and each length."""

    title: str
    truths: dict[str, Process]
    lengths: list[int]
    methods: dict[str, Known | Estimated]
    horizon: int
    level: float
    replications: int
    seed: int
    chunk: int | None
    df: float | None  # of Student-t shocks; without it they are Gaussian
    plot_by: str


def read_study(path: str | Path, **overrides: Any) -> Study:
    """The study in a file. `overrides` that are not None replace its settings."""
    try:
        table = tomllib.loads(Path(path).read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the name.") from error
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path} is not TOML in UTF-8: {error}. Correct it.") from error
    given = {key: value for key, value in overrides.items() if value is not None}
    with within(str(path)), jax.enable_x64(True):
        return _study(table | given)


@contextmanager
def within(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _check_keys(table: Mapping[str, Any], allowed: Sequence[str]) -> None:
    for key in table:
        if key not in allowed:
            close = difflib.get_close_matches(key, allowed, 1)
            hint = f"Did you mean {close[0]!r}?" if close else f"Use {', '.join(allowed)}."
            raise InputError(f"Unknown key {key!r}. {hint}")


def _study(table: dict[str, Any]) -> Study:
    _check_keys(table, (*_REQUIRED, *_DEFAULTS))
    if missing := [key for key in _REQUIRED if key not in table]:
        raise InputError(f"The study lacks {', '.join(missing)}. See docs/studies.md.")
    table = _DEFAULTS | table
    levels = options.levels([table["level"]])
    df = table["df"]
    if df is not None and not (isinstance(df, int | float) and 2 < df < float("inf")):
        raise InputError(f"df must be a finite number above 2, for a finite variance, not {df!r}.")
    lengths = table["n"] if isinstance(table["n"], list) and table["n"] else [table["n"]]
    return Study(
        title=str(table["title"]),
        lengths=sorted({limits.whole_number("n", n, 1, MAX_LENGTH) for n in lengths}),
        horizon=limits.whole_number("horizon", table["horizon"], 1, limits.MAX_HORIZON),
        level=levels[0],
        replications=limits.whole_number(
            "replications", table["replications"], 2, MAX_REPLICATIONS
        ),
        seed=limits.whole_number("seed", table["seed"], 0, 2**63 - 1),
        chunk=options.optional_number("chunk", table["chunk"], 1, MAX_REPLICATIONS),
        df=df,
        plot_by=options.choice("plot_by", table["plot_by"], AXES),
        truths=_named("truth", table["truth"], _process),
        methods=_named("method", table["method"], _method),
    )


def _named(kind: str, tables: Any, build: Callable[[dict[str, Any]], Any]) -> dict[str, Any]:
    if not (isinstance(tables, list) and tables and all(isinstance(x, dict) for x in tables)):
        raise InputError(f"Give each {kind} as a table headed [[{kind}]], with two brackets.")
    built = {}
    for number, table in enumerate(tables, 1):
        with within(f"[[{kind}]] {number}"):
            name = table.get("name")
            item = build({key: value for key, value in table.items() if key != "name"})
            if not (isinstance(name, str) and name) or name in built:
                raise InputError(f'Give it a name of its own, as in name = "{kind} {number}".')
            built[name] = item
    return built


def _process(table: Any) -> Process:
    if not isinstance(table, dict):
        raise InputError(f"model must be a table, such as {{ ar = [0.5] }}, not {table!r}.")
    _check_keys(table, _PROCESS_KEYS)
    process = Process(**table)
    if process.batch_shape:
        raise InputError("Give one model: a flat list for coefficients, a number for the rest.")
    if not process.replace(d=0, D=0).is_stationary():
        raise InputError("The AR part is not stationary. Give unit roots as d or D.")
    return process


def _method(table: dict[str, Any]) -> Known | Estimated:
    _check_keys(table, (*_KNOWN_KEYS, *_ESTIMATOR_KEYS, "intervals"))
    known = [key for key in table if key in _KNOWN_KEYS]
    fitted = [key for key in table if key not in _KNOWN_KEYS]
    if known and fitted:
        raise InputError(
            f"{known[0]} is for known coefficients, and {fitted[0]} for fitted ones. Remove one."
        )
    if not fitted:
        method = options.choice("forecast", table.get("forecast", "exact"), ("exact", "truncated"))
        return Known(method, _process(table["model"]) if "model" in table else None)
    if "order" not in table and "seasonal_order" not in table:
        raise InputError(f"{fitted[0]} is for a fitted model. Add its order = [p, d, q].")
    intervals = table.pop("intervals", "normal")
    table.setdefault("period", 1)
    estimator = ARIMA(**table, progress=False)
    Request.checked(estimator.order, estimator.seasonal_order, estimator.period or 1, None)
    return Estimated(estimator, options.choice("intervals", intervals, ("normal", "estimation")))
