"""Values between observations.

The dependence draws one shock a step, as ever. A Brownian bridge splits it into independent
normals that add up to it, and each margin moves through those at its own shorter step.
"""

import math

from volsim.models.base.dependence import Shocks
from volsim.models.base.latent import LatentCorrelation
from volsim.models.base.state import State
from volsim.models.distributions.distribution import Distribution, table_between
from volsim.models.distributions.normal import Normal
from volsim.numerics.arrays import Cube, Hypercube, Matrix, aligned_empty
from volsim.numerics.jit import LANES, as_lanes, kernel
from volsim.numerics.streams import Draws
from volsim.numerics.tables import QuantileTable

_BRIDGE_STREAM = 255


class BridgedShocks(Shocks):
    """Its draws count substeps, and cover whole steps."""

    def __init__(self, whole: Shocks, latent_correlation: LatentCorrelation, substeps: int) -> None:
        self._whole, self._latent_correlation, self._substeps = whole, latent_correlation, substeps
        self._to_normal = [whole.table(Normal(), factor) for factor in latent_correlation.members]

    def start(self, state: State, draws: Draws) -> Cube:
        return self._whole.start(state, draws.joined(self._substeps))

    def advance(self, paths: Cube, block: Hypercube, draws: Draws) -> None:
        steps = draws.joined(self._substeps)
        totals = aligned_empty(len(block), *steps.shape)
        self._whole.advance(paths, totals, steps)
        for table, own in zip(self._to_normal, totals, strict=True):
            if table is not None:
                table.apply(own)
        block[...] = self._latent_correlation.normals(draws, _BRIDGE_STREAM, signed=True)
        _pin(totals.reshape(-1, LANES), block.reshape(-1, self._substeps, LANES))

    def table(self, distribution: Distribution, factor: int) -> QuantileTable | None:
        return None if distribution == Normal() else table_between(Normal(), distribution)


@kernel
def _pin(totals: Matrix, parts: Cube) -> None:
    """Shift each step's normals alike, so that their standardised sum is the step's own shock."""
    count = parts.shape[1]
    for step, total in enumerate(as_lanes(totals)):
        own, gap = as_lanes(parts)[step], total * math.sqrt(count)
        for part in own:
            gap -= part
        for at in range(count):
            own[at] += gap / count
