"""Importance sampling: shifting the random numbers of some paths, and the weights that undo it.

Each path follows the plain distribution, or else one component k of a mixture, which adds the
constant theta[k, s] to the normal score of stream s in each of the first h[k] steps. With S[k, s]
the sum of those scores, a path's weight is the balance heuristic (Veach and Guibas, 1995):

    ratio[k] = exp(sum over s of theta[k, s] S[k, s] - h[k] theta[k, s]^2 / 2)
    weight   = 1 / (plain share + sum over k of share[k] ratio[k])

So no weight exceeds one over the plain share (Hesterberg, 1995). The models take no part in this.
"""

import functools
import math
from dataclasses import replace

import numpy as np
import scipy
from pydantic import Field

from volsim.core.records import Record
from volsim.models.distributions.normal import normal_table
from volsim.numerics.arrays import Cube, Integers, Matrix, Vector
from volsim.numerics.jit import LANES, as_lanes, if_negative, kernel
from volsim.numerics.streams import Draws
from volsim.numerics.tables import Half, QuantileTable

_CHOICE_STREAM = 255  # the last of the common streams, out of the way of the models' own
_LARGEST_SCORE = 8.25  # whose tail probability is about the smallest that a draw can take


class TiltComponent(Record):
    """One of the shifted distributions that a path may follow."""

    share: float = Field(gt=0, lt=1)
    """The probability that a path follows it."""
    horizon: int = Field(ge=1)
    """The number of steps that are shifted."""
    shifts: list[float]
    """The shift a step in the normal score of the common draw, and then of each factor's draw."""


class Tilt(Record):
    """The mixture from which importance sampling draws its paths."""

    components: list[TiltComponent]

    @property
    def plain_share(self) -> float:
        """The probability that a path is not shifted."""
        return 1 - math.fsum(component.share for component in self.components)

    @property
    def horizons(self) -> list[int]:
        """The components' distinct horizons, ascending."""
        return sorted({component.horizon for component in self.components})

    def weights(self, sums: Cube) -> Vector:
        """Return each path's weight, given its summed scores by stream, horizon and path."""
        density = np.full(sums.shape[-1], self.plain_share)
        for component in self.components:
            log_ratio, horizon = np.zeros_like(density), component.horizon
            # A matrix product would round differently in blocks of different sizes.
            by_stream = sums[:, self.horizons.index(horizon)]
            for shift, total in zip(component.shifts, by_stream, strict=True):
                log_ratio += shift * (total - horizon * shift / 2)
            density += component.share * np.exp(log_ratio)
        return np.asarray(1 / density)


class ShiftedScores:
    """Shifts the draws of some lane groups, and sums their normal scores along each path.

    A path's component is itself a counter-based draw. So the paths are independent and alike in
    distribution, and any subset of them that is chosen by number is a valid weighted sample.
    """

    def __init__(self, tilt: Tilt, draws: Draws, factors: int) -> None:
        components = tilt.components
        self._draws = [
            replace(each, tilting=self)
            for each in (draws.for_all(), *map(draws.for_factor, range(factors)))
        ]
        self._rows = {each.owner: row for row, each in enumerate(self._draws)}
        uniforms = 2 * abs(replace(draws, steps=1).for_all().tails(_CHOICE_STREAM)[:, 0])
        self._chosen = np.cumsum([each.share for each in components]).searchsorted(uniforms)
        # The plain distribution comes last, as a component that shifts nothing.
        self._shifts = np.array([*(each.shifts for each in components), [0.0] * (1 + factors)]).T
        self._ends = np.array([*(each.horizon for each in components), 0], float)[self._chosen]
        self._horizons = np.array(tilt.horizons, np.int64)
        self._last_step = max(tilt.horizons, default=0)
        self._totals = np.zeros((1 + factors, 1 + len(self._horizons), draws.groups, LANES))
        self._summed_steps = [0] * (1 + factors)

    def apply(self, draws: Draws, stream: int, tails: Cube) -> None:
        """Shift a block of signed tails in place. A step that is drawn twice is summed only once."""
        row = self._rows.get(draws.owner)
        if stream or row is None or draws.first_step >= self._last_step:
            return
        self._sum_until(row, draws.first_step)
        shifts, summed = self._shifts[row][self._chosen], self._summed_steps[row]
        normal_table().apply(tails)
        _shift(
            tails, shifts, self._ends, draws.first_step, summed, self._horizons, self._totals[row]
        )
        _tails_table().apply(tails)
        self._summed_steps[row] = max(summed, draws.first_step + draws.steps)

    def sums(self) -> Cube:
        """Return the summed scores by stream, horizon and path.

        They are zero for a stream that is neither shifted nor drawn by the model.
        """
        for row in np.flatnonzero(self._shifts.any(axis=1)):
            self._sum_until(int(row), self._last_step)
        return self._totals[:, 1:].reshape(len(self._totals), len(self._horizons), self._ends.size)

    def _sum_until(self, row: int, step: int) -> None:
        """Draw any steps before this one that the model has passed over, so that they are summed."""
        if (summed := self._summed_steps[row]) < step:
            replace(self._draws[row], first_step=summed, steps=step - summed).tails()


@functools.cache
def _tails_table() -> QuantileTable:
    """Return the table that maps normal scores back to signed tails."""

    def sides(scores: Vector) -> tuple[Half, Half]:
        tails = scipy.special.ndtr(-scores)
        density = np.exp(-(scores**2) / 2) / math.sqrt(2 * math.pi)
        return (-tails, density), (tails, -density)

    return QuantileTable.of_variates(sides, _LARGEST_SCORE)


@kernel
def _shift(
    scores: Cube,
    shifts: Matrix,
    ends: Matrix,
    first_step: int,
    summed_steps: int,
    horizons: Integers,
    totals: Cube,
) -> None:
    """Add each path's shift to its scores in the steps before its end, and sum the new steps.

    `totals` carries each path's running sum, and then its sum at each of the horizons.
    """
    values, carried = as_lanes(scores), as_lanes(totals)
    groups, steps = values.shape
    for group in range(groups):
        shift, end, total = as_lanes(shifts)[group], as_lanes(ends)[group], carried[0, group]
        for t in range(steps):
            step = first_step + t
            values[group, t] = score = values[group, t] + if_negative(float(step) - end, shift, 0.0)
            if step >= summed_steps:
                total += score
                for index in range(len(horizons)):
                    if horizons[index] == step + 1:
                        carried[1 + index, group] = total
        carried[0, group] = total
