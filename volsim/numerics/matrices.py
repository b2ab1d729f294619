"""Symmetric matrices in kernels, stored as their lower triangle row by row."""

import numpy as np

from volsim.errors import InputError
from volsim.numerics.arrays import Floats, Matrix, Vector
from volsim.numerics.jit import Numbers, inline, kernel, sqrt

_MOST_PROJECTIONS = 2000
_SMALLEST_EIGENVALUE = 1e-4


def packed(matrix: Floats) -> Floats:
    lower: Floats = matrix[np.tril_indices(len(matrix))]
    return lower


def unpacked(triangle: Floats) -> Floats:
    size = int(np.sqrt(2 * len(triangle)))
    rows, columns = np.tril_indices(size)
    matrix = np.empty((size, size, *triangle.shape[1:]))
    matrix[rows, columns] = matrix[columns, rows] = triangle
    return matrix


def to_correlation(covariance: Floats) -> Floats:
    scale = np.sqrt(covariance.diagonal())
    correlation: Floats = covariance / np.outer(scale, scale)
    np.fill_diagonal(correlation, 1.0)
    return correlation


def with_entries(correlation: Floats, given: Floats) -> tuple[Floats, float]:
    """The nearest correlation matrix that has the entries of `given` that are not NaN.

    Also returns how far any other entry had to move. These are Higham's (2002) alternating projections.
    """
    held = ~np.isnan(given) | np.eye(len(given), dtype=bool)
    wanted = np.where(np.isnan(given), correlation, given)
    matrix, correction = wanted, np.zeros_like(wanted)
    for _ in range(_MOST_PROJECTIONS):
        if np.linalg.eigvalsh(matrix)[0] > _SMALLEST_EIGENVALUE / 2:
            return matrix, float(abs(matrix - wanted).max())
        sizes, axes = np.linalg.eigh(matrix - correction)
        valid = (axes * np.maximum(sizes, _SMALLEST_EIGENVALUE)) @ axes.T
        correction = valid - (matrix - correction)
        matrix = np.where(held, wanted, (valid + valid.T) / 2)
    raise InputError("no correlation matrix has these entries; make them less extreme")


@inline
def row_start(row: int) -> int:
    return row * (row + 1) >> 1


@inline
def cholesky(matrix: Numbers, factor: Numbers, reciprocals: Numbers) -> None:
    """Fill `factor` with the Cholesky factor, and `reciprocals` with one over its diagonal."""
    size = len(reciprocals)
    for j in range(size):
        pivot_row = factor[row_start(j) : row_start(j) + j]
        pivot = matrix[row_start(j) + j]
        for entry in pivot_row:
            pivot -= entry * entry
        factor[row_start(j) + j] = root = sqrt(pivot)
        reciprocals[j] = reciprocal = 1.0 / root
        for i in range(j + 1, size):
            row = factor[row_start(i) :]
            rest = matrix[row_start(i) + j]
            for k in range(j):
                rest -= row[k] * pivot_row[k]
            row[j] = rest * reciprocal


@inline
def multiply(factor: Numbers, z: Numbers) -> None:
    """Replace z by L z."""
    for i in range(len(z) - 1, -1, -1):
        row = factor[row_start(i) :]
        total = row[i] * z[i]
        for k in range(i):
            total += row[k] * z[k]
        z[i] = total


def factorised(matrix: Matrix) -> Vector:
    """Packed. It is not LAPACK's factor, whose last bits depend on how many threads it uses."""
    factor = np.empty(row_start(len(matrix)))
    _factorise(packed(matrix), factor, np.empty(len(matrix)))
    return factor


@kernel
def _factorise(matrix: Vector, factor: Vector, reciprocals: Vector) -> None:
    cholesky(matrix, factor, reciprocals)
