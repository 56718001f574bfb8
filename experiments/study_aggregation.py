"""Forecast a sum of two AR(1) series directly, against summing the forecasts of the two.

python experiments/study_aggregation.py [--replications 20000] [--plot FILE] [--tiny]
"""

import jax
import numpy as np
from harness import parser_for
from matplotlib.figure import Figure

import jaxcast as jc

FIRST_AR = 0.8
LENGTH = 100
HORIZON = 2
SECOND_AR = np.linspace(-0.9, 0.9, 13)


def theoretical_ratio(first: jc.Process, second: jc.Process) -> np.ndarray:
    """The MSE of the direct forecast over that of the summed forecasts."""
    by_parts = jc.forecast_mse(first, HORIZON) + jc.forecast_mse(second, HORIZON)
    return np.asarray(jc.forecast_mse(jc.add(first, second), HORIZON) / by_parts)


def simulated_ratio(first: jc.Process, second: jc.Process, replications: int) -> np.ndarray:
    """The same ratio from exact forecasts of simulated series, and its standard error."""
    keys = jax.random.split(jax.random.key(0))
    total = LENGTH + HORIZON
    x = np.asarray(jc.simulate(keys[0], first, total, (replications, 1)))
    y = np.asarray(jc.simulate(keys[1], second, total, replications))

    def errors(m: jc.Process, series: np.ndarray) -> np.ndarray:
        return np.asarray(jc.forecast(m, series[..., :LENGTH], HORIZON).mean) - series[..., LENGTH:]

    direct = errors(jc.add(first, second), x + y) ** 2
    by_parts = (errors(first, x) + errors(second, y)) ** 2
    ratio = direct.mean(0) / by_parts.mean(0)
    spread = (direct - ratio * by_parts).std(0, ddof=1) / by_parts.mean(0)
    return np.stack([ratio, spread / np.sqrt(replications)])


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--replications", type=int, default=20_000)
    parser.add_argument("--plot", default="study-aggregation.png")
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    first = jc.Process(ar=[FIRST_AR])
    second = jc.Process(ar=SECOND_AR[:, None])
    theory = theoretical_ratio(first, second)
    ratio, error = simulated_ratio(first, second, 50 if options.tiny else options.replications)

    figure = Figure((7, 3.6), layout="constrained")
    axes = figure.subplots()
    for lead in range(HORIZON):
        colour = f"C{lead}"
        bars = 2 * error[:, lead]
        axes.plot(SECOND_AR, theory[:, lead], colour, label=f"lead {lead + 1}, theory")
        label = f"lead {lead + 1}, simulated (±2 standard errors)"
        axes.errorbar(SECOND_AR, ratio[:, lead], bars, fmt=f"{colour}o", ms=4, label=label)
    axes.set(
        title=f"A sum of two AR(1) series, the first with φ = {FIRST_AR}",
        xlabel="φ of the second series",
        ylabel="MSE of direct / MSE of summed forecasts",
    )
    axes.legend(frameon=False)
    figure.savefig(options.plot, dpi=90)
    print("second φ   theory   simulated, at lead 1")
    for row in zip(SECOND_AR, theory[:, 0], ratio[:, 0], error[:, 0], strict=True):
        print("{:8.2f} {:8.4f} {:9.4f} ± {:.4f}".format(*row))


if __name__ == "__main__":
    main()
