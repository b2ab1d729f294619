"""The small quadratic programme that gives each step of the optimiser."""

from dataclasses import dataclass

import numpy as np
import scipy

from volsim.numerics.arrays import Matrix, Vector

# Added to a curvature of unit diagonal, so that a parameter the data cannot identify stays put.
_RIDGE = 1e-11
_SMALLEST_CURVATURE = 1e-8
_PARALLEL = 1e-10  # the cosine below which a move counts as running along a constraint


@dataclass(frozen=True)
class QuadraticStep:
    """The solution of a quadratic programme."""

    direction: Vector
    gain: float
    """The rise in the objective that the quadratic model predicts."""
    multipliers: Vector
    """Each constraint's Lagrange multiplier."""


def best_step(
    gradient: Vector, hessian: Matrix, constraint_jacobian: Matrix, slack: Vector
) -> QuadraticStep:
    """Maximise g'd - d'Bd / 2 subject to A d + slack >= 0, where slack >= 0.

    g is the gradient, B is `hessian` and A is the constraints' Jacobian. This is the primal
    active-set method of Nocedal and Wright (2006), section 16.5.
    """
    size = len(gradient)
    scale = np.maximum(hessian.diagonal(), _SMALLEST_CURVATURE) ** -0.5
    g, b = gradient * scale, hessian * scale * scale[:, None]
    b.flat[:: size + 1] = 1 + _RIDGE
    d = _solve(b, g)
    slack_after = slack + constraint_jacobian @ (d * scale)
    if np.minimum(slack, slack_after).min(initial=1.0) > 0:  # no constraint is in the way
        return QuadraticStep(d * scale, float(g @ d - d @ b @ d / 2), np.zeros(len(slack)))
    rows = constraint_jacobian * scale
    row_norms = np.sqrt(np.einsum("ij,ij->i", rows, rows))

    d = np.zeros(size)
    working_set: list[int] = (slack <= 0).nonzero()[0][:size].tolist()
    multipliers = np.zeros(len(slack))
    for _ in range(4 * (size + len(slack))):
        move, active_multipliers = _constrained_newton(b, g - b @ d, rows[working_set])
        slack_rates = rows @ move
        slack_rates[working_set] = 0
        blocking = (slack_rates < -_PARALLEL * row_norms * np.sqrt(move @ move)).nonzero()[0]
        step_lengths = np.maximum(slack + rows @ d, 0)[blocking] / -slack_rates[blocking]
        if len(working_set) < size and len(step_lengths) and step_lengths.min() < 1:
            d += step_lengths.min() * move
            working_set.append(int(blocking[step_lengths.argmin()]))
            continue
        d += move
        if not working_set or active_multipliers.min() >= 0:
            multipliers[working_set] = active_multipliers
            break
        del working_set[int(active_multipliers.argmin())]
    return QuadraticStep(d * scale, float(g @ d - d @ b @ d / 2), multipliers)


def _constrained_newton(hessian: Matrix, gradient: Vector, rows: Matrix) -> tuple[Vector, Vector]:
    """Return the Newton step d subject to `rows @ d = 0`, and its Lagrange multipliers."""
    size, count = len(gradient), len(rows)
    if not count:
        return _solve(hessian, gradient), gradient[:0]
    system = np.zeros((size + count, size + count))
    system[:size, :size] = hessian
    system[size:, :size] = rows
    system[:size, size:] = -rows.T
    solution = _solve(system, np.concatenate([gradient, np.zeros(count)]))
    return solution[:size], solution[size:]


def _solve(system: Matrix, right: Vector) -> Vector:
    """Solve a linear system by LAPACK directly: numpy's wrapper costs four times the solution."""
    *_, solution, singular = scipy.linalg.lapack.dgesv(system, right)
    # It is singular where two constraints meet at a corner with the same gradient.
    return np.asarray(np.linalg.lstsq(system, right)[0] if singular else solution)
