"""Describe the public surface of the jaxcast that is imported: names, signatures, flags, columns.

`fixtures/surface-0.1.0.json` is this description of commit b719aa7. It is never regenerated.
"""

import inspect

import numpy as np
import polars as pl
import typer

import jaxcast as jc
from jaxcast.cli.main import app


def parameters(function):
    listed = inspect.signature(function).parameters.values()
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in listed
    ]


def table(n=48):
    rng = np.random.default_rng(0)
    price = rng.normal(size=n)
    y = 100 + rng.normal(size=n).cumsum() + 2 * price
    return pl.DataFrame({"unique_id": "a", "ds": range(n), "y": y, "price": price})


def public_objects():
    process = jc.Process(ar=[0.5])
    returned = {
        "Fitted": type(jc.ARIMA((0, 1, 1)).fit(table())),
        "Sensitivity": type(jc.sensitivity(process, np.ones(5), 1)),
    }
    return {name: getattr(jc, name) for name in jc.__all__} | returned


def signatures():
    """The parameters of everything callable; None for an attribute."""
    found = {}
    for name, value in public_objects().items():
        is_plain = not (inspect.isclass(value) and issubclass(value, BaseException | int))
        found[name] = parameters(value) if is_plain and name != "Fitted" else None
        if inspect.isclass(value):
            own = [kind for kind in value.__mro__ if kind.__module__.startswith("jaxcast")]
            for member in {x for kind in own for x in vars(kind) if not x.startswith("_")}:
                held = getattr(value, member, None)
                is_method = inspect.isfunction(held) or inspect.ismethod(held)
                found[f"{name}.{member}"] = parameters(held) if is_method else None
    return found


def flags():
    """Each command's arguments in order, and every spelling of its options."""
    found = {}
    for name, command in typer.main.get_command(app).commands.items():
        options = [x for x in command.params if x.param_type_name == "option"]
        found[name] = {
            "arguments": [x.required for x in command.params if x.param_type_name == "argument"],
            "options": sorted(s for x in options for s in (*x.opts, *x.secondary_opts)),
            "required": sorted(x.opts[0] for x in options if x.required),
        }
    return found


def columns():
    df, found = table(), {}
    future = df[-2:].drop("y").with_columns(pl.col("ds") + 2)
    for estimator in (jc.ARIMA((0, 1, 1)), jc.AutoARIMA(), jc.EnsembleARIMA()):
        fitted = estimator.fit(df, regressors=["price"])
        answers = {
            "predict": fitted.predict(2, [80, 95], future),
            "summary": fitted.summary(),
            "weights": fitted.weights(),
            "fitted_values": fitted.fitted_values(),
            "residuals": fitted.residuals(),
            "interpolate": fitted.interpolate(),
            "contributions": fitted.contributions(2, future),
            "cross_validation": estimator.cross_validation(df, 2, level=95, regressors=["price"]),
        }
        if isinstance(estimator, jc.ARIMA):
            answers["coefficients"] = fitted.coefficients()
            answers["sensitivity"] = fitted.sensitivity(2, X_df=future)
            answers["observations"] = fitted.sensitivity(2, "observations", future)
            answers["simulate"] = fitted.simulate(2, 2, future)
        else:
            answers["candidates"] = fitted.candidates()
        found |= {f"{type(estimator).__name__}.{verb}": x.columns for verb, x in answers.items()}
    return found
