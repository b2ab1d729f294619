"""Symmetric matrices through their eigenvalues: roots, and the repair of a correlation matrix."""

import numpy as np

from volsim.core.errors import InputError
from volsim.numerics.arrays import Flags, Matrix

_MOST_PROJECTIONS = 5000
_SMALLEST_EIGENVALUE = 1e-4  # of a repaired correlation matrix, so that it can be factorised


def principal_axes(
    matrix: Matrix, exponent: float, negligible: float = 0.0
) -> tuple[Matrix, Matrix]:
    """Return the eigenvectors times a power of their eigenvalues, and the eigenvectors as they are.

    Both have a column for each eigenvalue above `negligible`.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(matrix)
    retained = eigenvalues > negligible
    return eigenvectors[:, retained] * eigenvalues[retained] ** exponent, eigenvectors[:, retained]


def matrix_power(matrix: Matrix, exponent: float, negligible: float = 0.0) -> Matrix:
    """Return a power of a positive semi-definite matrix, such as 0.5 for its symmetric root.

    Eigenvalues that are not above `negligible` are left out, as in a pseudo-inverse.
    """
    scaled, eigenvectors = principal_axes(matrix, exponent, negligible)
    return scaled @ eigenvectors.T


def floor_eigenvalues(matrix: Matrix, floor: float) -> Matrix:
    """Return the nearest matrix, in the Frobenius norm, that has no eigenvalue below `floor`."""
    eigenvalues, eigenvectors = np.linalg.eigh(matrix)
    return np.asarray((eigenvectors * np.maximum(eigenvalues, floor)) @ eigenvectors.T)


def nearest_definite(
    target: Matrix, fixed: Flags, floor: float, tolerance: float
) -> tuple[Matrix, bool]:
    """Return the nearest matrix that keeps the `fixed` entries and has no eigenvalue below `floor`.

    These are Higham's (2002) alternating projections. They stop once the smallest eigenvalue is
    within `tolerance` of the floor, and the second result tells whether they got there.
    """
    matrix, correction = target, np.zeros_like(target)
    for _ in range(_MOST_PROJECTIONS):
        if np.linalg.eigvalsh(matrix)[0] > floor - tolerance:
            return matrix, True
        definite = floor_eigenvalues(matrix - correction, floor)
        correction = definite - (matrix - correction)
        matrix = np.where(fixed, target, (definite + definite.T) / 2)
    return matrix, False


def nearest_correlation(matrix: Matrix, overrides: Matrix | None = None) -> tuple[Matrix, float]:
    """Return the nearest valid correlation matrix, and how far any entry had to move to reach it.

    The entries of `overrides` that are not NaN replace those of the matrix, and then stay fixed.
    """
    overrides = np.full_like(matrix, np.nan) if overrides is None else overrides
    fixed = ~np.isnan(overrides) | np.eye(len(overrides), dtype=bool)
    target = np.where(np.isnan(overrides), matrix, overrides)
    repaired, converged = nearest_definite(
        target, fixed, _SMALLEST_EIGENVALUE, _SMALLEST_EIGENVALUE / 2
    )
    if not converged:
        raise InputError("no correlation matrix has these entries; make them less extreme")
    return repaired, float(abs(repaired - target).max())
