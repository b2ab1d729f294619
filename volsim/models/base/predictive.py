"""The one-step predictive distributions that filtering a history yields."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from volsim.numerics.arrays import Matrix, Vector
from volsim.numerics.quadrature import LOWER_TAIL


class Predictive(ABC):
    """The distribution of each day's change, given the days before it.

    Every array that its methods take or return has one entry, or one row, for each day.
    """

    @property
    @abstractmethod
    def mean(self) -> Vector:
        """The conditional mean."""

    @property
    @abstractmethod
    def volatility(self) -> Vector:
        """The conditional standard deviation."""

    @abstractmethod
    def log_density(self, changes: Vector) -> Vector:
        """Return the log density at each day's change, or NaN if the distribution is discrete."""

    @abstractmethod
    def cdf(self, changes: Vector) -> Vector:
        """Return the probability of a change no larger than each day's."""

    @abstractmethod
    def normal_scores(self, changes: Vector) -> Vector:
        """Return the normal quantile of the CDF, which unlike the CDF is precise in both tails."""

    @abstractmethod
    def quantile(self, probability: float) -> Vector:
        """Return each day's quantile at one probability."""

    def quantiles(self, probabilities: Vector) -> Matrix:
        """Return each day's quantiles, with a column for each probability."""
        return np.column_stack([self.quantile(p) for p in probabilities.tolist()])

    def tail(self, probability: float) -> tuple[Matrix, Vector]:
        """Return points that represent the distribution below a quantile, and their weights.

        The weighted mean of a day's row is minus its expected shortfall.
        """
        return self.quantiles(probability * LOWER_TAIL.z), LOWER_TAIL.weights

    def mirrored(self) -> "Predictive":
        """Return the distribution of minus each day's change, whose lower tail is that of rises."""
        return _Mirrored(self)


_CLOSEST_TO_ONE = 1e-12  # a float resolves a probability this near to one to four digits


@dataclass(frozen=True)
class _Mirrored(Predictive):
    """The distribution of minus a continuous change."""

    original: Predictive

    @property
    def mean(self) -> Vector:
        return -self.original.mean

    @property
    def volatility(self) -> Vector:
        return self.original.volatility

    def log_density(self, changes: Vector) -> Vector:
        return self.original.log_density(-changes)

    def cdf(self, changes: Vector) -> Vector:
        return 1 - self.original.cdf(-changes)

    def normal_scores(self, changes: Vector) -> Vector:
        return -self.original.normal_scores(-changes)

    def quantile(self, probability: float) -> Vector:
        return -self.original.quantile(1 - probability)

    def quantiles(self, probabilities: Vector) -> Matrix:
        ascending = 1 - np.maximum(probabilities, _CLOSEST_TO_ONE)[::-1]
        return -self.original.quantiles(ascending)[:, ::-1]
