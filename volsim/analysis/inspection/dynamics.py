"""Facts about how a series depends on its own past."""

import importlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from volsim.analysis.inspection.finding import SIGNIFICANT, Finding, finding, undecided
from volsim.config.durations import Clock
from volsim.core.errors import VolsimError
from volsim.data.history import History, Series
from volsim.models.base.parameters import Calibration
from volsim.models.garch.garch import Garch
from volsim.numerics.arrays import Matrix, Vector
from volsim.numerics.statistics import MOST_LAGS, autocorrelation

_LAGS = 10  # the lags that a test takes in: two weeks of daily data
_SHOWN_LAGS = 20
_LEVERAGE_DECAY = 0.9  # each further lag weighs this much less, like a typical GARCH beta
_OUTLIER = 3  # a change beyond this many standard deviations counts as an outlier
_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


def import_libraries() -> None:
    """Import what the checks use, since threads that import one package at once can see half of it."""
    for name in ("arch.unitroot", "scipy.signal", "statsmodels.stats.diagnostic"):
        importlib.import_module(name)


def _standard_errors(earlier: Vector, later: Vector, lags: int) -> list[float]:
    """Return the standard errors of two standardised series' lagged correlations, if those are zero.

    Unlike 1 / sqrt(n), they hold when volatility clusters.
    """
    return [
        math.sqrt(earlier[:-lag] ** 2 @ later[lag:] ** 2) / len(earlier)
        for lag in range(1, lags + 1)
    ]


def _standardised(series: Series) -> Vector:
    return (series.changes - float(series.changes.mean())) / float(series.changes.std())


def _lags(series: Series, most: int) -> int:
    """Return the number of lags to use, which is at most a fifth of the series."""
    return min(most, len(series) // 5)


def _ljung_box(x: Vector, lags: int) -> float:
    """Return the p-value of the test of Ljung and Box (1978)."""
    from statsmodels.stats.diagnostic import acorr_ljungbox

    return float(acorr_ljungbox(x, lags=[lags])["lb_pvalue"].iloc[0])


def autocorrelations(series: Series) -> Finding:
    """Test whether changes are autocorrelated.

    Ljung and Box's test rejects too often when volatility clusters, so a robust form decides.
    """
    from statsmodels.tsa.stattools import pacf

    z, lags = _standardised(series), _lags(series, _LAGS)
    products = (z[lag:] * z[:-lag] for lag in range(1, lags + 1))
    robust_p = scipy.special.chdtrc(
        lags, sum(terms.sum() ** 2 / (terms @ terms) for terms in products)
    )
    acf = autocorrelation(z, _lags(series, _SHOWN_LAGS))
    return finding(
        robust_p < SIGNIFICANT,
        f"changes follow earlier ones (lag 1: {acf[0]:.2f})",
        f"changes are not predictable from earlier ones (lag 1: {acf[0]:.2f})",
        acf=acf,
        standard_errors=_standard_errors(z, z, len(acf)),
        pacf=pacf(z, len(acf), method="ldb")[1:],
        ljung_box_p=_ljung_box(z, lags),
        robust_p=robust_p,
    )


def clustering(series: Series) -> Finding:
    """Test for volatility clustering, with Engle's (1982) ARCH test and the ACF of absolute changes."""
    from statsmodels.stats.diagnostic import het_arch

    z, lags = _standardised(series), _lags(series, _LAGS)
    statistic, p = het_arch(z, nlags=lags)[:2]
    # One huge move can hide the clustering of squares, but not that of absolute values.
    absolute_p = _ljung_box(abs(z), lags)
    acf = autocorrelation(abs(z), _lags(series, _SHOWN_LAGS))
    return finding(
        min(p, absolute_p) < SIGNIFICANT / 2,
        "large changes come in clusters",
        "no sign that volatility clusters",
        arch_lm=statistic,
        arch_lm_p=p,
        ljung_box_squared_p=_ljung_box(z**2, lags),
        ljung_box_absolute_p=absolute_p,
        absolute_acf=acf,
        standard_errors=np.full(len(acf), len(z) ** -0.5),
    )


def leverage(series: Series) -> Finding:
    """Test whether the sign of a shock predicts the size of later ones, beyond a symmetric GARCH.

    This is Engle and Ng's (1993) sign bias test, extended over many lags and made robust to fat
    tails by ranks. On raw changes a few crises would decide it, and skewness would bias it.
    """
    model = Garch(ar=1)
    try:
        estimate = model.fit(series, Calibration(standard_errors="none"))
    except VolsimError as error:
        return undecided(f"no GARCH model can be fitted ({error})")
    shocks = model.filter(estimate, series).predictive.normal_scores(series.changes)
    sizes = (scipy.stats.rankdata(abs(shocks)) / len(shocks)) ** 2
    later_sizes = scipy.signal.lfilter([0, 1], [1, -_LEVERAGE_DECAY], (sizes - sizes.mean())[::-1])
    # Without leverage a shock's sign is independent of all sizes, so these terms are uncorrelated.
    terms = (shocks - shocks.mean()) * later_sizes[::-1]
    statistic = terms.sum() / np.sqrt(terms @ terms)
    p = 2 * scipy.special.ndtr(-abs(statistic))

    z = _standardised(series)
    absolute = abs(z) - abs(z).mean()
    correlations = [
        z[:-lag] @ absolute[lag:] / (len(z) * absolute.std())
        for lag in range(1, _lags(series, _LAGS) + 1)
    ]
    stronger, weaker = ("falls", "rises") if statistic < 0 else ("rises", "falls")
    return finding(
        p < SIGNIFICANT,
        f"{stronger} raise volatility more than {weaker} (t = {abs(statistic):.1f})",
        f"no sign that falls and rises move volatility differently (t = {abs(statistic):.1f})",
        correlations=correlations,
        standard_errors=_standard_errors(z, absolute / absolute.std(), len(correlations)),
        sign_bias=statistic,
        p=p,
    )


def long_memory(series: Series) -> Finding:
    """Test whether the ACF of absolute changes decays as a power law or as an exponential.

    The curves c k^-g and c exp(-k / tau) are fitted by least squares.
    """
    lags = min(4 * MOST_LAGS, len(series) // 10)
    acf, k = autocorrelation(abs(_standardised(series)), lags), np.arange(1, lags + 1)
    if lags < _SHOWN_LAGS or acf[:_LAGS].mean() < 3 / math.sqrt(_LAGS * len(series)):
        return undecided("too few observations, or no clustering to decay")

    def best(curves: Matrix, grid: Vector) -> tuple[float, float]:
        """Return the grid value of the best curve, and its error.

        Each octave of lags weighs the same.
        """
        misses = (acf**2 / k).sum() - ((curves / k) @ acf) ** 2 / (curves**2 / k).sum(axis=1)
        return float(grid[misses.argmin()]), float(misses.min())

    powers, times = np.linspace(0.01, 2, 200), np.geomspace(1, 5000, 200)
    power, power_miss = best(k ** -powers[:, None], powers)
    time, exponential_miss = best(np.exp(-k / times[:, None]), times)
    duration = Clock.of_history(History((series,))).in_words(round(time))
    return finding(
        power_miss < exponential_miss,
        f"the autocorrelation of absolute changes decays as a power law, lag^-{power:.2f}",
        f"the autocorrelation of absolute changes decays exponentially, over {duration}",
        exponent=power,
        decay_time=time,
        power_law_error=power_miss,
        exponential_error=exponential_miss,
    )


def _group_means(series: Series, groups: np.ndarray) -> tuple[Vector, Vector, float]:
    """Return the groups, their mean changes, and the p-value of equal means under unequal variances."""
    labels, index, counts = np.unique(groups, return_inverse=True, return_counts=True)
    means = np.bincount(index, series.changes) / counts
    variances = np.bincount(index, (series.changes - means[index]) ** 2) / np.maximum(counts - 1, 1)
    kept = (counts >= 10) & (variances > 0)
    weights, kept_means = counts[kept] / variances[kept], means[kept]
    if kept.sum() < 2:
        return labels[kept], kept_means, math.nan
    spread = weights @ (kept_means - weights @ kept_means / weights.sum()) ** 2
    return labels[kept], kept_means, float(scipy.special.chdtrc(kept.sum() - 1, spread))


def weekday_effect(series: Series) -> Finding:
    """Test whether the mean change differs between the days of the week."""
    days, means, p = _group_means(
        series, (series.dates.astype("datetime64[D]").astype(int) + 3) % 7
    )
    if not series.dated or series.factor.periods_per_year < 200 or math.isnan(p):
        return undecided("it needs daily dates")
    worst = _WEEKDAYS[int(days[means.argmin()])]
    return finding(
        p < SIGNIFICANT,
        f"weekdays differ; {worst} is worst",
        "weekdays do not differ",
        weekdays=days,
        means=means,
        p=p,
    )


def january_effect(series: Series) -> Finding:
    """Test whether the mean change in January differs from that in other months."""
    _, means, p = _group_means(series, series.dates.astype("datetime64[M]").astype(int) % 12 == 0)
    if not series.dated or math.isnan(p):
        return undecided("it needs dates in several Januaries")
    differs = f"January is {'better' if means[1] > means[0] else 'worse'} than other months"
    return finding(
        p < SIGNIFICANT,
        differs,
        "January is like other months",
        january=means[1],
        other_months=means[0],
        p=p,
    )


def mean_reversion(series: Series) -> Finding:
    """Test whether the level, or the log price, reverts to a mean.

    One bad quote looks like fast reversion, so the augmented Dickey-Fuller test must reject a unit
    root both with the largest changes and without them.
    """
    from arch import unitroot

    z = series.changes / series.changes.std()
    whole, calm = (
        np.append(0, changes.cumsum()) for changes in (z, z[abs(z - z.mean()) <= _OUTLIER])
    )
    most = min(_LAGS * 2, len(calm) // 10)
    tests: dict[str, Callable[[], object]] = {
        "adf": lambda: unitroot.ADF(whole, max_lags=most),
        "adf_without_outliers": lambda: unitroot.ADF(calm, max_lags=most),
        "phillips_perron": lambda: unitroot.PhillipsPerron(whole),
        "kpss": lambda: unitroot.KPSS(whole),
        "variance_ratio": lambda: unitroot.VarianceRatio(whole, lags=max(2, _lags(series, _LAGS))),
    }
    statistics: dict[str, float] = {}
    for name, make in tests.items():
        try:
            test: Any = make()
            statistics |= {name: test.stat, f"{name}_p": test.pvalue}
        except (RuntimeError, ValueError, OverflowError):  # as when nearly every change is zero
            statistics |= {name: math.nan, f"{name}_p": math.nan}
    rejects = [statistics[f"{name}_p"] < 0.05 for name in ("adf", "adf_without_outliers")]
    with_outliers, without = statistics["adf_p"], statistics["adf_without_outliers_p"]
    p_values = f"Dickey-Fuller p = {with_outliers:.2f}, and {without:.2f} without outliers"
    doubt = (
        "the evidence hinges on outliers"
        if any(rejects)
        else "the level wanders like a random walk"
    )
    return finding(
        all(rejects),
        f"the level reverts to a mean ({p_values})",
        f"{doubt} ({p_values})",
        **statistics,
    )
