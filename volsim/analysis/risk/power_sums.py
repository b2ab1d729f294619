"""Sums that stand in for losses which are no longer kept one by one."""

import math
from dataclasses import dataclass, field

import numpy as np

from volsim.numerics.arrays import Matrix, Vector

_POWERS = np.arange(4)  # the skewness of a weighted sum needs cubes
_BINOMIALS = np.array([[math.comb(power, lower) for power in range(4)] for lower in range(4)])


@dataclass(frozen=True)
class PowerSums:
    """All that VaR, ES and their intervals need of losses that lie wholly beyond the VaR."""

    lowest: float = math.inf
    highest: float = -math.inf
    sums: Matrix = field(default_factory=lambda: np.zeros((4, 4)))
    """Entry (a, b) is the sum of weight^a (loss - lowest)^b."""
    details: Vector | float = 0.0
    """The weighted sum of whatever came with each loss."""

    @classmethod
    @np.errstate(over="ignore", invalid="ignore")
    def of(cls, losses: Vector, weights: Vector, details: Vector | float = 0.0) -> "PowerSums":
        if not len(losses):
            return cls()
        lowest = float(losses.min())
        return cls(
            lowest, float(losses.max()), _powers(weights) @ _powers(losses - lowest).T, details
        )

    @property
    def weight(self) -> float:
        return float(self.sums[1, 0])

    @np.errstate(over="ignore", invalid="ignore")
    def about(self, centre: float) -> Matrix:
        """Return the sums of weight^a (loss - centre)^b. Nothing cancels, if no loss is below `centre`."""
        if not self.sums[0, 0]:
            return self.sums
        shifts = (self.lowest - centre) ** abs(_POWERS - _POWERS[:, None])
        terms = np.triu(
            self.sums[:, :, None] * _BINOMIALS * shifts
        )  # an overflow stays in its power
        return np.asarray(terms.sum(axis=1))

    def __add__(self, other: "PowerSums") -> "PowerSums":
        lowest, highest = min(self.lowest, other.lowest), max(self.highest, other.highest)
        sums = self.about(lowest) + other.about(lowest)
        return PowerSums(lowest, highest, sums, self.details + other.details)


def _powers(x: Vector) -> Matrix:
    square = x * x
    return np.array([np.ones_like(x), x, square, square * x])
