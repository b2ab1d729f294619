"""Values between observations.

The dependence draws one shock a step, as ever. A Brownian bridge splits it into independent
normals that add up to it, and each margin moves through those at its own shorter step.
"""

import math
from collections.abc import Mapping

from volsim.errors import InputError
from volsim.models.interfaces import Shocks, State
from volsim.models.latent import Ties
from volsim.models.laws.law import Law, table_between
from volsim.models.laws.normal import Normal
from volsim.numerics.arrays import Cube, Hypercube, Matrix, aligned_empty
from volsim.numerics.jit import LANES, as_lanes, kernel
from volsim.numerics.streams import Draws
from volsim.numerics.tables import Table

_BRIDGE_STREAM = 255


class Bridged(Shocks):
    """Its draws count substeps, and cover whole steps."""

    def __init__(self, whole: Shocks, ties: Ties, substeps: int) -> None:
        self._whole, self._ties, self._substeps = whole, ties, substeps
        self._to_normal = [whole.table(Normal(), factor) for factor in ties.members]

    def start(self, state: State, draws: Draws) -> Cube:
        return self._whole.start(state, draws.joined(self._substeps))

    def advance(self, paths: Cube, block: Hypercube, draws: Draws) -> None:
        steps = draws.joined(self._substeps)
        totals = aligned_empty(len(block), *steps.shape)
        self._whole.advance(paths, totals, steps)
        for table, own in zip(self._to_normal, totals, strict=True):
            if table is not None:
                table.apply(own)
        block[...] = self._ties.normals(draws, _BRIDGE_STREAM, signed=True)
        _pin(totals.reshape(-1, LANES), block.reshape(-1, self._substeps, LANES))

    def condition(
        self, paths: Cube, block: Hypercube, draws: Draws, scores: Mapping[int, Cube]
    ) -> None:
        raise InputError(
            "a forced move has no values between observations; drop simulation.substeps"
        )

    def table(self, law: Law, factor: int) -> Table | None:
        return None if law == Normal() else table_between(Normal(), law)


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
