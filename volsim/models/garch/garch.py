"""GARCH, and the models that restrict it."""

from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from volsim.core.records import problem_at
from volsim.data.history import Series
from volsim.models.base.features import DYNAMIC_VOLATILITY, Feature
from volsim.models.base.location_scale import DistributionOf
from volsim.models.base.parameters import Constraint, Estimate, Values
from volsim.models.distributions.distribution import Distribution
from volsim.models.garch.lagged import LaggedRecursion, LagOrders
from volsim.models.garch.mean import MOST_LAGS
from volsim.models.garch.power import PowerGarch
from volsim.numerics.jit import Number, inline

_ROUNDING = 1e-8


@inline
def _news(alpha: Number, gamma: Number, delta: Number, e: Number, sigma: Number) -> Number:
    return alpha * e * e


class SymmetricGarch(PowerGarch):
    """A model whose news is alpha e^2, so that a rise and a fall count alike."""

    volatility_recursion = LaggedRecursion(_news)

    def mean_news(
        self, alpha: float, gamma: float, delta: float, distribution: Distribution
    ) -> float:
        return alpha


class Garch(LagOrders, SymmetricGarch):
    """GARCH (Bollerslev, 1986): volatility clusters and reverts to a long-run level.

    sigma[t]^2 = omega + alpha e[t-1]^2 + beta sigma[t-1]^2
    """

    name: Literal["garch"] = "garch"


class Arch(SymmetricGarch):
    """ARCH (Engle, 1982): the variance depends only on the last few squared residuals.

    sigma[t]^2 = omega + alpha e[t-1]^2 + alpha_2 e[t-2]^2 + ...
    """

    name: Literal["arch"] = "arch"
    p: int = Field(
        1,
        ge=1,
        le=MOST_LAGS,
        description="The number of lags of the residual, whose coefficients are `alpha`, `alpha_2` "
        "and so on.",
    )

    captures = None
    starting_values = ({"alpha": 0.3}, {"alpha": 0.7})

    @property
    def orders(self) -> tuple[int, int]:
        return self.p, 0


class IntegratedGarch(SymmetricGarch):
    """A model with alpha + beta = 1, so that one of the two follows from the other."""

    derived_name: ClassVar[str] = "beta"
    """The parameter that is derived from the other, unless it is fixed."""
    captures = None
    volatility_parameter: ClassVar[str | None] = None

    def targeting_obstacle(self) -> str:
        return f"{self.name} has no long-run variance to target; use garch"

    def volatility_constraints(self, distribution_of: DistributionOf) -> Sequence[Constraint]:
        return ()

    def derived_parameters(
        self, series: Series, distribution_of: DistributionOf
    ) -> Mapping[str, Callable[[Values], float]]:
        other = {"beta": "alpha", "alpha": "beta"}
        name = other[self.derived_name] if self.derived_name in self.fixed else self.derived_name
        if name in self.fixed:
            return {}
        return {name: lambda values: 1 - values[other[name]]}

    def check_parameters(self, estimate: Estimate) -> None:
        super().check_parameters(estimate)
        _check_sum(estimate.parameters)

    @model_validator(mode="after")
    def _check_fixed_sum(self) -> Self:
        with problem_at("fixed"):
            _check_sum(self.fixed)
        return self


def _check_sum(values: Values) -> None:
    """Raise ValueError if the alpha and beta among these values cannot add up to one."""
    terms = [values[name] for name in ("alpha", "beta") if name in values]
    if sum(terms) > 1 + _ROUNDING or (len(terms) == 2 and sum(terms) < 1 - _ROUNDING):
        raise ValueError("alpha and beta must add up to one")


class Igarch(IntegratedGarch):
    """Integrated GARCH (Engle and Bollerslev, 1986): shocks to the variance never fade.

        sigma[t]^2 = omega + alpha e[t-1]^2 + beta sigma[t-1]^2,  beta = 1 - alpha

    The model has no long-run variance, so it refuses `variance_targeting`.
    """

    name: Literal["igarch"] = "igarch"


class Ewma(IntegratedGarch):
    """Exponentially weighted variance (RiskMetrics, 1996), with the decay estimated.

        sigma[t]^2 = alpha e[t-1]^2 + beta sigma[t-1]^2,  alpha = 1 - beta

    RiskMetrics itself is `{name: ewma, mean: zero, innovations: normal, fixed: {beta: 0.94}}`. The
    model has no long-run variance, so it refuses `variance_targeting`.
    """

    name: Literal["ewma"] = "ewma"

    intercept = None
    derived_name = "alpha"
    features = DYNAMIC_VOLATILITY - {Feature.STATIONARY_START}
