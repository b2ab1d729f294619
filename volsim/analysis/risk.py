"""Exact VaR and ES of a stream of losses, with Monte Carlo intervals."""

import functools
import math
from fractions import Fraction

import numpy as np
import scipy

from volsim.numerics.arrays import Vector
from volsim.schema import Record

_MISS = 0.025  # on each side of a 95% interval
_NORMAL_QUANTILE = 1.959963984540054


class RiskFigure(Record):
    horizon: int
    level: float
    var: float | None = None
    es: float | None = None
    var_interval: tuple[float, float] | None = None
    es_interval: tuple[float, float] | None = None
    reason: str | None = None
    """Why something here is null."""


class WorstLosses:
    """Keeps only as many of the worst of `count` losses as the lowest level can need."""

    def __init__(self, count: int, lowest_level: float) -> None:
        self._count = count
        self._needed = count - max(_interval_ranks(count, lowest_level)[0], 1) + 1
        self._parts: list[Vector] = []
        self._held = 0
        self._floor = -math.inf

    def add(self, losses: Vector) -> None:
        self._parts.append(losses[losses > self._floor])
        self._held += len(self._parts[-1])
        if self._held > 2 * self._needed:
            worst = np.partition(np.concatenate(self._parts), -self._needed)[-self._needed :]
            self._parts, self._held, self._floor = [worst.copy()], self._needed, worst[0]

    def figures(self, horizon: int, levels: list[float]) -> list[RiskFigure]:
        worst = np.sort(np.concatenate(self._parts))
        return [_figure(worst, self._count, horizon, level) for level in levels]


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
    """The order statistics that enclose the quantile with probability 95%, whatever the law."""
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
