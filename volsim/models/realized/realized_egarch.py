"""The realized exponential GARCH model."""

import math
from typing import Literal

from volsim.models.base.parameters import Parameter, Values
from volsim.models.realized.log_linear import LogLinearRealizedGarch, LogVarianceAr1
from volsim.models.realized.measurement import leverage_function
from volsim.models.realized.realized_garch_base import LOG_INTERCEPT, LogVarianceRecursion
from volsim.numerics.jit import Number, Numbers, inline


@inline
def _step(
    coefficients: Numbers,
    log_variance: Number,
    z: Number,
    clipped_z: Number,
    log_rv: Number,
    u: Number,
) -> Number:
    omega, beta, tau1, tau2, gamma = (
        coefficients[0],
        coefficients[1],
        coefficients[2],
        coefficients[3],
        coefficients[4],
    )
    return omega + beta * log_variance + leverage_function(tau1, tau2, clipped_z) + gamma * u


class RealizedEgarch(LogLinearRealizedGarch):
    """Realized EGARCH (Hansen and Huang, 2016): the variance responds to shocks and surprises in RV.

        log sigma[t+1]^2 = omega + beta log sigma[t]^2 + tau1 z[t] + tau2 (z[t]^2 - 1) + gamma u[t]
        log RV[t] = xi + phi log sigma[t]^2 + delta1 z[t] + delta2 (z[t]^2 - 1) + u[t]

    u is normal with the standard deviation `sigma_u`. sigma is the volatility of the close-to-close
    change, and `xi` accounts for the overnight variance that RV misses. Shocks beyond |z| = 5 are
    treated as in `realized_garch`.
    """

    name: Literal["realized_egarch"] = "realized_egarch"

    variance_recursion = LogVarianceRecursion(_step)
    news_names = ("delta1", "delta2")
    variance_parameters = (
        LOG_INTERCEPT,
        Parameter("beta", search=(0, 1), at_least=0),
        Parameter("tau1", search=(-2, 2)),
        Parameter("tau2", search=(-2, 2)),
        Parameter("gamma", search=(0, 2), at_least=0),
    )

    def variance_start(self, variance: float, xi: float) -> Values:
        return {
            "omega": 0.03 * math.log(variance),
            "beta": 0.97,
            "tau1": 0,
            "tau2": 0,
            "gamma": 0.3,
        }

    def reduced_form(self, values: Values) -> LogVarianceAr1:
        omega, beta, tau1, tau2, gamma = (
            values[parameter.name] for parameter in self.variance_parameters
        )
        return LogVarianceAr1(omega, beta, tau1, tau2, gamma * values["sigma_u"], gamma)
