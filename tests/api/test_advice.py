"""Ordinary mistakes get the remedy that fits where they were made."""

import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest

import jaxcast as jc
from jaxcast.cli.main import run

WALK = jc.ARIMA((0, 1, 0))
Y, X = np.random.default_rng(0).normal(size=(2, 30))
TABLE = pl.DataFrame({"unique_id": "a", "ds": range(30), "y": Y, "x": X})


@pytest.mark.parametrize("library", [pd, pl])
def test_array_functions_do_not_take_a_tables_rows_as_series(library):
    with pytest.raises(jc.InputError, match="is a table"):
        jc.forecast(jc.Process(ar=[0.5]), library.DataFrame({"a": Y, "b": X}), 2)


def test_traced_arguments():
    with pytest.raises(jc.InputError, match="Use jc.fit"):
        jax.grad(lambda y: WALK.fit(y))(Y)
    with pytest.raises(jc.InputError, match="static argument"):
        jax.jit(jc.forecast_mse)(jc.Process(), 3)


def test_an_update_cannot_name_other_columns():
    with pytest.raises(jc.InputError, match="no column 'ds'.* to match the fit"):
        WALK.fit(TABLE[:20]).update(TABLE[20:].rename({"ds": "month"}))


def test_future_rows_left_in_the_data():
    table = TABLE.with_columns(y=pl.when(pl.col("ds") < 27).then("y"))
    with pytest.raises(jc.InputError, match="last row, even an empty one"):
        WALK.fit(table, regressors=["x"]).predict(3, X_df=table[27:])


def test_a_series_shorter_than_its_windows():
    with pytest.warns(jc.StatusWarning, match="A window has no value before it"):
        WALK.cross_validation([Y, Y[:4]], h=6, n_windows=2)


def test_a_study_names_its_own_keys(tmp_path, capsys):
    config = tmp_path / "study.toml"
    config.write_text(
        'replications = 2\nn = 9\nhorizon = 1\n[[truth]]\nname = "a"\nar = [1.0]\n'
        '[[method]]\nname = "known"\n'
    )
    assert run(["study", str(config)]) == 2
    assert "as d or D" in capsys.readouterr().err
