"""Keeping as little of a stream of losses as exact VaR and ES need.

A small run keeps its whole tail. A large one keeps only a *window* of losses around each VaR, and
folds those between the windows into sums. The paths come in random order, so the paths seen so far
tell where each VaR will end, within a margin that grows as the root of their number (Munro and
Paterson, 1980). That each VaR did end inside its window is checked, so no figure is approximate.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from volsim.analysis.risk.power_sums import PowerSums
from volsim.analysis.risk.var_es import (
    RiskFigure,
    interval_ranks,
    plain_figure,
    tail_size,
    too_few_paths,
    weighted_figure,
)
from volsim.analysis.risk.weights import WeightedTail, Weights, worst_first
from volsim.core.errors import InputError
from volsim.numerics.arrays import Matrix, Vector

WORST_PATHS = 10  # a report lists this many, so they are always kept
MOST_KEPT_WHOLE = 2**17  # a longer tail is folded
_FEW = 0.05  # the share of a tail that counts as a few paths
# A window reaches ten standard errors to each side: two for the VaR's interval, and eight, with a few
# paths more, that Bernstein's inequality lets the VaR pass with a probability below 1e-13.
_WINDOW, _INTERVAL = (10, 50), (2, 3)

SumOfDetails = Callable[[Matrix, Matrix], Matrix]
"""Takes the details of some paths and columns of weights, and returns a weighted sum for each column."""


@dataclass(frozen=True)
class TailPlan:
    """What all the tails of one run have in common."""

    paths: int
    levels: tuple[float, ...]
    """The confidence levels, ascending."""
    largest_weight: float = 1.0

    @functools.cached_property
    def needed(self) -> int:
        """How many of the worst of equally likely losses the lowest level's interval can reach."""
        lowest_rank = max(interval_ranks(self.paths, self.levels[0])[0], 1)
        return max(self.paths - lowest_rank + 1, WORST_PATHS)

    @functools.cached_property
    def highest_level(self) -> float | None:
        """The highest level that the paths are enough for."""
        return max((p for p in self.levels if tail_size(self.paths, p) >= 1), default=None)

    @property
    def few(self) -> int:
        """The number of paths that make up a small part of the tail at `highest_level`."""
        return max(1, round(_FEW * self.paths * (1 - (self.highest_level or 1))))

    @functools.cached_property
    def sizes(self) -> Vector:
        """The weight that will lie beyond the middle of each window, ascending."""
        return np.sort([self.few, *(tail_size(self.paths, level) for level in self.levels)])

    def margins(self, sizes: Vector, reach: tuple[int, int] = _WINDOW) -> Vector:
        """Return the weight in so many standard errors of the tails' sizes, and so many paths more."""
        errors, paths = reach
        return np.asarray(
            errors * np.sqrt(self.largest_weight * sizes) + paths * self.largest_weight
        )


def sum_of_columns(details: Matrix, weights: Matrix) -> Matrix:
    """The `SumOfDetails` that takes the details as they are."""
    return details.T @ weights


class WorstLosses:
    """Accumulates the tail of one loss.

    Paths must be added in their order, and either all with weights or all without. Of weighted
    paths it keeps twice the weight of the largest tail, which is as far as an interval can reach.
    """

    def __init__(self, plan: TailPlan, sum_of_details: SumOfDetails = sum_of_columns) -> None:
        self._plan, self._sum_of_details = plan, sum_of_details
        self._seen, self._is_weighted = 0, False
        # Each row is one path: its loss, its number, any weight, and whatever came with it.
        self._rows: list[Matrix] = []
        self._count_kept, self._room = 0, min(plan.needed, MOST_KEPT_WHOLE)
        self._floor = -math.inf
        """No loss that was dropped is above this."""
        self._folded: list[PowerSums] = []
        """Once the tail is folded, the sums of the losses between each window and the one above."""

    def add(
        self,
        first_path: int,
        losses: Vector,
        details: Matrix | None = None,
        weights: Weights = None,
    ) -> None:
        """Take in the losses of consecutive paths, and a row of `details` to keep with each."""
        kept = (losses > self._floor).nonzero()[0]
        extra = np.empty((len(kept), 0)) if details is None else details.take(kept, axis=0)
        self._seen, self._is_weighted = self._seen + len(losses), weights is not None
        weight = [] if weights is None else [weights[kept]]
        self._keep([np.column_stack([losses[kept], first_path + kept, *weight, extra])])

    def merge(self, later: "WorstLosses") -> None:
        """Take in what another instance has kept of later paths."""
        parts = [rows.compress(rows[:, 0] > self._floor, axis=0) for rows in later._rows]
        self._seen += later._seen
        self._is_weighted |= later._is_weighted
        self._floor = max(self._floor, later._floor)
        self._add_folded(later._folded)
        self._keep(parts)

    def _add_folded(self, more: list[PowerSums]) -> None:
        both = self._folded and more
        self._folded = (
            list(map(PowerSums.__add__, self._folded, more)) if both else self._folded or more
        )

    def _keep(self, parts: list[Matrix]) -> None:
        self._rows += parts
        self._count_kept += sum(map(len, parts))
        if self._count_kept <= 2 * self._room:
            return
        rows, self._rows = np.concatenate(self._rows), []
        if self._room >= MOST_KEPT_WHOLE:
            rows = self._windows(rows)
        elif not self._is_weighted or rows[:, 2].sum() > 4 * self._plan.sizes[-1]:
            rows = self._needed(rows)
            self._floor = max(self._floor, rows[:, 0].min())
        self._rows, self._count_kept, self._room = [rows], len(rows), max(self._room, len(rows))

    def _needed(self, rows: Matrix) -> Matrix:
        """Return the rows that some figure can reach. Weighted ones come with the worst first."""
        if not self._is_weighted:
            return _largest(rows, self._plan.needed)
        order = worst_first(rows[:, 0])
        tail = WeightedTail(rows[order, 0], rows[order, 2], self._plan.paths)
        return rows.take(order[: max(tail.edge(2 * self._plan.sizes[-1]) + 1, WORST_PATHS)], axis=0)

    def _windows(self, rows: Matrix) -> Matrix:
        """Fold the rows between the windows, drop those below the last, and return the rest."""
        sizes = self._plan.sizes * (self._seen / self._plan.paths)
        middles = sizes - np.cumsum([sums.weight for sums in self._folded] or 0)
        margins = self._plan.margins(sizes)
        if not self._is_weighted:  # this spares most of the sorting
            rows = _largest(rows, max(math.ceil((middles + margins).max()), WORST_PATHS) + 2)
        rows = rows.take(worst_first(rows[:, 0]), axis=0)
        weights, details = self._weights_and_details(rows)
        starts, ends = weights.cumsum().searchsorted([middles - margins, middles + margins])
        ends = np.maximum.accumulate(np.append(WORST_PATHS, ends + 1))
        is_kept, folded = np.arange(len(rows)) < ends[-1], []
        for gap in map(slice, ends, starts):
            is_kept[gap] = False
            total = self._sum_of_details(details[gap], weights[gap, None])[:, 0]
            folded.append(PowerSums.of(rows[gap, 0], weights[gap], total))
        self._add_folded(folded)
        if ends[-1] < len(rows):  # losses that equal the floor may still be needed
            self._floor = max(self._floor, math.nextafter(rows[ends[-1], 0], -math.inf))
        return rows.compress(is_kept, axis=0)

    def _weights_and_details(self, rows: Matrix) -> tuple[Vector, Matrix]:
        return (rows[:, 2], rows[:, 3:]) if self._is_weighted else (np.ones(len(rows)), rows[:, 2:])

    @functools.cached_property
    def _worst_first(self) -> Matrix:
        """The kept rows from the largest loss down. No path may be added after this."""
        rows, self._rows = self._needed(np.concatenate(self._rows)), []
        return rows if self._is_weighted else rows.take(worst_first(rows[:, 0]), axis=0)

    def _tail(self, size: float) -> WeightedTail:
        """Return the losses with the sums of all that was folded above one of the plan's sizes."""
        rows, plan = self._worst_first, self._plan
        window = int(plan.sizes.searchsorted(size))
        above, below = (
            sum(part, PowerSums())
            for part in (self._folded[: window + 1], self._folded[window + 1 :])
        )
        tail = WeightedTail(rows[:, 0], self._weights_and_details(rows)[0], plan.paths, above)
        reach = plan.margins(plan.sizes, _INTERVAL)[window]
        # No interval goes deeper than what `_needed` keeps, however heavy a path may be.
        deepest = min(size + reach, 2 * plan.sizes[-1] if self._is_weighted else plan.needed - 1)
        if self._folded and not tail.encloses(
            size - reach, deepest, max(below.highest, self._floor)
        ):
            raise InputError(
                "the losses of the first paths differ too much from those of the last, so the paths "
                "are not in the order that they were simulated in; run `volsim simulate` again"
            )
        return tail

    def worst(self, count: int = WORST_PATHS) -> list[tuple[int, float]]:
        """Return the numbers and the losses of the worst paths, the worst first."""
        return [(int(path), loss) for loss, path in self._worst_first[:count, :2].tolist()]

    def excess_of_few(self, var: float) -> float:
        """Return the weighted sum of the amounts by which the plan's few worst losses exceed a VaR."""
        tail = self._tail(self._plan.few)
        inside = tail.inside(self._plan.few)
        excess = np.maximum(tail.losses[: len(inside)] - var, 0)
        return float((inside * excess).sum() + tail.folded.about(var)[1, 1])

    def figure(self, horizon: int, level: float) -> RiskFigure:
        """Return VaR and ES at one of the plan's levels."""
        if (size := tail_size(self._plan.paths, level)) < 1:
            return too_few_paths(horizon, level)
        return (weighted_figure if self._is_weighted else plain_figure)(
            self._tail(size), horizon, level
        )

    def figures(self, horizon: int) -> list[RiskFigure]:
        """Return VaR and ES at each level."""
        return [self.figure(horizon, level) for level in self._plan.levels]

    def mean_details(self) -> Matrix:
        """Return the mean of the details over the tail that gives ES, with a column for each level."""
        sizes = [tail_size(self._plan.paths, level) for level in self._plan.levels]
        tails = [self._tail(size) for size in sizes]
        inside = [tail.inside(size) / size for tail, size in zip(tails, sizes, strict=True)]
        longest = max(map(len, inside))
        shares = np.column_stack([np.pad(x, (0, longest - len(x))) for x in inside])
        means = self._sum_of_details(
            self._weights_and_details(self._worst_first[:longest])[1], shares
        )
        for mean, tail, size in zip(means.T, tails, sizes, strict=True):
            mean += tail.folded.details / size
        return means


def _largest(rows: Matrix, count: int) -> Matrix:
    """Return the rows of so many of the largest losses, in their order. Of equal ones the first count."""
    if len(rows) <= count:
        return rows
    edge = np.partition(rows[:, 0], -count)[-count]
    kept, equal = rows[:, 0] > edge, np.flatnonzero(rows[:, 0] == edge)
    kept[equal[: count - np.count_nonzero(kept)]] = True
    return rows.compress(kept, axis=0)
