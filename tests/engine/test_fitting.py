"""A search that interpolates gaps reports what the exact filter finds."""

import numpy as np
import pytest
from dense import Model, condition, draw
from panels import quietly

import jaxcast as jc
from jaxcast.engine import fitting

PERIOD = 52
LENGTH = 400


def dense_loglik(coefficients, y):
    """With the shock variance at its maximum, found from the likelihood at two variances."""
    model = Model([], coefficients[:2], [], coefficients[2:], 2, 1, PERIOD, 0.0, 1.0)
    count = np.isfinite(y).sum() - 2 - PERIOD
    one, two = (condition(model._replace(sigma2=x), y, 0)[0] for x in (1.0, 2.0))
    squares = 4 * (two - one) + 2 * count * np.log(2)
    return condition(model._replace(sigma2=squares / count), y, 0)[0]


def test_many_gaps_reach_the_exact_maximum_even_at_a_triple_unit_root(monkeypatch):
    rng = np.random.default_rng(0)
    regular = draw(rng, Model([], [-0.9, 0.2], [], [-0.6], 2, 1, PERIOD, 0.0, 1.0), LENGTH)
    regular[1 + rng.choice(LENGTH - 2, 70, replace=False)] = np.nan
    overdifferenced = rng.normal(size=LENGTH)
    overdifferenced[200:280] = np.nan
    panel = [regular, overdifferenced]

    interpolated = []
    search = fitting._search

    def spy(series, tried, races, shape, *rest):
        interpolated.append((shape.places > 0, tried.series.tolist()))
        return search(series, tried, races, shape, *rest)

    monkeypatch.setattr(fitting, "_search", spy)
    fitted = quietly(jc.ARIMA((0, 2, 2), (0, 1, 1), PERIOD).fit, panel)
    assert {row for is_so, rows in interpolated if is_so for row in rows} == {0, 1}
    assert [rows for is_so, rows in interpolated if not is_so] == [[1]]

    estimates = np.reshape(fitted.coefficients()["estimate"], (2, 3))
    for y, found, loglik in zip(panel, estimates, fitted.summary()["loglik"], strict=True):
        assert loglik == pytest.approx(dense_loglik(found, y), rel=1e-8)
    for step in 1e-3 * np.r_[np.eye(3), -np.eye(3)]:
        assert dense_loglik(estimates[0] + step, regular) < fitted.summary()["loglik"][0]

    # These read the innovations' variances, which the filter must also give for its padding.
    assert 0.01 < fitted.summary()["ljung_box_p"][0] < 1
    assert len(np.unique(fitted.simulate(1, 500, shocks="bootstrap")[:, 0])) > 100

    # Pilots go without the exact filter, but the model that is reported does not.
    monkeypatch.setattr(fitting, "MOST_ROUNDING", 0)
    interpolated.clear()
    typo = np.where(np.arange(LENGTH) == np.flatnonzero(np.isfinite(regular))[200], 40, 0)
    repaired = quietly(jc.ARIMA((0, 2, 2), (0, 1, 1), PERIOD, outliers=True).fit, [regular + typo])
    ways = [is_so for is_so, _ in interpolated]
    assert set(ways[:-4]) == {True}
    assert ways[-4:] == [True, False] * 2  # before and after the effects' last estimates
    assert repaired.outliers()["effect"].to_list() == [pytest.approx(40, abs=3)]
    assert list(repaired.coefficients()["estimate"][:3]) == pytest.approx(estimates[0], abs=0.02)
