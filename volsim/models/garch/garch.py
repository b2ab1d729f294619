"""GARCH."""

from collections.abc import Sequence
from typing import Literal

from volsim.models.garch.equation import Equation
from volsim.models.garch.family import ALPHA, BETA, MU, OMEGA, GarchFamily
from volsim.models.laws.law import Law
from volsim.models.parameters import Parameter
from volsim.numerics.jit import Number, inline


@inline
def _news(alpha: Number, gamma: Number, delta: Number, e: Number, sigma: Number) -> Number:
    return alpha * e * e


class Garch(GarchFamily):
    """GARCH (Bollerslev, 1986): volatility clusters and reverts to a long-run level.

    sigma[t]^2 = omega + alpha e[t-1]^2 + beta sigma[t-1]^2
    """

    name: Literal["garch"] = "garch"

    equation = Equation(_news)

    def dynamic_parameters(self) -> Sequence[Parameter]:
        return MU, OMEGA, ALPHA, BETA

    def mean_news(self, alpha: float, gamma: float, law: Law) -> float:
        return alpha
