"""Derivative-free optimisers. Each returns a point for the gradient method to polish."""

from collections.abc import Callable

import numpy as np
import scipy

from volsim.numerics.arrays import Vector
from volsim.numerics.optimiser import ConstrainedProblem, project_feasible

_WORST_COST = 1e100  # not infinity, whose differences would be NaN
_INFEASIBILITY_PENALTY = 1e3  # in log-likelihood for each unit of distance


def _cost(objective: ConstrainedProblem) -> Callable[[Vector], float]:
    """Return the negative log-likelihood as a function that is defined everywhere.

    An infeasible point costs as much as the nearest feasible one, plus a penalty for the distance.
    """

    def cost(x: Vector) -> float:
        if (feasible := project_feasible(objective, x)) is None:
            return _WORST_COST
        penalty = _INFEASIBILITY_PENALTY * float(abs(x - feasible).sum())
        return min(_WORST_COST, penalty - objective.evaluate(feasible)[0])

    return cost


def _rough_standard_errors(objective: ConstrainedProblem, x: Vector) -> Vector:
    """Return a rough standard error for each coordinate, which sets the scale of the search."""
    return np.asarray(np.maximum(np.square(objective.scores(x)).sum(axis=0), 1e-8) ** -0.5)


def nelder_mead(objective: ConstrainedProblem, start: Vector, seed: int) -> Vector:
    """Maximise by the simplex method (Nelder and Mead, 1965), which has no use for the seed."""
    edges = np.diag(
        np.minimum(
            3 * _rough_standard_errors(objective, start), 0.1 * (objective.upper - objective.lower)
        )
    )
    solution = scipy.optimize.minimize(
        _cost(objective),
        start,
        method="Nelder-Mead",
        options={
            "initial_simplex": np.vstack([start, start + edges]),
            "adaptive": True,
            "fatol": 1e-6,
            "maxfev": 1000 * len(start),
        },
    )
    return np.asarray(solution.x)


def differential_evolution(objective: ConstrainedProblem, start: Vector, seed: int) -> Vector:
    """Maximise by differential evolution (Storn and Price, 1997).

    The search is global within the bounds, except that a very distant bound is brought nearer.
    """
    half_width = np.maximum(1, 30 * _rough_standard_errors(objective, start))
    low = np.maximum(objective.lower, start - half_width)
    high = np.minimum(objective.upper, start + half_width)
    solution = scipy.optimize.differential_evolution(
        _cost(objective),
        scipy.optimize.Bounds(low, high),
        rng=np.random.default_rng(seed),
        popsize=10,
        maxiter=400,
        tol=0,
        atol=0.05,
        polish=False,
    )
    return np.asarray(solution.x)


DERIVATIVE_FREE_OPTIMISERS = {
    "nelder_mead": nelder_mead,
    "differential_evolution": differential_evolution,
}
