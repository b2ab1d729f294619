"""The sampling covariance of a maximum-likelihood estimate."""

from collections.abc import Iterable
from typing import Literal

import numpy as np

from volsim.numerics.arrays import Matrix, Vector
from volsim.numerics.differences import derivative
from volsim.numerics.optimiser import ConstrainedProblem, Optimum
from volsim.numerics.spectral import principal_axes

Formula = Literal["hessian", "opg", "robust"]

# In standard errors. Small enough that the likelihood is quadratic over it, large enough to
# average over the kinks that an absolute residual leaves in the gradient.
_DIFFERENCE_STEP = 0.03
_SINGULAR = 1e-11  # an eigenvalue of a matrix whose diagonal is of order one
_RANK_TOLERANCE = 1e-8  # a singular value of constraint gradients of unit length


class NoCovarianceError(Exception):
    """The likelihood's curvature gives no standard errors; the message says why."""


def covariance(
    objective: ConstrainedProblem,
    optimum: Optimum,
    active_jacobian: Matrix,
    formula: Formula,
    perturbed: Iterable[ConstrainedProblem] = (),
) -> Matrix:
    """Return the covariance matrix of the coordinates at an optimum.

    `active_jacobian` holds the gradient of each binding constraint, and the estimate varies only
    along those constraints. The `formula` "hessian" is the inverse of the observed information H,
    "opg" the inverse of the scores' outer product J, and "robust" the sandwich H^-1 J H^-1 of
    Bollerslev and Wooldridge (1992).

    Each of `perturbed` is the objective under one sampling error of an earlier estimation step. The
    outer products G of their changes in gradient add H^-1 G H^-1 (Murphy and Topel, 1985).
    """
    axes = _whitening_axes(optimum.information, active_jacobian)
    inverse: Matrix = np.eye(axes.shape[1])
    if formula != "opg" and axes.size:
        slopes = [_gradient_slope(objective, optimum.x, axis) for axis in axes.T]
        hessian = -np.array(slopes) @ axes
        hessian = (hessian + hessian.T) / 2
        if not np.isfinite(hessian).all() or np.linalg.eigvalsh(hessian)[0] <= _SINGULAR:
            raise NoCovarianceError("the Hessian is not negative definite at the estimates")
        inverse = np.asarray(np.linalg.inv(hessian))
    whitened_covariance = inverse @ inverse if formula == "robust" else inverse
    for perturbed_objective in perturbed:
        shift = (
            inverse
            @ axes.T
            @ (perturbed_objective.evaluate(optimum.x)[1] - objective.evaluate(optimum.x)[1])
        )
        whitened_covariance = whitened_covariance + np.outer(shift, shift)
    return axes @ whitened_covariance @ axes.T


def _whitening_axes(information: Matrix, active_jacobian: Matrix) -> Matrix:
    """Return directions along the binding constraints in which the information is the identity.

    Differencing along these keeps the Hessian's error from being magnified by its inversion.
    """
    scale = np.where(information.diagonal() > 0, information.diagonal(), 1.0) ** -0.5
    axes = np.diag(scale)
    # A constraint among fixed parameters alone binds no coordinate.
    rows = active_jacobian[active_jacobian.any(axis=1)] * scale
    if len(rows):
        _, singular_values, right_vectors = np.linalg.svd(
            rows / np.linalg.norm(rows, axis=1, keepdims=True)
        )
        axes = axes @ right_vectors[np.count_nonzero(singular_values > _RANK_TOLERANCE) :].T
    whitening, _ = principal_axes(axes.T @ information @ axes, -0.5, _SINGULAR)
    if whitening.shape[1] < axes.shape[1]:
        raise NoCovarianceError("the data do not identify every parameter")
    return np.asarray(axes @ whitening)


def _gradient_slope(objective: ConstrainedProblem, x: Vector, axis: Vector) -> Vector:
    """Return the Hessian times `axis`, by a central difference that stays well inside the bounds."""
    room = np.minimum(x - objective.lower, objective.upper - x)
    moving = (room > 0) & (axis != 0)
    step = min(_DIFFERENCE_STEP, 0.1 * (room[moving] / abs(axis[moving])).min(initial=np.inf))
    return derivative(lambda distance: objective.evaluate(x + distance * axis)[1], step)
