"""The Ornstein-Uhlenbeck recursion: a pull to the mean, plus noise that ignores the level."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from volsim.data.history import Factor, Series
from volsim.models.base.location_scale import ScaledDistribution
from volsim.models.base.marginal import Process
from volsim.models.base.model import Properties
from volsim.models.base.parameters import Estimate, Values
from volsim.models.base.predictive import Predictive
from volsim.models.base.state import State, on_every_path
from volsim.models.continuous.reverting.mean_reverting import (
    MeanReverting,
    level_of,
    linear_long_run,
    surviving,
)
from volsim.models.distributions.distribution import Distribution
from volsim.models.distributions.jumps import Noise, PoissonJumps
from volsim.models.estimation.likelihood import DualParameters
from volsim.numerics.arrays import Cube, Matrix, Vector
from volsim.numerics.jit import Number, as_lanes, inline, kernel
from volsim.numerics.special import LOG_TWO_PI
from volsim.numerics.streams import Draws


@inline
def expected_change(pull: float, mean: float, x: Number) -> Number:
    return pull * (mean - x)


@dataclass(frozen=True)
class Autoregression(Process):
    distribution: Distribution
    pull: float
    """The share of the gap to the mean that a step closes."""
    mean: float
    volatility: float
    origin: Callable[[State], float] = level_of
    """The coordinate in a state."""

    def start(self, state: State, draws: Draws) -> Cube:
        return on_every_path([self.origin(state)], draws)

    def advance(self, paths: Cube, block: Cube, draws: Draws) -> None:
        _advance(self.pull, self.mean, self.volatility, paths, block)

    def predictive(self, x: Vector) -> ScaledDistribution:
        means = expected_change(self.pull, self.mean, x)
        return ScaledDistribution(self.distribution, means, np.full(len(x), self.volatility))


@kernel
def _advance(pull: float, mean: float, volatility: float, paths: Cube, block: Cube) -> None:
    states, values = as_lanes(paths), as_lanes(block)
    for group in range(len(values)):
        x = states[group, 0]
        for t in range(values.shape[1]):
            values[group, t] = expected_change(pull, mean, x) + volatility * values[group, t]
            x += values[group, t]
        states[group, 0] = x


class OrnsteinUhlenbeck(MeanReverting):
    def driver(self, per_step: Values) -> Noise:
        """What arrives in a step, before any of it decays."""
        return Noise(per_step["sigma"])

    def noise(self, per_step: Values) -> Noise:
        """What is left of it at the step's end. A decayed jump is normal with its exact moments."""
        driver, speed = self.driver(per_step), per_step["speed"]
        first, second = surviving(speed), surviving(2 * speed)
        timing = max(second - first**2, 0)  # the variance of the share that survives
        jumps = (
            PoissonJumps(
                j.rate, j.mean * first, math.sqrt(j.spread**2 * second + j.mean**2 * timing)
            )
            for j in driver.jumps
        )
        return Noise(driver.sigma * math.sqrt(second), tuple(jumps))

    def recursion(self, per_step: Values) -> Autoregression:
        noise, pull = self.noise(per_step), -math.expm1(-per_step["speed"])
        return Autoregression(noise.standardised(), pull, per_step["mean"], noise.volatility)

    def terms(self, point: DualParameters, series: Series, coordinate: Series) -> Matrix:
        """A mixture's gradient is its components', weighted by their shares in the density."""
        factor = series.factor
        counts = self.noise(self.per_step(point.values, factor)).counts()

        def residuals(values: Values) -> Vector:
            pull = -math.expm1(-self.per_step(values, factor)["speed"])
            means = expected_change(pull, values["mean"], coordinate.levels[:-1])
            return np.asarray(coordinate.changes - means)

        def components(values: Values) -> Matrix:
            return self.noise(self.per_step(values, factor)).given(counts)

        steps = {"mean": float(np.ptp(coordinate.levels))}  # any will do: it enters linearly
        residual = self.differenced(residuals, point, coordinate, steps)
        weight, mean, spread = self.differenced(components, point, coordinate)
        z = (residual[:, :1] - mean[:, 0]) / spread[:, 0]
        logs = weight[:, 0] - np.log(spread[:, 0]) - z * z / 2
        top = logs.max(axis=1, keepdims=True)
        shares = np.exp(np.maximum(logs - top, -100))
        total = shares.sum(axis=1, keepdims=True)
        shares /= total
        slopes, widening = shares * z, spread / spread[:, :1]
        duals = shares @ (weight - widening) + (slopes * z) @ widening
        duals += slopes @ (mean / spread[:, :1]) - slopes @ (1 / spread[:, :1]) * residual
        duals[:, :1] = np.log(total) + top - LOG_TWO_PI / 2
        return np.asarray(duals)

    def predictive(
        self, per_step: Values, factor: Factor, levels: Vector, changes: Vector
    ) -> Predictive:
        return self.recursion(per_step).predictive(levels)

    def process(self, estimate: Estimate, factor: Factor) -> Process:
        self.check_range(estimate.parameters, factor)
        return self.recursion(self.per_step(estimate.parameters, factor))

    def long_run(self, per_step: Values, factor: Factor) -> Properties:
        speed, variance = per_step["speed"], self.driver(per_step).volatility ** 2
        return linear_long_run(speed, per_step["mean"], variance / (2 * speed))
