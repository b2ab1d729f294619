"""Arithmetic Brownian motion."""

import math
from collections.abc import Sequence
from typing import Literal

from volsim.models.base.parameters import Parameter, Values
from volsim.models.continuous.levy import Levy
from volsim.models.continuous.per_year import DRIFT
from volsim.models.continuous.random_walk import RandomWalk
from volsim.models.distributions.normal import Normal
from volsim.numerics.arrays import Vector


class Abm(Levy):
    """Arithmetic Brownian motion (Bachelier, 1900), for a level that may cross zero.

        dX = drift dt + sigma dW

    `drift` and `sigma` are per year, in the unit of the level. The model takes levels only; for a
    price, use `gbm`.
    """

    name: Literal["abm"] = "abm"

    kinds = ("level",)
    captures = frozenset()
    time_powers = {"drift": 1, "sigma": 0.5}

    def parameters(self) -> Sequence[Parameter]:
        return DRIFT, Parameter("sigma", search=(1e-3, 1e3), power=1, above=0)

    def starts(self, changes: Vector) -> Sequence[Values]:
        return [{"drift": float(changes.mean()), "sigma": math.sqrt(changes.var())}]

    def random_walk(self, per_step: Values) -> RandomWalk:
        return RandomWalk(Normal(), per_step["drift"], per_step["sigma"])
