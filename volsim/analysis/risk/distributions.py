"""Where the paths stand at each horizon: percentiles, the criteria on them, and whole curves."""

from collections.abc import Mapping, Sequence

import numpy as np

from volsim.analysis.risk.criteria import CriteriaAccumulator
from volsim.analysis.risk.curves import CurveAccumulator, CurveReport
from volsim.analysis.risk.origin import PathOrigin
from volsim.analysis.risk.percentiles import PercentileAccumulator
from volsim.analysis.risk.worst_losses import TailPlan
from volsim.config.criteria import Bound
from volsim.simulation.paths import Block
from volsim.simulation.scenarios import ScenarioHeader


class Distributions:
    """Accumulates the factors' values at the report's horizons and at those of the criteria."""

    def __init__(
        self,
        header: ScenarioHeader,
        origins: Mapping[str, PathOrigin],
        horizons: Sequence[int],
        bounds: Sequence[Bound],
        tails: TailPlan,
    ) -> None:
        fit, settings = header.fit, header.simulation
        horizons = sorted({*horizons, *(bound.horizon for bound in bounds)})
        self._origins = list(origins.values())
        self._bounds, self._columns = bounds, np.searchsorted(settings.written_steps, horizons)
        self.percentiles = PercentileAccumulator(settings.paths, list(fit.factors), horizons)
        self.criteria = CriteriaAccumulator(bounds, list(fit.factors), horizons, tails)
        self._curves = {name: CurveAccumulator(fit, name, horizons) for name in fit.config.curves}

    def add(self, block: Block) -> None:
        """Take in a block of paths. Blocks must come in the order of their paths."""
        if not (self._bounds or self._curves or block.first_path < self.percentiles.paths):
            return
        pairs = zip(self._origins, block.values, strict=True)
        values = np.array([origin.outcomes(paths, self._columns).T for origin, paths in pairs])
        self.percentiles.add(block.first_path, values, block.weights)
        self.criteria.add(block.first_path, values, block.weights)
        for curve in self._curves.values():
            curve.add(values, block.weights)

    def merge(self, later: "Distributions") -> None:
        self.percentiles.merge(later.percentiles)
        self.criteria.merge(later.criteria)
        for name, curve in self._curves.items():
            curve.merge(later._curves[name])

    def curves(self) -> dict[str, CurveReport]:
        return {name: curve.report(self.percentiles.table) for name, curve in self._curves.items()}
