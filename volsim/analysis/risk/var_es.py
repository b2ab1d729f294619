"""Exact VaR and ES of a stream of losses, with Monte Carlo intervals."""

import functools
import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
import scipy

from volsim.core.records import Record
from volsim.numerics.arrays import Matrix, Vector

_FEWEST_KEPT = 10
_MISS = 0.025  # on each side of a 95% interval
_NORMAL_QUANTILE = 1.959963984540054


class RiskFigure(Record):
    horizon: int
    level: float
    var: float | None = None
    es: float | None = None
    var_interval: tuple[float, float] | None = None
    es_interval: tuple[float, float] | None = None
    es_contributions: dict[str, float] | None = None
    """For a portfolio: each position's mean loss in the tail. They add up to `es`."""
    reason: str | None = None
    """Why something here is null."""


class WorstLosses:
    """Keeps only as many of the worst of `count` losses as the lowest level can need.

    Paths must come in their order.
    """

    def __init__(self, count: int, lowest_level: float) -> None:
        self._count = count
        self._needed = max(
            count - max(_interval_ranks(count, lowest_level)[0], 1) + 1, _FEWEST_KEPT
        )
        # A row a path: its loss, its number, then its positions' losses.
        self._rows: list[Matrix] = []
        self._floor, self._held = -math.inf, 0

    def add(self, first_path: int, losses: Vector, parts: Matrix | None = None) -> None:
        kept = (losses > self._floor).nonzero()[0]
        shares = np.empty((len(kept), 0)) if parts is None else parts[kept]
        self._keep(np.column_stack([losses[kept], first_path + kept, shares]))

    def merge(self, later: "WorstLosses") -> None:
        for rows in later._rows:
            self._keep(rows[rows[:, 0] > self._floor])

    def _keep(self, rows: Matrix) -> None:
        self._rows.append(rows)
        self._held += len(rows)
        if self._held > 2 * self._needed:
            self._floor = self._pruned()[:, 0].min()

    def _pruned(self) -> Matrix:
        """In the order of the paths. Among equal losses the lowest path counts as the worst."""
        rows = np.concatenate(self._rows)
        if len(rows) > self._needed:
            edge = np.partition(rows[:, 0], -self._needed)[-self._needed]
            kept, equal = rows[:, 0] > edge, np.flatnonzero(rows[:, 0] == edge)
            kept[equal[: self._needed - np.count_nonzero(kept)]] = True
            rows = rows[kept]
        self._rows, self._held = [rows], len(rows)
        return rows

    @functools.cached_property
    def _ascending(self) -> Matrix:
        """Once all paths are in."""
        rows = self._pruned()[::-1]
        self._rows = []
        return np.asarray(rows[rows[:, 0].argsort(kind="stable")])

    def worst(self, count: int) -> list[tuple[int, float]]:
        return [(int(path), loss) for loss, path in self._ascending[::-1][:count, :2].tolist()]

    def figures(
        self, horizon: int, levels: list[float], positions: Sequence[str] = ()
    ) -> list[RiskFigure]:
        rows, figures = self._ascending, []
        for level in levels:
            figure = _figure(rows[:, 0], self._count, horizon, level)
            if positions and figure.es is not None:
                tail = float(self._count * (1 - Fraction(str(level))))
                weights = np.clip(tail - np.arange(len(rows)), 0, 1)[::-1] / tail
                shares = dict(zip(positions, (weights @ rows[:, 2:]).tolist(), strict=True))
                figure = figure.model_copy(update={"es_contributions": shares})
            figures.append(figure)
        return figures


def _figure(worst: Vector, count: int, horizon: int, level: float) -> RiskFigure:
    """`worst` holds the largest of `count` losses, ascending."""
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
    """The order statistics that enclose the quantile with probability 95%, whatever the distribution."""
    reach = math.ceil(3 * math.sqrt(count * level * (1 - level))) + 5
    below = np.arange(
        max(0, round(count * level) - reach), min(count, round(count * level) + reach)
    )
    cdf = np.append(scipy.special.betainc(count - below, below + 1, 1 - level), 1.0)
    low, high = below[0] + np.searchsorted(cdf, [_MISS, 1 - _MISS])
    return int(low), int(high) + 1


def _es_interval(es: float, excess: Vector, count: int, tail: float) -> tuple[float, float]:
    """ES - VaR is a scaled mean of max(loss - VaR, 0), which gives its standard error."""
    spread = math.sqrt(max(float(np.square(excess).sum() - excess.sum() ** 2 / count), 0.0))
    half_width = _NORMAL_QUANTILE * spread / tail
    return es - half_width, es + half_width
