"""Realized GARCH."""

import math
from typing import Literal

from volsim.models.base.parameters import Parameter, Values
from volsim.models.realized.log_linear import Autoregression, LogLinear
from volsim.models.realized.realized_garch_base import LOG_INTERCEPT, Equation
from volsim.numerics.jit import Number, Numbers, inline


@inline
def _step(
    own: Numbers, log_variance: Number, z: Number, tame: Number, measure: Number, u: Number
) -> Number:
    omega, beta, gamma = own[0], own[1], own[2]
    return omega + beta * log_variance + gamma * measure


class RealizedGarch(LogLinear):
    """Realized GARCH (Hansen, Huang and Shek, 2012): the realized variance drives the variance.

        log sigma[t+1]^2 = omega + beta log sigma[t]^2 + gamma log RV[t]
        log RV[t] = xi + phi log sigma[t]^2 + tau1 z[t] + tau2 (z[t]^2 - 1) + u[t]

    u is normal with the standard deviation `sigma_u`. sigma is that of the whole change, and `xi`
    takes up the night that RV misses. Beyond |z| = 5, RV grows in proportion to z^2: on paths always,
    and in the likelihood unless the innovations are normal. Papers give `omega` and `xi` for percent
    returns: add (1 - beta - gamma) log 10000 and (1 - phi) log 10000 to compare.
    """

    name: Literal["realized_garch"] = "realized_garch"

    equation = Equation(_step)
    own = (
        LOG_INTERCEPT,
        Parameter("beta", search=(0, 1), at_least=0),
        Parameter("gamma", search=(0, 3), at_least=0),
    )

    def guess(self, variance: float, xi: float) -> Values:
        return {"omega": 0.03 * math.log(variance) - 0.37 * xi, "beta": 0.6, "gamma": 0.37}

    def autoregression(self, values: Values) -> Autoregression:
        gamma = values["gamma"]
        return Autoregression(
            values["omega"] + gamma * values["xi"],
            values["beta"] + gamma * values["phi"],
            gamma * values["tau1"],
            gamma * values["tau2"],
            gamma * values["sigma_u"],
            gamma,
        )
