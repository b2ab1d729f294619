"""Maximum likelihood by feasible sequential quadratic programming.

The curvature starts as the outer product of the observations' scores (Berndt, Hall, Hall and
Hausman, 1974) and is refined by BFGS. That start makes the method blind to linear changes of the
coordinates, and it needs about half the evaluations of a general-purpose optimiser.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from volsim.numerics.arrays import Matrix, Vector
from volsim.numerics.quadratic import Step, best_step

# Gains are in log-likelihood: a gain of g puts the optimum sqrt(2 g) standard errors away.
CONVERGED_GAIN = 1e-4
_FINAL_GAIN = 1e-12
_ROUNDING = 1e-12  # of a log-likelihood, relative to its size
_MOST_STEPS = 300
_MOST_KINKS = 6
_KINK_REACH = 0.003  # standard errors
_MOST_BACKTRACKS = 25
_SUFFICIENT_RISE = 1e-4
_ON_CONSTRAINT = 1e-9
# A start that scores this close to the summit shows a flat surface, which may hide a higher one.
_RIVAL_GAP = 15.0
_FEWEST_SCOUTING_STEPS, _MOST_SCOUTING_STEPS = 3, 40
_SCOUTED_GAIN = 0.01
_HOPE = 10.0  # on a curved ridge, a climb gains several times what its next step promises


class ConstrainedProblem(Protocol):
    """A log-likelihood over coordinates of order one, in a box cut by smooth constraints."""

    lower: Vector
    upper: Vector

    def evaluate(self, x: Vector) -> tuple[float, Vector]:
        """The log-likelihood, -inf where it is not defined, and its gradient."""

    def scores(self, x: Vector) -> Matrix:
        """The gradient of each observation's term, one row each."""

    def slack(self, x: Vector) -> Vector:
        """The constraints, which hold where they are not negative."""

    def constraint_jacobian(self, x: Vector) -> Matrix:
        """The gradient of each constraint, one row each."""


@dataclass(frozen=True)
class Optimum:
    x: Vector
    value: float
    gradient: Vector
    gain: float
    """What one more step could add, judged afresh from the gradient and the scores at `x`."""
    information: Matrix
    """The outer product of the scores at `x`."""

    @property
    def converged(self) -> bool:
        return self.gain < CONVERGED_GAIN

    def outranks(self, other: "Optimum") -> bool:
        """Of two equally high points, the one that passed the gradient check wins."""
        return self.value + 0.01 * self.converged > other.value + 0.01 * other.converged + 1e-6


def maximise(
    objective: ConstrainedProblem, starts: Sequence[Vector], every_start: bool
) -> Optimum | None:
    """Climb from the best start, and from others where that may not be enough.

    Returns None when no start is feasible and has a finite likelihood.
    """
    best: Optimum | None = None
    for value, x in ranked_starts(objective, starts):
        settled = best is not None and best.converged and best.value - value > _RIVAL_GAP
        if settled and not every_start:
            break
        optimum = local_search(objective, x)
        if best is None or optimum.outranks(best):
            best = optimum
    return best


def ranked_starts(
    objective: ConstrainedProblem, starts: Sequence[Vector]
) -> list[tuple[float, Vector]]:
    """The starts made feasible, with their values, the best first."""
    feasible = [x for start in starts if (x := project_feasible(objective, start)) is not None]
    # The likeliest start is evaluated last, so the objective still has it when the climb begins.
    scored = [(objective.evaluate(x)[0], x) for x in reversed(feasible)]
    return sorted((pair for pair in scored if np.isfinite(pair[0])), key=lambda pair: -pair[0])


def local_search(objective: ConstrainedProblem, x: Vector) -> Optimum:
    """Go uphill from a feasible point until no step gains."""
    value, gradient = objective.evaluate(x)
    hessian, fresh = outer_product(objective.scores(x)), True
    for _ in range(_MOST_STEPS):
        step = _plan(objective, x, gradient, hessian)
        multipliers = step.multipliers[2 * len(x) :]
        bend = multipliers @ objective.constraint_jacobian(x) if multipliers.any() else None
        promising = step.gain > _FINAL_GAIN
        if promising and (higher := _search_line(objective, x, value, gradient, step, hessian)):
            turned = gradient - higher[2]
            if bend is not None:  # a curved constraint adds to the curvature
                turned += bend - multipliers @ objective.constraint_jacobian(higher[0])
            hessian, fresh = _bfgs(hessian, higher[0] - x, turned), False
            x, value, gradient = higher
            continue
        optimum = check_optimality(objective, x)
        if optimum.converged or fresh:
            return optimum
        gradient, hessian, fresh = optimum.gradient, optimum.information, True
    return check_optimality(objective, x)


def coarse_search(
    objective: ConstrainedProblem, x: Vector, hessian: Matrix, candidate: float
) -> tuple[float, Vector]:
    """A rough climb with a borrowed curvature, given up once it is unlikely to pass a rival."""
    value, gradient = objective.evaluate(x)
    for steps in range(_MOST_SCOUTING_STEPS if np.isfinite(value) else 0):
        step = _plan(objective, x, gradient, hessian)
        hopeless = steps >= _FEWEST_SCOUTING_STEPS and value + _HOPE * step.gain < candidate
        if hopeless or step.gain < _SCOUTED_GAIN:
            break
        if not (higher := _search_line(objective, x, value, gradient, step, hessian)):
            break
        hessian = _bfgs(hessian, higher[0] - x, gradient - higher[2])
        x, value, gradient = higher
    return value, x


def check_optimality(objective: ConstrainedProblem, x: Vector) -> Optimum:
    """Check the first-order conditions at `x`, trusting nothing that the climb has learnt.

    An absolute residual puts kinks into a likelihood, and the top is often on one. The gradient
    there is any mixture of those on its two sides (Clarke, 1975), and the flattest one counts.
    """
    value, gradient = objective.evaluate(x)
    information = outer_product(objective.scores(x))
    step = _plan(objective, x, gradient, information)
    for _ in range(_MOST_KINKS):
        if not step.gain >= CONVERGED_GAIN:
            break
        beyond = project_feasible(
            objective, x + step.direction * _KINK_REACH / np.sqrt(2 * step.gain)
        )
        other = gradient if beyond is None else objective.evaluate(beyond)[1]
        if not other @ step.direction < step.gain:
            break
        apart = step.direction - _plan(objective, x, other, information).direction
        share = np.clip(gradient @ apart / ((gradient - other) @ apart), 0, 1)
        gradient = gradient + share * (other - gradient)
        step = _plan(objective, x, gradient, information)
    return Optimum(x, value, gradient, step.gain, information)


def outer_product(scores: Matrix) -> Matrix:
    return scores.T @ scores


def active_set(objective: ConstrainedProblem, x: Vector) -> tuple[list[int], Matrix]:
    """The bounds and constraints that `x` lies on, and their normals.

    They are numbered lower bounds first, then upper bounds, then constraints.
    """
    touched = (_all_slack(objective, x) < _ON_CONSTRAINT).nonzero()[0]
    only_bounds = touched.max(initial=0) < 2 * len(x)
    return touched.tolist(), (_box(len(x)) if only_bounds else _all_normals(objective, x))[touched]


def project_feasible(
    objective: ConstrainedProblem, x: Vector, stiffness: Vector | None = None
) -> Vector | None:
    """A feasible point near `x`, by Newton steps onto the broken constraints, or None.

    A coordinate moves the less the greater its `stiffness`, and leaves a bound only if it must.
    """
    broken = None
    for _ in range(12):
        x = x.clip(objective.lower, objective.upper)
        slack = objective.slack(x)
        if slack.min(initial=0.0) > -_ON_CONSTRAINT / 100:
            return x
        broken = (slack < _ON_CONSTRAINT) | (False if broken is None else broken)
        constraint_jacobian = objective.constraint_jacobian(x)[broken]
        if not np.isfinite(slack).all() or not np.isfinite(constraint_jacobian).all():
            return None
        inside = (x > objective.lower) & (x < objective.upper)
        inwards = np.where(
            constraint_jacobian.sum(axis=0) > 0, x < objective.upper, x > objective.lower
        )
        give = np.where(inside, 1.0, 1e-6 * inwards)
        if stiffness is not None:
            give /= np.sqrt(np.maximum(stiffness, 1.0))
        x = x + give * np.linalg.lstsq(constraint_jacobian * give, -slack[broken])[0]
    return None


def _all_slack(objective: ConstrainedProblem, x: Vector) -> Vector:
    return np.concatenate([x - objective.lower, objective.upper - x, objective.slack(x)])


def _all_normals(objective: ConstrainedProblem, x: Vector) -> Matrix:
    return np.vstack([_box(len(x)), objective.constraint_jacobian(x)])


@functools.cache
def _box(size: int) -> Matrix:
    return np.vstack([np.eye(size), -np.eye(size)])


def _plan(objective: ConstrainedProblem, x: Vector, gradient: Vector, hessian: Matrix) -> Step:
    """The constraints' normals are dear, so they are taken only when the step runs into one."""
    room = np.concatenate([x - objective.lower, objective.upper - x])
    step = best_step(gradient, hessian, _box(len(x)), room)
    reached = (x + step.direction).clip(objective.lower, objective.upper)
    if objective.slack(reached).min(initial=0.0) >= 0:
        return step
    return best_step(gradient, hessian, _all_normals(objective, x), _all_slack(objective, x))


def _search_line(
    objective: ConstrainedProblem,
    x: Vector,
    value: float,
    gradient: Vector,
    step: Step,
    hessian: Matrix,
) -> tuple[Vector, float, Vector] | None:
    """Backtrack to a point that is higher by a fair share of what the slope promises."""
    slope = float(gradient @ step.direction)
    noise = _ROUNDING * (abs(value) + 1)
    length = 1.0
    for _ in range(_MOST_BACKTRACKS):
        trial = project_feasible(
            objective, _snapped(objective, x + length * step.direction), hessian.diagonal()
        )
        rise = -np.inf
        if trial is not None:
            trial_value, trial_gradient = objective.evaluate(trial)
            rise = trial_value - value
            # Near the top the values drown in rounding, while the slopes still point the way.
            flatter = abs(trial_gradient @ step.direction) < 0.9 * slope and abs(rise) < noise
            if rise > max(_SUFFICIENT_RISE * length * slope, noise) or flatter:
                return trial, trial_value, trial_gradient
        if length * slope < noise:
            break
        parabola = length * slope / (2 * (length * slope - rise))
        length *= min(max(parabola, 0.1), 0.5)
    return None


def _snapped(objective: ConstrainedProblem, x: Vector) -> Vector:
    """Put on its bound a coordinate that rounding has left a hair inside."""
    x = np.where(x - objective.lower < 1e-14, objective.lower, x)
    return np.where(objective.upper - x < 1e-14, objective.upper, x)


def _bfgs(hessian: Matrix, moved: Vector, turned: Vector) -> Matrix:
    """The update with Powell's (1978) damping, which keeps the curvature positive definite."""
    expected = hessian @ moved
    before, after = moved @ expected, moved @ turned
    if before <= 0:
        return hessian
    if after < 0.2 * before:
        weight = 0.8 * before / (before - after)
        turned, after = weight * turned + (1 - weight) * expected, 0.2 * before
    updated: Matrix = hessian + turned[:, None] * (turned / after)
    return updated - expected[:, None] * (expected / before)
