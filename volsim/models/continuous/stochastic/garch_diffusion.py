"""The diffusion limit of GARCH."""

import math
from typing import Literal

import numpy as np
import scipy

from volsim.models.base.parameters import Parameter, Values
from volsim.models.continuous.stochastic.scheme import Scheme, lognormal
from volsim.models.continuous.stochastic.stochastic_volatility import LogNodes
from volsim.numerics.arrays import Floats, Vector
from volsim.numerics.jit import Number, inline

_LOWER_TAIL, _UPPER_TAIL = 1e-16, 1e-9
_WIDEST = 10.0  # in logs above the likeliest variance: 150 times its volatility


@inline
def _moments(constants: Vector, now: Number) -> tuple[Number, Number]:
    mean = constants[0] + constants[1] * now
    return mean, constants[2] + now * (constants[3] + now * constants[4]) - mean * mean


def _long_run(step: Values) -> tuple[float, float]:
    """The shape and the scale of the variance's inverse gamma distribution."""
    return 1 + 2 * step["kappa"] / step["xi"] ** 2, 2 * step["omega"] / step["xi"] ** 2


class GarchDiffusion(LogNodes):
    """The GARCH diffusion (Nelson, 1990): what GARCH becomes as its steps shrink, with leverage.

        dS / S = mu dt + sqrt(v) dW
        dv = (omega - kappa v) dt + xi v dZ,    corr(dW, dZ) = rho

    The variance has the mean omega / kappa and a power-law tail: the kurtosis is infinite from
    xi^2 = 2 kappa on. A step of it is log-normal with the exact mean and variance.
    """

    name: Literal["garch_diffusion"] = "garch_diffusion"

    scheme = Scheme(_moments, lognormal)

    level = Parameter("omega", search=(1e-7, 10), power=2, above=0)

    def constants(self, step: Values) -> Vector:
        kappa, omega, kept = step["kappa"], step["omega"], math.exp(-step["kappa"])
        growth = step["xi"] ** 2 - 2 * kappa
        lost, steady, fading = scipy.special.exprel([-kappa, growth, growth + kappa]) * [1, 1, kept]
        square = 2 * omega**2 * (steady - fading) / kappa, 2 * omega * fading, math.exp(growth)
        return np.array([omega * lost, kept, *square])

    def guess(self, kappa: float, variance: float) -> Values:
        return {"omega": kappa * variance, "xi": math.sqrt(2 * kappa)}

    def node(self, step: Values, y: Floats) -> Floats:
        shape, scale = _long_run(step)
        return np.asarray(scale / shape * np.exp(step["xi"] * y))

    def span(self, step: Values) -> tuple[float, float]:
        shape, special = _long_run(step)[0], scipy.special
        ends = special.gammainccinv(shape, _LOWER_TAIL), special.gammaincinv(shape, _UPPER_TAIL)
        low, high = (math.log(shape / end) / step["xi"] for end in ends)
        return low, min(high, _WIDEST / step["xi"])

    def log_long_run(self, step: Values, variances: Vector) -> Vector:
        shape, scale = _long_run(step)
        return np.asarray(shape * np.log(scale / variances) - scale / variances)

    def long_run_moments(self, step: Values) -> tuple[float, float]:
        shape, mean = _long_run(step)[0], step["omega"] / step["kappa"]
        return mean, mean**2 * (shape - 1) / (shape - 2) if shape > 2 else math.inf
