"""How closely simulated one-step changes resemble history: moments, ACFs and correlations."""

from dataclasses import replace

import numpy as np

from volsim.analysis.risk.weights import Weights, joined, select, total, weighted
from volsim.calibration.summary import FactorSummary, Moments
from volsim.core.records import Record
from volsim.numerics.arrays import Cube, Matrix, Vector
from volsim.numerics.matrices import to_correlation
from volsim.numerics.statistics import (
    MOMENTS,
    MOST_LAGS,
    TRANSFORMS,
    Samples,
    lagged_products,
)

ACF_PATHS = 1000  # only the first paths enter the ACF, which is the dearest statistic
_STEPS_PER_LAG = 4  # a sample ACF is unreliable beyond a quarter of the sample
_MOST_PARTS = 64  # partial moments are pooled once there are more, which bounds memory
_FEWEST_STEPS = 4  # a kurtosis needs this many values
STEPS_LEFT_OUT = "one-step changes need every step, and simulation.steps left some out"
NO_HISTORY = "the factor has no history to compare with"


class Spread(Record):
    """The mean and the standard deviation of a statistic across paths."""

    mean: float | None
    sd: float | None


class MomentComparison(Record):
    """The moments of one-step changes in the simulation and in history."""

    simulated: Moments | None = None
    """The moments pooled over all paths and steps."""
    historical: Moments | None
    per_path: dict[str, Spread] | None = None
    """For each moment, how the paths' own values of it are spread."""
    caution: str | None = None
    """Which simulated moments estimate something infinite, and so never settle."""
    reason: str | None = None
    """Why a field is None, if one is."""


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


class FactorRealism:
    """Accumulates one factor's moments and autocorrelations block by block, in bounded memory."""

    def __init__(self, history: FactorSummary | None, horizon: int) -> None:
        self._moments, self._horizon = history.moments if history else None, horizon
        self._pooled: list[Samples] = []
        self._per_path: dict[str, list[Samples]] = {name: [] for name in MOMENTS}
        self._acf = _Autocorrelations(history.acf if history else {}, horizon)

    def add(self, changes: Matrix, first_path: int = 0, weights: Weights = None) -> None:
        """Take in the changes of consecutive paths, with a row for each path."""
        samples = Samples.of(changes)
        _gather(self._pooled, [replace(samples, sizes=weighted(samples.sizes, weights)).pooled()])
        for parts, values in zip(self._per_path.values(), samples.moments(), strict=True):
            if (defined := np.isfinite(values)).any():
                _gather(parts, [_across_paths(values[defined], select(weights, defined))])
        first = slice(max(ACF_PATHS - first_path, 0))
        self._acf.add(changes[first], select(weights, first))

    def merge(self, later: "FactorRealism") -> None:
        """Take in what another accumulator has gathered from later paths."""
        earlier_parts, later_parts = (
            [side._pooled, *side._per_path.values()] for side in (self, later)
        )
        for parts, more in zip(earlier_parts, later_parts, strict=True):
            _gather(parts, more)
        self._acf.merge(later._acf)

    def moments(self) -> MomentComparison:
        """Compare the simulated moments with history's."""
        historical = self._moments
        if not self._pooled:
            return MomentComparison(historical=historical, reason=STEPS_LEFT_OUT)
        simulated = Moments.of(Samples.joined(self._pooled))
        if self._horizon < _FEWEST_STEPS:
            reason = f"a path's own moments need a horizon of at least {_FEWEST_STEPS}"
            return MomentComparison(simulated=simulated, historical=historical, reason=reason)
        per_path = {name: _spread(parts) for name, parts in self._per_path.items()}
        return MomentComparison(
            simulated=simulated,
            historical=historical,
            per_path=per_path,
            reason=None if historical else NO_HISTORY,
        )

    def acf_distance(self) -> AcfDistance:
        """Compare the simulated autocorrelations with history's."""
        if self._moments is None:
            return AcfDistance(lags=0, reason=NO_HISTORY)
        if not self._pooled:
            return AcfDistance(lags=0, reason=STEPS_LEFT_OUT)
        return self._acf.distance()


def _gather(parts: list[Samples], more: list[Samples]) -> None:
    """Append partial moments to a list, and pool the list when it grows long."""
    parts += more
    if len(parts) > _MOST_PARTS:
        parts[:] = [Samples.joined(parts).pooled()]


def _across_paths(values: Vector, weights: Weights) -> Samples:
    """Return the moments of a statistic that has one value on each path."""
    if weights is None:
        return Samples.of(values[None])
    return Samples(weights, values, *np.zeros((3, len(values)))).pooled()


def _spread(parts: list[Samples]) -> Spread:
    """Return the mean and the sample standard deviation of all the values behind some moments."""
    if not parts:
        return Spread(mean=None, sd=None)
    whole = Samples.joined(parts).pooled()
    size, mean, second = (float(x[0]) for x in (whole.sizes, whole.mean, whole.second))
    return Spread(mean=mean, sd=(second * size / (size - 1)) ** 0.5 if size > 1 else None)


class _Autocorrelations:
    """Accumulates each path's ACF distance, and the sums that the pooled ACF needs."""

    def __init__(self, history: dict[str, list[float]], horizon: int) -> None:
        known = min(map(len, history.values()), default=0)
        self._lags, self._horizon = min(MOST_LAGS, horizon // _STEPS_PER_LAG, known), horizon
        self._history = {name: np.array(acf[: self._lags]) for name, acf in history.items()}
        self._distances: dict[str, list[Vector]] = {name: [] for name in TRANSFORMS}
        self._products = {name: np.zeros(self._lags + 1) for name in TRANSFORMS}
        self._step_sums = {name: np.zeros(horizon) for name in TRANSFORMS}
        self._paths = 0.0
        self._weights: list[Weights] = []

    def add(self, changes: Matrix, weights: Weights) -> None:
        if not self._lags or not len(changes):
            return
        self._paths += total(weights, len(changes))
        self._weights.append(weights)
        for name, transform in TRANSFORMS.items():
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

    def merge(self, later: "_Autocorrelations") -> None:
        self._paths += later._paths
        self._weights += later._weights
        for name in TRANSFORMS if later._paths else ():
            self._distances[name] += later._distances[name]
            self._products[name] += later._products[name]
            self._step_sums[name] += later._step_sums[name]

    def distance(self) -> AcfDistance:
        if not self._lags:
            return AcfDistance(
                lags=0, reason=f"an ACF needs a horizon of at least {_STEPS_PER_LAG}"
            )
        distances, weights = {}, joined(self._weights)
        if weights is not None:  # the first paths' weights need not average one
            weights /= weights.mean()
        for name, parts in self._distances.items():
            spread = _spread([_across_paths(np.concatenate(parts), weights)])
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

    def add(self, changes: Cube, weights: Weights = None) -> None:
        factors, paths, steps = changes.shape
        # Each side of a product takes the root of the weight, which keeps the matrix symmetric.
        roots = None if weights is None else np.sqrt(weights).repeat(steps)
        rows = weighted(changes.reshape(factors, -1), roots, 1)
        self._count += total(weights, paths) * steps
        self._sums += weighted(rows, roots, 1).sum(axis=1)
        self._products += rows @ rows.T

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
