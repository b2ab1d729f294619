"""The sampling covariance of a maximum-likelihood estimate."""

from collections.abc import Iterable
from typing import Literal

import numpy as np

from volsim.numerics.arrays import Matrix, Vector
from volsim.numerics.differences import derivative
from volsim.numerics.optimiser import ConstrainedProblem, Optimum
from volsim.numerics.spectral import (
    principal_axes,
)

Formula = Literal["hessian", "opg", "robust"]

# In standard errors. Small enough that the likelihood is quadratic over it, large enough to
# average over the kinks that an absolute residual leaves in the gradient.
_DIFFERENCE_STEP = 0.03
_SINGULAR = 1e-11


class NoCovarianceError(Exception):
    """The likelihood's curvature gives no standard errors; the message says why."""


def covariance(
    objective: ConstrainedProblem,
    optimum: Optimum,
    held: Matrix,
    formula: Formula,
    shifted: Iterable[ConstrainedProblem] = (),
) -> Matrix:
    """The covariance of the coordinates, given that the constraints with normals `held` bind.

    `hessian` is the inverse of the observed information H, `opg` the inverse of the scores' outer
    product J, and `robust` the sandwich H^-1 J H^-1 of Bollerslev and Wooldridge (1992).

    Each of `shifted` is the objective under one error of an earlier step. The outer products G of
    their changes in gradient add H^-1 G H^-1 (Murphy and Topel, 1985).
    """
    axes = _whitening_axes(optimum.information, held)
    inverse: Matrix = np.eye(axes.shape[1])
    if formula != "opg" and axes.size:
        slopes = [_gradient_slope(objective, optimum.x, axis) for axis in axes.T]
        hessian = -np.array(slopes) @ axes
        hessian = (hessian + hessian.T) / 2
        if not np.isfinite(hessian).all() or np.linalg.eigvalsh(hessian)[0] <= _SINGULAR:
            raise NoCovarianceError("the Hessian is not negative definite at the estimates")
        inverse = np.asarray(np.linalg.inv(hessian))
    found = inverse @ inverse if formula == "robust" else inverse
    for other in shifted:
        moved = inverse @ axes.T @ (other.evaluate(optimum.x)[1] - objective.evaluate(optimum.x)[1])
        found = found + np.outer(moved, moved)
    return axes @ found @ axes.T


def _whitening_axes(information: Matrix, held: Matrix) -> Matrix:
    """Directions along the binding constraints in which the information is the identity.

    Differencing along these keeps the Hessian's error from being magnified by its inversion.
    """
    scale = np.where(information.diagonal() > 0, information.diagonal(), 1.0) ** -0.5
    axes = np.diag(scale)
    if len(held):
        rows = held * scale
        _, sizes, turned = np.linalg.svd(rows / np.linalg.norm(rows, axis=1, keepdims=True))
        axes = axes @ turned[np.count_nonzero(sizes > 1e-8) :].T
    whitening, _ = principal_axes(axes.T @ information @ axes, -0.5, _SINGULAR)
    if whitening.shape[1] < axes.shape[1]:
        raise NoCovarianceError("the data do not identify every parameter")
    return np.asarray(axes @ whitening)


def _gradient_slope(objective: ConstrainedProblem, x: Vector, axis: Vector) -> Vector:
    """A central difference of the exact gradient, kept well inside the bounds."""
    room = np.minimum(x - objective.lower, objective.upper - x)
    moving = (room > 0) & (axis != 0)
    step = min(_DIFFERENCE_STEP, 0.1 * (room[moving] / abs(axis[moving])).min(initial=np.inf))
    return derivative(lambda distance: objective.evaluate(x + distance * axis)[1], step)
