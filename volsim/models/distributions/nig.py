"""The normal inverse Gaussian distribution (Barndorff-Nielsen, 1997), with mean zero and variance one.

In the usual alpha, beta and delta, `zeta` is delta sqrt(alpha^2 - beta^2) and `skew` is beta / alpha.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
import scipy

from volsim.models.base.parameters import Parameter
from volsim.models.distributions.density import Constants, Density
from volsim.models.distributions.integrated import IntegratedDistribution
from volsim.numerics.arrays import Floats, Vector
from volsim.numerics.jit import Number, Numbers, inline, log, sqrt
from volsim.numerics.special import LOG_PI, log_scaled_bessel_k1


@inline
def _constants(shape: Numbers) -> Constants:
    """Return the log of the normalising constant, and the usual alpha, beta, delta and location."""
    zeta, skew = shape[0], shape[1]
    root, one_less_skew_squared = sqrt(zeta), 1.0 - skew * skew
    alpha, delta = root / one_less_skew_squared, root * sqrt(one_less_skew_squared)
    return log(alpha * delta) - LOG_PI + zeta, alpha, alpha * skew, delta, -root * skew


@inline
def _argument_and_rest(constants: Constants, z: Number) -> tuple[Number, Number]:
    """Return the Bessel function's argument, and the log density without that function."""
    log_constant, alpha, beta, delta, location = constants
    q = sqrt(delta * delta + (z - location) * (z - location))
    return alpha * q, log_constant + beta * (z - location) - alpha * q - log(q)


@inline
def _log_density(constants: Constants, z: Number) -> Number:
    argument, rest = _argument_and_rest(constants, z)
    return rest + log_scaled_bessel_k1(argument)


@dataclass(frozen=True)
class Nig(IntegratedDistribution):
    """The NIG distribution, which has exponential tails and nears the normal as `zeta` grows."""

    zeta: float
    skew: float

    parameters = (
        Parameter(
            "zeta", search=(0.02, 500), reciprocal=True, start=2, at_least=0.01, at_most=1000
        ),
        Parameter("skew", search=(-0.95, 0.95), at_least=-0.99, at_most=0.99),
    )
    density = Density(_constants, _log_density)

    @functools.cached_property
    def _density_constants(self) -> Constants:
        return _constants(np.array([self.zeta, self.skew]))

    @property
    def tail_rates(self) -> tuple[float, float]:
        return math.sqrt(self.zeta) / (1 - self.skew), math.sqrt(self.zeta) / (1 + self.skew)

    def mirrored(self) -> "Nig":
        return Nig(self.zeta, -self.skew)

    def log_density(self, z: Floats) -> Floats:
        argument, rest = _argument_and_rest(self._density_constants, z)
        return np.asarray(rest + np.log(scipy.special.k1e(argument)))

    def knots(self) -> Vector:
        """Return knots that crowd round the peak, and stay close together far into the tails."""
        delta, location = self._density_constants[3:]
        low, high = -650 / self.tail_rates[0] - 10, 45 / self.tail_rates[1] + 10
        warped = np.linspace(
            math.asinh((low - location) / delta), math.asinh((high - location) / delta), 400
        )
        return np.union1d(np.linspace(low, high, 800), location + delta * np.sinh(warped))
