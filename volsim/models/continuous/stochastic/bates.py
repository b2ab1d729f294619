"""Heston's model with jumps."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import scipy

from volsim.data.history import Factor
from volsim.models.base.latent import latent_normals
from volsim.models.base.marginal import Process
from volsim.models.base.parameters import Estimate, Parameter, Values
from volsim.models.base.state import State
from volsim.models.continuous.per_year import ito_coefficient
from volsim.models.continuous.stochastic.heston import Heston
from volsim.models.distributions.distribution import Distribution
from volsim.models.distributions.normal import Normal
from volsim.numerics.arrays import Cube, Matrix, Vector
from volsim.numerics.jit import as_lanes, if_negative, kernel, sqrt
from volsim.numerics.streams import SMALLEST_TAIL, Draws

_COUNT_STREAM, _SIZE_STREAM = 2, 3
_MAX_JUMPS = 30  # in a step, far beyond the reach of any draw


class Bates(Heston):
    """Bates (1996): Heston's model, with normal jumps in the log price at Poisson times.

        dS / S = (mu - intensity E[exp(J) - 1]) dt + sqrt(v) dW + (exp(J) - 1) dN
        dv = kappa (theta - v) dt + xi sqrt(v) dZ,    corr(dW, dZ) = rho

    N is a Poisson process with `intensity` jumps a year, and J is normal with mean `jump_mean` and
    standard deviation `jump_sigma`. A fit limits the intensity to one jump in ten steps, and keeps
    `jump_sigma` at half of the sample volatility or more, since smaller jumps cannot be told from the
    diffusion. The likelihood approximates the sum of a step's jumps, if there are any, by a normal
    with the exact mean and variance.
    """

    name: Literal["bates"] = "bates"  # type: ignore[assignment]

    time_powers = {**Heston.time_powers, "intensity": 1}
    max_per_step = {**Heston.max_per_step, "intensity": 0.5}

    def parameters(self) -> Sequence[Parameter]:
        return (
            *super().parameters(),
            Parameter("intensity", search=(1e-4, 0.1), above=0),
            Parameter("jump_mean", search=(-100, 100), power=1),
            Parameter("jump_sigma", search=(0.5, 100), power=1, above=0),
        )

    def starts(self, changes: Vector) -> Sequence[Values]:
        """Return starting values for rare crashes, and for frequent small jumps."""
        diffusion, std = super().starts(changes)[0], float(changes.std())
        return [
            {
                **diffusion,
                "intensity": intensity,
                "jump_mean": mean * std,
                "jump_sigma": sigma * std,
            }
            for intensity, mean, sigma in ((0.002, -1, 5), (0.03, 0, 1.5))
        ]

    def jump_components(self, per_step: Values, convexity: float) -> Matrix:
        """Return one component for a step without jumps, and one for a step with at least one."""
        intensity, mean = per_step["intensity"], per_step["jump_mean"]
        jump_variance = per_step["jump_sigma"] ** 2
        p_jump = -math.expm1(-intensity)
        mean_count = intensity / p_jump  # given at least one jump
        compensator = _compensator(per_step, convexity)
        variance = mean_count * jump_variance + mean_count * (1 + intensity - mean_count) * mean**2
        return np.array(
            [[1 - p_jump, -compensator, 0.0], [p_jump, mean_count * mean - compensator, variance]]
        )

    def jump_cumulants(self, per_step: Values) -> tuple[float, float]:
        intensity = per_step["intensity"]
        m2, s2 = per_step["jump_mean"] ** 2, per_step["jump_sigma"] ** 2
        return intensity * (m2 + s2), intensity * (m2 * m2 + 6 * m2 * s2 + 3 * s2 * s2)

    def process(self, estimate: Estimate, factor: Factor) -> Process:
        per_step = self.per_step(estimate.parameters, factor)
        survival = scipy.special.pdtrc(np.arange(_MAX_JUMPS), per_step["intensity"])
        thresholds = -Normal().quantile(np.asarray(survival[survival > SMALLEST_TAIL]))
        return _BatesProcess(
            super().process(estimate, factor),
            thresholds,
            per_step["jump_mean"],
            per_step["jump_sigma"],
            _compensator(per_step, ito_coefficient(factor)),
        )


def _compensator(per_step: Values, convexity: float) -> float:
    """Return what a step's jumps add to a price's expected growth, or if `convexity` is 0, to a level."""
    intensity, mean = per_step["intensity"], per_step["jump_mean"]
    if convexity:
        return intensity * math.expm1(mean + per_step["jump_sigma"] ** 2 / 2)
    return intensity * mean


@dataclass(frozen=True)
class _BatesProcess(Process):
    """Heston's process, with compensated jumps added to each change."""

    diffusion: Process
    thresholds: Vector
    """The normal quantiles of the Poisson CDF. A step has a jump for each that its draw exceeds."""
    jump_mean: float
    jump_sigma: float
    compensator: float
    distribution: Distribution = Normal()  # noqa: RUF009

    latent = True

    def start(self, state: State, draws: Draws) -> Cube:
        return self.diffusion.start(state, draws)

    def advance(self, paths: Cube, block: Cube, draws: Draws) -> None:
        self.diffusion.advance(paths, block, draws)
        count_normals = latent_normals(draws, _COUNT_STREAM)
        size_normals = latent_normals(draws, _SIZE_STREAM, signed=True)
        _add_jumps(
            self.thresholds,
            self.jump_mean,
            self.jump_sigma,
            self.compensator,
            count_normals,
            size_normals,
            block,
        )

    def with_drift(self, rate: float) -> Process:
        return replace(self, diffusion=self.diffusion.with_drift(rate))


@kernel
def _add_jumps(
    thresholds: Vector,
    mean: float,
    sigma: float,
    compensator: float,
    count_normals: Cube,
    size_normals: Cube,
    block: Cube,
) -> None:
    """Add each step's jumps, less the `compensator`, to the changes in `block`.

    `count_normals` set the number of jumps through `thresholds`, and `size_normals` set their sum.
    One jump has the mean `mean` and the standard deviation `sigma`.
    """
    for group in range(len(block)):
        values = as_lanes(block[group])
        for t in range(len(values)):
            count = 0.0
            for threshold in thresholds:
                count += if_negative(threshold - as_lanes(count_normals)[group, t], 1.0, 0.0)
            deviation = sigma * sqrt(count) * as_lanes(size_normals)[group, t]
            values[t] += count * mean + deviation - compensator
