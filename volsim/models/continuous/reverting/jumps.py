"""Mean reversion with jumps."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

from pydantic import Field

from volsim.data.history import Series
from volsim.models.base.parameters import Estimate, Parameter, Values
from volsim.models.continuous.levy import excess_kurtosis
from volsim.models.continuous.reverting.exp_vasicek import Exponential
from volsim.models.continuous.reverting.mean_reverting import MEAN, SIGMA, SPEED
from volsim.models.continuous.reverting.ornstein_uhlenbeck import OrnsteinUhlenbeck
from volsim.models.distributions.jumps import Noise, PoissonJumps

# The prefix of each process's parameters, and the sign of its mean jump.
_PROCESSES = {"one_sided": {"": 1}, "two_sided": {"up_": 1, "down_": -1}}
_INTENSITIES = ("intensity", "up_intensity", "down_intensity")
_NARROWEST = 0.05  # the likelihood grows without bound as a component narrows onto one value


class Jumping(OrnsteinUhlenbeck):
    jumps: Literal["one_sided", "two_sided"] = Field(
        "one_sided",
        description="One jump process, whose direction the fit finds, or one up and one down.",
    )

    captures = frozenset({"mean reversion", "fat tails"})
    time_powers = {**OrnsteinUhlenbeck.time_powers, **dict.fromkeys(_INTENSITIES, 1)}
    most_per_step = dict.fromkeys(_INTENSITIES, 10)

    def parameters(self) -> Sequence[Parameter]:
        found = [SPEED, MEAN, replace(SIGMA, search=(_NARROWEST, 20))]
        for side in _PROCESSES[self.jumps]:
            least = 0 if side else -math.inf
            found += [
                Parameter(f"{side}intensity", search=(1e-5, 1), above=0),
                Parameter(f"{side}jump_mean", (max(least, -100), 100), power=1, at_least=least),
                Parameter(f"{side}jump_sigma", search=(_NARROWEST, 100), power=1, above=0),
            ]
        return found

    def driver(self, per_step: Values) -> Noise:
        jumps = (
            PoissonJumps(
                per_step[f"{side}intensity"],
                per_step[f"{side}jump_mean"] * sign,
                per_step[f"{side}jump_sigma"],
            )
            for side, sign in _PROCESSES[self.jumps].items()
        )
        return Noise(per_step["sigma"], tuple(jumps))

    def starts(self, coordinate: Series) -> Sequence[Values]:
        """Jumps that explain all of the kurtosis, and more or less of the variance."""
        (plain,), sides = super().starts(coordinate), _PROCESSES[self.jumps]
        excess, starts = excess_kurtosis(coordinate.changes), []
        for share in (0.3, 0.6, 0.85):
            size = plain["sigma"] * math.sqrt(excess / (3 * share))
            start = {**plain, "sigma": plain["sigma"] * math.sqrt(1 - share)}
            for side in sides:
                start[f"{side}intensity"] = min(3 * share**2 / excess, 0.9) / len(sides)
                start[f"{side}jump_mean"] = size / 2 if side else 0.0
                start[f"{side}jump_sigma"] = size
            starts.append(start)
        return starts

    def cautions(self, estimate: Estimate) -> Sequence[str]:
        found = [*super().cautions(estimate)]
        if "sigma" in estimate.on_bound:
            found.append(
                "sigma is on its bound: the fit has locked onto values that repeat, which can also "
                "hide reversion; use data at longer steps, a period in which the level moves, or a "
                "model without jumps"
            )
        elif stuck := [name for name in estimate.on_bound if name not in ("speed", "mean")]:
            simpler = "jumps: one_sided" if self.jumps == "two_sided" else "a model without jumps"
            found.append(
                f"the data do not pin the jumps down ({', '.join(stuck)} on a bound); use {simpler}, "
                "or set values under `fixed`"
            )
        return found


class VasicekJumps(Jumping):
    """Vasicek with normal jumps at Poisson times (Brigo, Dalessandro, Neugebauer and Triki, 2007).

        dX = speed (mean - X) dt + sigma dW + dJ - intensity jump_mean dt

    J jumps `intensity` times a year, by normal sizes with `jump_mean` and `jump_sigma`. `two_sided`
    has two such processes, `up_` and `down_`, and subtracts the second. The sizes being normal, a
    side is that of the mean jump. `mean` is the long-run mean, jumps included.

    A jump decays from the moment it arrives. What is left at the step's end is taken as normal with
    its exact mean and variance, so those of X are exact at every horizon. A fit keeps `sigma` above
    a twentieth of the sample's volatility, and each process to one jump a step.
    """

    name: Literal["vasicek_jumps"] = "vasicek_jumps"


class ExpVasicekJumps(Jumping, Exponential):
    """A positive level or a price whose logarithm reverts and jumps (Brigo and others, 2007).

        Y = log(X + shift)
        dY = speed (mean - Y) dt + sigma dW + dJ - intensity jump_mean dt

    Y follows `vasicek_jumps`, and `shift` is as in `exp_vasicek`. `mean` is the long-run mean of
    the logarithm; a fit shows exp(mean) - shift as `long_run_geometric_mean`.
    """

    name: Literal["exp_vasicek_jumps"] = "exp_vasicek_jumps"

    kinds = Exponential.kinds
