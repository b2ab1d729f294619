"""Measured models whose log variance is an AR(1)."""

import math
from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from volsim.models.base.parameters import Values
from volsim.models.distributions.distribution import Distribution
from volsim.models.realized.measurement import LARGEST_SHOCK, excess, held, quadratic_in
from volsim.models.realized.realized_garch_base import RealizedGarchBase

_SUMMED_LAGS = 400


class Autoregression(NamedTuple):
    """log sigma[t+1]^2 = intercept + slope log sigma[t]^2 + linear z + quadratic (z^2 - 1) + noise w,
    where w is standard normal."""

    intercept: float
    slope: float
    linear: float
    quadratic: float
    noise: float
    gamma: float
    """The weight of log RV, and so of a shock's `excess`."""

    def log_moment(self, distribution: Distribution, order: int) -> float:
        """log E[sigma^(2 order)]: the sum of all past shocks' cumulants, the far ones by two terms."""
        nodes, weights = distribution.nodes(), order * self.slope ** np.arange(_SUMMED_LAGS + 1)
        shocks = quadratic_in(self.linear, self.quadratic, held(nodes.z, LARGEST_SHOCK))
        shocks += self.gamma * excess(nodes.z, LARGEST_SHOCK)
        near = nodes.log_mean_exp(np.outer(weights[:-1], shocks)).sum()
        mean, last = nodes.mean(shocks), weights[-1]
        variance = last**2 * nodes.mean((shocks - mean) ** 2) + (order * self.noise) ** 2
        level = (order * self.intercept + last * mean) / (1 - self.slope)
        return float(near + level + variance / (2 * (1 - self.slope**2)))


class LogLinear(RealizedGarchBase):
    @abstractmethod
    def autoregression(self, values: Values) -> Autoregression: ...

    def persistence(self, values: Values, distribution: Distribution) -> float:
        return self.autoregression(values).slope

    def variance_moments(self, values: Values, distribution: Distribution) -> tuple[float, float]:
        logs = (self.autoregression(values).log_moment(distribution, order) for order in (1, 2))
        second, fourth = (math.exp(own) if own < 300 else math.inf for own in logs)
        return second, fourth
