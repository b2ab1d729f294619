"""All that a report keeps of the paths, gathered piece by piece on threads or on a cluster."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from volsim.analysis.plausibility.expectations import Expectations
from volsim.analysis.plausibility.outcomes import FactorOutcome, Outcomes
from volsim.analysis.risk.cumulative import CumulativeChanges
from volsim.analysis.risk.distributions import Distributions
from volsim.analysis.risk.losses import Losses, confidence_levels, supported_horizons
from volsim.analysis.risk.moments import MomentAccumulator
from volsim.analysis.risk.origin import PathOrigin
from volsim.analysis.risk.portfolio import PortfolioAccumulator, PortfolioPlan
from volsim.analysis.risk.realism import AcfAccumulator, CorrelationAccumulator
from volsim.analysis.risk.sample import PathSample
from volsim.analysis.risk.scan import PathScan
from volsim.analysis.risk.weights import EffectivePaths
from volsim.analysis.risk.worst_losses import TailPlan
from volsim.config.criteria import Bound
from volsim.config.sections import Risk
from volsim.core.errors import NumericalError
from volsim.numerics.arrays import Vector
from volsim.simulation.executor import Workers, in_order
from volsim.simulation.paths import Block
from volsim.simulation.scenarios import ScenarioHeader

T = TypeVar("T")
_LIGHTEST = 1e-100  # stands in for a weight that has underflowed, so that every block has a mean


class ReportAccumulator:
    """Accumulates the tails of the losses, running sums, and a bounded sample for the charts."""

    def __init__(
        self,
        header: ScenarioHeader,
        risk: Risk,
        plan: PortfolioPlan | None,
        charts: bool = False,
        expected: Expectations | None = None,
        bounds: Sequence[Bound] = (),
        largest_weight: float | None = None,
    ) -> None:
        """Pass `expected` to spare each of many accumulators the work of deriving it.

        `bounds` are those of the criteria, which the paths must be able to decide.
        `largest_weight` bounds the weights, if they are not the header's.
        """
        settings, fit = header.simulation, header.fit
        self._origins = {
            name: PathOrigin.of(factor, settings) for name, factor in fit.factors.items()
        }
        self._blurred: Counter[str] = Counter()
        self._skipped = int(bool(header.displaced))
        self.every_step = len(settings.written_steps) == settings.horizon
        tails = TailPlan(
            settings.paths, confidence_levels(risk), largest_weight or header.largest_weight
        )
        self.paths, self.losses = 0, Losses(header, risk, tails)
        self.effective_paths, self.is_weighted = EffectivePaths(), False
        self.portfolio = PortfolioAccumulator(plan, header, risk, tails) if plan else None
        self.expected = expected or Expectations.of(header, supported_horizons(header, risk))
        self.cumulative = CumulativeChanges(
            self.expected, len(fit.factors), len(self.losses.columns)
        )
        self.distributions = Distributions(header, supported_horizons(header, risk), bounds, tails)
        steps = settings.horizon - self._skipped
        self.moments = MomentAccumulator(steps)
        self.autocorrelations = [
            AcfAccumulator(fit.history.factors.get(name), steps) for name in fit.factors
        ]
        self.correlation = CorrelationAccumulator(len(fit.factors))
        self.sample = PathSample(header, risk) if charts else None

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
        self.losses.add(block, scan.deepest_falls)
        self.distributions.add(block)
        origins = list(self._origins.values())
        pnl = self.portfolio.add(block, origins) if self.portfolio else None
        if self.sample:
            self.sample.add(block, origins, scan.changes, pnl)
        if self.every_step and scan.changes.size:
            self.moments.add(scan.moments, weights)
            self.correlation.add(scan.changes, scan.moments.mean, weights)
            for accumulator, changes in zip(self.autocorrelations, scan.changes, strict=True):
                accumulator.add(changes, first, weights)

    def _scan(self, block: Block) -> PathScan:
        """Summarise each path of a block, or refuse a value that no path can hold."""
        origins, values = list(self._origins.values()), block.values
        output = origins[0].output
        if output not in ("levels", "changes"):
            pairs = list(zip(self._origins.items(), values, strict=True))
            self._blurred.update({name: origin.blurred_paths(x) for (name, origin), x in pairs})
            values = np.array([origin.changes(x) for (_, origin), x in pairs])
        scan = PathScan.of(
            values,
            np.array([origin.last for origin in origins]) if output == "levels" else None,
            np.array([origin.kind == "price" for origin in origins]),
            self.losses.columns,
            self._skipped,
        )
        if not scan.is_finite.all():
            factor, path = np.argwhere(~scan.is_finite)[0]
            raise NumericalError(
                f"path {block.first_path + path} of {list(self._origins)[factor]} holds a value that "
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
        gaps = [cumulative.gaps.dispersion(index) for index in range(len(self.expected.pairs))]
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
