"""Correlation targeting: long-run matrices that come from sample moments and not from a search."""

from collections.abc import Sequence

import numpy as np

from volsim.core.errors import InputError
from volsim.models.base.state import State, stored_array
from volsim.models.estimation.likelihood import DUAL, as_constants
from volsim.numerics.arrays import Cube, Floats, Matrix
from volsim.numerics.incomplete import pair_counts, pairwise_correlation, second_moments_of
from volsim.numerics.jit import as_duals, kernel, sqrt
from volsim.numerics.matrices import packed, row_start, to_correlation

ONE = np.eye(DUAL)[0]
"""The number one as a dual."""
_SINGULAR = 1e-8
_LEAST_SHRINKAGE = 1e-3
_MATRIX_PRODUCT_FROM = 64  # factors, whose sums of products as duals outgrow the cache
# With this many days for each factor, shrinkage moves no pair by more than so many standard errors.
_AMPLE_DAYS_A_FACTOR, _MOST_ERRORS = 4, 3


def times(factor: Floats, duals: Floats) -> Floats:
    """Return the product of one dual and an array of duals."""
    product: Floats = factor[0] * duals
    product[..., 1:] += duals[..., :1] * factor[1:]
    return product


def second_moments(variates: Cube, unit_diagonal: bool) -> Matrix:
    """Return the mean of x x' over the days, packed, as duals, with a unit diagonal if asked."""
    factors = variates.shape[1]
    if factors >= _MATRIX_PRODUCT_FROM and not variates[..., 1:].any():
        x = np.ascontiguousarray(variates[..., 0])
        moments = x.T @ x / len(x)
        return as_constants(packed(to_correlation(moments) if unit_diagonal else moments))
    sums = np.zeros((row_start(factors), DUAL))
    _sum_products(variates, unit_diagonal, sums, np.empty((factors, DUAL)))
    return sums if unit_diagonal else sums / len(variates)


def shrinkage(x: Matrix) -> float:
    """Return the intensity with which to shrink correlations to their mean (Ledoit and Wolf, 2004).

    It is their sampling variance over their dispersion, as in Schafer and Strimmer (2005). `x` has
    a row for each day and a column for each factor, with NaN where a factor is absent.
    """
    z, pairs = x / np.sqrt(np.nanmean(np.square(x), axis=0)), np.triu_indices(x.shape[1], 1)
    kurtosis, days, z = np.nanmean((z**2) ** 2, axis=0), pair_counts(x), np.nan_to_num(z)
    squares = z**2  # numpy takes any higher power through the far slower pow
    correlations, cross_fourth = (z.T @ z / days)[pairs], (squares.T @ squares / days)[pairs]
    if np.isnan(x).any():  # a pair's own days may be calmer or wilder than either factor's
        correlations = pairwise_correlation(x, centred=False)[pairs]
    cubes = (squares * z).T @ z / days
    cross_cubes = (cubes + cubes.T)[pairs]
    typical_days = np.median(days[pairs])  # so that a newcomer does not shrink the others
    # The variance of z_i z_j - r (z_i^2 + z_j^2) / 2, which is a correlation's influence function.
    sampling_variance = (
        cross_fourth
        - correlations * cross_cubes
        + correlations**2 * (kurtosis[pairs[0]] + kurtosis[pairs[1]] + 2 * cross_fourth) / 4
    )
    dispersion = max(float(correlations.var()), np.finfo(float).tiny)
    intensity = float(
        np.clip(sampling_variance.mean() / typical_days / dispersion, _LEAST_SHRINKAGE, 1)
    )
    if typical_days < _AMPLE_DAYS_A_FACTOR * x.shape[1]:
        return intensity
    # A close hedge is known far better than the average pair, and must survive.
    largest_move = _MOST_ERRORS * (1 - correlations**2) / np.sqrt(days[pairs])
    overshoot = float((intensity * abs(correlations - correlations.mean()) / largest_move).max())
    return intensity / max(1.0, overshoot)


def shrinkage_note(correlation: Matrix, intensity: float, names: Sequence[str]) -> str:
    """Return the warning that reports the shrinkage, and its effect on the most correlated pair."""
    i, j = divmod(int(abs(np.triu(correlation, 1)).argmax()), len(names))
    return (
        f"fitted by composite likelihood, with correlations shrunk {intensity:.2%} of the way to "
        f"their mean; the closest pair, {names[i]} and {names[j]}, went from "
        f"{correlation[i, j]:.4f} to {shrunk(correlation, intensity)[i, j]:.4f}"
    )


def shrunk(matrix: Matrix, intensity: float) -> Matrix:
    """Move the diagonal and the off-diagonal entries each towards their own mean."""
    off_diagonal = ~np.eye(len(matrix), dtype=bool)
    target = np.where(off_diagonal, matrix[off_diagonal].mean(), matrix.diagonal().mean())
    return np.asarray((1 - intensity) * matrix + intensity * target)


def correlation_of_sums(x: Matrix, steps: int) -> Matrix:
    """Return the correlation of what the last of `steps` adds to the covariance of overlapping sums.

    The sums' own correlation would miss the leads and lags that cross their ends.
    """
    padded = np.vstack([np.zeros(x.shape[1]), x - np.nanmean(x, axis=0)])
    levels, absences = np.nancumsum(padded, axis=0), np.isnan(padded).cumsum(axis=0)
    longer, shorter = (
        np.where(absences[span:] == absences[:-span], levels[span:] - levels[:-span], np.nan)
        for span in (steps, steps - 1)
    )
    added = second_moments_of(longer, centred=True) - second_moments_of(shorter, centred=True)
    if added.diagonal().min() <= 0:
        raise InputError(f"a factor's sums stop spreading by {steps} steps; lower `sampling`")
    return to_correlation(added)


def refuse_singular(scores: Matrix, names: Sequence[str], pairs_only: bool) -> None:
    """Raise InputError if two factors move as one or, unless `pairs_only`, if any are collinear."""
    off_diagonal = abs(pairwise_correlation(scores, centred=False) - np.eye(len(names)))
    if off_diagonal.max() > 1 - _SINGULAR:
        first, second = sorted(divmod(int(off_diagonal.argmax()), len(names)))
        raise InputError(
            f"{names[first]} and {names[second]} move as one, so their correlation matrix is "
            "singular; leave one of them out of data.columns"
        )
    if (
        not pairs_only
        and np.linalg.eigvalsh(to_correlation(second_moments_of(scores)))[0] < _SINGULAR
    ):
        raise InputError(
            f"the correlation matrix of {len(names)} factors on {len(scores)} shared dates is "
            "singular; set dependence.estimator: composite, or drop factors that others determine"
        )


def stored_covariance(entries: State, name: str, factors: int) -> Matrix:
    """Read a matrix from a fit, and raise ValueError unless it is symmetric and positive definite."""
    matrix = stored_array(entries, name, factors, factors)
    if not np.allclose(matrix, matrix.T, rtol=0, atol=1e-12) or np.linalg.eigvalsh(matrix)[0] <= 0:
        raise ValueError(f"{name} must be symmetric and positive definite")
    return matrix


def stored_correlation(entries: State, name: str, factors: int) -> Matrix:
    """Read a matrix from a fit, and raise ValueError unless it is a valid correlation matrix."""
    matrix = stored_covariance(entries, name, factors)
    if not np.allclose(matrix.diagonal(), 1, rtol=0, atol=1e-12):
        raise ValueError(f"{name} must have ones on its diagonal")
    return matrix


@kernel
def _sum_products(variates: Cube, unit_diagonal: bool, out: Matrix, scratch: Matrix) -> None:
    """Add each day's x x' to the packed matrix `out`, and scale it to a unit diagonal if asked.

    `variates` is indexed by day and factor, and `scratch` has a row for each factor. All hold
    duals.
    """
    x, sums, scales = as_duals(variates), as_duals(out), as_duals(scratch)
    for t in range(len(x)):
        for i in range(len(scales)):
            for j in range(i + 1):
                sums[row_start(i) + j] += x[t, i] * x[t, j]
    if not unit_diagonal:
        return
    for i in range(len(scales)):
        scales[i] = 1.0 / sqrt(sums[row_start(i) + i])
        for j in range(i + 1):
            sums[row_start(i) + j] *= scales[i] * scales[j]
