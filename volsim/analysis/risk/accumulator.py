"""All that a report keeps of the paths, gathered piece by piece on threads or on a cluster."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import TypeVar

import numpy as np

from volsim.analysis.risk.losses import Losses
from volsim.analysis.risk.origin import PathOrigin
from volsim.analysis.risk.realism import CorrelationAccumulator, FactorRealism
from volsim.analysis.risk.sample import PathSample
from volsim.config.sections import Portfolio, Risk
from volsim.core.errors import NumericalError
from volsim.simulation.executor import Workers, in_order
from volsim.simulation.paths import Block
from volsim.simulation.scenarios import ScenarioHeader

T = TypeVar("T")


class ReportAccumulator:
    """It holds the tails of the losses, running sums, and for charts a bounded first sample."""

    def __init__(
        self, header: ScenarioHeader, risk: Risk, portfolio: Portfolio | None, charts: bool = False
    ) -> None:
        settings, fit = header.simulation, header.fit
        self._origins = {name: PathOrigin.of(own, settings) for name, own in fit.factors.items()}
        self._skipped = int(bool(header.displaced))
        self.every_step = len(settings.written_steps) == settings.horizon
        self.paths, self.losses = 0, Losses(header, risk, portfolio)
        steps = settings.horizon - self._skipped
        self.realism = [FactorRealism(summary, steps) for summary in fit.history.factors.values()]
        self.correlation = CorrelationAccumulator(len(fit.factors))
        self.sample = PathSample(header, risk) if charts else None

    def add(self, block: Block) -> None:
        """Blocks must come in the order of their paths."""
        changes = np.empty(block.values.shape)
        for (name, origin), values, out in zip(
            self._origins.items(), block.values, changes, strict=True
        ):
            origin.changes(values, out)
            if not (sound := np.isfinite(out)).all():
                raise NumericalError(
                    f"path {block.first_path + np.argwhere(~sound)[0, 0]} of {name} holds a value that "
                    "is missing, infinite or not a positive price; run `volsim simulate` again"
                )
        changes = changes[..., self._skipped :]
        self.paths += block.paths
        self.losses.add(block)
        if self.sample:
            self.sample.add(block, changes)
        if self.every_step and changes.size:
            self.correlation.add(changes)
            for tally, own in zip(self.realism, changes, strict=True):
                tally.add(own, block.first_path)

    def merge(self, later: "ReportAccumulator") -> None:
        self.paths += later.paths
        self.losses.merge(later.losses)
        self.correlation.merge(later.correlation)
        for own, other in zip(self.realism, later.realism, strict=True):
            own.merge(other)
        if self.sample and later.sample:
            self.sample.merge(later.sample)


def gathered(
    empty: Callable[[], ReportAccumulator],
    blocks_of: Callable[[T], Iterable[Block]],
    pieces: Iterable[T],
    workers: Workers,
    progress: Callable[[int], None],
) -> ReportAccumulator:
    """Each piece is tallied where its blocks are read or made, so no path goes any further."""
    whole = empty()
    for tally in in_order(partial(_of_piece, empty, blocks_of), pieces, workers):
        whole.merge(tally)
        progress(whole.paths)
    return whole


def _of_piece(
    empty: Callable[[], ReportAccumulator], blocks_of: Callable[[T], Iterable[Block]], piece: T
) -> ReportAccumulator:
    tally = empty()
    for block in blocks_of(piece):
        tally.add(block)
    return tally
