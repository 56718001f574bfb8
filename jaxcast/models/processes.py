"""From the engine's rows of models to a `Process`."""

from jaxcast.core.process import Process
from jaxcast.engine.models import ARMA, Models


def process_of(model: Models) -> Process:
    """The first model, after its transform and less its regression."""
    parts = zip(model.layout.slices, model.orders[0, ARMA], strict=True)
    ar, ma, sar, sma = (model.values[0, where][:order].tolist() for where, order in parts)
    d, D, sigma = int(model.orders[0, 1]), int(model.orders[0, 4]), float(model.sigma[0])
    return Process(ar, ma, sar, sma, d, D, model.layout.period, float(model.mean[0]), sigma**2)
