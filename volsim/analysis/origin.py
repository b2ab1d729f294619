"""From the values in a scenario file to gains and changes."""

from dataclasses import dataclass

import numpy as np

from volsim.calibration.fit import FactorFit
from volsim.config.sections import Simulation
from volsim.numerics.arrays import Matrix


@dataclass(frozen=True)
class Origin:
    """Where a factor's paths start, and what their values are. They come as a row a path."""

    last: float
    price: bool
    levels: bool

    @classmethod
    def of(cls, factor: FactorFit, settings: Simulation) -> "Origin":
        return cls(factor.last, factor.kind == "price", settings.output == "levels")

    def gains(self, values: Matrix) -> Matrix:
        """On today's value: a fraction of a price, or in a level's own unit."""
        if self.levels:
            return values / self.last - 1 if self.price else values - self.last
        return np.expm1(values.cumsum(axis=1)) if self.price else values.cumsum(axis=1)

    @np.errstate(all="ignore")
    def changes(self, values: Matrix, out: Matrix) -> None:
        """From one written step to the next."""
        if not self.levels:
            out[...] = values
            return
        step, flat = np.divide if self.price else np.subtract, values.ravel()
        step(flat[1:], flat[:-1], out=out.reshape(-1)[1:])  # in one run, then each path's first
        step(values[:, 0], self.last, out=out[:, 0])
        if self.price:
            np.log(out, out=out)
