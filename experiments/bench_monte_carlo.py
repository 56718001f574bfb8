"""Time a simulate-fit-forecast study of ARMA(1,1), n = 100, against the same loop in statsmodels.

    python experiments/bench_monte_carlo.py [--replications N] [--peer-replications N] [--tiny]

jaxcast runs configs/benchmark.toml as a whole `jaxcast study` process, figure included: first with
an empty compilation cache, then with a full one. Like statsmodels, it makes one search a series; a
third run has its default starts. statsmodels runs a sample on a process for each core, timed
without start-up or standard errors, and is scaled to the same number. Both then fit one sample.
"""

import tempfile
import tomllib
import warnings
from pathlib import Path

import numpy as np
from harness import (
    JAXCAST,
    parser_for,
    print_header,
    print_row,
    print_setting,
    run_process,
    timed_on_all_cores,
)
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.arima_process import arma_generate_sample

CONFIG = Path(__file__).resolve().parents[1] / "configs" / "benchmark.toml"
STUDY = tomllib.loads(CONFIG.read_text(encoding="utf-8"))
N = STUDY["n"]
HORIZON = STUDY["horizon"]
(TRUTH,) = STUDY["truth"]
(METHOD,) = STUDY["method"]


def peer_replication(seed: int) -> tuple[np.ndarray, float, np.ndarray, np.ndarray]:
    """The series, and its fit's log-likelihood, forecasts and 95% bounds."""
    ar = np.r_[1, np.negative(TRUTH["ar"])]
    ma = np.r_[1, TRUTH["ma"]]
    normal = np.random.default_rng(seed).standard_normal
    y = arma_generate_sample(ar, ma, N + HORIZON, distrvs=normal, burnin=100)
    with warnings.catch_warnings(action="ignore"):
        fit = ARIMA(y[:N], order=METHOD["order"]).fit(cov_type="none")
    forecast = fit.get_forecast(HORIZON)
    return y, fit.llf, forecast.predicted_mean, forecast.conf_int().T


def run_ours(config: Path, replications: int, folder: str) -> tuple[float, float]:
    """Seconds and peak memory in GB."""
    command = [*JAXCAST, "study", config, "--quiet"]
    command += ["--replications", replications, "--plot", f"{folder}/figure.png"]
    return run_process(command, cache=folder)[:2]


def compare_fits(y: np.ndarray, loglik: np.ndarray, point: np.ndarray, bounds: np.ndarray) -> None:
    import jaxcast as jc  # not in the peer's processes

    estimator = jc.ARIMA(METHOD["order"], starts=METHOD["starts"], progress=False)
    fitted = estimator.fit(y[:, :N])
    future = y[:, N:]
    ours = fitted.predict(HORIZON, 95)
    our_loglik = fitted.summary()["loglik"].to_numpy()
    best = np.maximum(loglik, our_loglik)
    print_header(f"{len(y):,} series", "Log-likelihood", "0.1 below the other", "MSE", "Coverage")
    for name, reached, mean, low, high in (
        ("statsmodels", loglik, point, bounds[:, 0], bounds[:, 1]),
        ("jaxcast", our_loglik, ours["mean"], ours["lo-95"], ours["hi-95"]),
    ):
        mse = np.mean((mean - future) ** 2)
        coverage = np.mean((low <= future) & (future <= high))
        missed = np.mean(reached < best - 0.1)
        print_row(name, f"{reached.mean():.4f}", f"{missed:.1%}", mse, coverage)


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--replications", type=int, default=1_000_000)
    parser.add_argument("--peer-replications", type=int, default=400)
    options = parser.parse_args()
    count = 100 if options.tiny else options.replications
    sample = 4 if options.tiny else options.peer_replications
    with tempfile.TemporaryDirectory() as folder:
        several = Path(folder, "several.toml")
        text = CONFIG.read_text(encoding="utf-8").replace("starts =", "# starts =")
        several.write_text(text, encoding="utf-8")
        runs = {"jaxcast, cold": CONFIG, "jaxcast, warm": CONFIG, "default starts": several}
        ours = {name: run_ours(config, count, folder) for name, config in runs.items()}
    peer, results = timed_on_all_cores(peer_replication, list(range(sample)))
    peer *= count / sample
    print_setting("statsmodels")
    print_header(f"{count:,} replications", "Seconds", "Times statsmodels' speed", "GB")
    print_row("statsmodels", peer, 1, "")
    for name, (seconds, memory) in ours.items():
        print_row(name, seconds, peer / seconds, memory)
    compare_fits(*map(np.array, zip(*results, strict=True)))


if __name__ == "__main__":
    main()
