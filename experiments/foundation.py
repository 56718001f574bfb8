"""Amazon's Chronos-2 as a peer. It needs `pip install chronos-forecasting`, and a download."""

from functools import cache
from typing import Any

import numpy as np

NAME = "Chronos-2"
_QUANTILES = {"lo-95": 0.025, "mean": 0.5, "hi-95": 0.975}


@cache
def _pipeline() -> Any:
    from chronos import Chronos2Pipeline

    return Chronos2Pipeline.from_pretrained("amazon/chronos-2", device_map="cpu")


def forecast(histories: list[np.ndarray], h: int) -> dict[str, np.ndarray]:
    """Medians and 95% intervals of each series alone, named as jaxcast names those of arrays."""
    inputs = [np.array(y, np.float32) for y in histories]
    found, _ = _pipeline().predict_quantiles(inputs, h, list(_QUANTILES.values()), batch_size=32)
    by_quantile = np.concatenate([x.numpy() for x in found], dtype=float).transpose(2, 0, 1)
    return dict(zip(_QUANTILES, by_quantile, strict=True))
