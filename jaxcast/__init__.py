"""ARIMA forecasting in JAX: batched, exact and differentiable."""

import importlib
from typing import TYPE_CHECKING, Any

from jaxcast.version import __version__ as __version__

# Names load on first use, so that importing the package does not import JAX.
_MODULES = {
    "use_cache": "cache",
    "empirical_mse": "core.accuracy",
    "error_covariance": "core.accuracy",
    "forecast_mse": "core.accuracy",
    "add": "core.algebra",
    "invertible_twin": "core.algebra",
    "difference": "core.differencing",
    "undifference": "core.differencing",
    "Forecast": "core.forecasting",
    "backcast": "core.forecasting",
    "forecast": "core.forecasting",
    "interpolate": "core.forecasting",
    "loglik": "estimate.loglik",
    "residuals": "core.forecasting",
    "acf": "core.moments",
    "acvf": "core.moments",
    "covariance": "core.moments",
    "pacf": "core.moments",
    "Process": "core.process",
    "project": "core.projection",
    "wold": "core.projection",
    "sample_paths": "core.simulation",
    "simulate": "core.simulation",
    "forecast_weights": "core.weights",
    "pi_weights": "core.weights",
    "psi_weights": "core.weights",
    "InputError": "errors",
    "StatusWarning": "errors",
    "Fit": "estimate.fit",
    "fit": "engine.array_fit",
    "fit_pooled": "estimate.pooled",
    "sensitivity": "estimate.sensitivity",
    "Status": "estimate.status",
    "Fitted": "api.fitted",
    "ARIMA": "api.estimators",
    "AutoARIMA": "api.estimators",
    "EnsembleARIMA": "api.estimators",
    "read": "api.reading",
    "plot_backtest": "plots.figures",
    "score": "models.scores",
    "load": "api.loading",
}

__all__ = [
    "ARIMA",
    "AutoARIMA",
    "EnsembleARIMA",
    "Fit",
    "Fitted",
    "Forecast",
    "InputError",
    "Process",
    "Status",
    "StatusWarning",
    "acf",
    "acvf",
    "add",
    "backcast",
    "covariance",
    "difference",
    "empirical_mse",
    "error_covariance",
    "fit",
    "fit_pooled",
    "forecast",
    "forecast_mse",
    "forecast_weights",
    "interpolate",
    "invertible_twin",
    "load",
    "loglik",
    "pacf",
    "pi_weights",
    "plot_backtest",
    "project",
    "psi_weights",
    "read",
    "residuals",
    "sample_paths",
    "score",
    "sensitivity",
    "simulate",
    "undifference",
    "use_cache",
    "wold",
]

if TYPE_CHECKING:
    from jaxcast.api.estimators import ARIMA, AutoARIMA, EnsembleARIMA
    from jaxcast.api.fitted import Fitted
    from jaxcast.api.loading import load
    from jaxcast.api.reading import read
    from jaxcast.cache import use_cache
    from jaxcast.core.accuracy import empirical_mse, error_covariance, forecast_mse
    from jaxcast.core.algebra import add, invertible_twin
    from jaxcast.core.differencing import difference, undifference
    from jaxcast.core.forecasting import (
        Forecast,
        backcast,
        forecast,
        interpolate,
        residuals,
    )
    from jaxcast.core.moments import acf, acvf, covariance, pacf
    from jaxcast.core.process import Process
    from jaxcast.core.projection import project, wold
    from jaxcast.core.simulation import sample_paths, simulate
    from jaxcast.core.weights import forecast_weights, pi_weights, psi_weights
    from jaxcast.engine.array_fit import fit
    from jaxcast.errors import InputError, StatusWarning
    from jaxcast.estimate.fit import Fit
    from jaxcast.estimate.loglik import loglik
    from jaxcast.estimate.pooled import fit_pooled
    from jaxcast.estimate.sensitivity import sensitivity
    from jaxcast.estimate.status import Status
    from jaxcast.models.scores import score
    from jaxcast.plots.figures import plot_backtest


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'jaxcast' has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(f"jaxcast.{_MODULES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
