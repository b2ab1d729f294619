"""The long-run distribution of a scale that follows s[t] = omega + sum_i A_i(z[t-i]) s[t-i]."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from volsim.models.distributions.distribution import Distribution, table_from_tails
from volsim.models.garch.base import UNIT_ROOT
from volsim.numerics.arrays import Cube, Matrix, Vector
from volsim.numerics.jit import LANES
from volsim.numerics.streams import Draws

_GRID_POINTS = 320  # on which the stationary distribution of log s is solved
# A simulated recursion is rescaled after each chunk of steps, before it can overflow or underflow.
_CHUNK_STEPS, _CHUNKS = 100, 200


@dataclass(frozen=True)
class RandomRecurrence:
    """The recurrence of the scale s, with omega = 1, since s is proportional to omega."""

    multipliers: Matrix
    """The multiplier A of each lag, by row, at each quadrature node of the distribution of z."""
    distribution: Distribution
    power: float
    """The power of the volatility that the scale is."""

    def moment(self, order: float) -> float | None:
        """Return E[s^order]. With several lags, a finite one is known only for the orders 1 and 2."""
        means = self.multipliers @ self.distribution.nodes().weights
        is_random = np.ptp(self.multipliers, axis=1).any()
        if is_random and order * self.power >= self.distribution.tail_power:
            return math.inf
        if order >= 1 and means.sum() > UNIT_ROOT:
            return math.inf
        if order in (1, 2):
            mean = 1 / (1 - float(means.sum()))
            gap = 1.0 if order == 1 else 1 - self._variance_share(means)
            return mean**order / gap if gap > 1 - UNIT_ROOT else math.inf
        return self._fractional_moment(order) if len(means) == 1 else None

    def _variance_share(self, means: Vector) -> float:
        """Return Var(s) / E[s^2], given each lag's E[A].

        s is an autoregression whose errors (A_i - E[A_i]) s are martingale differences, so the
        Yule-Walker equations apply.
        """
        lags = np.arange(len(means) + 1)
        distances = abs(lags[:, None] - lags[1:])
        yule_walker = np.eye(len(lags))
        np.subtract.at(yule_walker, (lags[:, None], distances), means)
        autocovariance = np.linalg.solve(yule_walker, np.eye(len(lags))[0])
        errors = (self.multipliers - means[:, None]) * np.sqrt(self.distribution.nodes().weights)
        return float((errors @ errors.T * autocovariance[distances[1:]]).sum())

    def _fractional_moment(self, order: float) -> float | None:
        """Return E[s^order] for one lag and any order r, or None if the grid is too coarse for it.

        E[s^r] (1 - E[A^r]) = E[(1 + A s)^r - (A s)^r], and the right side has a much lighter tail.
        Its mean is taken under the stationary distribution of log s, solved on a grid by
        collocation.
        """
        nodes, a = self.distribution.nodes(), self.multipliers[0]
        gap = 1 - math.exp(min(float(nodes.log_mean_exp(order * self._log_multipliers())), 1))
        if gap <= 1 - UNIT_ROOT:
            return math.inf
        # Nodes with nearly the same A are merged, keeping their mean.
        bins = np.unique((np.log1p(a) * 400 / self.power).round(), return_inverse=True)[1]
        weights = np.bincount(bins, nodes.weights)
        a = np.bincount(bins, nodes.weights * a) / weights
        a, weights = a[weights > 1e-18], weights[weights > 1e-18]
        # The grid covers volatilities from far below the typical one to far above it.
        typical = -math.log(-math.expm1(self.lyapunov()))
        low = max(typical - 3 * self.power, -math.log1p(-float(a.min())))
        grid, step = np.linspace(
            low, typical + self.power * (8 - math.log(gap) / 2), _GRID_POINTS, retstep=True
        )
        grown = np.exp(grid)[:, None] * a
        position = np.clip((np.log1p(grown) - low) / step, 0, _GRID_POINTS - 1)
        first = np.clip(position.astype(int) - 1, 0, _GRID_POINTS - 4)
        transition = np.zeros(_GRID_POINTS * _GRID_POINTS)
        for k in range(4):  # cubic interpolation
            share = math.prod((position - first - j) / (k - j) for j in range(4) if j != k)
            cells = np.arange(_GRID_POINTS)[:, None] * _GRID_POINTS + first + k
            transition += np.bincount(
                cells.ravel(), (share * weights).ravel(), _GRID_POINTS * _GRID_POINTS
            )
        balance = transition.reshape(_GRID_POINTS, _GRID_POINTS).T - np.eye(_GRID_POINTS)
        balance[0] = 1
        stationary = np.linalg.solve(balance, np.eye(_GRID_POINTS)[0])
        with np.errstate(all="ignore"):
            moment = float(stationary @ (((1 + grown) ** order - grown**order) @ weights)) / gap
        # A moment below that of the grid's lowest point shows that the grid was too coarse.
        if math.isfinite(moment) and moment > 0 and math.log(moment) > order * low:
            return moment
        return None

    def lyapunov(self) -> float:
        """Return E[log A] for one lag. The process is strictly stationary when it is negative."""
        return self.distribution.nodes().mean(self._log_multipliers())

    def tail_index(self) -> float | None:
        """Return the k in P(|e| > x) ~ x^-k, from Kesten's (1973) equation E[A^(k / power)] = 1."""
        nodes, logs, limit = (
            self.distribution.nodes(),
            self._log_multipliers(),
            self.distribution.tail_power,
        )
        if len(self.multipliers) > 1 or self.lyapunov() >= 0:
            return None
        low, high = 0.0, min(limit, 1000.0)
        if nodes.log_mean_exp(high / self.power * logs) <= 0:
            # The innovations' tail is the heavier one.
            return limit if limit < math.inf else None
        for _ in range(45):  # bisect to within 1000 / 2^45, or 3e-11
            middle = (low + high) / 2
            heavy = nodes.log_mean_exp(middle / self.power * logs) > 0
            low, high = (low, middle) if heavy else (middle, high)
        return high

    def _log_multipliers(self) -> Vector:
        return np.asarray(np.log(np.maximum(self.multipliers[0], np.finfo(float).tiny)))


def dominant_root(coefficients: Vector) -> float:
    """Return the slowest rate of decay in an autoregression whose coefficients are not negative."""
    if len(coefficients) == 1 or not coefficients.any():
        return float(coefficients[0])
    lags = np.arange(1, len(coefficients) + 1)
    low = float(np.max(np.maximum(coefficients, 0) ** (1 / lags)))
    high = max(1.0, coefficients.sum())
    for _ in range(52):  # bisect once for each bit of a float's mantissa
        middle = (low + high) / 2
        with np.errstate(over="ignore", invalid="ignore"):
            above = np.nansum(coefficients * middle**-lags) > 1
        low, high = (middle, high) if above else (low, middle)
    return high


def simulated_lyapunov(
    advance: Callable[[Cube, Cube], None], size: int, distribution: Distribution
) -> float:
    """Return the growth rate of a recursion without its constants, where that has no closed form.

    `advance(paths, block)` moves on a state of `size` numbers. Fixed draws make the result
    repeatable, and it is good to about 1e-4.
    """
    groups, table = max(1, min(8, 400 // size)), table_from_tails(distribution)
    paths, growth = np.ones((groups, size, LANES)), []
    for chunk in range(_CHUNKS):
        advance(paths, table(Draws(0, 0, groups, chunk * _CHUNK_STEPS, _CHUNK_STEPS).tails()))
        norms = np.maximum(paths.sum(axis=1, keepdims=True), np.finfo(float).tiny)
        paths /= norms
        growth.append(np.log(norms).mean())
    burn_in = _CHUNKS // 10
    return float(np.mean(growth[burn_in:])) / _CHUNK_STEPS


def half_life(rate: float) -> float | None:
    """Return the number of steps in which a shock halves, or None unless it decays geometrically."""
    return math.log(0.5) / math.log(rate) if 0 < rate < UNIT_ROOT else None
