"""Symmetric matrices in kernels, stored as their lower triangle row by row."""

import numpy as np

from volsim.numerics.arrays import Floats
from volsim.numerics.jit import Numbers, inline, sqrt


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
