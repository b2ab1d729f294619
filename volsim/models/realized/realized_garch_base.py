"""GARCH models that a measurement equation ties to the realized variance.

    log RV[t] = xi + phi log sigma[t]^2 + a z[t] + b (z[t]^2 - 1) + u[t]

A model adds the step from one day's log variance to the next.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Literal, TypeAlias

import numpy as np
from pydantic import Field

from volsim.data.history import RV, Factor, Series
from volsim.models.base.latent import latent_normals
from volsim.models.base.location_scale import DistributionOf, LocationScale, Recursion
from volsim.models.base.marginal import Process
from volsim.models.base.model import Properties
from volsim.models.base.parameters import Calibration, Constraint, Estimate, Parameter, Values
from volsim.models.base.state import State, on_every_path, stored_array
from volsim.models.distributions import DISTRIBUTIONS, DistributionName
from volsim.models.distributions.distribution import Distribution
from volsim.models.estimation.likelihood import DUAL, DualParameters, Likelihood
from volsim.models.garch.base import NO_LONG_RUN_LEVEL, STATIONARITY_MARGIN
from volsim.models.garch.theory import half_life
from volsim.models.realized.measurement import (
    LARGEST_SHOCK,
    excess,
    held,
    largest_shock,
    log_measure_density,
    quadratic_in,
)
from volsim.numerics.arrays import Cube, Hypercube, Matrix, Vector
from volsim.numerics.jit import (
    Number,
    Numbers,
    as_duals,
    as_lanes,
    exp,
    inline,
    kernel,
)
from volsim.numerics.streams import Draws

Step: TypeAlias = Callable[[Numbers, Number, Number, Number, Number, Number], Number]
"""The next log variance, from a model's own parameters, today's log variance, z, z held within
bounds, log RV, and u with what lies beyond those bounds."""

# An intercept of logs holds the data's unit.
LOG_INTERCEPT = Parameter("omega", search=(-1000, 1000))
PHI = Parameter("phi", search=(0.1, 3))
_SHARED = 6  # mu and the five of the measurement equation


@inline
def expected_measure(values: Numbers, log_variance: Number, z: Number) -> Number:
    xi, phi, linear, quadratic = values[1], values[2], values[3], values[4]
    return xi + phi * log_variance + quadratic_in(linear, quadratic, z)


class Equation:
    """The kernels around one step."""

    def __init__(self, step: Step) -> None:
        @kernel
        def run(
            parameters: Matrix,
            largest: float,
            changes: Vector,
            logs: Vector,
            state: Matrix,
            means: Matrix,
            volatilities: Matrix,
            terms: Matrix,
        ) -> None:
            """Also fills in each measure's log density. One that is NaN is taken as expected."""
            values, log_variance = as_duals(parameters), as_duals(state)[0]
            mu, sigma_u = values[0], values[5]
            for t in range(len(changes)):
                as_duals(means)[t] = mu
                as_duals(volatilities)[t] = sigma = exp(0.5 * log_variance)
                z = (changes[t] - mu) / sigma
                tame = held(z, largest)
                expected = expected_measure(values, log_variance, tame)
                beyond = excess(z, largest)
                u = beyond if math.isnan(logs[t]) else logs[t] - expected
                as_duals(terms)[t] = log_measure_density(logs[t], u - beyond, sigma_u)
                log_variance = step(values[_SHARED:], log_variance, z, tame, expected + u, u)
            as_duals(state)[0] = log_variance

        @kernel
        def advance(
            values: Vector,
            convexity: float,
            paths: Cube,
            noise: Cube,
            block: Cube,
            measures: Hypercube,
        ) -> None:
            mu, sigma_u = values[0], values[5]
            for group in range(len(block)):
                log_variance, shocks = as_lanes(paths)[group, 0], as_lanes(block[group])
                for t in range(len(shocks)):
                    z, sigma = shocks[t], exp(0.5 * log_variance)
                    u = sigma_u * as_lanes(noise)[group, t] + excess(z, LARGEST_SHOCK)
                    tame = held(z, LARGEST_SHOCK)
                    measure = expected_measure(values, log_variance, tame) + u
                    shocks[t] = mu + sigma * (z - convexity * sigma)
                    if len(measures):
                        as_lanes(measures)[0, group, t] = exp(measure)
                    log_variance = step(values[_SHARED:], log_variance, z, tame, measure, u)
                as_lanes(paths)[group, 0] = log_variance

        self.run, self.advance = run, advance


class RealizedGarchBase(LocationScale):
    """Fitted to changes and realized variances together, by maximum likelihood."""

    innovations: DistributionName = Field(
        "normal", description="The distribution of the standardised shocks."
    )
    mean: Literal["constant", "zero"] = Field("constant", description="Whether there is a `mu`.")

    captures = None
    equation: ClassVar[Equation]
    own: ClassVar[tuple[Parameter, ...]]
    """In the order in which the step takes them."""
    news_names: ClassVar[tuple[str, str]] = ("tau1", "tau2")
    """Of a and b in the measurement equation."""
    slope: ClassVar[tuple[Parameter, ...]] = (PHI,)
    """Without it, phi is one."""

    @property
    def measures(self) -> tuple[str, ...]:
        return (RV,)

    @abstractmethod
    def guess(self, variance: float, xi: float) -> Values:
        """At the model's own parameters, given that phi is one."""

    @abstractmethod
    def persistence(self, values: Values, distribution: Distribution) -> float: ...

    @abstractmethod
    def variance_moments(self, values: Values, distribution: Distribution) -> tuple[float, float]:
        """E[sigma^2] and E[sigma^4] in the long run."""

    def dynamic_parameters(self) -> Sequence[Parameter]:
        mu = [Parameter("mu", search=(-10, 10), power=1)] * (self.mean == "constant")
        responses = [Parameter(name, search=(-2, 2)) for name in self.news_names]
        noise = Parameter("sigma_u", search=(0.01, 10), above=0)
        return [*mu, *self.own, replace(LOG_INTERCEPT, name="xi"), *self.slope, *responses, noise]

    def dynamic_constraints(self, distribution_of: DistributionOf) -> Sequence[Constraint]:
        def slack(values: Values) -> float:
            return 1 - abs(self.persistence(values, distribution_of(values)))

        return [Constraint("persistence <= 1", slack, STATIONARITY_MARGIN)]

    def starts(self, series: Series) -> Sequence[Values]:
        variance, realized = float(series.changes.var()), series.measures[RV]
        xi = math.log(realized.mean() / variance) - 0.1
        common = {"mu": float(series.changes.mean()), "xi": xi, "phi": 1.0, "sigma_u": 0.5}
        return [{**common, **dict.fromkeys(self.news_names, 0.0), **self.guess(variance, xi)}]

    def _duals(self, point: DualParameters) -> Matrix:
        own = (parameter.name for parameter in self.own)
        table = point.duals(["mu", "xi", "phi", *self.news_names, "sigma_u", *own])
        table[2, 0] += not self.slope
        return table

    def recursion(self, series: Series, state: State | None) -> Recursion:
        return self._recursion(series, state, np.empty((len(series), DUAL)))

    def _recursion(self, series: Series, state: State | None, terms: Matrix) -> Recursion:
        logs = np.log(series.measures.get(RV, np.full(len(series), np.nan)))
        first = math.log(series.changes.var()) if state is None else _log_variance(state)

        def fill(point: DualParameters, means: Matrix, volatilities: Matrix) -> Callable[[], State]:
            carried = first * np.eye(1, DUAL)
            given = (
                self._duals(point),
                largest_shock(DISTRIBUTIONS[self.innovations]),
                series.changes,
                logs,
            )
            self.equation.run(*given, carried, means, volatilities, terms)
            return lambda: {"volatility": math.exp(carried[0, 0] / 2)}

        return fill

    def likelihood(
        self, series: Series, distribution_of: DistributionOf | None = None
    ) -> Likelihood:
        of_measures = np.empty((len(series), DUAL))
        of_changes = self.likelihood_of(
            self._recursion(series, None, of_measures), series, distribution_of
        )
        return replace(of_changes, terms=lambda point: of_changes.terms(point) + of_measures)

    def fit(self, series: Series, calibration: Calibration) -> Estimate:
        return super().fit(series, calibration).model_copy(update={"observed": "both"})

    def check(self, estimate: Estimate, state: State) -> None:
        super().check(estimate, state)
        _log_variance(state)

    def process(self, estimate: Estimate, factor: Factor) -> Process:
        values = self._duals(DualParameters.at(estimate.parameters))[:, 0].copy()
        return _Process(self.distribution(estimate), self.equation, values)

    def decay_rate(self, estimate: Estimate) -> float:
        rate = abs(self.persistence(estimate.parameters, self.distribution(estimate)))
        return rate if rate < 1 - 2 * STATIONARITY_MARGIN else 1.0

    def properties(self, estimate: Estimate, factor: Factor) -> Properties:
        distribution, rate = self.distribution(estimate), self.decay_rate(estimate)
        second = fourth = math.inf
        if rate < 1:
            second, fourth = self.variance_moments(estimate.parameters, distribution)
        return {
            "persistence": self.persistence(estimate.parameters, distribution),
            "half_life": half_life(rate),
            "long_run_volatility": math.sqrt(second),
            "kurtosis": distribution.abs_moment(4) * fourth / second**2
            if fourth < math.inf
            else math.inf,
            **distribution.properties(),
        }

    def cautions(self, estimate: Estimate) -> Sequence[str]:
        return [NO_LONG_RUN_LEVEL] if self.decay_rate(estimate) >= 1 else []


def _log_variance(state: State) -> float:
    if (volatility := float(stored_array(state, "volatility"))) <= 0:
        raise ValueError("volatility must be positive")
    return 2 * math.log(volatility)


@dataclass(frozen=True)
class _Process(Process):
    distribution: Distribution
    equation: Equation
    values: Vector
    convexity: float = 0.0

    latent = True

    def start(self, state: State, draws: Draws) -> Cube:
        return on_every_path([_log_variance(state)], draws)

    def advance(self, paths: Cube, block: Cube, draws: Draws) -> None:
        self.measure(paths, block, np.empty((0, *block.shape)), draws)

    def measure(self, paths: Cube, block: Cube, measures: Hypercube, draws: Draws) -> None:
        noise = latent_normals(draws, 0)
        self.equation.advance(self.values, self.convexity, paths, noise, block, measures)

    def with_drift(self, rate: float) -> Process:
        return replace(self, values=np.append(rate, self.values[1:]), convexity=0.5)
