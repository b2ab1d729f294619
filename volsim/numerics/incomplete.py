"""Moments of samples in which some columns lack some rows. A missing value is NaN."""

from dataclasses import dataclass

import numpy as np

from volsim.numerics.arrays import Flags, Integers, Matrix
from volsim.numerics.matrices import to_correlation

# With fewer rows for each regressor, a regression's noise would pass for correlation.
_ROWS_A_REGRESSOR = 10
_MOST_REGRESSORS = 40  # which keeps the cost linear in the number of columns
_RIDGE = 1e-12  # lets a regression go through on columns that determine one another


def pair_counts(x: Matrix) -> Matrix:
    """Return the number of rows that each two columns both have."""
    present = (~np.isnan(x)).astype(float)
    return np.asarray(present.T @ present)


@np.errstate(invalid="ignore", divide="ignore")
def pairwise_correlation(x: Matrix, centred: bool) -> Matrix:
    """Return each two columns' correlation on the rows that both have, or NaN where it is undefined.

    It is taken about their means on those rows if `centred`, and else about zero. The matrix need
    not be positive definite.
    """
    products, squares = _pair_sums(x, centred)
    return np.asarray(
        np.where(squares * squares.T > 0, products / np.sqrt(squares * squares.T), np.nan)
    )


def _pair_sums(x: Matrix, centred: bool) -> tuple[Matrix, Matrix]:
    """Return the sums of x_i x_j and of x_i^2, over the rows that columns i and j both have."""
    present, values = (~np.isnan(x)).astype(float), np.nan_to_num(x)
    products, squares = values.T @ values, np.square(values).T @ present
    if not centred:
        return products, squares
    sums, counts = values.T @ present, pair_counts(x)
    spread = squares - sums * sums / counts
    return products - sums * sums.T / counts, np.where(spread > _RIDGE * squares, spread, 0.0)


@dataclass(frozen=True)
class _Regression:
    """How one column is regressed on those that precede it in the order of length."""

    weights: Matrix | None
    """The combinations of the longer columns that are its regressors, or None for the columns."""
    beside_closest: Flags
    """Which of its rows the closest longer column has too. They give the residual variance."""


class LongestFirst:
    """Stambaugh's (1997) estimator of second moments from histories that differ in length.

    The columns are taken from the longest to the shortest. Each is regressed on the longer ones over
    its own rows, and its moments follow from theirs, the slopes and the residual variance. So the
    matrix is positive definite, and no entry is affected by a shorter column. Unlike in the
    paper, each regressor is first scaled so that it has its long-run variance on those rows.
    Otherwise a wild spell before a column begins would drive its correlation towards one.

    Where a regressor is itself missing, its fitted value stands in. If there are too many
    regressors, the closest columns and the leading principal components replace them. The sample
    given here settles those choices, which then serve for any values that have the same rows.
    """

    def __init__(self, x: Matrix) -> None:
        self._order: Integers = np.argsort(np.isnan(x).sum(axis=0), kind="stable")
        x = x[:, self._order]
        self._present = present = ~np.isnan(x)
        self._complete = int(present.all(axis=0).sum())
        correlation = np.nan_to_num(pairwise_correlation(x, centred=False))
        evidence = -pair_counts(x) * np.log(np.maximum(1 - correlation**2, _RIDGE))
        scales = np.sqrt(np.nanmean(x * x, axis=0))
        standardised = np.nan_to_num(x / scales)
        components = np.linalg.eigh(standardised.T @ standardised)[1][:, ::-1] / scales[:, None]

        self._regressions = []
        for j in range(self._complete, x.shape[1]):
            rows, closest = present[:, j], np.argsort(-evidence[j, :j], kind="stable")
            count = min(max(int(rows.sum()) // _ROWS_A_REGRESSOR, 2), _MOST_REGRESSORS)
            weights = None
            if j > count:
                chosen = np.arange(j)[:, None] == closest[: count - count // 2]
                weights = np.column_stack([chosen, components[:j, : count // 2]])
            beside_closest = present[rows, closest[0]] if j else rows[rows]
            self._regressions.append(_Regression(weights, beside_closest))

    def second_moments(self, x: Matrix, centred: bool = False) -> Matrix:
        """Return the estimate of E[x x']. What `x` holds in place of a missing value is ignored.

        If the columns are `centred` on their own rows, the regressions take an intercept, since a
        short column's mean differs from a long one's by chance.
        """
        columns, first = x.T[self._order], self._complete
        moments = np.empty((len(columns), len(columns)))
        moments[:first, :first] = columns[:first] @ columns[:first].T / len(x)
        observations = np.where(self._present, columns.T, np.nan)
        variances = _pair_sums(observations, centred)[1] / pair_counts(observations)
        for j, regression in enumerate(self._regressions, start=first):
            rows = self._present[:, j]
            weights = np.eye(j) if regression.weights is None else regression.weights
            on_rows = np.where(variances[:j, j] > 0, variances[:j, j], np.inf)
            scales = np.sqrt(moments.diagonal()[:j] / on_rows)
            regressors = (weights.T * scales) @ columns[:j]
            observed, y = regressors[:, rows], columns[j, rows]
            if centred:
                observed, y = observed - observed.mean(axis=1, keepdims=True), y - y.mean()
            gram = observed @ observed.T
            slopes = np.linalg.solve(
                gram + _RIDGE * np.diag(gram.diagonal() + _RIDGE * (y @ y)), observed @ y
            )
            residuals = y - slopes @ observed
            columns[j] = slopes @ regressors
            columns[j, rows] += residuals
            slopes = weights @ slopes
            moments[j, :j] = moments[:j, j] = moments[:j, :j] @ slopes
            moments[j, j] = moments[j, :j] @ slopes + np.mean(
                residuals[regression.beside_closest] ** 2
            )
        positions = np.argsort(self._order)
        return moments[np.ix_(positions, positions)]


def second_moments_of(x: Matrix, centred: bool = False) -> Matrix:
    """Return the mean of x x' over the rows, by `LongestFirst` if values are missing."""
    return LongestFirst(x).second_moments(x, centred) if np.isnan(x).any() else x.T @ x / len(x)


def correlation_of(x: Matrix) -> Matrix:
    """Return the columns' correlation matrix, by `LongestFirst` if values are missing."""
    if not np.isnan(x).any():
        return np.asarray(np.corrcoef(x.T))
    return to_correlation(second_moments_of(x - np.nanmean(x, axis=0), centred=True))
