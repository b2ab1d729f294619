"""Merton's jump diffusion."""

import math
from collections.abc import Sequence
from typing import Literal

from volsim.models.base.parameters import Estimate, Parameter, Values
from volsim.models.continuous.levy import JUMP_VARIANCE_SHARES, Levy, excess_kurtosis
from volsim.models.continuous.per_year import DRIFT
from volsim.models.continuous.random_walk import RandomWalk
from volsim.models.distributions.jumps import JumpDiffusion, PoissonJumps
from volsim.numerics.arrays import Vector


class Merton(Levy):
    """Jump diffusion (Merton, 1976): Brownian motion with normal jumps at Poisson times.

        r = (drift - intensity jump_mean) dt + sigma sqrt(dt) z + J_1 + ... + J_n

    n is Poisson with mean `intensity` dt, and each jump J is normal with mean `jump_mean` and
    standard deviation `jump_sigma`. `drift` is the expected change in a year, jumps included.

    The likelihood is unbounded as `sigma` falls to zero, so a fit keeps `sigma` above a twentieth of
    the sample volatility. It also limits the intensity to three jumps a step.
    """

    name: Literal["merton"] = "merton"

    time_powers = {"drift": 1, "sigma": 0.5, "intensity": 1}
    max_per_step = {"intensity": 100}

    def parameters(self) -> Sequence[Parameter]:
        return (
            DRIFT,
            Parameter("sigma", search=(0.05, 20), power=1, above=0),
            Parameter("intensity", search=(1e-5, 3), above=0),
            Parameter("jump_mean", search=(-100, 100), power=1),
            Parameter("jump_sigma", search=(0.05, 100), power=1, above=0),
        )

    def starts(self, changes: Vector) -> Sequence[Values]:
        """Return starting values at which jumps explain the excess kurtosis and part of the variance."""
        excess, variance = excess_kurtosis(changes), float(changes.var())
        return [
            {
                "drift": float(changes.mean()),
                "sigma": math.sqrt((1 - share) * variance),
                "intensity": min(3 * share**2 / excess, 2),
                "jump_mean": 0.0,
                "jump_sigma": math.sqrt(variance * excess / (3 * share)),
            }
            for share in JUMP_VARIANCE_SHARES
        ]

    def random_walk(self, per_step: Values) -> RandomWalk:
        jumps = PoissonJumps(per_step["intensity"], per_step["jump_mean"], per_step["jump_sigma"])
        # One process has few components, and even the rarest may be what explains an outlier.
        increment = JumpDiffusion(per_step["sigma"], (jumps,), min_log_weight=-math.inf)
        return RandomWalk(increment.standardised(), per_step["drift"], increment.volatility)

    def cautions(self, estimate: Estimate) -> Sequence[str]:
        if "sigma" not in estimate.on_bound:
            return ()
        return ["sigma is on its bound, as happens with stale prices; drop them, or use nig"]
