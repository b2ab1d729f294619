"""Student's t distribution, scaled to unit variance (Bollerslev, 1987)."""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from volsim.models.base.parameters import Parameter
from volsim.models.distributions.density import Constants, Density
from volsim.models.distributions.distribution import Distribution, scores_of_tails
from volsim.models.distributions.student_tail import student_tail
from volsim.numerics.arrays import Floats
from volsim.numerics.jit import Number, Numbers, inline, log
from volsim.numerics.special import LOG_PI, log_gamma

# The variance exists above 2. At 500 no sample of realistic size can tell the distribution from the normal.
NU = Parameter("nu", search=(2.05, 500), reciprocal=True, start=7, above=2)


@inline
def student_constants(nu: Number, dimension: int) -> Constants:
    """Return the constants of the spherical unit-variance t density in that many dimensions.

    They are the log density at zero, the exponent (nu + dimension) / 2, and 1 / (nu - 2).
    """
    power = 0.5 * (nu + dimension)
    log_peak = log_gamma(power) - log_gamma(0.5 * nu) - 0.5 * dimension * (LOG_PI + log(nu - 2.0))
    return log_peak, power, 1.0 / (nu - 2.0)


@inline
def student_log_density(constants: Constants, squared_radius: Number) -> Number:
    """Return the spherical t's log density at a point with this squared distance from zero."""
    log_peak, power, precision = constants
    return log_peak - power * log(1.0 + precision * squared_radius)


@inline
def _constants(shape: Numbers) -> Constants:
    return student_constants(shape[0], 1)


@inline
def _log_density(constants: Constants, z: Number) -> Number:
    return student_log_density(constants, z * z)


@dataclass(frozen=True)
class Student(Distribution):
    """Student's t with `nu` degrees of freedom."""

    nu: float

    parameters = (NU,)
    density = Density(_constants, _log_density)

    @property
    def _scale(self) -> float:
        return math.sqrt((self.nu - 2) / self.nu)

    @property
    def tail_power(self) -> float:
        return self.nu

    def mean_abs(self) -> float:
        return -2 * self._partial_mean(0.0)

    def cdf(self, z: Floats) -> Floats:
        return np.asarray(scipy.special.stdtr(self.nu, z / self._scale))

    def tail(self, z: Floats) -> Floats:
        """Return the probability of a value above |z|."""
        return student_tail(self.nu, z / self._scale)

    def normal_scores(self, z: Floats) -> Floats:
        return scores_of_tails(self.tail(z), z > 0)

    def quantile(self, p: Floats) -> Floats:
        return np.asarray(scipy.special.stdtrit(self.nu, p) * self._scale)

    def _partial_mean(self, x: float) -> float:
        """Return E[z; z < x]."""
        nu = self.nu
        log_peak = (
            math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - math.log(math.pi * (nu - 2)) / 2
        )
        density = math.exp(log_peak - (nu + 1) / 2 * math.log1p(x * x / (nu - 2)))
        return -density * (nu - 2 + x * x) / (nu - 1)

    def partial_moments(self, x: float) -> tuple[float, float, float]:
        """Return E[z^k; z < x] for k = 0, 1 and 2."""
        nu, first = self.nu, self._partial_mean(x)
        mass = float(scipy.special.stdtr(nu, x / self._scale))
        return mass, first, mass + x * first * (nu - 1) / (nu - 2)
