"""The realized GARCH models whose log variance is an AR(1), and their unconditional moments."""

import math
from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from volsim.models.base.parameters import Values
from volsim.models.distributions.distribution import Distribution
from volsim.models.realized.measurement import LARGEST_SHOCK, clipped, leverage_function, tail_term
from volsim.models.realized.realized_garch_base import RealizedGarchBase

_SUMMED_LAGS = 400


class LogVarianceAr1(NamedTuple):
    """The AR(1) that the log variance follows once log RV is substituted out.

        log sigma[t+1]^2 = intercept + slope log sigma[t]^2 + linear z + quadratic (z^2 - 1) + noise w

    w is standard normal.
    """

    intercept: float
    slope: float
    linear: float
    quadratic: float
    noise: float
    gamma: float
    """The weight of log RV, and so of a shock's `tail_term`."""

    def log_moment(self, distribution: Distribution, order: int) -> float:
        """Return log E[sigma^(2 order)], the sum of the cumulant functions of all past shocks.

        Shocks more than `_SUMMED_LAGS` days old contribute only their first two cumulants.
        """
        nodes, weights = distribution.nodes(), order * self.slope ** np.arange(_SUMMED_LAGS + 1)
        shocks = leverage_function(self.linear, self.quadratic, clipped(nodes.z, LARGEST_SHOCK))
        shocks += self.gamma * tail_term(nodes.z, LARGEST_SHOCK)
        near = nodes.log_mean_exp(np.outer(weights[:-1], shocks)).sum()
        mean, last = nodes.mean(shocks), weights[-1]
        variance = last**2 * nodes.mean((shocks - mean) ** 2) + (order * self.noise) ** 2
        level = (order * self.intercept + last * mean) / (1 - self.slope)
        return float(near + level + variance / (2 * (1 - self.slope**2)))


class LogLinearRealizedGarch(RealizedGarchBase):
    """A model whose persistence and moments follow from the AR(1) of its log variance."""

    @abstractmethod
    def reduced_form(self, values: Values) -> LogVarianceAr1:
        """Return the AR(1) that these parameter values imply."""

    def persistence(self, values: Values, distribution: Distribution) -> float:
        return self.reduced_form(values).slope

    def variance_moments(self, values: Values, distribution: Distribution) -> tuple[float, float]:
        logs = (self.reduced_form(values).log_moment(distribution, order) for order in (1, 2))
        second, fourth = (
            math.exp(log_moment) if log_moment < 300 else math.inf for log_moment in logs
        )
        return second, fourth
