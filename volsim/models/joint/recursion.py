"""The two covariance recursions, and the loops that filter and simulate either of them.

Each component of a normal mixture has a table of coefficients, whose first row is the intercept,
and a state. The state holds a packed lower triangle for each lag: first the next covariance matrix,
then what the past has already added to the later ones. A Gaussian model is a mixture with one
component.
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
"""How many rows of working space the kernels need."""


@inline
def _diagonal_vec_step(table: Numbers, state: Numbers, x: Numbers, work: Numbers) -> None:
    """Move a diagonal VEC on by a day. After the intercept, the table has each lag's packed A and B."""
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
def _full_bekk_step(table: Numbers, state: Numbers, x: Numbers, work: Numbers) -> None:
    """Replace G with C + A x x' A' + B G B'. After C, the table holds A and B row by row."""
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
def _normal_log_density(covariance: Numbers, x: Vector, work: Numbers) -> Number:
    """Return the log density at x of a normal with mean zero and this packed covariance."""
    factor, reciprocals, z = work[0], work[1][: len(x)], work[2]
    cholesky(covariance, factor, reciprocals)
    distance, inverse_root_determinant = 0.0, 1.0
    for i in range(len(x)):
        explained = 0.0
        for k in range(i):
            explained += factor[row_start(i) + k] * z[k]
        z[i] = (x[i] - explained) * reciprocals[i]
        distance += z[i] * z[i]
        inverse_root_determinant *= reciprocals[i]
    return log(inverse_root_determinant) - 0.5 * (distance + len(x) * LOG_TWO_PI)


@inline
def _mixture_log_density(weights: Numbers, states: Numbers, x: Vector, work: Numbers) -> Number:
    """Return the log density at x of a normal mixture, given each component's state."""
    if len(weights) == 1:
        return _normal_log_density(states[0], x, work)
    logs = work[3]
    for k in range(len(weights)):
        logs[k] = _normal_log_density(states[k], x, work)
    largest, total = logs[0], 0.0  # factored out, so that an outlier does not underflow
    for k in range(1, len(weights)):
        largest = if_negative(largest - logs[k], logs[k], largest)
    for k in range(len(weights)):
        total += weights[k] * exp(logs[k] - largest)
    return log(total) + largest


@inline
def _select_covariance(weights: Vector, states: Numbers, uniform: Number, out: Numbers) -> None:
    """Copy into `out` the covariance of the component that a uniform draw selects."""
    for at in range(len(out)):
        entry, cumulative = states[0, at], 0.0
        for k in range(1, len(weights)):
            cumulative += weights[k - 1]
            entry = if_negative(uniform - cumulative, entry, states[k, at])
        out[at] = entry


@inline
def _portfolio_variance(weights: Vector, covariance: Numbers) -> Number:
    """Return w' G w for these weights and a packed covariance G."""
    total = 0.0
    for i in range(len(weights)):
        for j in range(i + 1):
            total += (1 + (j < i)) * weights[i] * weights[j] * covariance[row_start(i) + j]
    return total


class CovarianceRecursion:
    """The kernels that filter and simulate a model, built from its `@inline` step.

    `step(table, state, x, work)` moves one component's state on by a day, in place.
    """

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
            """Fill in each day's log density and covariances, and move `state` past the last day.

            The last axis of `covariances` may be empty, if only the densities are needed.
            """
            tables, states, work = as_duals(coefficients), as_duals(state), as_duals(scratch)
            for t in range(len(x)):
                as_duals(terms)[t] = _mixture_log_density(as_duals(weights), states, x[t], work)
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
            uniforms: Cube,
            scratch: Cube,
        ) -> None:
            """Turn independent normals into changes, in place. Only a mixture reads `uniforms`."""
            values, work = as_lanes(block), as_lanes(scratch)
            size, groups, steps = values.shape
            factor, reciprocals, x = work[0], work[1][:size], work[2][:size]
            chosen = work[3][: row_start(size)]
            for group in range(groups):
                states = as_lanes(paths[group])
                covariance = chosen if len(weights) > 1 else states[0]
                for t in range(steps):
                    if len(weights) > 1:
                        _select_covariance(weights, states, as_lanes(uniforms)[group, t], chosen)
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
                        values[i, group, t] -= 0.5 * _portfolio_variance(loadings[i], covariance)
                    for k in range(len(tables)):
                        step(tables[k], states[k], x, work)

        self.run, self.advance = run, advance


DIAGONAL_VEC, FULL_BEKK = (
    CovarianceRecursion(_diagonal_vec_step),
    CovarianceRecursion(_full_bekk_step),
)


@dataclass(frozen=True)
class GarchDynamics:
    """A covariance recursion with its coefficients as duals, each indexed first by component."""

    recursion: CovarianceRecursion
    weights: Matrix
    tables: Hypercube
    start: Cube
    """The pre-sample state."""

    def log_densities(self, x: Matrix) -> Matrix:
        """Return each day's log density as a dual, starting from the pre-sample state."""
        return self._run(x, self.start.copy(), np.empty((len(self.weights), len(x), 0)))

    def filter(self, x: Matrix, state: Matrix | None) -> tuple[Vector, Cube, Matrix]:
        """Return each day's log density, the packed covariances, and the last state.

        The covariances include the forecast for the day after the last.
        """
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
        """Return each series' persistence: the spectral radius of its expected variance's recursion.

        In a diagonal VEC, a covariance never decays more slowly than both of its variances, so only
        the variances need to be checked.
        """
        weights, tables = self.weights[:, 0], self.tables[..., 0]
        if self.recursion is FULL_BEKK:
            squares = [
                [np.kron(m, m) for m in table[1:].reshape(2, size, size)] for table in tables
            ]
            rows = [
                [weight * a + (k == other) * b for other, weight in enumerate(weights)]
                for k, (a, b) in enumerate(squares)
            ]
            return np.full(size, abs(np.linalg.eigvals(np.block(rows))).max())
        count, lags, rates = len(weights), tables.shape[1] // 2, []
        for i in range(size):
            diagonal, companion = tables[..., row_start(i) + i], np.eye(lags * count, k=count)
            for lag in range(lags):
                alphas, betas = (
                    np.outer(diagonal[:, 2 * lag + 1], weights),
                    np.diag(diagonal[:, 2 * lag + 2]),
                )
                companion[lag * count : (lag + 1) * count, :count] = alphas + betas
            rates.append(abs(np.linalg.eigvals(companion)).max())
        return np.array(rates)


def diagonal_vec(table: Cube, sample: Vector) -> GarchDynamics:
    """Return a Gaussian diagonal VEC whose pre-sample products and covariances all equal `sample`.

    `sample` is a packed lower triangle.
    """
    each_lag = (table[1::2] + table[2::2]) * sample[:, None]
    start = np.cumsum(each_lag[::-1], axis=0)[::-1].copy()
    start[0] += table[0]
    return GarchDynamics(
        DIAGONAL_VEC, as_constants(np.ones(1)), table[None], start.reshape(1, -1, DUAL)
    )
