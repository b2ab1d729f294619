"""The t distribution's tail by continued fraction, against scipy."""

import numpy as np
import pytest
import scipy

from volsim.models.distributions.distribution import Distribution
from volsim.models.distributions.skew_t import SkewT
from volsim.models.distributions.student import Student
from volsim.models.distributions.student_tail import student_tail


@pytest.mark.parametrize("nu", [2.001, 3, 4.7, 8, 30, 150, 500, 1000, 1e6])
def test_the_tail_is_precise_from_the_centre_to_far_out(nu):
    t = np.concatenate([np.linspace(-6, 6, 2401), np.geomspace(1e-12, 1e12, 500)])
    expected = scipy.special.stdtr(nu, -abs(t))
    np.testing.assert_allclose(student_tail(nu, t), expected, rtol=1e-11, atol=1e-300)


def test_missing_and_infinite_values_keep_their_meaning():
    np.testing.assert_array_equal(student_tail(5, np.array([np.nan, 0])), [np.nan, 0.5])
    np.testing.assert_array_equal(student_tail(5, np.array([np.nan, -np.inf])), [np.nan, 0])
    assert student_tail(5, np.empty((0, 3))).shape == (0, 3)


@pytest.mark.parametrize("distribution", [Student(5), SkewT(4, -0.3), SkewT(40, 0.95)])
def test_normal_scores_are_those_of_the_cdf(distribution):
    z = np.linspace(-25, 25, 1000).reshape(10, -1)
    expected = Distribution.normal_scores(distribution, z)
    np.testing.assert_allclose(distribution.normal_scores(z), expected, rtol=1e-11, atol=1e-11)
