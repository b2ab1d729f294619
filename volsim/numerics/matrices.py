"""Symmetric matrices for kernels, *packed* as their lower triangle row by row."""

import numpy as np

from volsim.numerics.arrays import Floats, Matrix, Vector
from volsim.numerics.jit import Numbers, inline, keep_rolled, kernel, packed_row, sqrt


def packed(matrix: Floats) -> Floats:
    """Return the lower triangle of a matrix, row by row. Any further axes are kept."""
    lower: Floats = matrix[np.tril_indices(len(matrix))]
    return lower


def unpacked(triangle: Floats) -> Floats:
    """Return the symmetric matrix that has this packed lower triangle."""
    size = int(np.sqrt(2 * len(triangle)))
    rows, columns = np.tril_indices(size)
    matrix = np.empty((size, size, *triangle.shape[1:]))
    matrix[rows, columns] = matrix[columns, rows] = triangle
    return matrix


def to_correlation(covariance: Floats) -> Floats:
    """Return a covariance matrix scaled to a unit diagonal."""
    scale = np.sqrt(covariance.diagonal())
    correlation: Floats = covariance / np.outer(scale, scale)
    np.fill_diagonal(correlation, 1.0)
    return correlation


@inline
def row_start(row: int) -> int:
    """Return where a row begins in a packed matrix, which is the packed length of that many rows."""
    return row * (row + 1) >> 1


@inline
def cholesky(matrix: Numbers, factor: Numbers, reciprocals: Numbers) -> None:
    """Fill `factor` with a matrix's Cholesky factor, and `reciprocals` with one over its diagonal.

    Both `matrix` and `factor` are packed.
    """
    size = len(reciprocals)
    for j in range(size):
        pivot_row = factor[row_start(j) : row_start(j) + j]
        pivot = matrix[row_start(j) + j]
        for entry in pivot_row:
            pivot -= entry * entry
        factor[row_start(j) + j] = root = sqrt(pivot)
        reciprocals[j] = reciprocal = 1.0 / root
        for i in range(j + 1, size):
            row = packed_row(factor, i)
            remainder = matrix[row_start(i) + j]
            for k in range(j):
                remainder -= row[k] * pivot_row[k]
            row[j] = remainder * reciprocal


@inline
def multiply(factor: Numbers, z: Numbers) -> None:
    """Replace z by L z, where L is the packed lower triangular `factor`."""
    for i in range(len(z) - 1, -1, -1):
        row = packed_row(factor, i)
        total = row[i] * z[i]
        for k in range(i):
            keep_rolled()
            total += row[k] * z[k]
        z[i] = total


def factorised(matrix: Matrix) -> Vector:
    """Return the packed Cholesky factor of a full matrix.

    It does not call LAPACK, whose last bits depend on how many threads it uses.
    """
    factor = np.empty(row_start(len(matrix)))
    _factorise(packed(matrix), factor, np.empty(len(matrix)))
    return factor


@kernel
def _factorise(matrix: Vector, factor: Vector, reciprocals: Vector) -> None:
    cholesky(matrix, factor, reciprocals)
