"""Converting the values in a scenario file into gains and one-step changes."""

from dataclasses import dataclass

import numpy as np

from volsim.calibration.fit import FactorFit
from volsim.config.sections import Simulation
from volsim.data.history import FactorKind
from volsim.numerics.arrays import Matrix
from volsim.portfolio.valuation import gains_of


@dataclass(frozen=True)
class PathOrigin:
    """Where one factor's paths start, and whether its column holds levels or changes.

    The methods take values with a row for each path and a column for each written step.
    """

    last: float
    kind: FactorKind
    levels: bool

    @classmethod
    def of(cls, factor: FactorFit, settings: Simulation) -> "PathOrigin":
        return cls(factor.last, factor.kind, settings.output == "levels")

    def gains(self, values: Matrix) -> Matrix:
        """Return the gains on today's value: a fraction of a price, or in a level's own unit."""
        if self.levels:
            return values / self.last - 1 if self.kind == "price" else values - self.last
        return gains_of(values.cumsum(axis=1), self.kind)

    @np.errstate(all="ignore")
    def changes(self, values: Matrix, out: Matrix) -> None:
        """Fill `out` with the log returns or the differences between written steps."""
        if not self.levels:
            out[...] = values
            return
        step, flat = np.divide if self.kind == "price" else np.subtract, values.ravel()
        step(flat[1:], flat[:-1], out=out.reshape(-1)[1:])  # all rows at once, which is quicker
        step(values[:, 0], self.last, out=out[:, 0])
        if self.kind == "price":
            np.log(out, out=out)
