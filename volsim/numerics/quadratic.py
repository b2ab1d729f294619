"""The small quadratic programme at the heart of each optimiser step."""

from dataclasses import dataclass

import numpy as np
import scipy

from volsim.numerics.arrays import Matrix, Vector

# Added to a curvature of unit diagonal, so that a parameter the data cannot identify stays put.
_RIDGE = 1e-11
_SMALLEST_CURVATURE = 1e-8
_PARALLEL = 1e-10


@dataclass(frozen=True)
class Step:
    direction: Vector
    gain: float
    """The rise in the objective that the quadratic model predicts."""
    multipliers: Vector
    """Each constraint's Lagrange multiplier."""


def best_step(
    gradient: Vector, hessian: Matrix, constraint_jacobian: Matrix, slack: Vector
) -> Step:
    """Maximise g'd - d'Bd / 2 subject to normals @ d + slack >= 0, where slack >= 0.

    This is the primal active-set method of Nocedal and Wright (2006), section 16.5.
    """
    size = len(gradient)
    scale = np.maximum(hessian.diagonal(), _SMALLEST_CURVATURE) ** -0.5
    g, b = gradient * scale, hessian * scale * scale[:, None]
    b.flat[:: size + 1] = 1 + _RIDGE
    d = _solve(b, g)
    if (
        np.minimum(slack, slack + constraint_jacobian @ (d * scale)).min(initial=1.0) > 0
    ):  # nothing is in the way
        return Step(d * scale, float(g @ d - d @ b @ d / 2), np.zeros(len(slack)))
    rows = constraint_jacobian * scale
    lengths = np.sqrt(np.einsum("ij,ij->i", rows, rows))

    d = np.zeros(size)
    binding: list[int] = (slack <= 0).nonzero()[0][:size].tolist()
    multipliers = np.zeros(len(slack))
    for _ in range(4 * (size + len(slack))):
        move, active_multipliers = _constrained_newton(b, g - b @ d, rows[binding])
        closing = rows @ move
        closing[binding] = 0
        nearing = (closing < -_PARALLEL * lengths * np.sqrt(move @ move)).nonzero()[0]
        reach = np.maximum(slack + rows @ d, 0)[nearing] / -closing[nearing]
        if len(binding) < size and len(reach) and reach.min() < 1:
            d += reach.min() * move
            binding.append(int(nearing[reach.argmin()]))
            continue
        d += move
        if not binding or active_multipliers.min() >= 0:
            multipliers[binding] = active_multipliers
            break
        del binding[int(active_multipliers.argmin())]
    return Step(d * scale, float(g @ d - d @ b @ d / 2), multipliers)


def _constrained_newton(hessian: Matrix, gradient: Vector, rows: Matrix) -> tuple[Vector, Vector]:
    """The Newton step along `rows @ d = 0`, and the Lagrange multipliers."""
    size, count = len(gradient), len(rows)
    if not count:
        return _solve(hessian, gradient), gradient[:0]
    system = np.zeros((size + count, size + count))
    system[:size, :size], system[size:, :size], system[:size, size:] = hessian, rows, -rows.T
    solution = _solve(system, np.concatenate([gradient, np.zeros(count)]))
    return solution[:size], solution[size:]


def _solve(system: Matrix, right: Vector) -> Vector:
    """LAPACK directly, since at this size numpy's wrapper costs four times the solution."""
    *_, solution, singular = scipy.linalg.lapack.dgesv(system, right)
    # It is singular where two constraints meet at a corner with the same normal.
    return np.asarray(np.linalg.lstsq(system, right)[0] if singular else solution)
