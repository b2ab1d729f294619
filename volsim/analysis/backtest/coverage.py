"""Tests of whether outcomes fall into forecast tails as often, and as deep, as they should.

Forecasts of h steps overlap, but every h-th of them does not. Each test then runs on those h
series, with simulated p-values since they are short, and Bonferroni's bound joins them (Diebold,
Gunther and Tay, 1998). That is valid whatever the dependence, at some cost in power.
"""

import functools
import math
from collections.abc import Callable
from typing import Literal

import numpy as np
import scipy

from volsim.numerics.arrays import Flags, Floats, Integers, Vector

Light = Literal["green", "amber", "red"]
LIGHTS: tuple[Light, ...] = ("green", "amber", "red")
FEWEST_FORECASTS = 20
"""The number of forecasts that do not overlap, below which a test is said to have no power."""

_AMBER, _RED = 0.95, 0.9999  # the binomial probabilities at which the Basel zones begin
# The numbers of simulated samples behind a p-value, which is then a multiple of 1 / (trials + 1).
_Z2_TRIALS = 1999
_NULL_TRIALS = 9999
_TRIALS_AT_ONCE = 1111


def independent_forecasts(forecasts: int, overlap: int) -> int:
    """Return how many forecasts can be taken without overlap, if `overlap` of them share a day."""
    return math.ceil(forecasts / overlap)


def no_power(horizon: int, name: str | None = None) -> str:
    """Return the sentence that stands beside the figures of a horizon too long for its history."""
    forecasts = f"forecasts over {name}" if name else f"{horizon:,}-step forecasts"
    return f"fewer than {FEWEST_FORECASTS} of the {forecasts} are independent, so the tests have no power"


def kupiec(hits: Flags, p: float) -> Floats:
    """Return the likelihood ratio for the rate of exceptions (Kupiec, 1995), along the last axis.

    `hits` marks the exceptions, and `p` is their probability under the model.
    """
    days, count = hits.shape[-1], hits.sum(axis=-1)
    return np.asarray(
        2 * (_log_likelihood(count, days) - count * math.log(p) - (days - count) * math.log1p(-p))
    )


def independence(hits: Flags, p: float) -> Floats:
    """Return the likelihood ratio for exceptions following exceptions (Christoffersen, 1998)."""
    before, after, pairs = hits[..., :-1], hits[..., 1:], hits.shape[-1] - 1
    leading, following, both = (
        before.sum(axis=-1),
        after.sum(axis=-1),
        (before & after).sum(axis=-1),
    )
    apart = _log_likelihood(both, leading) + _log_likelihood(following - both, pairs - leading)
    return np.asarray(2 * (apart - _log_likelihood(following, pairs)))


def conditional_coverage(hits: Flags, p: float) -> Floats:
    """Return the joint likelihood ratio for the rate and the independence of exceptions."""
    return kupiec(hits, p) + independence(hits, p)


def du_escanciano(probabilities: Floats, p: float) -> Floats:
    """Return the square of the standard normal statistic of Du and Escanciano (2017) for ES."""
    depth = np.maximum(p - probabilities, 0).mean(axis=-1) / p
    return np.asarray(probabilities.shape[-1] * (depth - p / 2) ** 2 / (p * (1 / 3 - p / 4)))


def _log_likelihood(count: Floats, trials: Floats | int) -> Floats:
    """Return the log-likelihood of Bernoulli trials at their observed rate."""
    xlogy, rate = scipy.special.xlogy, count / np.maximum(trials, 1)
    return np.asarray(xlogy(count, rate) + xlogy(trials - count, 1 - rate))


def p_value(
    statistic: Callable[..., Floats], data: Flags | Vector, p: float, horizon: int
) -> float:
    """Return the p-value of `kupiec`, `independence`, `conditional_coverage` or `du_escanciano`."""
    if horizon == 1:
        freedom = 2 if statistic is conditional_coverage else 1
        return float(scipy.special.chdtrc(freedom, max(float(statistic(data, p)), 0)))
    rows = data[: len(data) // horizon * horizon].reshape(-1, horizon).T
    null = _null(statistic, rows.shape[1], p, data.dtype == bool)
    as_extreme = len(null) - null.searchsorted(statistic(rows, p).max() - 1e-9)
    return min(1.0, horizon * (int(as_extreme) + 1) / (len(null) + 1))


@functools.lru_cache(maxsize=64)
def _null(statistic: Callable[..., Floats], days: int, p: float, of_hits: bool) -> Vector:
    """Return sorted draws of a statistic under a true model, from exceptions or from probabilities."""
    rng = np.random.default_rng(0)
    batches = (rng.random((_TRIALS_AT_ONCE, days)) for _ in range(_NULL_TRIALS // _TRIALS_AT_ONCE))
    return np.sort(np.concatenate([statistic(u < p if of_hits else u, p) for u in batches]))


def multinomial(bands: Integers, probabilities: Vector, overlap: int) -> float:
    """Return the simulated p-value of outcomes falling into each band with its probability.

    `bands` holds the index of each outcome's band. The statistic is the likelihood ratio.
    """
    series = [bands[first::overlap] for first in range(overlap)]
    rng, p_values = np.random.default_rng(0), []

    def deviance(counts: Integers, days: int) -> Floats:
        return np.asarray(scipy.special.xlogy(counts, counts / (days * probabilities)).sum(axis=-1))

    for days in sorted({len(part) for part in series}):
        counts = [np.bincount(s, minlength=len(probabilities)) for s in series if len(s) == days]
        null = deviance(rng.multinomial(days, probabilities, _NULL_TRIALS), days)
        as_extreme = int((null >= deviance(np.array(counts), days).max() - 1e-9).sum())
        p_values.append((as_extreme + 1) / (_NULL_TRIALS + 1))
    return min(1.0, overlap * min(p_values))


def uniformity(probabilities: Vector, horizon: int) -> float:
    """Return the Kolmogorov-Smirnov p-value, with the small-sample correction of Stephens (1970)."""

    def single(u: Vector) -> float:
        gaps = np.sort(u) - (np.arange(len(u)) + 0.5) / len(u)
        root = math.sqrt(len(u))
        return float(
            scipy.special.kolmogorov((abs(gaps).max() + 0.5 / len(u)) * (root + 0.12 + 0.11 / root))
        )

    return _bonferroni([single(probabilities[first::horizon]) for first in range(horizon)])


def acerbi_szekely(
    ratios: Vector, true_ratios: Vector, p: float, horizon: int
) -> tuple[float, float]:
    """Return Z2 (Acerbi and Szekely, 2014) and its one-sided p-value, simulated from the forecasts.

    `ratios` is outcome / ES on exceptions and zero elsewhere. `true_ratios` are draws of what that
    ratio should be on an exception.
    """
    rng, days = np.random.default_rng(0), len(ratios) // horizon
    true_ratios = true_ratios / -true_ratios.mean()  # whose mean is -1 by the definition of ES
    counts = rng.binomial(days, p, _Z2_TRIALS * min(horizon, 10))
    running = np.append(0, true_ratios[rng.integers(len(true_ratios), size=counts.sum())].cumsum())
    null = np.diff(running[counts.cumsum()], prepend=0)
    sums = ratios[: days * horizon].reshape(-1, horizon).sum(axis=0)
    p_values = [(int((null <= total).sum()) + 1) / (len(null) + 1) for total in sums]
    return 1 + float(ratios.mean()) / p, _bonferroni(p_values)


def traffic_light(hits: Flags, p: float, horizon: int) -> Light:
    """Return the zone of the Basel Committee (1996).

    If forecasts overlap, it is the median zone of the series that do not.
    """

    def zone(series: Flags) -> int:
        count = int(series.sum())
        probability = scipy.special.bdtr(count, len(series), p) if count else 0
        return int(probability >= _AMBER) + int(probability >= _RED)

    zones = sorted(zone(hits[first::horizon]) for first in range(horizon))
    return LIGHTS[zones[(horizon - 1) // 2]]


def _bonferroni(p_values: list[float]) -> float:
    return min(1.0, len(p_values) * min(p_values))
