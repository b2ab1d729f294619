"""A deterministic filter for a hidden variance (Kitagawa, 1987).

The variance lives on nodes that are about one step's standard deviation apart. On them the
trapezoid rule integrates its bell-shaped transition distribution almost exactly, and a step reaches only a
band of neighbours. Given the nodes at both of its ends, a change is normal, or a mixture of a few.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from volsim.models.distributions.state_mixture import StateMixture
from volsim.models.estimation.likelihood import DUAL
from volsim.numerics.arrays import Cube, Flags, Hypercube, Matrix, Vector, aligned_empty
from volsim.numerics.jit import (
    LANES,
    Number,
    Numbers,
    as_duals,
    as_lanes,
    chain,
    exp,
    if_negative,
    inline,
    kernel,
    log,
)
from volsim.numerics.special import LOG_TWO_PI

_BELOW = 7  # a step reaches this many nodes down, and as many up as fill the lanes
IMPOSSIBLE = -1e30
"""The log of a weight of zero, in a form whose differences are finite."""

# Floors far below anything that counts. They keep slow subnormal numbers out, and every day possible.
_RAREST, _LOWEST_EXPONENT = 1e-100, -300.0


def reachable(count: int) -> tuple[NDArray[np.int64], Flags]:
    """For each node and place in its band: the node reached, and whether there is one."""
    targets = np.arange(count)[:, None] + np.arange(LANES) - _BELOW
    return targets.clip(0, count - 1), (targets >= 0) & (targets < count)


@dataclass(frozen=True)
class VarianceGrid:
    variances: Vector
    long_run: Vector
    """The nodes' probabilities."""
    log_weights: Cube
    """By node, by normal and by the place in the band of the next node."""
    means: Cube
    spreads: Cube

    def packed(self) -> Vector:
        """All that the likelihood depends on, so that it can be differenced in one piece."""
        precision = self.spreads**-2
        constant = self.log_weights - np.log(self.spreads) - (precision * self.means**2) / 2
        quadratics = np.stack(
            [constant - LOG_TWO_PI / 2, precision * self.means, -precision / 2], -1
        )
        return np.append(self.long_run, quadratics)

    def filter(self, changes: Vector, start: Vector) -> tuple[StateMixture, Vector]:
        """The predictive distributions, and the nodes' probabilities after the last day."""
        count, days = len(start), np.empty((len(changes) + 1, len(start)))
        quadratics = self.packed()[count:].reshape(-1, LANES, 3)
        days[0] = start
        _filter(quadratics, *_workspace(quadratics), changes, days, np.empty(count + LANES))
        normals = np.stack([np.exp(self.log_weights), self.means, self.spreads], axis=-1)
        return StateMixture(days[:-1], normals.reshape(count, -1, 3)), days[-1]


def log_densities(packed: Matrix, count: int, changes: Vector) -> Matrix:
    """Each day's term from the long-run distribution on. It takes and gives duals."""
    start, quadratics = packed[:count].copy(), packed[count:].reshape(-1, LANES, 3, DUAL)
    terms, sums = np.empty((len(changes), DUAL)), np.empty((count + LANES, DUAL))
    _differentiate(quadratics, *_workspace(quadratics[..., 0]), changes, start, sums, terms)
    return terms


def _workspace(quadratics: Cube) -> tuple[Cube, Matrix]:
    """The quadratics with the band in lanes, and room for their values and one row more."""
    banded = aligned_empty(len(quadratics), 3, LANES)
    banded[...] = quadratics.transpose(0, 2, 1)
    return banded, aligned_empty(len(quadratics) + 1, LANES)


@inline
def _quadratic(coefficients: Numbers, x: float) -> Number:
    return coefficients[0] + x * (coefficients[1] + x * coefficients[2])


@inline
def _weigh(banded: Cube, change: float, weights: Matrix) -> float:
    """Each move's joint density with the change, over the largest, whose log is returned."""
    rows, out = as_lanes(banded), as_lanes(weights)
    top = largest = IMPOSSIBLE
    for row in range(len(rows)):
        out[row] = own = _quadratic(rows[row], change)
        top = if_negative(top - own, own, top)
    out[-1] = top
    for lane in range(LANES):
        largest = max(largest, weights[-1, lane])
    for row in range(len(rows)):
        own = out[row] - largest
        out[row] = exp(if_negative(own - _LOWEST_EXPONENT, _LOWEST_EXPONENT, own))
    return largest


@inline
def _update(
    quadratics: Numbers,
    weights: Matrix,
    change: float,
    before: Numbers,
    after: Numbers,
    sums: Numbers,
) -> Number:
    """Bayes' rule for one day. Returns the density of the change, on the scale of the weights."""
    count, normals = len(before), len(quadratics) // len(before)
    sums[:] = 0.0
    for node in range(count):
        probability = before[node]
        for row in range(node * normals, (node + 1) * normals):
            for place in range(LANES):
                exponent, weight = _quadratic(quadratics[row, place], change), weights[row, place]
                sums[node + place] += probability * chain(exponent, weight, weight)
    total = 0.0
    for node in range(count):
        total += sums[node + _BELOW]
    scale = 1.0 / total
    for node in range(count):
        probability = sums[node + _BELOW] * scale
        after[node] = if_negative(probability - _RAREST, _RAREST, probability)
    return total


@kernel
def _filter(
    quadratics: Cube, banded: Cube, weights: Matrix, changes: Vector, days: Matrix, sums: Vector
) -> None:
    for t in range(len(changes)):
        _weigh(banded, changes[t], weights)
        _update(quadratics, weights, changes[t], days[t], days[t + 1], sums)


@kernel
def _differentiate(
    quadratics: Hypercube,
    banded: Cube,
    weights: Matrix,
    changes: Vector,
    start: Matrix,
    sums: Matrix,
    terms: Matrix,
) -> None:
    state = as_duals(start)
    for t in range(len(changes)):
        largest = _weigh(banded, changes[t], weights)
        total = _update(as_duals(quadratics), weights, changes[t], state, state, as_duals(sums))
        as_duals(terms)[t] = log(total) + largest
