"""Margins whose change is mean + volatility * innovation, with both known the day before."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from volsim.data.history import Series
from volsim.models import estimation
from volsim.models.interfaces import Filtered, Margin, Predictive, State
from volsim.models.laws import LAWS, LawName
from volsim.models.laws.law import Law
from volsim.models.likelihood import DUAL, Likelihood, Point
from volsim.models.parameters import Calibration, Estimate, Parameter, Values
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


Recursion = Callable[[Point, Matrix, Matrix], Callable[[], State]]
"""Fills each day's mean and volatility as duals, and returns a way to get the final state."""


class LocationScale(Margin):
    """A subclass gives the mean and the volatility; fitting and filtering follow from them."""

    innovations: LawName = Field("skew_t", description="The law of the standardised shocks.")

    headline = ("innovations",)

    @abstractmethod
    def dynamic_parameters(self) -> Sequence[Parameter]:
        """The parameters of the mean and the volatility."""

    @abstractmethod
    def starts(self, series: Series) -> Sequence[Values]:
        """Guesses at the dynamic parameters."""

    @abstractmethod
    def recursion(self, series: Series, state: State | None) -> Recursion: ...

    def ties(self, series: Series) -> Mapping[str, Callable[[Values], float]]:
        return {}

    def parameters(self) -> Sequence[Parameter]:
        return (*self.dynamic_parameters(), *LAWS[self.innovations].parameters)

    def law(self, values: Values) -> Law:
        return LAWS[self.innovations].of(values)

    def likelihood(self, series: Series) -> Likelihood:
        law = LAWS[self.innovations]
        shape = [parameter.name for parameter in law.parameters]
        recursion = self.recursion(series, None)
        means, volatilities, out = np.empty((3, len(series), DUAL))

        def terms(point: Point) -> Matrix:
            recursion(point, means, volatilities)
            law.density.terms(point.duals(shape), series.changes, means, volatilities, out)
            return np.asarray(out)

        return Likelihood(
            terms,
            self.parameters(),
            self.constraints(),
            starts=[{**start, **law.start()} for start in self.starts(series)],
            fixed=self.fixed,
            scale=float(series.changes.std()),
            ties=self.ties(series),
        )

    def fit(self, series: Series, calibration: Calibration) -> Estimate:
        return estimation.estimate(self.likelihood(series), calibration)

    def filter(self, estimate: Estimate, series: Series, state: State | None = None) -> Filtered:
        means, volatilities = np.empty((2, len(series), DUAL))
        final = self.recursion(series, state)(Point.at(estimate.parameters), means, volatilities)
        law = self.law(estimate.parameters)
        return Filtered(ScaledLaw(law, means[:, 0].copy(), volatilities[:, 0].copy()), final())
