"""An approximate filter for the latent log-volatility of a multifractal random walk.

The state is the expected omega in each coming substep, less its long-run mean. A change updates the
step's own log-volatility by Bayes' rule, and the steady-state gain of a Kalman filter carries that
to later steps. So the means follow the data, while the covariance is held at its average
(Masreliez, 1975).
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from volsim.models.distributions.state_mixture import StateMixture
from volsim.models.multifractal.mrw.cascade import Cascade, causal_root, forward_sums
from volsim.numerics.arrays import Matrix, Vector
from volsim.numerics.jit import Number, exp, inline, kernel, sqrt

_MAX_STDS = 8.0  # the range of the quadrature and of a filtered shock, in standard deviations
_NODES = np.linspace(-_MAX_STDS, _MAX_STDS, 41)
_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()
_CHANGES = np.exp(np.linspace(-14, 7, 160))  # in standard deviations, for averages over them
_FIXED_POINT_ROUNDS = 3  # each gains more than a digit of the steady state
_PIVOT_RATIO = 1.5  # between the lags of successive columns that `error_root` keeps
_NEGLIGIBLE = 1e-8  # as a share of omega's variance


@dataclass(frozen=True)
class SteadyStateFilter:
    """The gains and the error covariance of the filter, once it has forgotten its start."""

    cascade: Cascade
    prior_std: float
    """The standard deviation of the next step's log-volatility, given the past."""
    surprise_loading: Matrix
    """The effect on omega of a standardised surprise in a change's magnitude, from the next step."""
    surprise_std: float
    """The standard deviation of the surprise, as a Kalman filter would measure it."""
    leverage_share: float
    """The share of an innovation's variance that the previous change reveals through leverage."""

    @functools.cached_property
    def explained_variance(self) -> Matrix:
        """The part of omega's variance that the past explains."""
        squares = self.surprise_loading**2 + self.leverage_share * self.cascade.shock_loading**2
        return np.ascontiguousarray(squares[::-1].cumsum(axis=0)[::-1])

    @functools.cached_property
    def error_root(self) -> Matrix:
        """Rows whose outer products sum to the covariance of the state's error, by substep.

        That covariance is smooth in the logarithm of time, so a few columns of its Cholesky factor,
        ever further apart, hold all of it.
        """
        cascade, rows = self.cascade, list[Vector]()
        terms = [(1.0, loading) for loading in cascade.loadings]
        terms += [(-1.0, self.surprise_loading), (-self.leverage_share, cascade.shock_loading)]
        pivot = 0
        while pivot < self.surprise_loading.size:
            step, substep = divmod(pivot, cascade.substeps)
            parts = [
                sign * forward_sums(loading, loading[step:, substep])
                for sign, loading in terms
                if sign
            ]
            column = np.sum(parts, axis=0).ravel() - sum(row[pivot] * row for row in rows)
            needed = column[pivot] > _NEGLIGIBLE * cascade.covariance[0]
            rows.append(column / math.sqrt(column[pivot]) if needed else np.zeros_like(column))
            beyond = pivot - cascade.substeps
            pivot += max(1, round((_PIVOT_RATIO - 1) * beyond))
        return np.array(rows)

    def variances(self, expected: Vector, steps: int) -> Vector:
        """Return the variance of each coming step, as a multiple of the long-run variance."""
        logs = resized((expected - self.explained_variance.ravel()), steps * self.cascade.substeps)
        return np.asarray(np.exp(2 * logs).reshape(steps, -1).mean(axis=1))

    def run(
        self, changes: Vector, mu: float, sigma: float, expected: Vector
    ) -> tuple[StateMixture, Vector]:
        """Return each day's predictive distribution, and the state after the last day."""
        days, volatilities = len(changes), _node_volatilities(self.prior_std)
        means = resized(expected, self.surprise_loading.size + days * self.cascade.substeps)
        gain = self.surprise_loading.ravel() * self.surprise_std / self.prior_std
        leverage = self.cascade.rho * self.cascade.shock_loading.ravel()
        scales, standardised = np.empty(days), (changes - mu) / sigma
        _run(
            standardised,
            _NODES,
            _WEIGHTS,
            1 / volatilities,
            self.explained_variance[0],
            gain,
            leverage,
            means,
            scales,
        )
        probabilities = np.broadcast_to(_WEIGHTS, (days, len(volatilities)))
        distribution = StateMixture.of_variances(probabilities, volatilities**2, mu, sigma * scales)
        return distribution, means[-self.surprise_loading.size :]


@functools.lru_cache(maxsize=64)
def steady_state_filter(cascade: Cascade) -> SteadyStateFilter:
    """Return the steady-state filter of a cascade.

    A change is treated as an observation of omega's mean over the step, with a Gaussian noise that
    gives it the same information. The noise's variance and the prediction error's depend on each
    other, so they are found by fixed-point iteration.
    """
    shock = cascade.shock_loading
    by_shocks = forward_sums(shock, shock.mean(axis=1))
    within = max(cascade.step_variance - cascade.step_covariance[0], 0.0)
    error = cascade.step_covariance[0] / 2
    for _ in range(_FIXED_POINT_ROUNDS):
        information, share = _information(math.sqrt(error + within))
        noise, leverage_share = 1 / information - error, share * cascade.rho**2
        latent = cascade.covariance_with_mean - leverage_share * by_shocks
        observed = latent.mean(axis=1)
        observed[0] += noise
        whitening = causal_root(observed, -1)
        error = whitening[0] ** -2 - noise
    surprise_loading = np.pad(forward_sums(latent, whitening)[1:], ((0, 1), (0, 0)))
    return SteadyStateFilter(
        cascade, math.sqrt(error + within), surprise_loading, 1 / whitening[0], leverage_share
    )


def resized(values: Vector, size: int) -> Vector:
    """Return the values cut, or padded with zeros, to this size."""
    return np.pad(values[:size], (0, max(size - len(values), 0)))


def _node_volatilities(prior_std: float) -> Vector:
    """Return the volatility at each quadrature node, scaled to a mean square of one."""
    return np.exp(prior_std * _NODES - prior_std**2)


def _information(prior_std: float) -> tuple[float, float]:
    """Return a change's Fisher information on the log-volatility, and Var(E[shock | change])."""
    inverses = 1 / _node_volatilities(prior_std)
    z = np.outer(_CHANGES, inverses)
    probabilities = (_WEIGHTS * z * np.exp(-(z**2) / 2)).sum(axis=1)
    node, shock = _posterior(_CHANGES, _NODES, _WEIGHTS, inverses)
    score, share = (
        np.average(values**2, weights=probabilities) for values in (node / prior_std, shock)
    )
    return float(score), float(share)


@inline
def _posterior(
    y: Number, nodes: Vector, weights: Vector, inverses: Vector
) -> tuple[Number, Number]:
    """Return the posterior means of the node and of the shock, given a standardised change.

    Densities are relative to the widest node's, so that an outlier does not underflow.
    """
    total = node = shock = 0.0
    for i in range(len(nodes)):
        exponent = -0.5 * y * y * (inverses[i] * inverses[i] - inverses[-1] * inverses[-1])
        density = weights[i] * inverses[i] * exp(exponent)
        total += density
        node += density * nodes[i]
        shock += density * y * inverses[i]
    return node / total, shock / total


@kernel
def _run(
    changes: Vector,
    nodes: Vector,
    weights: Vector,
    inverses: Vector,
    explained_variance: Vector,
    gain: Vector,
    leverage: Vector,
    means: Vector,
    scales: Vector,
) -> None:
    """Fill `scales` with each day's predicted volatility, and update omega's `means` in place."""
    substeps = len(explained_variance)
    for t in range(len(changes)):
        variance = 0.0
        for j in range(substeps):
            variance += exp(2.0 * (means[t * substeps + j] - explained_variance[j]))
        scales[t] = sqrt(variance / substeps)
        node, shock = _posterior(changes[t] / scales[t], nodes, weights, inverses)
        shock = min(max(shock, -_MAX_STDS), _MAX_STDS)
        ahead = means[(t + 1) * substeps :]
        for k in range(len(gain)):
            ahead[k] += gain[k] * node + leverage[k] * shock
