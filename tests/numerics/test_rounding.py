"""Rounding in bulk, against Python's formatting."""

import numpy as np
import pytest

from volsim.numerics.rounding import to_significant_digits


@pytest.mark.parametrize("digits", [1, 6, 12])
def test_rounding_is_that_of_writing_the_number_out(digits):
    rng, powers = np.random.default_rng(0), 10.0 ** np.arange(-30, 30)
    values = np.concatenate(
        [
            rng.standard_normal(5000) * rng.choice(powers, 5000),
            rng.integers(10**5, 10**6, 2000) / 100 + 0.005,  # near ties
            *(np.nextafter(powers, towards) for towards in (0, powers, np.inf)),
            [0, 5e-324, 8e307, np.inf, np.nan],
        ]
    )
    expected = [float(f"{x:.{digits}g}") for x in values.tolist()]
    np.testing.assert_array_equal(to_significant_digits(values, digits), expected)
