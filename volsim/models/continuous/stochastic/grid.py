"""A deterministic filter for a latent variance (Kitagawa, 1987).

The variance lives on nodes that are about one step's standard deviation apart. On them the
trapezoid rule integrates its bell-shaped transition density almost exactly, and a step reaches only
a *band* of neighbours. Given the nodes at both ends of a step, its change is normal, or a mixture of
a few normal *components* if the model has jumps.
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

_BAND_BELOW = 7  # a step reaches this many nodes down, and as many up as fill the lanes
LOG_ZERO = -1e30
"""The log of a weight of zero, in a form whose differences are finite."""

# These floors are far below anything that matters. They avoid slow subnormal numbers, and give every
# day a positive density.
_MIN_PROBABILITY, _MIN_EXPONENT = 1e-100, -300.0


def band_targets(count: int) -> tuple[NDArray[np.int64], Flags]:
    """Return, for each of `count` nodes and each slot of its band, the next node and whether it exists."""
    targets = np.arange(count)[:, None] + np.arange(LANES) - _BAND_BELOW
    return targets.clip(0, count - 1), (targets >= 0) & (targets < count)


@dataclass(frozen=True)
class VarianceGrid:
    """A stochastic volatility model, discretised to a Markov chain on the nodes of a grid.

    The cubes are indexed by node, by component and by the slot of the next node in the band.
    """

    variances: Vector
    """The variance per step at each node."""
    stationary: Vector
    """The stationary probability of each node."""
    log_weights: Cube
    """The log probability of the component and the next node, given the current node."""
    means: Cube
    """The mean of the change."""
    stds: Cube
    """The standard deviation of the change."""

    def packed(self) -> Vector:
        """Return all that the likelihood depends on as one vector, for numerical differentiation.

        The stationary probabilities come first. Then come three coefficients for each entry of the
        cubes, which give its joint log density as a quadratic in the change.
        """
        precision = self.stds**-2
        constant = self.log_weights - np.log(self.stds) - (precision * self.means**2) / 2
        quadratics = np.stack(
            [constant - LOG_TWO_PI / 2, precision * self.means, -precision / 2], -1
        )
        return np.append(self.stationary, quadratics)

    def filter(self, changes: Vector, start: Vector) -> tuple[StateMixture, Vector]:
        """Filter from the nodes' probabilities `start`.

        Return the predictive distributions, and the nodes' probabilities after the last day.
        """
        count, probabilities = len(start), np.empty((len(changes) + 1, len(start)))
        quadratics = self.packed()[count:].reshape(-1, LANES, 3)
        probabilities[0] = start
        _filter(
            quadratics, *_workspace(quadratics), changes, probabilities, np.empty(count + LANES)
        )
        normals = np.stack([np.exp(self.log_weights), self.means, self.stds], axis=-1)
        return StateMixture(probabilities[:-1], normals.reshape(count, -1, 3)), probabilities[-1]


def log_densities(packed: Matrix, count: int, changes: Vector) -> Matrix:
    """Return each day's log-likelihood as a dual, starting from the stationary distribution.

    `packed` is the result of `VarianceGrid.packed` as duals, for a grid of `count` nodes.
    """
    start, quadratics = packed[:count].copy(), packed[count:].reshape(-1, LANES, 3, DUAL)
    terms, sums = np.empty((len(changes), DUAL)), np.empty((count + LANES, DUAL))
    _differentiate(quadratics, *_workspace(quadratics[..., 0]), changes, start, sums, terms)
    return terms


def _workspace(quadratics: Cube) -> tuple[Cube, Matrix]:
    """Return the quadratics with the band in lanes, and a buffer for their values plus a spare row."""
    banded = aligned_empty(len(quadratics), 3, LANES)
    banded[...] = quadratics.transpose(0, 2, 1)
    return banded, aligned_empty(len(quadratics) + 1, LANES)


@inline
def _quadratic(coefficients: Numbers, x: float) -> Number:
    return coefficients[0] + x * (coefficients[1] + x * coefficients[2])


@inline
def _joint_densities(banded: Cube, change: float, weights: Matrix) -> float:
    """Fill `weights` with the joint density of each transition and the change, over the largest.

    Return the log of that largest density. `banded` and `weights` come from `_workspace`.
    """
    rows, out = as_lanes(banded), as_lanes(weights)
    lane_maxima = largest = LOG_ZERO
    for row in range(len(rows)):
        out[row] = exponent = _quadratic(rows[row], change)
        lane_maxima = if_negative(lane_maxima - exponent, exponent, lane_maxima)
    out[-1] = lane_maxima
    for lane in range(LANES):
        largest = max(largest, weights[-1, lane])
    for row in range(len(rows)):
        exponent = out[row] - largest
        out[row] = exp(if_negative(exponent - _MIN_EXPONENT, _MIN_EXPONENT, exponent))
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
    """Apply Bayes' rule for one day, and return the change's density on the scale of `weights`.

    `before` holds the nodes' probabilities and `after`, which may be the same array, receives the
    new ones. `weights` comes from `_joint_densities`, `quadratics` supplies its derivatives, and
    `sums` is scratch space.
    """
    count, components = len(before), len(quadratics) // len(before)
    sums[:] = 0.0
    for variance_at in range(count):
        probability = before[variance_at]
        for row in range(variance_at * components, (variance_at + 1) * components):
            for slot in range(LANES):
                exponent, weight = _quadratic(quadratics[row, slot], change), weights[row, slot]
                sums[variance_at + slot] += probability * chain(exponent, weight, weight)
    total = 0.0
    for variance_at in range(count):
        total += sums[variance_at + _BAND_BELOW]
    scale = 1.0 / total
    for variance_at in range(count):
        probability = sums[variance_at + _BAND_BELOW] * scale
        after[variance_at] = if_negative(
            probability - _MIN_PROBABILITY, _MIN_PROBABILITY, probability
        )
    return total


@kernel
def _filter(
    quadratics: Cube,
    banded: Cube,
    weights: Matrix,
    changes: Vector,
    probabilities: Matrix,
    sums: Vector,
) -> None:
    """Fill row t + 1 of `probabilities` with the nodes' probabilities after change t, given row 0.

    `quadratics` holds the coefficients from `VarianceGrid.packed`, `banded` and `weights` come from
    `_workspace`, and `sums` is scratch space.
    """
    for t in range(len(changes)):
        _joint_densities(banded, changes[t], weights)
        _update(quadratics, weights, changes[t], probabilities[t], probabilities[t + 1], sums)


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
    """Fill `terms` with each day's log-likelihood, overwriting the nodes' probabilities in `start`.

    The other arguments are those of `_filter`. `quadratics`, `start`, `sums` and `terms` hold
    duals.
    """
    state = as_duals(start)
    for t in range(len(changes)):
        largest = _joint_densities(banded, changes[t], weights)
        total = _update(as_duals(quadratics), weights, changes[t], state, state, as_duals(sums))
        as_duals(terms)[t] = log(total) + largest
