"""Nonlinear asymmetric GARCH."""

from typing import Literal

from volsim.models.base.parameters import Parameter
from volsim.models.distributions.distribution import Distribution
from volsim.models.garch.lagged import ALPHA, LaggedRecursion, LagOrders
from volsim.models.garch.power import PowerGarch
from volsim.numerics.jit import Number, inline


@inline
def _news(alpha: Number, gamma: Number, delta: Number, e: Number, sigma: Number) -> Number:
    shifted = e - gamma * sigma
    return alpha * shifted * shifted


class Ngarch(LagOrders, PowerGarch):
    """Nonlinear GARCH (Engle and Ng, 1993): the news impact curve is shifted away from zero.

        sigma[t]^2 = omega + alpha (e[t-1] - gamma sigma[t-1])^2 + beta sigma[t-1]^2

    The next variance is lowest after a rise of `gamma` standard deviations, so a positive `gamma`
    is the leverage effect.
    """

    name: Literal["ngarch"] = "ngarch"

    captures = frozenset({"fat tails", "clustering", "leverage"})
    volatility_recursion = LaggedRecursion(_news)
    news_parameters = (ALPHA, Parameter("gamma", search=(-10, 10)))

    def mean_news(
        self, alpha: float, gamma: float, delta: float, distribution: Distribution
    ) -> float:
        return alpha * (1 + gamma * gamma)
