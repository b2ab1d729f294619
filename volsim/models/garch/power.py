"""GARCH models whose scale is a power of the volatility: all of them but EGARCH."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from volsim.data.history import Factor
from volsim.models.base.model import Properties
from volsim.models.base.parameters import Estimate, Values
from volsim.models.base.state import State
from volsim.models.distributions.distribution import Distribution
from volsim.models.garch.base import NO_LONG_RUN_LEVEL, STATIONARITY_MARGIN, LaggedGarch
from volsim.models.garch.theory import (
    RandomRecurrence,
    dominant_root,
    half_life,
    simulated_lyapunov,
)
from volsim.numerics.arrays import Vector


class PowerGarch(LaggedGarch):
    def power(self, values: Values) -> float:
        return 2.0

    def recurrence(self, values: Values, distribution: Distribution) -> RandomRecurrence:
        alpha, gamma, beta = self.plain_coefficients(values)[1].T[..., None]
        news = self.equation.news(
            alpha, gamma, values.get("delta", 0.0), distribution.nodes().z, 1.0
        )
        return RandomRecurrence(news + beta, distribution, self.power(values))

    def volatility_moment(
        self, values: Values, distribution: Distribution, order: int
    ) -> float | None:
        """E[sigma^order] in the long run."""
        ratio = order / self.power(values)
        moment = self.recurrence(values, distribution).moment(ratio)
        if moment is None or moment == math.inf:
            return moment
        return math.exp(math.log(moment) + ratio * math.log(self.plain_coefficients(values)[0][0]))

    def targeted_omega(self, values: Values, distribution: Distribution, variance: float) -> float:
        power, unit = self.power(values), {**values, "omega": 1.0}
        if power == 2:
            return (
                variance
                * (1 - self.persistence(values, distribution))
                / self.plain_coefficients(unit)[0].item(0)
            )
        at_unit = self.volatility_moment(unit, distribution, 2)
        return (
            math.pow(variance / at_unit, power / 2) if at_unit and at_unit < math.inf else math.nan
        )

    def long_run_variance(self, estimate: Estimate) -> float:
        return (
            self.volatility_moment(estimate.parameters, self.distribution(estimate), 2) or math.nan
        )

    def lyapunov(self, values: Values, distribution: Distribution) -> float:
        scalars, lags = self.plain_coefficients(values)
        if len(lags) == 1:
            return self.recurrence(values, distribution).lyapunov()
        scalars[0] = 0
        advance = functools.partial(self.equation.advance, np.zeros(2), 0, scalars, lags)
        return simulated_lyapunov(advance, len(lags), distribution)

    def _mean_multipliers(self, values: Values, distribution: Distribution) -> Vector:
        delta, lags = values.get("delta", 0.0), self.plain_coefficients(values)[1].tolist()
        return np.array(
            [
                self.mean_news(alpha, gamma, delta, distribution) + beta
                for alpha, gamma, beta in lags
            ]
        )

    def _decay(self, values: Values, distribution: Distribution) -> float:
        return dominant_root(self._mean_multipliers(values, distribution))

    def variance_forecast(
        self, estimate: Estimate, factor: Factor, state: State, steps: int
    ) -> Vector | None:
        values = estimate.parameters
        if self.power(values) != 2 or self.ar or self.in_mean:
            return None
        means, (omega, delta) = (
            self._mean_multipliers(values, self.distribution(estimate)),
            self.plain_coefficients(values)[0],
        )
        variances = np.append(self.unpack(state, delta, len(means)), np.zeros(steps))
        variances[1:] += omega
        for step in range(steps):
            variances[step + 1 : step + 1 + len(means)] += means * variances[step]
        return variances[:steps]

    def decay_rate(self, estimate: Estimate) -> float:
        values, distribution = estimate.parameters, self.distribution(estimate)
        rate = self._decay(values, distribution)
        if rate > 1 - 2 * STATIONARITY_MARGIN and values.get("omega"):
            # The mean never settles, but paths still forget their start (Nelson, 1990).
            rate = math.exp(self.lyapunov(values, distribution))
        return max(rate, self.ar_decay_rate(values))

    def properties(self, estimate: Estimate, factor: Factor) -> Properties:
        values, distribution = estimate.parameters, self.distribution(estimate)
        settles = bool(values.get("omega"))
        second, fourth = (
            self.volatility_moment(values, distribution, k) if settles else None for k in (2, 4)
        )
        kurtosis = math.inf if math.inf in (second, fourth, distribution.abs_moment(4)) else None
        if second and fourth and kurtosis is None:
            kurtosis = distribution.abs_moment(4) * fourth / second**2
        return {
            "persistence": self.persistence(values, distribution),
            "half_life": half_life(self._decay(values, distribution)),
            "long_run_volatility": None if second is None else math.sqrt(second),
            "lyapunov": self.lyapunov(values, distribution),
            "kurtosis": kurtosis,
            "tail_index": self.recurrence(values, distribution).tail_index() if settles else None,
            **distribution.properties(),
        }

    def cautions(self, estimate: Estimate) -> Sequence[str]:
        if (
            self.persistence(estimate.parameters, self.distribution(estimate))
            < 1 - 2 * STATIONARITY_MARGIN
        ):
            return ()
        if not estimate.parameters.get("omega"):
            return ["without omega, volatility dies out on long paths; keep the horizon short"]
        targetable = not self.variance_targeting and not self.targeting_obstacle()
        return [NO_LONG_RUN_LEVEL + " or set variance_targeting" * targetable]
