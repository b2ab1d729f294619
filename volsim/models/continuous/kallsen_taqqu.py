"""GARCH in continuous time."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from pydantic import Field

from volsim.data.history import Factor, Series
from volsim.models.base.features import DYNAMIC_VOLATILITY, Feature
from volsim.models.base.location_scale import DistributionOf, LocationScale, Recursion
from volsim.models.base.marginal import Process
from volsim.models.base.model import Properties
from volsim.models.base.parameters import Constraint, Estimate, Parameter, Values
from volsim.models.base.state import State, on_every_path
from volsim.models.continuous.per_year import ito_coefficient
from volsim.models.distributions.distribution import Distribution
from volsim.models.distributions.normal import Normal
from volsim.models.estimation.likelihood import DUAL, DualParameters
from volsim.models.garch.garch import Garch
from volsim.numerics.arrays import Cube, Matrix, Vector
from volsim.numerics.jit import Number, Numbers, as_duals, as_lanes, inline, kernel, sqrt
from volsim.numerics.streams import Draws

_NAMES = ("mu", "premium", "omega", "alpha", "beta")
# GARCH-in-mean has the same parameters and variance, and lacks only Ito's term in the mean.
_GARCH = Garch(innovations="normal", in_mean="volatility")


class KallsenTaqqu(LocationScale):
    """Kallsen and Taqqu (1998): a Brownian price that is GARCH-in-mean at whole steps.

        dS / S = (mu + premium sigma[t]) dt + sigma[t] dW,    with time counted in steps
        sigma[t]^2 = omega + alpha e[t-1]^2 + beta sigma[t-1]^2,    e[t] = sigma[t] (W[t] - W[t-1])

    The volatility is constant within a step, so `simulation.substeps` fills in a path without
    changing its values at whole steps. The model is defined for one step length only, so its
    parameters are per step.
    """

    name: Literal["kallsen_taqqu"] = "kallsen_taqqu"
    innovations: Literal["normal"] = Field(
        "normal", description="The distribution of the innovations, which is always normal."
    )

    headline = ()
    captures = None
    features = DYNAMIC_VOLATILITY | {Feature.SUBSTEPS}

    def dynamic_parameters(self) -> Sequence[Parameter]:
        return _GARCH.dynamic_parameters()

    def dynamic_constraints(self, distribution_of: DistributionOf) -> Sequence[Constraint]:
        return _GARCH.dynamic_constraints(distribution_of)

    def starts(self, series: Series) -> Sequence[Values]:
        return _GARCH.starts(series)

    def recursion(self, series: Series, state: State | None) -> Recursion:
        def fill(point: DualParameters, means: Matrix, volatilities: Matrix) -> Callable[[], State]:
            initial = float(series.changes.var()) if state is None else _variance(state)
            variance = np.eye(1, DUAL) * initial  # a dual whose derivatives are zero
            convexity = ito_coefficient(series.factor)
            _filter(point.duals(_NAMES), convexity, series.changes, variance, means, volatilities)
            return lambda: {"volatility": math.sqrt(variance[0, 0])}

        return fill

    def check(self, estimate: Estimate, state: State) -> None:
        super().check(estimate, state)
        _variance(state)

    def process(self, estimate: Estimate, factor: Factor) -> Process:
        return self.with_substeps(estimate, factor, 1)

    def with_substeps(self, estimate: Estimate, factor: Factor, substeps: int) -> Process:
        values = np.array([estimate.parameters[name] for name in _NAMES])
        return _KallsenTaqquProcess(values, ito_coefficient(factor), substeps)

    def decay_rate(self, estimate: Estimate) -> float:
        return _GARCH.decay_rate(estimate)

    def properties(self, estimate: Estimate, factor: Factor) -> Properties:
        return _GARCH.properties(estimate, factor)

    def cautions(self, estimate: Estimate) -> Sequence[str]:
        return _GARCH.model_copy(update={"variance_targeting": True}).cautions(estimate)


def _variance(state: State) -> float:
    """Return the variance of the next step that a state holds."""
    return float(_GARCH.unpack(state, 0.0, 1)[0])


@inline
def _mean(values: Numbers, convexity: float, sigma: Number) -> Number:
    """Return the conditional mean of a change, given the parameters in the order of `_NAMES`."""
    mu, premium = values[0], values[1]
    return mu + sigma * (premium - convexity * sigma)


@inline
def _next_variance(values: Numbers, variance: Number, e: Number) -> Number:
    """Return the next step's variance, given this step's variance and residual `e`."""
    omega, alpha, beta = values[2], values[3], values[4]
    return omega + alpha * e * e + beta * variance


@kernel
def _filter(
    parameters: Matrix,
    convexity: float,
    changes: Vector,
    state: Matrix,
    means: Matrix,
    volatilities: Matrix,
) -> None:
    """Fill `means` and `volatilities` with each day's conditional mean and volatility.

    `parameters` follow `_NAMES`, and `convexity` is Ito's coefficient. `state` holds the first
    day's variance, and receives that of the day after the last. All matrices hold duals.
    """
    values, variance = as_duals(parameters), as_duals(state)[0]
    for t in range(len(changes)):
        as_duals(volatilities)[t] = sigma = sqrt(variance)
        as_duals(means)[t] = mean = _mean(values, convexity, sigma)
        variance = _next_variance(values, variance, changes[t] - mean)
    as_duals(state)[0] = variance


@kernel
def _advance(values: Vector, convexity: float, substeps: int, paths: Cube, block: Cube) -> None:
    """Turn the shocks in `block` into changes, updating the variance after every `substeps` of them.

    `values` follow `_NAMES`, `convexity` is Ito's coefficient, and `paths` holds each path's
    variance.
    """
    for group in range(len(block)):
        variance, shocks = as_lanes(paths)[group, 0], as_lanes(block[group])
        for first in range(0, len(shocks), substeps):
            sigma, e = sqrt(variance), 0.0
            mean = _mean(values, convexity, sigma) / substeps
            substep_sigma = sigma / math.sqrt(substeps)
            for t in range(first, first + substeps):
                e += substep_sigma * shocks[t]
                shocks[t] = mean + substep_sigma * shocks[t]
            variance = _next_variance(values, variance, e)
        as_lanes(paths)[group, 0] = variance


@dataclass(frozen=True)
class _KallsenTaqquProcess(Process):
    """The fitted process, whose state on a path is the variance of the next whole step."""

    values: Vector
    """The parameters, in the order of `_NAMES`."""
    convexity: float
    substeps: int
    distribution: Distribution = Normal()  # noqa: RUF009

    def start(self, state: State, draws: Draws) -> Cube:
        return on_every_path([_variance(state)], draws)

    def advance(self, paths: Cube, block: Cube, draws: Draws) -> None:
        _advance(self.values, self.convexity, self.substeps, paths, block)

    def with_drift(self, rate: float) -> Process:
        return replace(self, values=np.append([rate * self.substeps, 0], self.values[2:]))
