"""Two years of daily data show a year that a model fitted with it in would hide."""

import numpy as np
import pandas as pd
import pytest
import scipy
from panels import quietly

import jaxcast as jc

N = 875
H = 120
COPIES = 4
DAYS = pd.date_range("2019-01-01", periods=N + H)
WEEK = 100 * np.resize([1, 0.9, 0.9, 1, 1.2, 1.5, 0.7], N + H)
SHOCKS = np.random.default_rng(0).normal(size=(2, COPIES, N + H))
NOISE = np.exp(0.08 * SHOCKS[0])
WEATHER = np.exp(scipy.signal.lfilter([0.06], [1, -0.8], SHOCKS[1]))
IS_SUMMER = DAYS.month.isin([7, 8])
MEAN_AND_NOISE = {
    "a wave under the weather": (WEEK * np.exp(0.2 * np.cos(DAYS.dayofyear / 58.13)), WEATHER),
    "the weather alone": (WEEK, WEATHER),
    "a break every summer": (WEEK * np.where(IS_SUMMER, 0.3, 1), 1),
    "a break in one summer": (WEEK * np.where(IS_SUMMER & (DAYS.year == 2020), 0.3, 1), 1),
}


def shops(name, until):
    mean, noise = MEAN_AND_NOISE[name]
    each = enumerate(np.asarray(mean) * NOISE * noise)
    return [pd.DataFrame({"unique_id": f"{name} {i}", "ds": DAYS, "y": y})[until] for i, y in each]


@pytest.fixture(scope="module")
def forecasts():
    panel = pd.concat([x for name in MEAN_AND_NOISE for x in shops(name, slice(N))])
    return quietly(jc.EnsembleARIMA(alias="f").fit, panel).predict(H)


@pytest.mark.parametrize("name", MEAN_AND_NOISE)
def test_what_came_in_both_years_is_forecast(forecasts, name):
    found = forecasts[forecasts.unique_id.str.startswith(name)].f.to_numpy().reshape(COPIES, H)
    assert np.abs(np.log(found / np.asarray(MEAN_AND_NOISE[name][0])[N:])).mean() < 0.06


def test_an_update_says_when_the_history_has_outgrown_the_fit():
    name = "a break every summer"
    fitted = quietly(jc.EnsembleARIMA().fit, shops(name, slice(150))[0])
    said = [fitted.update(shops(name, slice(150, n))[0]).summary().message[0] for n in (290, 310)]
    assert ["doubled" in x for x in said] == [False, True]
