"""Exact VaR and ES of a stream of losses, with Monte Carlo intervals."""

import functools
import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
import scipy

from volsim.core.records import Record
from volsim.numerics.arrays import Matrix, Vector

_FEWEST_KEPT = 10  # a report lists this many worst paths
_MISS = 0.025  # the probability that a 95% interval misses on one side
_NORMAL_QUANTILE = 1.959963984540054  # the standard normal quantile at 1 - _MISS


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
    reason: str | None = None
    """Why a field is None, if one is."""


class WorstLosses:
    """Keeps the worst of `count` losses, as many as the lowest confidence level can need.

    Paths must be added in their order.
    """

    def __init__(self, count: int, lowest_level: float) -> None:
        self._count = count
        self._needed = max(
            count - max(_interval_ranks(count, lowest_level)[0], 1) + 1, _FEWEST_KEPT
        )
        # Each row is one path: its loss, its number, and then whatever came with it.
        self._rows: list[Matrix] = []
        self._floor, self._count_kept = -math.inf, 0

    def add(self, first_path: int, losses: Vector, details: Matrix | None = None) -> None:
        """Take in the losses of consecutive paths, and a row of `details` to keep with each."""
        kept = (losses > self._floor).nonzero()[0]
        extra = np.empty((len(kept), 0)) if details is None else details.take(kept, axis=0)
        self._keep(np.column_stack([losses[kept], first_path + kept, extra]))

    def merge(self, later: "WorstLosses") -> None:
        """Take in the losses that another instance has kept of later paths."""
        for rows in later._rows:
            self._keep(rows.compress(rows[:, 0] > self._floor, axis=0))

    def _keep(self, rows: Matrix) -> None:
        self._rows.append(rows)
        self._count_kept += len(rows)
        if self._count_kept > 2 * self._needed:
            self._floor = self._pruned()[:, 0].min()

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
        rows = self._pruned()[::-1]
        self._rows = []
        return np.asarray(rows.take(rows[:, 0].argsort(kind="stable"), axis=0))

    def worst(self, count: int) -> list[tuple[int, float]]:
        """Return the numbers and the losses of the worst paths, the worst first."""
        return [(int(path), loss) for loss, path in self._ascending[::-1][:count, :2].tolist()]

    def excess_of_worst(self, paths: int, var: float) -> float:
        """Return the sum of the amounts by which so many of the worst losses exceed a VaR."""
        return float(np.maximum(self._ascending[-paths:, 0] - var, 0).sum())

    def figures(self, horizon: int, levels: Sequence[float]) -> list[RiskFigure]:
        """Return VaR and ES at each level."""
        return [_figure(self._ascending[:, 0], self._count, horizon, level) for level in levels]

    def tail_paths(self, levels: Sequence[float]) -> tuple[Matrix, Matrix]:
        """Return each kept path's weight in the ES at each level, and its details."""
        rows = self._ascending
        tails = np.array([float(self._count * (1 - Fraction(str(level)))) for level in levels])
        worse = np.arange(len(rows))[::-1, None]
        return np.clip(tails - worse, 0, 1) / tails, rows[:, 2:]


def _figure(worst: Vector, count: int, horizon: int, level: float) -> RiskFigure:
    """Return VaR and ES from `worst`, which holds the largest of `count` losses in ascending order."""
    exact = Fraction(str(level))  # in floats, 100 * 0.55 would round up to the 56th loss
    tail = float(count * (1 - exact))
    if tail < 1:
        reason = f"a level of {level:g} needs at least {math.ceil(1 / (1 - exact)):,} paths"
        return RiskFigure(horizon=horizon, level=level, reason=reason)

    def smallest(rank: int) -> float:
        return float(worst[rank - count - 1])

    var = smallest(math.ceil(count * exact))
    excess = worst[worst > var] - var
    es = var + float(excess.sum()) / tail
    low, high = _interval_ranks(count, level)
    if low < 1 or high > count:
        reason = "too few paths for an interval"
        return RiskFigure(horizon=horizon, level=level, var=var, es=es, reason=reason)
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
    half_width = _NORMAL_QUANTILE * spread / tail
    return es - half_width, es + half_width
