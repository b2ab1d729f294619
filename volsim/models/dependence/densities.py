"""Kernels that add each day's copula log density to `out`.

`variates` is indexed by day and factor. `cholesky_factors` holds the packed Cholesky factor of each
day's correlation, or one for all days, with its diagonal entries stored as their reciprocals. Every
array holds duals.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

from volsim.models.distributions.density import Constants
from volsim.models.distributions.student import student_constants, student_log_density
from volsim.numerics.arrays import Cube, Hypercube, Matrix
from volsim.numerics.jit import Number, Numbers, as_duals, exp, inline, kernel, log, value_of
from volsim.numerics.matrices import row_start

_NEGLIGIBLE = 30.0  # in the log of a term, below the largest


@inline
def _squared_distance(factor: Numbers, x: Numbers) -> Number:
    """Return the squared Mahalanobis distance x' (L L')^-1 x, overwriting x."""
    total = 0.0
    for i in range(len(x)):
        row, remainder = factor[row_start(i) :], x[i]
        for k in range(i):
            remainder -= row[k] * x[k]
        x[i] = remainder * row[i]
        total += x[i] * x[i]
    return total


@inline
def _log_precision(factor: Numbers, size: int) -> Number:
    """Return -log det(L L') / 2, with a log for every few rows so that no product overflows."""
    total, product = 0.0, 1.0
    for i in range(1, size):
        product = product * factor[row_start(i) + i]
        if i % 16 == 0 or i == size - 1:
            total, product = total + log(product), 1.0
    return total


class RadialDensity(NamedTuple):
    """A log density that is a function of the squared distance from zero, as `@inline` code.

    Terms that cancel between the joint and the marginal densities may be left out of it.
    """

    constants: Callable[[Numbers, int], Constants]
    """A function of the shape parameters and the dimension."""
    at: Callable[[Constants, Number], Number]
    """A function of those constants and the squared distance."""


@functools.cache
def radial_terms(density: RadialDensity) -> Callable[[Matrix, Cube, Cube, Matrix, Matrix], None]:
    """Return the kernel for the copula of a radial density."""
    constants, at = density

    @kernel
    def terms(
        shape: Matrix, variates: Cube, cholesky_factors: Cube, scratch: Matrix, out: Matrix
    ) -> None:
        """Add the log densities, given the `shape` parameters and `scratch` with a row a factor."""
        x, daily = as_duals(variates), as_duals(cholesky_factors)
        work = as_duals(scratch)[: variates.shape[1]]
        joint, marginal = constants(as_duals(shape), len(work)), constants(as_duals(shape), 1)
        for t in range(len(x)):
            factor = daily[t % len(daily)]
            total = _log_precision(factor, len(work))
            for i in range(len(work)):
                work[i] = x[t, i]
                total -= at(marginal, x[t, i] * x[t, i])
            as_duals(out)[t] += total + at(joint, _squared_distance(factor, work))

    return terms


@inline
def _no_constants(shape: Numbers, dimension: int) -> Constants:
    return (0.0,)


@inline
def _gaussian_log_density(constants: Constants, squared_radius: Number) -> Number:
    return -0.5 * squared_radius


@inline
def _student_constants(shape: Numbers, dimension: int) -> Constants:
    return student_constants(shape[0], dimension)


GAUSSIAN = RadialDensity(_no_constants, _gaussian_log_density)
STUDENT = RadialDensity(_student_constants, student_log_density)


@inline
def _log_sum_exp(logs: Numbers) -> Number:
    """Return log(sum(exp(logs))) without overflow, skipping negligible terms."""
    largest = value_of(logs[0])
    for term in logs:
        largest = max(largest, value_of(term))
    total = 0.0
    for term in logs:
        if value_of(term) > largest - _NEGLIGIBLE:
            total += exp(term - largest)
    return log(total) + largest


@kernel
def mixture_terms(
    table: Hypercube,
    weights: Matrix,
    variates: Cube,
    cholesky_factors: Cube,
    scratch: Matrix,
    out: Matrix,
) -> None:
    """Add the log densities by quadrature over the common draw, given which the variates are normal.

    For each factor and node, `table` has p, o and log p, where the standard normal is p x - o.
    `weights` holds the nodes' log weights, and `scratch` has a row for each factor and each node.
    """
    x, daily = as_duals(variates), as_duals(cholesky_factors)
    nodes, log_weights = as_duals(table), as_duals(weights)
    size, count = x.shape[1], len(log_weights)
    work, logs = as_duals(scratch)[:size], as_duals(scratch)[size : size + count]
    for t in range(len(x)):
        factor = daily[t % len(daily)]
        total = _log_precision(factor, size)
        for i in range(size):
            for k in range(count):
                z = nodes[i, k, 0] * x[t, i] - nodes[i, k, 1]
                logs[k] = log_weights[k] + nodes[i, k, 2] - 0.5 * z * z
            total -= _log_sum_exp(logs)
        for k in range(count):
            log_term = log_weights[k]
            for i in range(size):
                work[i] = nodes[i, k, 0] * x[t, i] - nodes[i, k, 1]
                log_term += nodes[i, k, 2]
            logs[k] = log_term - 0.5 * _squared_distance(factor, work)
        as_duals(out)[t] += total + _log_sum_exp(logs)
