"""The skewed t distribution of Hansen (1994).

b z + a is a unit-variance t variable, stretched by 1 - skew below zero and by 1 + skew above it;
a and b are the mean and the standard deviation of that stretched variable.
"""

from dataclasses import dataclass

import numpy as np

from volsim.models.base.parameters import Parameter
from volsim.models.distributions.density import Constants, Density
from volsim.models.distributions.distribution import Distribution, scores_of_tails
from volsim.models.distributions.student import NU, Student, student_constants, student_log_density
from volsim.numerics.arrays import Floats
from volsim.numerics.jit import Number, Numbers, exp, if_negative, inline, log, sqrt


@inline
def _mean_and_deviation(skew: Number, mean_abs: Number) -> tuple[Number, Number]:
    """Return a and b, given the mean absolute value of the unit-variance t."""
    a = 2.0 * skew * mean_abs
    return a, sqrt(1.0 + 3.0 * skew * skew - a * a)


@inline
def _constants(shape: Numbers) -> Constants:
    """Return the t density's three constants, a, b, and one over each side's stretch."""
    nu, skew = shape[0], shape[1]
    log_peak, power, precision = student_constants(nu, 1)
    a, b = _mean_and_deviation(skew, 2.0 * exp(log_peak) * (nu - 2.0) / (nu - 1.0))
    return log_peak + log(b), power, precision, a, b, 1.0 / (1.0 - skew), 1.0 / (1.0 + skew)


@inline
def _log_density(constants: Constants, z: Number) -> Number:
    log_peak, power, precision, a, b, left, right = constants
    stretched = b * z + a
    t = stretched * if_negative(stretched, left, right)
    return student_log_density((log_peak, power, precision), t * t)


@dataclass(frozen=True)
class SkewT(Distribution):
    """Hansen's skewed t. A negative `skew` makes falls larger than rises."""

    nu: float
    skew: float

    parameters = (NU, Parameter("skew", search=(-0.99, 0.99), above=-1, below=1))
    density = Density(_constants, _log_density)

    def _standardisation(self) -> tuple[float, float]:
        """Return the mean a and the standard deviation b of the stretched variable."""
        return _mean_and_deviation(self.skew, Student(self.nu).mean_abs())

    def _stretched(self, z: Floats) -> tuple[Floats, Floats]:
        """Return b z + a, and the stretch of the side on which it lies."""
        a, b = self._standardisation()
        stretched = b * z + a
        return stretched, 1 + np.copysign(1, stretched) * self.skew

    def normal_scores(self, z: Floats) -> Floats:
        stretched, stretch = self._stretched(z)
        tails = stretch * Student(self.nu).tail(stretched / stretch)
        return scores_of_tails(tails, ~np.signbit(stretched))

    def cdf(self, z: Floats) -> Floats:
        stretched, stretch = self._stretched(z)
        tail = stretch * Student(self.nu).cdf(-abs(stretched) / stretch)
        return np.where(np.signbit(stretched), tail, 1 - tail)

    def quantile(self, p: Floats) -> Floats:
        a, b = self._standardisation()
        left = p < (1 - self.skew) / 2
        stretch = np.where(left, 1 - self.skew, 1 + self.skew)
        t = Student(self.nu).quantile(np.where(left, p, 1 - p) / stretch)
        return np.asarray((np.where(left, t, -t) * stretch - a) / b)

    def mirrored(self) -> "SkewT":
        return SkewT(self.nu, -self.skew)

    @property
    def tail_power(self) -> float:
        return self.nu

    def mean_abs(self) -> float:
        return -2 * self._short_side_moments()[0]

    def downside_variance(self) -> float:
        second = self._short_side_moments()[1]
        return 1 - second if self.skew > 0 else second

    def _short_side_moments(self) -> tuple[float, float]:
        """Return E[z; z < 0] and E[z^2; z < 0] with the skew made negative.

        The region z < 0 then lies within one piece of the density.
        """
        student, stretch = Student(self.nu), 1 + abs(self.skew)
        a, b = map(float, _mean_and_deviation(-abs(self.skew), student.mean_abs()))
        mass, first, second = student.partial_moments(a / stretch)
        squares = stretch * stretch * second - 2 * a * stretch * first + a * a * mass
        return stretch * (stretch * first - a * mass) / b, stretch * squares / (b * b)
