"""The composite likelihood of a DCC model under a Gaussian or t copula, `LANES` pairs at a time.

A pair's Q has three entries, and its likelihood has at most four parameters. So each pair takes one
lane, and the derivatives in a, b, g and nu fit into dual lanes. `Elliptical.likelihood` gives the
same terms one pair at a time, for any model and copula.
"""

import functools
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from volsim.models.dependence.copulas import ClosedFormCopula
from volsim.models.dependence.densities import RadialDensity
from volsim.models.estimation.likelihood import DualParameters
from volsim.numerics.arrays import Integers, Matrix, aligned_empty
from volsim.numerics.jit import (
    LANE_TANGENTS,
    LANES,
    Number,
    Numbers,
    as_dual_lanes,
    as_lanes,
    if_negative,
    inline,
    kernel,
    log,
    sqrt,
)

_PARAMETERS = ("a", "b", "g", "nu")
_TINY = 1e-100  # starts each sum of squares, so that a lane without data divides no zero by zero


class PairRecursion(NamedTuple):
    """The variant of DCC that a pair follows. Constant correlation is the plain one at a = b = 0."""

    corrected: bool = False
    asymmetric: bool = False


class NeighbouringPairs:
    """The log-likelihood of the pairs that are neighbours in an order of the factors.

    Each lane holds a stretch of that order, which ends on the factor that begins the next lane's.
    Two consecutive rows of lanes therefore hold `LANES` pairs.
    """

    def __init__(
        self, scores: Matrix, order: Integers, recursion: PairRecursion, copula: ClosedFormCopula
    ) -> None:
        self._copula, self._add_terms = copula, _pair_kernel(recursion, copula.density)
        pairs_in_lane = math.ceil((len(order) - 1) / LANES)
        positions = np.add.outer(np.arange(pairs_in_lane + 1), pairs_in_lane * np.arange(LANES))
        by_day = scores.take(order.take(positions, mode="clip"), axis=1)
        by_day[:, positions >= len(order)] = np.nan
        self._rows = by_day.swapaxes(0, 1)

    def terms(self, point: DualParameters) -> Matrix:
        """Return each day's log-likelihood, summed over the pairs present on it, as a dual."""
        parameters, days = point.duals(_PARAMETERS), self._rows.shape[1]
        seeds = np.eye(len(parameters), 1 + LANE_TANGENTS, 1)
        seeds[:, 0] = parameters[:, 0]
        seeds = seeds.repeat(LANES, axis=1)
        by_lane = aligned_empty(days, seeds.shape[1])
        by_lane[...] = 0
        rows = (self._copula.variates_and_slopes(row.copy(), point.values) for row in self._rows)
        for first, second in itertools.pairwise(rows):
            self._add_terms(seeds, *first, *second, by_lane)
        sums = by_lane.reshape(days, -1, LANES).sum(axis=2)
        terms: Matrix = sums[:, 1:] @ parameters
        terms[:, 0] = sums[:, 0]
        return terms


@inline
def _day(
    first: Numbers,
    first_slopes: Numbers,
    second: Numbers,
    second_slopes: Numbers,
    nu_seed: Number,
    t: int,
) -> tuple[Number, Number, Number]:
    """Return a number that is negative where both factors are present, then their variates or zeros."""
    present = -1.0 - abs(first[t]) - abs(second[t])
    x = if_negative(present, first[t], 0.0) + if_negative(present, first_slopes[t], 0.0) * nu_seed
    y = if_negative(present, second[t], 0.0) + if_negative(present, second_slopes[t], 0.0) * nu_seed
    return present, x, y


@inline
def _fall(x: Number) -> Number:
    return if_negative(x, x, 0.0)


@functools.cache
def _pair_kernel(
    recursion: PairRecursion, density: RadialDensity
) -> Callable[[Matrix, Matrix, Matrix, Matrix, Matrix, Matrix], None]:
    """Return the kernel for one variant of DCC and one copula."""
    (corrected, asymmetric), (constants, at) = recursion, density

    @kernel
    def add_pair_terms(
        seeds: Matrix,
        first: Matrix,
        first_slopes: Matrix,
        second: Matrix,
        second_slopes: Matrix,
        out: Matrix,
    ) -> None:
        """Add each day's log density of the pairs to `out`, as dual lanes.

        `seeds` holds a, b, g and nu as dual lanes, each with a unit derivative of its own. The
        pairs' variates, which are NaN where a factor is absent, come with their slopes in nu.
        """
        parameters, terms = as_dual_lanes(seeds), as_dual_lanes(out)
        a, b, g, nu = parameters[0], parameters[1], parameters[2], parameters[3]
        nu_seed, rest = nu - seeds[3, 0], 1.0 - a - b
        xs, x_slopes = as_lanes(first), as_lanes(first_slopes)
        ys, y_slopes = as_lanes(second), as_lanes(second_slopes)

        # The first pass finds each pair's long-run moments.
        xx, xy, yy, days = _TINY, 0.0, _TINY, _TINY
        falls_xx, falls_xy, falls_yy, q_xx, q_yy = 0.0, 0.0, 0.0, 1.0, 1.0
        for t in range(len(terms)):
            present, x, y = _day(xs, x_slopes, ys, y_slopes, nu_seed, t)
            if corrected:
                x, y = x * sqrt(q_xx), y * sqrt(q_yy)
                q_xx = if_negative(present, rest + a * x * x + b * q_xx, q_xx)
                q_yy = if_negative(present, rest + a * y * y + b * q_yy, q_yy)
            xx, xy, yy = xx + x * x, xy + x * y, yy + y * y
            if asymmetric:
                x, y, days = _fall(x), _fall(y), days + if_negative(present, 1.0, 0.0)
                falls_xx, falls_xy, falls_yy = falls_xx + x * x, falls_xy + x * y, falls_yy + y * y

        q_xx, q_xy, q_yy = 1.0, xy / sqrt(xx * yy), 1.0
        c_xx, c_xy, c_yy = rest, rest * q_xy, rest
        if asymmetric:
            c_xx -= g * falls_xx / days
            c_xy -= g * falls_xy / days
            c_yy -= g * falls_yy / days

        joint, marginal = constants(parameters[3:], 2), constants(parameters[3:], 1)
        for t in range(len(terms)):
            present, x, y = _day(xs, x_slopes, ys, y_slopes, nu_seed, t)
            correlation = q_xy / sqrt(q_xx * q_yy)
            residual, residual_variance = y - correlation * x, 1.0 - correlation * correlation
            term = at(joint, x * x + residual * residual / residual_variance)
            term -= 0.5 * log(residual_variance) + at(marginal, x * x) + at(marginal, y * y)
            terms[t] += if_negative(present, term, 0.0)
            if corrected:
                x, y = x * sqrt(q_xx), y * sqrt(q_yy)
            next_xx = c_xx + a * (x * x) + b * q_xx
            next_xy = c_xy + a * (x * y) + b * q_xy
            next_yy = c_yy + a * (y * y) + b * q_yy
            if asymmetric:
                x, y = _fall(x), _fall(y)
                next_xx += g * (x * x)
                next_xy += g * (x * y)
                next_yy += g * (y * y)
            q_xx = if_negative(present, next_xx, q_xx)
            q_xy = if_negative(present, next_xy, q_xy)
            q_yy = if_negative(present, next_yy, q_yy)

    return add_pair_terms
