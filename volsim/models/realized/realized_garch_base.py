"""The base of the GARCH models that have a measurement equation for the realized variance.

    log RV[t] = xi + phi log sigma[t]^2 + a z[t] + b (z[t]^2 - 1) + u[t]

A model supplies the step from one day's log variance to the next.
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
    clipped,
    largest_shock,
    leverage_function,
    log_measure_density,
    tail_term,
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

LogVarianceStep: TypeAlias = Callable[[Numbers, Number, Number, Number, Number, Number], Number]
"""`step(coefficients, log_variance, z, clipped_z, log_rv, u)` returns the next log variance.

The coefficients are the model's `variance_parameters`. u is the measurement error plus the
`tail_term` of a shock that was clipped.
"""

# The range is wide because an intercept in logs absorbs the unit of the data.
LOG_INTERCEPT = Parameter("omega", search=(-1000, 1000))
PHI = Parameter("phi", search=(0.1, 3))
_SHARED = 6  # mu and the measurement equation's five parameters precede the step's coefficients


@inline
def _expected_log_rv(values: Numbers, log_variance: Number, z: Number) -> Number:
    """Return the right-hand side of the measurement equation without its error."""
    xi, phi, linear, quadratic = values[1], values[2], values[3], values[4]
    return xi + phi * log_variance + leverage_function(linear, quadratic, z)


class LogVarianceRecursion:
    """The kernels that filter and simulate a model, built from its `@inline` step."""

    def __init__(self, step: LogVarianceStep) -> None:
        @kernel
        def run(
            parameters: Matrix,
            bound: float,
            changes: Vector,
            log_rv: Vector,
            state: Matrix,
            means: Matrix,
            volatilities: Matrix,
            terms: Matrix,
        ) -> None:
            """Fill in each day's mean, volatility and log density of RV, and move `state` on.

            A log RV that is NaN is replaced by its mean given the day's shock.
            """
            values, log_variance = as_duals(parameters), as_duals(state)[0]
            mu, sigma_u = values[0], values[5]
            for t in range(len(changes)):
                as_duals(means)[t] = mu
                as_duals(volatilities)[t] = sigma = exp(0.5 * log_variance)
                z = (changes[t] - mu) / sigma
                clipped_z = clipped(z, bound)
                expected = _expected_log_rv(values, log_variance, clipped_z)
                tail = tail_term(z, bound)
                u = tail if math.isnan(log_rv[t]) else log_rv[t] - expected
                as_duals(terms)[t] = log_measure_density(log_rv[t], u - tail, sigma_u)
                log_variance = step(values[_SHARED:], log_variance, z, clipped_z, expected + u, u)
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
            """Turn a block of shocks into changes, fill in any RV, and move the paths' state on."""
            mu, sigma_u = values[0], values[5]
            for group in range(len(block)):
                log_variance, shocks = as_lanes(paths)[group, 0], as_lanes(block[group])
                for t in range(len(shocks)):
                    z, sigma = shocks[t], exp(0.5 * log_variance)
                    u = sigma_u * as_lanes(noise)[group, t] + tail_term(z, LARGEST_SHOCK)
                    clipped_z = clipped(z, LARGEST_SHOCK)
                    log_rv = _expected_log_rv(values, log_variance, clipped_z) + u
                    shocks[t] = mu + sigma * (z - convexity * sigma)
                    if len(measures):
                        as_lanes(measures)[0, group, t] = exp(log_rv)
                    log_variance = step(values[_SHARED:], log_variance, z, clipped_z, log_rv, u)
                as_lanes(paths)[group, 0] = log_variance

        self.run, self.advance = run, advance


class RealizedGarchBase(LocationScale):
    """A model that is fitted to the changes and the realized variances by joint maximum likelihood."""

    innovations: DistributionName = Field(
        "normal", description="The distribution of the innovations z."
    )
    mean: Literal["constant", "zero"] = Field(
        "constant",
        description="Whether the mean has an estimated constant `mu`, or that constant is zero.",
    )

    captures = None
    variance_recursion: ClassVar[LogVarianceRecursion]
    variance_parameters: ClassVar[tuple[Parameter, ...]]
    """The parameters of the variance equation, in the order in which the step reads them."""
    news_names: ClassVar[tuple[str, str]] = ("tau1", "tau2")
    """The model's names for a and b in the measurement equation."""
    has_phi: ClassVar[bool] = True
    """Whether phi is a parameter. Otherwise it is one."""

    @property
    def measures(self) -> tuple[str, ...]:
        return (RV,)

    @abstractmethod
    def variance_start(self, variance: float, xi: float) -> Values:
        """Return starting values of `variance_parameters`, given the sample variance, xi and phi = 1."""

    @abstractmethod
    def persistence(self, values: Values, distribution: Distribution) -> float:
        """Return the share of a shock to the variance, or to its log, that survives a step."""

    @abstractmethod
    def variance_moments(self, values: Values, distribution: Distribution) -> tuple[float, float]:
        """Return the unconditional E[sigma^2] and E[sigma^4]."""

    def dynamic_parameters(self) -> Sequence[Parameter]:
        mu = [Parameter("mu", search=(-10, 10), power=1)] if self.mean == "constant" else []
        xi = replace(LOG_INTERCEPT, name="xi")
        phi = [PHI] if self.has_phi else []
        leverage = [Parameter(name, search=(-2, 2)) for name in self.news_names]
        noise = Parameter("sigma_u", search=(0.01, 10), above=0)
        return [*mu, *self.variance_parameters, xi, *phi, *leverage, noise]

    def dynamic_constraints(self, distribution_of: DistributionOf) -> Sequence[Constraint]:
        def slack(values: Values) -> float:
            return 1 - abs(self.persistence(values, distribution_of(values)))

        return [Constraint("persistence <= 1", slack, STATIONARITY_MARGIN)]

    def starts(self, series: Series) -> Sequence[Values]:
        variance, realized = float(series.changes.var()), series.measures[RV]
        xi = math.log(realized.mean() / variance) - 0.1
        common = {"mu": float(series.changes.mean()), "xi": xi, "phi": 1.0, "sigma_u": 0.5}
        return [
            {**common, **dict.fromkeys(self.news_names, 0.0), **self.variance_start(variance, xi)}
        ]

    def _duals(self, point: DualParameters) -> Matrix:
        """Return the parameters as duals, in the order in which the kernels read them."""
        names = (parameter.name for parameter in self.variance_parameters)
        table = point.duals(["mu", "xi", "phi", *self.news_names, "sigma_u", *names])
        if not self.has_phi:
            table[2, 0] = 1.0
        return table

    def recursion(self, series: Series, state: State | None) -> Recursion:
        return self._recursion(series, state, np.empty((len(series), DUAL)))

    def _recursion(self, series: Series, state: State | None, terms: Matrix) -> Recursion:
        """Return the recursion, which also fills `terms` with each RV's log density."""
        log_rv = np.log(series.measures.get(RV, np.full(len(series), np.nan)))
        first = math.log(series.changes.var()) if state is None else _log_variance(state)

        def fill(point: DualParameters, means: Matrix, volatilities: Matrix) -> Callable[[], State]:
            carried = first * np.eye(1, DUAL)
            inputs = (
                self._duals(point),
                largest_shock(DISTRIBUTIONS[self.innovations]),
                series.changes,
                log_rv,
            )
            self.variance_recursion.run(*inputs, carried, means, volatilities, terms)
            return lambda: {"volatility": math.exp(carried[0, 0] / 2)}

        return fill

    def likelihood(
        self, series: Series, distribution_of: DistributionOf | None = None
    ) -> Likelihood:
        rv_terms = np.empty((len(series), DUAL))
        changes_likelihood = self.likelihood_of(
            self._recursion(series, None, rv_terms), series, distribution_of
        )
        return replace(
            changes_likelihood, terms=lambda point: changes_likelihood.terms(point) + rv_terms
        )

    def fit(self, series: Series, calibration: Calibration) -> Estimate:
        return super().fit(series, calibration).model_copy(update={"observed": "both"})

    def check(self, estimate: Estimate, state: State) -> None:
        super().check(estimate, state)
        _log_variance(state)

    def process(self, estimate: Estimate, factor: Factor) -> Process:
        values = self._duals(DualParameters.at(estimate.parameters))[:, 0].copy()
        return _RealizedGarchProcess(self.distribution(estimate), self.variance_recursion, values)

    def decay_rate(self, estimate: Estimate) -> float:
        rate = abs(self.persistence(estimate.parameters, self.distribution(estimate)))
        return rate if rate < 1 - 2 * STATIONARITY_MARGIN else 1.0

    def properties(self, estimate: Estimate, factor: Factor) -> Properties:
        distribution, rate = self.distribution(estimate), self.decay_rate(estimate)
        second = fourth = math.inf
        if rate < 1:
            second, fourth = self.variance_moments(estimate.parameters, distribution)
        kurtosis = math.inf
        if fourth < math.inf:
            kurtosis = distribution.abs_moment(4) * fourth / second**2
        return {
            "persistence": self.persistence(estimate.parameters, distribution),
            "half_life": half_life(rate),
            "long_run_volatility": math.sqrt(second),
            "kurtosis": kurtosis,
            **distribution.properties(),
        }

    def cautions(self, estimate: Estimate) -> Sequence[str]:
        return [NO_LONG_RUN_LEVEL] if self.decay_rate(estimate) >= 1 else []


def _log_variance(state: State) -> float:
    """Return the next log variance from the fit file's entries, or raise ValueError."""
    if (volatility := float(stored_array(state, "volatility"))) <= 0:
        raise ValueError("volatility must be positive")
    return 2 * math.log(volatility)


@dataclass(frozen=True)
class _RealizedGarchProcess(Process):
    """A fitted `RealizedGarchBase`, ready to simulate."""

    distribution: Distribution
    variance_recursion: LogVarianceRecursion
    values: Vector
    convexity: float = 0.0
    """The share of the variance that is taken off the mean: a half under a given drift."""

    latent = True

    def start(self, state: State, draws: Draws) -> Cube:
        return on_every_path([_log_variance(state)], draws)

    def advance(self, paths: Cube, block: Cube, draws: Draws) -> None:
        self.measure(paths, block, np.empty((0, *block.shape)), draws)

    def measure(self, paths: Cube, block: Cube, measures: Hypercube, draws: Draws) -> None:
        noise = latent_normals(draws, 0)
        self.variance_recursion.advance(self.values, self.convexity, paths, noise, block, measures)

    def with_drift(self, rate: float) -> Process:
        return replace(self, values=np.append(rate, self.values[1:]), convexity=0.5)
