"""GARCH with the realized variance as a further regressor."""

import math
from typing import Literal

import numpy as np

from volsim.models.base.parameters import Parameter, Values
from volsim.models.distributions.distribution import Distribution
from volsim.models.garch.lagged import ALPHA, BETA, OMEGA
from volsim.models.realized.measurement import news
from volsim.models.realized.realized_garch_base import Equation, RealizedGarchBase
from volsim.numerics.jit import Number, Numbers, exp, inline, log


@inline
def _step(
    own: Numbers, log_variance: Number, z: Number, tame: Number, measure: Number, u: Number
) -> Number:
    omega, alpha, beta, gamma = own[0], own[1], own[2], own[3]
    return log(omega + (alpha * z * z + beta) * exp(log_variance) + gamma * exp(measure))


class GarchX(RealizedGarchBase):
    """GARCH-X (Engle, 2002): GARCH, with yesterday's realized variance added.

        sigma[t+1]^2 = omega + alpha e[t]^2 + beta sigma[t]^2 + gamma RV[t]
        RV[t] = sigma[t]^2 exp(xi + tau1 z[t] + tau2 (z[t]^2 - 1) + u[t])

    The first equation says nothing of later steps' RV. The second closes it: RV is the variance times
    a positive error, in which u is normal with the standard deviation `sigma_u`, as in
    `realized_garch`. `xi` takes up the night that RV misses. The two are fitted together.
    """

    name: Literal["garch_x"] = "garch_x"

    equation = Equation(_step)
    own = (OMEGA, ALPHA, BETA, Parameter("gamma", search=(0, 100), at_least=0))
    slope = ()

    def guess(self, variance: float, xi: float) -> Values:
        return {"omega": 0.03 * variance, "alpha": 0.02, "beta": 0.6, "gamma": 0.3 * math.exp(-xi)}

    def _multiplier(self, values: Values, distribution: Distribution) -> tuple[float, float]:
        """The mean and the mean square of (sigma[t+1]^2 - omega) / sigma[t]^2."""
        nodes, noise = distribution.nodes(), values["sigma_u"] ** 2
        exponent = values["xi"] + noise / 2 + news(values["tau1"], values["tau2"], nodes.z)
        realized = values["gamma"] * np.exp(exponent)
        first = values["alpha"] + values["beta"] + nodes.mean(realized)
        if distribution.abs_moment(4) == math.inf:
            return first, math.inf
        given_z = values["alpha"] * nodes.z**2 + values["beta"] + realized
        return first, nodes.mean(given_z**2 + realized**2 * np.expm1(noise))

    def persistence(self, values: Values, distribution: Distribution) -> float:
        return self._multiplier(values, distribution)[0]

    def variance_moments(self, values: Values, distribution: Distribution) -> tuple[float, float]:
        (first, second), omega = self._multiplier(values, distribution), values["omega"]
        mean = omega / (1 - first)
        return mean, omega * (omega + 2 * first * mean) / (1 - second) if second < 1 else math.inf
