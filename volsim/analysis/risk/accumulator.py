"""All that a report keeps of the paths, gathered piece by piece on threads or on a cluster."""

import functools
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from volsim.analysis.plausibility.outcomes import FactorOutcome, Outcomes
from volsim.analysis.risk.cumulative import CumulativeChanges
from volsim.analysis.risk.distributions import Distributions
from volsim.analysis.risk.losses import Losses
from volsim.analysis.risk.moments import MomentAccumulator
from volsim.analysis.risk.plan import ReportPlan
from volsim.analysis.risk.portfolio import PortfolioAccumulator
from volsim.analysis.risk.realism import ACF_PATHS, AcfAccumulator, CorrelationAccumulator
from volsim.analysis.risk.sample import PathSample
from volsim.analysis.risk.scan import PathScan
from volsim.analysis.risk.weights import EffectivePaths
from volsim.core.errors import NumericalError
from volsim.numerics.arrays import Vector
from volsim.simulation.executor import Workers, in_order
from volsim.simulation.paths import Block

T = TypeVar("T")
_LIGHTEST = 1e-100  # stands in for a weight that has underflowed, so that every block has a mean


class ReportAccumulator:
    """Accumulates the tails of the losses, running sums, and a bounded sample for the charts."""

    def __init__(self, plan: ReportPlan, charts: bool = False) -> None:
        header, factors, self.plan = plan.header, len(plan.origins), plan
        self._blurred: Counter[str] = Counter()
        self.paths, self.effective_paths, self.is_weighted = 0, EffectivePaths(), False
        self.losses = Losses(plan.origins, plan.reasons, plan.tails, header.simulation)
        self.portfolio = (
            PortfolioAccumulator(plan.portfolio, plan.reasons, plan.tails, header.simulation)
            if plan.portfolio
            else None
        )
        self.cumulative = CumulativeChanges(plan.expected, factors, len(plan.horizons))
        self.distributions = Distributions(
            header, plan.origins, plan.horizons, plan.bounds, plan.tails
        )
        self._steps = header.simulation.horizon - plan.scanner.skipped
        self.moments, self.correlation = (
            MomentAccumulator(self._steps),
            CorrelationAccumulator(factors),
        )
        self._has_first_paths = False
        self.sample = PathSample(header, plan.risk) if charts else None

    @functools.cached_property
    def autocorrelations(self) -> list[AcfAccumulator]:
        """One for each factor. Only the few pieces that hold the first paths need them."""
        histories = self.plan.header.fit.history.factors
        return [AcfAccumulator(histories.get(name), self._steps) for name in self.plan.origins]

    def add(self, block: Block) -> None:
        """Take in a block of paths. Blocks must come in the order of their paths."""
        if block.weights is not None:
            block, self.is_weighted = (
                replace(block, weights=_usable(block.first_path, block.weights)),
                True,
            )
        first, weights, scan = block.first_path, block.weights, self._scan(block)
        self.paths += block.paths
        self.effective_paths.add(weights, block.paths)
        self.cumulative.add(scan.totals, weights)
        self.losses.add(block, self.plan.scanner.columns, scan.deepest_falls)
        self.distributions.add(block)
        origins = list(self.plan.origins.values())
        pnl = self.portfolio.add(block, origins) if self.portfolio else None
        if self.sample:
            self.sample.add(block, origins, scan.changes, pnl)
        if self.plan.every_step and self._steps:
            self.moments.add(scan.moments, weights)
            self.correlation.add(scan, weights)
            if first < ACF_PATHS:
                self._has_first_paths = True
                for accumulator, changes in zip(self.autocorrelations, scan.changes, strict=True):
                    accumulator.add(changes, first, weights)

    def _scan(self, block: Block) -> PathScan:
        """Summarise each path of a block, or refuse a value that no path can hold."""
        origins, values = self.plan.origins, block.values
        if self.plan.header.simulation.output in ("returns", "cumulative_returns"):
            pairs = list(zip(origins.items(), values, strict=True))
            self._blurred.update({name: origin.blurred_paths(x) for (name, origin), x in pairs})
            values = np.array([origin.changes(x) for (_, origin), x in pairs])
        with_changes = max(ACF_PATHS, self.sample.change_paths if self.sample else 0)
        scan = self.plan.scanner(values, block.weights, max(with_changes - block.first_path, 0))
        if not scan.is_finite.all():
            factor, path = np.argwhere(~scan.is_finite)[0]
            raise NumericalError(
                f"path {block.first_path + path} of {list(origins)[factor]} holds a value that "
                "is missing, infinite or not a positive price; run `volsim simulate` again"
            )
        return scan

    @property
    def warnings(self) -> list[str]:
        """What the rounding of the file's values has cost the report."""
        return [
            f"{name}: the simple returns of {count:,} paths come so near -100% that rounding distorts "
            "the statistics of their changes, though not VaR or ES; write levels or changes"
            for name, count in self._blurred.items()
            if count
        ]

    def merge(self, later: "ReportAccumulator") -> None:
        """Take in what another accumulator has gathered from later paths."""
        self.paths += later.paths
        self.effective_paths.merge(later.effective_paths)
        self.is_weighted |= later.is_weighted
        self._blurred += later._blurred
        self.losses.merge(later.losses)
        if self.portfolio and later.portfolio:
            self.portfolio.merge(later.portfolio)
        self.distributions.merge(later.distributions)
        self.cumulative.merge(later.cumulative)
        self.correlation.merge(later.correlation)
        self.moments.merge(later.moments)
        if later._has_first_paths:
            self._has_first_paths = True
            for mine, theirs in zip(self.autocorrelations, later.autocorrelations, strict=True):
                mine.merge(theirs)
        if self.sample and later.sample:
            self.sample.merge(later.sample)

    def outcomes(self) -> Outcomes:
        """Return what the plausibility checks need to know, once every path has been seen."""
        losses, cumulative = self.losses, self.cumulative
        factors = [
            FactorOutcome(
                cumulative.changes.dispersion(index),
                cumulative.extremes(index),
                falls.tail(),
                losses.rises[name].tail() if name in losses.rises else None,
            )
            for index, (name, falls) in enumerate(losses.falls.items())
        ]
        portfolio = self.portfolio.outcome() if self.portfolio else None
        gaps = [cumulative.gaps.dispersion(index) for index in range(len(self.plan.expected.pairs))]
        matrix = self.correlation.matrix()
        correlation = None if matrix is None else np.array(matrix)
        return Outcomes(
            self.effective_paths.count, self.is_weighted, factors, gaps, correlation, portfolio
        )


def _usable(first_path: int, weights: Vector) -> Vector:
    """Return a block's weights, all positive, or refuse one that cannot be a probability."""
    if not (valid := np.isfinite(weights) & (weights >= 0)).all():
        raise NumericalError(
            f"the weight of path {first_path + valid.argmin()} is missing, infinite or negative; "
            "run `volsim simulate` again"
        )
    return np.maximum(weights, _LIGHTEST)


def accumulate(
    empty: Callable[[], ReportAccumulator],
    blocks_of: Callable[[T], Iterable[Block]],
    pieces: Iterable[T],
    workers: Workers,
    merged: Callable[[ReportAccumulator], None],
) -> ReportAccumulator:
    """Accumulate every piece on the workers, and merge the results in order.

    A piece is reduced where its blocks are read or made, so no path travels any further. `merged`
    receives the totals after each piece.
    """
    totals = empty()
    for part in in_order(partial(_of_piece, empty, blocks_of), pieces, workers):
        totals.merge(part)
        merged(totals)
    return totals


def _of_piece(
    empty: Callable[[], ReportAccumulator], blocks_of: Callable[[T], Iterable[Block]], piece: T
) -> ReportAccumulator:
    accumulator = empty()
    for block in blocks_of(piece):
        accumulator.add(block)
    return accumulator
