"""Eager calls share one compilation within a class of lengths."""

import logging

import jax
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import jaxcast as jc


@pytest.mark.parametrize("kind", [np.float64, np.ndarray.tolist, np.int64, jax.device_put])
def test_a_new_length_compiles_nothing(kind, caplog):
    m = jc.Process(d=1)

    def use(n):
        y = np.arange(n) ** 2.0
        assert_array_equal(jc.forecast(m, kind(y), 1).mean, y[-1:])
        assert_array_equal(jc.residuals(m, kind(y)), np.r_[np.nan, np.diff(y)])

    def compilations(n):
        caplog.clear()
        with jax.log_compiles(), caplog.at_level(logging.WARNING):
            use(n)
        return caplog.text.count("Compiling")

    use(70)
    assert compilations(65) == compilations(101) == compilations(128) == 0
    if kind is np.float64:
        assert compilations(5000)
