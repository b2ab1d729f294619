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
    """The transition probabilities, indexed by chain, today's state and tomorrow's state."""
    distribution: Vector
    """The long-run distribution of each chain's state."""
    log_variances: Vector
    """The log variance at each level."""
    log_stay_probabilities: Vector
    """Each chain's log probability of not redrawing its state. It is empty for a `single` chain."""

    @classmethod
    def from_redraws(
        cls, log_stay_probabilities: Vector, distribution: Vector, log_variances: Vector
    ) -> "Chains":
        """Return chains that each either keep their state or redraw it from `distribution`."""
        stays = np.exp(log_stay_probabilities)[:, None, None]
        return cls(
            stays * np.eye(len(distribution)) + (1 - stays) * distribution,
            distribution,
            log_variances,
            log_stay_probabilities,
        )

    @classmethod
    def single(cls, transition: Matrix, log_variances: Vector) -> "Chains":
        """Return one chain with any transition matrix that has a unique long-run distribution."""
        size = len(transition)
        distribution = np.linalg.solve((np.eye(size) - transition + 1).T, np.ones(size))
        return cls(transition[None], np.asarray(distribution), log_variances, np.empty(0))

    @property
    def count(self) -> int:
        """The number of chains."""
        return len(self.transitions)

    @property
    def states(self) -> int:
        """The number of states of each chain, K."""
        return len(self.distribution)

    @property
    def long_run(self) -> Vector:
        """The long-run distribution of the joint state."""
        return functools.reduce(np.multiply.outer, [self.distribution] * self.count).ravel()

    @property
    def levels(self) -> Integers:
        """The level of each joint state."""
        return levels_of(self.count, self.states)

    @property
    def decay_rate(self) -> float:
        """The second largest modulus among the eigenvalues of the joint transition matrix."""
        return float(np.sort(abs(np.linalg.eigvals(self.transitions)))[:, -2].max())

    def propagate(self, masses: Vector) -> Vector:
        """Return a row vector over the joint states times the joint transition matrix."""
        moving: Floats = masses
        for transition in self.transitions:
            moving = moving.reshape(self.states, -1).T @ transition
        return moving.ravel()


def digits_of(count: int, states: int) -> Floats:
    """Return each chain's state in each joint state, with a row for each chain."""
    return np.indices((states,) * count, dtype=float).reshape(count, states**count)


@functools.cache
def levels_of(count: int, states: int) -> Integers:
    """Return the level of each joint state, which is the sum of the chains' states."""
    return np.asarray(digits_of(count, states).sum(axis=0), np.int64)


def binomial_distribution(states: int, p: float) -> Vector:
    """Return the probabilities of Binomial(states - 1, p)."""
    n = states - 1
    return np.array([math.comb(n, j) * p**j * (1 - p) ** (n - j) for j in range(states)])
