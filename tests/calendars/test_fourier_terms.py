import numpy as np
import pytest

from jaxcast.calendars.fourier import fourier_terms
from jaxcast.errors import InputError


def test_values_without_the_zero_sine_or_a_repeated_harmonic():
    names, terms = fourier_terms(np.arange(4), {4: 2, 2: 1, 2.5: 1})
    assert names == ("sin1_4", "cos1_4", "cos2_4", "sin1_2.5", "cos1_2.5")
    np.testing.assert_allclose(
        terms.T[:3], [[0, 1, 0, -1], [1, 0, -1, 0], [1, -1, 1, -1]], atol=1e-15
    )
    np.testing.assert_allclose(terms[:, 3], np.sin(2 * np.pi * np.arange(4) / 2.5))


@pytest.mark.parametrize(
    ("seasons", "message"),
    [({7: 4}, "only 3 harmonics"), ({1: 1}, "at least 2"), ({7: 0}, "at least 1"), ([7], "map")],
)
def test_bad_seasons_are_explained(seasons, message):
    with pytest.raises(InputError, match=message):
        fourier_terms(np.arange(4), seasons)
