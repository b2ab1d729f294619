"""Log-normal stochastic volatility."""

import math
from typing import Literal

import numpy as np
import scipy

from volsim.models.base.parameters import Values
from volsim.models.continuous.stochastic.scheme import Scheme, lognormal
from volsim.models.continuous.stochastic.stochastic_volatility import LogNodes
from volsim.numerics.arrays import Floats, Vector
from volsim.numerics.jit import Number, exp, inline, log

_REACH = 7.5  # in long-run standard deviations


@inline
def _moments(constants: Vector, now: Number) -> tuple[Number, Number]:
    mean = exp(constants[0] + constants[1] * log(now))
    return mean, constants[2] * mean * mean


def _log_variance(step: Values) -> float:
    """The long-run variance of log v."""
    return step["xi"] ** 2 / (2 * step["kappa"])


class LogSv(LogNodes):
    """Log-normal stochastic volatility (Taylor, 1982; Scott, 1987), with leverage.

        dS / S = mu dt + sqrt(v) dW
        d log v = kappa (log theta - log v) dt + xi dZ,    corr(dW, dZ) = rho

    From step to step, log v is exactly an AR(1) whose coefficient is `persistence`,
    exp(-kappa dt). `theta` is the median of the variance, which lies below its mean.
    """

    name: Literal["log_sv"] = "log_sv"

    scheme = Scheme(_moments, lognormal)

    def constants(self, step: Values) -> Vector:
        square = step["xi"] ** 2 * scipy.special.exprel(-2 * step["kappa"])
        intercept = -math.expm1(-step["kappa"]) * math.log(step["theta"]) + square / 2
        return np.array([intercept, math.exp(-step["kappa"]), math.expm1(square)])

    def guess(self, kappa: float, variance: float) -> Values:
        return {"theta": 0.7 * variance, "xi": math.sqrt(1.5 * kappa)}

    def node(self, step: Values, y: Floats) -> Floats:
        return np.asarray(step["theta"] * np.exp(step["xi"] * y))

    def span(self, step: Values) -> tuple[float, float]:
        reach = _REACH / math.sqrt(2 * step["kappa"])
        return -reach, reach

    def log_long_run(self, step: Values, variances: Vector) -> Vector:
        return np.asarray(-(np.log(variances / step["theta"]) ** 2) / (2 * _log_variance(step)))

    def long_run_moments(self, step: Values) -> tuple[float, float]:
        spread = min(_log_variance(step), 300)
        return step["theta"] * math.exp(spread / 2), step["theta"] ** 2 * math.exp(2 * spread)
