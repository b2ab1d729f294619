"""GJR-GARCH."""

from collections.abc import Sequence
from typing import Literal

from volsim.models.garch.equation import Equation
from volsim.models.garch.family import ALPHA, BETA, MU, OMEGA, GarchFamily
from volsim.models.laws.law import Law
from volsim.models.parameters import Constraint, Parameter
from volsim.numerics.jit import Number, if_negative, inline


@inline
def _news(alpha: Number, gamma: Number, delta: Number, e: Number, sigma: Number) -> Number:
    return if_negative(e, alpha + gamma, alpha) * e * e


class Gjr(GarchFamily):
    """GJR-GARCH (Glosten, Jagannathan and Runkle, 1993): falls raise volatility more than rises.

    sigma[t]^2 = omega + (alpha + gamma 1{e[t-1] < 0}) e[t-1]^2 + beta sigma[t-1]^2
    """

    name: Literal["gjr"] = "gjr"

    equation = Equation(_news)

    def dynamic_parameters(self) -> Sequence[Parameter]:
        return MU, OMEGA, ALPHA, Parameter("gamma", search=(-1, 2)), BETA

    def constraints(self) -> Sequence[Constraint]:
        positive = Constraint("alpha + gamma >= 0", lambda v: v["alpha"] + v["gamma"])
        return [positive, *super().constraints()]

    def mean_news(self, alpha: float, gamma: float, law: Law) -> float:
        return alpha + gamma * law.downside_variance()
