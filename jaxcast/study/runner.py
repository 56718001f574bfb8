"""Run a study in chunks.

Replications are drawn and summed in blocks whose size and random key do not depend on the chunk
size, and a fit does not depend on its neighbours. So on a CPU neither does any digit of the result.
"""

from collections.abc import Callable
from functools import partial
from itertools import product

import jax
import numpy as np
import polars as pl
from jax import Array

from jaxcast.core.accuracy import forecast_mse
from jaxcast.core.forecasting import forecast
from jaxcast.core.process import Process
from jaxcast.core.simulation import simulate
from jaxcast.engine.kernels import Place, jax_scope
from jaxcast.engine.runtime import Runtime, progress_bar
from jaxcast.models.intervals import predict
from jaxcast.models.state import State, fit_panel
from jaxcast.study.config import Estimated, Known, Study, within
from jaxcast.study.scores import Predictions, Tally
from jaxcast.tables.reading import read_panel

_BLOCK = 500
_VALUES_A_CHUNK = 2**21
_LONGEST_CHUNK = 20_000
# An accelerator needs this much more to keep its lanes full.
_ACCELERATOR_FACTOR = 8


def run_study(study: Study, progress: bool = True) -> pl.DataFrame:
    """A row for each truth, length, method and lead."""
    cells = list(product(study.truths, study.lengths))
    place = Runtime().backend_for(study.replications).place
    tables = []
    bar = progress_bar()
    bar.disable |= not progress
    with bar, jax.enable_x64(True):
        task = bar.add_task("", total=len(cells) * study.replications)
        for name, n in cells:
            bar.update(task, description=f"Truth {list(study.truths).index(name) + 1}, n = {n}")
            with within(f"Truth {name!r} with n = {n}"):
                tallies = _run_cell(study, study.truths[name], n, place, partial(bar.advance, task))
            tables += [_rows(study, name, n, method, tally) for method, tally in tallies.items()]
    return pl.concat(tables)


def _run_cell(
    study: Study, truth: Process, n: int, place: Place, advance: Callable[[int], None]
) -> dict[str, Tally]:
    fitting = max(_VALUES_A_CHUNK // (n + study.horizon), 1)
    block = min(_BLOCK, fitting)
    usual = min(fitting, _LONGEST_CHUNK) * (_ACCELERATOR_FACTOR if place.accelerated else 1)
    chunk = -(-(study.chunk or usual) // block) * block
    tallies = {name: Tally(study.horizon) for name in study.methods}
    for first in range(0, study.replications, chunk):
        count = min(chunk, study.replications - first)
        numbers = np.arange(first // block, -(-(first + count) // block))
        # A CPU takes one block at a time, and an accelerator the whole chunk.
        calls = [numbers] if place.accelerated else np.split(numbers, len(numbers))
        with jax_scope(place):
            series = np.concatenate([_draw(study, truth, n, block, x) for x in calls])
        past = series[:, :n]
        future = series[:count, n:]
        fits: dict[str, State] = {}
        for name, method in study.methods.items():
            if isinstance(method, Known):
                with jax_scope(place):
                    found = _from_known(study, method, truth, np.split(past, len(calls)))
            else:
                found = _from_fit(study, method, past[:count], fits)
            for start in range(0, count, block):
                rows = slice(start, min(start + block, count))
                tallies[name].add(future[rows], Predictions(*(x[rows] for x in found)))
        advance(count)
    return tallies


def _draw(study: Study, truth: Process, n: int, block: int, numbers: np.ndarray) -> np.ndarray:
    """The series of these blocks.

    Truths share their shocks, which makes the differences between them more precise.
    """
    shocks = "normal" if study.df is None else "t"

    def draw(number: int | np.ndarray | Array) -> Array:
        key = jax.random.fold_in(jax.random.key(study.seed), number)
        return simulate(key, truth, n + study.horizon, block, shocks, df=study.df)

    series = draw(int(numbers[0])) if len(numbers) == 1 else jax.vmap(draw)(numbers)
    return np.asarray(series).reshape(-1, n + study.horizon)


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
