"""The arithmetic of weighted paths, which every statistic of a report goes through.

Weights have an expectation of one. A mean is divided by the sum of the weights. The probability of
a tail is divided by the number of paths, since the sum would add the noise of all the other paths.
Where there are no weights, each function leaves the plain calculation as it is, to the bit.
"""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from volsim.analysis.risk.power_sums import PowerSums
from volsim.numerics.arrays import Flags, Floats, Integers, Matrix, Vector

Weights: TypeAlias = Vector | None
"""A weight for each path, or None if the paths are equally likely."""

NORMAL_QUANTILE = 1.959963984540054  # the standard errors on each side of a 95% interval
_ROUNDING = 1e-10  # a sum of weights that is relatively this close to a tail's weight equals it


def total(weights: Weights, paths: int) -> float:
    """Return the sum of the weights of so many paths."""
    return paths if weights is None else float(weights.sum())


def weighted(values: NDArray[Any], weights: Weights, axis: int = 0) -> NDArray[Any]:
    """Multiply each path's values by its weight. The paths lie along `axis`."""
    if weights is None:
        return values
    return np.asarray(values * weights.reshape(-1, *[1] * (values.ndim - 1 - axis % values.ndim)))


def select(weights: Weights, paths: slice | Flags) -> Weights:
    """Return a copy of the weights of some of the paths."""
    return None if weights is None else weights[paths].copy()


def joined(parts: Sequence[Weights]) -> Weights:
    """Concatenate the weights of consecutive blocks."""
    given = [part for part in parts if part is not None]
    return np.concatenate(given) if given else None


def sample_quantiles(values: Floats, probabilities: Sequence[float], weights: Weights) -> Floats:
    """Return quantiles along the first axis of a sample, whose weights may have any sum."""
    if weights is None:
        return np.asarray(np.quantile(values, probabilities, axis=0))
    return np.asarray(
        np.quantile(values, probabilities, axis=0, weights=weights, method="inverted_cdf")
    )


def worst_first(losses: Vector) -> Integers:
    """Return the order of the losses from the largest down, with equal ones left in their order."""
    order = np.argsort(-losses)  # several times faster than a stable sort, and ties are rare
    if (np.diff(losses[order]) == 0).any():
        return np.argsort(-losses, kind="stable")
    return order


class EffectivePaths:
    """Accumulates Kish's effective sample size: the squared sum of weights over their sum of squares."""

    def __init__(self) -> None:
        self._sum: float = 0
        self._squares: float = 0

    def add(self, weights: Weights, paths: int) -> None:
        self._sum += total(weights, paths)
        self._squares += total(None if weights is None else weights * weights, paths)

    def merge(self, later: "EffectivePaths") -> None:
        self._sum += later._sum
        self._squares += later._squares

    @property
    def count(self) -> float:
        return self._sum * (self._sum / self._squares)


class WeightedTail:
    """The largest of some weighted losses, the worst first.

    A tail's `size` is the weight that it holds: the number of paths times its probability.
    """

    def __init__(
        self, losses: Vector, weights: Vector, paths: int, folded: PowerSums | None = None
    ) -> None:
        """`paths` counts all the paths, and `folded` stands for further ones inside every tail."""
        self.losses, self.weights, self.paths = losses, weights, paths
        self.folded = folded or PowerSums()
        self._cumulative = weights.cumsum() + self.folded.weight

    def encloses(self, least: float, most: float, highest_left_out: float) -> bool:
        """Tell whether the quantiles between two sizes are among the losses that are given.

        `highest_left_out` bounds the losses that are neither given nor folded.
        """
        is_below = (
            self.folded.weight <= max(least, 0) and self.quantile(least) <= self.folded.lowest
        )
        is_above = most < self._cumulative[-1] and self.quantile(most) >= highest_left_out
        return bool(is_below and (is_above or highest_left_out == -math.inf))

    def edge(self, size: float) -> int:
        """Return the position of the first loss that does not fit wholly into a tail."""
        place = np.searchsorted(self._cumulative, size * (1 + _ROUNDING), side="right")
        return min(int(place), len(self.losses) - 1)

    def quantile(self, size: float) -> float:
        """Return the smallest loss beyond which there is no more than a given weight."""
        return float(self.losses[self.edge(size)])

    def inside(self, size: float) -> Vector:
        """Return the weight that each path has inside a tail, up to the path on its edge."""
        worse = self.weights[: self.edge(size)]
        return np.append(worse, max(size - self.folded.weight - worse.sum(), 0.0))

    def excess_sums(self, size: float) -> Matrix:
        """Return the sums of weight^a (loss - quantile)^b over the losses up to a tail's edge."""
        worst = slice(self.edge(size) + 1)
        return (PowerSums.of(self.losses[worst], self.weights[worst]) + self.folded).sums

    def errors(self, sums: Matrix, power: int) -> tuple[float, float]:
        """Return the standard error of a weighted sum, and the one that plain paths would give it.

        It is entry (1, `power`) of `excess_sums`: the tail's weight for 0, and its excess for 1.
        """
        centre = sums[1, power] ** 2 / self.paths
        actual, plain = (float(sums[row, 2 * power] - centre) for row in (2, 1))
        return math.sqrt(max(actual, 0.0)), math.sqrt(max(plain, 0.0))

    @np.errstate(over="ignore", invalid="ignore")
    def excess_interval(self, sums: Matrix) -> Vector:
        """Return the distances from a tail's summed excess to the ends of its 95% interval.

        Unequal weights add to the skewness of a tail's terms, which makes a normal interval end too
        low. Hall's (1992) transformation removes that.
        """
        error, ends = self.errors(sums, 1)[0], np.array([NORMAL_QUANTILE, -NORMAL_QUANTILE])
        if not error:
            return np.zeros(2)
        mean = sums[1, 1] / self.paths
        third = sums[3, 3] - 3 * mean * sums[2, 2] + 2 * self.paths * mean**3
        skewness = np.nan_to_num(third / error / error / error, posinf=0, neginf=0)
        shifted = ends - skewness / 6
        root = np.cbrt(1 + skewness * shifted)
        # This is 3 (root - 1) / skewness, in a form that holds at a skewness of zero.
        return np.asarray(-error * 3 * shifted / (root * root + root + 1))

    def interval(self, size: float) -> tuple[float, float] | None:
        """Return a 95% interval for a quantile (Woodruff, 1952), unless the paths are too few.

        It never reaches beyond a tail of twice the size.
        """
        reach = NORMAL_QUANTILE * self.errors(self.excess_sums(size), 0)[0]
        if not 0 < reach < min(size, self._cumulative[-1] - size):
            return None
        return self.quantile(size + reach), self.quantile(size - reach)
