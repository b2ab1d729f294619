"""Which factors are present on which days of a sample, and the moments that follow from that."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from volsim.models.dependence import targets
from volsim.models.estimation.likelihood import DUAL
from volsim.numerics.arrays import Cube, Flags, Floats, Integers, Matrix
from volsim.numerics.differences import derivative
from volsim.numerics.incomplete import LongestFirst
from volsim.numerics.matrices import packed, to_correlation

_MOST_ERAS = 40  # each costs a solve in all of its factors
_DIFFERENCE_STEP = 1e-6


@dataclass(frozen=True)
class Era:
    """Consecutive days on which the same factors are present."""

    days: slice
    factors: Integers


class Presence:
    """The days that each factor has in a sample of scores, where NaN marks an absent factor."""

    def __init__(self, scores: Matrix) -> None:
        self._scores = scores
        self.present: Flags = ~np.isnan(scores)
        self.complete = bool(self.present.all())

    @functools.cached_property
    def eras(self) -> list[Era]:
        """The eras in order. If there are very many, a factor waits for the next to begin."""
        days, factors = self.present.shape
        if self.complete:
            return [Era(slice(0, days), np.arange(factors))]
        changes = np.flatnonzero((self.present[1:] != self.present[:-1]).any(axis=1)) + 1
        if len(changes) > _MOST_ERAS:
            changes = changes[np.linspace(0, len(changes) - 1, _MOST_ERAS).astype(int)]
        spans = (slice(*edges) for edges in pairwise([0, *changes.tolist(), days]))
        eras = (Era(span, np.flatnonzero(self.present[span].all(axis=0))) for span in spans)
        return [era for era in eras if len(era.factors) > 1]

    @functools.cached_property
    def longest_first(self) -> Integers:
        """The factors in order of their number of days, so that neighbours are alike in length."""
        return np.argsort(-self.present.sum(axis=0), kind="stable")

    def pairs(self) -> list[tuple[list[int], Flags | slice]]:
        """Return the neighbours in `longest_first`, each pair with its days."""
        return [
            ([i, j], slice(None) if self.complete else self.present[:, i] & self.present[:, j])
            for i, j in pairwise(self.longest_first.tolist())
        ]

    @functools.cached_property
    def _estimator(self) -> LongestFirst:
        return LongestFirst(self._scores)

    def second_moments(self, variates: Cube, unit_diagonal: bool) -> Matrix:
        """Return the estimate of E[x x'], packed, as duals, with a unit diagonal if asked."""
        if self.complete:
            return targets.second_moments(variates, unit_diagonal)

        def of_values(x: Matrix) -> Floats:
            moments = self._estimator.second_moments(x)
            return packed(to_correlation(moments) if unit_diagonal else moments)

        return on_duals(of_values, variates)


COMPLETE = Presence(np.empty((0, 0)))
"""Serves for the moments of any sample in which no factor is ever absent."""


def on_duals(function: Callable[..., Floats], *arguments: Floats) -> Floats:
    """Apply a smooth function of arrays to arrays of duals, by central differences."""
    values = [argument[..., 0] for argument in arguments]
    centre = function(*values)
    result = np.zeros((*centre.shape, DUAL))
    result[..., 0] = centre

    def moved(direction: int, distance: float) -> Floats:
        return function(*(x[..., 0] + distance * x[..., direction] for x in arguments))

    largest = np.max([abs(x).reshape(-1, DUAL).max(axis=0, initial=0) for x in arguments], axis=0)
    for direction in (np.flatnonzero(largest[1:]) + 1).tolist():
        step = _DIFFERENCE_STEP / largest[direction]
        result[..., direction] = derivative(functools.partial(moved, direction), step)
    return result
