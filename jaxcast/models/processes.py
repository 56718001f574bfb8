"""From the engine's rows of models to a `Process`."""

from jaxcast.core.process import Process
from jaxcast.engine.models import Models


def process_of(model: Models) -> Process:
    """The first model, after its transform and less its regression."""
    model = model.take(slice(1)).by_kernel()[0][1]
    parts = zip(model.layout.slices, model.orders.arma[0], strict=True)
    ar, ma, *seasonal = (model.values[0, where][:order].tolist() for where, order in parts)
    d, *D = model.orders.d[0].tolist()
    periods = model.layout.periods[1:]
    moments = {"mean": float(model.mean[0]), "sigma2": float(model.sigma[0]) ** 2}
    if len(periods) == 1:
        return Process(ar, ma, seasonal[0], seasonal[1], d, D[0], periods[0], **moments)
    used = [j for j, period in enumerate(periods) if period > 1]
    sar, sma, D, listed = (
        [x[j] for j in used] for x in (seasonal[::2], seasonal[1::2], D, periods)
    )
    return Process(ar, ma, sar, sma, d, D, listed, **moments)
