"""Facts about the distribution of a series' changes."""

import math

import numpy as np
import scipy

from volsim.analysis.inspection.finding import SIGNIFICANT, Finding, finding, undecided
from volsim.config.durations import Clock
from volsim.data.history import History, Series
from volsim.numerics.arrays import Vector
from volsim.numerics.statistics import MOMENTS, Samples

_TAIL_SHARE = 0.025  # the share of the changes, on each side, that counts as the tail
_FEWEST_IN_TAIL = 10
_ONE_IN = 100  # one loss in so many reaches the 99% VaR
_ORDERS = np.arange(1.0, 6.0)  # the orders q of the absolute moments whose scaling is measured
_FEWEST_SUMS = 50  # a horizon is used only if the history holds this many separate sums over it


def normality(series: Series) -> Finding:
    """Test for fat tails with the moments and the test of Jarque and Bera (1980)."""
    moments = dict(zip(MOMENTS, Samples.of(series.changes[None]).moments()[:, 0], strict=True))
    test = scipy.stats.jarque_bera(series.changes)
    skewness, excess = moments["skewness"], moments["excess_kurtosis"]
    shape = f"excess kurtosis {excess:.1f}, skewness {skewness:.2f}"
    rejected = test.pvalue < SIGNIFICANT
    return finding(
        rejected and excess > 0,
        f"fat tails, not normal ({shape})",
        f"{'not normal, but not fat-tailed' if rejected else 'consistent with the normal'} ({shape})",
        **moments,
        jarque_bera=test.statistic,
        jarque_bera_p=test.pvalue,
        historical_var=_historical_var(series.changes),
        normal_var=-scipy.stats.norm.ppf(1 / _ONE_IN, series.changes.mean(), series.changes.std()),
    )


def _historical_var(changes: Vector) -> float | None:
    """Return the fall that one change in a hundred reaches, if there are a hundred changes."""
    if len(changes) < _ONE_IN:
        return None
    return float(-np.sort(changes)[math.ceil(len(changes) / _ONE_IN) - 1])


def tail_index(series: Series) -> Finding:
    """Estimate the index of each tail.

    The estimators are Hill's (1975), and a regression of log(rank - 1/2) on the log of the absolute
    change (Gabaix and Ibragimov, 2011).
    """
    count = int(_TAIL_SHARE * len(series))
    centred = np.sort(series.changes - np.median(series.changes))
    tails = {"lower": -centred[: count + 1], "upper": centred[::-1][: count + 1]}
    if count < _FEWEST_IN_TAIL or any(
        tail[-1] <= 0 or tail[0] == tail[-2] for tail in tails.values()
    ):
        return undecided("too few large changes")
    estimates = {}
    for side, magnitudes in tails.items():
        logs = np.log(magnitudes[:-1] / magnitudes[-1])
        estimates[f"hill_{side}"] = 1 / logs.mean()
        estimates[f"regression_{side}"] = -np.polyfit(logs, np.log(np.arange(count) + 0.5), 1)[0]
    lower, upper = estimates["hill_lower"], estimates["hill_upper"]
    both = f"the tail index is {lower:.1f} for falls and {upper:.1f} for rises"
    heaviest = min(lower, upper)
    lost = "variance" if heaviest < 2 else "kurtosis"
    return finding(
        heaviest < 4,
        f"{both}: the {lost} may be infinite",
        f"{both}: the kurtosis is finite",
        **estimates,
        tail_size=count,
        relative_error=count**-0.5,
    )


def _sums(changes: Vector, steps: int) -> Vector:
    """Return the overlapping sums of the centred changes over some steps."""
    running: Vector = np.append(0, (changes - changes.mean()).cumsum())
    return running[steps:] - running[:-steps]


def _scales(series: Series) -> list[int]:
    """Return the horizons that a series is long enough to sum its changes over."""
    return [steps for steps in (1, 2, 5, 10, 20, 60) if len(series) >= _FEWEST_SUMS * steps]


def scaling(series: Series) -> Finding:
    """Test for multifractal scaling.

    E|sum of n changes|^q grows as n^zeta(q), and a random walk has zeta(q) = q / 2.
    """
    if len(scales := _scales(series)) < 3:
        return undecided("too few observations")
    absolute_sums = [abs(_sums(series.changes, steps) / series.changes.std()) for steps in scales]
    moments = [[np.mean(sums**q) for q in _ORDERS] for sums in absolute_sums]
    zeta = np.polyfit(np.log(scales), np.log(moments), 1)[0]
    bend = 2 * zeta[1] - zeta[3]  # which is 4 lambda^2 for a log-normal cascade
    exponents = f"zeta(2) = {zeta[1]:.2f}, zeta(4) = {zeta[3]:.2f}"
    # Twice what independent normal changes give by chance.
    return finding(
        bend > math.sqrt(scales[-1] / len(series)) / 2,
        f"multifractal: zeta bends below a straight line ({exponents})",
        f"zeta is nearly straight ({exponents})",
        q=_ORDERS,
        zeta=zeta,
        intermittency=bend / 4,
    )


def aggregation(series: Series) -> Finding:
    """Test whether sums of changes keep their fat tails, or approach the normal distribution."""
    if len(scales := _scales(series)) < 3:
        return undecided("too few observations")
    excess = [Samples.of(_sums(series.changes, steps)[None]).moments()[3, 0] for steps in scales]
    longest = Clock.of_history(History((series,))).in_words(scales[-1])
    course = f"excess kurtosis goes from {excess[0]:.1f} to {excess[-1]:.1f} over {longest}"
    noise = math.sqrt(24 * scales[-1] / len(series))
    return finding(
        excess[-1] > max(excess[0], 0) / scales[-1] + 2 * noise,
        f"{course}: longer horizons stay fat-tailed",
        f"{course}: longer horizons are near normal",
        steps=scales,
        excess_kurtosis=excess,
    )
