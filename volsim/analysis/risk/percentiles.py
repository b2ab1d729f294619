"""Percentiles of each factor at each horizon: a price's wealth ratio, or a level in its own unit."""

import functools
import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from volsim.analysis.risk.weights import WeightedTail, Weights, joined, select, worst_first
from volsim.core.records import Record
from volsim.numerics.arrays import Cube, Floats, Matrix, Vector

PERCENTILES = (0.5, 1.0, 2.5, 5.0, 10.0, 25.0, 50.0, 75.0, 90.0, 95.0, 97.5, 99.0, 99.5)

_MOST_VALUES = 2**24  # 128 MB
_FEWEST_KEPT = 1000  # paths, which put five beyond the outermost percentile
_SORTED_AT_ONCE = 2**20  # values


class Quantile(Record):
    """One percentile of a factor at one horizon."""

    horizon: int
    percentile: float
    value: float | None
    """A price's ratio to today's, or a level. It is None if the paths are too few to reach it."""


def paths_needed(percentile: float) -> int:
    """Return the fewest paths that put one beyond a percentile."""
    return math.ceil(1 / _tail_share(percentile))


def _tail_share(percentile: float) -> Fraction:
    """Return the probability beyond a percentile, on its nearer side."""
    share = Fraction(str(percentile)) / 100  # exact, so that rounding cannot shift a rank
    return min(share, 1 - share)


def tail_level(percentile: float) -> float:
    """Return the confidence level at which a percentile is the VaR of its nearer tail."""
    return float(1 - _tail_share(percentile))


def quantiles(values: Floats, percentiles: Sequence[float]) -> Floats:
    """Return percentiles across the paths on the last axis, with NaN for one that they cannot reach.

    Each is the order statistic that a VaR of the same tail would be, with no interpolation.
    """
    count, ranks = values.shape[-1], []
    for percentile in percentiles:
        beyond = math.floor(count * _tail_share(percentile))
        ranks.append(beyond if percentile < 50 else count - 1 - beyond)
    reached = [count >= paths_needed(percentile) for percentile in percentiles]
    return np.where(reached, np.partition(values, ranks, axis=-1)[..., ranks], np.nan)


def _weighted_quantiles(values: Vector, weights: Vector) -> list[float]:
    """Return `PERCENTILES` of weighted values, each measured from the nearer end as a VaR is."""
    order = worst_first(values)
    upper = WeightedTail(values[order], weights[order], len(values))
    lower = WeightedTail(-upper.losses[::-1], upper.weights[::-1], len(values))
    sizes = [float(len(values) * _tail_share(percentile)) for percentile in PERCENTILES]
    return [
        math.nan if size < 1 else -lower.quantile(size) if percentile < 50 else upper.quantile(size)
        for percentile, size in zip(PERCENTILES, sizes, strict=True)
    ]


def _table_rows(values: Matrix, weights: Weights) -> list[list[float]]:
    """Return `PERCENTILES` of each row of values."""
    if weights is None:
        return list(quantiles(values, PERCENTILES).tolist())
    return [_weighted_quantiles(row, weights) for row in values]


def affordable_paths(paths: int, values_a_path: int) -> int:
    """Return how many of the lowest-numbered paths the table of percentiles rests on."""
    return min(paths, max(_FEWEST_KEPT, _MOST_VALUES // max(values_a_path, 1)))


class PercentileAccumulator:
    """Keeps every factor's values on as many of the first paths as fit."""

    def __init__(self, paths: int, names: Sequence[str], horizons: Sequence[int]) -> None:
        self._names, self._horizons = names, horizons
        self.paths = affordable_paths(paths, len(names) * len(horizons))
        self._first_paths: list[Matrix] = []
        self._weights: list[Weights] = []
        self._is_partial = self.paths < paths

    def add(self, first_path: int, values: Cube, weights: Weights = None) -> None:
        """Take in values by factor, horizon and path."""
        if (count := self.paths - first_path) > 0 and self._horizons:
            self._first_paths.append(values.reshape(-1, values.shape[2])[:, :count].copy())
            self._weights.append(select(weights, slice(count)))

    def merge(self, later: "PercentileAccumulator") -> None:
        self._first_paths += later._first_paths
        self._weights += later._weights

    @functools.cached_property
    def table(self) -> dict[str, list[Quantile]]:
        """Each factor's percentiles, by horizon and then ascending. No path may be added after this."""
        keys = [(name, horizon) for name in self._names for horizon in self._horizons]
        table: dict[str, list[Quantile]] = {name: [] for name in self._names}
        at_once = max(1, _SORTED_AT_ONCE // self.paths)
        weights = joined(self._weights)
        if weights is not None and self._is_partial:
            weights /= weights.mean()  # those of views average one only over all the paths
        for start in range(0, len(keys), at_once):
            rows = slice(start, start + at_once)
            values = np.concatenate([block[rows] for block in self._first_paths], axis=1)
            for (name, horizon), row in zip(keys[rows], _table_rows(values, weights), strict=True):
                table[name] += [
                    Quantile(horizon=horizon, percentile=p, value=None if math.isnan(x) else x)
                    for p, x in zip(PERCENTILES, row, strict=True)
                ]
        return table
