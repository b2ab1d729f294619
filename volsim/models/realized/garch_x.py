"""GARCH-X, which is GARCH with the realized variance as a further regressor."""

import math
from typing import Literal

import numpy as np

from volsim.models.base.parameters import Parameter, Values
from volsim.models.distributions.distribution import Distribution
from volsim.models.garch.lagged import ALPHA, BETA, OMEGA
from volsim.models.realized.measurement import news
from volsim.models.realized.realized_garch_base import LogVarianceRecursion, RealizedGarchBase
from volsim.numerics.jit import Number, Numbers, exp, inline, log


@inline
def _step(
    coefficients: Numbers,
    log_variance: Number,
    z: Number,
    clipped_z: Number,
    log_rv: Number,
    u: Number,
) -> Number:
    omega, alpha, beta, gamma = coefficients[0], coefficients[1], coefficients[2], coefficients[3]
    return log(omega + (alpha * z * z + beta) * exp(log_variance) + gamma * exp(log_rv))


class GarchX(RealizedGarchBase):
    """GARCH-X (Engle, 2002): GARCH, with yesterday's realized variance added.

        sigma[t+1]^2 = omega + alpha e[t]^2 + beta sigma[t]^2 + gamma RV[t]
        RV[t] = sigma[t]^2 exp(xi + tau1 z[t] + tau2 (z[t]^2 - 1) + u[t])

    A simulation of several steps needs future values of RV, which the second equation supplies. As
    in `realized_garch`, RV is the variance times a positive error, in which u is normal with the
    standard deviation `sigma_u`. `xi` accounts for the overnight variance that RV misses. The two
    equations are fitted together.
    """

    name: Literal["garch_x"] = "garch_x"

    variance_recursion = LogVarianceRecursion(_step)
    variance_parameters = (OMEGA, ALPHA, BETA, Parameter("gamma", search=(0, 100), at_least=0))
    has_phi = False

    def variance_start(self, variance: float, xi: float) -> Values:
        return {"omega": 0.03 * variance, "alpha": 0.02, "beta": 0.6, "gamma": 0.3 * math.exp(-xi)}

    def _multiplier_moments(
        self, values: Values, distribution: Distribution
    ) -> tuple[float, float]:
        """Return the mean and the mean square of (sigma[t+1]^2 - omega) / sigma[t]^2."""
        nodes, noise = distribution.nodes(), values["sigma_u"] ** 2
        exponent = values["xi"] + noise / 2 + news(values["tau1"], values["tau2"], nodes.z)
        realized = values["gamma"] * np.exp(exponent)
        first = values["alpha"] + values["beta"] + nodes.mean(realized)
        if distribution.abs_moment(4) == math.inf:
            return first, math.inf
        given_z = values["alpha"] * nodes.z**2 + values["beta"] + realized
        return first, nodes.mean(given_z**2 + realized**2 * np.expm1(noise))

    def persistence(self, values: Values, distribution: Distribution) -> float:
        return self._multiplier_moments(values, distribution)[0]

    def variance_moments(self, values: Values, distribution: Distribution) -> tuple[float, float]:
        (first, second), omega = self._multiplier_moments(values, distribution), values["omega"]
        mean = omega / (1 - first)
        return mean, omega * (omega + 2 * first * mean) / (1 - second) if second < 1 else math.inf
