"""Tables with given times, and ways to look at a panel."""

import json

import numpy as np
import pandas as pd

from jaxcast.tables.panel import Panel


def series(times, id_="a"):
    return pd.DataFrame({"unique_id": id_, "ds": times, "y": np.arange(len(times), dtype=float)})


def future(panel, i, h):
    return panel.table(np.full(h, i), {}, panel.lengths[i] + np.arange(h))["ds"]


def whole(panel):
    owner = np.repeat(np.arange(panel.n_series), panel.lengths)
    regressors = dict(zip(panel.regressor_names, panel.regressors.T, strict=True))
    position = np.arange(len(owner)) - panel.offsets[owner]
    return panel.table(owner, {"y": panel.values} | regressors, position)


def saved(panel):
    meta, arrays = panel.to_state()
    assert all(array.dtype.kind in "if" for array in arrays.values())
    return Panel.from_state(json.loads(json.dumps(meta)), arrays)
