"""Exact VaR and ES of a tail of losses, with Monte Carlo intervals."""

import functools
import math
from fractions import Fraction

import numpy as np
import scipy

from volsim.analysis.risk.weights import NORMAL_QUANTILE, WeightedTail
from volsim.core.records import Record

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

    def within(self, least: float, most: float) -> "RiskFigure":
        """Cut the interval of ES, which is no order statistic, to the losses that are possible."""
        if self.es is None or self.es_interval is None:
            return self
        low, high = self.es_interval
        ends = max(low, min(least, self.es)), min(high, max(most, self.es))
        return self.model_copy(update={"es_interval": ends})


@functools.cache
def tail_size(count: int, level: float) -> float:
    """Return how many of `count` paths lie beyond the VaR at a level, which need not be a whole number."""
    return float(count * (1 - Fraction(str(level))))


def too_few_paths(horizon: int, level: float) -> RiskFigure:
    """Return the figure of a level that puts no path beyond its VaR."""
    needed = math.ceil(1 / (1 - Fraction(str(level))))
    reason = f"a level of {level:g} needs at least {needed:,} paths"
    return RiskFigure(horizon=horizon, level=level, reason=reason)


def weighted_figure(tail: WeightedTail, horizon: int, level: float) -> RiskFigure:
    """Return VaR and ES of weighted losses, with the errors of Hong, Hu and Liu (2014)."""
    size = tail_size(tail.paths, level)
    var, sums = tail.quantile(size), tail.excess_sums(size)
    es = var + float(sums[1, 1]) / size
    if (interval := tail.interval(size)) is None:
        return RiskFigure(horizon=horizon, level=level, var=var, es=es, reason=_NO_INTERVAL)

    def plain_paths(power: int) -> float | None:
        error, plain_error = tail.errors(sums, power)
        return tail.paths * (plain_error / error) ** 2 if error and plain_error else None

    low, high = (es + tail.excess_interval(sums) / size).tolist()
    return RiskFigure(
        horizon=horizon,
        level=level,
        var=var,
        es=es,
        var_interval=interval,
        es_interval=(low, high),
        var_plain_paths=plain_paths(0),
        es_plain_paths=plain_paths(1),
    )


def plain_figure(tail: WeightedTail, horizon: int, level: float) -> RiskFigure:
    """Return VaR and ES of equally likely losses.

    ES - VaR is a scaled mean of max(loss - VaR, 0), which gives ES a normal interval.
    """
    exact = Fraction(str(level))  # in floats, 100 * 0.55 would round up to the 56th loss
    count, size, ascending = tail.paths, tail_size(tail.paths, level), tail.losses[::-1]

    def smallest(rank: int) -> float:
        return float(ascending[rank + int(tail.folded.weight) - count - 1])

    var = smallest(math.ceil(count * exact))
    excess, folded = ascending[ascending > var] - var, tail.folded.about(var)[1]
    total = excess.sum() + folded[1]
    es = var + float(total) / size
    low, high = interval_ranks(count, level)
    if low < 1 or high > count:
        return RiskFigure(horizon=horizon, level=level, var=var, es=es, reason=_NO_INTERVAL)
    spread = math.sqrt(max(float(np.square(excess).sum() + folded[2] - total**2 / count), 0.0))
    half_width = NORMAL_QUANTILE * spread / size
    return RiskFigure(
        horizon=horizon,
        level=level,
        var=var,
        es=es,
        var_interval=(smallest(low), smallest(high)),
        es_interval=(es - half_width, es + half_width),
    )


@functools.cache
def interval_ranks(count: int, level: float) -> tuple[int, int]:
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
