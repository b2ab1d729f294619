"""Levy processes, whose increments are independent and have a known density."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from volsim.data.history import Factor, Series
from volsim.models.base.features import CONSTANT_VOLATILITY, Feature
from volsim.models.base.marginal import Filtered
from volsim.models.base.model import Properties
from volsim.models.base.parameters import Calibration, Estimate, Parameter, Values
from volsim.models.base.state import State
from volsim.models.continuous.per_year import DRIFT, AnnualisedModel
from volsim.models.continuous.random_walk import RandomWalk
from volsim.models.distributions.distribution import Distribution
from volsim.models.estimation import maximum_likelihood
from volsim.models.estimation.likelihood import DualParameters, Likelihood
from volsim.numerics.arrays import Matrix, Vector

JUMP_VARIANCE_SHARES = (0.3, 0.6, 0.85)
"""The shares of the variance that jumps explain at the starting values of a jump model."""


class Levy(AnnualisedModel):
    """The base of the Levy models, which are fitted by maximum likelihood with numerical gradients."""

    captures = frozenset({"fat tails"})
    features = CONSTANT_VOLATILITY | {Feature.SUBSTEPS}
    volatility_parameter: ClassVar[str | None] = "sigma"
    drift_parameter: ClassVar[str | None] = "drift"

    @abstractmethod
    def random_walk(self, per_step: Values) -> RandomWalk:
        """Return the random walk that has these parameters per step."""

    @abstractmethod
    def starts(self, changes: Vector) -> Sequence[Values]:
        """Return starting values per step, taken from the sample moments of the changes."""

    def likelihood(self, series: Series) -> Likelihood:
        factor, scale = series.factor, float(series.changes.std())

        def log_densities(values: Values) -> Vector:
            distribution = self.random_walk(self.per_step(values, factor)).predictive(1)
            return distribution.log_density(series.changes)

        def terms(point: DualParameters) -> Matrix:
            return self.finite_difference_duals(log_densities, point, series)

        starts = [self.per_year(start, factor) for start in self.starts(series.changes)]
        return Likelihood(terms, self.search_parameters(factor), (), starts, self.fixed, scale)

    def fit(self, series: Series, calibration: Calibration) -> Estimate:
        self.check_range(self.fixed, series.factor)
        return maximum_likelihood.estimate(self.likelihood(series), calibration)

    def filter(self, estimate: Estimate, series: Series, state: State | None = None) -> Filtered:
        return Filtered(self.process(estimate, series.factor).predictive(len(series)), {})

    def process(self, estimate: Estimate, factor: Factor) -> RandomWalk:
        self.check_range(estimate.parameters, factor)
        return self.random_walk(self.per_step(estimate.parameters, factor))

    def drift_value(self, estimate: Estimate, factor: Factor, rate: float) -> float:
        walk, periods = self.process(estimate, factor), factor.periods_per_year
        shortfall = walk.with_drift(rate / periods).mean - walk.mean
        return estimate.parameters["drift"] + shortfall * periods

    def long_run_state(self, estimate: Estimate, factor: Factor, level: float) -> State:
        return {}

    def with_substeps(self, estimate: Estimate, factor: Factor, substeps: int) -> RandomWalk:
        """Return the walk of a substep. The limits bind only at the step of the data's likelihood."""
        self.check_range(estimate.parameters, factor)
        return self.random_walk(self.per_step(estimate.parameters, factor.with_substeps(substeps)))

    def variance_forecast(
        self, estimate: Estimate, factor: Factor, state: State, steps: int
    ) -> Vector:
        return np.full(steps, self.process(estimate, factor).volatility ** 2)

    def properties(self, estimate: Estimate, factor: Factor) -> Properties:
        return self.process(estimate, factor).properties()


class Subordinated(Levy):
    """Brownian motion with drift `theta`, time-changed by a subordinator of variance `nu` dt."""

    nu_search: ClassVar[tuple[float, float]]
    """The range that a fit searches for `nu`, per step."""
    max_nu_start: ClassVar[float] = math.inf
    """The largest starting value of `nu`, per step."""

    time_powers = {"drift": 1, "theta": 1, "sigma": 0.5, "nu": -1}

    @abstractmethod
    def distribution(
        self, theta: float, sigma: float, nu: float, volatility: float
    ) -> Distribution:
        """Return the standardised distribution of a step whose standard deviation is `volatility`."""

    def parameters(self) -> Sequence[Parameter]:
        return (
            DRIFT,
            Parameter("theta", search=(-5, 5), power=1),
            Parameter("sigma", search=(0.05, 20), power=1, above=0),
            Parameter("nu", search=self.nu_search, above=0),
        )

    def starts(self, changes: Vector) -> Sequence[Values]:
        common = {"drift": float(changes.mean()), "theta": 0.0, "sigma": float(changes.std())}
        return [{**common, "nu": min(excess_kurtosis(changes) / 3, self.max_nu_start)}]

    def random_walk(self, per_step: Values) -> RandomWalk:
        theta, sigma, nu = (per_step[name] for name in ("theta", "sigma", "nu"))
        volatility = (sigma**2 + theta**2 * nu) ** 0.5
        return RandomWalk(
            self.distribution(theta, sigma, nu, volatility), per_step["drift"], volatility
        )


def excess_kurtosis(changes: Vector) -> float:
    """Return the sample excess kurtosis, clipped to the range that gives good starting values."""
    kurtosis = np.mean((changes - changes.mean()) ** 4) / changes.var() ** 2
    return float(np.clip(kurtosis - 3, 0.3, 30))
