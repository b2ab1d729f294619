"""Shocks for substeps, which give a path values between observations.

The dependence model still draws one shock for each step. A Brownian bridge splits it into
independent normals that add up to it, and each marginal model takes one of those in each substep.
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

_BRIDGE_STREAM = 255  # a marginal model's last stream, out of the way of its latent variables


class BridgedShocks(Shocks):
    """Normal shocks for each substep, bridged to a dependence model's shock for the whole step.

    The draws that it is given count substeps, and must cover whole steps.
    """

    def __init__(
        self, step_shocks: Shocks, latent_correlation: LatentCorrelation, substeps: int
    ) -> None:
        self._step_shocks = step_shocks
        self._latent_correlation = latent_correlation
        self._substeps = substeps
        self._to_normal = [
            step_shocks.table(Normal(), factor) for factor in latent_correlation.members
        ]

    def start(self, state: State, draws: Draws) -> Cube:
        return self._step_shocks.start(state, draws.joined(self._substeps))

    def advance(self, paths: Cube, block: Hypercube, draws: Draws) -> None:
        step_draws = draws.joined(self._substeps)
        totals = aligned_empty(len(block), *step_draws.shape)
        self._step_shocks.advance(paths, totals, step_draws)
        for table, variates in zip(self._to_normal, totals, strict=True):
            if table is not None:
                table.apply(variates)
        block[...] = self._latent_correlation.normals(draws, _BRIDGE_STREAM, signed=True)
        _bridge(totals.reshape(-1, LANES), block.reshape(-1, self._substeps, LANES))

    def table(self, distribution: Distribution, factor: int) -> QuantileTable | None:
        return None if distribution == Normal() else table_between(Normal(), distribution)


@kernel
def _bridge(totals: Matrix, parts: Cube) -> None:
    """Shift each step's normals alike, so that their standardised sum is the step's shock.

    `totals` is indexed by step and lane, and `parts` by step, substep and lane.
    """
    count = parts.shape[1]
    for step, total in enumerate(as_lanes(totals)):
        normals, gap = as_lanes(parts)[step], total * math.sqrt(count)
        for normal in normals:
            gap -= normal
        for substep in range(count):
            normals[substep] += gap / count
