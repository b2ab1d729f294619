"""Margins whose change is mean + volatility * innovation, with both known the day before."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from pydantic import Field

from volsim.data.history import Series
from volsim.models import estimation
from volsim.models.interfaces import Filtered, Margin, Predictive, State
from volsim.models.laws import LAWS, LawName
from volsim.models.laws.law import Law, LearntLaw
from volsim.models.likelihood import DUAL, Likelihood, Point
from volsim.models.parameters import Calibration, Constraint, Estimate, Parameter, Values
from volsim.numerics.arrays import Matrix, Vector


@dataclass(frozen=True)
class ScaledLaw(Predictive):
    law: Law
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
        return self.law.log_density(self.innovations(changes)) - np.log(self.scale)

    def cdf(self, changes: Vector) -> Vector:
        return self.law.cdf(self.innovations(changes))

    def normal_scores(self, changes: Vector) -> Vector:
        return self.law.normal_scores(self.innovations(changes))

    def quantile(self, probability: float) -> Vector:
        return self.location + self.scale * self.law.quantile(np.array([probability]))

    def quantiles(self, probabilities: Vector) -> Matrix:
        return self.location[:, None] + np.outer(self.scale, self.law.quantile(probabilities))


_ROUNDS = 3

LawOf = Callable[[Values], Law]
"""The innovation law whose moments go with these parameter values."""
Recursion = Callable[[Point, Matrix, Matrix], Callable[[], State]]
"""Fills each day's mean and volatility as duals, and returns a way to get the final state."""


class LocationScale(Margin):
    """A subclass gives the mean and the volatility; fitting and filtering follow from them."""

    innovations: LawName = Field("skew_t", description="The law of the standardised shocks.")

    headline: ClassVar[tuple[str, ...]] = ("innovations",)

    @abstractmethod
    def dynamic_parameters(self) -> Sequence[Parameter]:
        """The parameters of the mean and the volatility."""

    @abstractmethod
    def starts(self, series: Series) -> Sequence[Values]:
        """Guesses at the dynamic parameters."""

    @abstractmethod
    def recursion(self, series: Series, state: State | None) -> Recursion: ...

    def dynamic_constraints(self, law_of: LawOf) -> Sequence[Constraint]:
        return ()

    def ties(self, series: Series, law_of: LawOf) -> Mapping[str, Callable[[Values], float]]:
        return {}

    @property
    def matched_moments(self) -> int:
        return 0

    @property
    def several_optima(self) -> bool:
        return False

    def parameters(self) -> Sequence[Parameter]:
        return (*self.dynamic_parameters(), *LAWS[self.innovations].parameters)

    def constraints(self) -> Sequence[Constraint]:
        return self.dynamic_constraints(LAWS[self.innovations].assumed)

    def constraints_on(self, estimate: Estimate) -> Sequence[Constraint]:
        return self.dynamic_constraints(lambda values: self.law(estimate))

    def check(self, estimate: Estimate, state: State) -> None:
        super().check(estimate, state)
        self.law(estimate)

    def law(self, estimate: Estimate) -> Law:
        return LAWS[self.innovations].restored(estimate)

    def likelihood(self, series: Series, law_of: LawOf | None = None) -> Likelihood:
        return self.likelihood_of(self.recursion(series, None), series, law_of)

    def likelihood_of(
        self, recursion: Recursion, series: Series, law_of: LawOf | None
    ) -> Likelihood:
        law = LAWS[self.innovations]
        shape = [parameter.name for parameter in law.parameters]
        means, volatilities, out = np.empty((3, len(series), DUAL))

        def terms(point: Point) -> Matrix:
            recursion(point, means, volatilities)
            law.density.terms(point.duals(shape), series.changes, means, volatilities, out)
            return np.asarray(out)

        return Likelihood(
            terms,
            self.parameters(),
            self.dynamic_constraints(law_of or law.assumed),
            starts=[{**start, **law.start()} for start in self.starts(series)],
            fixed=self.fixed,
            scale=float(series.changes.std()),
            ties=self.ties(series, law_of or law.assumed),
            matched_moments=self.matched_moments,
            every_start=self.several_optima,
        )

    def fit(self, series: Series, calibration: Calibration) -> Estimate:
        estimate = estimation.estimate(self.likelihood(series), calibration)
        family = LAWS[self.innovations]
        if not issubclass(family, LearntLaw):
            return estimate
        # The learnt law's moments enter the constraints and ties, so the two steps are repeated.
        for _ in range(_ROUNDS):
            predictive = self._scaled(estimate, family.assumed({}), series, None)[0]
            learnt = {"arrays": family.learn(predictive.innovations(series.changes))}
            law = self.law(estimate.model_copy(update=learnt))
            earlier = estimate
            estimate = estimation.estimate(self.likelihood(series, _always(law)), calibration)
            if np.allclose([*earlier.parameters.values()], [*estimate.parameters.values()], atol=0):
                break
        return estimate.model_copy(update={**learnt, "quasi_likelihood": True})

    def filter(self, estimate: Estimate, series: Series, state: State | None = None) -> Filtered:
        predictive, final = self._scaled(estimate, self.law(estimate), series, state)
        return Filtered(predictive, final())

    def _scaled(
        self, estimate: Estimate, law: Law, series: Series, state: State | None
    ) -> tuple[ScaledLaw, Callable[[], State]]:
        means, volatilities = np.empty((2, len(series), DUAL))
        final = self.recursion(series, state)(Point.at(estimate.parameters), means, volatilities)
        return ScaledLaw(law, means[:, 0].copy(), volatilities[:, 0].copy()), final


def _always(law: Law) -> LawOf:
    return lambda values: law
