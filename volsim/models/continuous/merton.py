"""Jump diffusion."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from volsim.models.base.parameters import Estimate, Parameter, Values
from volsim.models.continuous.levy import Levy, excess_kurtosis
from volsim.models.continuous.per_year import DRIFT
from volsim.models.continuous.random_walk import RandomWalk
from volsim.models.distributions.jumps import NormalMixture, jump_counts, log_poisson
from volsim.numerics.arrays import Vector


class Merton(Levy):
    """Jump diffusion (Merton, 1976): Brownian motion with normal jumps at Poisson times.

        r = (drift - intensity jump_mean) dt + sigma sqrt(dt) z + J_1 + ... + J_n

    n is Poisson with mean `intensity` dt, and each J is normal with `jump_mean` and `jump_sigma`.
    `drift` is the expected change in a year. The likelihood grows without bound as `sigma` falls to
    zero, so a fit keeps it above a twentieth of the sample's volatility, and to three jumps a step.
    """

    name: Literal["merton"] = "merton"

    time_powers = {"drift": 1, "sigma": 0.5, "intensity": 1}
    most_per_step = {"intensity": 100}

    def parameters(self) -> Sequence[Parameter]:
        return (
            DRIFT,
            Parameter("sigma", search=(0.05, 20), power=1, above=0),
            Parameter("intensity", search=(1e-5, 3), above=0),
            Parameter("jump_mean", search=(-100, 100), power=1),
            Parameter("jump_sigma", search=(0.05, 100), power=1, above=0),
        )

    def starts(self, changes: Vector) -> Sequence[Values]:
        """Jumps that explain all of the kurtosis, and more or less of the variance."""
        excess, variance = excess_kurtosis(changes), float(changes.var())
        return [
            {
                "drift": float(changes.mean()),
                "sigma": math.sqrt((1 - share) * variance),
                "intensity": min(3 * share**2 / excess, 2),
                "jump_mean": 0.0,
                "jump_sigma": math.sqrt(variance * excess / (3 * share)),
            }
            for share in (0.3, 0.6, 0.85)
        ]

    def walk(self, per_step: Values) -> RandomWalk:
        drift, sigma, rate, mean, spread = (per_step[p.name] for p in self.parameters())
        total = math.sqrt(sigma**2 + rate * (mean**2 + spread**2))
        return RandomWalk(Jumps(sigma / total, rate, mean / total, spread / total), drift, total)

    def cautions(self, estimate: Estimate) -> Sequence[str]:
        if "sigma" not in estimate.on_bound:
            return ()
        return ["sigma is on its bound, as happens with stale prices; drop them, or use nig"]


@dataclass(frozen=True)
class Jumps(NormalMixture):
    """A normal plus a Poisson number of others, which is a mixture over that number."""

    sigma: float
    rate: float
    mean: float
    spread: float

    @functools.cached_property
    def components(self) -> tuple[Vector, Vector, Vector]:
        n = jump_counts(self.rate)
        weights = log_poisson(n, self.rate)
        return weights, (n - self.rate) * self.mean, np.sqrt(self.sigma**2 + n * self.spread**2)

    def mirrored(self) -> "Jumps":
        return Jumps(self.sigma, self.rate, -self.mean, self.spread)

    def abs_moment(self, power: float) -> float:
        if power != 4:
            return super().abs_moment(power)
        mean, spread = self.mean, self.spread
        return 3 + self.rate * (mean**4 + 6 * (mean * spread) ** 2 + 3 * spread**4)
