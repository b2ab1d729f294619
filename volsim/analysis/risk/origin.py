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

    def gains_at(self, values: Matrix, columns: Integers) -> Matrix:
        """Return the gains at some of the written steps."""
        if self.output in ("levels", "cumulative_returns"):
            return self.gains(values[:, columns])
        return self.gains(values)[:, columns]

    def outcomes(self, values: Matrix, columns: Integers) -> Matrix:
        """Return a price's ratio to today's, or a level itself, at some of the written steps."""
        if self.output == "levels":
            return values[:, columns] / (self.last if self.kind == "price" else 1.0)
        return self.gains_at(values, columns) + (1.0 if self.kind == "price" else self.last)

    @np.errstate(all="ignore")
    def changes(self, values: Matrix) -> Matrix:
        """Return the log returns or the differences between written steps of a column of returns."""
        if self._holds_simple_returns:  # a price stays positive, so -100% comes from rounding
            values = np.log1p(np.where(values == -1, self.resolution - 1, values))
        return np.diff(values, prepend=0) if self.output == "cumulative_returns" else values

    def blurred_paths(self, values: Matrix) -> int:
        """Count the paths with a simple return too near -100% to tell its log return."""
        if not self._holds_simple_returns:
            return 0
        return int((values.min(axis=1) < _FEWEST_UNITS * self.resolution - 1).sum())

    @property
    def _holds_simple_returns(self) -> bool:
        return self.kind == "price" and self.output in ("returns", "cumulative_returns")
