"""The diffusion limit of GARCH."""

import math
from typing import Literal

import numpy as np
import scipy

from volsim.models.base.parameters import Parameter, Values
from volsim.models.continuous.stochastic.scheme import Scheme, lognormal
from volsim.models.continuous.stochastic.stochastic_volatility import LognormalVariance
from volsim.numerics.arrays import Floats, Vector
from volsim.numerics.jit import Number, inline

_LOWER_TAIL, _UPPER_TAIL = 1e-16, 1e-9  # the stationary mass left off the grid
_MAX_LOG_RANGE = 10.0  # of log v above its mode, which is 150 times the volatility there


@inline
def _moments(constants: Vector, v: Number) -> tuple[Number, Number]:
    """Return the mean and the variance of the next variance, whose mean square is quadratic in `v`."""
    mean = constants[0] + constants[1] * v
    return mean, constants[2] + v * (constants[3] + v * constants[4]) - mean * mean


def _inverse_gamma(per_step: Values) -> tuple[float, float]:
    """Return the shape and the scale of the variance's stationary inverse gamma distribution."""
    xi_squared = per_step["xi"] ** 2
    return 1 + 2 * per_step["kappa"] / xi_squared, 2 * per_step["omega"] / xi_squared


class GarchDiffusion(LognormalVariance):
    """The GARCH diffusion (Nelson, 1990): the continuous-time limit of GARCH, with leverage.

        dS / S = mu dt + sqrt(v) dW
        dv = (omega - kappa v) dt + xi v dZ,    corr(dW, dZ) = rho

    The variance has the mean omega / kappa and a power-law tail: the kurtosis is infinite if
    xi^2 >= 2 kappa. The variance's transition is approximated by a log-normal with the exact mean
    and variance.
    """

    name: Literal["garch_diffusion"] = "garch_diffusion"

    scheme = Scheme(_moments, lognormal)

    variance_parameter = Parameter("omega", search=(1e-7, 10), power=2, above=0)

    def constants(self, per_step: Values) -> Vector:
        kappa, omega = per_step["kappa"], per_step["omega"]
        decay = math.exp(-kappa)
        growth = per_step["xi"] ** 2 - 2 * kappa  # of E[v^2], were omega zero
        mean_decay, mean_growth = scipy.special.exprel([-kappa, growth])
        cross_term = scipy.special.exprel(growth + kappa) * decay
        mean_square_coefficients = (
            2 * omega**2 * (mean_growth - cross_term) / kappa,
            2 * omega * cross_term,
            math.exp(growth),
        )
        return np.array([omega * mean_decay, decay, *mean_square_coefficients])

    def variance_start(self, kappa: float, variance: float) -> Values:
        return {"omega": kappa * variance, "xi": math.sqrt(2 * kappa)}

    def variance_at(self, per_step: Values, y: Floats) -> Floats:
        shape, scale = _inverse_gamma(per_step)
        return np.asarray(scale / shape * np.exp(per_step["xi"] * y))

    def grid_range(self, per_step: Values) -> tuple[float, float]:
        shape, _ = _inverse_gamma(per_step)
        ends = (
            scipy.special.gammainccinv(shape, _LOWER_TAIL),
            scipy.special.gammaincinv(shape, _UPPER_TAIL),
        )
        low, high = (math.log(shape / end) / per_step["xi"] for end in ends)
        return low, min(high, _MAX_LOG_RANGE / per_step["xi"])

    def log_stationary_density(self, per_step: Values, variances: Vector) -> Vector:
        shape, scale = _inverse_gamma(per_step)
        return np.asarray(shape * np.log(scale / variances) - scale / variances)

    def stationary_moments(self, per_step: Values) -> tuple[float, float]:
        shape, mean = _inverse_gamma(per_step)[0], per_step["omega"] / per_step["kappa"]
        mean_square = mean**2 * (shape - 1) / (shape - 2) if shape > 2 else math.inf
        return mean, mean_square
