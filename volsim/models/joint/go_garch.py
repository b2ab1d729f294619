"""Generalised orthogonal GARCH."""

import itertools
import math
from collections.abc import Sequence
from typing import Literal

import numpy as np
import scipy

from volsim.core.errors import InputError
from volsim.models.base.parameters import Calibration, Estimate
from volsim.models.estimation.likelihood import as_constants
from volsim.models.joint.multivariate_garch import whitened
from volsim.models.joint.per_series import PerSeriesGarch
from volsim.models.joint.recursion import GarchDynamics, diagonal_vec
from volsim.numerics.arrays import Cube, Matrix
from volsim.numerics.matrices import packed

_DECAY = 0.95  # of the EWMA of past products; the estimator is consistent for any value
_MOST_SWEEPS = 500
_TOLERANCE = 1e-10  # the sweeps end when no angle is larger, in radians


class GoGarch(PerSeriesGarch):
    """GO-GARCH (van der Weide, 2002): factors are linear combinations of uncorrelated GARCH series.

        r[t] = mean + Z x[t],  where x_k[t] is normal with variance h_k[t]
        h_k[t] = 1 - alpha_k - beta_k + alpha_k x_k[t-1]^2 + beta_k h_k[t-1]

    Z Z' is the sample covariance, which determines Z only up to a rotation. The fit chooses the
    rotation by a method of moments, so that the products x_j x_k of different series are as
    unpredictable as possible. The series are named c1, c2 and so on, starting with the one that
    explains most of the variance of the standardised factors. Standard errors treat the mean and Z
    as known. The model takes up to 30 factors, and is fitted on the dates that all of them share.
    """

    name: Literal["go_garch"] = "go_garch"

    targeted = True

    @property
    def most_factors(self) -> int:
        return 30

    @property
    def series_names(self) -> Sequence[str]:
        return [f"c{k + 1}" for k in range(len(self.names))]

    def fit_dynamics(
        self, standardised: Matrix, calibration: Calibration
    ) -> tuple[Estimate, Matrix]:
        white, root = whitened(standardised)
        rotation = _joint_diagonaliser(_product_autocovariances(white))
        rotation = rotation[:, np.argsort(-np.square(root @ rotation).sum(axis=0))]
        rotation *= np.where((root @ rotation).sum(axis=0) < 0, -1, 1)
        estimate = self.fit_each_series(white @ rotation, calibration)
        if self.diagonals(estimate.parameters)[0].min() <= 0:
            raise InputError("each series' alpha and beta must add up to under one; change `fixed`")
        counted = estimate.model_copy(update={"estimated": estimate.estimated + root.size})
        return counted, root @ rotation

    def dynamics(self, estimate: Estimate) -> GarchDynamics:
        """Return a diagonal VEC whose covariances stay at zero. Any set by a stress fade with beta."""
        table = [
            packed(np.sqrt(np.outer(row, row)) if name.startswith("beta") else np.diag(row))
            for name, row in zip(self.row_names, self.diagonals(estimate.parameters), strict=True)
        ]
        return diagonal_vec(as_constants(np.array(table)), packed(np.eye(len(self.names))))


def _product_autocovariances(white: Matrix) -> Cube:
    """Return the covariance of today's outer product with each entry of an EWMA of earlier ones.

    Each of these matrices is diagonal for the true series. By symmetry that still holds when long
    vectors are shrunk, which keeps a few crashes from deciding the rotation.
    """
    days, size = white.shape
    shrunk = white / np.sqrt(1 + np.square(white).mean(axis=1, keepdims=True))
    products = (shrunk[:, :, None] * shrunk[:, None, :]).reshape(days, -1)
    products -= products.mean(axis=0)
    past = scipy.signal.lfilter([0, 1 - _DECAY], [1, -_DECAY], products, axis=0)
    return np.asarray(products.T @ past).reshape(size, size, -1)


def _joint_diagonaliser(matrices: Cube) -> Matrix:
    """Return the rotation that makes the matrices most nearly diagonal, and rotate them in place.

    It uses the Jacobi sweeps of Cardoso and Souloumiac (1996).
    """
    rotation = np.eye(len(matrices))
    for _ in range(_MOST_SWEEPS):
        largest_angle = 0.0
        for i, j in itertools.combinations(range(len(matrices)), 2):
            diagonal_gap, off_diagonal = matrices[i, i] - matrices[j, j], 2 * matrices[i, j]
            angle = (
                math.atan2(
                    2 * diagonal_gap @ off_diagonal,
                    diagonal_gap @ diagonal_gap - off_diagonal @ off_diagonal,
                )
                / 4
            )
            cos, sin, largest_angle = (
                math.cos(angle),
                math.sin(angle),
                max(largest_angle, abs(angle)),
            )
            for rows in (matrices, matrices.swapaxes(0, 1), rotation.T):
                rows[i], rows[j] = cos * rows[i] + sin * rows[j], cos * rows[j] - sin * rows[i]
        if largest_angle < _TOLERANCE:
            break
    return rotation
