"""Quantile tables: a monotone map from one distribution to another, at the cost of one cubic.

The knots are the floats with only a few leading mantissa bits, so a value's cell is read straight
from its bits, and the cells widen geometrically: the far tails cost no more than the centre.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from volsim.numerics.arrays import Floats, Matrix, Vector, aligned_empty
from volsim.numerics.jit import (
    LANES,
    as_lanes,
    fma,
    from_bits,
    gather_four,
    if_negative,
    kernel,
    prefetch,
    to_bits,
)
from volsim.numerics.streams import SMALLEST_TAIL

Half = tuple[Vector, Vector]
"""A map's values on one side of zero, and its slopes with respect to the argument's magnitude."""
Sides = Callable[[Vector], tuple[Half, Half]]
"""A function that returns the negative and the positive half of a map at some magnitudes."""


@dataclass(frozen=True)
class QuantileTable:
    """A piecewise cubic in |x| + offset for each sign of x, which is constant beyond its range."""

    cubics: Matrix
    """The coefficients, lowest power first. Each cell has a row for positive x, then negative x."""
    offset: float
    lowest: float
    """The smallest |x| + offset in the table's range."""
    highest: float
    """The largest |x| + offset in the table's range."""
    shift: int
    """The number of low bits of a float that give its position within a cell."""

    @classmethod
    def of_tails(cls, sides: Sides) -> "QuantileTable":
        """Tabulate a map from signed tail probabilities."""
        return cls._build(sides, 0.0, SMALLEST_TAIL, 0.5, cell_bits=6)

    @classmethod
    def of_variates(cls, sides: Sides, limit: float) -> "QuantileTable":
        """Tabulate a map from variates of unit scale and magnitude up to `limit`."""
        return cls._build(sides, 1.0, 1.0, 1.0 + limit, cell_bits=8)

    @classmethod
    def _build(
        cls,
        sides: Sides,
        offset: float,
        lowest: float,
        highest: float,
        cell_bits: int,
    ) -> "QuantileTable":
        shift = 52 - cell_bits
        first, last = to_bits(lowest) >> shift, (to_bits(highest) - 1) >> shift
        knots = from_bits(np.arange(first, last + 2) << shift)
        halves = [_cubics(knots, *half) for half in reversed(sides(knots - offset))]
        # Aligned, no row of coefficients straddles two cache lines.
        cubics = np.stack(halves, axis=1, out=aligned_empty(len(knots) - 1, 2, 4)).reshape(-1, 4)
        return cls(cubics, offset, lowest, float(np.nextafter(highest, 0)), shift)

    def apply(self, block: Floats) -> None:
        """Map a block whose last axis is the lanes, in place."""
        rows = block.reshape(-1, LANES)
        _look_up(self.cubics, self.offset, self.lowest, self.highest, self.shift, rows)

    def __call__(self, x: Floats) -> Floats:
        """Return the mapped values of an array of any shape."""
        padded = np.concatenate([x.ravel(), np.zeros(-x.size % LANES)])
        self.apply(padded)
        return padded[: x.size].reshape(x.shape)


def _cubics(knots: Vector, values: Vector, slopes: Vector) -> Matrix:
    """Return Hermite cubics in the distance from each knot, monotone by Fritsch and Carlson (1980)."""
    width = np.diff(knots)
    secant = np.diff(values) / width
    limits = np.minimum(0, 3 * secant), np.maximum(0, 3 * secant)
    left, right = np.clip(slopes[:-1], *limits), np.clip(slopes[1:], *limits)
    square = (3 * secant - 2 * left - right) / width
    cube = (left + right - 2 * secant) / width**2
    return np.column_stack([values[:-1], left, square, cube])


@kernel
def _look_up(
    cubics: Matrix, offset: float, lowest: float, highest: float, shift: int, block: Matrix
) -> None:
    """Map each row of lanes in `block`, in place. The other arguments are a table's fields."""
    values = as_lanes(block)
    first = to_bits(lowest) >> shift
    for i in range(len(values)):
        prefetch(values, i)
        x = values[i]
        y = abs(x) + offset
        y = if_negative(y - highest, if_negative(y - lowest, lowest, y), highest)
        cell = to_bits(y) >> shift
        c0, c1, c2, c3 = gather_four(cubics, ((cell - first) << 1) - (to_bits(x) >> 63))
        t = y - from_bits(cell << shift)
        # x - x is zero, or else carries a NaN or an infinity through to where it is noticed.
        values[i] = fma(fma(fma(c3, t, c2), t, c1), t, c0) + (x - x)
