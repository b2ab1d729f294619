"""Marginal models in which change = mean + volatility * innovation.

The mean and the volatility are both known the day before.
"""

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
    """An innovation distribution, shifted by each day's mean and scaled by its volatility."""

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
        """Return the standardised residuals of these changes."""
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


_MOST_REFITS = 3  # under an empirical innovation distribution

DistributionOf = Callable[[Values], Distribution]
"""A function from parameter values to the innovation distribution whose moments go with them."""
Recursion = Callable[[DualParameters, Matrix, Matrix], Callable[[], State]]
"""A function that fills each day's mean and volatility as duals, given the parameters.

It returns a function that builds the final state, which a likelihood never needs to call.
"""


class LocationScale(MarginalModel):
    """A marginal model defined by a recursion for its conditional mean and volatility.

    A subclass gives that recursion and its parameters. Fitting and filtering follow from them.
    """

    innovations: DistributionName = Field(
        "skew_t", description="The distribution of the innovations z."
    )

    headline: ClassVar[tuple[str, ...]] = ("innovations",)

    @abstractmethod
    def dynamic_parameters(self) -> Sequence[Parameter]:
        """Return the parameters of the mean and the volatility."""

    @abstractmethod
    def starts(self, series: Series) -> Sequence[Values]:
        """Return one or more sets of starting values for the dynamic parameters."""

    @abstractmethod
    def recursion(self, series: Series, state: State | None) -> Recursion:
        """Return the recursion through a series, from `state` or else from pre-sample values."""

    def dynamic_constraints(self, distribution_of: DistributionOf) -> Sequence[Constraint]:
        """Return the constraints, which may involve moments of the innovation distribution."""
        return ()

    def derived_parameters(
        self, series: Series, distribution_of: DistributionOf
    ) -> Mapping[str, Callable[[Values], float]]:
        """Return the formula of each parameter that is not searched for, as in variance targeting."""
        return {}

    @property
    def matched_moments(self) -> int:
        """The number of sample moments that the derived parameters use."""
        return 0

    @property
    def several_optima(self) -> bool:
        """Whether the likelihood is known to have several optima, so that every start is searched."""
        return False

    @property
    def has_empirical_innovations(self) -> bool:
        """Whether the innovation distribution is learnt from the residuals."""
        return issubclass(DISTRIBUTIONS[self.innovations], EmpiricalDistribution)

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
        """Return the innovation distribution of a fit."""
        return DISTRIBUTIONS[self.innovations].restored(estimate)

    def likelihood(
        self, series: Series, distribution_of: DistributionOf | None = None
    ) -> Likelihood:
        """Return the likelihood of a series.

        `distribution_of` supplies the moments in the constraints and the derived parameters. By
        default they are those of the distribution whose likelihood is maximised.
        """
        return self.likelihood_of(self.recursion(series, None), series, distribution_of)

    def likelihood_of(
        self, recursion: Recursion, series: Series, distribution_of: DistributionOf | None
    ) -> Likelihood:
        """Return the likelihood of a series' changes under a given recursion."""
        family = DISTRIBUTIONS[self.innovations]
        distribution_of = distribution_of or family.assumed
        shape_names = [parameter.name for parameter in family.parameters]
        means, volatilities, out = np.empty((3, len(series), DUAL))

        def terms(point: DualParameters) -> Matrix:
            recursion(point, means, volatilities)
            family.density.terms(point.duals(shape_names), series.changes, means, volatilities, out)
            return np.asarray(out)

        return Likelihood(
            terms,
            self.parameters(),
            self.dynamic_constraints(distribution_of),
            starts=[{**start, **family.start()} for start in self.starts(series)],
            fixed=self.fixed,
            scale=float(series.changes.std()),
            derived_parameters=self.derived_parameters(series, distribution_of),
            matched_moments=self.matched_moments,
            every_start=self.several_optima,
        )

    def fit(self, series: Series, calibration: Calibration) -> Estimate:
        estimate = maximum_likelihood.estimate(self.likelihood(series), calibration)
        family = DISTRIBUTIONS[self.innovations]
        if not issubclass(family, EmpiricalDistribution):
            return estimate
        # The empirical distribution's moments enter the constraints and the derived parameters, so
        # the two steps are repeated.
        for _ in range(_MOST_REFITS):
            predictive = self._scaled(estimate, family.assumed({}), series, None)[0]
            empirical = {"arrays": family.learn(predictive.innovations(series.changes))}
            distribution = self.distribution(estimate.model_copy(update=empirical))
            previous = estimate
            estimate = maximum_likelihood.estimate(
                self.likelihood(series, _always(distribution)), calibration
            )
            if np.allclose(
                [*previous.parameters.values()], [*estimate.parameters.values()], atol=0
            ):
                break
        return estimate.model_copy(update={**empirical, "quasi_likelihood": True})

    def filter(self, estimate: Estimate, series: Series, state: State | None = None) -> Filtered:
        predictive, final_state = self._scaled(estimate, self.distribution(estimate), series, state)
        return Filtered(predictive, final_state())

    def _scaled(
        self, estimate: Estimate, distribution: Distribution, series: Series, state: State | None
    ) -> tuple[ScaledDistribution, Callable[[], State]]:
        """Run the recursion, and return the predictive distribution and the final state's builder."""
        means, volatilities = np.empty((2, len(series), DUAL))
        final_state = self.recursion(series, state)(
            DualParameters.at(estimate.parameters), means, volatilities
        )
        predictive = ScaledDistribution(distribution, means[:, 0].copy(), volatilities[:, 0].copy())
        return predictive, final_state


def _always(distribution: Distribution) -> DistributionOf:
    """Return a function that gives this distribution whatever the parameter values."""
    return lambda values: distribution
