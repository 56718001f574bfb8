"""Fit given orders to the 1,428 monthly M3 series, beside rustima, statsforecast and statsmodels.

    python experiments/bench_fixed_orders.py [--every 1] [--starts 24] [--skip-slow-peers] [--tiny]

All use every core. jaxcast's time is all of `ARIMA(...).fit(df)`; the peers get ready arrays.
statsforecast and statsmodels run on every 20th series, and their times are scaled. A fit has
missed the maximum if it failed, or if the exact log-likelihood at its coefficients is over 0.1
below the best found by any method, including jaxcast with `--starts` starts.

rustima is timed on every `--every`th series too, and scaled; only there do its fits count towards
the best. `--tiny` only checks that the script runs, on the airline model.
"""

import argparse
import warnings
from functools import partial
from typing import NamedTuple

import numpy as np
from harness import (
    Competition,
    m3,
    order_label,
    print_header,
    print_row,
    print_setting,
    timed,
    timed_on_all_cores,
)

ORDERS = [
    ((1, 1, 1), (0, 0, 0)),
    ((2, 1, 2), (0, 0, 0)),
    ((0, 1, 1), (0, 1, 1)),
    ((2, 1, 2), (1, 1, 1)),
]
Order = tuple[tuple[int, ...], tuple[int, ...]]
SAMPLE = 20
STATSFORECAST_DEFECT = (
    "* statsforecast up to 2.1.1 has a defect, which its pull request 1212 mends: in about 87% of "
    "airline fits its likelihood step takes no iteration. Its rows show that, not its method."
)


class Row(NamedTuple):
    """One method's results, of which `loglik` covers every `step`th series."""

    cold: float | str
    warm: float
    loglik: np.ndarray
    step: int


def sizes(order: Order) -> list[int]:
    (p, _, q), (P, _, Q) = order
    return [p, q, P, Q]


def with_period(order: Order) -> tuple[int, ...]:
    return (*order[1], 12 if any(order[1]) else 0)


def rustima_fits(order: Order, series: list[np.ndarray]) -> list:
    import rustima

    fits = rustima.sarimax_batch_fit(
        series, order[0], with_period(order), concentrate_scale=True, simple_differencing=True
    )
    return [fit.get("params") for fit in fits]


def statsforecast_fit(order: Order, y: np.ndarray) -> list | None:
    from statsforecast.models import ARIMA

    warnings.simplefilter("ignore")
    try:
        fit = ARIMA(order=order[0], season_length=12, seasonal_order=order[1]).fit(y)
    except (ValueError, RuntimeError, np.linalg.LinAlgError):
        return None
    return list(fit.model_["coef"].values())


def statsmodels_fit(order: Order, y: np.ndarray) -> list | None:
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    warnings.simplefilter("ignore")
    quickest = {"concentrate_scale": True, "simple_differencing": True}
    model = SARIMAX(y, order=order[0], seasonal_order=with_period(order), **quickest)
    try:
        return list(model.fit(disp=False, return_params=True))
    except (ValueError, np.linalg.LinAlgError):
        return None


def exact_loglik(order: Order, fits: list, series: list[np.ndarray]) -> np.ndarray:
    """At each peer's coefficients and the best variance; NaN for a failed fit."""
    import jax

    import jaxcast as jc

    @jax.jit
    def profile(x: jax.Array, y: jax.Array) -> jax.Array:
        parts = jax.numpy.split(x, np.cumsum(sizes(order))[:-1], axis=1)
        m = jc.Process(*parts, order[0][1], order[1][1], 12)
        errors = jc.residuals(m, y, standardized=True)
        return jc.loglik(m.replace(sigma2=jax.numpy.nanmean(errors**2, axis=1)), y)

    x = np.array([fit or [np.nan] * sum(sizes(order)) for fit in fits])
    width = max(map(len, series))
    y = np.array([np.r_[np.full(width - len(s), np.nan), s] for s in series])
    with jax.enable_x64(True):
        return np.asarray(profile(x, y))


def compare(
    order: Order, data: Competition, every: int, most_starts: int, slow_peers: bool
) -> tuple[float, float]:
    """Print one order's rows, and return the ratios to rustima by default and with one start."""
    import jaxcast as jc

    df = data.table()
    rows = {}
    for name, starts in [("jaxcast", None), ("jaxcast, 1 start", 1)]:
        fit = partial(jc.ARIMA(*order, period=12, starts=starts).fit, df)
        cold, _ = timed(fit)
        warm, fitted = timed(fit, 5)
        assert fitted.predict(18, [95])["ARIMA-hi-95"].is_finite().all()
        rows[name] = Row("" if starts else cold, warm, fitted.summary()["loglik"].to_numpy(), 1)

    def record(name: str, step: int, seconds: float, fits: list) -> None:
        some = data.past[::step]
        scaled = seconds * len(data.past) / len(some)
        rows[name] = Row("", scaled, exact_loglik(order, fits, some), step)

    rustima_fits(order, data.past[:8])
    repeats = 1 if any(order[1]) else 3
    record("rustima", every, *timed(partial(rustima_fits, order, data.past[::every]), repeats))
    if slow_peers:
        peers = {"statsforecast*": statsforecast_fit, "statsmodels": statsmodels_fit}
        for name, peer in peers.items():
            record(name, SAMPLE, *timed_on_all_cores(partial(peer, order), data.past[::SAMPLE]))

    thorough = jc.ARIMA(*order, period=12, starts=most_starts).fit(df)
    best = thorough.summary()["loglik"].to_numpy().copy()
    for row in rows.values():
        best[:: row.step] = np.fmax(best[:: row.step], row.loglik)
    ratios = {name: rows["rustima"].warm / row.warm for name, row in rows.items()}
    for name, row in rows.items():
        missed = np.mean(~(row.loglik > best[:: row.step] - 0.1))
        print_row(order_label(order), name, row.cold, row.warm, ratios[name], f"{missed:.1%}")
    return ratios["jaxcast"], ratios["jaxcast, 1 start"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--every", type=int, default=1)
    parser.add_argument("--starts", type=int, default=24)
    parser.add_argument("--skip-slow-peers", action="store_true")
    parser.add_argument("--tiny", action="store_true")
    options = parser.parse_args()
    slow_peers = not (options.skip_slow_peers or options.tiny)
    warnings.simplefilter("ignore")
    data = m3("monthly").every(200 if options.tiny else 1)
    orders = ORDERS[2:3] if options.tiny else ORDERS
    print_setting("rustima", *["statsforecast", "statsmodels"] * slow_peers)
    print_header("Order", "Method", "Cold (s)", "Warm (s)", "Times rustima's speed", "Missed")
    ratios = [compare(order, data, options.every, options.starts, slow_peers) for order in orders]
    default, one_start = np.exp(np.log(ratios).mean(0))
    print(f"\nGeometric mean with default settings: {default:.1f} times rustima")
    print(f"With 1 start, which misses many more maxima: {one_start:.1f} times")
    if slow_peers:
        print(f"\n{STATSFORECAST_DEFECT}")


if __name__ == "__main__":
    main()
