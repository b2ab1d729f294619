"""The random walk, whose changes are independent and identically distributed."""

import math
from dataclasses import dataclass, replace

import numpy as np

from volsim.models.base.location_scale import ScaledDistribution
from volsim.models.base.marginal import Process
from volsim.models.base.model import Properties
from volsim.models.base.state import State, on_every_path
from volsim.models.distributions.distribution import Distribution
from volsim.numerics.arrays import Cube
from volsim.numerics.streams import Draws


@dataclass(frozen=True)
class RandomWalk(Process):
    """A process whose change in each step is `mean` plus `volatility` times a shock."""

    distribution: Distribution
    mean: float
    volatility: float

    def start(self, state: State, draws: Draws) -> Cube:
        return on_every_path([], draws)

    def advance(self, paths: Cube, block: Cube, draws: Draws) -> None:
        block *= self.volatility
        block += self.mean

    def with_drift(self, rate: float) -> "RandomWalk":
        convexity = self.volatility**2 / 2
        if self.volatility < self.distribution.tail_rates[1]:  # or else a price has no finite mean
            moves = self.volatility * self.distribution.nodes().z
            convexity = math.log1p(self.distribution.nodes().mean(np.expm1(moves) - moves))
        return replace(self, mean=rate - convexity)

    def predictive(self, days: int) -> ScaledDistribution:
        """Return the predictive distribution of so many days, which is the same on each."""
        return ScaledDistribution(
            self.distribution, np.full(days, self.mean), np.full(days, self.volatility)
        )

    def properties(self) -> Properties:
        """Return the volatility, kurtosis and tail properties of one step."""
        tail_power = self.distribution.tail_power
        return {
            "long_run_volatility": self.volatility,
            "kurtosis": self.distribution.abs_moment(4),
            "tail_index": tail_power if tail_power < math.inf else None,
            **self.distribution.properties(),
        }
