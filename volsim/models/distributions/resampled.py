"""The predictive distribution that a sample makes: of past changes, or of simulated ones."""

import functools
import math
from dataclasses import dataclass

import numpy as np
import scipy

from volsim.models.base.predictive import Predictive
from volsim.numerics.arrays import Matrix, Vector


@dataclass(frozen=True)
class Resampled(Predictive):
    samples: Matrix
    """A row for each day, or one for all days."""
    days: int

    @functools.cached_property
    def _sorted(self) -> Matrix:
        return np.sort(self.samples, axis=1)

    def _daily(self, values: Vector) -> Vector:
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
        """By mid-rank, so never 0 or 1."""
        pairs = zip(self._sorted, changes.reshape(len(self.samples), -1), strict=True)
        ranks = [row.searchsorted(x, "left") + row.searchsorted(x, "right") for row, x in pairs]
        return np.asarray((np.concatenate(ranks) + 1) / (2 * self.samples.shape[1] + 2))

    def normal_scores(self, changes: Vector) -> Vector:
        return np.asarray(scipy.special.ndtri(self.cdf(changes)))

    def quantile(self, probability: float) -> Vector:
        """As a report's VaR is defined."""
        return self._daily(
            self._sorted[:, math.floor(round(self.samples.shape[1] * probability, 9))]
        )

    def tail(self, probability: float) -> tuple[Matrix, Vector]:
        size = self.samples.shape[1] * probability
        weights = np.minimum(size - np.arange(math.ceil(size)), 1) / size
        return np.broadcast_to(self._sorted[:, : len(weights)], (self.days, len(weights))), weights
