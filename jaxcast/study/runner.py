"""Run a study in chunks.

Replications are drawn and summed in blocks whose size and random key do not depend on the chunk
size, and a fit does not depend on its neighbours. So neither does any digit of the result.
"""

from collections.abc import Callable
from itertools import product

import jax
import numpy as np
import polars as pl

from jaxcast.core.accuracy import forecast_mse
from jaxcast.core.forecasting import forecast
from jaxcast.core.process import Process
from jaxcast.core.simulation import simulate
from jaxcast.engine.runtime import progress_bar
from jaxcast.models.intervals import predict
from jaxcast.models.state import State, fit_panel
from jaxcast.study.config import Estimated, Known, Study, within
from jaxcast.study.scores import Predictions, Tally
from jaxcast.tables.reading import read_panel

_BLOCK = 500
_VALUES_A_CHUNK = 2**21
_LONGEST_CHUNK = 20_000


def run_study(study: Study, progress: bool = True) -> pl.DataFrame:
    """A row for each truth, length, method and lead."""
    cells, tables, bar = list(product(study.truths, study.lengths)), [], progress_bar()
    bar.disable |= not progress
    with bar, jax.enable_x64(True):
        task = bar.add_task("", total=len(cells) * study.replications)
        for name, n in cells:
            bar.update(task, description=f"Truth {list(study.truths).index(name) + 1}, n = {n}")
            with within(f"Truth {name!r} with n = {n}"):
                tallies = _run_cell(study, study.truths[name], n, lambda x: bar.advance(task, x))
            tables += [_rows(study, name, n, method, tally) for method, tally in tallies.items()]
    return pl.concat(tables)


def _run_cell(
    study: Study, truth: Process, n: int, advance: Callable[[int], None]
) -> dict[str, Tally]:
    fitting = max(_VALUES_A_CHUNK // (n + study.horizon), 1)
    block = min(_BLOCK, fitting)
    chunk = -(-(study.chunk or min(fitting, _LONGEST_CHUNK)) // block) * block
    tallies = {name: Tally(study.horizon) for name in study.methods}
    for first in range(0, study.replications, chunk):
        count = min(chunk, study.replications - first)
        numbers = range(first // block, -(-(first + count) // block))
        series = np.concatenate([_draw(study, truth, n, block, number) for number in numbers])
        past, future, fits = series[:, :n], series[:count, n:], dict[str, State]()
        for name, method in study.methods.items():
            if isinstance(method, Known):
                found = _from_known(study, method, truth, np.split(past, len(numbers)))
            else:
                found = _from_fit(study, method, past[:count], fits)
            for start in range(0, count, block):
                rows = slice(start, min(start + block, count))
                tallies[name].add(future[rows], Predictions(*(x[rows] for x in found)))
        advance(count)
    return tallies


def _draw(study: Study, truth: Process, n: int, block: int, number: int) -> np.ndarray:
    """Truths share their shocks, which makes the differences between them more precise."""
    key = jax.random.fold_in(jax.random.key(study.seed), number)
    shocks = "normal" if study.df is None else "t"
    return np.asarray(simulate(key, truth, n + study.horizon, block, shocks, df=study.df))


def _from_known(
    study: Study, method: Known, truth: Process, blocks: list[np.ndarray]
) -> Predictions:
    model = truth if method.model is None else method.model
    found = (forecast(model, y, study.horizon, method.forecast) for y in blocks)
    point, low, high = np.concatenate([(f.mean, *f.interval(study.level)) for f in found], axis=1)
    return Predictions(point, low, high, np.zeros(len(point), bool))


def _from_fit(
    study: Study, method: Estimated, past: np.ndarray, fits: dict[str, State]
) -> Predictions:
    """Methods that differ only in their intervals share an entry in `fits`."""
    settings = repr(method.estimator)
    if settings not in fits:
        fits[settings] = fit_panel(method.estimator, read_panel(past))
    state = fits[settings]
    found = predict(state, study.horizon, study.level, None, method.intervals, paths=2, seed=0)
    return Predictions(found.point, *found.bounds[study.level], state.outcome.report.status != 0)


def _rows(study: Study, truth: str, n: int, method: str, tally: Tally) -> pl.DataFrame:
    lead = np.arange(1, study.horizon + 1)
    least = np.asarray(forecast_mse(study.truths[truth], study.horizon))
    return pl.DataFrame(
        {"truth": truth, "n": n, "method": method, "lead": lead}
        | tally.columns()
        | {"least_mse": least}
        | {"scored": tally.scored, "failed": tally.failed, "flagged": tally.flagged}
    ).cast({pl.Int32: pl.Int64})
