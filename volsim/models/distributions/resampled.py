"""The predictive distribution given by a sample of past or simulated changes."""

import functools
import math
from dataclasses import dataclass

import numpy as np
import scipy

from volsim.models.base.predictive import Predictive
from volsim.numerics.arrays import Matrix, Vector


@dataclass(frozen=True)
class Resampled(Predictive):
    """The empirical distribution of a sample, as each day's forecast. It has no density."""

    samples: Matrix
    """The sample of each day in its own row, or a single row for all days."""
    days: int

    @functools.cached_property
    def ordered(self) -> Matrix:
        """The samples, with each row in ascending order."""
        return np.sort(self.samples, axis=1)

    def _daily(self, values: Vector) -> Vector:
        """Return a value for each day, given one for each row of the samples."""
        return np.broadcast_to(values, self.days).copy()

    @property
    def mean(self) -> Vector:
        return self._daily(self.samples.mean(axis=1))

    @property
    def volatility(self) -> Vector:
        return self._daily(self.samples.std(axis=1))

    def log_density(self, changes: Vector) -> Vector:
        return np.full(self.days, np.nan)

    def cdf(self, changes: Vector) -> Vector:
        """Return each change's mid-rank in its sample as a probability, which is never 0 or 1."""
        pairs = zip(self.ordered, changes.reshape(len(self.samples), -1), strict=True)
        ranks = [row.searchsorted(x, "left") + row.searchsorted(x, "right") for row, x in pairs]
        return np.asarray((np.concatenate(ranks) + 1) / (2 * self.samples.shape[1] + 2))

    def normal_scores(self, changes: Vector) -> Vector:
        return np.asarray(scipy.special.ndtri(self.cdf(changes)))

    def quantile(self, probability: float) -> Vector:
        """Return the order statistic that a report uses as the VaR, without interpolation."""
        rank = math.floor(round(self.samples.shape[1] * probability, 9))
        return self._daily(self.ordered[:, rank])

    def tail(self, probability: float) -> tuple[Matrix, Vector]:
        tail_count = self.samples.shape[1] * probability
        weights = np.minimum(tail_count - np.arange(math.ceil(tail_count)), 1) / tail_count
        return np.broadcast_to(self.ordered[:, : len(weights)], (self.days, len(weights))), weights

    def mirrored(self) -> "Resampled":
        return Resampled(-self.samples, self.days)
