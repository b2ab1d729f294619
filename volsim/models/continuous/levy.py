"""Processes with independent increments, whose one-step law is known but has no simple gradient."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np

from volsim.data.history import Factor, Series
from volsim.errors import InputError
from volsim.models import estimation
from volsim.models.continuous.random_walk import RandomWalk
from volsim.models.interfaces import Filtered, Margin, Properties, State
from volsim.models.laws.law import Law
from volsim.models.likelihood import Likelihood, Point
from volsim.models.parameters import Calibration, Estimate, Parameter, Values
from volsim.numerics.arrays import Matrix, Vector

DRIFT = Parameter("drift", search=(-1e3, 1e3), power=1)
_DIFFERENCE_STEP = 1e-5


class Levy(Margin):
    """Its parameters are per year. A subclass thinks per step, also in their search ranges."""

    time_powers: ClassVar[Mapping[str, float]]
    """A parameter per step is the one per year times dt to this power."""
    most_per_step: ClassVar[Mapping[str, float]] = {}
    """Limits of the domain that depend on the length of a step."""

    captures = frozenset({"fat tails"})

    @abstractmethod
    def walk(self, per_step: Values) -> RandomWalk: ...

    @abstractmethod
    def starts(self, changes: Vector) -> Sequence[Values]:
        """Per step, from the sample's moments."""

    def _scaled(self, values: Values, time: float) -> dict[str, float]:
        return {name: own * time ** self.time_powers.get(name, 0) for name, own in values.items()}

    def _walk(self, values: Values, factor: Factor) -> RandomWalk:
        return self.walk(self._scaled(values, 1 / factor.periods_per_year))

    def likelihood(self, series: Series) -> Likelihood:
        periods, scale = series.factor.periods_per_year, float(series.changes.std())
        units = self._scaled({p.name: 1.0 for p in self.parameters()}, periods)
        parameters = [
            replace(p, search=(p.search[0] * units[p.name], p.search[1] * units[p.name]))
            for p in self.parameters()
        ]

        def log_densities(values: Values) -> Vector:
            return self._walk(values, series.factor).predictive(1).log_density(series.changes)

        def terms(point: Point) -> Matrix:
            slopes = []
            for p in parameters:
                value = point.values[p.name]
                size = value if p.above == 0 else units[p.name] * scale ** float(p.power)
                step = _DIFFERENCE_STEP * size
                ahead, behind = (
                    log_densities({**point.values, p.name: value + own}) for own in (step, -step)
                )
                slopes.append((ahead - behind) / (2 * step))
            duals = np.column_stack(slopes) @ point.duals([p.name for p in parameters])
            duals[:, 0] = log_densities(point.values)
            return np.asarray(duals)

        starts = [self._scaled(start, periods) for start in self.starts(series.changes)]
        return Likelihood(terms, parameters, (), starts, self.fixed, scale)

    def fit(self, series: Series, calibration: Calibration) -> Estimate:
        self._check_range(self.fixed, series.factor)
        return estimation.estimate(self.likelihood(series), calibration)

    def filter(self, estimate: Estimate, series: Series, state: State | None = None) -> Filtered:
        return Filtered(self.process(estimate, series.factor).predictive(len(series)), {})

    def process(self, estimate: Estimate, factor: Factor) -> RandomWalk:
        self._check_range(estimate.parameters, factor)
        return self._walk(estimate.parameters, factor)

    def _check_range(self, values: Values, factor: Factor) -> None:
        for name, most in self.most_per_step.items():
            most *= factor.periods_per_year ** self.time_powers[name]
            if values.get(name, 0) > most:
                raise InputError(
                    f"{name} is {values[name]:g}, but at {factor.periods_per_year:g} steps a year "
                    f"it must lie below {most:.3g}"
                )

    def variance_forecast(
        self, estimate: Estimate, factor: Factor, state: State, steps: int
    ) -> Vector:
        return np.full(steps, self.process(estimate, factor).volatility ** 2)

    def properties(self, estimate: Estimate, factor: Factor) -> Properties:
        return self.process(estimate, factor).properties()


class RandomClock(Levy):
    """Brownian motion with drift `theta`, on a clock whose step has the variance `nu` dt."""

    nu_search: ClassVar[tuple[float, float]]
    highest_nu_start: ClassVar[float] = math.inf

    time_powers = {"drift": 1, "theta": 1, "sigma": 0.5, "nu": -1}

    @abstractmethod
    def law(self, theta: float, sigma: float, nu: float, volatility: float) -> Law:
        """Of one step, whose standard deviation is `volatility`, standardised."""

    def parameters(self) -> Sequence[Parameter]:
        return (
            DRIFT,
            Parameter("theta", search=(-5, 5), power=1),
            Parameter("sigma", search=(0.05, 20), power=1, above=0),
            Parameter("nu", search=self.nu_search, above=0),
        )

    def starts(self, changes: Vector) -> Sequence[Values]:
        common = {"drift": float(changes.mean()), "theta": 0.0, "sigma": float(changes.std())}
        return [{**common, "nu": min(excess_kurtosis(changes) / 3, self.highest_nu_start)}]

    def walk(self, per_step: Values) -> RandomWalk:
        theta, sigma, nu = (per_step[name] for name in ("theta", "sigma", "nu"))
        volatility = (sigma**2 + theta**2 * nu) ** 0.5
        return RandomWalk(self.law(theta, sigma, nu, volatility), per_step["drift"], volatility)


def excess_kurtosis(changes: Vector) -> float:
    """Kept within the range from which a fit starts well."""
    return float(
        np.clip(np.mean((changes - changes.mean()) ** 4) / changes.var() ** 2 - 3, 0.3, 30)
    )
