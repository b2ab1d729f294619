"""GARCH models whose scale is a power of the volatility: all of them but EGARCH."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from volsim.data.history import Factor
from volsim.models.garch.family import NO_LONG_RUN_LEVEL, STATIONARITY_MARGIN, GarchFamily
from volsim.models.garch.theory import (
    RandomRecurrence,
    dominant_root,
    half_life,
    simulated_lyapunov,
)
from volsim.models.interfaces import Properties, State
from volsim.models.laws.law import Law
from volsim.models.parameters import Estimate, Values
from volsim.numerics.arrays import Vector


class PowerGarch(GarchFamily):
    def power(self, values: Values) -> float:
        return 2.0

    def recurrence(self, values: Values, law: Law) -> RandomRecurrence:
        alpha, gamma, beta = self.plain_coefficients(values)[1].T[..., None]
        news = self.equation.news(alpha, gamma, values.get("delta", 0.0), law.nodes().z, 1.0)
        return RandomRecurrence(news + beta, law, self.power(values))

    def volatility_moment(self, values: Values, law: Law, order: int) -> float | None:
        """E[sigma^order] in the long run."""
        ratio = order / self.power(values)
        moment = self.recurrence(values, law).moment(ratio)
        if moment is None or moment == math.inf:
            return moment
        return math.exp(math.log(moment) + ratio * math.log(self.plain_coefficients(values)[0][0]))

    def targeted_omega(self, values: Values, law: Law, variance: float) -> float:
        power, unit = self.power(values), {**values, "omega": 1.0}
        if power == 2:
            return (
                variance
                * (1 - self.persistence(values, law))
                / self.plain_coefficients(unit)[0].item(0)
            )
        at_unit = self.volatility_moment(unit, law, 2)
        return (
            math.pow(variance / at_unit, power / 2) if at_unit and at_unit < math.inf else math.nan
        )

    def long_run_variance(self, estimate: Estimate) -> float:
        return self.volatility_moment(estimate.parameters, self.law(estimate), 2) or math.nan

    def lyapunov(self, values: Values, law: Law) -> float:
        scalars, lags = self.plain_coefficients(values)
        if len(lags) == 1:
            return self.recurrence(values, law).lyapunov()
        scalars[0] = 0
        advance = functools.partial(self.equation.advance, np.zeros(2), 0, scalars, lags)
        return simulated_lyapunov(advance, len(lags), law)

    def _mean_multipliers(self, values: Values, law: Law) -> Vector:
        delta, lags = values.get("delta", 0.0), self.plain_coefficients(values)[1].tolist()
        return np.array(
            [self.mean_news(alpha, gamma, delta, law) + beta for alpha, gamma, beta in lags]
        )

    def _decay(self, values: Values, law: Law) -> float:
        return dominant_root(self._mean_multipliers(values, law))

    def variance_forecast(
        self, estimate: Estimate, factor: Factor, state: State, steps: int
    ) -> Vector | None:
        values = estimate.parameters
        if self.power(values) != 2 or self.ar or self.in_mean:
            return None
        means, (omega, delta) = (
            self._mean_multipliers(values, self.law(estimate)),
            self.plain_coefficients(values)[0],
        )
        variances = np.append(self.unpack(state, delta, len(means)), np.zeros(steps))
        variances[1:] += omega
        for step in range(steps):
            variances[step + 1 : step + 1 + len(means)] += means * variances[step]
        return variances[:steps]

    def memory(self, estimate: Estimate) -> float:
        values, law = estimate.parameters, self.law(estimate)
        rate = self._decay(values, law)
        if rate > 1 - 2 * STATIONARITY_MARGIN and values.get("omega"):
            # The mean never settles, but paths still forget their start (Nelson, 1990).
            rate = math.exp(self.lyapunov(values, law))
        return max(rate, self.ar_memory(values))

    def properties(self, estimate: Estimate, factor: Factor) -> Properties:
        values, law = estimate.parameters, self.law(estimate)
        settles = bool(values.get("omega"))
        second, fourth = (
            self.volatility_moment(values, law, k) if settles else None for k in (2, 4)
        )
        kurtosis = math.inf if math.inf in (second, fourth, law.size_moment(4)) else None
        if second and fourth and kurtosis is None:
            kurtosis = law.size_moment(4) * fourth / second**2
        return {
            "persistence": self.persistence(values, law),
            "half_life": half_life(self._decay(values, law)),
            "long_run_volatility": None if second is None else math.sqrt(second),
            "lyapunov": self.lyapunov(values, law),
            "kurtosis": kurtosis,
            "tail_index": self.recurrence(values, law).tail_index() if settles else None,
            **law.properties(),
        }

    def cautions(self, estimate: Estimate) -> Sequence[str]:
        if self.persistence(estimate.parameters, self.law(estimate)) < 1 - 2 * STATIONARITY_MARGIN:
            return ()
        if not estimate.parameters.get("omega"):
            return ["without omega, volatility dies out on long paths; keep the horizon short"]
        targetable = not self.variance_targeting and not self.targeting_obstacle()
        return [NO_LONG_RUN_LEVEL + " or set variance_targeting" * targetable]
