"""Simulated futures of a fitted panel."""

from typing import Any

import jax
import numpy as np

from jaxcast import limits
from jaxcast.core.shocks import draw
from jaxcast.engine.kernels import jax_scope
from jaxcast.engine.paths import simulate_models
from jaxcast.limits import check_answer_size
from jaxcast.models import options
from jaxcast.models.forecasts import future_table
from jaxcast.models.state import State


def simulate(
    state: State, h: Any, paths: Any, X_df: Any, shocks: Any, df: float | None, seed: Any
) -> Any:
    """Check the arguments of `Fitted.simulate`, and draw."""
    h = options.horizon(h)
    paths = limits.whole_number("paths", paths, 1, limits.MAX_ANSWER)
    panel = state.design.panel
    runtime = state.runtime()
    check_answer_size(panel.n_series, paths, h, 4)
    ahead = state.future(X_df, h)
    shape = paths, panel.n_series, ahead.reach
    with jax_scope(runtime.backend_for(panel.n_series * paths).place):
        key = jax.random.key(limits.whole_number("seed", seed, 0, 2**63 - 1))
        draws = np.asarray(draw(key, shocks, shape, np.float64, df), float)
    future = ahead.regressors
    models = state.forecasters
    bootstrap = isinstance(shocks, str) and shocks == "bootstrap"
    rng = np.random.default_rng(seed)
    series = state.series
    offset = rng.random(len(series))
    finish = state.finish(ahead.reach)
    floor = state.floor_under(finish)
    draws = draws.swapaxes(0, 1)
    y = simulate_models(series, models, future, draws, bootstrap, floor, runtime, offset)
    if len(state.spikes.past):
        spikes = state.spikes_ahead(ahead.reach).drawn(rng.random(shape))
        finish = finish._replace(effect=finish.effect + spikes)
    y = finish.apply(y.swapaxes(0, 1)).transpose(1, 2, 0)
    y = ahead.at_leads(y).swapaxes(1, 2)
    if (models.weight < 1).any():  # else path numbers would tie the series' members together
        order = rng.random((panel.n_series, paths, 1)).argsort(1)
        y = np.take_along_axis(y, order, 1)
    if panel.is_array:
        return y[0] if panel.is_single else y.swapaxes(0, 1)
    columns = {"path": np.arange(paths)[None, None], state.name: y.swapaxes(1, 2)}
    return future_table(panel, np.arange(panel.n_series), h, columns, paths, ahead.covered)
