"""Flexible multivariate GARCH."""

import itertools
import math
from typing import Literal

import numpy as np

from volsim.core.errors import error_context
from volsim.models.base.parameters import Calibration, Estimate, Parameter
from volsim.models.base.state import stored_array
from volsim.models.estimation import maximum_likelihood
from volsim.models.estimation.likelihood import DualParameters, Likelihood, as_constants
from volsim.models.garch.base import STATIONARITY_MARGIN
from volsim.models.joint.multivariate_garch import is_semi_definite
from volsim.models.joint.per_series import PerSeriesGarch
from volsim.models.joint.recursion import GarchDynamics, diagonal_vec
from volsim.numerics.arrays import Matrix, Vector
from volsim.numerics.matrices import packed, to_correlation
from volsim.numerics.spectral import (
    floor_eigenvalues,
    nearest_definite,
)

_MAX_CORRELATION = 1 - 1e-6  # keeps the intercept, and so every covariance, positive definite
_TOLERANCE = 1e-11  # at which the alternating projections have converged
_NEGLIGIBLE_REPAIR = 1e-5  # a smaller relative change in a matrix is not reported
_NOTABLE_GAP = 0.1  # between a long-run correlation and the sample's


class FlexibleGarch(PerSeriesGarch):
    """Flexible GARCH (Ledoit, Santa-Clara and Wolf, 2003): a GARCH equation for each covariance.

        r[t] = mean + std x[t],  where x[t] is normal with covariance H[t]
        H_ij[t] = omega_ij + alpha_ij x_i[t-1] x_j[t-1] + beta_ij H_ij[t-1]

    The variances are fitted one factor at a time, and the covariances one pair at a time. Each
    matrix of coefficients is then replaced by the nearest positive semi-definite matrix with the
    same diagonal, and a warning says how far it moved. The fit lists the diagonal coefficients as
    its parameters, with omega in units of the sample variance. Its `arrays` hold each matrix scaled
    to a unit diagonal, without standard errors. The model takes up to 40 factors, and is fitted on
    the dates that all of them share.

    Nothing ties the long-run correlations to the historical ones, and the fit warns if one differs
    by more than 0.1. More lags tend to lower them. A covariance's coefficient is at most the
    geometric mean of the two variances' coefficients, so the covariance fades fast if two factors
    put their weight on different lags.
    """

    name: Literal["flexible_garch"] = "flexible_garch"

    @property
    def most_factors(self) -> int:
        return 40

    def fit_dynamics(
        self, standardised: Matrix, calibration: Calibration
    ) -> tuple[Estimate, Matrix]:
        estimate, size = self.fit_each_series(standardised, calibration), len(self.names)
        diagonals, warnings = self.diagonals(estimate.parameters), list(estimate.warnings)
        scaled_matrices = np.tile(np.eye(size), (len(diagonals), 1, 1))
        no_errors, pairs = calibration.model_copy(update={"standard_errors": "none"}), []
        for i, j in itertools.combinations(range(size), 2):
            subject = f"{self.names[i]} with {self.names[j]}"
            likelihood = self.pair_likelihood(standardised[:, [i, j]], diagonals[:, [i, j]])
            with error_context(subject):
                pairs.append(maximum_likelihood.estimate(likelihood, no_errors))
            scaled_matrices[:, i, j] = scaled_matrices[:, j, i] = [*pairs[-1].parameters.values()]
            warnings += [f"{subject}: {text}" for text in pairs[-1].warnings]

        arrays = {"correlation": (standardised.T @ standardised / len(standardised)).tolist()}
        for name, diagonal, scaled in zip(self.row_names, diagonals, scaled_matrices, strict=True):
            repaired = repair_semi_definite(scaled, diagonal)
            if name == "omega":
                repaired = _MAX_CORRELATION * repaired + (1 - _MAX_CORRELATION) * np.eye(size)
            arrays[name], scale = repaired.tolist(), np.sqrt(np.outer(diagonal, diagonal))
            adjustment, norm = (repaired - scaled) * scale, np.linalg.norm(scaled * scale)
            if np.linalg.norm(adjustment) > _NEGLIGIBLE_REPAIR * norm:
                warnings.append(
                    f"the pairs' {name} was not positive semi-definite; the repair moved it by "
                    f"{np.linalg.norm(adjustment) / norm:.2%}, and no entry by over "
                    f"{abs(adjustment).max():.2g}"
                )
        update = {
            "arrays": arrays,
            "warnings": warnings,
            "converged": estimate.converged and all(pair.converged for pair in pairs),
            "estimated": estimate.estimated + sum(pair.estimated for pair in pairs),
        }
        estimate = estimate.model_copy(update=update)
        warnings = [*warnings, *self._long_run_warnings(estimate)]
        return estimate.model_copy(update={"warnings": warnings}), np.eye(size)

    def _long_run_warnings(self, estimate: Estimate) -> list[str]:
        """Return a warning if the implied long-run correlations are far from the sample's.

        A factor with no long-run variance has no long-run correlations, and is left out.
        """
        stationary = np.flatnonzero(np.isfinite(self.long_run_variances(estimate)))
        block = np.ix_(stationary, stationary)
        omega, *lags = (matrix[block] for matrix in self._coefficients(estimate))
        implied = to_correlation(omega / (1 - np.sum(lags, axis=0)))
        sample = self._matrix(estimate, "correlation")[block]
        gaps = np.triu(abs(implied - sample), 1)
        if not (far := np.count_nonzero(gaps > _NOTABLE_GAP)):
            return []
        i, j = np.unravel_index(gaps.argmax(), gaps.shape)
        fewer_lags = "try p: 1 and q: 1, or " if max(self.orders) > 1 else ""
        return [
            f"the long-run correlation is over {_NOTABLE_GAP} from history's in {far} of "
            f"{math.comb(len(stationary), 2)} pairs, at worst {implied[i, j]:.2f} against "
            f"{sample[i, j]:.2f} for {self.names[stationary[i]]} with {self.names[stationary[j]]}, and "
            f"scenarios drift towards it; {fewer_lags}use bekk or go_garch, which keep history's"
        ]

    def pair_likelihood(self, x: Matrix, diagonals: Matrix) -> Likelihood:
        """Return the likelihood of a pair's cross coefficients, given the two univariate fits.

        Each parameter is a cross coefficient over the largest value that it may take, which is the
        geometric mean of its two `diagonals`.
        """
        x, names = np.ascontiguousarray(x), self.row_names
        largest, sample = np.sqrt(diagonals.prod(axis=1)), packed(x.T @ x / len(x))
        table = as_constants(np.insert(diagonals, 1, 0.0, axis=1))

        def terms(point: DualParameters) -> Matrix:
            table[:, 1] = largest[:, None] * point.duals(names)
            return diagonal_vec(table, sample).log_densities(x)

        parameters = [Parameter("omega", search=(-_MAX_CORRELATION, _MAX_CORRELATION))]
        parameters += [Parameter(name, search=(0, 1)) for name in names[1:]]
        starts = []
        for alpha, beta in ((0.9, 0.99), (0.5, 0.9), (1.0, 1.0)):
            shares = np.resize([alpha, beta], len(names) - 1)
            omega = sample[1] * (1 - shares @ largest[1:]) / largest[0]
            starts.append(dict(zip(names, [omega, *shares], strict=True)))
        absent = {name: 0.0 for name, bound in zip(names, largest, strict=True) if not bound}
        return Likelihood(terms, parameters, (), starts, absent)

    def _matrix(self, estimate: Estimate, name: str) -> Matrix:
        """Return a square matrix from the estimate's arrays."""
        return stored_array(estimate.arrays, name, len(self.names), len(self.names))

    def _coefficients(self, estimate: Estimate) -> list[Matrix]:
        """Return the coefficient matrix for each of `row_names`, with its diagonal restored."""
        rows = zip(self.row_names, np.sqrt(self.diagonals(estimate.parameters)), strict=True)
        return [self._matrix(estimate, name) * np.outer(roots, roots) for name, roots in rows]

    def dynamics(self, estimate: Estimate) -> GarchDynamics:
        table = [packed(matrix) for matrix in self._coefficients(estimate)]
        sample = packed(self._matrix(estimate, "correlation"))
        return diagonal_vec(as_constants(np.array(table)), sample)

    def long_run_variances(self, estimate: Estimate) -> Vector:
        omega, *lags = self.diagonals(estimate.parameters)
        gap = 1 - np.sum(lags, axis=0)
        stationary = gap > 2 * STATIONARITY_MARGIN
        return np.asarray(np.divide(omega, gap, out=np.full(len(gap), np.inf), where=stationary))

    def check_parameters(self, estimate: Estimate) -> None:
        super().check_parameters(estimate)
        for name in ("correlation", *self.row_names) if self.names else ():
            matrix = self._matrix(estimate, name)
            well_formed = np.allclose(matrix, matrix.T) and np.allclose(matrix.diagonal(), 1)
            if not well_formed or not is_semi_definite(matrix):
                raise ValueError(
                    f"{name} must be symmetric and positive semi-definite, with a unit diagonal"
                )


def repair_semi_definite(scaled: Matrix, diagonal: Vector) -> Matrix:
    """Return the nearest positive semi-definite coefficient matrix with the same diagonal.

    Both `scaled` and the result are scaled to a unit diagonal, while the distance is that between
    the matrices with the given `diagonal`, in the Frobenius norm. Higham's (2002) alternating
    projections minimise it. The result is valid even if they have not quite converged.
    """
    positive, repaired = np.ix_(diagonal > 0, diagonal > 0), np.eye(len(scaled))
    if not diagonal.any() or is_semi_definite(scaled):
        return scaled
    relative = diagonal[diagonal > 0] / diagonal.max()
    matrix = scaled[positive] * np.sqrt(np.outer(relative, relative))
    nearest, _ = nearest_definite(matrix, np.eye(len(matrix), dtype=bool), 0.0, _TOLERANCE)
    repaired[positive] = to_correlation(floor_eigenvalues(nearest, 0.0))
    return repaired
