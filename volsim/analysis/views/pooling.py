"""Entropy pooling (Meucci, 2008): the probabilities nearest to a prior that meet some constraints.

The posterior p minimises sum(p log(p / q)) subject to low <= E[f] <= high for each feature f. It is
p = q exp(multipliers . f) / Z, and the multipliers minimise the convex dual

    log Z - sum(multiplier * (low if multiplier > 0 else high)).

A variance is no expectation of a fixed feature. It is E[(x - c)^2] with the centre c at the posterior's
own mean, so an outer iteration moves the centres until the two agree.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from volsim.numerics.arrays import Matrix, Vector

_TOLERANCE = 1e-11  # of an expectation, in the prior's standard deviations
_CENTRE_TOLERANCE = 1e-8  # in the same unit; the error of a variance is its square
_RIDGE = 1e-13  # keeps the Hessian invertible where constraints repeat each other
_ROUNDING = 1e-14
_SUFFICIENT_DECREASE = 1e-4
_MOST_STEPS = 200
_MOST_HALVINGS = 80
_MOST_CENTRE_HALVINGS = 12


class InfeasibleError(Exception):
    """No probabilities were found that meet all the constraints."""


@dataclass(frozen=True)
class Constraint:
    """Limits on the mean, or on the standard deviation, of a value that each path has."""

    values: Vector
    low: float
    high: float
    on_volatility: bool = False

    def statistic(self, probabilities: Vector) -> float:
        """Return the mean or the standard deviation under some probabilities."""
        mean = float(probabilities @ self.values)
        if not self.on_volatility:
            return mean
        return float(np.sqrt(probabilities @ (self.values - mean) ** 2))


@dataclass(frozen=True)
class Posterior:
    """The solution, with the multiplier of each constraint. That is zero if it does not bind."""

    probabilities: Vector
    multipliers: Vector


def pool(prior: Vector, constraints: Sequence[Constraint]) -> Posterior:
    """Return the posterior, given prior probabilities that add up to one, or raise InfeasibleError."""
    return _Problem(prior, constraints).solve()


def conflicting(prior: Vector, constraints: Sequence[Constraint]) -> list[int]:
    """Return the indexes of some infeasible constraints, without any one of which the rest can be met."""
    kept = list(range(len(constraints)))
    for index in range(len(constraints)):
        if others := [other for other in kept if other != index]:
            try:
                pool(prior, [constraints[other] for other in others])
            except InfeasibleError:
                kept = others
    return kept


class _Problem:
    """The constraints on values that are standardised under the prior."""

    def __init__(self, prior: Vector, constraints: Sequence[Constraint]) -> None:
        values = np.array([constraint.values for constraint in constraints])
        means = values @ prior
        values -= means[:, None]
        scales = np.sqrt(values**2 @ prior)
        scales[np.ptp(values, axis=1) == 0] = 1
        self._values = values / scales[:, None]
        self._squared = np.flatnonzero([constraint.on_volatility for constraint in constraints])
        limits = np.array([(constraint.low, constraint.high) for constraint in constraints]).T
        means[self._squared] = 0
        limits = (limits - means) / scales
        limits[:, self._squared] *= abs(limits[:, self._squared])  # keeps the sign of an infinity
        self._limits = limits
        with np.errstate(divide="ignore"):
            self._log_prior = np.log(prior)

    def solve(self) -> Posterior:
        """Meet the constraints on means, and then find the centres by a damped Newton's method."""
        relaxed = self._limits.copy()
        relaxed[:, self._squared] = [[-np.inf], [np.inf]]
        posterior = _Dual(self._log_prior, self._values, *relaxed).solve(np.zeros(len(relaxed.T)))
        if not self._squared.size:
            return posterior
        centres = self._values[self._squared] @ posterior.probabilities
        posterior, gaps = self._about(centres, posterior)
        for _ in range(_MOST_STEPS):
            if abs(gaps).max() < _CENTRE_TOLERANCE:
                return posterior
            step = self._centre_step(centres, posterior, gaps)
            for _ in range(_MOST_CENTRE_HALVINGS):
                try:
                    trial, trial_gaps = self._about(centres + step, posterior)
                    if trial_gaps @ trial_gaps < gaps @ gaps:
                        break
                except InfeasibleError:
                    pass  # the step was too long
                step /= 2
            else:  # a plain move to the posterior's means gets past a stall
                step = gaps
                trial, trial_gaps = self._about(centres + step, posterior)
            centres, posterior, gaps = centres + step, trial, trial_gaps
        raise InfeasibleError

    def _features(self, centres: Vector) -> Matrix:
        features: Matrix = self._values.copy()
        features[self._squared] = (features[self._squared] - centres[:, None]) ** 2
        return features

    def _about(self, centres: Vector, start: Posterior) -> tuple[Posterior, Vector]:
        """Solve with fixed centres, and return the posterior and how far its means lie from them."""
        dual = _Dual(self._log_prior, self._features(centres), *self._limits)
        posterior = dual.solve(start.multipliers)
        return posterior, self._values[self._squared] @ posterior.probabilities - centres

    def _centre_step(self, centres: Vector, posterior: Posterior, gaps: Vector) -> Vector:
        """Return Newton's step for the centres, along which the binding constraints go on holding."""
        binding = np.flatnonzero(posterior.multipliers)
        count = len(binding)
        rows = np.vstack([self._features(centres)[binding], self._values[self._squared]])
        covariance = _covariance(rows, posterior.probabilities)
        # The derivatives of each row's expectation by each centre, at fixed multipliers.
        direct = -2 * covariance[:, count:] * posterior.multipliers[self._squared]
        direct[:count] -= 2 * (binding[:, None] == self._squared) * gaps
        response = np.linalg.lstsq(covariance[:count, :count], direct[:count])[0]
        jacobian = direct[count:] - covariance[count:, :count] @ response - np.eye(len(gaps))
        return np.asarray(np.linalg.lstsq(jacobian, -gaps)[0], dtype=float)


@dataclass(frozen=True)
class _Dual:
    """The dual of limits on the expectations of fixed features, which have a row each."""

    log_prior: Vector
    features: Matrix
    low: Vector
    high: Vector

    def solve(self, start: Vector) -> Posterior:
        """Minimise by Newton's method on an active set, from `start` if that is better than zero."""
        multipliers = start if self._at(start)[0] < 0 else np.zeros_like(start)
        value, probabilities = self._at(multipliers)
        # No posterior is further from the prior than all mass on its least likely path.
        floor = self.log_prior[np.isfinite(self.log_prior)].min() - 1
        for _ in range(_MOST_STEPS + len(start)):
            means = self.features @ probabilities
            gradient = means - self._targets(multipliers, means.clip(self.low, self.high))
            if abs(gradient).max() < _TOLERANCE:
                return Posterior(probabilities, multipliers)
            step = self._newton_step(multipliers, gradient, probabilities)
            # The multiplier of a bound stops at zero, where the bound ceases to bind.
            reach = np.full(len(step), np.inf)
            closing = (self.low < self.high) & (multipliers * step < 0)
            reach[closing] = -multipliers[closing] / step[closing]
            length, noise = min(1.0, reach.min()), _ROUNDING * (1 + abs(multipliers).sum())
            for _ in range(_MOST_HALVINGS):
                trial = np.where(reach <= length, 0.0, multipliers + length * step)
                trial_value, probabilities = self._at(trial)
                if trial_value <= value + _SUFFICIENT_DECREASE * length * (gradient @ step) + noise:
                    break
                length /= 2
            multipliers, value = trial, trial_value
            if value < floor:
                break
        raise InfeasibleError

    def _targets(self, multipliers: Vector, otherwise: Vector | float) -> Vector:
        return np.where(multipliers > 0, self.low, np.where(multipliers < 0, self.high, otherwise))

    def _at(self, multipliers: Vector) -> tuple[float, Vector]:
        """Return the dual's value and the probabilities."""
        exponents = self.log_prior + multipliers @ self.features
        largest = exponents.max()
        masses = np.exp(exponents - largest)
        total = masses.sum()
        value = largest + np.log(total) - multipliers @ self._targets(multipliers, 0.0)
        return float(value), masses / total

    def _newton_step(self, multipliers: Vector, gradient: Vector, probabilities: Vector) -> Vector:
        """Return the step of the constraints that bind or are broken, less any that it would push away."""
        hessian = _covariance(self.features, probabilities)
        hessian += np.diag(_RIDGE * (1 + hessian.diagonal()))
        is_equality = self.low == self.high
        active = is_equality | (multipliers != 0) | (gradient != 0)
        while True:
            step = np.zeros(len(gradient))
            step[active] = -np.linalg.solve(hessian[np.ix_(active, active)], gradient[active])
            backwards = ~is_equality & (multipliers == 0) & (step * gradient > 0)
            if not backwards.any():
                return step
            active &= ~backwards


def _covariance(rows: Matrix, probabilities: Vector) -> Matrix:
    deviations = (rows - (rows @ probabilities)[:, None]) * np.sqrt(probabilities)
    return np.asarray(deviations @ deviations.T)
