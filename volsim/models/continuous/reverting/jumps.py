"""Mean reversion with jumps."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

from pydantic import Field

from volsim.data.history import Series
from volsim.models.base.parameters import Estimate, Parameter, Values
from volsim.models.continuous.levy import JUMP_VARIANCE_SHARES, excess_kurtosis
from volsim.models.continuous.reverting.exp_vasicek import ExpOrnsteinUhlenbeck
from volsim.models.continuous.reverting.mean_reverting import MEAN, SIGMA, SPEED
from volsim.models.continuous.reverting.ornstein_uhlenbeck import OrnsteinUhlenbeck
from volsim.models.distributions.jumps import JumpDiffusion, PoissonJumps

# The prefix of each process's parameters, and the sign of its mean jump.
_JUMP_PROCESSES = {"one_sided": {"": 1}, "two_sided": {"up_": 1, "down_": -1}}
_INTENSITIES = ("intensity", "up_intensity", "down_intensity")
_MIN_STD = 0.05  # the likelihood grows without bound as a component narrows onto one value


class MeanRevertingWithJumps(OrnsteinUhlenbeck):
    """An Ornstein-Uhlenbeck model that is also driven by one or two compound Poisson processes."""

    jumps: Literal["one_sided", "two_sided"] = Field(
        "one_sided",
        description="Whether there is one jump process, whose mean may have either sign, or one for "
        "rises and one for falls.",
    )

    captures = frozenset({"mean reversion", "fat tails"})
    time_powers = {**OrnsteinUhlenbeck.time_powers, **dict.fromkeys(_INTENSITIES, 1)}
    max_per_step = dict.fromkeys(_INTENSITIES, 10)

    def parameters(self) -> Sequence[Parameter]:
        parameters = [SPEED, MEAN, replace(SIGMA, search=(_MIN_STD, 20))]
        for prefix in _JUMP_PROCESSES[self.jumps]:
            min_mean = 0 if prefix else -math.inf
            parameters += [
                Parameter(f"{prefix}intensity", search=(1e-5, 1), above=0),
                Parameter(
                    f"{prefix}jump_mean", (max(min_mean, -100), 100), power=1, at_least=min_mean
                ),
                Parameter(f"{prefix}jump_sigma", search=(_MIN_STD, 100), power=1, above=0),
            ]
        return parameters

    def driving_increment(self, per_step: Values) -> JumpDiffusion:
        jumps = (
            PoissonJumps(
                per_step[f"{prefix}intensity"],
                per_step[f"{prefix}jump_mean"] * sign,
                per_step[f"{prefix}jump_sigma"],
            )
            for prefix, sign in _JUMP_PROCESSES[self.jumps].items()
        )
        return JumpDiffusion(per_step["sigma"], tuple(jumps))

    def starts(self, coordinate: Series) -> Sequence[Values]:
        """Return starting values at which jumps explain the excess kurtosis and part of the variance."""
        (diffusion,) = super().starts(coordinate)
        prefixes = _JUMP_PROCESSES[self.jumps]
        excess, starts = excess_kurtosis(coordinate.changes), []
        for share in JUMP_VARIANCE_SHARES:
            jump_sigma = diffusion["sigma"] * math.sqrt(excess / (3 * share))
            start = {**diffusion, "sigma": diffusion["sigma"] * math.sqrt(1 - share)}
            for prefix in prefixes:
                start[f"{prefix}intensity"] = min(3 * share**2 / excess, 0.9) / len(prefixes)
                start[f"{prefix}jump_mean"] = jump_sigma / 2 if prefix else 0.0
                start[f"{prefix}jump_sigma"] = jump_sigma
            starts.append(start)
        return starts

    def cautions(self, estimate: Estimate) -> Sequence[str]:
        cautions = [*super().cautions(estimate)]
        if "sigma" in estimate.on_bound:
            cautions.append(
                "sigma is on its bound: the fit has locked onto values that repeat, which can also "
                "hide reversion; use data at longer steps, a period in which the level moves, or a "
                "model without jumps"
            )
        elif unidentified := [name for name in estimate.on_bound if name not in ("speed", "mean")]:
            simpler = "jumps: one_sided" if self.jumps == "two_sided" else "a model without jumps"
            cautions.append(
                f"the data do not pin the jumps down ({', '.join(unidentified)} on a bound); "
                f"use {simpler}, "
                "or set values under `fixed`"
            )
        return cautions


class VasicekJumps(MeanRevertingWithJumps):
    """Vasicek with normal jumps at Poisson times (Brigo, Dalessandro, Neugebauer and Triki, 2007).

        dX = speed (mean - X) dt + sigma dW + dJ - intensity jump_mean dt

    J is a compound Poisson process with `intensity` jumps a year, each normal with mean `jump_mean`
    and standard deviation `jump_sigma`. `two_sided` has two such processes, with the prefixes `up_`
    and `down_`, and subtracts the second. Since jumps are normal, up and down refer to the mean
    jump only. `mean` is the long-run mean, jumps included.

    A jump decays from the moment it arrives. What is left of it at the end of the step is
    approximated by a normal with the same mean and variance, so the mean and variance of X are
    exact at every horizon. A fit keeps `sigma` above a twentieth of the sample volatility, and
    limits each intensity to one jump a step.
    """

    name: Literal["vasicek_jumps"] = "vasicek_jumps"


class ExpVasicekJumps(MeanRevertingWithJumps, ExpOrnsteinUhlenbeck):
    """A positive level or a price whose logarithm reverts and jumps (Brigo and others, 2007).

        Y = log(X + shift)
        dY = speed (mean - Y) dt + sigma dW + dJ - intensity jump_mean dt

    Y follows `vasicek_jumps`, and `shift` is as in `exp_vasicek`. `mean` is the long-run mean of
    the logarithm; a fit shows exp(mean) - shift as `long_run_geometric_mean`, and `long_run_level`
    sets it.
    """

    name: Literal["exp_vasicek_jumps"] = "exp_vasicek_jumps"

    kinds = ExpOrnsteinUhlenbeck.kinds
