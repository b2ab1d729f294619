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
from volsim.models.joint.garches import Garches
from volsim.models.joint.multivariate_garch import is_semi_definite
from volsim.models.joint.recursion import Dynamics, diagonal_vec
from volsim.numerics.arrays import Matrix, Vector
from volsim.numerics.matrices import packed, to_correlation
from volsim.numerics.spectral import (
    floor_eigenvalues,
    nearest_definite,
)

_TIGHTEST = 1 - 1e-6  # keeps the intercept, and so every covariance, positive definite
_SETTLED = 1e-11
_NO_REPAIR = 1e-5
_FAR_CORRELATION = 0.1


class FlexibleGarch(Garches):
    """Flexible GARCH (Ledoit, Santa-Clara and Wolf, 2003): a GARCH equation for each covariance.

        r[t] = mean + std x[t],  where x[t] is normal with covariance H[t]
        H_ij[t] = omega_ij + alpha_ij x_i[t-1] x_j[t-1] + beta_ij H_ij[t-1]

    The diagonals are fitted a factor at a time, and the other entries a pair at a time. Each matrix
    of coefficients then moves to the nearest positive semi-definite one with the same diagonal,
    and a warning says how far. The diagonals are the parameters, with omega in units of the
    sample's variance. The fit's arrays hold each matrix scaled to a unit diagonal, with no standard
    errors. It takes up to 40 factors, and uses the dates that all share.

    Nothing ties the long-run correlations to history's, and a warning says when one is over 0.1
    away. More lags tend to lower them: a cross coefficient is at most the geometric mean of its two
    diagonals, so factors that put their weight on different lags have a covariance that fades fast.
    """

    name: Literal["flexible_garch"] = "flexible_garch"

    @property
    def most_factors(self) -> int:
        return 40

    def fit_dynamics(
        self, standardised: Matrix, calibration: Calibration
    ) -> tuple[Estimate, Matrix]:
        found, size = self.fit_each(standardised, calibration), len(self.names)
        diagonals, warnings = self.diagonals(found.parameters), list(found.warnings)
        shapes = np.tile(np.eye(size), (len(diagonals), 1, 1))
        plain, pairs = calibration.model_copy(update={"standard_errors": "none"}), []
        for i, j in itertools.combinations(range(size), 2):
            subject = f"{self.names[i]} with {self.names[j]}"
            likelihood = self.pair_likelihood(standardised[:, [i, j]], diagonals[:, [i, j]])
            with error_context(subject):
                pairs.append(maximum_likelihood.estimate(likelihood, plain))
            shapes[:, i, j] = shapes[:, j, i] = [*pairs[-1].parameters.values()]
            warnings += [f"{subject}: {text}" for text in pairs[-1].warnings]

        arrays = {"correlation": (standardised.T @ standardised / len(standardised)).tolist()}
        for name, diagonal, shape in zip(self.row_names, diagonals, shapes, strict=True):
            repaired = nearest_shape(shape, diagonal)
            if name == "omega":
                repaired = _TIGHTEST * repaired + (1 - _TIGHTEST) * np.eye(size)
            arrays[name], scale = repaired.tolist(), np.sqrt(np.outer(diagonal, diagonal))
            moved, whole = (repaired - shape) * scale, np.linalg.norm(shape * scale)
            if np.linalg.norm(moved) > _NO_REPAIR * whole:
                warnings.append(
                    f"the pairs' {name} was not positive semi-definite; the repair moved it by "
                    f"{np.linalg.norm(moved) / whole:.2%}, and no entry by over {abs(moved).max():.2g}"
                )
        together = {
            "arrays": arrays,
            "warnings": warnings,
            "converged": found.converged and all(pair.converged for pair in pairs),
            "estimated": found.estimated + sum(pair.estimated for pair in pairs),
        }
        found = found.model_copy(update=together)
        warnings = [*warnings, *self._long_run_warnings(found)]
        return found.model_copy(update={"warnings": warnings}), np.eye(size)

    def _long_run_warnings(self, estimate: Estimate) -> list[str]:
        """A factor with no long-run variance has no long-run correlations, and is left out."""
        kept = np.flatnonzero(np.isfinite(self.long_run_variances(estimate)))
        block = np.ix_(kept, kept)
        omega, *lags = (matrix[block] for matrix in self._coefficients(estimate))
        implied = to_correlation(omega / (1 - np.sum(lags, axis=0)))
        sample = self._matrix(estimate, "correlation")[block]
        gaps = np.triu(abs(implied - sample), 1)
        if not (far := np.count_nonzero(gaps > _FAR_CORRELATION)):
            return []
        i, j = np.unravel_index(gaps.argmax(), gaps.shape)
        fewer = "try p: 1 and q: 1, or " if max(self.orders) > 1 else ""
        return [
            f"the long-run correlation is over {_FAR_CORRELATION} from history's in {far} of "
            f"{math.comb(len(kept), 2)} pairs, at worst {implied[i, j]:.2f} against "
            f"{sample[i, j]:.2f} for {self.names[kept[i]]} with {self.names[kept[j]]}, and "
            f"scenarios drift towards it; {fewer}use bekk or go_garch, which keep history's"
        ]

    def pair_likelihood(self, x: Matrix, diagonals: Matrix) -> Likelihood:
        """Over each cross coefficient as a share of the largest that its diagonal allows."""
        x, names = np.ascontiguousarray(x), self.row_names
        largest, sample = np.sqrt(diagonals.prod(axis=1)), packed(x.T @ x / len(x))
        table = as_constants(np.insert(diagonals, 1, 0.0, axis=1))

        def terms(point: DualParameters) -> Matrix:
            table[:, 1] = largest[:, None] * point.duals(names)
            return diagonal_vec(table, sample).log_densities(x)

        parameters = [Parameter("omega", search=(-_TIGHTEST, _TIGHTEST))]
        parameters += [Parameter(name, search=(0, 1)) for name in names[1:]]
        starts = []
        for news, decay in ((0.9, 0.99), (0.5, 0.9), (1.0, 1.0)):
            shares = np.resize([news, decay], len(names) - 1)
            omega = sample[1] * (1 - shares @ largest[1:]) / largest[0]
            starts.append(dict(zip(names, [omega, *shares], strict=True)))
        absent = {name: 0.0 for name, room in zip(names, largest, strict=True) if not room}
        return Likelihood(terms, parameters, (), starts, absent)

    def _matrix(self, estimate: Estimate, name: str) -> Matrix:
        return stored_array(estimate.arrays, name, len(self.names), len(self.names))

    def _coefficients(self, estimate: Estimate) -> list[Matrix]:
        rows = zip(self.row_names, np.sqrt(self.diagonals(estimate.parameters)), strict=True)
        return [self._matrix(estimate, name) * np.outer(own, own) for name, own in rows]

    def dynamics(self, estimate: Estimate) -> Dynamics:
        table = [packed(matrix) for matrix in self._coefficients(estimate)]
        sample = packed(self._matrix(estimate, "correlation"))
        return diagonal_vec(as_constants(np.array(table)), sample)

    def long_run_variances(self, estimate: Estimate) -> Vector:
        omega, *lags = self.diagonals(estimate.parameters)
        room = 1 - np.sum(lags, axis=0)
        settles = room > 2 * STATIONARITY_MARGIN
        return np.asarray(np.divide(omega, room, out=np.full(len(room), np.inf), where=settles))

    def check_parameters(self, estimate: Estimate) -> None:
        super().check_parameters(estimate)
        for name in ("correlation", *self.row_names) if self.names else ():
            shape = self._matrix(estimate, name)
            even = np.allclose(shape, shape.T) and np.allclose(shape.diagonal(), 1)
            if not even or not is_semi_definite(shape):
                raise ValueError(
                    f"{name} must be symmetric and positive semi-definite, with a unit diagonal"
                )


def nearest_shape(shape: Matrix, diagonal: Vector) -> Matrix:
    """Repair the matrix that has this diagonal, and is `shape` when scaled to a unit one.

    Higham's (2002) alternating projections find the nearest in the Frobenius norm. The result is
    scaled to a unit diagonal again, so it is valid even if they have not quite settled.
    """
    present, repaired = np.ix_(diagonal > 0, diagonal > 0), np.eye(len(shape))
    if not diagonal.any() or is_semi_definite(shape):
        return shape
    wanted = diagonal[diagonal > 0] / diagonal.max()
    matrix = shape[present] * np.sqrt(np.outer(wanted, wanted))
    nearest, _ = nearest_definite(matrix, np.eye(len(matrix), dtype=bool), 0.0, _SETTLED)
    repaired[present] = to_correlation(floor_eigenvalues(nearest, 0.0))
    return repaired
