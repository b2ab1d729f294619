"""Independent Markov chains that together set a variance."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from volsim.numerics.arrays import Cube, Floats, Integers, Matrix, Vector


@dataclass(frozen=True)
class Chains:
    """Chains with the same states 0 to K - 1 and the same long-run distribution.

    Their *joint state* is numbered with a digit a chain, in base K. Their *level* is the sum of
    those digits, and the variance rises with it. The arrays may be complex, for differentiation.
    """

    transitions: Cube
    """By chain, today's state and tomorrow's."""
    distribution: Vector
    log_variances: Vector
    """By level."""
    log_stay_probabilities: Vector
    """Where each chain either keeps its state or redraws it from the distribution, the log chance to keep."""

    @classmethod
    def from_redraws(cls, log_stay_probabilities: Vector, distribution: Vector, log_variances: Vector) -> "Chains":
        stays = np.exp(log_stay_probabilities)[:, None, None]
        return cls(
            stays * np.eye(len(distribution)) + (1 - stays) * distribution,
            distribution,
            log_variances,
            log_stay_probabilities,
        )

    @classmethod
    def single(cls, transition: Matrix, log_variances: Vector) -> "Chains":
        """One chain with any transition matrix that has one long-run distribution."""
        size = len(transition)
        distribution = np.linalg.solve((np.eye(size) - transition + 1).T, np.ones(size))
        return cls(transition[None], np.asarray(distribution), log_variances, np.empty(0))

    @property
    def count(self) -> int:
        return len(self.transitions)

    @property
    def states(self) -> int:
        return len(self.distribution)

    @property
    def long_run(self) -> Vector:
        """The distribution of the joint state."""
        return functools.reduce(np.multiply.outer, [self.distribution] * self.count).ravel()

    @property
    def levels(self) -> Integers:
        return levels_of(self.count, self.states)

    @property
    def decay_rate(self) -> float:
        """The second largest eigenvalue of the joint transition, in size."""
        return float(np.sort(abs(np.linalg.eigvals(self.transitions)))[:, -2].max())

    def moved(self, masses: Vector) -> Vector:
        """Masses on the joint states, a step later."""
        moving: Floats = masses
        for transition in self.transitions:
            moving = moving.reshape(self.states, -1).T @ transition
        return moving.ravel()


def digits_of(count: int, states: int) -> Floats:
    """A row a chain, a column a joint state."""
    return np.indices((states,) * count, dtype=float).reshape(count, states**count)


@functools.cache
def levels_of(count: int, states: int) -> Integers:
    return np.asarray(digits_of(count, states).sum(axis=0), np.int64)


def binomial_distribution(states: int, chance: float) -> Vector:
    n = states - 1
    return np.array([math.comb(n, j) * chance**j * (1 - chance) ** (n - j) for j in range(states)])
