"""The Ornstein-Uhlenbeck process: linear mean reversion, with shocks that ignore the level."""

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
    linear_stationary_moments,
    mean_decay,
)
from volsim.models.distributions.distribution import Distribution
from volsim.models.distributions.jumps import MIN_EXPONENT, JumpDiffusion, PoissonJumps
from volsim.models.estimation.likelihood import DualParameters
from volsim.numerics.arrays import Cube, Matrix, Vector
from volsim.numerics.jit import Number, as_lanes, inline, kernel
from volsim.numerics.special import LOG_TWO_PI
from volsim.numerics.streams import Draws


@inline
def expected_change(reversion: float, mean: float, x: Number) -> Number:
    """Return the expected change from `x` of a step that closes the share `reversion` of the gap."""
    return reversion * (mean - x)


@dataclass(frozen=True)
class OrnsteinUhlenbeckProcess(Process):
    """The AR(1) recursion that an Ornstein-Uhlenbeck process follows from step to step."""

    distribution: Distribution
    reversion: float
    """The share of the gap to the mean that a step closes, which is 1 - exp(-speed dt)."""
    mean: float
    volatility: float
    coordinate_of: Callable[[State], float] = level_of
    """The function that reads the starting coordinate from a state."""

    def start(self, state: State, draws: Draws) -> Cube:
        return on_every_path([self.coordinate_of(state)], draws)

    def advance(self, paths: Cube, block: Cube, draws: Draws) -> None:
        _advance(self.reversion, self.mean, self.volatility, paths, block)

    def predictive(self, x: Vector) -> ScaledDistribution:
        """Return the distribution of the change from each value of the coordinate in `x`."""
        means = expected_change(self.reversion, self.mean, x)
        return ScaledDistribution(self.distribution, means, np.full(len(x), self.volatility))


@kernel
def _advance(reversion: float, mean: float, volatility: float, paths: Cube, block: Cube) -> None:
    """Turn the shocks in `block` into changes of the coordinate, which `paths` holds.

    The first three arguments are the fields of `OrnsteinUhlenbeckProcess`.
    """
    states, values = as_lanes(paths), as_lanes(block)
    for group in range(len(values)):
        x = states[group, 0]
        for t in range(values.shape[1]):
            values[group, t] = expected_change(reversion, mean, x) + volatility * values[group, t]
            x += values[group, t]
        states[group, 0] = x


class OrnsteinUhlenbeck(MeanReverting):
    """A mean-reverting model whose innovations do not depend on the level, and may include jumps."""

    def driving_increment(self, per_step: Values) -> JumpDiffusion:
        """Return one step's increment of the driving process, before mean reversion decays any of it."""
        return JumpDiffusion(per_step["sigma"])

    def innovation(self, per_step: Values) -> JumpDiffusion:
        """Return what is left of the driving increment at the end of the step.

        A decayed jump is approximated by a normal with its exact mean and variance.
        """
        increment, speed = self.driving_increment(per_step), per_step["speed"]
        decay, squared_decay = mean_decay(speed), mean_decay(2 * speed)
        decay_variance = max(squared_decay - decay**2, 0)  # from a jump's arrival time
        jumps = (
            PoissonJumps(
                jump.intensity,
                jump.mean * decay,
                math.sqrt(jump.std**2 * squared_decay + jump.mean**2 * decay_variance),
            )
            for jump in increment.jumps
        )
        return JumpDiffusion(increment.sigma * math.sqrt(squared_decay), tuple(jumps))

    def step_process(self, per_step: Values) -> OrnsteinUhlenbeckProcess:
        """Return the process of the coordinate, given the parameters per step."""
        innovation, reversion = self.innovation(per_step), -math.expm1(-per_step["speed"])
        return OrnsteinUhlenbeckProcess(
            innovation.standardised(), reversion, per_step["mean"], innovation.volatility
        )

    def terms(self, point: DualParameters, series: Series, coordinate: Series) -> Matrix:
        """Return each change's log-likelihood as a dual, under the mixture over numbers of jumps.

        The gradient of a mixture's log density is that of its components, weighted by their
        posterior probabilities.
        """
        factor = series.factor
        counts = self.innovation(self.per_step(point.values, factor)).counts()

        def residuals(values: Values) -> Vector:
            reversion = -math.expm1(-self.per_step(values, factor)["speed"])
            means = expected_change(reversion, values["mean"], coordinate.levels[:-1])
            return np.asarray(coordinate.changes - means)

        def components(values: Values) -> Matrix:
            return self.innovation(self.per_step(values, factor)).components(counts)

        # The mean enters linearly, so a wide difference step is exact.
        steps = {"mean": float(np.ptp(coordinate.levels))}
        residual = self.finite_difference_duals(residuals, point, coordinate, steps)
        log_weight, mean, std = self.finite_difference_duals(components, point, coordinate)
        z = (residual[:, :1] - mean[:, 0]) / std[:, 0]
        log_terms = log_weight[:, 0] - np.log(std[:, 0]) - z * z / 2
        largest = log_terms.max(axis=1, keepdims=True)
        posterior = np.exp(np.maximum(log_terms - largest, MIN_EXPONENT))
        total = posterior.sum(axis=1, keepdims=True)
        posterior /= total
        weighted_z, log_std_duals = posterior * z, std / std[:, :1]
        duals = posterior @ (log_weight - log_std_duals) + (weighted_z * z) @ log_std_duals
        duals += weighted_z @ (mean / std[:, :1]) - weighted_z @ (1 / std[:, :1]) * residual
        duals[:, :1] = np.log(total) + largest - LOG_TWO_PI / 2
        return np.asarray(duals)

    def predictive(
        self, per_step: Values, factor: Factor, levels: Vector, changes: Vector
    ) -> Predictive:
        return self.step_process(per_step).predictive(levels)

    def process(self, estimate: Estimate, factor: Factor) -> Process:
        self.check_range(estimate.parameters, factor)
        return self.step_process(self.per_step(estimate.parameters, factor))

    def stationary_moments(self, per_step: Values, factor: Factor) -> Properties:
        speed, variance = per_step["speed"], self.driving_increment(per_step).volatility ** 2
        return linear_stationary_moments(speed, per_step["mean"], variance / (2 * speed))
