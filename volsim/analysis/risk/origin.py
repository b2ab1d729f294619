"""Converting the values in a scenario file into gains and one-step changes."""

from dataclasses import dataclass

import numpy as np

from volsim.calibration.fit import FactorFit
from volsim.config.sections import Output, Simulation
from volsim.data.history import FactorKind
from volsim.numerics.arrays import Integers, Matrix
from volsim.portfolio.market import gains_of

# A wealth ratio within this many rounding units of zero keeps under three digits in a simple return.
_FEWEST_UNITS = 1000


@dataclass(frozen=True)
class PathOrigin:
    """Where one factor's paths start, and what its column holds.

    The methods take values with a row for each path and a column for each written step.
    """

    last: float
    kind: FactorKind
    output: Output
    resolution: float
    """The distance from -1 to the next number that the file can hold."""

    @classmethod
    def of(cls, factor: FactorFit, settings: Simulation) -> "PathOrigin":
        resolution = float(np.finfo(settings.precision).epsneg)
        return cls(factor.last, factor.kind, settings.output, resolution)

    def gains(self, values: Matrix) -> Matrix:
        """Return the gains on today's value: a fraction of a price, or in a level's own unit."""
        if self.output == "levels":
            return values / self.last - 1 if self.kind == "price" else values - self.last
        if self.output == "cumulative_returns":
            return values
        if self._holds_simple_returns:
            return np.asarray((1 + values).cumprod(axis=1) - 1)
        return gains_of(values.cumsum(axis=1), self.kind)

    def outcomes(self, values: Matrix, columns: Integers) -> Matrix:
        """Return a price's ratio to today's, or a level itself, at some of the written steps."""
        if self.output == "levels":
            return values[:, columns] / (self.last if self.kind == "price" else 1.0)
        return self.gains(values)[:, columns] + (1.0 if self.kind == "price" else self.last)

    @np.errstate(all="ignore")
    def changes(self, values: Matrix, out: Matrix) -> None:
        """Fill `out` with the log returns or the differences between written steps."""
        if self._holds_simple_returns:  # a price stays positive, so -100% comes from rounding
            values = np.log1p(np.where(values == -1, self.resolution - 1, values))
        if self.output == "levels":
            _between_steps(
                np.divide if self.kind == "price" else np.subtract, self.last, values, out
            )
            if self.kind == "price":
                np.log(out, out=out)
        elif self.output == "cumulative_returns":
            _between_steps(np.subtract, 0.0, values, out)
        else:
            out[...] = values

    def blurred_paths(self, values: Matrix) -> int:
        """Count the paths with a simple return too near -100% to tell its log return."""
        if not self._holds_simple_returns:
            return 0
        return int((values.min(axis=1) < _FEWEST_UNITS * self.resolution - 1).sum())

    @property
    def _holds_simple_returns(self) -> bool:
        return self.kind == "price" and self.output in ("returns", "cumulative_returns")


def _between_steps(step: np.ufunc, today: float, values: Matrix, out: Matrix) -> None:
    """Fill `out` with `step` of each value and the one before it on its path."""
    flat = values.ravel()
    step(flat[1:], flat[:-1], out=out.reshape(-1)[1:])  # all rows at once, which is quicker
    step(values[:, 0], today, out=out[:, 0])
