"""GJR-GARCH, and its counterpart in standard deviations."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

from volsim.models.base.location_scale import DistributionOf
from volsim.models.base.parameters import Constraint, Parameter, Values, lag_names
from volsim.models.distributions.distribution import Distribution
from volsim.models.garch.lagged import ALPHA, OMEGA, LaggedRecursion, LagOrders
from volsim.models.garch.power import PowerGarch
from volsim.numerics.jit import Number, if_negative, inline


class ThresholdGarch(LagOrders, PowerGarch):
    """A model in which a fall has the weight alpha + gamma, and a rise the weight alpha."""

    captures = frozenset({"fat tails", "clustering", "leverage"})
    news_parameters = (ALPHA, Parameter("gamma", search=(-1, 2)))
    starting_values = (
        {"alpha": 0.03, "gamma": 0.1, "beta": 0.9},
        {"alpha": 0.02, "gamma": 0.0, "beta": 0.975},
        {"alpha": 0.2, "gamma": 0.0, "beta": 0.5},
    )

    def volatility_constraints(self, distribution_of: DistributionOf) -> Sequence[Constraint]:
        positive = map(_falls_add_variance, lag_names("alpha", self.p), lag_names("gamma", self.p))
        return [*positive, *super().volatility_constraints(distribution_of)]


def _falls_add_variance(alpha: str, gamma: str) -> Constraint:
    """Return the condition that a fall's weight is not negative, for the lag with these names."""
    return Constraint(f"{alpha} + {gamma} >= 0", lambda values: values[alpha] + values[gamma])


@inline
def _squared_news(alpha: Number, gamma: Number, delta: Number, e: Number, sigma: Number) -> Number:
    return if_negative(e, alpha + gamma, alpha) * e * e


class Gjr(ThresholdGarch):
    """GJR-GARCH (Glosten, Jagannathan and Runkle, 1993): falls raise volatility more than rises.

    sigma[t]^2 = omega + (alpha + gamma 1{e[t-1] < 0}) e[t-1]^2 + beta sigma[t-1]^2
    """

    name: Literal["gjr"] = "gjr"

    volatility_recursion = LaggedRecursion(_squared_news)

    def mean_news(
        self, alpha: float, gamma: float, delta: float, distribution: Distribution
    ) -> float:
        return alpha + gamma * distribution.downside_variance()


@inline
def _absolute_news(alpha: Number, gamma: Number, delta: Number, e: Number, sigma: Number) -> Number:
    return if_negative(e, alpha + gamma, alpha) * abs(e)


@inline
def _identity(sigma: Number, delta: Number) -> Number:
    return sigma


class Tgarch(ThresholdGarch):
    """Threshold GARCH (Zakoian, 1994): GJR in standard deviations, which outliers affect less.

    sigma[t] = omega + (alpha + gamma 1{e[t-1] < 0}) |e[t-1]| + beta sigma[t-1]
    """

    name: Literal["tgarch"] = "tgarch"

    volatility_recursion = LaggedRecursion(
        _absolute_news, to_scale=_identity, to_volatility=_identity
    )
    intercept = replace(OMEGA, power=1)

    def power(self, values: Values) -> float:
        return 1.0

    def mean_news(
        self, alpha: float, gamma: float, delta: float, distribution: Distribution
    ) -> float:
        return (alpha + gamma / 2) * distribution.mean_abs()
