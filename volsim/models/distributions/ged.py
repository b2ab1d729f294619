"""The generalised error distribution (Nelson, 1991): a density proportional to exp(-|z / s|^nu)."""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from volsim.models.base.parameters import Parameter
from volsim.models.distributions.density import Constants, Density
from volsim.models.distributions.distribution import Distribution
from volsim.numerics.arrays import Floats
from volsim.numerics.jit import Number, Numbers, exp, inline, log
from volsim.numerics.special import log_gamma, size_to_the


@inline
def _log_scale(nu: Number) -> Number:
    """Return the log of the scale s that gives unit variance."""
    return 0.5 * (log_gamma(1.0 / nu) - log_gamma(3.0 / nu))


@inline
def _constants(shape: Numbers) -> Constants:
    """Return the log density at zero, nu and 1 / s."""
    nu = shape[0]
    log_scale = _log_scale(nu)
    return log(0.5 * nu) - log_gamma(1.0 / nu) - log_scale, nu, exp(-log_scale)


@inline
def _log_density(constants: Constants, z: Number) -> Number:
    log_peak, nu, precision = constants
    return log_peak - size_to_the(z * precision, nu)


@dataclass(frozen=True)
class Ged(Distribution):
    """The generalised error distribution, which is the normal at `nu` = 2 and Laplace's at 1."""

    nu: float

    # From 1 down the density has a cusp, which makes every observation a local maximum in the mean.
    parameters = (Parameter("nu", search=(1.01, 20), start=1.4, above=0.3, at_most=50),)
    density = Density(_constants, _log_density)

    @property
    def _scale(self) -> float:
        return math.exp(_log_scale(self.nu))

    @property
    def tail_rates(self) -> tuple[float, float]:
        if self.nu > 1:
            return math.inf, math.inf
        rate = 1 / self._scale if self.nu == 1 else 0.0
        return rate, rate

    def mean_abs(self) -> float:
        one, two, three = (math.lgamma(k / self.nu) for k in (1, 2, 3))
        return math.exp(two - (one + three) / 2)

    def cdf(self, z: Floats) -> Floats:
        tail = scipy.special.gammaincc(1 / self.nu, abs(z / self._scale) ** self.nu) / 2
        return np.where(z < 0, tail, 1 - tail)

    def quantile(self, p: Floats) -> Floats:
        magnitude = scipy.special.gammainccinv(1 / self.nu, 2 * np.minimum(p, 1 - p)) ** (
            1 / self.nu
        )
        return np.asarray(np.sign(p - 0.5) * self._scale * magnitude)
