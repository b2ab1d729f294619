"""Log-normal stochastic volatility."""

import math
from typing import Literal

import numpy as np
import scipy

from volsim.models.base.parameters import Values
from volsim.models.continuous.stochastic.scheme import Scheme, lognormal
from volsim.models.continuous.stochastic.stochastic_volatility import LognormalVariance
from volsim.numerics.arrays import Floats, Vector
from volsim.numerics.jit import Number, exp, inline, log

_GRID_STDS = 7.5  # the grid's half-width, in stationary standard deviations
_MAX_LOG_VARIANCE = 300  # keeps E[v^2] from overflowing


@inline
def _moments(constants: Vector, v: Number) -> tuple[Number, Number]:
    """Return the mean and the variance of the next variance, which is log-normal given `v`."""
    mean = exp(constants[0] + constants[1] * log(v))
    return mean, constants[2] * mean * mean


def _log_variance(per_step: Values) -> float:
    """Return the stationary variance of log v."""
    return per_step["xi"] ** 2 / (2 * per_step["kappa"])


class LogSv(LognormalVariance):
    """Log-normal stochastic volatility (Taylor, 1982; Scott, 1987), with leverage.

        dS / S = mu dt + sqrt(v) dW
        d log v = kappa (log theta - log v) dt + xi dZ,    corr(dW, dZ) = rho

    From step to step, log v is exactly an AR(1) whose coefficient is `persistence`,
    exp(-kappa dt). `theta` is the median of the variance, which lies below its mean.
    """

    name: Literal["log_sv"] = "log_sv"

    scheme = Scheme(_moments, lognormal)

    def constants(self, per_step: Values) -> Vector:
        innovation_variance = per_step["xi"] ** 2 * scipy.special.exprel(-2 * per_step["kappa"])
        intercept = (
            -math.expm1(-per_step["kappa"]) * math.log(per_step["theta"]) + innovation_variance / 2
        )
        return np.array([intercept, math.exp(-per_step["kappa"]), math.expm1(innovation_variance)])

    def variance_start(self, kappa: float, variance: float) -> Values:
        return {"theta": 0.7 * variance, "xi": math.sqrt(1.5 * kappa)}

    def variance_at(self, per_step: Values, y: Floats) -> Floats:
        return np.asarray(per_step["theta"] * np.exp(per_step["xi"] * y))

    def grid_range(self, per_step: Values) -> tuple[float, float]:
        half_width = _GRID_STDS / math.sqrt(2 * per_step["kappa"])
        return -half_width, half_width

    def log_stationary_density(self, per_step: Values, variances: Vector) -> Vector:
        return np.asarray(
            -(np.log(variances / per_step["theta"]) ** 2) / (2 * _log_variance(per_step))
        )

    def stationary_moments(self, per_step: Values) -> tuple[float, float]:
        log_variance = min(_log_variance(per_step), _MAX_LOG_VARIANCE)
        theta = per_step["theta"]
        return theta * math.exp(log_variance / 2), theta**2 * math.exp(2 * log_variance)
