"""The log-linear realized GARCH model."""

import math
from typing import Literal

from volsim.models.base.parameters import Parameter, Values
from volsim.models.realized.log_linear import LogLinearRealizedGarch, LogVarianceAr1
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
    omega, beta, gamma = coefficients[0], coefficients[1], coefficients[2]
    return omega + beta * log_variance + gamma * log_rv


class RealizedGarch(LogLinearRealizedGarch):
    """Realized GARCH (Hansen, Huang and Shek, 2012): the realized variance drives the variance.

        log sigma[t+1]^2 = omega + beta log sigma[t]^2 + gamma log RV[t]
        log RV[t] = xi + phi log sigma[t]^2 + tau1 z[t] + tau2 (z[t]^2 - 1) + u[t]

    u is normal with the standard deviation `sigma_u`. sigma is the volatility of the close-to-close
    change, and `xi` accounts for the overnight variance that RV misses. Beyond |z| = 5, RV grows
    only in proportion to z^2. This limit always applies to simulated paths, and applies to the
    likelihood unless the innovations are normal.

    Papers usually give estimates for returns in percent. To compare with them, add (1 - beta -
    gamma) log 10000 to `omega`, and (1 - phi) log 10000 to `xi`.
    """

    name: Literal["realized_garch"] = "realized_garch"

    variance_recursion = LogVarianceRecursion(_step)
    variance_parameters = (
        LOG_INTERCEPT,
        Parameter("beta", search=(0, 1), at_least=0),
        Parameter("gamma", search=(0, 3), at_least=0),
    )

    def variance_start(self, variance: float, xi: float) -> Values:
        return {"omega": 0.03 * math.log(variance) - 0.37 * xi, "beta": 0.6, "gamma": 0.37}

    def reduced_form(self, values: Values) -> LogVarianceAr1:
        gamma = values["gamma"]
        return LogVarianceAr1(
            values["omega"] + gamma * values["xi"],
            values["beta"] + gamma * values["phi"],
            gamma * values["tau1"],
            gamma * values["tau2"],
            gamma * values["sigma_u"],
            gamma,
        )
