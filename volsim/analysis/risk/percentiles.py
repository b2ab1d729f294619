"""Percentiles of each factor at each horizon: a price's wealth ratio, or a level in its own unit."""

import functools
import math
from collections.abc import Iterable, Sequence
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
    share = Fraction(str(percentile)) / 100  # exact, so that rounding cannot shift a rank
    return min(share, 1 - share)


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


class WeightedPercentiles:
    """The percentiles of weighted values. Each is measured from the nearer end, as a VaR is."""

    def __init__(self, values: Vector, weights: Vector) -> None:
        order = worst_first(values)
        values, weights, self._paths = values[order], weights[order], len(values)
        self._upper = WeightedTail(values, weights, self._paths)
        self._lower = WeightedTail(-values[::-1], weights[::-1], self._paths)

    def value(self, percentile: float) -> float:
        """Return a percentile, or NaN if the paths cannot reach it."""
        if (size := self._size(percentile)) < 1:
            return math.nan
        return -self._lower.quantile(size) if percentile < 50 else self._upper.quantile(size)

    def interval(self, percentile: float) -> tuple[float, float] | None:
        """Return a percentile's 95% interval, unless the paths are too few for one."""
        if percentile >= 50:
            return self._upper.interval(self._size(percentile))
        ends = self._lower.interval(self._size(percentile))
        return (-ends[1], -ends[0]) if ends else None

    def _size(self, percentile: float) -> float:
        return float(self._paths * _tail_share(percentile))


def _table_rows(values: Matrix, weights: Weights) -> list[list[float]]:
    """Return `PERCENTILES` of each row of values."""
    if weights is None:
        return list(quantiles(values, PERCENTILES).tolist())
    return [list(map(WeightedPercentiles(row, weights).value, PERCENTILES)) for row in values]


def affordable_paths(paths: int, values_a_path: int) -> int:
    """Return how many of the lowest-numbered paths the table of percentiles rests on."""
    return min(paths, max(_FEWEST_KEPT, _MOST_VALUES // max(values_a_path, 1)))


class PercentileAccumulator:
    """Keeps every factor's values on as many paths as fit, and some of them on all paths."""

    def __init__(
        self,
        paths: int,
        names: Sequence[str],
        horizons: Sequence[int],
        kept_whole: Iterable[tuple[str, int]],
    ) -> None:
        """`kept_whole` lists the factors and horizons whose values are kept on every path."""
        self._names, self._horizons = names, horizons
        self.paths = affordable_paths(paths, len(names) * len(horizons))
        self._first_paths: list[Matrix] = []
        self._all_paths: dict[tuple[str, int], list[Vector]] = {key: [] for key in kept_whole}
        self._weights: list[Weights] = []
        self._is_partial = self.paths < paths

    def add(self, first_path: int, values: Cube, weights: Weights = None) -> None:
        """Take in values by factor, horizon and path."""
        if self._all_paths or first_path < self.paths:
            self._weights.append(weights)
        if (count := self.paths - first_path) > 0 and self._horizons:
            self._first_paths.append(values.reshape(-1, values.shape[2])[:, :count].copy())
        for (name, horizon), parts in self._all_paths.items():
            parts.append(values[self._names.index(name), self._horizons.index(horizon)].copy())

    def merge(self, later: "PercentileAccumulator") -> None:
        self._first_paths += later._first_paths
        self._weights += later._weights
        for key, parts in self._all_paths.items():
            parts += later._all_paths[key]

    def on_all_paths(self, name: str, horizon: int) -> Vector:
        """Return the values of one of `kept_whole`."""
        return np.concatenate(self._all_paths[name, horizon])

    @functools.cached_property
    def weights(self) -> Weights:
        """The weights of the paths whose values are kept. No path may be added after this."""
        return joined(self._weights)

    @functools.cached_property
    def table(self) -> dict[str, list[Quantile]]:
        """Each factor's percentiles, by horizon and then ascending. No path may be added after this."""
        keys = [(name, horizon) for name in self._names for horizon in self._horizons]
        table: dict[str, list[Quantile]] = {name: [] for name in self._names}
        at_once = max(1, _SORTED_AT_ONCE // self.paths)
        weights = select(self.weights, slice(self.paths))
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
