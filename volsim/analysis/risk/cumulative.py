"""Running statistics of each factor's cumulative change at each horizon."""

import numpy as np

from volsim.analysis.plausibility.expectations import Expectations
from volsim.analysis.plausibility.outcomes import Dispersion, Extremes
from volsim.analysis.risk.weights import Weights, total, weighted
from volsim.numerics.arrays import Cube, Floats


class RunningMoments:
    """Accumulates means and variances across paths, without cancellation (Chan and others, 1979)."""

    def __init__(self, *shape: int) -> None:
        self._count, self._mean, self._squares = 0.0, np.zeros(shape), np.zeros(shape)

    @np.errstate(over="ignore", invalid="ignore")
    def add(self, values: Floats, weights: Weights = None) -> None:
        """Take in values whose last two axes are the path and the horizon."""
        count = total(weights, values.shape[-2])
        mean = weighted(values, weights, -2).sum(axis=-2) / count
        squares = weighted(np.square(values - mean[..., None, :]), weights, -2)
        self._pool(count, mean, squares.sum(axis=-2))

    def merge(self, later: "RunningMoments") -> None:
        if later._count:
            self._pool(later._count, later._mean, later._squares)

    @np.errstate(over="ignore", invalid="ignore")
    def _pool(self, count: float, mean: Floats, squares: Floats) -> None:
        shift, share = mean - self._mean, count / (self._count + count)
        self._squares += squares + shift * (shift * self._count * share)
        self._mean += shift * share
        self._count += count

    def dispersion(self, *index: int) -> Dispersion:
        """Return the moments of one row, or of the only one. An overflow counts as the largest float."""
        variance = np.nan_to_num(self._squares[index] / self._count, nan=np.finfo(float).max)
        return Dispersion(np.nan_to_num(self._mean[index]), np.sqrt(variance))


class CumulativeChanges:
    """Accumulates the moments and the extremes of the changes since today, and the gaps of twins.

    Its memory and its work for a path grow with the factors times the horizons.
    """

    def __init__(self, expected: Expectations, factors: int, horizons: int) -> None:
        pairs = expected.pairs
        self._first, self._second = (
            np.array([(p.first, p.second) for p in pairs], int).reshape(-1, 2).T
        )
        self._ratios = np.array([pair.ratio for pair in pairs])
        shape = factors, horizons
        self._falls, self._rises = np.full(shape, -np.inf), np.full(shape, np.inf)
        for index, factor in expected.factors.items():
            self._falls[index], self._rises[index] = factor.bounds
        self.changes, self.gaps = RunningMoments(*shape), RunningMoments(len(pairs), horizons)
        self._paths, self._beyond = 0, np.zeros(shape)
        self._lowest, self._highest = np.full(shape, np.inf), np.full(shape, -np.inf)
        self._weight_of_highest = np.ones(shape)

    def add(self, totals: Cube, weights: Weights) -> None:
        """Take in the sums of the changes since today, indexed by factor, horizon and path."""
        if not totals.size:
            return
        sums = (
            totals.mT
        )  # the paths stay adjacent in memory, so reductions over them are vectorised
        self.changes.add(sums, weights)
        self.gaps.add(sums[self._first] - self._ratios[:, None, None] * sums[self._second], weights)
        self._paths += sums.shape[1]
        beyond = (sums < self._falls[:, None]) | (sums > self._rises[:, None])
        self._beyond += weighted(beyond, weights, 1).sum(axis=1)
        np.minimum(self._lowest, sums.min(axis=1), out=self._lowest)
        self._reach(sums.max(axis=1), 1.0 if weights is None else weights[sums.argmax(axis=1)])

    def _reach(self, highest: Floats, weight: Floats | float) -> None:
        np.copyto(self._weight_of_highest, weight, where=highest > self._highest)
        np.maximum(self._highest, highest, out=self._highest)

    def merge(self, later: "CumulativeChanges") -> None:
        self.changes.merge(later.changes)
        self.gaps.merge(later.gaps)
        self._paths += later._paths
        self._beyond += later._beyond
        np.minimum(self._lowest, later._lowest, out=self._lowest)
        self._reach(later._highest, later._weight_of_highest)

    def extremes(self, factor: int) -> Extremes:
        share = np.minimum(self._beyond[factor] / self._paths, 1)
        return Extremes(
            share, self._lowest[factor], self._highest[factor], self._weight_of_highest[factor]
        )
