"""GARCH(p, q) models whose scale is a power of the volatility, which is all of them but EGARCH."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from volsim.data.history import Factor
from volsim.models.base.model import Properties
from volsim.models.base.parameters import Estimate, Values
from volsim.models.base.state import State
from volsim.models.distributions.distribution import Distribution
from volsim.models.garch.base import NO_LONG_RUN_LEVEL, UNIT_ROOT
from volsim.models.garch.lagged import LaggedGarch
from volsim.models.garch.mean import ZERO_MEAN
from volsim.models.garch.theory import (
    RandomRecurrence,
    dominant_root,
    half_life,
    simulated_lyapunov,
)
from volsim.numerics.arrays import Vector


class PowerGarch(LaggedGarch):
    """A model whose scale follows a random linear recurrence, which gives its long-run properties."""

    def power(self, values: Values) -> float:
        """Return the power of the volatility that the scale is."""
        return 2.0

    def recurrence(self, values: Values, distribution: Distribution) -> RandomRecurrence:
        """Return the random recurrence that the scale follows."""
        alpha, gamma, beta = self.lag_table(values).T[..., None]
        news = self.volatility_recursion.news(
            alpha, gamma, values.get("delta", 0.0), distribution.nodes().z, 1.0
        )
        return RandomRecurrence(news + beta, distribution, self.power(values))

    def volatility_moment(
        self, values: Values, distribution: Distribution, order: int
    ) -> float | None:
        """Return E[sigma^order] in the long run, or None if it cannot be computed."""
        ratio = order / self.power(values)
        moment = self.recurrence(values, distribution).moment(ratio)
        if moment is None or moment == math.inf:
            return moment
        intercept = self.coefficient_values(values)[0]
        return math.exp(math.log(moment) + ratio * math.log(intercept))

    def targeted_omega(self, values: Values, distribution: Distribution, variance: float) -> float:
        power, unit_omega = self.power(values), {**values, "omega": 1.0}
        if power == 2:
            intercept = self.coefficient_values(unit_omega).item(0)  # not one in FIGARCH
            return variance * (1 - self.persistence(values, distribution)) / intercept
        unit_variance = self.volatility_moment(unit_omega, distribution, 2)
        if unit_variance and unit_variance < math.inf:
            return math.pow(variance / unit_variance, power / 2)
        return math.nan

    def long_run_variance(self, estimate: Estimate) -> float:
        variance = self.volatility_moment(estimate.parameters, self.distribution(estimate), 2)
        return variance or math.nan

    def lyapunov(self, values: Values, distribution: Distribution) -> float:
        """Return the top Lyapunov exponent, which is negative if the process is strictly stationary."""
        if self.state_size == 1:
            return self.recurrence(values, distribution).lyapunov()
        coefficients = self.coefficient_values({**values, "omega": 0.0})
        advance = functools.partial(self.volatility_recursion.advance, *ZERO_MEAN, coefficients)
        return simulated_lyapunov(advance, self.state_size, distribution)

    def _mean_multipliers(self, values: Values, distribution: Distribution) -> Vector:
        """Return each lag's weight in the autoregression that the expected scale follows."""
        delta, lags = values.get("delta", 0.0), self.lag_table(values).tolist()
        return np.array(
            [
                self.mean_news(alpha, gamma, delta, distribution) + beta
                for alpha, gamma, beta in lags
            ]
        )

    def _mean_decay_rate(self, values: Values, distribution: Distribution) -> float:
        """Return the share of the expected scale's distance from its long-run level that a step keeps."""
        return dominant_root(self._mean_multipliers(values, distribution))

    def variance_forecast(
        self, estimate: Estimate, factor: Factor, state: State, steps: int
    ) -> Vector | None:
        values = estimate.parameters
        if self.power(values) != 2 or self.ar or self.in_mean:
            return None
        means = self._mean_multipliers(values, self.distribution(estimate))
        coefficients = self.coefficient_values(values)
        variances = np.append(self.read_state(coefficients, state), np.zeros(steps))
        variances[1:] += coefficients[0]
        for step in range(steps):
            variances[step + 1 : step + 1 + len(means)] += means * variances[step]
        return variances[:steps]

    def volatility_decay_rate(self, estimate: Estimate) -> float:
        values, distribution = estimate.parameters, self.distribution(estimate)
        rate = self._mean_decay_rate(values, distribution)
        if rate > UNIT_ROOT and values.get("omega"):
            # The mean never settles, but paths still forget their start (Nelson, 1990).
            rate = math.exp(self.lyapunov(values, distribution))
        return rate

    def properties(self, estimate: Estimate, factor: Factor) -> Properties:
        values, distribution = estimate.parameters, self.distribution(estimate)
        has_intercept = bool(values.get("omega"))
        second, fourth = (
            self.volatility_moment(values, distribution, k) if has_intercept else None
            for k in (2, 4)
        )
        kurtosis = math.inf if math.inf in (second, fourth, distribution.abs_moment(4)) else None
        if second and fourth and kurtosis is None:
            kurtosis = distribution.abs_moment(4) * fourth / second**2
        return {
            "persistence": self.persistence(values, distribution),
            "half_life": half_life(self._mean_decay_rate(values, distribution)),
            "long_run_volatility": None if second is None else math.sqrt(second),
            "lyapunov": self.lyapunov(values, distribution),
            "kurtosis": kurtosis,
            "tail_index": self.recurrence(values, distribution).tail_index()
            if has_intercept
            else None,
            **distribution.properties(),
        }

    def cautions(self, estimate: Estimate) -> Sequence[str]:
        if self.persistence(estimate.parameters, self.distribution(estimate)) < UNIT_ROOT:
            return ()
        if not estimate.parameters.get("omega"):
            return ["without omega, volatility dies out on long paths; keep the horizon short"]
        if self.variance_targeting or self.targeting_obstacle():
            return [NO_LONG_RUN_LEVEL]
        return [f"{NO_LONG_RUN_LEVEL} or set variance_targeting"]
