"""Kernels that add each day's copula log density to `out`.

They take the variates and the Cholesky factor of each day's correlation, or one for all days, with
the reciprocals of its diagonal on the diagonal. Everything is duals.
"""

from collections.abc import Callable

from volsim.models.distributions.density import Constants
from volsim.models.distributions.student import student_constants, student_log_density
from volsim.numerics.arrays import Cube, Hypercube, Matrix
from volsim.numerics.jit import Number, Numbers, as_duals, exp, inline, kernel, log, value_of
from volsim.numerics.matrices import row_start

_NEGLIGIBLE = 30.0  # in the log of a term, below the largest


@inline
def _squared_distance(factor: Numbers, x: Numbers) -> Number:
    """x' (L L')^-1 x. Overwrites x."""
    total = 0.0
    for i in range(len(x)):
        row, rest = factor[row_start(i) :], x[i]
        for k in range(i):
            rest -= row[k] * x[k]
        x[i] = rest * row[i]
        total += x[i] * x[i]
    return total


@inline
def _log_precision(factor: Numbers, size: int) -> Number:
    """-log det(L L') / 2, with a log for every few rows so that the product cannot overflow."""
    total, product = 0.0, 1.0
    for i in range(1, size):
        product = product * factor[row_start(i) + i]
        if i % 16 == 0 or i == size - 1:
            total, product = total + log(product), 1.0
    return total


def _spherical(
    constants: Callable[[Numbers, int], Constants], at: Callable[[Constants, Number], Number]
) -> Callable[[Matrix, Cube, Cube, Matrix, Matrix], None]:
    """For a log density that is a function of the squared length, up to terms that cancel."""

    @kernel
    def terms(shape: Matrix, variates: Cube, factors: Cube, scratch: Matrix, out: Matrix) -> None:
        x, daily, work = (
            as_duals(variates),
            as_duals(factors),
            as_duals(scratch)[: variates.shape[1]],
        )
        joint, single = constants(as_duals(shape), len(work)), constants(as_duals(shape), 1)
        for t in range(len(x)):
            factor = daily[t % len(daily)]
            total = _log_precision(factor, len(work))
            for i in range(len(work)):
                work[i] = x[t, i]
                total -= at(single, x[t, i] * x[t, i])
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


gaussian_terms = _spherical(_no_constants, _gaussian_log_density)
student_terms = _spherical(_student_constants, student_log_density)


@inline
def _log_sum_exp(logs: Numbers) -> Number:
    top = value_of(logs[0])
    for term in logs:
        top = max(top, value_of(term))
    total = 0.0
    for term in logs:
        if value_of(term) > top - _NEGLIGIBLE:
            total += exp(term - top)
    return log(total) + top


@kernel
def mixture_terms(
    table: Hypercube, weights: Matrix, variates: Cube, factors: Cube, scratch: Matrix, out: Matrix
) -> None:
    """A sum over nodes of the common draw, given which the variates are normal.

    For each factor and node, `table` has p, o and log p, where the normal is p x - o.
    """
    x, daily, nodes, log_weights = (
        as_duals(variates),
        as_duals(factors),
        as_duals(table),
        as_duals(weights),
    )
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
            own = log_weights[k]
            for i in range(size):
                work[i] = nodes[i, k, 0] * x[t, i] - nodes[i, k, 1]
                own += nodes[i, k, 2]
            logs[k] = own - 0.5 * _squared_distance(factor, work)
        as_duals(out)[t] += total + _log_sum_exp(logs)
