"""Asymmetric power ARCH."""

from dataclasses import replace
from typing import Literal

from volsim.models.base.parameters import Parameter, Values
from volsim.models.distributions.distribution import Distribution
from volsim.models.garch.lagged import ALPHA, OMEGA, LaggedRecursion, LagOrders
from volsim.models.garch.power import PowerGarch
from volsim.numerics.jit import Number, Numbers, inline
from volsim.numerics.special import size_to_the


@inline
def _news(alpha: Number, gamma: Number, delta: Number, e: Number, sigma: Number) -> Number:
    return alpha * size_to_the(abs(e) - gamma * e, delta)


@inline
def _presample_news(
    alpha: Number, gamma: Number, delta: Number, residuals: Numbers, rms: Number
) -> Number:
    """Return the sample's mean news, as in the benchmark of Laurent (2004)."""
    total = 0.0
    for e in residuals:
        total += _news(alpha, gamma, delta, e, rms)
    return total / len(residuals)


@inline
def _to_volatility(scale: Number, delta: Number) -> Number:
    return size_to_the(scale, 1.0 / delta)


class Aparch(LagOrders, PowerGarch):
    """Asymmetric power ARCH (Ding, Granger and Engle, 1993): the power of sigma is estimated.

        sigma[t]^delta = omega + alpha (|e[t-1]| - gamma e[t-1])^delta + beta sigma[t-1]^delta

    A positive `gamma` is the leverage effect. The long-run volatility is computed only for a model
    with one lag, so `variance_targeting` needs one lag too.
    """

    name: Literal["aparch"] = "aparch"

    captures = frozenset({"fat tails", "clustering", "leverage"})
    volatility_recursion = LaggedRecursion(_news, size_to_the, _to_volatility, _presample_news)
    intercept = replace(OMEGA, power="delta")
    # At |gamma| = 1 and delta < 1 the likelihood's slope in gamma is infinite.
    news_parameters = (ALPHA, Parameter("gamma", search=(-0.9999, 0.9999), at_least=-1, at_most=1))
    shared_parameters = (Parameter("delta", search=(0.05, 4), above=0, at_most=4),)
    starting_values = (
        {"alpha": 0.08, "gamma": 0.4, "beta": 0.91, "delta": 1.3},
        {"alpha": 0.02, "gamma": 0.0, "beta": 0.975, "delta": 2.0},
        {"alpha": 0.2, "gamma": 0.0, "beta": 0.5, "delta": 1.5},
    )

    def power(self, values: Values) -> float:
        return values["delta"]

    def mean_news(
        self, alpha: float, gamma: float, delta: float, distribution: Distribution
    ) -> float:
        nodes = distribution.nodes()
        return alpha * nodes.mean((abs(nodes.z) - gamma * nodes.z) ** delta)

    def targeting_obstacle(self) -> str | None:
        if max(self.orders) > 1:
            return "aparch's long-run variance is known only for p = q = 1"
        return None
