"""Exact VaR and ES of a stream of losses, with Monte Carlo intervals."""

import functools
import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
import scipy

from volsim.analysis.risk.weights import NORMAL_QUANTILE, WeightedTail, Weights, worst_first
from volsim.core.records import Record
from volsim.numerics.arrays import Matrix, Vector

_FEWEST_KEPT = 10  # a report lists this many worst paths
_MISS = 0.025  # the probability that a 95% interval misses on one side
_NO_INTERVAL = "too few paths for an interval"


class RiskFigure(Record):
    """VaR and ES at one horizon and confidence level. Both are positive for a loss."""

    horizon: int
    level: float
    var: float | None = None
    es: float | None = None
    var_interval: tuple[float, float] | None = None
    """A 95% interval for VaR, which measures Monte Carlo error alone."""
    es_interval: tuple[float, float] | None = None
    es_contributions: dict[str, float] | None = None
    """A portfolio's mean loss on each position in the tail. These add up to `es`."""
    var_plain_paths: float | None = None
    """If the paths are weighted, how many equally likely ones would give VaR the same error."""
    es_plain_paths: float | None = None
    """The same for ES."""
    reason: str | None = None
    """Why a field is None, if one is."""


class WorstLosses:
    """Keeps the worst of `count` losses, as many as the lowest confidence level can need.

    Paths must be added in their order, and either all with weights or all without. Of weighted
    paths it keeps twice the weight of the largest tail, which is as far as an interval can reach.
    """

    def __init__(self, count: int, lowest_level: float) -> None:
        self._count = count
        self._needed = max(
            count - max(_interval_ranks(count, lowest_level)[0], 1) + 1, _FEWEST_KEPT
        )
        self._needed_weight, self._is_weighted = 2 * _tail_size(count, lowest_level), False
        # Each row is one path: its loss, its number, any weight, and whatever came with it.
        self._rows: list[Matrix] = []
        self._floor, self._count_kept = -math.inf, 0

    def add(
        self,
        first_path: int,
        losses: Vector,
        details: Matrix | None = None,
        weights: Weights = None,
    ) -> None:
        """Take in the losses of consecutive paths, and a row of `details` to keep with each."""
        kept = (losses > self._floor).nonzero()[0]
        extra = np.empty((len(kept), 0)) if details is None else details.take(kept, axis=0)
        self._is_weighted = weights is not None
        weight = [] if weights is None else [weights[kept]]
        self._keep(np.column_stack([losses[kept], first_path + kept, *weight, extra]))

    def merge(self, later: "WorstLosses") -> None:
        """Take in the losses that another instance has kept of later paths."""
        self._is_weighted |= later._is_weighted
        for rows in later._rows:
            self._keep(rows.compress(rows[:, 0] > self._floor, axis=0))

    def _keep(self, rows: Matrix) -> None:
        self._rows.append(rows)
        self._count_kept += len(rows)
        if self._count_kept <= 2 * self._needed:
            return
        if not self._is_weighted:
            self._floor = self._pruned()[:, 0].min()
            return
        if sum(part[:, 2].sum() for part in self._rows) > 2 * self._needed_weight:
            self._floor = self._pruned_by_weight()[-1, 0]
        self._needed = self._count_kept  # so the next attempt waits for twice as many rows

    def _pruned_by_weight(self) -> Matrix:
        """Drop the weighted rows that are not needed, and return the rest with the worst first."""
        rows = np.concatenate(self._rows)
        order = worst_first(rows[:, 0])
        edge = WeightedTail(rows[order, 0], rows[order, 2], self._count).edge(self._needed_weight)
        rows = rows.take(order[: max(edge + 1, _FEWEST_KEPT)], axis=0)
        self._rows, self._count_kept = [rows], len(rows)
        return rows

    def _pruned(self) -> Matrix:
        """Drop the rows that are not needed, and return the rest in the order of their paths.

        Among equal losses, the lowest-numbered path counts as the worst.
        """
        rows = np.concatenate(self._rows)
        if len(rows) > self._needed:
            edge = np.partition(rows[:, 0], -self._needed)[-self._needed]
            kept, equal = rows[:, 0] > edge, np.flatnonzero(rows[:, 0] == edge)
            kept[equal[: self._needed - np.count_nonzero(kept)]] = True
            rows = rows.compress(kept, axis=0)
        self._rows, self._count_kept = [rows], len(rows)
        return rows

    @functools.cached_property
    def _ascending(self) -> Matrix:
        """The kept rows from the smallest loss to the largest. No path may be added after this."""
        rows = (self._pruned_by_weight() if self._is_weighted else self._pruned())[::-1]
        self._rows = []
        if self._is_weighted:
            return rows
        return np.asarray(rows.take(rows[:, 0].argsort(kind="stable"), axis=0))

    @functools.cached_property
    def _weighted(self) -> WeightedTail:
        rows = self._ascending[::-1]
        return WeightedTail(rows[:, 0], rows[:, 2], self._count)

    def worst(self, count: int) -> list[tuple[int, float]]:
        """Return the numbers and the losses of the worst paths, the worst first."""
        return [(int(path), loss) for loss, path in self._ascending[::-1][:count, :2].tolist()]

    def excess_of_worst(self, paths: int, var: float) -> float:
        """Return the sum of the amounts by which so many of the worst losses exceed a VaR.

        Weighted paths count by their weights.
        """
        if self._is_weighted:
            inside = self._weighted.inside(paths)
            return float((inside * np.maximum(self._weighted.losses[: len(inside)] - var, 0)).sum())
        return float(np.maximum(self._ascending[-paths:, 0] - var, 0).sum())

    def figures(self, horizon: int, levels: Sequence[float]) -> list[RiskFigure]:
        """Return VaR and ES at each level."""
        return [self._figure(horizon, level) for level in levels]

    def _figure(self, horizon: int, level: float) -> RiskFigure:
        if _tail_size(self._count, level) < 1:
            needed = math.ceil(1 / (1 - Fraction(str(level))))
            reason = f"a level of {level:g} needs at least {needed:,} paths"
            return RiskFigure(horizon=horizon, level=level, reason=reason)
        if self._is_weighted:
            return _weighted_figure(self._weighted, horizon, level)
        return _plain_figure(self._ascending[:, 0], self._count, horizon, level)

    def tail_paths(self, levels: Sequence[float]) -> tuple[Matrix, Matrix]:
        """Return each kept path's weight in the ES at each level, and its details."""
        rows = self._ascending
        tails = np.array([_tail_size(self._count, level) for level in levels])
        if self._is_weighted:
            inside = [self._weighted.inside(tail) for tail in tails]
            longest = max(map(len, inside))
            shares = np.column_stack([np.pad(x, (0, longest - len(x))) for x in inside]) / tails
            return shares, rows[::-1][:longest, 3:]
        worse = np.arange(len(rows))[::-1, None]
        return np.clip(tails - worse, 0, 1) / tails, rows[:, 2:]


def _tail_size(count: int, level: float) -> float:
    return float(count * (1 - Fraction(str(level))))


def _weighted_figure(tail: WeightedTail, horizon: int, level: float) -> RiskFigure:
    """Return VaR and ES of weighted losses, with the errors of Hong, Hu and Liu (2014)."""
    size = _tail_size(tail.paths, level)
    var, edge = tail.quantile(size), tail.edge(size)
    excess = tail.losses[:edge] - var
    es = var + float((tail.weights[:edge] * excess).sum()) / size
    if (interval := tail.interval(size)) is None:
        return RiskFigure(horizon=horizon, level=level, var=var, es=es, reason=_NO_INTERVAL)

    def plain_paths(error: float, plain_error: float) -> float | None:
        return tail.paths * (plain_error / error) ** 2 if error and plain_error else None

    low, high = (es + tail.sum_interval(excess) / size).tolist()
    return RiskFigure(
        horizon=horizon,
        level=level,
        var=var,
        es=es,
        var_interval=interval,
        es_interval=(low, high),
        var_plain_paths=plain_paths(*tail.size_errors(size)),
        es_plain_paths=plain_paths(*tail.errors(excess)),
    )


def _plain_figure(worst: Vector, count: int, horizon: int, level: float) -> RiskFigure:
    """Return VaR and ES from `worst`, which holds the largest of `count` losses in ascending order."""
    exact = Fraction(str(level))  # in floats, 100 * 0.55 would round up to the 56th loss
    tail = _tail_size(count, level)

    def smallest(rank: int) -> float:
        return float(worst[rank - count - 1])

    var = smallest(math.ceil(count * exact))
    excess = worst[worst > var] - var
    es = var + float(excess.sum()) / tail
    low, high = _interval_ranks(count, level)
    if low < 1 or high > count:
        return RiskFigure(horizon=horizon, level=level, var=var, es=es, reason=_NO_INTERVAL)
    return RiskFigure(
        horizon=horizon,
        level=level,
        var=var,
        es=es,
        var_interval=(smallest(low), smallest(high)),
        es_interval=_es_interval(es, excess, count, tail),
    )


@functools.cache
def _interval_ranks(count: int, level: float) -> tuple[int, int]:
    """Return the ranks of the order statistics that enclose a quantile with probability 95%.

    They follow from the binomial distribution, so they hold for losses of any distribution.
    """
    reach = math.ceil(3 * math.sqrt(count * level * (1 - level))) + 5
    below = np.arange(
        max(0, round(count * level) - reach), min(count, round(count * level) + reach)
    )
    cdf = np.append(scipy.special.betainc(count - below, below + 1, 1 - level), 1.0)
    low, high = below[0] + np.searchsorted(cdf, [_MISS, 1 - _MISS])
    return int(low), int(high) + 1


def _es_interval(es: float, excess: Vector, count: int, tail: float) -> tuple[float, float]:
    """Return a normal interval for ES.

    ES - VaR is a scaled mean of max(loss - VaR, 0), which gives its standard error.
    """
    spread = math.sqrt(max(float(np.square(excess).sum() - excess.sum() ** 2 / count), 0.0))
    half_width = NORMAL_QUANTILE * spread / tail
    return es - half_width, es + half_width
