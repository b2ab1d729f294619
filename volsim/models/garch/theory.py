"""The long-run distribution of a scale that follows s[t] = omega + sum_i A_i(z[t-i]) s[t-i]."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from volsim.models.distributions.distribution import Distribution, table_from_tails
from volsim.models.garch.base import STATIONARITY_MARGIN
from volsim.numerics.arrays import Cube, Matrix, Vector
from volsim.numerics.jit import LANES
from volsim.numerics.streams import Draws

_UNIT_ROOT = 1 - 2 * STATIONARITY_MARGIN
_GRID = 320
_CHUNK_STEPS, _CHUNKS = 100, 200


@dataclass(frozen=True)
class RandomRecurrence:
    """With omega = 1, since s is proportional to it. The scale is the volatility to the `power`."""

    multipliers: Matrix
    """Each lag's A at each of the distribution's nodes."""
    distribution: Distribution
    power: float

    def moment(self, order: float) -> float | None:
        """E[s^order]. None beyond the second, or for fractions, unless there is only one lag."""
        means = self.multipliers @ self.distribution.nodes().weights
        random = np.ptp(self.multipliers, axis=1).any()
        if random and order * self.power >= self.distribution.tail_power:
            return math.inf
        if order >= 1 and means.sum() > _UNIT_ROOT:
            return math.inf
        if order in (1, 2):
            mean = 1 / (1 - float(means.sum()))
            room = 1.0 if order == 1 else 1 - self._feedback(means)
            return mean**order / room if room > 1 - _UNIT_ROOT else math.inf
        return self._fractional_moment(order) if len(means) == 1 else None

    def _feedback(self, means: Vector) -> float:
        """Var(s) / E[s^2]. s is an autoregression whose errors (A_i - E A_i) s are martingales."""
        lags = np.arange(len(means) + 1)
        distances = abs(lags[:, None] - lags[1:])
        yule_walker = np.eye(len(lags))
        np.subtract.at(yule_walker, (lags[:, None], distances), means)
        autocovariance = np.linalg.solve(yule_walker, np.eye(len(lags))[0])
        errors = (self.multipliers - means[:, None]) * np.sqrt(self.distribution.nodes().weights)
        return float((errors @ errors.T * autocovariance[distances[1:]]).sum())

    def _fractional_moment(self, order: float) -> float | None:
        """E[s^r] (1 - E[A^r]) = E[(1 + A s)^r - (A s)^r], and that has a much lighter tail.

        Its mean is taken under the stationary distribution of log s, solved on a grid by collocation.
        """
        nodes, a = self.distribution.nodes(), self.multipliers[0]
        room = 1 - math.exp(min(float(nodes.log_mean_exp(order * self._logs())), 1))
        if room <= 1 - _UNIT_ROOT:
            return math.inf
        # Nodes with nearly the same A are merged, keeping their mean.
        bins = np.unique((np.log1p(a) * 400 / self.power).round(), return_inverse=True)[1]
        weights = np.bincount(bins, nodes.weights)
        a, weights = (
            (np.bincount(bins, nodes.weights * a) / weights)[weights > 1e-18],
            weights[weights > 1e-18],
        )
        # The grid covers volatilities from far below the typical one to far above it.
        typical = -math.log(-math.expm1(self.lyapunov()))
        low = max(typical - 3 * self.power, -math.log1p(-float(a.min())))
        grid, step = np.linspace(
            low, typical + self.power * (8 - math.log(room) / 2), _GRID, retstep=True
        )
        grown = np.exp(grid)[:, None] * a
        position = np.clip((np.log1p(grown) - low) / step, 0, _GRID - 1)
        first = np.clip(position.astype(int) - 1, 0, _GRID - 4)
        transition = np.zeros(_GRID * _GRID)
        for k in range(4):  # cubic interpolation
            share = math.prod((position - first - j) / (k - j) for j in range(4) if j != k)
            cells = np.arange(_GRID)[:, None] * _GRID + first + k
            transition += np.bincount(cells.ravel(), (share * weights).ravel(), _GRID * _GRID)
        balance = transition.reshape(_GRID, _GRID).T - np.eye(_GRID)
        balance[0] = 1
        stationary = np.linalg.solve(balance, np.eye(_GRID)[0])
        with np.errstate(all="ignore"):
            moment = float(stationary @ (((1 + grown) ** order - grown**order) @ weights)) / room
        # A moment below that of the grid's lowest point shows that the grid was too coarse.
        return (
            moment
            if math.isfinite(moment) and moment > 0 and math.log(moment) > order * low
            else None
        )

    def lyapunov(self) -> float:
        """E[log A] for one lag. The process is strictly stationary when it is negative."""
        return self.distribution.nodes().mean(self._logs())

    def tail_index(self) -> float | None:
        """The k in P(|e| > x) ~ x^-k, from Kesten's (1973) equation E[A^(k / power)] = 1."""
        nodes, logs, limit = self.distribution.nodes(), self._logs(), self.distribution.tail_power
        if len(self.multipliers) > 1 or self.lyapunov() >= 0:
            return None
        low, high = 0.0, min(limit, 1000.0)
        if (
            nodes.log_mean_exp(high / self.power * logs) <= 0
        ):  # the innovations' tail is the heavier
            return limit if limit < math.inf else None
        for _ in range(45):
            middle = (low + high) / 2
            heavy = nodes.log_mean_exp(middle / self.power * logs) > 0
            low, high = (low, middle) if heavy else (middle, high)
        return high

    def _logs(self) -> Vector:
        return np.asarray(np.log(np.maximum(self.multipliers[0], np.finfo(float).tiny)))


def dominant_root(coefficients: Vector) -> float:
    """The slowest rate of decay in an autoregression whose coefficients are not negative."""
    if len(coefficients) == 1 or not coefficients.any():
        return float(coefficients[0])
    lags = np.arange(1, len(coefficients) + 1)
    low, high = (
        float(np.max(np.maximum(coefficients, 0) ** (1 / lags))),
        max(1.0, coefficients.sum()),
    )
    for _ in range(52):
        middle = (low + high) / 2
        with np.errstate(over="ignore", invalid="ignore"):
            above = np.nansum(coefficients * middle**-lags) > 1
        low, high = (middle, high) if above else (low, middle)
    return high


def simulated_lyapunov(
    advance: Callable[[Cube, Cube], None], size: int, distribution: Distribution
) -> float:
    """The growth rate of a recursion without its constants, where that has no closed form.

    Fixed draws make it repeatable. It is good to about 1e-4.
    """
    groups, table = max(1, min(8, 400 // size)), table_from_tails(distribution)
    paths, growth = np.ones((groups, size, LANES)), []
    for chunk in range(_CHUNKS):
        advance(paths, table(Draws(0, 0, groups, chunk * _CHUNK_STEPS, _CHUNK_STEPS).tails()))
        norms = np.maximum(paths.sum(axis=1, keepdims=True), np.finfo(float).tiny)
        paths /= norms
        growth.append(np.log(norms).mean())
    return float(np.mean(growth[_CHUNKS // 10 :])) / _CHUNK_STEPS


def half_life(rate: float) -> float | None:
    return math.log(0.5) / math.log(rate) if 0 < rate < _UNIT_ROOT else None
