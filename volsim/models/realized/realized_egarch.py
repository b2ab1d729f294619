"""Realized EGARCH."""

import math
from typing import Literal

from volsim.models.base.parameters import Parameter, Values
from volsim.models.realized.log_linear import Autoregression, LogLinear
from volsim.models.realized.measurement import quadratic_in
from volsim.models.realized.realized_garch_base import LOG_INTERCEPT, Equation
from volsim.numerics.jit import Number, Numbers, inline


@inline
def _step(
    own: Numbers, log_variance: Number, z: Number, tame: Number, measure: Number, u: Number
) -> Number:
    omega, beta, tau1, tau2, gamma = own[0], own[1], own[2], own[3], own[4]
    return omega + beta * log_variance + quadratic_in(tau1, tau2, tame) + gamma * u


class RealizedEgarch(LogLinear):
    """Realized EGARCH (Hansen and Huang, 2016): the variance answers to shocks and to surprises in RV.

        log sigma[t+1]^2 = omega + beta log sigma[t]^2 + tau1 z[t] + tau2 (z[t]^2 - 1) + gamma u[t]
        log RV[t] = xi + phi log sigma[t]^2 + delta1 z[t] + delta2 (z[t]^2 - 1) + u[t]

    u is normal with the standard deviation `sigma_u`. sigma is that of the whole change, and `xi`
    takes up the night that RV misses. Shocks beyond 5 count as in `realized_garch`.
    """

    name: Literal["realized_egarch"] = "realized_egarch"

    equation = Equation(_step)
    news_names = ("delta1", "delta2")
    own = (
        LOG_INTERCEPT,
        Parameter("beta", search=(0, 1), at_least=0),
        Parameter("tau1", search=(-2, 2)),
        Parameter("tau2", search=(-2, 2)),
        Parameter("gamma", search=(0, 2), at_least=0),
    )

    def guess(self, variance: float, xi: float) -> Values:
        return {
            "omega": 0.03 * math.log(variance),
            "beta": 0.97,
            "tau1": 0,
            "tau2": 0,
            "gamma": 0.3,
        }

    def autoregression(self, values: Values) -> Autoregression:
        omega, beta, tau1, tau2, gamma = (values[parameter.name] for parameter in self.own)
        return Autoregression(omega, beta, tau1, tau2, gamma * values["sigma_u"], gamma)
