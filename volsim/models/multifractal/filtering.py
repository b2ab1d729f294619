"""Hamilton's (1989) filter over many chains, and its backward pass (Baum and others, 1970).

The joint transition matrix is never formed. The joint states lie in rows of lanes. As many chains
as fit in the lanes, the *inner* ones, move by their own small matrix. Each *outer* chain mixes
rows, and since its matrix is the identity plus rank one, that takes one pass over them.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from volsim.models.multifractal.chains import Chains, levels_of
from volsim.numerics.arrays import Cube, Integers, Matrix, Vector, aligned_empty
from volsim.numerics.jit import LANES, Numbers, as_lanes, fma, inline, kernel

# A floor on relative log densities, far below any that matters. It avoids subnormal numbers, which
# are slow, and keeps every day's likelihood positive.
_MIN_EXPONENT = -300.0


@dataclass(frozen=True)
class ForwardPass:
    """The result of the forward filter. Matrices have a row for each day and a column a level."""

    terms: Vector
    """The log density of each day's data, given the days before."""
    predicted: Matrix
    """The levels' probabilities, given the days before."""
    ratios: Matrix
    """The filtered over the predicted probability of each level."""
    last: Vector
    """The distribution of the joint state on the last day, given all days."""


class HamiltonFilter:
    """The filter for `count` chains of `states` states each.

    One that is given the number of `days` keeps each day's prediction, and so can `smooth`.
    """

    def __init__(self, count: int, states: int, days: int = 1) -> None:
        inner = max(n for n in range(1, count + 1) if states**n <= LANES)
        self._outer_count = count - inner
        self._row_levels = levels_of(self._outer_count, states)
        self._lane_levels = levels_of(inner, states)
        self._forward, self._backward = _kernels(states, states**inner)
        self._predicted_states = aligned_empty(days, len(self._row_levels), LANES)
        self._by_level = aligned_empty(self._row_levels.max() + 1, LANES)

    def run(self, chains: Chains, log_densities: Matrix, start: Vector) -> ForwardPass:
        """Filter forward from `start`, the distribution of the joint state before the first day."""
        largest = functools.reduce(np.maximum, log_densities.T)
        ratios = np.exp(np.maximum(log_densities - largest[:, None], _MIN_EXPONENT), order="C")
        predicted, totals = np.zeros(ratios.shape), np.empty(len(ratios))
        state = self._to_rows(start)
        self._forward(
            np.exp(chains.log_stay_probabilities[: self._outer_count]),
            chains.distribution,
            self._to_rows(self._inner_transition(chains)),
            self._row_levels,
            self._lane_levels,
            self._by_level,
            self._predicted_states,
            ratios,
            state,
            aligned_empty(*state.shape),
            predicted,
            totals,
        )
        return ForwardPass(np.log(totals) + largest, predicted, ratios, self._from_rows(state))

    def inputs(self, chains: Chains) -> Vector:
        """Return all the numbers that a run from the long-run distribution reads from the chains."""
        outer = chains.log_stay_probabilities[: self._outer_count]
        return np.concatenate(
            [outer, chains.distribution, self._inner_transition(chains).ravel(), chains.long_run]
        )

    def smooth(self, chains: Chains, latest: ForwardPass) -> tuple[Matrix, Vector]:
        """Return the smoothed probabilities of the levels, and the log-likelihood's gradient.

        The gradient is with respect to `inputs`. `latest` must be this filter's latest run, and
        must have started from the long-run distribution.
        """
        stays = np.exp(chains.log_stay_probabilities[: self._outer_count])
        inner = self._inner_transition(chains)
        later, smoothed = self._to_rows(np.ones(len(chains.levels))), np.zeros(latest.ratios.shape)
        moves = self._to_rows(0 * inner)
        redraws = aligned_empty(self._outer_count, chains.states, LANES)
        redraws.fill(0.0)
        self._backward(
            stays,
            chains.distribution,
            self._to_rows(inner.T),
            self._row_levels,
            self._lane_levels,
            self._by_level,
            self._predicted_states,
            latest.ratios,
            self._to_rows(chains.long_run),
            later,
            aligned_empty(2, *later.shape),
            smoothed,
            moves,
            redraws,
        )
        # With R the redraw, P = stay I + (1 - stay) R has the derivative P (I - R) in log stay.
        redrawn = redraws.sum(axis=2)
        by_log_stays = len(smoothed) - redrawn @ chains.distribution
        by_distribution = (1 - stays) @ redrawn
        derivatives = np.concatenate(
            [by_log_stays, by_distribution, self._from_rows(moves), self._from_rows(later)]
        )
        return smoothed, derivatives

    def _inner_transition(self, chains: Chains) -> Matrix:
        """Return the joint transition matrix of the inner chains."""
        return functools.reduce(_kronecker, chains.transitions[self._outer_count :])

    def _to_rows(self, values: Vector | Matrix) -> Matrix:
        """Lay values out in rows of lanes, with zeros in the lanes that are not used."""
        width = len(self._lane_levels)
        rows = aligned_empty(values.size // width, LANES)
        rows[:, :width], rows[:, width:] = values.reshape(-1, width), 0.0
        return rows

    def _from_rows(self, rows: Matrix) -> Vector:
        """Return the values in the lanes that are used, as one vector."""
        return rows[:, : len(self._lane_levels)].ravel()


def _kronecker(left: Matrix, right: Matrix) -> Matrix:
    """Return the Kronecker product. `np.kron` takes ten times as long on matrices this small."""
    return (left[:, None, :, None] * right[:, None]).reshape(len(left) * len(right), -1)


@inline
def _multiply(rows: Matrix, matrix: Numbers, width: int, out: Numbers) -> None:
    """Write into `out` the product of the rows' first `width` lanes with a matrix."""
    for row in range(len(rows)):
        total = 0.0
        for lane in range(width):
            total = fma(rows[row, lane], matrix[lane], total)
        out[row] = total


@inline
def _redraw(rows: Numbers, states: int, stay: float, distribution: Vector, out: Numbers) -> None:
    """Move the chain of the rows' first digit, and make that digit their last."""
    rest = len(rows) // states
    for row in range(rest):
        total = 0.0
        for k in range(states):
            total += rows[k * rest + row]
        total *= 1.0 - stay
        for k in range(states):
            out[row * states + k] = fma(stay, rows[k * rest + row], distribution[k] * total)


@inline
def _redraw_transposed(
    rows: Numbers, states: int, stay: float, distribution: Vector, out: Numbers
) -> None:
    """Apply the transpose of `_redraw`, which gives today's expectation of a function of tomorrow."""
    rest = len(rows) // states
    for row in range(rest):
        mean = 0.0
        for k in range(states):
            mean = fma(distribution[k], rows[k * rest + row], mean)
        mean *= 1.0 - stay
        for k in range(states):
            out[row * states + k] = fma(stay, rows[k * rest + row], mean)


@inline
def _accumulate_redraws(
    masses: Numbers, backward: Numbers, states: int, stride: int, totals: Numbers
) -> None:
    """Add to `totals` the likelihood that would follow if one chain were set to each of its states.

    `backward` holds the backward variables, and the chain's states lie `stride` rows apart.
    """
    for block in range(len(masses) // (stride * states)):
        for row in range(block * states * stride, (block * states + 1) * stride):
            total = 0.0
            for k in range(states):
                total += masses[row + k * stride]
            for k in range(states):
                totals[k] = fma(total, backward[row + k * stride], totals[k])


@inline
def _add_by_level(
    rows: Numbers, row_levels: Integers, lane_levels: Integers, by_level: Matrix, out: Vector
) -> None:
    """Add to `out` the sum over the joint states at each level. `by_level` is working space."""
    sums = as_lanes(by_level)
    for level in range(len(sums)):
        sums[level] = 0.0
    for row in range(len(rows)):
        sums[row_levels[row]] += rows[row]
    for lane in range(len(lane_levels)):
        for level in range(len(sums)):
            out[level + lane_levels[lane]] += by_level[level, lane]


@inline
def _apply_ratios(
    rows: Numbers,
    row_levels: Integers,
    lane_levels: Integers,
    by_level: Matrix,
    ratios: Vector,
    out: Numbers,
) -> None:
    """Multiply each joint state by its level's ratio."""
    for lane in range(len(lane_levels)):
        for level in range(len(by_level)):
            by_level[level, lane] = ratios[level + lane_levels[lane]]
    for row in range(len(rows)):
        out[row] = rows[row] * as_lanes(by_level)[row_levels[row]]


@functools.cache
def _kernels(states: int, width: int) -> tuple[Callable[..., None], Callable[..., None]]:
    """Return the forward and backward kernels, compiled for these sizes so that short loops unroll."""

    @kernel
    def forward(
        stays: Vector,
        distribution: Vector,
        inner: Matrix,
        row_levels: Integers,
        lane_levels: Integers,
        by_level: Matrix,
        predicted_states: Cube,
        ratios: Matrix,
        state: Matrix,
        scratch: Matrix,
        predicted: Matrix,
        totals: Vector,
    ) -> None:
        """Run the forward pass, and move `state` past the last day.

        `ratios` come in proportional to the densities, and leave divided by the day's total.
        """
        for t in range(len(ratios)):
            now, spare = state, scratch
            for stay in stays:
                _redraw(as_lanes(now), states, stay, distribution, as_lanes(spare))
                now, spare = spare, now
            ahead = as_lanes(predicted_states)[t % len(predicted_states)]
            _multiply(now, as_lanes(inner), width, ahead)
            _add_by_level(ahead, row_levels, lane_levels, by_level, predicted[t])
            total = 0.0
            for level in range(ratios.shape[1]):
                total += predicted[t, level] * ratios[t, level]
            totals[t], scale = total, 1.0 / total
            for level in range(ratios.shape[1]):
                ratios[t, level] *= scale
            _apply_ratios(ahead, row_levels, lane_levels, by_level, ratios[t], as_lanes(state))

    @kernel
    def backward(
        stays: Vector,
        distribution: Vector,
        inner_transposed: Matrix,
        row_levels: Integers,
        lane_levels: Integers,
        by_level: Matrix,
        predicted_states: Cube,
        ratios: Matrix,
        start: Matrix,
        later: Matrix,
        scratch: Cube,
        smoothed: Matrix,
        moves: Matrix,
        redraws: Cube,
    ) -> None:
        """Run the backward pass, and accumulate the smoothed probabilities and the derivatives.

        `later` holds the backward variables: the density of the days after t given the joint state,
        over its average.
        """
        for t in range(len(ratios) - 1, -1, -1):
            ahead, now, spare = as_lanes(predicted_states)[t], scratch[0], scratch[1]
            weighted, masses = as_lanes(now), as_lanes(spare)
            _apply_ratios(as_lanes(later), row_levels, lane_levels, by_level, ratios[t], weighted)
            for row in range(len(ahead)):
                masses[row] = ahead[row] * weighted[row]
            _add_by_level(masses, row_levels, lane_levels, by_level, smoothed[t])
            stride = len(ahead)
            for chain in range(len(stays)):
                stride //= states
                _accumulate_redraws(ahead, weighted, states, stride, as_lanes(redraws)[chain])
            for stay in stays:
                _redraw_transposed(as_lanes(now), states, stay, distribution, as_lanes(spare))
                now, spare = spare, now
            if t:
                before = as_lanes(predicted_states)[t - 1]
                _apply_ratios(
                    before, row_levels, lane_levels, by_level, ratios[t - 1], as_lanes(spare)
                )
            yesterday = spare if t else start
            for lane in range(width):
                total = 0.0
                for row in range(len(now)):
                    total = fma(yesterday[row, lane], as_lanes(now)[row], total)
                as_lanes(moves)[lane] += total
            _multiply(now, as_lanes(inner_transposed), width, as_lanes(later))

    return forward, backward
