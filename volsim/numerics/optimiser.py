"""Maximum likelihood by feasible sequential quadratic programming.

`hessian` always means an approximation to the negative Hessian. It starts as the outer product of
the observations' scores (Berndt, Hall, Hall and Hausman, 1974) and is refined by BFGS. That start
makes the method invariant to linear changes of the coordinates, and it needs about half the
evaluations of a general-purpose optimiser.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from volsim.numerics.arrays import Matrix, Vector
from volsim.numerics.quadratic import QuadraticStep, best_step

# Gains are in log-likelihood: a gain of g puts the optimum sqrt(2 g) standard errors away.
CONVERGED_GAIN = 1e-4
_FINAL_GAIN = 1e-12
_ROUNDING = 1e-12  # of a log-likelihood, relative to its size
_MOST_STEPS = 300
_MOST_KINKS = 6
_KINK_DISTANCE = 0.003  # standard errors
_MOST_BACKTRACKS = 25
_ARMIJO = 1e-4  # the share of the predicted rise that a step must achieve
_ON_CONSTRAINT = 1e-9  # the slack below which a constraint is active
_MOST_PROJECTIONS = 12
_ON_BOUND = 1e-14  # what rounding may leave between a coordinate and its bound
# A start this close to the optimum in log-likelihood shows a flat surface, which may have a higher one.
_MULTISTART_GAP = 15.0
_FEWEST_COARSE_STEPS, _MOST_COARSE_STEPS = 3, 40
_COARSE_GAIN = 0.01
_GAIN_MULTIPLE = 10.0  # on a curved ridge, a search gains several times what its next step predicts


class ConstrainedProblem(Protocol):
    """A log-likelihood over coordinates of order one, with bounds and smooth constraints."""

    lower: Vector
    upper: Vector

    def evaluate(self, x: Vector) -> tuple[float, Vector]:
        """Return the log-likelihood, which is -inf where it is not defined, and its gradient."""

    def scores(self, x: Vector) -> Matrix:
        """Return the gradient of each observation's log-likelihood, one in each row."""

    def slack(self, x: Vector) -> Vector:
        """Return the value of each constraint, which holds where that is not negative."""

    def constraint_jacobian(self, x: Vector) -> Matrix:
        """Return the gradient of each constraint, one in each row."""


@dataclass(frozen=True)
class Optimum:
    """The point where a search ended, with the log-likelihood and its gradient there."""

    x: Vector
    value: float
    gradient: Vector
    gain: float
    """The log-likelihood that one more step would add, given the gradient and scores at `x`."""
    information: Matrix
    """The outer product of the scores at `x`."""

    @property
    def converged(self) -> bool:
        return self.gain < CONVERGED_GAIN

    def outranks(self, other: "Optimum") -> bool:
        """Tell whether this is the better optimum. In a near tie, one that converged wins."""
        return self.value + 0.01 * self.converged > other.value + 0.01 * other.converged + 1e-6


def maximise(
    objective: ConstrainedProblem, starts: Sequence[Vector], every_start: bool
) -> Optimum | None:
    """Search from the best start, and from others if asked to or if the surface looks flat.

    Returns None when no start is feasible and has a finite likelihood.
    """
    best: Optimum | None = None
    for value, x in ranked_starts(objective, starts):
        settled = best is not None and best.converged and best.value - value > _MULTISTART_GAP
        if settled and not every_start:
            break
        optimum = local_search(objective, x)
        if best is None or optimum.outranks(best):
            best = optimum
    return best


def ranked_starts(
    objective: ConstrainedProblem, starts: Sequence[Vector]
) -> list[tuple[float, Vector]]:
    """Return each start's log-likelihood and its feasible projection, the best first."""
    feasible = [x for start in starts if (x := project_feasible(objective, start)) is not None]
    # The likeliest start is evaluated last, so the objective still has it when the search begins.
    scored = [(objective.evaluate(x)[0], x) for x in reversed(feasible)]
    return sorted((pair for pair in scored if np.isfinite(pair[0])), key=lambda pair: -pair[0])


def local_search(objective: ConstrainedProblem, x: Vector) -> Optimum:
    """Take quasi-Newton steps from a feasible point until none raises the log-likelihood."""
    value, gradient = objective.evaluate(x)
    hessian, just_reset = outer_product(objective.scores(x)), True
    for _ in range(_MOST_STEPS):
        step = _quadratic_step(objective, x, gradient, hessian)
        multipliers = step.multipliers[2 * len(x) :]
        constraint_term = None
        if multipliers.any():
            constraint_term = multipliers @ objective.constraint_jacobian(x)
        accepted = None
        if step.gain > _FINAL_GAIN:
            accepted = _line_search(objective, x, value, gradient, step, hessian)
        if accepted:
            new_x, value, new_gradient = accepted
            gradient_change = gradient - new_gradient
            if constraint_term is not None:  # a curved constraint adds to the Lagrangian's Hessian
                new_term = multipliers @ objective.constraint_jacobian(new_x)
                gradient_change += constraint_term - new_term
            hessian, just_reset = _bfgs(hessian, new_x - x, gradient_change), False
            x, gradient = new_x, new_gradient
            continue
        optimum = check_optimality(objective, x)
        if optimum.converged or just_reset:
            return optimum
        gradient, hessian, just_reset = optimum.gradient, optimum.information, True
    return check_optimality(objective, x)


def coarse_search(
    objective: ConstrainedProblem, x: Vector, hessian: Matrix, incumbent: float
) -> tuple[float, Vector]:
    """Search roughly from `x` with a given Hessian, and return the log-likelihood and the point.

    The search stops early once it is unlikely to exceed the log-likelihood `incumbent`.
    """
    value, gradient = objective.evaluate(x)
    if not np.isfinite(value):
        return value, x
    for steps in range(_MOST_COARSE_STEPS):
        step = _quadratic_step(objective, x, gradient, hessian)
        hopeless = steps >= _FEWEST_COARSE_STEPS and value + _GAIN_MULTIPLE * step.gain < incumbent
        if hopeless or step.gain < _COARSE_GAIN:
            break
        if not (accepted := _line_search(objective, x, value, gradient, step, hessian)):
            break
        new_x, value, new_gradient = accepted
        hessian = _bfgs(hessian, new_x - x, gradient - new_gradient)
        x, gradient = new_x, new_gradient
    return value, x


def check_optimality(objective: ConstrainedProblem, x: Vector) -> Optimum:
    """Check the first-order conditions at `x`, without relying on the search's BFGS Hessian.

    An absolute residual puts kinks into a likelihood, and the maximum is often on one. Any convex
    combination of the gradients on its two sides is a subgradient there (Clarke, 1975), and the
    smallest one counts.
    """
    value, gradient = objective.evaluate(x)
    information = outer_product(objective.scores(x))
    step = _quadratic_step(objective, x, gradient, information)
    for _ in range(_MOST_KINKS):
        if not step.gain >= CONVERGED_GAIN:
            break
        beyond = project_feasible(
            objective, x + step.direction * _KINK_DISTANCE / np.sqrt(2 * step.gain)
        )
        gradient_beyond = gradient if beyond is None else objective.evaluate(beyond)[1]
        if not gradient_beyond @ step.direction < step.gain:
            break
        direction_change = (
            step.direction - _quadratic_step(objective, x, gradient_beyond, information).direction
        )
        weight = np.clip(
            gradient @ direction_change / ((gradient - gradient_beyond) @ direction_change), 0, 1
        )
        gradient = gradient + weight * (gradient_beyond - gradient)
        step = _quadratic_step(objective, x, gradient, information)
    return Optimum(x, value, gradient, step.gain, information)


def outer_product(scores: Matrix) -> Matrix:
    """Return the outer product of the scores, which estimates the information matrix."""
    return scores.T @ scores


def active_set(objective: ConstrainedProblem, x: Vector) -> tuple[list[int], Matrix]:
    """Return the indices of the bounds and constraints that `x` lies on, and their gradients.

    They are numbered lower bounds first, then upper bounds, then constraints.
    """
    active = (_all_slack(objective, x) < _ON_CONSTRAINT).nonzero()[0]
    only_bounds = active.max(initial=0) < 2 * len(x)
    jacobian = _bound_gradients(len(x)) if only_bounds else _all_gradients(objective, x)
    return active.tolist(), jacobian[active]


def project_feasible(
    objective: ConstrainedProblem, x: Vector, curvature: Vector | None = None
) -> Vector | None:
    """Return a feasible point near `x`, by Newton steps onto the violated constraints, or None.

    A coordinate moves the less the greater its `curvature`, and leaves a bound only if it must.
    """
    violated = None
    for _ in range(_MOST_PROJECTIONS):
        x = x.clip(objective.lower, objective.upper)
        slack = objective.slack(x)
        if slack.min(initial=0.0) > -_ON_CONSTRAINT / 100:
            return x
        violated = (slack < _ON_CONSTRAINT) | (False if violated is None else violated)
        jacobian = objective.constraint_jacobian(x)[violated]
        if not np.isfinite(slack).all() or not np.isfinite(jacobian).all():
            return None
        inside = (x > objective.lower) & (x < objective.upper)
        inwards = np.where(jacobian.sum(axis=0) > 0, x < objective.upper, x > objective.lower)
        mobility = np.where(inside, 1.0, 1e-6 * inwards)
        if curvature is not None:
            mobility /= np.sqrt(np.maximum(curvature, 1.0))
        x = x + mobility * np.linalg.lstsq(jacobian * mobility, -slack[violated])[0]
    return None


def _all_slack(objective: ConstrainedProblem, x: Vector) -> Vector:
    """Return the slack of the lower bounds, the upper bounds and the constraints, in that order."""
    return np.concatenate([x - objective.lower, objective.upper - x, objective.slack(x)])


def _all_gradients(objective: ConstrainedProblem, x: Vector) -> Matrix:
    """Return the gradient of each entry of `_all_slack`."""
    return np.vstack([_bound_gradients(len(x)), objective.constraint_jacobian(x)])


@functools.cache
def _bound_gradients(size: int) -> Matrix:
    """Return the gradients of the lower bounds' slack, followed by those of the upper bounds'."""
    return np.vstack([np.eye(size), -np.eye(size)])


def _quadratic_step(
    objective: ConstrainedProblem, x: Vector, gradient: Vector, hessian: Matrix
) -> QuadraticStep:
    """Solve the quadratic programme for the next step.

    The constraints' Jacobian is expensive, so it is computed only if the step would violate one.
    """
    bound_slack = np.concatenate([x - objective.lower, objective.upper - x])
    step = best_step(gradient, hessian, _bound_gradients(len(x)), bound_slack)
    trial = (x + step.direction).clip(objective.lower, objective.upper)
    if objective.slack(trial).min(initial=0.0) >= 0:
        return step
    return best_step(gradient, hessian, _all_gradients(objective, x), _all_slack(objective, x))


def _line_search(
    objective: ConstrainedProblem,
    x: Vector,
    value: float,
    gradient: Vector,
    step: QuadraticStep,
    hessian: Matrix,
) -> tuple[Vector, float, Vector] | None:
    """Backtrack along a step to a point that meets the Armijo condition.

    Returns that point with its log-likelihood and gradient, or None if there is none.
    """
    slope = float(gradient @ step.direction)
    noise = _ROUNDING * (abs(value) + 1)
    length = 1.0
    for _ in range(_MOST_BACKTRACKS):
        trial = project_feasible(
            objective, _snap_to_bounds(objective, x + length * step.direction), hessian.diagonal()
        )
        rise = -np.inf
        if trial is not None:
            trial_value, trial_gradient = objective.evaluate(trial)
            rise = trial_value - value
            # Near the maximum, rounding hides a rise in value, but the gradient still shows progress.
            flatter = abs(trial_gradient @ step.direction) < 0.9 * slope and abs(rise) < noise
            if rise > max(_ARMIJO * length * slope, noise) or flatter:
                return trial, trial_value, trial_gradient
        if length * slope < noise:
            break
        interpolated_share = length * slope / (2 * (length * slope - rise))
        length *= min(max(interpolated_share, 0.1), 0.5)
    return None


def _snap_to_bounds(objective: ConstrainedProblem, x: Vector) -> Vector:
    """Put on its bound any coordinate that rounding has left just inside."""
    x = np.where(x - objective.lower < _ON_BOUND, objective.lower, x)
    return np.where(objective.upper - x < _ON_BOUND, objective.upper, x)


def _bfgs(hessian: Matrix, displacement: Vector, gradient_change: Vector) -> Matrix:
    """Return the BFGS update, with Powell's (1978) damping to keep it positive definite.

    `gradient_change` is the old gradient less the new one, since the problem is a maximisation.
    """
    predicted_change = hessian @ displacement
    predicted_curvature = displacement @ predicted_change
    observed_curvature = displacement @ gradient_change
    if predicted_curvature <= 0:
        return hessian
    if observed_curvature < 0.2 * predicted_curvature:
        weight = 0.8 * predicted_curvature / (predicted_curvature - observed_curvature)
        gradient_change = weight * gradient_change + (1 - weight) * predicted_change
        observed_curvature = 0.2 * predicted_curvature
    updated: Matrix = hessian + gradient_change[:, None] * (gradient_change / observed_curvature)
    return updated - predicted_change[:, None] * (predicted_change / predicted_curvature)
