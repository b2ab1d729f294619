"""From the values in a scenario file to gains and changes."""

from dataclasses import dataclass

import numpy as np

from volsim.calibration.fit import FactorFit
from volsim.config.sections import Simulation
from volsim.data.history import FactorKind
from volsim.numerics.arrays import Matrix
from volsim.portfolio.valuation import gains_of


@dataclass(frozen=True)
class PathOrigin:
    """Where a factor's paths start, and what their values are. They come as a row a path."""

    last: float
    kind: FactorKind
    levels: bool

    @classmethod
    def of(cls, factor: FactorFit, settings: Simulation) -> "PathOrigin":
        return cls(factor.last, factor.kind, settings.output == "levels")

    def gains(self, values: Matrix) -> Matrix:
        """On today's value: a fraction of a price, or in a level's own unit."""
        if self.levels:
            return values / self.last - 1 if self.kind == "price" else values - self.last
        return gains_of(values.cumsum(axis=1), self.kind)

    @np.errstate(all="ignore")
    def changes(self, values: Matrix, out: Matrix) -> None:
        """From one written step to the next."""
        if not self.levels:
            out[...] = values
            return
        step, flat = np.divide if self.kind == "price" else np.subtract, values.ravel()
        step(flat[1:], flat[:-1], out=out.reshape(-1)[1:])  # in one run, then each path's first
        step(values[:, 0], self.last, out=out[:, 0])
        if self.kind == "price":
            np.log(out, out=out)
