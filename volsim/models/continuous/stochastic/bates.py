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
from volsim.models.continuous.per_year import convexity_of
from volsim.models.continuous.stochastic.heston import Heston
from volsim.models.distributions.distribution import Distribution
from volsim.models.distributions.normal import Normal
from volsim.numerics.arrays import Cube, Matrix, Vector
from volsim.numerics.jit import as_lanes, if_negative, kernel, sqrt
from volsim.numerics.streams import SMALLEST_TAIL, Draws

_COUNT_STREAM, _SIZE_STREAM = 2, 3
_MOST_JUMPS = 30  # in a step, far beyond the reach of any draw


class Bates(Heston):
    """Bates (1996): Heston's model, with normal jumps in the log price at Poisson times.

        dS / S = (mu - intensity E[exp(J) - 1]) dt + sqrt(v) dW + (exp(J) - 1) dN
        dv = kappa (theta - v) dt + xi sqrt(v) dZ,    corr(dW, dZ) = rho

    J has the mean `jump_mean` and the standard deviation `jump_sigma`. A fit keeps to a jump in ten
    steps, and to half of the sample's volatility or more: smaller ones only blur the diffusion. Its
    likelihood takes the sum of a step's jumps, if there are any, as normal with the exact moments.
    """

    name: Literal["bates"] = "bates"  # type: ignore[assignment]

    time_powers = {**Heston.time_powers, "intensity": 1}
    most_per_step = {**Heston.most_per_step, "intensity": 0.5}

    def parameters(self) -> Sequence[Parameter]:
        return (
            *super().parameters(),
            Parameter("intensity", search=(1e-4, 0.1), above=0),
            Parameter("jump_mean", search=(-100, 100), power=1),
            Parameter("jump_sigma", search=(0.5, 100), power=1, above=0),
        )

    def starts(self, changes: Vector) -> Sequence[Values]:
        """Rare crashes, and frequent jumps."""
        diffusion, size = super().starts(changes)[0], float(changes.std())
        return [
            {**diffusion, "intensity": rate, "jump_mean": mean * size, "jump_sigma": spread * size}
            for rate, mean, spread in ((0.002, -1, 5), (0.03, 0, 1.5))
        ]

    def additions(self, step: Values, convexity: float) -> Matrix:
        rate, mean, square = step["intensity"], step["jump_mean"], step["jump_sigma"] ** 2
        some = -math.expm1(-rate)
        count, shift = rate / some, _compensation(step, convexity)
        variance = count * square + count * (1 + rate - count) * mean**2
        return np.array([[1 - some, -shift, 0.0], [some, count * mean - shift, variance]])

    def jump_cumulants(self, step: Values) -> tuple[float, float]:
        rate, a, b = step["intensity"], step["jump_mean"] ** 2, step["jump_sigma"] ** 2
        return rate * (a + b), rate * (a * a + 6 * a * b + 3 * b * b)

    def process(self, estimate: Estimate, factor: Factor) -> Process:
        step = self.per_step(estimate.parameters, factor)
        beyond = scipy.special.pdtrc(np.arange(_MOST_JUMPS), step["intensity"])
        thresholds = -Normal().quantile(np.asarray(beyond[beyond > SMALLEST_TAIL]))
        jumps = step["jump_mean"], step["jump_sigma"], _compensation(step, convexity_of(factor))
        return _WithJumps(super().process(estimate, factor), thresholds, jumps)


def _compensation(step: Values, convexity: float) -> float:
    """What the jumps add to a price's expected growth, or to a level."""
    mean = step["jump_mean"]
    return step["intensity"] * (
        math.expm1(mean + step["jump_sigma"] ** 2 / 2) if convexity else mean
    )


@dataclass(frozen=True)
class _WithJumps(Process):
    diffusion: Process
    thresholds: Vector
    """A normal draw means as many jumps as it passes of these."""
    jumps: tuple[float, float, float]
    distribution: Distribution = Normal()  # noqa: RUF009

    latent = True

    def start(self, state: State, draws: Draws) -> Cube:
        return self.diffusion.start(state, draws)

    def advance(self, paths: Cube, block: Cube, draws: Draws) -> None:
        self.diffusion.advance(paths, block, draws)
        counts = latent_normals(draws, _COUNT_STREAM)
        _jump(
            self.thresholds, *self.jumps, counts, latent_normals(draws, _SIZE_STREAM, True), block
        )

    def with_drift(self, rate: float) -> Process:
        return replace(self, diffusion=self.diffusion.with_drift(rate))


@kernel
def _jump(
    thresholds: Vector,
    mean: float,
    sigma: float,
    compensation: float,
    counts: Cube,
    sizes: Cube,
    block: Cube,
) -> None:
    for group in range(len(block)):
        values = as_lanes(block[group])
        for t in range(len(values)):
            count = 0.0
            for threshold in thresholds:
                count += if_negative(threshold - as_lanes(counts)[group, t], 1.0, 0.0)
            size = sigma * sqrt(count) * as_lanes(sizes)[group, t]
            values[t] += count * mean + size - compensation
