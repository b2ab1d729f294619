"""The first of the two passes over the paths that views take, and the weights that follow from it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from volsim.analysis.risk.accumulator import ReportAccumulator
from volsim.analysis.risk.plan import ReportPlan
from volsim.analysis.risk.report import Report, report_of
from volsim.analysis.views.gather import ViewedValues
from volsim.analysis.views.reweighting import Reweighting
from volsim.config.views import View
from volsim.core.progress import Watcher
from volsim.numerics.arrays import Matrix, Vector
from volsim.simulation.executor import Workers, in_order
from volsim.simulation.paths import Block


class FirstPass:
    """Measures the paths as they are, and gathers their weights and the values that are viewed."""

    def __init__(
        self, plan: ReportPlan, views: Sequence[View], blocks_of: Callable[[Any], Iterable[Block]]
    ) -> None:
        self._plan, self._views, self._blocks_of = plan, views, blocks_of
        self._viewed = ViewedValues.of(plan.header, views)

    def run(self, pieces: Iterable[Any], workers: Workers, watcher: Watcher) -> "Weighing":
        """Go through all the paths, and find their probabilities."""
        totals, gathered = ReportAccumulator(self._plan), []
        for part, values in in_order(self._of_piece, pieces, workers):
            totals.merge(part)
            gathered += values
            if totals.portfolio:  # the second pass writes the P&L
                totals.portfolio.unwritten.clear()
            watcher.progress("Weighing", totals.paths, self._plan.tails.paths)
        return Weighing(self._views, report_of(totals), np.hstack(gathered))

    def _of_piece(self, piece: Any) -> tuple[ReportAccumulator, list[Matrix]]:
        accumulator, values = ReportAccumulator(self._plan), []
        for block in self._blocks_of(piece):
            accumulator.add(block)
            values.append(self._viewed(block))
        return accumulator, values


class Weighing:
    """The probability of each path under the views, if there are any."""

    def __init__(self, views: Sequence[View], before: Report, gathered: Matrix) -> None:
        """`gathered` has a row of the paths' weights, and then a row of values for each view."""
        self._before, self.probabilities = before, gathered[0] / gathered[0].sum()
        self._reweighting = Reweighting(views, gathered[1:], self.probabilities) if views else None
        self.posterior_weights: Vector | None = None
        """The weights for the second pass, or None if no view changes them."""
        if self._reweighting and any(self._reweighting.binding):
            self.probabilities = self._reweighting.probabilities
            self.posterior_weights = self.probabilities * len(self.probabilities)

    def reported(self, after: Report) -> Report:
        """Add the views and the risk before them to the report of the second pass."""
        return self._reweighting.reported(self._before, after) if self._reweighting else after


def reweighted(
    blocks_of: Callable[[Any], Iterable[Block]], weights: Vector, piece: Any
) -> Iterator[Block]:
    """Yield the blocks of a piece with their part of `weights`, which has one for every path."""
    for block in blocks_of(piece):
        yield replace(block, weights=weights[block.first_path :][: block.paths])
