"""Searches that use no gradient. Each returns a point for the gradient method to polish."""

from collections.abc import Callable

import numpy as np
import scipy

from volsim.numerics.arrays import Vector
from volsim.numerics.optimiser import ConstrainedProblem, project_feasible

_WORST = 1e100  # not infinity, whose differences would be NaN


def _cost(objective: ConstrainedProblem) -> Callable[[Vector], float]:
    """An infeasible point scores as the nearest feasible one, less a penalty for the distance."""

    def cost(x: Vector) -> float:
        if (feasible := project_feasible(objective, x)) is None:
            return _WORST
        return min(_WORST, 1e3 * float(abs(x - feasible).sum()) - objective.evaluate(feasible)[0])

    return cost


def _errors(objective: ConstrainedProblem, x: Vector) -> Vector:
    """A rough standard error for each coordinate, which sets the scale of the search."""
    return np.asarray(np.maximum(np.square(objective.scores(x)).sum(axis=0), 1e-8) ** -0.5)


def nelder_mead(objective: ConstrainedProblem, start: Vector, seed: int) -> Vector:
    """The simplex method (Nelder and Mead, 1965). It draws no random numbers."""
    edges = np.diag(
        np.minimum(3 * _errors(objective, start), 0.1 * (objective.upper - objective.lower))
    )
    found = scipy.optimize.minimize(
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
    return np.asarray(found.x)


def differential_evolution(objective: ConstrainedProblem, start: Vector, seed: int) -> Vector:
    """A global search (Storn and Price, 1997) over the bounds, where they are not absurdly far."""
    reach = np.maximum(1, 30 * _errors(objective, start))
    low, high = (
        np.maximum(objective.lower, start - reach),
        np.minimum(objective.upper, start + reach),
    )
    found = scipy.optimize.differential_evolution(
        _cost(objective),
        scipy.optimize.Bounds(low, high),
        rng=np.random.default_rng(seed),
        popsize=10,
        maxiter=400,
        tol=0,
        atol=0.05,
        polish=False,
    )
    return np.asarray(found.x)


EXPLORERS = {"nelder_mead": nelder_mead, "differential_evolution": differential_evolution}
