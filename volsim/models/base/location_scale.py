"""Margins whose change is mean + volatility * innovation, with both known the day before."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from pydantic import Field

from volsim.data.history import Series
from volsim.models.base.marginal import Filtered, MarginalModel
from volsim.models.base.parameters import Calibration, Constraint, Estimate, Parameter, Values
from volsim.models.base.predictive import Predictive
from volsim.models.base.state import State
from volsim.models.distributions import DISTRIBUTIONS, DistributionName
from volsim.models.distributions.distribution import Distribution, EmpiricalDistribution
from volsim.models.estimation import maximum_likelihood
from volsim.models.estimation.likelihood import DUAL, DualParameters, Likelihood
from volsim.numerics.arrays import Matrix, Vector


@dataclass(frozen=True)
class ScaledDistribution(Predictive):
    distribution: Distribution
    location: Vector
    scale: Vector

    @property
    def mean(self) -> Vector:
        return self.location

    @property
    def volatility(self) -> Vector:
        return self.scale

    def innovations(self, changes: Vector) -> Vector:
        return (changes - self.location) / self.scale

    def log_density(self, changes: Vector) -> Vector:
        return self.distribution.log_density(self.innovations(changes)) - np.log(self.scale)

    def cdf(self, changes: Vector) -> Vector:
        return self.distribution.cdf(self.innovations(changes))

    def normal_scores(self, changes: Vector) -> Vector:
        return self.distribution.normal_scores(self.innovations(changes))

    def quantile(self, probability: float) -> Vector:
        return self.location + self.scale * self.distribution.quantile(np.array([probability]))

    def quantiles(self, probabilities: Vector) -> Matrix:
        return self.location[:, None] + np.outer(
            self.scale, self.distribution.quantile(probabilities)
        )


_ROUNDS = 3

DistributionOf = Callable[[Values], Distribution]
"""The innovation distribution whose moments go with these parameter values."""
Recursion = Callable[[DualParameters, Matrix, Matrix], Callable[[], State]]
"""Fills each day's mean and volatility as duals, and returns a way to get the final state."""


class LocationScale(MarginalModel):
    """A subclass gives the mean and the volatility; fitting and filtering follow from them."""

    innovations: DistributionName = Field(
        "skew_t", description="The distribution of the standardised shocks."
    )

    headline: ClassVar[tuple[str, ...]] = ("innovations",)

    @abstractmethod
    def dynamic_parameters(self) -> Sequence[Parameter]:
        """The parameters of the mean and the volatility."""

    @abstractmethod
    def starts(self, series: Series) -> Sequence[Values]:
        """Guesses at the dynamic parameters."""

    @abstractmethod
    def recursion(self, series: Series, state: State | None) -> Recursion: ...

    def dynamic_constraints(self, distribution_of: DistributionOf) -> Sequence[Constraint]:
        return ()

    def derived_parameters(
        self, series: Series, distribution_of: DistributionOf
    ) -> Mapping[str, Callable[[Values], float]]:
        return {}

    @property
    def matched_moments(self) -> int:
        return 0

    @property
    def several_optima(self) -> bool:
        return False

    def parameters(self) -> Sequence[Parameter]:
        return (*self.dynamic_parameters(), *DISTRIBUTIONS[self.innovations].parameters)

    def constraints(self) -> Sequence[Constraint]:
        return self.dynamic_constraints(DISTRIBUTIONS[self.innovations].assumed)

    def constraints_on(self, estimate: Estimate) -> Sequence[Constraint]:
        return self.dynamic_constraints(lambda values: self.distribution(estimate))

    def check(self, estimate: Estimate, state: State) -> None:
        super().check(estimate, state)
        self.distribution(estimate)

    def distribution(self, estimate: Estimate) -> Distribution:
        return DISTRIBUTIONS[self.innovations].restored(estimate)

    def likelihood(
        self, series: Series, distribution_of: DistributionOf | None = None
    ) -> Likelihood:
        return self.likelihood_of(self.recursion(series, None), series, distribution_of)

    def likelihood_of(
        self, recursion: Recursion, series: Series, distribution_of: DistributionOf | None
    ) -> Likelihood:
        distribution = DISTRIBUTIONS[self.innovations]
        shape = [parameter.name for parameter in distribution.parameters]
        means, volatilities, out = np.empty((3, len(series), DUAL))

        def terms(point: DualParameters) -> Matrix:
            recursion(point, means, volatilities)
            distribution.density.terms(point.duals(shape), series.changes, means, volatilities, out)
            return np.asarray(out)

        return Likelihood(
            terms,
            self.parameters(),
            self.dynamic_constraints(distribution_of or distribution.assumed),
            starts=[{**start, **distribution.start()} for start in self.starts(series)],
            fixed=self.fixed,
            scale=float(series.changes.std()),
            derived_parameters=self.derived_parameters(
                series, distribution_of or distribution.assumed
            ),
            matched_moments=self.matched_moments,
            every_start=self.several_optima,
        )

    def fit(self, series: Series, calibration: Calibration) -> Estimate:
        estimate = maximum_likelihood.estimate(self.likelihood(series), calibration)
        family = DISTRIBUTIONS[self.innovations]
        if not issubclass(family, EmpiricalDistribution):
            return estimate
        # The learnt distribution's moments enter the constraints and ties, so the two steps are repeated.
        for _ in range(_ROUNDS):
            predictive = self._scaled(estimate, family.assumed({}), series, None)[0]
            learnt = {"arrays": family.learn(predictive.innovations(series.changes))}
            distribution = self.distribution(estimate.model_copy(update=learnt))
            earlier = estimate
            estimate = maximum_likelihood.estimate(
                self.likelihood(series, _always(distribution)), calibration
            )
            if np.allclose([*earlier.parameters.values()], [*estimate.parameters.values()], atol=0):
                break
        return estimate.model_copy(update={**learnt, "quasi_likelihood": True})

    def filter(self, estimate: Estimate, series: Series, state: State | None = None) -> Filtered:
        predictive, final = self._scaled(estimate, self.distribution(estimate), series, state)
        return Filtered(predictive, final())

    def _scaled(
        self, estimate: Estimate, distribution: Distribution, series: Series, state: State | None
    ) -> tuple[ScaledDistribution, Callable[[], State]]:
        means, volatilities = np.empty((2, len(series), DUAL))
        final = self.recursion(series, state)(
            DualParameters.at(estimate.parameters), means, volatilities
        )
        return ScaledDistribution(
            distribution, means[:, 0].copy(), volatilities[:, 0].copy()
        ), final


def _always(distribution: Distribution) -> DistributionOf:
    return lambda values: distribution
