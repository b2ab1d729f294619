"""Independent changes from one law."""

import math
from dataclasses import dataclass, replace

import numpy as np

from volsim.models.interfaces import Process, Properties, State, on_every_path
from volsim.models.laws.law import Law
from volsim.models.location_scale import ScaledLaw
from volsim.numerics.arrays import Cube
from volsim.numerics.streams import Draws


@dataclass(frozen=True)
class RandomWalk(Process):
    law: Law
    mean: float
    volatility: float

    def start(self, state: State, draws: Draws) -> Cube:
        return on_every_path([], draws)

    def advance(self, paths: Cube, block: Cube, draws: Draws) -> None:
        block *= self.volatility
        block += self.mean

    def drifting(self, rate: float) -> "RandomWalk":
        convexity = self.volatility**2 / 2
        if self.volatility < self.law.tail_rates[1]:  # or else a price has no finite mean
            moves = self.volatility * self.law.nodes().z
            convexity = math.log1p(self.law.nodes().mean(np.expm1(moves) - moves))
        return replace(self, mean=rate - convexity)

    def predictive(self, days: int) -> ScaledLaw:
        return ScaledLaw(self.law, np.full(days, self.mean), np.full(days, self.volatility))

    def properties(self) -> Properties:
        return {
            "long_run_volatility": self.volatility,
            "kurtosis": self.law.size_moment(4),
            "tail_index": self.law.tail_power if self.law.tail_power < math.inf else None,
            **self.law.properties(),
        }
