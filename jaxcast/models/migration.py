"""Read earlier versions of the model file as the current one."""

from collections import ChainMap
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxcast.design.repairs import Repairs
from jaxcast.engine.membership import Membership
from jaxcast.engine.models import Orders
from jaxcast.engine.transform import Transform
from jaxcast.limits import MAX_PERIOD
from jaxcast.models.soundness import Unsound


def from_version_1(
    document: dict[str, Any], arrays: Mapping[str, np.ndarray]
) -> tuple[dict[str, Any], Mapping[str, np.ndarray]]:
    """Version 1 had one season for the whole panel, and orders in rows of (p, d, q, P, D, Q)."""
    layout = document["layout"]
    if not 1 <= layout["period"] <= MAX_PERIOD:
        raise Unsound("its period is impossible")
    n = len(arrays["models/series"])
    transform = Transform.identity(n).set(power=arrays["models/power"], unit=arrays["models/unit"])
    added = transform.to_arrays("models/transform")
    added |= {"models/spikes": np.zeros(n), "models/start": np.zeros(n, np.int64)}
    added |= Membership.none(n).to_arrays("models/membership")
    added["season"] = np.full(len(arrays["status"]), document["season"], np.int64)
    repairs = Repairs.none(len(arrays["status"]))
    added |= repairs.histories.to_arrays("histories") | repairs.effects.to_arrays("effects")
    for table in ("models", "candidates"):
        orders = _orders(arrays[f"{table}/orders"], layout["period"])
        added |= orders.to_arrays(f"{table}/orders")
    changed = {
        "room": [layout[name] for name in "pqPQ"],
        "direct": [j for j, is_direct in enumerate(layout["direct"]) if is_direct],
    }
    return document | changed | _estimator(document), ChainMap(added, arrays)  # type: ignore[arg-type]


def _orders(rows: np.ndarray, period: int) -> Orders:
    # Values beyond 16 bits must stay impossible.
    p, d, q = np.clip(rows, -1, 2**14).astype(np.int16).reshape(-1, 2, 3).transpose(2, 0, 1)
    return Orders(p, d, q, np.tile(np.array([1, period], np.int16), (len(rows), 1)))


def _estimator(document: dict[str, Any]) -> dict[str, Any]:
    """Version 1 named a user's subclass, which only its settings identify."""
    name = document["estimator"]
    # Nothing was repaired then.
    settings = document["settings"] | {"holidays": None, "outliers": False, "bounds": None}
    kind = "ARIMA" if "order" in settings else "AutoARIMA" if "stepwise" in settings else None
    kind = kind or "EnsembleARIMA"
    if name != kind:
        settings = settings | {"alias": settings["alias"] or name}
    return {"estimator": kind, "settings": settings}
