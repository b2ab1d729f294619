"""How closely simulated one-step changes resemble history in their ACFs and correlations."""

import numpy as np

from volsim.analysis.risk.scan import PathScan
from volsim.analysis.risk.weights import Weights, joined, select, total, weighted
from volsim.calibration.summary import FactorSummary
from volsim.core.records import Record
from volsim.numerics.arrays import Matrix, Vector
from volsim.numerics.matrices import to_correlation
from volsim.numerics.statistics import (
    MOST_LAGS,
    TRANSFORMS,
    Samples,
    lagged_products,
)

ACF_PATHS = 1000  # only the first paths enter the ACF, which is the dearest statistic
_STEPS_PER_LAG = 4  # a sample ACF is unreliable beyond a quarter of the sample
STEPS_LEFT_OUT = "one-step changes need every step, and simulation.steps left some out"
NO_HISTORY = "the factor has no history to compare with"


class Spread(Record):
    """The mean and the standard deviation of a statistic across paths."""

    mean: float | None
    sd: float | None

    @classmethod
    def of(cls, across: Samples) -> "Spread":
        """Return the mean and the sample standard deviation, given the moments of one sample."""
        size, mean, second = (float(x[0]) for x in (across.sizes, across.mean, across.second))
        sd = (second * size / (size - 1)) ** 0.5 if size > 1 else None
        return Spread(mean=mean if size else None, sd=sd)


class Distance(Spread):
    """The Euclidean distance between simulated and historical autocorrelations, across paths."""

    pooled: float
    """The distance of one ACF taken over all those paths, which has no small-sample bias."""


class AcfDistance(Record):
    """The ACF distances of the changes, of their absolute values and of their squares."""

    lags: int
    """The number of lags that were compared."""
    returns: Distance | None = None
    absolute: Distance | None = None
    squared: Distance | None = None
    reason: str | None = None


class AcfAccumulator:
    """Accumulates one factor's ACF distance on each path, and the sums that the pooled ACF needs."""

    def __init__(self, summary: FactorSummary | None, horizon: int) -> None:
        self._has_history, history = summary is not None, summary.acf if summary else {}
        known = min(map(len, history.values()), default=0)
        self._lags, self._horizon = min(MOST_LAGS, horizon // _STEPS_PER_LAG, known), horizon
        self._history = {name: np.array(acf[: self._lags]) for name, acf in history.items()}
        self._distances: dict[str, list[Vector]] = {name: [] for name in TRANSFORMS}
        self._products = {name: np.zeros(self._lags + 1) for name in TRANSFORMS}
        self._step_sums = {name: np.zeros(horizon) for name in TRANSFORMS}
        self._paths = 0.0
        self._weights: list[Weights] = []

    def add(self, changes: Matrix, first_path: int = 0, weights: Weights = None) -> None:
        """Take in the changes of consecutive paths, with a row for each path."""
        if first_path >= ACF_PATHS:
            return
        first = slice(ACF_PATHS - first_path)
        changes, weights = changes[first], select(weights, first)
        self._paths += total(weights, len(changes))
        self._weights.append(weights)
        for name, transform in TRANSFORMS.items() if self._lags else ():
            x = transform(changes)
            means = x.mean(axis=1)
            centred = x - means[:, None]
            products = lagged_products(centred, self._lags)
            gaps = (
                products[:, 1:] / np.maximum(products[:, :1], np.finfo(float).tiny)
                - self._history[name]
            )
            self._distances[name].append(np.linalg.norm(gaps, axis=1))
            # The products about zero follow from those about each path's mean.
            lags, scaled = np.arange(self._lags + 1), weighted(means, weights)
            running = np.append(0.0, (scaled @ centred).cumsum())
            ends = running[self._horizon - lags] + running[-1] - running[lags]
            self._products[name] += (
                weighted(products, weights).sum(axis=0)
                + ends
                + (self._horizon - lags) * (scaled @ means)
            )
            self._step_sums[name] += weighted(x, weights).sum(axis=0)

    def merge(self, later: "AcfAccumulator") -> None:
        self._paths += later._paths
        self._weights += later._weights
        for name in TRANSFORMS if later._paths else ():
            self._distances[name] += later._distances[name]
            self._products[name] += later._products[name]
            self._step_sums[name] += later._step_sums[name]

    def distance(self) -> AcfDistance:
        """Compare the simulated autocorrelations with history's."""
        if not (self._has_history and self._paths):
            return AcfDistance(lags=0, reason=STEPS_LEFT_OUT if self._has_history else NO_HISTORY)
        if not self._lags:
            return AcfDistance(
                lags=0, reason=f"an ACF needs a horizon of at least {_STEPS_PER_LAG}"
            )
        distances, weights = {}, joined(self._weights)
        if weights is not None:  # the first paths' weights need not average one
            weights /= weights.mean()
        for name, parts in self._distances.items():
            by_path = np.concatenate(parts)
            spread = Spread.of(
                Samples.of_weighted(by_path, weighted(np.ones_like(by_path), weights))
            )
            pooled = float(np.linalg.norm(self._pooled(name) - self._history[name]))
            distances[name] = Distance(mean=spread.mean, sd=spread.sd, pooled=pooled)
        return AcfDistance.model_validate({"lags": self._lags, **distances})

    def _pooled(self, name: str) -> Vector:
        """Return the ACF of all paths together, taken about their common mean."""
        lags, running = np.arange(self._lags + 1), np.append(0.0, self._step_sums[name].cumsum())
        pairs = self._paths * (self._horizon - lags)
        mean = running[-1] / pairs[0]
        ends = running[self._horizon - lags] + running[-1] - running[lags]
        covariance = (self._products[name] - mean * ends) / pairs + mean**2
        acf: Vector = covariance[1:] / max(covariance[0], np.finfo(float).tiny)
        return acf


class CorrelationAccumulator:
    """Accumulates the correlation of one-step changes, pooled over paths and steps."""

    def __init__(self, factors: int) -> None:
        self._count = 0.0
        self._sums, self._products = np.zeros(factors), np.zeros((factors, factors))

    def add(self, scan: PathScan, weights: Weights = None) -> None:
        sizes = weighted(scan.moments.sizes[0], weights)
        self._count += float(sizes.sum())
        self._sums += scan.moments.mean @ sizes
        self._products += scan.products

    def merge(self, later: "CorrelationAccumulator") -> None:
        self._count += later._count
        self._sums += later._sums
        self._products += later._products

    def matrix(self) -> list[list[float]] | None:
        """Return the correlation matrix, or None if the changes are too few or constant."""
        covariance = self._products - np.outer(self._sums, self._sums) / max(self._count, 1)
        if self._count < 3 or covariance.diagonal().min() <= 0:
            return None
        matrix: list[list[float]] = to_correlation(covariance).round(12).tolist()
        return matrix
