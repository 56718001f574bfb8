"""Map the gradient of the forecast MSE, and the cost of a wrong model, over the ARMA(1,1) plane.

python experiments/study_mse_map.py [--plot FILE] [--tiny]

The grid takes no time beside the compilation, so `--tiny` changes nothing.
"""

import jax
import numpy as np
from harness import parser_for
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import jaxcast as jc

LEAD = 3
TRUE_AR = 0.5
TRUE_MA = 0.3
GRID = np.linspace(-0.95, 0.95, 96)
AR, MA = np.meshgrid(GRID, GRID)


def draw_gradient(axes: Axes, plane: jc.Process) -> None:
    # Each MSE depends on its own model alone, so the gradient of the sum holds them all.
    slopes = jax.grad(lambda m: jc.forecast_mse(m, LEAD)[..., -1].sum())(plane)
    by_ar = np.asarray(slopes.ar)[..., 0]
    by_ma = np.asarray(slopes.ma)[..., 0]
    size = np.hypot(by_ar, by_ma)
    few = np.s_[4::8, 4::8]
    shading = axes.contourf(AR, MA, size, [0, 0.5, 1, 2, 4, 8, 16], cmap="Blues", norm="symlog")
    axes.quiver(AR[few], MA[few], by_ar[few] / size[few], by_ma[few] / size[few], pivot="middle")
    axes.figure.colorbar(shading, label="length of the gradient", format="%g")
    axes.set(title=f"Gradient of the MSE at lead {LEAD}", xlabel="φ", ylabel="θ")
    print(f"The steepest gradient has length {size.max():.1f}.")


def draw_cost(axes: Axes, plane: jc.Process) -> None:
    truth = jc.Process(ar=[TRUE_AR], ma=[TRUE_MA])
    excess = 100 * (np.asarray(jc.forecast_mse(plane, 1, truth=truth))[..., 0] - 1)
    levels = [0, 1, 2, 5, 10, 20, 50, 100, 200]
    shading = axes.contourf(AR, MA, excess, levels, cmap="Oranges", norm="symlog", extend="max")
    axes.plot(TRUE_AR, TRUE_MA, "k+", ms=10, label="true model")
    axes.legend(loc="lower left")
    axes.figure.colorbar(shading, label="excess MSE at lead 1 (%)", format="%g")
    axes.set(title="Cost of forecasting with a wrong model", xlabel="φ used", ylabel="θ used")
    cheap = AR[excess < 5]
    print(f"Some θ keeps the cost below 5% for φ from {cheap.min():.2f} to {cheap.max():.2f}.")


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--plot", default="study-mse-map.png")
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    plane = jc.Process(ar=AR[..., None], ma=MA[..., None])
    figure = Figure((10, 4), layout="constrained")
    left, right = figure.subplots(1, 2)
    draw_gradient(left, plane)
    draw_cost(right, plane)
    figure.savefig(options.plot, dpi=90)


if __name__ == "__main__":
    main()
