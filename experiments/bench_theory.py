"""Time batched ψ-weights, autocovariances and exact forecasts against a statsmodels loop.

    python experiments/bench_theory.py [--sets 10000] [--peer-sets 1000] [--tiny]

The loop runs on one core, on the first `--peer-sets` ARMA(2,2) models, and its time is scaled.
jaxcast's times include building the Process and copying the answer to NumPy.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from harness import parser_for, timed
from statsmodels.tsa.arima_process import arma2ma, arma_acovf
from statsmodels.tsa.statespace.sarimax import SARIMAX

import jaxcast as jc

LAGS = 100
LENGTH = 100
HORIZON = 12


class Task(NamedTuple):
    name: str
    target: int
    batched: Callable[[jc.Process, np.ndarray], Any]
    single: Callable[[np.ndarray, np.ndarray, np.ndarray], Any]


def peer_forecast(ar: np.ndarray, ma: np.ndarray, y: np.ndarray) -> np.ndarray:
    # A tolerance of 0 stops statsmodels from switching to an approximate steady state.
    model = SARIMAX(y, order=(2, 0, 2), tolerance=0)
    f = model.filter(np.r_[ar, ma, 1], cov_type="none").get_forecast(HORIZON)
    return np.r_[f.predicted_mean, f.var_pred_mean]


TASKS = [
    Task(
        f"{LAGS} psi-weights",
        10,
        lambda m, y: jc.psi_weights(m, LAGS),
        lambda ar, ma, y: arma2ma([1, *-ar], [1, *ma], LAGS),
    ),
    Task(
        f"{LAGS} autocovariances",
        100,
        lambda m, y: jc.acvf(m, LAGS),
        lambda ar, ma, y: arma_acovf(np.r_[1, -ar], np.r_[1, ma], LAGS),
    ),
    Task(
        f"forecasts from {LENGTH}",
        200,
        lambda m, y: np.hstack(jc.forecast(m, y, HORIZON)),
        peer_forecast,
    ),
]


def stable_pairs(rng: np.random.Generator, count: int) -> np.ndarray:
    """Coefficients of stationary AR(2) models, from their partial autocorrelations."""
    first, second = rng.uniform(-0.9, 0.9, (2, count))
    return np.stack([first * (1 - second), second], -1)


def report(task: Task, ar: np.ndarray, ma: np.ndarray, y: np.ndarray, peer_sets: int) -> None:
    def batched() -> Any:
        return np.asarray(task.batched(jc.Process(ar, ma), y))

    def loop() -> Any:
        return [task.single(ar[i], ma[i], y[i]) for i in range(peer_sets)]

    cold, _ = timed(batched)
    warm, ours = timed(batched, 15)
    peer, theirs = timed(loop, 3)
    peer *= len(y) / peer_sets
    gap = np.abs(ours[:peer_sets] - theirs).max()
    print(
        f"{task.name:<22}{peer * 1e3:>12.0f}{cold * 1e3:>9.0f}{warm * 1e3:>9.1f}"
        f"{peer / cold:>12.1f}{peer / warm:>12.0f}{task.target:>8}{gap:>13.1e}"
    )


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--sets", type=int, default=10_000)
    parser.add_argument("--peer-sets", type=int, default=1_000)
    options = parser.parse_args()
    count = 8 if options.tiny else options.sets
    jax.config.update("jax_enable_x64", True)
    rng = np.random.default_rng(0)
    ar = stable_pairs(rng, count)
    ma = -stable_pairs(rng, count)
    y = rng.normal(size=(count, LENGTH))
    print(f"{count:,} ARMA(2,2) models, JAX {jax.__version__}, {jax.devices()[0]}; in ms")
    print(
        f"{'':<22}{'statsmodels':>12}{'cold':>9}{'warm':>9}"
        f"{'cold ratio':>12}{'warm ratio':>12}{'target':>8}{'largest gap':>13}"
    )
    for task in TASKS:
        report(task, ar, ma, y, min(options.peer_sets, count))


if __name__ == "__main__":
    main()
