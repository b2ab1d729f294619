"""The two covariance recursions, and the loops that filter and simulate either of them.

Each component of a normal mixture has a table of coefficients, whose first row is the intercept,
and a state. The state is one packed triangle a lag: the next covariance, then what the past has
already added to the later ones. A Gaussian model is a mixture of one.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from volsim.models.estimation.likelihood import DUAL, as_constants
from volsim.numerics.arrays import Cube, Hypercube, Integers, Matrix, Vector
from volsim.numerics.jit import (
    Number,
    Numbers,
    as_duals,
    as_lanes,
    exp,
    if_negative,
    inline,
    kernel,
    log,
    value_of,
)
from volsim.numerics.matrices import cholesky, row_start
from volsim.numerics.special import LOG_TWO_PI

SCRATCH_ROWS = 4


@inline
def _entrywise_step(table: Numbers, state: Numbers, x: Numbers, work: Numbers) -> None:
    """The diagonal VEC. After the intercept, the table holds each lag's packed A and B."""
    size, lags = table.shape[1], len(table) >> 1
    for i in range(len(x)):
        for j in range(i + 1):
            at = row_start(i) + j
            news, today = x[i] * x[j], state[at]
            for lag in range(lags):
                total = table[2 * lag + 1, at] * news + table[2 * lag + 2, at] * today
                if lag + 1 < lags:
                    total += state[(lag + 1) * size + at]
                state[lag * size + at] = total
            state[at] += table[0, at]


@inline
def _sandwich_step(table: Numbers, state: Numbers, x: Numbers, work: Numbers) -> None:
    """C + A x x' A' + B G B'. After the intercept, the table holds A and B row by row."""
    size, a, b, ax, bg = len(x), table[1], table[2], work[0], work[1]
    for i in range(size):
        ax[i] = 0.0
        for j in range(size):
            ax[i] += a[i * size + j] * x[j]
            total = 0.0
            for k in range(size):
                total += b[i * size + k] * state[row_start(max(j, k)) + min(j, k)]
            bg[i * size + j] = total
    for i in range(size):
        for j in range(i + 1):
            entry = table[0, row_start(i) + j] + ax[i] * ax[j]
            for k in range(size):
                entry += bg[i * size + k] * b[j * size + k]
            state[row_start(i) + j] = entry


@inline
def _log_normal(covariance: Numbers, x: Vector, work: Numbers) -> Number:
    factor, reciprocals, z = work[0], work[1][: len(x)], work[2]
    cholesky(covariance, factor, reciprocals)
    distance, height = 0.0, 1.0
    for i in range(len(x)):
        explained = 0.0
        for k in range(i):
            explained += factor[row_start(i) + k] * z[k]
        z[i] = (x[i] - explained) * reciprocals[i]
        distance += z[i] * z[i]
        height *= reciprocals[i]
    return log(height) - 0.5 * (distance + len(x) * LOG_TWO_PI)


@inline
def _log_mixture(weights: Numbers, states: Numbers, x: Vector, work: Numbers) -> Number:
    if len(weights) == 1:
        return _log_normal(states[0], x, work)
    logs = work[3]
    for k in range(len(weights)):
        logs[k] = _log_normal(states[k], x, work)
    largest, total = logs[0], 0.0  # it is taken out, so that an outlier does not underflow
    for k in range(1, len(weights)):
        largest = if_negative(largest - logs[k], logs[k], largest)
    for k in range(len(weights)):
        total += weights[k] * exp(logs[k] - largest)
    return log(total) + largest


@inline
def _picked(weights: Vector, states: Numbers, pick: Number, out: Numbers) -> None:
    """The covariance of the component in whose share of (0, 1) `pick` lies."""
    for at in range(len(out)):
        entry, edge = states[0, at], 0.0
        for k in range(1, len(weights)):
            edge += weights[k - 1]
            entry = if_negative(pick - edge, entry, states[k, at])
        out[at] = entry


@inline
def _variance(weights: Vector, covariance: Numbers) -> Number:
    total = 0.0
    for i in range(len(weights)):
        for j in range(i + 1):
            total += (1 + (j < i)) * weights[i] * weights[j] * covariance[row_start(i) + j]
    return total


class Recursion:
    """The kernels around one step."""

    def __init__(self, step: Callable[[Numbers, Numbers, Numbers, Numbers], None]) -> None:
        @kernel
        def run(
            weights: Matrix,
            coefficients: Hypercube,
            state: Cube,
            x: Matrix,
            terms: Matrix,
            covariances: Cube,
            scratch: Cube,
        ) -> None:
            """Fill in each day's log density, and as many entries of its covariances as fit."""
            tables, states, work = as_duals(coefficients), as_duals(state), as_duals(scratch)
            for t in range(len(x)):
                as_duals(terms)[t] = _log_mixture(as_duals(weights), states, x[t], work)
                for k in range(len(tables)):
                    for at in range(covariances.shape[2]):
                        covariances[k, t, at] = value_of(states[k, at])
                    step(tables[k], states[k], x[t], work)

        @kernel
        def advance(
            weights: Vector,
            tables: Cube,
            mean: Vector,
            loadings: Matrix,
            drifted: Integers,
            paths: Hypercube,
            block: Hypercube,
            picks: Cube,
            scratch: Cube,
        ) -> None:
            """Turn independent normals into changes. Only a mixture reads the uniform `picks`."""
            values, work = as_lanes(block), as_lanes(scratch)
            size, groups, steps = values.shape
            factor, reciprocals, x = work[0], work[1][:size], work[2][:size]
            chosen = work[3][: row_start(size)]
            for group in range(groups):
                states = as_lanes(paths[group])
                covariance = chosen if len(weights) > 1 else states[0]
                for t in range(steps):
                    if len(weights) > 1:
                        _picked(weights, states, as_lanes(picks)[group, t], chosen)
                    cholesky(covariance, factor, reciprocals)
                    for i in range(size):
                        total = 0.0
                        for j in range(i + 1):
                            total += factor[row_start(i) + j] * values[j, group, t]
                        x[i] = total
                    for i in range(size):
                        change = mean[i]
                        for j in range(size):
                            change += loadings[i, j] * x[j]
                        values[i, group, t] = change
                    for i in drifted:
                        values[i, group, t] -= 0.5 * _variance(loadings[i], covariance)
                    for k in range(len(tables)):
                        step(tables[k], states[k], x, work)

        self.run, self.advance = run, advance


ENTRYWISE, SANDWICH = Recursion(_entrywise_step), Recursion(_sandwich_step)


@dataclass(frozen=True)
class Dynamics:
    """A recursion with its numbers, as duals, each indexed first by the mixture's component."""

    recursion: Recursion
    weights: Matrix
    tables: Hypercube
    start: Cube
    """The state before the sample."""

    def log_densities(self, x: Matrix) -> Matrix:
        return self._run(x, self.start.copy(), np.empty((len(self.weights), len(x), 0)))

    def filter(self, x: Matrix, state: Matrix | None) -> tuple[Vector, Cube, Matrix]:
        """Each day's log density, the packed covariances of one day more, and the last state."""
        carried, entries = self.start.copy(), row_start(x.shape[1])
        if state is not None:
            carried[..., 0] = state
        covariances = np.empty((len(self.weights), len(x) + 1, entries))
        terms = self._run(x, carried, covariances)
        covariances[:, -1] = carried[:, :entries, 0]
        return terms[:, 0], covariances, carried[..., 0]

    def _run(self, x: Matrix, state: Cube, covariances: Cube) -> Matrix:
        terms = np.empty((len(x), DUAL))
        scratch = np.empty((SCRATCH_ROWS, x.shape[1] ** 2 + len(self.weights), DUAL))
        self.recursion.run(self.weights, self.tables, state, x, terms, covariances, scratch)
        return terms

    def decay_rates(self, size: int) -> Vector:
        """For each series, the spectral radius of the map that moves its expected variance on.

        Entry by entry, a covariance never decays more slowly than both of its variances.
        """
        weights, tables = self.weights[:, 0], self.tables[..., 0]
        if self.recursion is SANDWICH:
            squares = [[np.kron(m, m) for m in own[1:].reshape(2, size, size)] for own in tables]
            rows = [
                [weight * a + (k == other) * b for other, weight in enumerate(weights)]
                for k, (a, b) in enumerate(squares)
            ]
            return np.full(size, abs(np.linalg.eigvals(np.block(rows))).max())
        count, lags, rates = len(weights), tables.shape[1] // 2, []
        for i in range(size):
            own, move = tables[..., row_start(i) + i], np.eye(lags * count, k=count)
            for lag in range(lags):
                news, decay = np.outer(own[:, 2 * lag + 1], weights), np.diag(own[:, 2 * lag + 2])
                move[lag * count : (lag + 1) * count, :count] = news + decay
            rates.append(abs(np.linalg.eigvals(move)).max())
        return np.array(rates)


def diagonal_vec(table: Cube, sample: Vector) -> Dynamics:
    """A Gaussian one, before whose sample all squares and covariances are the packed `sample`."""
    each_lag = (table[1::2] + table[2::2]) * sample[:, None]
    start = np.cumsum(each_lag[::-1], axis=0)[::-1].copy()
    start[0] += table[0]
    return Dynamics(ENTRYWISE, as_constants(np.ones(1)), table[None], start.reshape(1, -1, DUAL))
