"""What past changes tell of the coming log-volatility, and what they leave unknown.

The state is the expected omega, less its long-run mean. A change updates the step's own
log-volatility by Bayes' rule, and the steady-state gain of a Kalman filter carries that to later
steps. So the means follow the data, while the covariance is held at its average (Masreliez, 1975).
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from volsim.models.distributions.state_mixture import StateMixture
from volsim.models.multifractal.mrw.cascade import Cascade, causal_root, summed_ahead
from volsim.numerics.arrays import Matrix, Vector
from volsim.numerics.jit import Number, exp, inline, kernel, sqrt

_REACH = 8.0  # in standard deviations
_NODES = np.linspace(-_REACH, _REACH, 41)
_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()
_CHANGES = np.exp(np.linspace(-14, 7, 160))  # in standard deviations, for averages over them
_ROUNDS = 3  # each gains more than a digit of the steady state
_PIVOT_RATIO = 1.5
_NEGLIGIBLE = 1e-8  # as a share of omega's variance


@dataclass(frozen=True)
class SteadyFilter:
    cascade: Cascade
    spread: float
    """The standard deviation of the next step's log-volatility."""
    news: Matrix
    """What a standardised surprise in a step's size adds to omega, from the next step on."""
    surprise: float
    """The standard deviation of the surprise, as a Kalman filter would measure it."""
    seen: float
    """The share of an innovation's variance that the previous change gives away by leverage."""

    @functools.cached_property
    def known(self) -> Matrix:
        """The part of omega's variance that the past explains."""
        squares = self.news**2 + self.seen * self.cascade.shock_loading**2
        return np.ascontiguousarray(squares[::-1].cumsum(axis=0)[::-1])

    @functools.cached_property
    def unknown(self) -> Matrix:
        """Rows whose outer products sum to the covariance of the state's error, by substep.

        That covariance is smooth in the logarithm of time, so a few columns of its Cholesky
        factor, ever further apart, hold all of it.
        """
        cascade, rows = self.cascade, list[Vector]()
        terms = [(1.0, own) for own in cascade.loadings]
        terms += [(-1.0, self.news), (-self.seen, cascade.shock_loading)]
        pivot = 0
        while pivot < self.news.size:
            step, substep = divmod(pivot, cascade.substeps)
            parts = [sign * summed_ahead(own, own[step:, substep]) for sign, own in terms if sign]
            column = np.sum(parts, axis=0).ravel() - sum(row[pivot] * row for row in rows)
            needed = column[pivot] > _NEGLIGIBLE * cascade.covariance[0]
            rows.append(column / math.sqrt(column[pivot]) if needed else np.zeros_like(column))
            beyond = pivot - cascade.substeps
            pivot += max(1, round((_PIVOT_RATIO - 1) * beyond))
        return np.array(rows)

    def variances(self, expected: Vector, steps: int) -> Vector:
        """Of the coming steps, over the long-run variance."""
        logs = fitted_to((expected - self.known.ravel()), steps * self.cascade.substeps)
        return np.asarray(np.exp(2 * logs).reshape(steps, -1).mean(axis=1))

    def run(
        self, changes: Vector, mu: float, sigma: float, expected: Vector
    ) -> tuple[StateMixture, Vector]:
        """Each day's distribution, and the last state."""
        days, sizes = len(changes), _sizes(self.spread)
        means = fitted_to(expected, self.news.size + days * self.cascade.substeps)
        gain = self.news.ravel() * self.surprise / self.spread
        leverage = self.cascade.rho * self.cascade.shock_loading.ravel()
        scales, standardised = np.empty(days), (changes - mu) / sigma
        _run(
            standardised, _NODES, _WEIGHTS, 1 / sizes, self.known[0], gain, leverage, means, scales
        )
        chances = np.broadcast_to(_WEIGHTS, (days, len(sizes)))
        distribution = StateMixture.of_variances(chances, sizes**2, mu, sigma * scales)
        return distribution, means[-self.news.size :]


@functools.lru_cache(maxsize=64)
def steady_filter(cascade: Cascade) -> SteadyFilter:
    """A change counts as omega's mean plus a noise that leaves as much to learn as it does.

    The noise depends on the spread and the spread on the noise, so they are found in turns.
    """
    shock = cascade.shock_loading
    by_shocks = summed_ahead(shock, shock.mean(axis=1))
    within = max(cascade.step_variance - cascade.step_covariance[0], 0.0)
    error = cascade.step_covariance[0] / 2
    for _ in range(_ROUNDS):
        information, share = _lessons(math.sqrt(error + within))
        noise, seen = 1 / information - error, share * cascade.rho**2
        hidden = cascade.covariance_with_mean - seen * by_shocks
        observed = hidden.mean(axis=1)
        observed[0] += noise
        whitening = causal_root(observed, -1)
        error = whitening[0] ** -2 - noise
    news = np.pad(summed_ahead(hidden, whitening)[1:], ((0, 1), (0, 0)))
    return SteadyFilter(cascade, math.sqrt(error + within), news, 1 / whitening[0], seen)


def fitted_to(values: Vector, size: int) -> Vector:
    """Cut, or continued with zeros."""
    return np.pad(values[:size], (0, max(size - len(values), 0)))


def _sizes(spread: float) -> Vector:
    """The volatility at each node, with a mean square of one."""
    return np.exp(spread * _NODES - spread**2)


def _lessons(spread: float) -> tuple[float, float]:
    """A change's Fisher information on the log-volatility, and the variance of its expected shock."""
    inverses = 1 / _sizes(spread)
    z = np.outer(_CHANGES, inverses)
    chances = (_WEIGHTS * z * np.exp(-(z**2) / 2)).sum(axis=1)
    node, shock = _posterior(_CHANGES, _NODES, _WEIGHTS, inverses)
    score, share = (np.average(own**2, weights=chances) for own in (node / spread, shock))
    return float(score), float(share)


@inline
def _posterior(
    y: Number, nodes: Vector, weights: Vector, inverses: Vector
) -> tuple[Number, Number]:
    """The expected node and shock, given a standardised change.

    Densities are relative to the widest node's, so that an outlier does not underflow.
    """
    total = node = shock = 0.0
    for i in range(len(nodes)):
        exponent = -0.5 * y * y * (inverses[i] * inverses[i] - inverses[-1] * inverses[-1])
        chance = weights[i] * inverses[i] * exp(exponent)
        total += chance
        node += chance * nodes[i]
        shock += chance * y * inverses[i]
    return node / total, shock / total


@kernel
def _run(
    changes: Vector,
    nodes: Vector,
    weights: Vector,
    inverses: Vector,
    known: Vector,
    gain: Vector,
    leverage: Vector,
    means: Vector,
    scales: Vector,
) -> None:
    substeps = len(known)
    for t in range(len(changes)):
        variance = 0.0
        for j in range(substeps):
            variance += exp(2.0 * (means[t * substeps + j] - known[j]))
        scales[t] = sqrt(variance / substeps)
        node, shock = _posterior(changes[t] / scales[t], nodes, weights, inverses)
        shock = min(max(shock, -_REACH), _REACH)
        ahead = means[(t + 1) * substeps :]
        for k in range(len(gain)):
            ahead[k] += gain[k] * node + leverage[k] * shock
